"""How a network is loaded and operated in one load case, and the times that follow from it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from wdn_opt.arrays import Floats
from wdn_opt.network.model import Network
from wdn_opt.units import DAY, HOUR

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
    hours: int = 0  # if it stands for one emergency from each of so many full hours

    @property
    def is_emergency(self) -> bool:
        return self.extended and bool(self.time or self.hours)

    @property
    def is_ordinary(self) -> bool:
        """Whether tanks may be expected to recover in it."""
        return not (self.time or self.hours or self.power_cut or self.uses_reserves)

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
    offset: int  # where nothing depends on the past, the patterns simply start this much later
    last_onset: int  # later than `onset` if the case starts from each hour

    @property
    def onsets(self) -> int:
        return 1 + (self.last_onset - self.onset) // HOUR

    @property
    def last_end(self) -> int:
        return self.last_onset + self.end - self.onset

    @property
    def most_steps(self) -> int:
        """Beyond these it counts as unsolved: its tanks switch or slosh back and forth."""
        return _MOST_STEPS + _MOST_PER_REGULAR_STEP * self.last_end // self.hydraulic_step


def timing_of(network: Network, conditions: Conditions) -> Timing:
    """EPANET always steps on a reporting time, so the end is made one."""
    end = onset = conditions.time if network.has_memory else 0
    if conditions.extended:
        end += network.duration if conditions.duration is None else conditions.duration
    is_own = conditions.extended and (conditions.duration is None or conditions.hours > 1)
    report = network.report_step if is_own or not end % network.report_step else end
    step, last = min(network.hydraulic_step, report), onset + HOUR * max(conditions.hours - 1, 0)
    return Timing(onset, end, step, report, conditions.time - onset, last)


def demands_of(network: Network, conditions: Conditions, time: int) -> Floats:
    demand = network.loading.demands(time) * conditions.multiplier
    for name, flow in conditions.extra_demand.items():
        demand[network.node_index[name]] += flow
    return demand


def peak_of(network: Network, conditions: Conditions) -> int:
    """The time of a case's greatest demand."""
    timing = timing_of(network, conditions)
    length = timing.end - timing.onset
    return network.loading.peak_time(length, conditions.time) if length else conditions.time


def usual_period(network: Network) -> int:
    """The file's duration, or else a day or the longest pattern."""
    return network.duration or max(DAY, network.loading.cycle)


def extra_demand_factor(network: Network, conditions: Conditions) -> float:
    """The multiplier that EPANET will apply, by which an extra demand must be divided."""
    return network.demand_multiplier * max(conditions.multiplier, _LEAST_MULTIPLIER)


def clock(seconds: int) -> str:
    return f"{seconds // 3600}:{seconds // 60 % 60:02}" + (
        f":{seconds % 60:02}" if seconds % 60 else ""
    )
