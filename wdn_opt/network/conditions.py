"""How a network is loaded and operated in one load case, and the times that follow from it."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Floats, Ints
from wdn_opt.network.loading import Loading
from wdn_opt.network.model import Network, Tank
from wdn_opt.units import DAY, HOUR

NEVER = 2**40  # s
_LEAST_MULTIPLIER = 1e-9  # EPANET refuses zero
_MOST_STEPS, _MOST_PER_REGULAR_STEP = 2000, 4  # the worst public network takes 3.3 for each


@dataclass(frozen=True)
class Conditions:
    """The default is the file at time zero. Extra demands begin at `time`."""

    multiplier: float = 1.0
    extra_demand: Mapping[str, float] = field(default_factory=dict)  # m3/s by junction
    closed: tuple[str, ...] = ()  # from the start; in an emergency, from `time`
    time: int = 0  # s
    extended: bool = False
    duration: int | None = None  # s from `time`, if extended; by default the file's
    draws_in_full: bool = False  # even if the file's demands are pressure-driven
    running: tuple[str, ...] = ()  # pumps that are on for as long
    uses_reserves: bool = False  # tanks may go below their least level
    power_cut: bool = False  # which `closed` and `running` spell out
    on_standby: tuple[str, ...] = ()  # of `running`: those that stop unless a design powers them
    growth: tuple[float, ...] = ()  # by junction: a factor on what it draws
    new_demand: Mapping[str, float] = field(default_factory=dict)  # base m3/s, where there is none
    first_levels: Mapping[str, float] = field(default_factory=dict)  # by tank: a share of its range
    period: int = 0  # s, after which patterns and timed controls start over. 0 is never
    timer_period: int = 0  # s, if what is timed from the start comes round sooner than that
    until_settled: bool = False  # it may end once a period begins as the one before did
    starts: int = 0  # if it stands for one emergency from each of so many times
    spacing: int = HOUR  # between those times
    dry: tuple[int, ...] = ()  # junctions that are shut off with `closed`, and draw nothing

    @property
    def is_emergency(self) -> bool:
        return self.extended and bool(self.time or self.starts)

    @property
    def is_ordinary(self) -> bool:
        """Whether tanks may be expected to recover in it."""
        return not (self.time or self.starts or self.power_cut or self.uses_reserves)

    @property
    def is_repeated(self) -> bool:
        """Whether it is itself several periods long, and no emergency within one of them."""
        return bool(self.period and not self.is_emergency and (self.duration or 0) > self.period)

    def phase(self, time: int) -> int:
        """The time within its period."""
        return time % self.period if self.period else time

    def without_running(self, pumps: Collection[str]) -> "Conditions":
        running, on_standby = (
            tuple(x for x in own if x not in pumps) for own in (self.running, self.on_standby)
        )
        return replace(self, running=running, on_standby=on_standby)

    def with_equipment(self, absent: Collection[str], standby: Collection[str]) -> "Conditions":
        """For a design that lacks these links, and gives these pumps standby power."""
        stopped = [name for name in self.on_standby if name not in standby]
        closed = tuple(name for name in (*self.closed, *stopped) if name not in absent)
        running = tuple(name for name in self.running if name not in (*absent, *stopped))
        return replace(self, closed=closed, running=running, on_standby=())


class Timing(NamedTuple):
    """In seconds, on EPANET's clock."""

    onset: int  # the run-up ends, and the case itself begins
    end: int
    hydraulic_step: int
    report_step: int
    offset: int  # where there is no run-up, patterns and timers simply start this much later
    last_onset: int  # later than `onset` if the case starts from several times
    spacing: int  # of those
    period: int  # `NEVER` if nothing starts over
    may_settle: bool
    timer_period: int  # of the controls and rules on the time since the start

    @property
    def onsets(self) -> Ints:
        return np.arange(self.onset, self.last_onset + 1, self.spacing)

    @property
    def span(self) -> int:
        """The case's length, or that of one period if it has several."""
        return min(self.end - self.onset, self.period)

    @property
    def last_end(self) -> int:
        return self.last_onset + self.end - self.onset

    @property
    def most_steps(self) -> int:
        """Beyond these it counts as unsolved: its tanks switch or slosh back and forth."""
        return _MOST_STEPS + _MOST_PER_REGULAR_STEP * self.last_end // self.hydraulic_step


