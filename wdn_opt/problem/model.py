"""A design problem, ready to solve: everything is checked, indexed and in SI units."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats, Ints
from wdn_opt.errors import InputError, suggestion
from wdn_opt.network.conditions import Conditions, Timing, demands_of, timing_of
from wdn_opt.network.model import Network
from wdn_opt.problem.config import ROBUSTNESS, Config
from wdn_opt.problem.config.stages import StageKeys
from wdn_opt.problem.equipment.model import Equipment
from wdn_opt.problem.equipment.projects import DrawnProject
from wdn_opt.problem.growth import Demand
from wdn_opt.problem.objectives import Function
from wdn_opt.problem.tanks import TankLimits
from wdn_opt.units import FACTORS, HOUR

if TYPE_CHECKING:
    from wdn_opt.network.segments import Segments
    from wdn_opt.problem.backlog import Backlog

NONE = -1  # no node, link or incident
_OF_REDUNDANCY = "entropy", "resilience", "todini", "failure_tolerance"


def units_of(config: Config, network: Network) -> dict[str, tuple[float, str]]:
    """By quantity: the factor to SI, and the name. Heights are in the file's unit."""
    names = {quantity: getattr(config.units, quantity) for quantity in FACTORS}
    return {quantity: (FACTORS[quantity][name], name) for quantity, name in names.items()} | {
        "height": (network.length_unit, network.height_unit),
        "slope": (0.001, "per 1,000"),
        "starts": (1.0, "a day"),
        "water": (1.0, "m3"),
        "age": (1.0, "hours"),
        "count": (1.0, ""),
        "share": (0.01, "percentage points"),
        "": (1.0, ""),
    }


class Option(NamedTuple):
    action: str  # size, duplicate, replace, clean or none
    diameter: float | None  # of the new pipe, m; 0 for one that is left unbuilt
    roughness: float | None  # None keeps the pipe's own
    price: float  # per m
    name: str = ""  # of the size
    rating: float = np.inf  # m
    carbon: float = 0.0  # kg per m
    fixed_cost: float = 0.0  # for the whole group
    is_interim: bool = False  # a plan may take it in any stage but its last
    listed_at: tuple[str, int] = ("", NONE)  # its catalogue, and its place there
    factor: float = 1.0  # on the price that is listed there


class Decision(NamedTuple):
    """One choice, made for one pipe or for a group."""

    pipes: tuple[int, ...]
    options: tuple[Option, ...]  # by rising capacity


@dataclass(frozen=True, eq=False)
class Choices:
    """Decisions as tables. One option past a decision's last is the existing network."""

    decisions: tuple[Decision, ...]  # on pipes: the first columns of a design
    equipment: Equipment  # the rest
    sizes: Ints  # options per decision
    cost: Floats  # [decision, option]
    carbon: Floats  # kg
    decision_of: Ints  # by link; -1 where nothing is decided
    twin_of: Ints  # by link: its possible parallel pipe, or -1
    diameter: Floats  # [link, option]; 0 where the link is not built
    roughness: Floats  # [link, option]
    price: Floats  # [link, option], per m, counted on the existing pipe
    is_laid: Bools  # [link, option]: whether it is then a new pipe
    rating: Floats  # [link, option]

    def of(self, table: np.ndarray, designs: Designs) -> np.ndarray:
        """A [link, option] table's entry for each link of one design, or of several."""
        padded = np.concatenate([designs, np.zeros((*designs.shape[:-1], 1), np.uint8)], axis=-1)
        return table[np.arange(len(table)), padded[..., self.decision_of]]

    @cached_property
    def job_of(self) -> Ints:
        """By link: the decision that says when it is built. That may be its project's."""
        decisions = self.decision_of.copy()
        for item, own in self.equipment.columns:
            if isinstance(item, DrawnProject):
                decisions[item.is_own] = own.start
        return decisions

    def are_present(self, designs: Designs) -> Bools:
        """[design, link]"""
        network = self.equipment.network
        is_laid = (self.of(self.diameter, designs) > 0) | ~network.is_pipe
        return (
            is_laid & ~self.equipment.fittings(designs).is_absent
            if network.candidates.drawn
            else is_laid
        )

    def capital(self, designs: Designs) -> Floats:
        listed = self.cost[np.arange(len(self.cost)), self.equipment.counted(designs)]
        return listed.sum(axis=-1) + self.equipment.joint_costs(designs)[0]

    def embodied_carbon(self, designs: Designs) -> Floats:
        listed = self.carbon[np.arange(len(self.carbon)), self.equipment.counted(designs)]
        return listed.sum(axis=-1) + self.equipment.joint_costs(designs)[1]

    @cached_property
    def has_ratings(self) -> bool:
        return bool(np.isfinite(self.rating).any())

    @property
    def of_pipes(self) -> slice:
        """The decisions that sensitivities reach, and whose last option is their largest."""
        return slice(len(self.decisions))

    @property
    def existing(self) -> Designs:
        return self.sizes.astype(np.uint8)


