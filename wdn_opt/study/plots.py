"""A study's figures for one case."""

from collections.abc import Callable
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wdn_opt.output.figures.fronts import overlay
from wdn_opt.output.figures.plots import canvas, set_logarithmic
from wdn_opt.output.style import SERIES, axis_label, cost_axis
from wdn_opt.study.measures import CaseResults
from wdn_opt.study.plan import Task

_BANDS = "median and quartiles over the seeds"


def case_figures(results: CaseResults) -> dict[str, Figure]:
    if results.merged.empty:
        return {}
    figures = {
        "convergence": _convergence(results, "evaluations", "Evaluations"),
        "time": _convergence(results, "seconds", "Seconds of one core"),
    }
    if len(results.objectives) > 1:
        figures["fronts"] = _fronts(results)
    if "failure_tolerance" in results.merged:
        figures["tolerance"] = _by_budget(results, "failure_tolerance")
    if results.case.problem.config.uncertainty:
        figures["robustness"] = _by_budget(results, "robustness")
    return figures


def _variants(results: CaseResults) -> dict[str, list[Task]]:
    variants: dict[str, list[Task]] = {}
    for task in results.fronts:
        variants.setdefault(task.variant, []).append(task)
    return variants


def _cost_axis(results: CaseResults) -> tuple[float, str]:
    return cost_axis(results.case.problem.money, results.merged.cost.max())


def _fronts(results: CaseResults) -> Figure:
    case, objectives = results.case, results.objectives
    best = {name: results.best_of(tasks) for name, tasks in _variants(results).items()}
    outside = {}
    if case.reference is not None:
        outside["reference front"] = pd.DataFrame(case.reference, columns=objectives)
    title = f"{case.name}: each variant's best designs over all seeds"
    return overlay(case.problem, title, objectives[1:], best, outside)


def _convergence(results: CaseResults, effort: str, effort_label: str) -> Figure:
    is_front, (scale, label) = len(results.objectives) > 1, _cost_axis(results)
    ends = [results.outcomes[task]["history"][effort][-1] for task in results.fronts]
    grid = np.geomspace(max(min(max(ends) / 100, min(ends) / 10), 1e-4), max(ends), 60)

    def curve(task: Task) -> pd.Series:
        """A run that has ended keeps its last value."""
        history = results.progress(task).drop_duplicates(effort, keep="last")
        values = history.hypervolume if is_front else history.least_cost / scale
        return values.set_axis(history[effort].astype(float)).reindex(grid, method="ffill")

    with canvas(f"{results.case.name}: {_BANDS}") as (figure, axes):
        _draw_bands(axes, results, curve)
        set_logarithmic(axes)
        axes.set(xlabel=effort_label, ylabel="Hypervolume" if is_front else label)
    return figure


def _by_budget(results: CaseResults, measure: str) -> Figure:
    scale, label = _cost_axis(results)
    with canvas(f"{results.case.name}: the design picked at each budget, {_BANDS}") as (
        figure,
        axes,
    ):
        _draw_bands(
            axes, results, lambda t: results.by_budget(t, measure).rename(lambda c: c / scale)
        )
        axes.set(
            xlabel=label.replace("Cost", "Budget"), ylabel=axis_label(results.case.problem, measure)
        )
    return figure


def _draw_bands(axes: Axes, results: CaseResults, curve: Callable[[Task], pd.Series]) -> None:
    names = []
    styles = zip(cycle(SERIES), cycle(["-", "--", "-.", ":"]))
    for (name, tasks), (colour, dashes) in zip(_variants(results).items(), styles):
        curves = [values for values in map(curve, tasks) if values.notna().any()]
        if curves:
            low, median, high = np.quantile(curves, [0.25, 0.5, 0.75], axis=0)
            axes.fill_between(curves[0].index, low, high, color=colour, alpha=0.18, linewidth=0)
            axes.plot(curves[0].index, median, dashes, color=colour)
            names.append(name)
    axes.legend(axes.lines, names)
