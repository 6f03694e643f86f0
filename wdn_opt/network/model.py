"""A network as EPANET understands it, in SI units."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from enum import IntEnum
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Floats, Ints
from wdn_opt.network.inp import InpFile
from wdn_opt.network.loading import Loading
from wdn_opt.network.operation import Control, Rule, Status, Valve
from wdn_opt.network.pumps import Pump, PumpModel
from wdn_opt.units import FOOT, INCH, US_FLOW

_AT_LIMIT = 0.001  # m from full or empty, where a tank may shut its pipes


class Formula(IntEnum):
    HAZEN_WILLIAMS = 0
    DARCY_WEISBACH = 1
    CHEZY_MANNING = 2


class LinkKind(IntEnum):
    CHECK_VALVE_PIPE = 0
    PIPE = 1
    PUMP = 2
    VALVE = 3


class Tank(NamedTuple):
    node: int
    floor: float  # heads
    empty: float
    first: float
    full: float
    area: float  # 0 if it has a volume curve
    dead_volume: float  # below its least level
    overflows: bool
    curve: Floats | None = None  # [point, head or volume]

    @property
    def shape(self) -> Floats:
        """As `curve`, for a cylinder too. Only differences of volume have a meaning."""
        if self.curve is not None:
            return self.curve
        heads = np.array([min(self.floor, self.empty) - 1, self.full + 1])
        return np.column_stack([heads, self.area * (heads - self.floor)])

    def volume(self, head: float) -> float:
        return float(np.interp(head, *self.shape.T))

    @property
    def odd_volume(self) -> float:
        """By how much a cylinder's stated dead volume exceeds that of its shape."""
        odd = self.dead_volume - self.area * (self.empty - self.floor)
        return odd if self.area and abs(odd) > 1e-6 * self.dead_volume else 0.0

    def with_reserve_open(self) -> "Tank":
        """A cylinder may then be drawn down to its floor, and gives its dead volume on the way."""
        if not self.area or self.empty <= self.floor:
            return self
        opened = self._replace(empty=self.floor, dead_volume=0.0)
        if not self.odd_volume:
            return opened
        top = self.full + 1
        volumes = 0.0, self.dead_volume, self.dead_volume + self.area * (top - self.empty)
        curve = np.column_stack([(self.floor, self.empty, top), volumes])
        return opened._replace(area=0.0, curve=curve)


class Emitters(NamedTuple):
    """The pressure at each node is its resistance times its outflow to the power `exponent`."""

    node: Ints
    resistance: Floats
    exponent: float

    def outflows(self, pressure: Floats) -> Floats:
        """From pressures by [..., emitter]. None sucks water in."""
        return (pressure.clip(0) / self.resistance) ** (1 / self.exponent)


class PowerLaw(NamedTuple):
    """Pressure-driven demand, with pressures in m."""

    least: float
    required: float
    exponent: float


