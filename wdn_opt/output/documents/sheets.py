"""Drawing sheets: a plan of the town, and a detail of each project, each with its title block."""

import datetime
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from wdn_opt.output.documents.handover import Handover
from wdn_opt.output.figures.plots import canvas
from wdn_opt.output.maps.design_map import Drawing
from wdn_opt.output.maps.geometry import halfway
from wdn_opt.output.style import (
    ORANGE,
    VERMILION,
    capitalised,
    cost_in_words,
    document_title,
    length_in_words,
    money,
)

A4, A3 = (11.69, 8.27), (16.54, 11.69)  # inches, on their sides
_MOST_ON_A4 = 150  # pipes
_BORDER, _BLOCK, _BLOCK_WIDTH = 0.4, 1.15, 3.7  # inches
_DETAILS, _MOST_IN_SMALL_DETAIL = (2, 3), 10  # rows and columns of a sheet; and pipes
_BADGE = {
    "boxstyle": "circle,pad=0.25",
    "facecolor": "white",
    "edgecolor": ORANGE,
    "linewidth": 1.3,
}


def plan(handover: Handover) -> Figure:
    """The sheet stands on its end if the town then fills more of it."""
    drawing = Drawing(handover.after, has_work=handover.project_of > 0)
    across, up = np.ptp(drawing.town, axis=0)
    size = A4 if len(handover.tables.links) <= _MOST_ON_A4 else A3
    size = size[::-1] if up > across else size
    with canvas("", size, drawing.words + document_title(handover.problem)) as (figure, axes):
        _title_block(figure, handover, f"Plan, {drawing.about}")
        axes.set_position(
            _inches(
                figure,
                _BORDER,
                _BORDER + _BLOCK,
                size[0] - 2 * _BORDER,
                size[1] - 2 * _BORDER - _BLOCK,
            )
        )
        drawing.draw(axes)
        drawing.frame(axes, drawing.town)
        _key(figure, axes, drawing)
        labeller = drawing.labeller(axes)
        for inset in _bearings(axes, handover, drawing):
            labeller.keep_box_clear(inset)
        for number in np.unique(handover.project_of[handover.project_of > 0]):
            middles = np.array(
                [halfway(drawing.paths[k]) for k in np.flatnonzero(handover.project_of == number)]
            )
            central = middles[np.argsort(np.hypot(*(middles - middles.mean(axis=0)).T))]
            labeller.number(central[:8], str(number), 8, weight="bold", bbox=_BADGE)
        drawing.label_work(labeller, with_pipes=len(handover.tables.links) <= _MOST_ON_A4)
        drawing.label_nodes(labeller)
    return figure


