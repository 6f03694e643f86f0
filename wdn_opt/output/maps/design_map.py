"""Maps of a design: what is to be built, and where the limits are missed."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from wdn_opt.arrays import Bools, Floats, Ints
from wdn_opt.assessment.assessment import Assessment
from wdn_opt.assessment.confirmation import TOLERANCE, spare_head
from wdn_opt.network.model import LinkKind
from wdn_opt.output.figures.plots import canvas
from wdn_opt.output.maps.geometry import (
    changed_options,
    equipment_places,
    halfway,
    on_the_ground,
    town_view,
)
from wdn_opt.output.maps.labels import Labeller
from wdn_opt.output.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    VERMILION,
    cost_in_words,
    stage_colour,
)
from wdn_opt.output.tables import case_number
from wdn_opt.runs.run import Run

_MOST_LABELS = 120
_BACKING = {"facecolor": "#FFF6E0", "edgecolor": "none", "pad": 0.8, "alpha": 0.9}
_OTHER_WORK = "#F3D38A"
_NEIGHBOURHOOD = 4  # typical pipes: the least that a detail shows, so that it can be placed
_INSET = 0.2  # of the map
_MOST_NAMED_JUNCTIONS = 400  # in a larger network, names are of no use at this scale


def plot_design(run: Run, design: int | str = "knee", *, load_case: str | None = None) -> Figure:
    """A design's map: changed pipes marked and labelled, and junctions by their spare pressure."""
    return plot_check(run.assessment(run.pick(design)), load_case or run.problem.load_cases[0].name)


def plot_check(found: Assessment, load_case: str | None = None) -> Figure:
    """Without a load case, each junction is shown at its worst."""
    problem, cost = found.problem, cost_in_words(found)
    drawing = Drawing(found, load_case)
    title = f"{problem.name}: {found.name}" + f", {cost}" * bool(cost)
    with canvas(f"{title}, {drawing.about}", (10, 8), drawing.words) as (figure, axes):
        drawing.draw(axes)
        drawing.colour_bar(figure, shrink=0.6, pad=0.01)
        figure.legend(loc="outside lower center", ncols=5, frameon=False)
        drawing.frame(axes, drawing.town)
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
        labeller = drawing.labeller(axes)
        drawing.label_work(labeller)
        drawing.label_nodes(labeller)
    return figure


