"""Keep what matters of a period, step by step, so that memory does not grow with its length."""

import math

from wdn_opt.arrays import Floats, Ints
from wdn_opt.compiled import part
from wdn_opt.compiled.blocks import copy_where
from wdn_opt.compiled.lanes import (
    Lanes,
    Mask,
    larger,
    load,
    magnitude,
    smaller,
    spread,
    store,
    where,
)
from wdn_opt.hydraulics.engine import (
    FIRST_HEAD,
    HELD,
    LEEWAY,
    MOVED,
    STORED,
    TIME,
    TIME_EMPTY,
    TIME_FULL,
    Solution,
)
from wdn_opt.hydraulics.tank_rules import is_empty, is_full

PEAK, TIGHTEST = 0, 1  # rows of `marks`: the most demand so far, and the least spare head
_ROUNDING = 1.5  # s of a tank's inflow: half to end a step, and one in calling it full
_UNIT_ERROR = 1e-3  # EPANET's factors between units of flow are rounded


@part
def record(
    out: Solution,
    at: tuple[int, int],
    head: Floats,
    flow: Floats,
    least_head: Floats,
    tanks: Ints,
    demand: Lanes,
    marks: Floats,
    is_first: Mask,
    is_due: Mask,
) -> None:
    """Add one step, in the lanes that are due. `at` is the block and the load case."""
    begins = is_due & is_first
    copy_where(head, out.lowest_head[at], begins)
    copy_where(head, out.highest_head[at], begins)
    _widen_heads(out.lowest_head[at], out.highest_head[at], head, is_due)
    _keep_fastest(out.fastest_flow[at], flow, is_due)
    first, empty = out.storage[at][FIRST_HEAD], out.storage[at][TIME_EMPTY]
    for tank, node in enumerate(tanks):
        store(first, tank, where(is_due & is_first, load(head, node), load(first, tank)))
        store(empty, tank, where(is_due & is_first, 0.0, load(empty, tank)))
    spare = spread(math.inf)
    for node in range(len(least_head)):
        spare = smaller(load(head, node) - least_head[node], spare)
    is_peak = is_due & (is_first | (demand > load(marks, PEAK) * (1 + 1e-9)))
    is_tightest = is_due & (is_first | (spare < load(marks, TIGHTEST)))
    store(marks, PEAK, where(is_peak, demand, load(marks, PEAK)))
    store(marks, TIGHTEST, where(is_tightest, spare, load(marks, TIGHTEST)))
    copy_where(head, out.head[at], is_peak)
    copy_where(flow, out.flow[at], is_peak)
    copy_where(head, out.tight_head[at], is_tightest)
    copy_where(flow, out.tight_flow[at], is_tightest)


@part
def record_inflow(storage: Floats, tank: int, lane: int, inflow: float, seconds: int) -> None:
    storage[TIME, tank, lane] += seconds
    storage[HELD, tank, lane] += (storage[STORED, tank, lane] + inflow * seconds / 2) * seconds
    storage[MOVED, tank, lane] += abs(inflow) * seconds
    storage[STORED, tank, lane] += inflow * seconds
    storage[LEEWAY, tank, lane] += abs(inflow) * (_ROUNDING + _UNIT_ERROR * seconds)


@part
def record_standstill(
    storage: Floats, tank: int, lane: int, seconds: int, head: float, ends: tuple[float, float]
) -> None:
    """For a tank with no inflow. `ends` are its heads when empty and when full."""
    storage[TIME_EMPTY, tank, lane] += seconds * is_empty(head, ends[0])
    storage[TIME_FULL, tank, lane] += seconds * is_full(head, ends[1])


@part
def record_slowest(slowest: Floats, flow: Floats, is_due: Mask) -> None:
    """Of the steps at which the link is open."""
    for link in range(len(flow)):
        now, slow = load(flow, link), load(slowest, link)
        size, least = magnitude(now), magnitude(slow)
        is_slower = (least <= 0.0) | ((size > 0.0) & (size < least))
        store(slowest, link, where(is_due & is_slower, now, slow))


@part
def _widen_heads(lowest: Floats, highest: Floats, head: Floats, is_due: Mask) -> None:
    ignored = where(is_due, 0.0, math.nan)  # no comparison with it holds
    for node in range(len(head)):
        now = load(head, node) + ignored
        store(lowest, node, smaller(now, load(lowest, node)))
        store(highest, node, larger(now, load(highest, node)))


@part
def _keep_fastest(fastest: Floats, flow: Floats, is_due: Mask) -> None:
    ignored = where(is_due, 0.0, math.nan)
    for link in range(len(flow)):
        now, fast = load(flow, link) + ignored, load(fastest, link)
        store(fastest, link, where(magnitude(now) > magnitude(fast), now, fast))
