"""Figures that draw a network."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from wdn_opt.arrays import Floats
from wdn_opt.confirmation import confirm, spare_head
from wdn_opt.maxent.graph import FlowGraph
from wdn_opt.network.layout import node_positions
from wdn_opt.network.model import Network
from wdn_opt.output.drawing import changed_options, link_paths
from wdn_opt.output.figures import canvas
from wdn_opt.output.run import Run
from wdn_opt.output.style import BLUE, GREY, ORANGE, SKY, VERMILION, money

_MOST_LABELLED = 80  # links


def plot_design(run: Run, design: int | str = "knee", *, load_case: str | None = None) -> Figure:
    """A design's map: line width by diameter, changed pipes marked, nodes by spare pressure."""
    problem, number = run.problem, run.pick(design)
    network, choices, case = problem.network, problem.choices, problem.load_case(load_case)
    options, units = run.options[number - 1], problem.config.units
    spare = spare_head(problem, confirm(problem, options[None]))[0, problem.load_cases.index(case)]
    diameter, is_changed = (
        choices.of(t, options) for t in (choices.diameter, changed_options(problem))
    )
    widest, points = diameter[network.is_pipe].max(), node_positions(network)
    size = np.clip(250 / len(diameter) ** 0.5, 3, 55)
    title = f"{problem.name}: design {number}, {money(problem, run.front.cost[number - 1])}"
    with canvas(f"{title}, load case {case.name}", (8, 7)) as (figure, axes):

        def width(bore: Floats) -> Floats:
            return 0.4 + size**0.5 * 0.8 * np.minimum(bore / widest, 1)

        drawn = (diameter > 0) | ~network.is_pipe
        paths = link_paths(network.start, network.end, points)[drawn]
        colours = np.where(is_changed, ORANGE, GREY)[drawn]
        axes.add_collection(
            LineCollection(
                list(paths),
                colors=colours,
                linewidths=width(diameter[drawn]),
                linestyles=np.where(case.is_closed, ":", "-")[drawn].tolist(),
            )
        )
        _draw_nodes(
            figure,
            axes,
            network,
            points,
            spare / problem.unit["pressure"],
            size,
            str(units.pressure),
        )
        sizes = np.unique(diameter[network.is_pipe & (diameter > 0)])[[0, -1]]
        keys = [
            Line2D([], [], color=ORANGE, lw=3, label="changed pipe"),
            Line2D([], [], color=GREY, lw=3, label="as drawn"),
        ]
        keys += [Line2D([], [], color=GREY, lw=3, ls=":", label="closed")] * bool(
            case.is_closed.any()
        )
        for bore, line_width in dict(zip(sizes, width(sizes))).items():
            label = f"{bore / problem.unit['diameter']:.4g} {units.diameter}"
            keys.append(Line2D([], [], color="black", lw=line_width, label=label))
        figure.legend(
            handles=[*keys, *axes.get_legend_handles_labels()[0]],
            loc="outside lower center",
            ncols=3,
        )
        axes.set_aspect("equal", "datalim")
        axes.set_axis_off()
    return figure


def _draw_nodes(
    figure: Figure,
    axes: Axes,
    network: Network,
    points: Floats,
    spare: Floats,
    size: float,
    unit: str,
) -> None:
    x, y = points[: network.junctions].T
    checked, critical = np.isfinite(spare), int(spare.argmin())
    dots = axes.scatter(x[checked], y[checked], size, spare[checked], cmap="viridis", zorder=3)
    figure.colorbar(dots, label=f"Spare pressure ({unit})", shrink=0.7)
    axes.plot(
        *points[network.junctions :].T,
        "s",
        color=BLUE,
        markersize=9,
        zorder=4,
        label="source or tank",
    )
    label = f"critical node {network.node_ids[critical]}"
    axes.plot(
        x[critical],
        y[critical],
        "o",
        ms=15,
        mfc="none",
        mec=VERMILION,
        mew=2,
        zorder=4,
        label=label,
    )


def plot_graph(graph: FlowGraph, flow: Floats, points: Floats, title: str) -> Figure:
    """Arrows as wide as their flows. A small graph also gets its figures written on it."""
    paths, widths = (
        link_paths(graph.start, graph.end, points),
        0.6 + 4 * flow / (flow.max(initial=0) or 1),
    )
    is_source = graph.supply > 0
    with canvas(title, (8, 7)) as (figure, axes):
        is_small = len(flow) <= _MOST_LABELLED
        if is_small:
            _draw_labelled(axes, graph.nodes, points, paths, flow, widths)
        else:
            axes.add_collection(LineCollection(list(paths), colors=BLUE, linewidths=widths / 1.5))
        size = 20 if is_small else 2
        axes.plot(*points[~is_source].T, "o", color=SKY, markersize=size, label="node")
        axes.plot(*points[is_source].T, "s", color=ORANGE, markersize=max(size, 9), label="source")
        figure.legend(loc="outside lower center", ncols=2, markerscale=0.5 if is_small else 1)
        axes.set_aspect("equal", "datalim")
        axes.set_axis_off()
    return figure


def _draw_labelled(
    axes: Axes, names: Sequence[str], points: Floats, paths: Floats, flow: Floats, widths: Floats
) -> None:
    centred = {"ha": "center", "va": "center", "fontsize": 8, "zorder": 5}
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.6, "alpha": 0.9}
    for (tail, middle, tip), amount, width in zip(paths, flow, widths):
        along, aside = tip - tail, middle - (tail + tip) / 2
        bend = 2 * (along[1] * aside[0] - along[0] * aside[1]) / (along @ along or 1)
        arrow = FancyArrowPatch(tail, tip, arrowstyle="-|>", connectionstyle=f"arc3,rad={bend}")
        arrow.set(color=BLUE, linewidth=width, mutation_scale=12)
        arrow.shrinkA = arrow.shrinkB = 11  # type: ignore[attr-defined]
        axes.add_patch(arrow)
        axes.text(
            middle[0],
            middle[1],
            f"{amount:,.0f}" if amount >= 1000 else f"{amount:.3g}",
            centred,
            bbox=backing,
        )
    for name, point in zip(names, points):
        axes.text(point[0], point[1], name, centred)