class Drawing:
    """The parts of a map. Labels need axes that have their final size."""

    def __init__(
        self, found: Assessment, load_case: str | None = None, has_work: Bools | bool = False
    ) -> None:
        """`has_work` marks the new pipes too that keep the size at which they are drawn."""
        problem, choices, network = found.problem, found.problem.choices, found.built.network
        cases = [case_number(problem, load_case)] if load_case else range(len(problem.load_cases))
        names = [problem.load_cases[n].name for n in cases]
        self.about = f"load case {names[0]}" if len(names) == 1 else "worst of all load cases"
        self.words = "".join([*network.node_ids, *network.link_ids])
        self._problem, self._network = problem, network
        self._spare = (
            spare_head(problem, found.confirmed)[0, cases].min(axis=0) / problem.unit["pressure"]
        )
        self._points, self.paths, self.is_to_scale = on_the_ground(problem)
        self.town = town_view(self._points)
        self._diameter = found.built.diameter
        self._is_changed = choices.of(changed_options(problem), found.built.options)
        self._is_changed = self._is_changed | (has_work & (choices.twin_of < 0))
        self._years = np.append(found.years, np.nan)[choices.decision_of]
        self._is_closed = np.all([found.built.load_cases[n].is_closed for n in cases], axis=0)
        self._scale = float(np.clip(14 / len(self._diameter) ** 0.4, 0.45, 3))
        hydrants = found.hydrants
        is_weak = (hydrants.available_flow < hydrants.needed_flow) & hydrants.load_case.isin(names)
        self._weak = [network.node_index[name] for name in hydrants.id[is_weak].unique()]
        self._work = [row for row in found.built.equipment if row.action != "set"]
        self._work_years = [
            f" in year {row['year']:g}" if "year" in row else ""
            for row in found.equipment.query("action != 'set'").to_dict("records")
        ]
        self._work_at = equipment_places(problem, self._work, self._points, self.paths)
        self._failing = np.flatnonzero(self._spare < -TOLERANCE)
        self._sizes = {
            link: option.name
            for decision, chosen in zip(choices.decisions, found.built.options)
            for option in decision.options[chosen : chosen + 1]
            for pipe in decision.pipes
            for link in (pipe, choices.twin_of[pipe])
        }

    def draw(self, axes: Axes, *, with_junctions: bool = True) -> None:
        self._pipes(axes)
        if with_junctions:
            self._junctions(axes)
        self._marked = self._symbols(axes)

    def draw_plant(self, axes: Axes) -> None:
        """Only the pumps, reservoirs and tanks."""
        self._marked = self._symbols(axes, ("pump", "reservoir", "tank"))

    def colour_bar(self, figure: Figure, **place: Any) -> None:
        if self._dots:
            label = f"Spare pressure ({self._problem.config.units.pressure})"
            figure.colorbar(self._dots, label=label, **place)

    def frame(self, axes: Axes, view: Floats, margin: float = 0.04) -> None:
        space = margin * (np.ptp(view, axis=0).max() or 1)
        axes.ignore_existing_data_limits = True
        axes.update_datalim([view[0] - space, view[1] + space])
        axes.margins(0)
        axes.autoscale_view()
        axes.set_aspect("equal", "datalim")
        axes.set_axis_off()

    def labeller(self, axes: Axes) -> Labeller:
        """For a map of the whole town, which also gets any overview."""
        axes.apply_aspect()
        labeller = Labeller(axes)
        if (np.ptp(self.town, axis=0) < np.ptp(self._points, axis=0)).any():
            labeller.keep_box_clear(self._overview(axes, self.town))
        labeller.keep_clear(self._marked, 3)
        return labeller

    def draw_detail(self, axes: Axes, links: Ints) -> None:
        """These pipes, with their sizes and junctions, among their neighbours."""
        network, own = self._network, np.vstack([self.paths[link] for link in links])
        view = np.array([own.min(axis=0), own.max(axis=0)])
        least = _NEIGHBOURHOOD * np.median([np.ptp(path, axis=0).max() for path in self.paths])
        view += np.outer([-1, 1], (least - np.ptp(view, axis=0)).clip(0)) / 2
        self.frame(axes, view, 0.15)
        axes.apply_aspect()
        low, high = axes.viewLim.get_points()
        is_seen = np.array(
            [(x.max(axis=0) > low).all() and (x.min(axis=0) < high).all() for x in self.paths]
        )
        is_there = is_seen & ~network.is_absent & ((self._diameter > 0) | ~network.is_pipe)
        for shown, colour, width in (
            (np.flatnonzero(is_there & ~self._is_changed), GREY, 0.9),
            (np.flatnonzero(is_there & self._is_changed), _OTHER_WORK, 1.6),
            (links, ORANGE, 3),
        ):
            lines = LineCollection(
                [self.paths[link] for link in shown], colors=colour, linewidths=width
            )
            axes.add_collection(lines, autolim=False)
        ends = np.union1d(network.start[links], network.end[links])
        axes.plot(*self._points[ends].T, "o", color="black", ms=2.5, scalex=False, scaley=False)
        labeller = Labeller(axes)
        labeller.keep_clear(self._points[ends], 2)
        twins = self._problem.choices.twin_of[links]
        self._label_pipes(labeller, np.where((twins >= 0) & self._is_changed[twins], twins, links))
        labeller.place(self._named(ends), 6.5, (2, 5), color="#333")

    def label_work(self, labeller: Labeller, *, with_pipes: bool = True) -> None:
        places: dict[str, tuple[Floats, list[str]]] = {}
        for place, row, year in zip(self._work_at, self._work, self._work_years):
            places.setdefault(f"{row.kind} {row.id}", (place, []))[1].append(row.action + year)
        jobs = ((place, f"{name}: {', '.join(own)}") for name, (place, own) in places.items())
        labeller.place(jobs, 7, (8, 14), bbox=_BACKING)
        changed = np.flatnonzero(self._is_changed & (self._diameter > 0) & with_pipes)
        most = _MOST_LABELS if len(changed) <= 3 * _MOST_LABELS else _MOST_LABELS // 4
        bulk = (self._network.length * self._diameter**2)[changed]
        self._label_pipes(labeller, changed[np.argsort(-bulk, kind="stable")][:most])

    def label_nodes(self, labeller: Labeller) -> None:
        network, failing = self._network, min(len(self._failing), 15)
        sources = np.arange(network.junctions, len(self._points))
        sources = sources[
            ~np.isin(network.node_ids[network.junctions :], list(network.candidates.unbuilt))
        ]
        labeller.place(self._named(sources), 7, (5,), color=BLUE)
        by_need = np.argsort(self._spare, kind="stable")
        labeller.place(self._named(by_need[:failing]), 6.5, (4, 8), color=VERMILION)
        if network.junctions <= _MOST_NAMED_JUNCTIONS:
            labeller.keep_clear(self._points, 1.5 * self._scale)
            rest, gap = self._named(by_need[failing:]), 1 + 1.6 * self._scale
            labeller.place(rest, 6.5 if len(rest) < 100 else 5, (gap,), color="#333")

    def _label_pipes(self, labeller: Labeller, links: Ints) -> None:
        unit, word = self._problem.unit["diameter"], self._problem.config.units.diameter
        sizes = (self._sizes.get(k) or f"{self._diameter[k] / unit:.4g} {word}" for k in links)
        labels = (
            (halfway(self.paths[k]), f"{self._network.link_ids[k]}: {size}")
            for k, size in zip(links, sizes)
        )
        labeller.place(labels, 7, (2, 6), bbox=_BACKING)

    def _named(self, nodes: Ints) -> list[tuple[Floats, str]]:
        return [(self._points[node], self._network.node_ids[node]) for node in nodes]

    def _pipes(self, axes: Axes) -> None:
        network, diameter, is_changed = self._network, self._diameter, self._is_changed
        is_there = (diameter > 0) | ~(network.is_pipe | network.is_absent)
        widest = np.quantile(diameter[network.is_pipe & is_there], 0.99)
        width = self._scale * (0.35 + 1.6 * np.minimum(diameter / widest, 1))
        is_few = is_changed.mean() < 0.3
        for label, links, colour, style, extra, order in (
            ("as drawn", is_there & ~is_changed & ~self._is_closed, GREY, "-", 0, 1),
            ("closed", is_there & self._is_closed, "black", ":", 0, 1),
            ("not built", ~is_there & is_changed, ORANGE, ":", 0.3, 1),
            *(
                (
                    label,
                    is_there & own & ~self._is_closed,
                    colour,
                    "-",
                    2.2 * is_few,
                    1 + 3 * is_few,
                )
                for label, own, colour in self._works()
            ),
        ):
            if links.any():
                paths = [self.paths[link] for link in np.flatnonzero(links)]
                lines = LineCollection(
                    paths, colors=colour, linewidths=width[links] + extra, linestyles=style
                )
                lines.set(zorder=order, capstyle="round")
                axes.add_collection(lines)
                axes.plot([], [], style, color=colour, lw=1.5 + extra, label=label)

    def _works(self) -> list[tuple[str, Bools, str]]:
        """In a plan, one for each year."""
        if not (stage := self._problem.stage):
            return [("changed pipe", self._is_changed, ORANGE)]
        return [
            (f"year {year:g}", self._is_changed & (self._years == year), stage_colour(number))
            for number, year in enumerate(stage.years)
        ]

    def _junctions(self, axes: Axes) -> None:
        points, spare = self._points[: self._network.junctions], self._spare
        holds = (
            np.isfinite(spare)
            & (spare >= -TOLERANCE)
            & (spare < 1e3 / self._problem.unit["pressure"])
        )
        style: dict[str, Any] = {
            "s": (2.6 * self._scale) ** 2,
            "vmin": 0,
            "linewidths": 0,
            "zorder": 3,
        }
        self._dots = (
            axes.scatter(points[holds, 0], points[holds, 1], c=spare[holds], **style)
            if holds.any()
            else None
        )

    def _symbols(self, axes: Axes, only: tuple[str, ...] = ()) -> Floats:
        network, points, size = self._network, self._points, 3 + 2 * self._scale
        is_source = np.arange(len(points)) >= network.junctions
        is_source &= ~np.isin(network.node_ids, list(network.candidates.unbuilt))

        segments = self._problem.segments  # whose valves would cover the map
        is_isolating = segments.is_valve if segments else np.zeros(len(network.kind), bool)

        def middles(kind: LinkKind) -> Floats:
            return np.reshape(
                [
                    halfway(self.paths[k])
                    for k in np.flatnonzero(
                        (network.kind == kind) & ~network.is_absent & ~is_isolating
                    )
                ],
                (-1, 2),
            )

        critical = int(self._spare.argmin())
        kinds = (
            ("pump", middles(LinkKind.PUMP), ">", GREEN, "black", 8),
            ("valve", middles(LinkKind.VALVE), "d", "white", "black", 6),
            ("reservoir", points[is_source & ~network.is_tank], "s", BLUE, "black", 8),
            ("tank", points[is_source & network.is_tank], "H", BLUE, "black", 9),
            ("work on equipment", self._work_at, "s", "none", ORANGE, 15),
            (
                f"below its minimum ({len(self._failing):,})",
                points[self._failing],
                "X",
                VERMILION,
                "none",
                size,
            ),
            (
                f"hydrant short of flow ({len(self._weak):,})",
                points[self._weak],
                "^",
                "none",
                PURPLE,
                size + 3,
            ),
            (
                f"critical node {network.node_ids[critical]}",
                points[[critical]],
                "o",
                "none",
                VERMILION,
                15,
            ),
        )
        for label, where, marker, fill, edge, wide in kinds:
            if len(where) and (label in only or not only):
                axes.plot(
                    *where.T, marker, mfc=fill, mec=edge, ms=wide, mew=1, zorder=6, label=label
                )
        return np.vstack([kind[1] for kind in kinds[:4]])

    def _overview(self, axes: Axes, view: Floats) -> Axes:
        """In the emptiest corner but the north arrow's."""
        share = axes.transLimits.transform(self._points)
        corners = np.array([(0, 0), (0, 1), (1, 0)]) * (1 - _INSET)
        hidden = [((share > c) & (share < c + _INSET)).all(axis=1).sum() for c in corners]
        left, bottom = corners[np.argmin(hidden)]
        inset = axes.inset_axes(
            (left, bottom, _INSET, _INSET - 0.02), xticks=[], yticks=[], zorder=10
        )
        colours = np.where(self._is_changed, ORANGE, GREY)
        inset.add_collection(
            LineCollection(self.paths, colors=colours, linewidths=0.4 + 1.5 * self._is_changed)
        )
        inset.plot(*self._points[self._failing].T, "x", color=VERMILION, ms=3)
        inset.add_patch(Rectangle(tuple(view[0]), *np.ptp(view, axis=0), fill=False, lw=0.6))
        inset.autoscale_view()
        inset.set_aspect("equal", "datalim")
        inset.spines[:].set_visible(True)
        inset.set_title("whole network", fontsize=7, pad=2)
        return inset