class Shutdowns(NamedTuple):
    """One after another: links that close together, and junctions that then draw nothing."""

    first_link: Ints
    links: Ints
    first_junction: Ints
    junctions: Ints

    @classmethod
    def of(cls, links: Sequence[Ints], junctions: Sequence[Ints]) -> "Shutdowns":
        def listed(parts: Sequence[Ints]) -> tuple[Ints, Ints]:
            return np.cumsum([0, *map(len, parts)]), np.concatenate([np.zeros(0, int), *parts])

        return cls(*listed(links), *listed(junctions))

    def closed(self, shutdown: int) -> Ints:
        return self.links[self.first_link[shutdown] : self.first_link[shutdown + 1]]

    def dry(self, shutdown: int) -> Ints:
        return self.junctions[self.first_junction[shutdown] : self.first_junction[shutdown + 1]]


class Samples(NamedTuple):
    """Factors on what is uncertain, by [sample, junction or link]. Without columns it is sure."""

    number: Ints = np.zeros(0, np.int64)  # by row: its sample
    demand: Floats = np.zeros((0, 0))
    roughness: Floats = np.zeros((0, 0))
    resistance: Floats = np.zeros((0, 0))  # what that roughness does, except by Darcy-Weisbach

    def only(self, rows: Ints) -> "Samples":
        return self._replace(number=self.number[rows]) if len(self.number) else self


class Incident(NamedTuple):
    """On top of a load case. Any part may be NONE."""

    hydrant: int = NONE
    flow: float = 0.0
    outage: int = NONE  # a link
    time: int = NONE  # s: the onset, in a case that starts from several times
    shutdown: int = NONE  # that of the segment with this number


class Incidents(NamedTuple):
    """The same by row, and what each shutdown does."""

    hydrant: Ints
    flow: Floats
    outage: Ints
    time: Ints
    shutdown: Ints
    shutdowns: Shutdowns = Shutdowns.of([], [])
    samples: Samples = Samples()

    @classmethod
    def none(cls, count: int) -> "Incidents":
        nothing = np.full(count, NONE)
        return cls(nothing, np.zeros(count), nothing, nothing, nothing)

    @classmethod
    def of(cls, rows: Sequence[Incident]) -> "Incidents":
        hydrant, flow, *others = np.reshape(rows, (-1, len(Incident._fields))).T
        outage, time, shutdown = (column.astype(int) for column in others)
        return cls(hydrant.astype(int), flow.astype(float), outage, time, shutdown)

    @property
    def closes_links(self) -> bool:
        return bool((self.outage != NONE).any() or (self.shutdown != NONE).any())

    @property
    def columns(self) -> tuple[Any, ...]:
        return self[: len(Incident._fields)]

    def at(self, row: int) -> Incident:
        return Incident._make(column[row] for column in self.columns)

    def only(self, rows: Ints) -> "Incidents":
        columns = (column[rows] for column in self.columns)
        return Incidents._make([*columns, self.shutdowns, self.samples.only(rows)])

    def is_dry(self, nodes: int) -> Bools:
        """[row, node]"""
        found = np.zeros((len(self.shutdown), nodes), bool)
        for row in np.flatnonzero(self.shutdown != NONE):
            found[row, self.shutdowns.dry(self.shutdown[row])] = True
        return found