def timing_of(network: Network, conditions: Conditions) -> Timing:
    """EPANET always steps on a reporting time, so the end is made one. So is each period's."""
    end = onset = conditions.time if network.has_memory and not conditions.first_levels else 0
    if conditions.extended:
        end += network.duration if conditions.duration is None else conditions.duration
    is_own = conditions.extended and (conditions.duration is None or conditions.starts > 1)
    report = network.report_step if is_own or not end % network.report_step else end
    if conditions.period:
        report = math.gcd(network.report_step, conditions.period, onset, end)
    if 0 < conditions.timer_period < end:
        report = math.gcd(report, network.report_step, conditions.timer_period)
    last = onset + conditions.spacing * max(conditions.starts - 1, 0)
    return Timing(
        *(onset, end, min(network.hydraulic_step, report), report, conditions.time - onset, last),
        *(conditions.spacing, conditions.period or NEVER, conditions.until_settled),
        conditions.timer_period or conditions.period or NEVER,
    )


def loading_of(network: Network, conditions: Conditions) -> Loading:
    """With its growth and new demands, but without its multiplier and its extra demands."""
    loading = network.loading
    if not (conditions.growth or conditions.new_demand):
        return loading
    growth = np.broadcast_to(conditions.growth or 1.0, network.junctions)
    base = loading.base * np.where(loading.base > 0, growth[loading.node], 1.0)
    nodes = [network.node_index[name] for name in conditions.new_demand]
    base[loading.node.searchsorted(nodes)] += list(conditions.new_demand.values())
    return replace(loading, base=base)


def drawing_water(network: Network, conditions: Conditions) -> Bools:
    """The junctions with a demand of their own, or named for a new or an extra one."""
    drawing = network.has_demand & (np.array(conditions.growth or 1) > 0)
    named = *conditions.new_demand, *conditions.extra_demand
    drawing[[network.node_index[name] for name in named]] = True
    return drawing


def tanks_under(network: Network, conditions: Conditions) -> tuple[Tank, ...]:
    """At their first levels, and with their reserves open if the case uses those."""

    def own(name: str, tank: Tank) -> Tank:
        if name in conditions.first_levels:
            first = tank.empty + conditions.first_levels[name] * (tank.full - tank.empty)
            tank = tank._replace(first=first)
        return tank.with_reserve_open() if conditions.uses_reserves else tank

    return tuple(map(own, network.tank_ids, network.tanks))


def demands_of(network: Network, conditions: Conditions, time: int) -> Floats:
    demand = loading_of(network, conditions).demands(conditions.phase(time)) * conditions.multiplier
    for name, flow in conditions.extra_demand.items():
        demand[network.node_index[name]] += flow
    demand[list(conditions.dry)] = 0
    return demand


def peak_of(network: Network, conditions: Conditions) -> int:
    """The time of a case's greatest demand."""
    length = timing_of(network, conditions).span - conditions.is_repeated
    since = conditions.phase(conditions.time)
    return loading_of(network, conditions).peak_time(length, since) if length else since


def extra_demand_factor(network: Network, conditions: Conditions) -> float:
    """The multiplier that EPANET will apply, by which an extra demand must be divided."""
    return network.demand_multiplier * max(conditions.multiplier, _LEAST_MULTIPLIER)


def clock(seconds: int) -> str:
    return f"{seconds // 3600}:{seconds // 60 % 60:02}" + (
        f":{seconds % 60:02}" if seconds % 60 else ""
    )


def day_and_time(seconds: int) -> str:
    return f"day {1 + seconds // DAY} at {clock(int(seconds % DAY))}"
