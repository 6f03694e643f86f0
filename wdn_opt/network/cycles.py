"""How long a network takes to come round: its patterns, its clock, and its timers."""

import math

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.network import operation as op
from wdn_opt.network.model import Network
from wdn_opt.units import DAY

_LONGEST_CYCLE = 14 * DAY  # patterns of 24 and 25 hours need not wait 25 days for each other


def usual_period(network: Network) -> int:
    """The file's duration, or else a day or the longest pattern."""
    return network.duration or max(DAY, network.loading.cycle)


def true_cycle(network: Network, *, has_schedules: bool = False) -> int:
    """After which all starts over by itself. It is the file's own period wherever that will do."""
    period, lengths = usual_period(network), cycle_lengths(network)
    if has_schedules or timer_period(network):
        lengths.append(period)
    cycle = math.lcm(network.loading.step, *lengths)
    if not period % cycle:
        return period
    if cycle > _LONGEST_CYCLE:
        longest = math.lcm(max(lengths), network.loading.step)
        return longest * max(_LONGEST_CYCLE // longest, 1)
    return cycle * -(-DAY // cycle)


def cycle_lengths(network: Network) -> list[int]:
    """Of each pattern that is in use and varies; and a day, if anything follows the clock."""
    loading = network.loading
    used = {*loading.pattern[loading.base != 0].tolist(), *loading.source_pattern.tolist()}
    used |= {pump.pattern for pump in network.pumps}
    steps = {_shortest_repeat(loading.patterns[pattern]) for pattern in used} - {1}
    lengths = [loading.step * count for count in steps]
    return [*lengths, DAY] if _watches(network, op.Trigger.CLOCK_TIME, op.CLOCK_TIME) else lengths


def timer_period(network: Network) -> int:
    """For which the file lists its controls and rules on the time since the start; or 0."""
    return usual_period(network) if _watches(network, op.Trigger.TIME, op.TIME) else 0


def varies(network: Network) -> bool:
    """Whether one moment can differ from the next, even if no tank's level moves."""
    return bool(cycle_lengths(network) or timer_period(network) or network.rules)


def _watches(network: Network, trigger: op.Trigger, variable: int) -> bool:
    premises = (premise for rule in network.rules for premise in rule.premises)
    return any(control.trigger == trigger for control in network.controls) or any(
        premise.variable == variable for premise in premises
    )


def _shortest_repeat(factors: Floats) -> int:
    counts = (count for count in range(1, len(factors) + 1) if not len(factors) % count)
    return next(count for count in counts if np.array_equal(factors, np.roll(factors, count)))