class Sweep(NamedTuple):
    incidents: Incidents
    min_head: Floats  # by junction, while it burns
    max_head: Floats
    cut_off: Incidents  # no incidents, since the outage parts the fire from every source
    dropped: tuple[int, ...] = ()  # links whose outage would cut demand off, whatever is built


class Advisory(NamedTuple):
    """The role of a load case that the config does not state. To fail in it is a warning."""

    subject: str  # what it checks
    heading: str  # of that warning
    finding: str  # after the design's name
    advice: str
    is_sought: bool = False  # whether searches design for it


@dataclass(frozen=True, eq=False)
class LoadCase:
    name: str
    conditions: Conditions
    demand: Floats  # by junction, at the case's time
    min_head: Floats  # by junction; -inf where pressure is not checked
    max_head: Floats
    required_head: Floats  # by junction, checked or not
    bounds: Mapping[str, float]  # by key, the limits that are one number. Unset is 0 or infinite
    tanks: TankLimits
    tanks_recover: bool  # which `evaluation.recovery` turns into limits
    may_run_empty: Bools  # by tank
    is_checked: Bools  # by junction
    is_closed: Bools  # by link: throughout, in the file or by this case
    may_close: Bools  # no least velocity applies to such a link while it carries nothing
    freeboard: float | None = None  # the share of its range that each tank keeps empty
    # These two may rest on the existing network, which is solved only once they are asked for.
    max_mean_age: Callable[[], float] | None = None  # hours
    backlog: "Backlog | None" = None
    sweep: Sweep | None = None
    advisory: Advisory | None = None  # without that role, it is required

    @property
    def hydrants(self) -> Ints:
        burning = self.sweep.incidents.hydrant if self.sweep else np.zeros(0, int)
        return np.unique(burning[burning != NONE])

    @property
    def least_head(self) -> Floats:
        """`min_head`, and that of the junctions that are checked only while they burn."""
        least = self.min_head.copy()
        if self.sweep:
            least[self.hydrants] = self.sweep.min_head[self.hydrants]
        return least

    @property
    def must_settle(self) -> Bools:
        """By tank: whether it is a breach if it is still falling at the end."""
        return ~self.may_run_empty & self.conditions.until_settled

    @property
    def is_period(self) -> bool:
        """Whether it is one run through time, whose every step can be followed."""
        return self.conditions.extended and not self.sweep

    @property
    def shares_run_up(self) -> bool:
        """Whether all that it stands for begins at its time, from one state of the network."""
        if self.conditions.extended:
            return self.conditions.is_emergency
        return bool(self.sweep and not self.sweep.incidents.closes_links)

    def has_water_age(self, network: Network) -> bool:
        """Whether it is an ordinary period."""
        return (
            self.is_period
            and self.conditions.is_ordinary
            and timing_of(network, self.conditions).end > 0
        )

    def before_emergency(self, network: Network) -> "LoadCase":
        conditions = self.conditions
        if not (conditions.is_emergency and (conditions.closed or conditions.running)):
            return self
        ordinary = replace(conditions, closed=(), running=(), power_cut=False, on_standby=())
        return replace(self, conditions=ordinary, is_closed=network.is_shut)

    def incidents_of(self, incidents: Ints) -> Incidents:
        if not self.sweep or (incidents == NONE).all():
            return Incidents.none(len(incidents))
        return self.sweep.incidents.only(incidents)

    def scenario(self, network: Network, number: int) -> "LoadCase":
        """One scenario of a sweep, as if it were written out. NONE is the case without any."""
        if not self.sweep or number == NONE:
            return replace(self, sweep=None) if self.sweep else self
        return self.with_incident(network, self.sweep.incidents, number)

    def with_incident(self, network: Network, incidents: Incidents, row: int) -> "LoadCase":
        conditions, (node, flow, link, time, shutdown) = self.conditions, incidents.at(row)
        extra, closed = dict(conditions.extra_demand), conditions.closed
        words = [self.name]
        changed = ("demand", "min_head", "max_head", "is_closed")
        arrays = {name: getattr(self, name).copy() for name in changed}
        if time != NONE:
            conditions = replace(conditions, time=int(time), starts=0)
            arrays["demand"] = demands_of(network, conditions, conditions.time)
        if node != NONE and self.sweep:
            words.append(network.node_ids[node])
            extra[words[-1]] = extra.get(words[-1], 0) + float(flow)
            arrays["demand"][node] += flow
            arrays["min_head"][node] = self.sweep.min_head[node]
            arrays["max_head"][node] = self.sweep.max_head[node]
        if link != NONE:
            words.append(network.link_ids[link])
            closed, arrays["is_closed"][link] = (*closed, words[-1]), True
        if shutdown != NONE:
            words.append(f"segment {shutdown + 1}")
            links, dry = incidents.shutdowns.closed(shutdown), incidents.shutdowns.dry(shutdown)
            closed = (*closed, *(network.link_ids[k] for k in links[~self.is_closed[links]]))
            conditions = replace(conditions, dry=tuple(dry.tolist()))
            arrays["is_closed"][links], arrays["demand"][dry] = True, 0
            arrays["min_head"][dry], arrays["max_head"][dry] = -np.inf, np.inf
        words += [f"{time / HOUR:g}h"] * bool(time != NONE)
        conditions = replace(conditions, extra_demand=extra, closed=closed).without_running(closed)
        return replace(self, name=":".join(words), conditions=conditions, sweep=None, **arrays)