def details(handover: Handover) -> Iterator[tuple[str, Figure]]:
    """With titles. A large project has its own sheet, unless it is the whole of a small network."""
    drawing = Drawing(handover.after, has_work=handover.project_of > 0)
    projects = handover.projects[handover.projects.pipes > 0].to_dict("records")
    links = len(handover.tables.links)
    projects = [row for row in projects if row["pipes"] < links or links > _MOST_ON_A4]
    small, each = (
        [row for row in projects if row["pipes"] <= _MOST_IN_SMALL_DETAIL],
        np.prod(_DETAILS),
    )
    sheets = [[row] for row in projects if row not in small]
    for rows in sheets + [small[first : first + each] for first in range(0, len(small), each)]:
        is_large = rows[0]["pipes"] > _MOST_IN_SMALL_DETAIL
        down, across = (1, 1) if len(rows) == 1 else (1, len(rows)) if len(rows) < 4 else _DETAILS
        size = A3 if is_large and rows[0]["pipes"] > 4 * _MOST_IN_SMALL_DETAIL else A4
        wide, high = (size[0] - 2 * _BORDER) / across, (size[1] - 2 * _BORDER - _BLOCK) / down
        with canvas("", size, drawing.words + document_title(handover.problem)) as (figure, unused):
            unused.remove()
            numbers = ", ".join(str(row["project"]) for row in rows)
            title = f"Project{'s' * (len(rows) > 1)} {numbers}"
            _title_block(figure, handover, title)
            for place, row in enumerate(rows):
                left, bottom = (
                    _BORDER + place % across * wide,
                    size[1] - _BORDER - (1 + place // across) * high,
                )
                _detail(figure, handover, drawing, row, (left, bottom, wide, high))
            key = "Thick orange: this project. Pale orange: other work. Grey: existing."
            figure.text(
                *_inches(figure, _BORDER + 0.1, _BORDER + _BLOCK / 2, 0, 0)[:2], key, size=8
            )
        yield title, figure


def _detail(
    figure: Figure,
    handover: Handover,
    drawing: Drawing,
    row: dict[str, Any],
    box: tuple[float, ...],
) -> None:
    left, bottom, wide, high = box
    _frame(figure, *box, linewidth=0.5)
    problem, pipes = handover.problem, np.flatnonzero(handover.project_of == row["project"])
    length = length_in_words(problem, problem.network.length[pipes].sum())
    title = f"Project {row['project']}: {length}, {money(problem, row['cost'])}"
    serves = textwrap.shorten(f"Needed for {row['serves']}", int(17 * wide))
    for words, down, style in (
        (title, 0.2, {"size": 9, "weight": "bold"}),
        (serves, 0.36, {"size": 7.5}),
    ):
        figure.text(*_inches(figure, left + 0.08, bottom + high - down, 0, 0)[:2], words, **style)
    axes = figure.add_axes(_inches(figure, left, bottom, wide, high - 0.42))
    drawing.draw_detail(axes, pipes)
    _bearings(axes, handover, drawing)


def _title_block(figure: Figure, handover: Handover, subject: str) -> None:
    found = handover.after
    problem, (wide, high) = handover.problem, figure.get_size_inches()
    figure.set_layout_engine("none")
    left, is_sound = wide - _BORDER - _BLOCK_WIDTH, handover.verdict.is_sound
    _frame(figure, _BORDER, _BORDER, wide - 2 * _BORDER, high - 2 * _BORDER)
    _frame(figure, _BORDER, _BORDER, wide - 2 * _BORDER, _BLOCK)
    cost = cost_in_words(found)
    made = f"wdn-opt {handover.run.info['versions']['wdn-opt']}, {datetime.date.today()}"
    lines: list[tuple[str, dict[str, Any]]] = [
        (document_title(problem), {"size": 11, "weight": "bold"}),
        (f"{capitalised(found.title)}{f', {cost}' * bool(cost)}", {"size": 9}),
        (subject, {"size": 9}),
        (
            handover.verdict.sentence.partition(":")[0],
            {"size": 8, "color": "black" if is_sound else VERMILION},
        ),
        (f"{made}. Checked by:", {"size": 7.5}),
    ]
    step = _BLOCK / len(lines)
    for place, (words, style) in enumerate(lines, 1):
        bottom = _BORDER + _BLOCK - place * step
        _frame(figure, left, bottom, _BLOCK_WIDTH, step, linewidth=0.5)
        at = _inches(figure, left + 0.08, bottom + step / 2, 0, 0)[:2]
        figure.text(*at, textwrap.shorten(words, 58), va="center", **style)


def _key(figure: Figure, axes: Axes, drawing: Drawing) -> None:
    room = figure.get_size_inches()[0] - 2 * _BORDER - _BLOCK_WIDTH
    corner = _inches(figure, _BORDER, _BORDER + _BLOCK, 0, 0)[:2]
    is_narrow = room < 6
    style: dict[str, Any] = {
        "fontsize": 6 if is_narrow else 8,
        "markerscale": 0.7,
        "frameon": False,
    }
    columns = 3 if is_narrow else int((room - 2) // 1.7)
    figure.legend(
        *axes.get_legend_handles_labels(),
        loc="upper left",
        bbox_to_anchor=corner,
        ncols=columns,
        **style,
    )
    box = (
        (room - 1.6, _BORDER + 0.7, 1.8, 0.1)
        if not is_narrow
        else (_BORDER + 0.2, _BORDER + 0.33, 2, 0.06)
    )
    bar = figure.add_axes(_inches(figure, *box))
    drawing.colour_bar(figure, cax=bar, orientation="horizontal")
    bar.set_visible(bar.has_data())
    bar.tick_params(labelsize=style["fontsize"], pad=1, length=2)
    bar.xaxis.label.set_fontsize(style["fontsize"])
    bar.xaxis.labelpad = 1


def _bearings(axes: Axes, handover: Handover, drawing: Drawing) -> list[Axes]:
    """A scale bar and a north arrow, where the coordinates are to scale. Returns their boxes."""
    inches, units = np.divide(axes.get_window_extent().size, axes.figure.dpi), handover.problem
    left = 0.4 if axes.child_axes else 0.12 / inches[0]  # an overview may be in the corner
    bar = axes.inset_axes((left, 0.06 / inches[1], 1.3 / inches[0], 0.3 / inches[1]))
    bar.set(xlim=(0, 1), ylim=(0, 1))
    bar.set_axis_off()
    if not drawing.is_to_scale:
        bar.text(0, 0.3, "Not to scale", size=8)
        return [bar]
    room = axes.viewLim.width / inches[0] * 1.3 / units.network.length_unit
    power = 10 ** np.floor(np.log10(room))
    length = max(step * power for step in (1, 2, 5) if step * power <= room)
    for half, colour in enumerate(("black", "white")):
        corner, wide = (half * length / room / 2, 0.15), length / room / 2
        bar.add_patch(
            Rectangle(corner, wide, 0.2, facecolor=colour, edgecolor="black", lw=0.6, clip_on=False)
        )
    bar.text(
        length / room / 2, 0.45, f"{length:,g} {units.network.height_unit}", size=7, ha="center"
    )
    north = axes.inset_axes(
        (1 - 0.4 / inches[0], 1 - 0.6 / inches[1], 0.3 / inches[0], 0.5 / inches[1])
    )
    arrow = {"arrowstyle": "-|>", "color": "black"}
    north.annotate("N", (0.5, 1), (0.5, 0), "axes fraction", arrowprops=arrow, ha="center", size=9)
    north.set_axis_off()
    return [bar, north]


def _frame(figure: Figure, *box: float, linewidth: float = 1.0) -> None:
    left, bottom, wide, high = _inches(figure, *box)
    figure.add_artist(Rectangle((left, bottom), wide, high, fill=False, linewidth=linewidth))


def _inches(figure: Figure, *box: float) -> tuple[float, float, float, float]:
    """A left, bottom, width and height, as shares of the figure."""
    left, bottom, wide, high = np.divide(box, np.tile(figure.get_size_inches(), 2)).tolist()
    return left, bottom, wide, high
