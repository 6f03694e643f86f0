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
    LEEWAY,
    STORED,
    TIME_EMPTY,
    Solution,
)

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
    _widen_heads(out.lowest_head[at], out.highest_head[at], head, is_first, is_due)
    _widen_flows(out.slowest_flow[at], out.fastest_flow[at], flow, is_first, is_due)
    copy_where(head, out.last_head[at], is_due)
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
def record_inflow(
    storage: Floats, tank: int, lane: int, inflow: float, seconds: int, is_empty: bool
) -> None:
    storage[TIME_EMPTY, tank, lane] += seconds * is_empty
    storage[STORED, tank, lane] += inflow * seconds
    storage[LEEWAY, tank, lane] += abs(inflow) * (_ROUNDING + _UNIT_ERROR * seconds)


@part
def _widen_heads(
    lowest: Floats, highest: Floats, head: Floats, is_first: Mask, is_due: Mask
) -> None:
    for node in range(len(head)):
        now, low, high = load(head, node), load(lowest, node), load(highest, node)
        store(lowest, node, where(is_due, where(is_first, now, smaller(now, low)), low))
        store(highest, node, where(is_due, where(is_first, now, larger(now, high)), high))


@part
def _widen_flows(
    slowest: Floats, fastest: Floats, flow: Floats, is_first: Mask, is_due: Mask
) -> None:
    """The slowest is of the steps at which the link is open."""
    for link in range(len(flow)):
        now, slow, fast = load(flow, link), load(slowest, link), load(fastest, link)
        size, least = magnitude(now), magnitude(slow)
        is_slower = is_first | (least <= 0.0) | ((size > 0.0) & (size < least))
        store(slowest, link, where(is_due & is_slower, now, slow))
        store(fastest, link, where(is_due & (is_first | (size > magnitude(fast))), now, fast))
