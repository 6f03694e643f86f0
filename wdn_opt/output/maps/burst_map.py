"""A map of the segments, by the demand that each takes out of service."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from wdn_opt.output.bursts import by_link
from wdn_opt.output.figures.plots import canvas
from wdn_opt.output.maps.design_map import Drawing
from wdn_opt.output.maps.geometry import halfway
from wdn_opt.output.style import document_title
from wdn_opt.results.assessment import Assessment

_NUMBERED = 10  # of the worst segments


def plot_bursts(found: Assessment, size: tuple[float, float] = (10, 8)) -> Figure:
    problem, drawing, table = found.problem, Drawing(found), by_link(found)
    lost = (table.demand_inside + table.demand_cut_off).dropna().sort_values(kind="stable")
    title = f"{document_title(problem)}, {found.title}: who loses water in a burst"
    with canvas(title, size, drawing.words) as (figure, axes):
        scale = PowerNorm(0.5, 0, lost.max() or 1)  # or a few would make all others look alike
        lines = LineCollection(
            [drawing.paths[link] for link in lost.index], norm=scale, cmap="plasma_r"
        )
        lines.set(
            array=lost.to_numpy(), linewidth=1 + 2.5 * scale(lost.to_numpy()), capstyle="round"
        )
        axes.add_collection(lines)
        label = f"Demand inside the segment, and cut off beyond it ({problem.config.units.flow})"
        figure.colorbar(lines, label=label, shrink=0.6, pad=0.01)
        drawing.draw_plant(axes)
        figure.legend(loc="outside lower center", ncols=4, frameon=False)
        drawing.frame(axes, drawing.town)
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
        worst = found.bursts.segments.segment[:_NUMBERED]
        pipes = (np.flatnonzero(table.segment == number)[0] for number in worst)
        labels = ((halfway(drawing.paths[k]), f"segment {n}") for k, n in zip(pipes, worst))
        drawing.labeller(axes).place(labels, 8, (4, 10, 18), weight="bold")
    return figure
