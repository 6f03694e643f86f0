"""Maps of a design: what is to be built, and where the limits are missed."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from wdn_opt.arrays import Bools, Floats, Ints
from wdn_opt.network.model import LinkKind
from wdn_opt.output.figures.plots import canvas
from wdn_opt.output.fonts import isolated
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
    document_title,
    stage_colour,
)
from wdn_opt.output.tables import case_number
from wdn_opt.problem.equipment.projects import DrawnProject
from wdn_opt.problem.limits import TOLERANCE
from wdn_opt.results.assessment import Assessment
from wdn_opt.results.confirmed import spare_head

_UNSEEN = ["control", "schedule"]  # kinds of equipment that have no place on a map
_MOST_LARGE_VALVES = 30  # more are drawn small, or they would hide the work
_EQUIPMENT_WORK = {  # by kind and action: the label, marker, fill, edge and size
    ("project", "build"): ("project", "*", ORANGE, "black", 15),
    ("tank", "build"): ("new tank", "H", ORANGE, "black", 12),
    ("tank", "enlarge"): ("enlarged tank", "H", "none", ORANGE, 15),
    ("pump", "replace"): ("replaced pump", ">", ORANGE, "black", 11),
    ("pump", "duplicate"): ("new pump", ">", ORANGE, "black", 11),
    ("pump", "retire"): ("retired pump", "x", "none", "black", 12),
    ("pump", "standby"): ("standby power", "s", "none", ORANGE, 15),
    ("valve", "set"): ("changed valve", "d", ORANGE, "black", 10),
}
_MOST_LABELS = 120
_BACKING = {"facecolor": "#FFF6E0", "edgecolor": "none", "pad": 0.8, "alpha": 0.9}
_OTHER_WORK = "#F3D38A"
_NEIGHBOURHOOD = 4  # typical pipes: the least that a detail shows, so that it can be placed
_INSET = 0.2  # of the map
_MOST_NAMED_JUNCTIONS = 400  # in a larger network, names are of no use at this scale


class _Symbol(NamedTuple):
    points: Floats
    label: str
    marker: str
    fill: str
    edge: str
    size: float


def plot_check(
    found: Assessment, load_case: str | None = None, size: tuple[float, float] = (10, 8)
) -> Figure:
    """Without a load case, each junction is shown at its worst."""
    problem, cost = found.problem, cost_in_words(found)
    drawing = Drawing(found, load_case)
    title = f"{document_title(problem)}: {found.title}" + f", {cost}" * bool(cost)
    with canvas(f"{title}, {drawing.about}", size, drawing.words) as (figure, axes):
        drawing.draw(axes)
        drawing.colour_bar(figure, shrink=0.6, pad=0.01)
        figure.legend(loc="outside lower center", ncols=int(size[0] / 2), frameon=False)
        drawing.frame(axes, drawing.town)
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
        labeller = drawing.labeller(axes)
        drawing.label_work(labeller)
        drawing.label_nodes(labeller)
    return figure


def plot_works(found: Assessment, has_work: Bools, size: tuple[float, float]) -> Figure:
    """Only where the work is, with no pressures."""
    drawing = Drawing(found, has_work=has_work)
    with canvas("", size, drawing.words) as (figure, axes):
        drawing.draw(axes, with_junctions=False)
        figure.legend(loc="outside right center", frameon=False, fontsize=8, markerscale=0.8)
        drawing.frame(axes, drawing.town)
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
        self._is_changed = np.where(
            problem.network.is_drawn, found.built.is_present, self._is_changed
        )
        self._years = np.append(found.years, np.nan)[choices.job_of]
        self._is_closed = np.all([found.built.load_cases[n].is_closed for n in cases], axis=0)
        self._scale = float(np.clip(14 / len(self._diameter) ** 0.4, 0.45, 3))
        hydrants = found.hydrants
        is_weak = (hydrants.available_flow < hydrants.needed_flow) & hydrants.load_case.isin(names)
        self._weak = [network.node_index[name] for name in hydrants.id[is_weak].unique()]
        self._work = [row for row in found.built.equipment if row.kind not in _UNSEEN]
        self._work_years = [
            f" in year {row['year']:g}" if "year" in row else ""
            for row in found.equipment.query("kind not in @_UNSEEN").to_dict("records")
        ]
        self._work_at = equipment_places(found.built, self._work, self._points, self.paths)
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
            self._mark(axes, self._faults())
        self.draw_plant(axes)
        self._mark(axes, self._equipment_work())

    def draw_plant(self, axes: Axes) -> None:
        """The pumps, valves, reservoirs and tanks."""
        plant = self._plant()
        self._mark(axes, plant)
        self._marked = np.vstack([symbol.points for symbol in plant])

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
            name = row.id if row.kind == DrawnProject.kind else f"{row.kind} {row.id}"
            places.setdefault(name, (place, []))[1].append(row.action + year)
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
            ~np.isin(network.node_ids[network.junctions :], list(network.candidates.tanks))
        ]
        sources = sources[~network.is_node_absent[sources]]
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
            (halfway(self.paths[k]), f"{isolated(self._network.link_ids[k])}: {size}")
            for k, size in zip(links, sizes)
        )
        labeller.place(labels, 7, (2, 6), bbox=_BACKING)

    def _named(self, nodes: Ints) -> list[tuple[Floats, str]]:
        return [(self._points[node], self._network.node_ids[node]) for node in nodes]

    def _pipes(self, axes: Axes) -> None:
        network, diameter, is_changed = self._network, self._diameter, self._is_changed
        is_there = (diameter > 0) | ~(network.is_pipe | network.is_absent)
        bores = diameter[network.is_pipe & is_there]
        widest = np.quantile(bores, 0.99) if len(bores) else 1.0
        width = self._scale * (0.35 + 1.6 * np.minimum(diameter / widest, 1))
        is_few = is_changed.mean() < 0.3
        for label, links, colour, style, extra, order in (
            ("existing pipe", is_there & ~is_changed & ~self._is_closed, GREY, "-", 0, 1),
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
        if not (stage := self._problem.stage).is_dated:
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

    def _plant(self) -> list[_Symbol]:
        """What exists. Isolation valves are left out, since they would cover the map."""
        network, points, segments = self._network, self._points, self._problem.segments
        is_source = np.arange(len(points)) >= network.junctions
        is_source &= (
            ~np.isin(network.node_ids, list(network.candidates.tanks)) & ~network.is_node_absent
        )
        is_shown = ~network.is_absent & (~segments.is_valve if segments else True)

        def middles(kind: LinkKind) -> Floats:
            links = np.flatnonzero((network.kind == kind) & is_shown)
            return np.reshape([halfway(self.paths[link]) for link in links], (-1, 2))

        valves = middles(LinkKind.VALVE)
        valve_look = (GREY, 2.5) if len(valves) > _MOST_LARGE_VALVES else ("black", 6)
        return [
            _Symbol(middles(LinkKind.PUMP), "pump", ">", GREEN, "black", 8),
            _Symbol(valves, "valve", "d", "white", *valve_look),
            _Symbol(points[is_source & ~network.is_tank], "reservoir", "s", BLUE, "black", 8),
            _Symbol(points[is_source & network.is_tank], "tank", "H", BLUE, "black", 9),
        ]

    def _equipment_work(self) -> list[_Symbol]:
        jobs = [(row.kind, row.action) for row in self._work]
        return [
            _Symbol(self._work_at[[job == own for own in jobs]], *_EQUIPMENT_WORK[job])
            for job in dict.fromkeys(jobs)
        ]

    def _faults(self) -> list[_Symbol]:
        failing, weak, size = (
            self._points[self._failing],
            self._points[self._weak],
            3 + 2 * self._scale,
        )
        critical = int(self._spare.argmin())
        name = f"critical junction {self._network.node_ids[critical]}"
        return [
            _Symbol(failing, f"below its minimum ({len(failing):,})", "X", VERMILION, "none", size),
            _Symbol(weak, f"hydrant short of flow ({len(weak):,})", "^", "none", PURPLE, size + 3),
            _Symbol(self._points[[critical]], name, "o", "none", VERMILION, 15),
        ]

    @staticmethod
    def _mark(axes: Axes, symbols: list[_Symbol]) -> None:
        for points, label, marker, fill, edge, size in symbols:
            if len(points):
                axes.plot(*points.T, marker, mfc=fill, mec=edge, ms=size, zorder=6, label=label)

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
