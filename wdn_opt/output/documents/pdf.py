"""A design as a printable PDF: its basis, the figures, the drawings and the schedule."""

import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from wdn_opt.files.writing import replacing
from wdn_opt.output.documents.basis import design_basis
from wdn_opt.output.documents.handover import Handover
from wdn_opt.output.documents.sheets import A4, details, plan
from wdn_opt.output.figures.plots import plot_endurance, plot_period
from wdn_opt.output.figures.pump_curves import plot_pumps
from wdn_opt.output.figures.stages import plot_stages
from wdn_opt.output.fonts import fallback_families, without_glyph_warnings
from wdn_opt.output.maps.burst_map import plot_bursts
from wdn_opt.output.style import VERMILION, cost_in_words, decimals, money, width

_LINES, _CHARACTERS, _MARGIN = 46, 135, 0.05  # of a page
_LINE = (1 - 2 * _MARGIN) / _LINES
_SIZE = 9.2  # points
_ITEM = 22  # characters, for the first column of the basis


def write_pdf(handover: Handover, path: Path) -> list[str]:
    """Returns notes for the user."""
    problem, network = handover.problem, handover.problem.network
    title = f"{problem.name}, {handover.after.name}"
    words = [title, *network.node_ids, *network.link_ids, str(problem.saved_config())]
    families, missing = fallback_families(
        "".join([*words, *(x.data for x in network.inp.rows("TITLE"))])
    )
    notes = [
        f"no installed font has {len(missing)} of the characters in its names, such as "
        f"U+{ord(character):04X}, so they print as boxes. Install one, such as Noto Sans, and "
        "export again; the workbook has them in full"
        for character in missing[:1]
    ]
    # Type 42 lets IDs be searched for, but cannot hold the outlines that most Asian fonts have.
    style = {"pdf.fonttype": 3 if families else 42, "font.family": ["sans-serif", *families]}
    with (
        replacing(path) as stream,
        mpl.rc_context(style),  # type: ignore[arg-type]
        without_glyph_warnings(),
        PdfPages(stream, metadata={"Title": title}) as pdf,
    ):
        for number, page in enumerate(_pages(handover, families, notes), 1):
            footer = f"{title}, page {number}"
            page.text(0.97, 0.013, footer, ha="right", size=7, color="grey", parse_math=False)
            pdf.savefig(page)
    return notes


def _pages(handover: Handover, families: list[str], notes: list[str]) -> Iterator[Figure]:
    yield from _basis(handover, _Sheet(families), notes)
    if handover.problem.stage:
        yield plot_stages(handover.run, handover.number, A4)
    yield plan(handover, handover.after)
    if not handover.before.is_feasible:
        yield plan(handover, handover.before)
    sheet = _Sheet(families)
    for title, table in handover.planning.items():
        sheet.table(title, table)
    sheet.table("Projects", _totalled(handover.projects, "serves"))
    sheet.table("Equipment", handover.after.purchases)
    sheet.table("Quantities", _totalled(handover.quantities, "action"))
    sheet.table(f"Schedule of work, with the flows of {handover.flow_case}", handover.schedule)
    for title, table in handover.bursts.items():
        sheet.table(title, table)
    yield from sheet.pages
    if handover.problem.segments:
        yield plot_bursts(handover.after, A4)
    yield from details(handover)
    if len(handover.after.duty_points):
        yield plot_pumps(handover.after, A4)
    for name, timeline in handover.after.timelines.items():
        yield plot_period(handover.after.built, name, timeline, A4)
    if len(handover.after.endurance):
        yield plot_endurance(handover.problem, handover.after.endurance, A4)


