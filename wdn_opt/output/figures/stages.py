"""A plan in one picture: its map by stage, and its spending against the budgets."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wdn_opt.output.figures.plots import canvas
from wdn_opt.output.maps.design_map import Drawing
from wdn_opt.output.plans import stage_summary
from wdn_opt.output.style import cost_axis, document_title, money, stage_colour
from wdn_opt.results.result import Result


def plot_stages(run: Result, number: int, size: tuple[float, float] = (11, 7)) -> Figure:
    run, found = run.whole, run.whole.assessment(number)
    drawing, cost = Drawing(found), money(run.problem, run.front.cost[number - 1])
    with canvas("", size, drawing.words + document_title(run.problem)) as (figure, axes):
        figure.suptitle(
            f"{document_title(run.problem)}, design {number}: a present worth of {cost}"
        )
        grid = figure.add_gridspec(1, 2, width_ratios=(3, 1))
        axes.set_subplotspec(grid[0])
        drawing.draw(axes, with_junctions=False)
        figure.legend(loc="outside lower center", ncols=5, frameon=False)
        drawing.frame(axes, drawing.town)
        _draw_spending(figure.add_subplot(grid[1]), run, number)
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
        drawing.label_work(drawing.labeller(axes))
    return figure


def plot_spending(run: Result, number: int, size: tuple[float, float]) -> Figure:
    with canvas("", size, run.problem.money) as (figure, axes):
        _draw_spending(axes, run, number)
    return figure


def _draw_spending(axes: Axes, run: Result, number: int) -> None:
    table = stage_summary(run, number)
    largest = table.filter(["capital", "budget"]).max().max()
    (scale, label), places = cost_axis(run.problem.money, largest), np.arange(len(table))
    axes.bar(places, table.capital / scale, color=[stage_colour(n) for n in range(len(table))])
    if "budget" in table:
        axes.hlines(table.budget / scale, places - 0.45, places + 0.45, "black", label="budget")
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    axes.set_xticks(places, [f"{year:g}" for year in table.year])
    axes.set(xlabel="Year", ylabel=label.replace("Cost", "Capital spent"))
    axes.grid(visible=False, axis="x")
