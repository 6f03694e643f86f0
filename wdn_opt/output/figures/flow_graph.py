"""The figure of a graph's flows."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from wdn_opt.arrays import Floats
from wdn_opt.maxent.graph import FlowGraph
from wdn_opt.output.figures.plots import canvas
from wdn_opt.output.maps.geometry import link_paths
from wdn_opt.output.style import BLUE, ORANGE, SKY

_MOST_LABELLED = 80  # links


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
