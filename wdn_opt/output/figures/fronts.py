"""Figures of fronts. Every objective is shown, or a front would look dominated."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import Any, TypeAlias, cast

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure

from wdn_opt.errors import InputError, blaming
from wdn_opt.files.tables import Column, read_table
from wdn_opt.output.figures.plots import (
    LETTERS_AN_INCH,
    MOST_NAMED,
    NARROW,
    USUAL_WIDTH,
    canvas,
    draw_series,
)
from wdn_opt.output.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    VERMILION,
    axis_label,
    cost_axis,
    in_config_units,
    money,
)
from wdn_opt.problem.model import Problem
from wdn_opt.results.result import Result

Table: TypeAlias = pd.DataFrame | str | Path
References: TypeAlias = Table | Sequence[Table] | Mapping[str, Table] | None

_WIDTHS = 2.5, 30  # inches
_ASPECT, _FURTHER_PANEL = 0.55, 0.36  # heights, as shares of the width
_FRAME, _LEGEND_ROW = 0.6, 0.18  # inches of height: for the title and the cost axis, and a row
_WIDE_DEFICIT, _PLAIN = 100, "{x:,.10g}"
_GREY_SAFE = "cividis"  # its lightness rises evenly


def plot_front(run: Result, *, width: float = USUAL_WIDTH, reference: References = None) -> Figure:
    """The front with its headline designs, and for entropy each design's alfa target.

    A third objective is shown by colour, and any more in panels. `width` is in inches. `reference`
    gives outside fronts: tables or CSV files with the columns of front.csv, alone or by label.
    """
    problem, front = run.problem, in_config_units(run.problem, run.front)
    column, *others = _shown_objectives(run)
    columns, outside = [column, *others[1:]], _read(problem, reference, column)
    title, entries = f"{problem.name}: {run.outcome}", 2 + len(run.headlines) + len(outside)
    with _panels(problem, title, columns, [front], outside, width, entries) as (
        panels,
        scale,
        legend,
    ):
        cost = front.cost / scale
        for axes, name in zip(panels, columns):
            if name == "entropy" and front.alfa_entropy.notna().any():
                (line,) = axes.plot(cost, front.alfa_entropy, "_", color=GREY, markersize=5)
                legend["alfa target: the bound for its flow directions"] = line
            if others:
                dots = _coloured(axes, cost, front[name], front[others[0]])
            else:
                legend |= _by_feasibility(axes, cost, front[name], front.feasible)
            legend |= _headlines(axes, run, cost, front[name])
        if others:
            label = textwrap.fill(axis_label(problem, others[0]), int(LETTERS_AN_INCH * width))
            dots.figure.colorbar(dots, ax=panels, label=label, pad=0.02, aspect=30, format=_PLAIN)
    return panels[0].figure  # type: ignore[return-value]


def plot_fronts(
    runs: Mapping[str, Any], *, width: float = USUAL_WIDTH, reference: References = None
) -> Figure:
    """Several runs or evaluations overlaid by label, with a panel for each of the first run's
    objectives.

    It shows their feasible designs, or all if the deficit is an objective. `width` and `reference`
    are as for `plot_front`.
    """
    given = runs.values() if isinstance(runs, Mapping) else ()
    if not (first := next((run for run in given if isinstance(run, Result)), None)):
        raise InputError(
            "plot_fronts: it takes its axes from a run, and was given none. Give a dictionary of "
            "labels with at least one result of wdn_opt.run. The others may be evaluations."
        )
    columns, tables = _shown_objectives(first), {}
    for label, run in runs.items():
        table = run.front if isinstance(run, Result) else getattr(run, "summary", None)
        if not isinstance(table, pd.DataFrame) or not {"feasible", *columns} <= set(table):
            raise InputError(
                f"plot_fronts: '{label}' is no run or evaluation with {' and '.join(columns)}. "
                "Evaluate its designs under the same config, or give a table as reference."
            )
        tables[label] = table[table.feasible | ("deficit" in columns)]
    outside = _read(first.problem, reference, columns[0])
    return overlay(first.problem, first.problem.name, columns, tables, outside, width)


def overlay(
    problem: Problem,
    title: str,
    columns: Sequence[str],
    tables: Mapping[str, pd.DataFrame],
    outside: Mapping[str, pd.DataFrame],
    width: float = USUAL_WIDTH,
) -> Figure:
    """The tables are in the units of front.csv."""
    fronts = [in_config_units(problem, table) for table in tables.values()]
    entries = min(len(tables), MOST_NAMED) + len(outside)
    words = "".join(map(str, tables))
    with _panels(problem, title, columns, fronts, outside, width, entries, words) as (
        panels,
        scale,
        legend,
    ):
        for axes, name in zip(panels, columns):
            lines = draw_series(axes, ((front.cost / scale, front[name]) for front in fronts))
        if len(tables) <= MOST_NAMED:
            legend |= zip(tables, lines)
    return panels[0].figure  # type: ignore[return-value]


def _shown_objectives(run: Result) -> list[str]:
    others = run.problem.config.objectives[1:] if run.is_feasible else []
    return list(dict.fromkeys([run.second_objective, *others]))


@contextmanager
def _panels(
    problem: Problem,
    title: str,
    columns: Sequence[str],
    fronts: Sequence[pd.DataFrame],
    outside: Mapping[str, pd.DataFrame],
    width: float,
    entries: int,
    words: str = "",
) -> Iterator[tuple[list[Axes], float, dict[str, Artist]]]:
    """A panel for each column, what to divide costs by, and a legend of so many `entries` to
    fill."""
    if not _WIDTHS[0] <= width <= _WIDTHS[1]:
        raise InputError(
            f"width: {width:g} is not valid. Give {_WIDTHS[0]} to {_WIDTHS[1]} inches."
        )
    across = 1 if width < NARROW else 2
    height = width * (_ASPECT + _FURTHER_PANEL * (len(columns) - 1))
    size = width, height + _FRAME + _LEGEND_ROW * -(-entries // across)
    scale, label = cost_axis(problem.money, pd.concat(fronts).cost.max())
    with canvas(title, size, words + "".join(outside)) as (figure, first):
        grid, legend = figure.add_gridspec(len(columns), 1), dict[str, Artist]()
        first.set_subplotspec(grid[0])
        panels = [
            first,
            *(figure.add_subplot(grid[n], sharex=first) for n in range(1, len(columns))),
        ]
        yield panels, scale, legend
        for axes, name in zip(panels, columns):
            letters = int(LETTERS_AN_INCH * 1.2 * height / len(columns))
            axes.set_ylabel(textwrap.fill(axis_label(problem, name), letters))
            legend |= _references(axes, problem, outside, name, scale)
            if _is_wide(name, pd.concat(fronts)[name]):
                axes.set_yscale("symlog", linthresh=1)
                axes.set_ylim(bottom=-0.2)
                axes.yaxis.set_major_formatter(_PLAIN)
            axes.label_outer()
        panels[-1].set_xlabel(label)
        letters = int(1.4 * LETTERS_AN_INCH * width / across)
        labels = [textwrap.fill(str(text), letters) for text in legend]
        _add_legend(panels[-1], legend.values(), labels, across)


def _add_legend(axes: Axes, marks: Iterable[Artist], labels: list[str], across: int) -> None:
    """At the foot of the figure. The panels get the room that is left."""
    figure = cast(Figure, axes.figure)
    anchor: dict[str, Any] = {"bbox_to_anchor": (0.5, 0), "bbox_transform": figure.transFigure}
    legend = axes.legend(marks, labels, loc="lower center", ncols=across, frameon=False, **anchor)
    legend.set_in_layout(False)
    top = legend.get_window_extent().y1 / figure.bbox.height
    figure.set_layout_engine("constrained", rect=(0.01, top, 0.98, 0.99 - top))


def _is_wide(column: str, values: pd.Series) -> bool:
    """Far from feasible, deficits are so large that a linear scale would hide all the others."""
    return column == "deficit" and bool(values.max() > _WIDE_DEFICIT)


def _coloured(axes: Axes, cost: pd.Series, values: pd.Series, third: pd.Series) -> PathCollection:
    norm = SymLogNorm(1) if _is_wide(str(third.name), third) else None
    return axes.scatter(cost, values, 10, third, cmap=_GREY_SAFE, norm=norm, linewidths=0)


def _by_feasibility(
    axes: Axes, cost: pd.Series, values: pd.Series, feasible: pd.Series
) -> dict[str, Artist]:
    kinds = (~feasible, "x", GREY, 4, "misses a limit"), (feasible, "o", BLUE, 3, "feasible design")
    return {
        label: axes.plot(cost[rows], values[rows], marker, color=colour, markersize=size)[0]
        for rows, marker, colour, size, label in kinds
        if rows.any()
    }


def _headlines(axes: Axes, run: Result, cost: pd.Series, values: pd.Series) -> dict[str, Artist]:
    marks: dict[str, Artist] = {}
    for (name, design), marker, colour in zip(
        run.headlines.items(), "sD^", (GREEN, ORANGE, VERMILION)
    ):
        label = f"{name}: design {design}, {money(run.problem, run.front.cost[design - 1])}"
        point = cost[design - 1], values[design - 1]
        (marks[label],) = axes.plot(
            *point, marker, color=colour, markersize=7, markeredgecolor="black"
        )
    return marks


def _references(
    axes: Axes, problem: Problem, outside: Mapping[str, pd.DataFrame], name: str, scale: float
) -> dict[str, Artist]:
    """As lines, so that they differ from the runs' markers."""
    lines: dict[str, Artist] = {}
    for (label, table), dashes in zip(outside.items(), cycle(["-", "--", ":", "-."])):
        if name in table:
            front = in_config_units(problem, table).sort_values("cost")
            dashes = (
                dashes if len(table.columns) == 2 else ""
            )  # with more, neighbours need not join
            points = front.cost / scale, front[name]
            (lines[label],) = axes.plot(*points, f"k.{dashes}", linewidth=0.7, markersize=2.5)
    return lines


def _read(problem: Problem, given: References, column: str) -> dict[str, pd.DataFrame]:
    if not isinstance(given, Mapping):
        listed = [given] if isinstance(given, pd.DataFrame | str | Path) else list(given or ())
        given = {
            Path(table).stem if isinstance(table, str | Path) else f"reference {number}": table
            for number, table in enumerate(listed, 1)
        }
    wanted = {name: Column(numeric=True, required=False) for name in problem.config.objectives}
    wanted |= dict.fromkeys(("cost", column), Column(numeric=True))
    with blaming("reference: "):
        tables = {str(label): read_table(table, wanted) for label, table in given.items()}
        return {
            label: pd.DataFrame(
                {name: table.numbers(name) for name in wanted if name in table.cells}
            )
            for label, table in tables.items()
        }
