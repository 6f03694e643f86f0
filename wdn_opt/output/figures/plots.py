"""Figures of fronts and searches. Each function returns a matplotlib `Figure`."""

import textwrap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from numpy.typing import ArrayLike

from wdn_opt.errors import InputError
from wdn_opt.files.writing import replacing
from wdn_opt.output.equipment_tables import fullness, reserves
from wdn_opt.output.fonts import fallback_families, without_glyph_warnings
from wdn_opt.output.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    SERIES,
    VERMILION,
    axis_label,
    cost_axis,
    in_config_units,
    money,
)
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.model import Problem
from wdn_opt.results.result import Result

FORMATS = ("png", "svg", "pdf")
_MARKERS = "osD^vP*"
_MOST_NAMED = 14  # series in a legend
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


@contextmanager
def canvas(
    title: str, size: tuple[float, float] = (7.5, 5), words: str = ""
) -> Iterator[tuple[Figure, Axes]]:
    """`words` are any other text of the user's that it may show."""
    families = ["sans-serif", *fallback_families(title + words)[0]]
    with mpl.rc_context(_STYLE | {"font.family": families}), without_glyph_warnings():  # type: ignore[arg-type]
        figure = Figure(size)
        figure.set_layout_engine("constrained", rect=(0.02, 0.025, 0.96, 0.95))  # for printers
        axes = figure.subplots()
        axes.set_title(textwrap.fill(title, 72))
        yield figure, axes


def save_figure(figure: Figure, path: str | Path) -> None:
    """Write a figure as PNG, SVG or PDF, as the file's name says."""
    path = Path(path)
    if (kind := path.suffix.lower().lstrip(".")) not in FORMATS:
        raise InputError(f"{path}: unknown kind of figure. End the name with .png, .svg or .pdf.")
    with replacing(path) as stream, without_glyph_warnings():
        figure.savefig(stream, format=kind, dpi=130)


def set_logarithmic(axes: Axes) -> None:
    """The horizontal axis. matplotlib would label it with formulae, which `canvas` turns off."""
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter("{x:,.10g}")
    axes.xaxis.set_minor_formatter("")


def draw_series(axes: Axes, series: Mapping[str, tuple[ArrayLike, ArrayLike]]) -> None:
    """Labelled sets of points. Later ones are smaller, so that they hide no equal set."""
    sizes = np.linspace(min(3 + len(series), 7), 2.5, len(series))
    for (x, y), size, colour, marker in zip(series.values(), sizes, cycle(SERIES), cycle(_MARKERS)):
        axes.plot(x, y, marker, color=colour, markersize=size, markeredgewidth=0)
    if len(series) <= _MOST_NAMED:
        axes.legend(axes.lines, series, markerscale=1.5)


def plot_front(run: Result) -> Figure:
    """The front with its headline designs, and for entropy each design's alfa target."""
    front, column = in_config_units(run.problem, run.front), run.second_objective
    with canvas(f"{run.problem.name}: {run.outcome}") as (figure, axes):
        cost = front.cost / _label_axes(axes, run, column)
        if column == "entropy" and front.alfa_entropy.notna().any():
            label = "alfa target: the bound for its flow directions"
            axes.plot(cost, front.alfa_entropy, "_", color=GREY, markersize=5, label=label)
        for rows, marker, colour, size, label in (
            (~front.feasible, "x", GREY, 4, "misses a limit"),
            (front.feasible, "o", BLUE, 3, "feasible design"),
        ):
            if rows.any():
                points = cost[rows], front[column][rows]
                axes.plot(*points, marker, color=colour, markersize=size, label=label)
        for (name, design), marker, colour in zip(
            run.headlines.items(), "sD^", (GREEN, ORANGE, VERMILION)
        ):
            label = f"{name}: design {design}, {money(run.problem, front.cost[design - 1])}"
            point = cost[design - 1], front[column][design - 1]
            axes.plot(
                *point, marker, color=colour, markersize=9, markeredgecolor="black", label=label
            )
        axes.legend(loc="upper center", bbox_to_anchor=(0.47, -0.13), ncols=2, frameon=False)
    return figure


def plot_fronts(runs: Mapping[str, Result]) -> Figure:
    """Several runs' feasible designs overlaid, by label, on the first run's axes."""
    first = next(iter(runs.values()))
    column = first.second_objective
    with canvas(first.problem.name) as (figure, axes):
        scale = _label_axes(axes, first, column)
        shown = {
            label: in_config_units(first.problem, run.front)[
                run.front.feasible | (column == "deficit")
            ]
            for label, run in runs.items()
        }
        draw_series(axes, {label: (f.cost / scale, f[column]) for label, f in shown.items()})
    return figure


def plot_convergence(run: Result) -> Figure:
    """The front's hypervolume, or the least cost, against evaluations."""
    history = run.history
    with canvas(f"{run.problem.name}: convergence") as (figure, axes):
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
    with canvas(f"{run.problem.name}: entropy by load case") as (figure, axes):
        cost = run.front.cost / _label_axes(axes, run, "entropy")
        draw_series(axes, {name: (cost, run.front[f"entropy_{name}"]) for name in names})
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
    with canvas(f"{problem.name}: load case {load_case}", size, "".join(levels)) as (figure, axes):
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
    with canvas(f"{problem.name}: how long the limits hold", size) as (figure, axes):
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