def _basis(handover: Handover, sheet: "_Sheet", notes: list[str]) -> list[Figure]:
    found, problem = handover.after, handover.problem
    sheet.heading(f"{problem.name}, {found.name}: {cost_in_words(found) or money(problem, 0)}", 13)
    sheet.paragraph(f"{found.verdict.sentence}.", is_grave=bool(handover.reservations))
    for remark in handover.reservations:
        sheet.paragraph(f"{remark}.", is_grave=True)
    sheet.heading("Design basis")
    for item, words in [
        *design_basis(handover.run).to_numpy(),
        *(("Note", f"{x}.") for x in notes),
    ]:
        sheet.paragraph(words, item)
    for name, table in handover.prices.items():
        sheet.table(f"Prices: {name}", table)
    for name, table in handover.plant.items():
        sheet.table(f"{name}, before and after", table)
    sheet.table("Summary", handover.summary)
    for remark in handover.remarks[len(handover.reservations) :]:
        sheet.paragraph(f"{remark}.")
    return sheet.pages


def _totalled(table: pd.DataFrame, column: str) -> pd.DataFrame:
    total = {column: "total"} | table.filter(regex="^(pipes|length|cost)").sum().to_dict()
    rows = table.to_dict("records")
    return pd.DataFrame([*rows, total] if rows else [], columns=table.columns)


class _Sheet:
    """Lines of text that run on from page to page. `families` are the fonts to fall back on."""

    def __init__(self, families: list[str]) -> None:
        self.pages: list[Figure] = []
        self._used, self._families = _LINES, families

    def line(self, text: str, family: str = "monospace", **style: Any) -> None:
        if self._used >= _LINES:
            self.pages.append(Figure(A4))
            self._used = 0
        style.setdefault("size", _SIZE * min(1, _CHARACTERS / max(width(text), 1)))
        families = [family, *self._families]
        self.pages[-1].text(
            _MARGIN, self._height, text, family=families, va="top", parse_math=False, **style
        )
        self._used += 1

    def heading(self, title: str, size: float = 10, lines: int = 4) -> None:
        """It begins a new page unless so many `lines` fit below it."""
        self._used += 1 if self._used + 3 + lines <= _LINES else _LINES
        self.line(title, "sans-serif", weight="bold", size=size)
        self._used += 1

    def paragraph(self, words: str, item: str = "", *, is_grave: bool = False) -> None:
        first = f"{item:{_ITEM - 1}} " if item else ""
        for line in textwrap.wrap(
            words, _CHARACTERS, initial_indent=first, subsequent_indent=" " * _ITEM * bool(item)
        ):
            self.line(line, color=VERMILION if is_grave else "black")

    def table(self, title: str, table: pd.DataFrame) -> None:
        header, rows = _aligned(table)
        while rows:
            self.heading(title, lines=len(header) + min(len(rows), 14))
            for line in header:
                self.line(line, weight="bold")
            right = _MARGIN + (1 - 2 * _MARGIN) * min(1, len(header[0]) / _CHARACTERS)
            ends = [_MARGIN, right], [self._height + _LINE / 6] * 2
            self.pages[-1].add_artist(Line2D(*ends, lw=0.5, color="black"))
            room = _LINES - self._used
            for line in rows[:room]:
                self.line(line)
            rows = rows[room:]
        self._used += bool(len(table))

    @property
    def _height(self) -> float:
        return 1 - _MARGIN - self._used * _LINE


def _aligned(table: pd.DataFrame) -> tuple[list[str], list[str]]:
    """Two lines of header, with the units in the second, and the rows."""
    columns = []
    for name, values in table.items():
        places, (title, bracket, unit) = decimals(values), name.partition(" (")
        if not unit and " " in title:  # which keeps a wide table's type large
            title, _, unit = title.rpartition(" ")
        cells = [title, bracket.strip() + unit, *(_text(value, places) for value in values)]
        is_text = all(isinstance(value, str) or pd.isna(value) for value in values)
        widest = max(map(width, cells))
        gaps = (" " * (widest - width(cell)) for cell in cells)
        columns.append([cell + gap if is_text else gap + cell for cell, gap in zip(cells, gaps)])
    lines = ["  ".join(cells) for cells in zip(*columns)]
    lines = lines or ["", ""]
    return lines[: 1 + bool(lines[1].strip())], lines[2:]


def _text(value: str | float, places: int | None) -> str:
    if isinstance(value, str):
        return value
    return (
        "" if np.isnan(value) else f"{value:z,.{decimals([value]) if places is None else places}f}"
    )
