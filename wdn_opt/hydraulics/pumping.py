"""What the pumps cost to run, by EPANET's formula, for either engine."""

from itertools import chain
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Floats, Ints
from wdn_opt.compiled import part
from wdn_opt.network.energy import energy_by_model
from wdn_opt.network.loading import Loading
from wdn_opt.network.model import LinkKind, Network
from wdn_opt.problem.config import Energy
from wdn_opt.units import WATER_POWER

_WHOLE = ("link", "start", "end", "pattern", "first_point", "points", "has_curve")
_PUMP = np.dtype([*((name, np.int64) for name in _WHOLE), ("price", float)])


class Patterns(NamedTuple):
    factors: Floats
    first: Ints  # by pattern: its place in `factors`
    step: int
    start: int


class Tariff(NamedTuple):
    pumps: np.ndarray  # each model of each; none, unless energy is priced or generators are sized
    first_model: Ints  # by pump
    links: Ints  # of all pumps, metered or not
    efficiency: Floats  # [point, flow or percent]
    patterns: Patterns
    kilowatts: float  # to lift 1 m3/s by 1 m


def flat_patterns(loading: Loading) -> Patterns:
    first = np.cumsum([0, *map(len, loading.patterns)])
    factors = np.concatenate(loading.patterns)
    return Patterns(factors, first, loading.step, loading.start)


def build_tariff(network: Network, energy: Energy | None) -> Tariff:
    rows: list[tuple[float, ...]] = []
    points: list[tuple[float, float]] = []
    pumps = energy_by_model(network) if energy or network.candidates.standby else []
    first_model = np.cumsum([0, *map(len, pumps)])[:-1]
    for link, price, pattern, curve, has_curve in chain(*pumps):
        price = price if not energy or energy.price is None else energy.price
        ends = network.start[link], network.end[link]
        rows.append((link, *ends, pattern, len(points), len(curve), has_curve, price))
        points += curve
    links = np.flatnonzero(network.kind == LinkKind.PUMP)
    patterns, kilowatts = flat_patterns(network.loading), WATER_POWER * network.specific_gravity
    return Tariff(
        np.array(rows, _PUMP), first_model, links, np.reshape(points, (-1, 2)), patterns, kilowatts
    )


@part
def factor(patterns: Patterns, pattern: int, time: int) -> float:
    first, length = patterns.first[pattern], patterns.first[pattern + 1] - patterns.first[pattern]
    return patterns.factors[first + (time + patterns.start) // patterns.step % length]


@part
def total_demand(patterns: Patterns, by_pattern: Floats, time: int) -> float:
    """As `Loading.totals`, so that both engines take the same step for the peak."""
    total = 0.0
    for pattern, base in enumerate(by_pattern):
        total += base * max(factor(patterns, pattern, time), 0.0)
    return total


@part
def bill_and_power(
    tariff: Tariff, number: int, speed: float, time: int, head: Floats, flow: Floats, lane: int
) -> tuple[float, float]:
    """Of one of the tariff's pumps: its cost an hour, and its kW."""
    pump = tariff.pumps[number]
    lift, pumped = abs(head[pump.end, lane] - head[pump.start, lane]), abs(flow[pump.link, lane])
    if pumped <= 0 or speed <= 0:
        return 0.0, 0.0
    curve = tariff.efficiency[pump.first_point : pump.first_point + pump.points]
    percent = interpolate(curve, 0, pumped / speed)
    if pump.has_curve:  # Sarbu and Borza's allowance for speed
        percent = 100 - (100 - percent) / speed**0.1
    power = tariff.kilowatts * lift * pumped * 100 / min(max(percent, 1.0), 100.0)
    return power * pump.price * factor(tariff.patterns, pump.pattern, time), power


@part
def interpolate(points: Floats, given: int, x: float) -> float:
    """From one column of a rising curve to the other. It is level beyond its ends."""
    y = points[0, 1 - given]
    for point in range(1, len(points)):
        low, high = points[point - 1, given], points[point, given]
        if x > low:
            share = min((x - low) / (high - low), 1.0)
            y += share * (points[point, 1 - given] - points[point - 1, 1 - given])
    return y
