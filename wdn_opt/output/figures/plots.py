"""The style of all figures, and those of searches and periods. Each function returns a
matplotlib `Figure`."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib as mpl
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator
from numpy.typing import ArrayLike

from wdn_opt.errors import InputError
from wdn_opt.files.writing import replacing
from wdn_opt.output.equipment_tables import fullness, reserves
from wdn_opt.output.fonts import fallback_families, without_glyph_warnings
from wdn_opt.output.style import (
    BLUE,
    SERIES,
    VERMILION,
    axis_label,
    cost_axis,
    document_title,
)
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.model import Problem
from wdn_opt.results.result import Result

FORMATS = ("png", "svg", "pdf")
_MARKERS = "ox^+sv1D"
MOST_NAMED = 14  # series in a legend
_STYLE = {
    "text.parse_math": False,  # a dollar sign in a user's text is a dollar sign
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#E8E8E8",
    "legend.framealpha": 0.9,
    "legend.fontsize": 9,
}


USUAL_WIDTH, NARROW = 7.5, 5.5  # inches. A narrower figure is for one column of a journal
LETTERS_AN_INCH, USUAL_DPI = 10, 130
_NARROW_STYLE = {"font.size": 8, "axes.titlesize": 8, "legend.fontsize": 7}


@contextmanager
def canvas(
    title: str, size: tuple[float, float] = (USUAL_WIDTH, 5), words: str = ""
) -> Iterator[tuple[Figure, Axes]]:
    """`words` are any other text of the user's that it may show."""
    families = ["sans-serif", *fallback_families(title + words)[0]]
    style = _STYLE | (_NARROW_STYLE if size[0] < NARROW else {}) | {"font.family": families}
    with mpl.rc_context(style), without_glyph_warnings():  # type: ignore[arg-type]
        figure = Figure(size)
        figure.set_layout_engine("constrained", rect=(0.02, 0.025, 0.96, 0.95))  # for printers
        axes = figure.subplots()
        axes.set_title(textwrap.fill(title, min(72, int(LETTERS_AN_INCH * size[0]))))
        yield figure, axes


def save_figure(figure: Figure, path: str | Path, *, dpi: float = USUAL_DPI) -> None:
    """Write a figure as PNG, SVG or PDF, as the file's name says. A PDF embeds TrueType fonts."""
    path = Path(path)
    if (kind := path.suffix.lower().lstrip(".")) not in FORMATS:
        raise InputError(f"{path}: unknown kind of figure. End the name with .png, .svg or .pdf.")
    if not 10 <= dpi <= 2400:
        raise InputError(f"dpi: {dpi:g} is not valid. Give from 10 to 2400 dots an inch.")
    with replacing(path) as stream, without_glyph_warnings(), mpl.rc_context({"pdf.fonttype": 42}):
        figure.savefig(stream, format=kind, dpi=dpi)


def set_logarithmic(axes: Axes) -> None:
    """The horizontal axis. matplotlib would label it with formulae, which `canvas` turns off."""
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter("{x:,.10g}")
    axes.xaxis.set_minor_formatter("")


def draw_series(axes: Axes, series: Iterable[tuple[ArrayLike, ArrayLike]]) -> list[Line2D]:
    """Sets of points. Their markers are equal in size, hollow to hide nothing, and differ in
    grey."""
    style: dict[str, Any] = {"markersize": 4.5, "markerfacecolor": "none", "markeredgewidth": 0.8}
    return [
        axes.plot(x, y, marker, color=colour, **style)[0]
        for (x, y), colour, marker in zip(series, cycle(SERIES), cycle(_MARKERS))
    ]


def plot_convergence(run: Result) -> Figure:
    """The front's hypervolume, or the least cost, against evaluations."""
    history = run.history
    with canvas(f"{document_title(run.problem)}: convergence") as (figure, axes):
        if "hypervolume" in history:
            values, label = history.hypervolume, "Hypervolume (share of the final front's)"
        else:
            scale, label = cost_axis(run.problem.money, run.front.cost.max())
            values = history.least_cost / scale
        axes.step(history.evaluations, values, ".-", where="post", color=BLUE)
        axes.set(xlabel="Evaluations", ylabel=label)
    return figure