class Stage(NamedTuple):
    """What sets one stage apart. A problem that is no plan has one stage, without a year."""

    number: int = 0
    years: tuple[float, ...] = (np.nan,)  # of all stages
    keys: StageKeys = StageKeys(year=0)
    demand: Demand = Demand()
    previous_demand: Demand = Demand()  # as its works are built
    config: Mapping[str, Any] = {}  # the keys that differ from the plan's
    load_cases: tuple[LoadCase, ...] = ()

    @property
    def year(self) -> float:
        return self.years[self.number]

    @property
    def is_dated(self) -> bool:
        return not np.isnan(self.year)

    def when(self, words: str = " in year {}") -> str:
        """The words with its year, or else nothing."""
        return words.format(f"{self.year:g}") if self.is_dated else ""

    def has_built(self, year: float) -> bool:
        """Whether a job of this year is done. One without a year is done at once."""
        return not year > self.year


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    name: str
    origin: str  # the config, as errors name it
    config: Config  # with every unit stated and every price list read
    network: Network  # with a closed twin for each pipe that may be duplicated
    choices: Choices
    load_cases: tuple[LoadCase, ...]
    notes: tuple[str, ...]
    price_lists: tuple[str, ...] = ()  # the catalogues that were read from files
    functions: Mapping[str, Function] = field(default_factory=dict)  # own objectives and limits
    segments: "Segments | None" = None  # if it has isolation valves
    algorithm: Any = None  # an own one: of pymoo, or a function
    stages: tuple[Stage, ...] = (Stage(),)  # a plan's own load cases are those of its last

    def __repr__(self) -> str:
        return f"<Problem {self.name}: {len(self.choices.sizes)} decisions>"

    @property
    def is_plan(self) -> bool:
        """One of a plan's stages is none."""
        return bool(self.config.stages)

    @property
    def stage(self) -> Stage:
        return self.stages[-1]

    @cached_property
    def in_stages(self) -> tuple["Problem", ...]:
        """An ordinary problem for each stage. They share one network and its choices."""
        if not self.is_plan:
            return (self,)
        return tuple(
            replace(
                self,
                config=self.config.model_copy(update=stage.config),
                load_cases=stage.load_cases,
                stages=(stage,),
            )
            for stage in self.stages
        )

    def with_load_cases(self, of: Callable[["Problem"], Iterable[LoadCase]]) -> "Problem":
        """With other load cases in each stage, made from that stage's problem."""
        stages = tuple(own.stage._replace(load_cases=tuple(of(own))) for own in self.in_stages)
        return replace(self, load_cases=stages[-1].load_cases, stages=stages)

    @cached_property
    def unit(self) -> dict[str, float]:
        """By quantity: the factor to SI."""
        return {quantity: factor for quantity, (factor, _) in self._units.items()}

    def unit_name(self, quantity: str) -> str:
        return self._units[quantity][1]

    @cached_property
    def _units(self) -> dict[str, tuple[float, str]]:
        return units_of(self.config, self.network)

    @cached_property
    def timings(self) -> tuple[Timing, ...]:
        return tuple(timing_of(self.network, case.conditions) for case in self.load_cases)

    @cached_property
    def has_onset(self) -> Bools:
        """By load case: whether it is taken up from a state that was solved beforehand."""
        pairs = zip(self.load_cases, self.timings)
        return np.array([timing.last_onset > 0 and case.shares_run_up for case, timing in pairs])

    @cached_property
    def served(self) -> tuple[list[int], ...]:
        """By load case: the emergencies from several times whose run-up is this very period."""

        def serves(number: int, emergency: int) -> bool:
            own, other = (
                self.before_emergencies.load_cases[n].conditions for n in (number, emergency)
            )
            event = {"time": 0, "extra_demand": {}, "starts": 0, "spacing": own.spacing}
            alike = replace(other, **event, duration=own.duration, until_settled=own.until_settled)  # type: ignore[arg-type]
            timing, onsets = self.timings[number], self.timings[emergency]
            is_in_step = (
                timing.report_step == onsets.report_step
                and not (onsets.onsets % timing.report_step).any()
            )
            return own == alike and is_in_step and timing.end >= onsets.last_onset > 0

        def served_by(number: int) -> list[int]:
            timed = (n for n, case in enumerate(self.load_cases) if case.conditions.starts)
            own = [n for n in timed if not self.load_cases[number].sweep and serves(number, n)]
            return [
                n
                for n in own
                if np.array_equal(self.timings[n].onsets, self.timings[own[0]].onsets)
            ]

        return tuple(map(served_by, range(len(self.load_cases))))

    @cached_property
    def steps(self) -> Ints:
        """By load case: its regular time steps, without a run-up that a sweep's incidents share."""
        onset, end, step = np.array(self.timings)[:, :3].T
        is_shared = self.has_onset & [case.sweep is not None for case in self.load_cases]
        return 1 + (end - onset * is_shared) // step

    @cached_property
    def before_emergencies(self) -> "Problem":
        """With the links that an emergency closes or runs still in their ordinary service."""
        cases = tuple(case.before_emergency(self.network) for case in self.load_cases)
        return self if cases == self.load_cases else replace(self, load_cases=cases)

    @cached_property
    def guards_tanks(self) -> Bools:
        return np.array([case.tanks.apply or case.must_settle.any() for case in self.load_cases])

    @cached_property
    def energy_case(self) -> int:
        """The load case whose pumping and leakage are priced, if any."""
        return self.everyday_case if self.config.energy else NONE

    @cached_property
    def everyday_case(self) -> int:
        """The load case that `[energy]` names, or else the first ordinary period."""
        named = self.config.energy.load_case if self.config.energy else None
        cases = {self.load_cases[number].name: int(number) for number in self.ordinary_cases}
        if named is not None and named not in cases:
            advice = suggestion(named, cases)
            raise InputError(f"energy.load_case: no ordinary load case '{named}'. {advice}")

        def rank(number: int) -> tuple[bool, bool]:
            conditions = self.load_cases[number].conditions
            return conditions.is_emergency or conditions.power_cut, not conditions.extended

        return cases.get(named or "", min(cases.values(), key=rank))

    @property
    def per(self) -> str:
        """What follows a cost or a mass of carbon."""
        energy = self.config.energy
        return f" a {energy.span}" if energy and energy.span else ""

    @property
    def leak_price(self) -> float:
        """What a lasting leak of 1 m3/s adds to the cost."""
        energy, leakage = self.config.energy, self.config.leakage
        if not (energy and leakage and leakage.price):
            return 0.0
        return leakage.price / self.unit["volume"] * HOUR * energy.hours

    @property
    def money(self) -> str:
        """The unit of a cost."""
        return (self.config.units.currency + self.per).strip()

    @property
    def seeks_redundancy(self) -> bool:
        return any(name in _OF_REDUNDANCY for name in self.config.objectives)

    @property
    def benefits(self) -> list[str]:
        """The objectives that more money can buy, among feasible designs."""
        return [name for name in self.config.objectives if name not in ("cost", "deficit")]

    @property
    def own_objectives(self) -> list[str]:
        return list(self.config.own_objectives or ())

    @property
    def own_constraints(self) -> list[str]:
        return self.config.own_constraints or []

    @property
    def needs_samples(self) -> bool:
        """Whether a search must know each design's robustness."""
        config = self.config
        is_asked = ROBUSTNESS in config.objectives or config.limits.min_robustness
        return bool(config.uncertainty and is_asked)

    @property
    def takes_many_solves(self) -> bool:
        """Whether a reported figure is too much work for EPANET, where the native engine is
        trusted."""
        return "failure_tolerance" in self.config.objectives or bool(self.config.uncertainty)

    def signs(self, objectives: Sequence[str]) -> Floats:
        """What to multiply each objective by so that less is better."""
        senses = dict.fromkeys((*_OF_REDUNDANCY, ROBUSTNESS), "maximise")
        senses |= self.config.own_objectives or {}
        return np.where([senses.get(name) == "maximise" for name in objectives], -1.0, 1.0)

    @cached_property
    def counts_carbon(self) -> bool:
        energy, catalogues = self.config.energy, self.config.catalogues.values()
        return any(own.carbon for own in catalogues) or bool(energy and energy.carbon is not None)

    @cached_property
    def ordinary_cases(self) -> Ints:
        """Where entropy and resilience come from: required cases, and if possible no sweeps."""
        ranks = [(bool(case.advisory), bool(case.sweep)) for case in self.load_cases]
        return np.flatnonzero([rank == min(ranks) for rank in ranks])

    @cached_property
    def without_sweeps(self) -> "Problem":
        cases = (self.load_cases[n].scenario(self.network, NONE) for n in self.ordinary_cases)
        config = self.config.model_copy(update={"energy": None})
        return replace(self, config=config, load_cases=tuple(cases))

    @cached_property
    def scenarios(self) -> Ints:
        """Rows of a load case and an incident: first the ordinary cases, then the others."""
        rows = [(number, NONE) for number in self.ordinary_cases]
        for number, case in enumerate(self.load_cases):
            if case.sweep:
                rows += [(number, incident) for incident in range(len(case.sweep.incidents.flow))]
            elif number not in self.ordinary_cases:
                rows.append((number, NONE))
        return np.array(rows)

    @cached_property
    def sets_limits(self) -> Bools:
        """By scenario. A sweep without any of its incidents only stands in for an ordinary case."""
        is_sweep = np.array([case.sweep is not None for case in self.load_cases])
        return (self.scenarios[:, 1] != NONE) | ~is_sweep[self.scenarios[:, 0]]

    def case_of(self, scenario: int) -> LoadCase:
        case, incident = self.scenarios[scenario]
        return self.load_cases[case].scenario(self.network, incident)

    @cached_property
    def runs_through_time(self) -> Bools:
        """By load case."""
        return np.array([timing.end > 0 for timing in self.timings])

    def load_case(self, name: str | None) -> LoadCase:
        """The load case of this name, or the first. A sweep's scenario is named `CASE:ID`."""
        by_name = {case.name: case for case in self.load_cases}
        if name is not None and name not in by_name:
            swept = np.flatnonzero(self.scenarios[:, 1] != NONE)
            for scenario in map(self.case_of, swept.tolist()):
                if scenario.name == name:
                    return scenario
            advice = suggestion(name, by_name)
            if len(swept):
                advice += f" A scenario of a sweep is named like '{self.case_of(swept[0]).name}'."
            raise InputError(f"{self.origin}: no load case '{name}'. {advice}")
        return self.load_cases[0] if name is None else by_name[name]

    def saved_config(self) -> dict[str, Any]:
        """The config as it stands alone beside a copy of the network named network.inp."""
        keys = self.config.model_dump(mode="json", exclude_none=True, exclude={"calibration"})
        return keys | {"network": "network.inp"}

    @property
    def has_equipment(self) -> bool:
        """Whether it decides anything but pipes."""
        return bool(self.choices.equipment.items)

    def with_search(self, **keys: Any) -> "Problem":
        search = self.config.search.model_copy(update=keys)
        return replace(self, config=self.config.model_copy(update={"search": search}))
