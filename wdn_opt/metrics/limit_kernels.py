"""How far a block of designs is from its pressure and velocity limits."""

import math

from wdn_opt.arrays import Floats
from wdn_opt.compiled import part
from wdn_opt.compiled.lanes import Lanes, larger, load, magnitude, spread, where


@part
def pressure_shortfall(head: Floats, min_head: Floats) -> tuple[Lanes, Lanes]:
    """The largest shortfall, and the sum of them."""
    largest = total = spread(0.0)
    for node in range(len(min_head)):
        shortfall = larger(min_head[node] - load(head, node), 0.0)
        largest = larger(shortfall, largest)
        total += shortfall
    return largest, total


@part
def pressure_excess(head: Floats, max_head: Floats) -> Lanes:
    total = spread(0.0)
    for node in range(len(max_head)):
        total += larger(load(head, node) - max_head[node], 0.0)
    return total


@part
def velocity_excess(
    slowest: Floats,
    fastest: Floats,
    diameter: Floats,
    is_checked: Floats,
    may_close: Floats,
    low: float,
    high: float,
) -> Lanes:
    """The sum over built pipes of how far, in m/s, each is outside the limits."""
    total = spread(0.0)
    for link in range(len(is_checked)):
        bore = load(diameter, link) * is_checked[link]
        per_area = (4 / math.pi) / (bore * bore)
        least = magnitude(load(slowest, link))
        too_slow = larger(low - least * per_area, 0.0) * where(
            least > 0.0, 1.0, 1.0 - may_close[link]
        )
        too_fast = larger(magnitude(load(fastest, link)) * per_area - high, 0.0)
        total += where(bore > 0.0, too_slow + too_fast, 0.0)
    return total