class Candidates(NamedTuple):
    """The IDs of what a design may build. Most of it was added to the file's text."""

    links: frozenset[str] = frozenset()  # duplicate pumps, and risers
    tanks: frozenset[str] = frozenset()
    models: Mapping[str, tuple[PumpModel, ...]] = {}  # by pump: those that may stand in its place
    former_ids: Mapping[str, str] = {}  # that older tables use for a duplicate: its ID now
    rules: tuple[str, ...] = ()  # each on a tank's level, and as yet never met
    standby: frozenset[str] = frozenset()  # pumps that may get a generator
    drawn: frozenset[str] = frozenset()  # links of projects, which the file has already
    bypassed: frozenset[str] = frozenset()  # links that a project may shut
    new_pipes: frozenset[str] = frozenset()  # of the file: those that the existing network lacks
    absent: frozenset[str] = frozenset()  # links that are not built
    shut: frozenset[str] = frozenset()  # of the bypassed ones
    unbuilt: frozenset[str] = frozenset()  # tanks

    @property
    def out_of_service(self) -> frozenset[str]:
        return self.absent | self.shut


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    source: bytes  # the file as the user gave it
    inp: InpFile
    notes: tuple[str, ...]  # what was assumed or ignored
    flow_unit: str
    formula: Formula
    viscosity: float  # m2/s
    demand_multiplier: float
    loading: Loading
    report_step: int  # s
    hydraulic_step: int
    duration: int
    rule_step: int | None  # None leaves it to EPANET: a tenth of the hydraulic step
    clock_start: int
    specific_gravity: float
    tanks: tuple[Tank, ...]
    emitters: Emitters
    power_law: PowerLaw | None

    node_ids: tuple[str, ...]  # junctions first, then reservoirs and tanks
    junctions: int
    elevation: Floats
    is_tank: Bools
    has_demand: Bools  # by junction

    link_ids: tuple[str, ...]
    kind: Ints
    start: Ints
    end: Ints
    length: Floats
    diameter: Floats
    roughness: Floats  # in the file's convention
    minor_loss: Floats
    is_open: Bools  # before any pattern, control or rule acts
    is_one_way: Bools

    pumps: tuple[Pump, ...] = ()
    valves: tuple[Valve, ...] = ()
    controls: tuple[Control, ...] = ()  # one for each line of [CONTROLS]
    rules: tuple[Rule, ...] = ()
    as_in_file: "Network | None" = None  # before anything was added
    twins: int = 0  # possible parallel pipes: the last links
    candidates: Candidates = field(default_factory=Candidates)

    def __post_init__(self) -> None:
        for own in fields(self):
            if isinstance(value := getattr(self, own.name), np.ndarray):
                value.flags.writeable = False

    @cached_property
    def node_index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.node_ids)}

    @cached_property
    def link_index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.link_ids)}

    @property
    def links_in_file(self) -> int:
        return len(self.link_ids) - self.twins

    @cached_property
    def is_candidate(self) -> Bools:
        """By link."""
        return self.are_links(self.candidates.links)

    @cached_property
    def is_absent(self) -> Bools:
        """By link."""
        return self.are_links(self.candidates.absent)

    @cached_property
    def is_drawn(self) -> Bools:
        """By link: whether it belongs to a project."""
        return self.are_links(self.candidates.drawn)

    @cached_property
    def is_node_absent(self) -> Bools:
        """Whether none of its links is built."""
        ends = np.append(self.start[~self.is_absent], self.end[~self.is_absent])
        return np.bincount(ends, minlength=len(self.node_ids)) == 0

    def are_links(self, names: Iterable[str]) -> Bools:
        is_named = np.zeros(len(self.link_ids), bool)
        is_named[[self.link_index[name] for name in names]] = True
        return is_named

    @property
    def has_leaks(self) -> bool:
        """Without any demand, emitters are what must be served."""
        return bool(len(self.emitters.node) and (self.loading.base > 0).any())

    @property
    def tank_nodes(self) -> Ints:
        return np.flatnonzero(self.is_tank)

    @property
    def tank_ids(self) -> tuple[str, ...]:
        return tuple(self.node_ids[tank.node] for tank in self.tanks)

    @property
    def is_tank_built(self) -> Bools:
        return np.array([name not in self.candidates.unbuilt for name in self.tank_ids], bool)

    @property
    def built_tanks(self) -> dict[str, Tank]:
        return dict(compress(zip(self.tank_ids, self.tanks), self.is_tank_built))

    @property
    def has_memory(self) -> bool:
        """Whether its state depends on what happened before."""
        return bool(self.tanks or self.controls or self.rules)

    @property
    def features(self) -> list[str]:
        """Whatever is more than pipes between fixed heads, which have one solution."""
        room = (min(tank.first - tank.empty, tank.full - tank.first) for tank in self.tanks)
        present = {
            "pumps": self.pumps,
            "valves": self.valves,
            "check valves": (self.kind == LinkKind.CHECK_VALVE_PIPE).any(),
            "emitters": len(self.emitters.node),
            "controls": self.controls or self.rules,
            "a full or empty tank": min(room, default=np.inf) < _AT_LIMIT,
            "pressure-driven demands": self.power_law,
        }
        return [name for name, found in present.items() if found]

    @cached_property
    def is_switching(self) -> Bools:
        """By link: check valves, and what controls, rules, patterns and projects operate."""
        links = [control.action.link for control in self.controls]
        links += [pump.link for pump in self.pumps if pump.pattern]
        is_operated = np.isin(np.arange(len(self.kind)), links) | self.is_ruled
        is_operated |= self.are_links(self.candidates.drawn | self.candidates.bypassed)
        return is_operated | (self.kind == LinkKind.CHECK_VALVE_PIPE)

    @cached_property
    def is_ruled(self) -> Bools:
        """By link: whether a rule operates it."""
        links = [action.link for rule in self.rules for action in rule.actions]
        return np.isin(np.arange(len(self.kind)), links)

    @property
    def is_shut(self) -> Bools:
        """Closed in the file, with nothing to open them. A parallel pipe is up to the design."""
        is_in_file = np.arange(len(self.kind)) < self.links_in_file
        return ~self.is_open & ~self.is_switching & is_in_file

    def settings_given(self, link: int) -> list[float]:
        """By controls and rules. To open a pump is to give it speed 1."""
        actions = [control.action for control in self.controls if control.action.link == link]
        ruled = [action for rule in self.rules for action in rule.actions if action.link == link]
        is_pump = self.kind[link] == LinkKind.PUMP
        opened = [1.0 for action in ruled if is_pump and action.status == Status.OPEN]
        settings = [action.setting for action in actions] + [action.setting for action in ruled]
        return opened + [setting for setting in settings if setting is not None]

    def speeds(self, pump: Pump) -> set[float]:
        """All at which the file, a pattern, a control or a rule ever runs it."""
        first = [pump.speed * self.is_open[pump.link]]
        speeds = self.loading.patterns[pump.pattern].tolist() if pump.pattern else first
        return {speed for speed in (*speeds, *self.settings_given(pump.link)) if speed > 0}

    def top_speed(self, pump: Pump) -> float:
        return max(self.speeds(pump), default=pump.usual_speed)

    def models_of(self, pump: Pump) -> list[Pump]:
        """It as it is, and then as each model that a design may put in its place."""
        offered = self.candidates.models.get(self.link_ids[pump.link], ())
        return [pump, *map(pump.as_model, offered)]

    def pump(self, name: str) -> Pump:
        return next(pump for pump in self.pumps if self.link_ids[pump.link] == name)

    @property
    def is_pipe(self) -> Bools:
        return self.kind <= LinkKind.PIPE

    @property
    def length_unit(self) -> float:
        return FOOT if self.flow_unit in US_FLOW else 1.0

    @property
    def height_unit(self) -> str:
        """Elevations and tank levels are shown as the file has them."""
        return "ft" if self.flow_unit in US_FLOW else "m"

    @property
    def diameter_unit(self) -> float:
        return INCH if self.flow_unit in US_FLOW else 0.001

    def net_inflow(self, flow: Floats) -> Floats:
        """What leaves the network at each node, given the link flows. A supply is negative."""
        size = len(self.node_ids)
        inflow, outflow = (np.bincount(ends, flow, size) for ends in (self.end, self.start))
        return np.subtract(inflow, outflow, dtype=float)

    def tags(self, kind: str) -> dict[str, list[str]]:
        """The IDs that have each tag. `kind` is NODE or LINK."""
        tagged: dict[str, list[str]] = {}
        for line in self.inp.rows("TAGS"):
            if len(line.fields) > 2 and line.words[0] == kind:
                tagged.setdefault(line.fields[2], []).append(line.fields[1])
        return tagged