def plot_case_entropies(run: Result) -> Figure:
    """Each load case's entropy along the front."""
    names = [case.name for case in run.in_year(None).problem.without_sweeps.load_cases]
    with canvas(f"{document_title(run.problem)}: entropy by load case") as (figure, axes):
        cost = run.front.cost / _label_axes(axes, run, "entropy")
        lines = draw_series(axes, ((cost, run.front[f"entropy_{name}"]) for name in names))
        if len(names) <= MOST_NAMED:
            axes.legend(lines, names)
        axes.set_ylabel("Flow entropy (nats)")
    return figure


def plot_period(
    built: BuiltDesign, load_case: str, timeline: pd.DataFrame, size: tuple[float, float] = (8, 6.5)
) -> Figure:
    """The lowest pressure, and each tank's level, against time."""
    problem, levels, lowest = (
        built.problem,
        fullness(built, load_case, timeline),
        timeline.lowest_pressure,
    )
    usual = timeline.minimum.median()
    with canvas(f"{document_title(problem)}: load case {load_case}", size, "".join(levels)) as (
        figure,
        axes,
    ):
        axes.step(timeline.hour, lowest, where="post", color=BLUE)
        label = "minimum at that junction"
        axes.step(timeline.hour, timeline.minimum, "--", where="post", color=VERMILION, label=label)
        axes.set(ylabel=f"Lowest pressure ({problem.config.units.pressure})", xlabel="Hours")
        if lowest.min() < -2 * abs(usual) - 10:  # a collapse would flatten the rest
            axes.set_ylim(-abs(usual) - 5, 1.1 * max(usual, lowest.max()) + 1)
        axes.legend()
        if levels.size:
            grid = figure.add_gridspec(2, 1)
            axes.set_subplotspec(grid[0])
            below = figure.add_subplot(grid[1], sharex=axes)
            for name, colour in zip(levels, cycle(SERIES)):
                below.plot(timeline.hour, levels[name], color=colour)
            if levels.shape[1] <= len(SERIES):
                place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}
                below.legend(below.lines, list(levels), **place, ncols=len(SERIES), frameon=False)
            below.set(ylabel="Tank level (% of its range)", xlabel="Hours")
            _mark_levels(below, {0.0: "empty", **reserves(built, load_case), 100.0: "full"})
    return figure


def _mark_levels(axes: Axes, marks: Mapping[float, str]) -> None:
    for share, words in marks.items():
        colour, style = ("black", "-") if words in ("empty", "full") else (VERMILION, "--")
        axes.axhline(share, color=colour, linestyle=style, linewidth=0.8)
        side = "top" if words == "empty" else "bottom"
        place: dict[str, Any] = {
            "transform": axes.get_yaxis_transform(),
            "va": side,
            "color": colour,
        }
        axes.text(1.005, share, textwrap.shorten(words, 24), size=8, **place)


def plot_endurance(
    problem: Problem, table: pd.DataFrame, size: tuple[float, float] = (8, 4.5)
) -> Figure:
    """How long each emergency can last, against the hour at which it starts."""
    with canvas(f"{document_title(problem)}: how long the limits hold", size) as (figure, axes):
        for (name, own), colour in zip(table.groupby("load_case", sort=False), cycle(SERIES)):
            hour, lasts, is_longer = own.start_hour, own.lasts_hours, own.limiting_node == ""
            axes.plot(hour, lasts, ".-", color=colour, linewidth=1, label=f"load case {name}")
            if is_longer.any():
                axes.plot(hour[is_longer], lasts[is_longer], "^", color=colour, label="or longer")
            axes.axhline(
                own.needed_hours.max(), color=VERMILION, ls="--", label=f"{name} must last"
            )
        axes.set(xlabel="Starting hour", ylabel="Hours until a limit fails", ylim=(0, None))
        axes.legend(loc="upper center", bbox_to_anchor=(0.47, -0.15), ncols=3, frameon=False)
    return figure


def _label_axes(axes: Axes, run: Result, column: str) -> float:
    scale, label = cost_axis(run.problem.money, run.front.cost.max())
    axes.set(xlabel=label, ylabel=axis_label(run.problem, column))
    return scale
