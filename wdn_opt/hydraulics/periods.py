"""What both engines note as one period follows another: starts, trends, the bill, and recurrence.

`timing` is anything with the fields of a `Timing`. `elapsed` counts from the onset.
"""

from typing import Any

from wdn_opt.arrays import Floats, Ints
from wdn_opt.compiled import inlined, part
from wdn_opt.compiled.blocks import copy_where
from wdn_opt.compiled.functions import remainder
from wdn_opt.compiled.lanes import (
    Lanes,
    Mask,
    differs,
    floored,
    in_every_lane,
    larger,
    load,
    magnitude,
    no_lanes,
    smaller,
    store,
    where,
)
from wdn_opt.hydraulics import engine as e
from wdn_opt.hydraulics.engine import Solution
from wdn_opt.problem.tanks import LEVEL_NOISE
from wdn_opt.units import DAY


@inlined
def phase_of(timing: Any, time: Any) -> Any:
    """For whole seconds. Patterns and timers follow it."""
    return (time + timing.offset) % timing.period


@part
def record_course(
    out: Solution,
    at: tuple[int, int],
    timing: Any,
    pumps: Ints,
    tanks: Ints,
    head: Floats,
    flow: Floats,
    elapsed: Lanes,
    is_due: Mask,
) -> None:
    length = max(timing.end - timing.onset, 1)
    share = elapsed / length if length <= timing.period else remainder(elapsed / timing.period, 1.0)
    _sample(out.sample_head[at], out.sample_flow[at], head, flow, share, is_due)
    _count_starts(out.duty[at], pumps, flow, elapsed, is_due)
    if timing.may_settle:
        quarter = smaller(floored(elapsed * (e.QUARTERS / length)), e.QUARTERS - 1.0)
        _widen_quarters(out.storage[at], tanks, head, quarter, is_due)


@part
def has_recurred(
    timing: Any, pumping: Floats, head: Floats, before: Floats, elapsed: Lanes, is_due: Mask
) -> Mask:
    """The lanes in which a period begins with the heads `before`, with which the last one did.

    All later periods would be like the last, so the bill counts them as such.
    """
    begins = is_due & (remainder(elapsed, timing.period) <= 0.0)
    if not timing.may_settle or in_every_lane(~begins):
        return no_lanes()
    priced = elapsed / timing.period - 1.0  # periods so far, after the first
    is_same, in_all = begins & (priced >= 1.0), timing.end / timing.period - 1.0
    for node in range(len(head)):
        is_same = is_same & (magnitude(load(head, node) - load(before, node)) <= LEVEL_NOISE)
    copy_where(head, before, begins)
    for row in range(e.MEANS):
        earlier_row = e.MEANS + row
        mean, earlier = load(pumping, row), load(pumping, earlier_row)
        last = mean * priced - earlier * (priced - 1.0)
        store(
            pumping, row, where(is_same, (mean * priced + last * (in_all - priced)) / in_all, mean)
        )
        store(pumping, earlier_row, where(begins, mean, earlier))
    return is_same


@part
def record_pumping(
    timing: Any,
    pumping: Floats,
    lane: int,
    rates: tuple[float, float, float],
    elapsed: int,
    seconds: int,
) -> None:
    """Keep the means over time, without the first of several periods. A moment has its own.

    `rates` are the bill, the power and the leak.
    """
    if timing.period <= elapsed and timing.period < timing.end - timing.onset:
        elapsed -= timing.period
    weight = seconds / (elapsed + seconds) if elapsed else 1.0
    for row in range(e.MEANS):
        pumping[row, lane] += weight * (rates[row] - pumping[row, lane])


@part
def record_peak(duty: Floats, pump: int, lane: int, power: float) -> None:
    duty[e.PEAK_POWER, pump, lane] = max(duty[e.PEAK_POWER, pump, lane], power)


@part
def _sample(
    heads: Floats, flows: Floats, head: Floats, flow: Floats, share: Lanes, is_due: Mask
) -> None:
    """`share` of the period has passed. A sample is left with the step in force at its time."""
    for sample in range(len(heads)):
        is_next = is_due & (magnitude(share * len(heads) - sample) <= 0.5)
        copy_where(head, heads[sample], is_next)
        copy_where(flow, flows[sample], is_next)


@part
def _count_starts(duty: Floats, pumps: Ints, flow: Floats, elapsed: Lanes, is_due: Mask) -> None:
    """A start at midnight belongs to the day that ends. To be on from the outset is no start."""
    day = floored((elapsed - 1.0) / DAY)
    for pump, link in enumerate(pumps):
        is_on = differs(load(flow, link), 0.0)
        starts = where(differs(day, load(duty[e.LAST_DAY], pump)), 0.0, load(duty[e.STARTS], pump))
        starts += where(is_on & (load(duty[e.WAS_ON], pump) <= 0.0) & (elapsed > 0.0), 1.0, 0.0)
        most = larger(starts, load(duty[e.MOST_STARTS], pump))
        rows = (
            (e.MOST_STARTS, most),
            (e.STARTS, starts),
            (e.LAST_DAY, day),
            (e.WAS_ON, where(is_on, 1.0, 0.0)),
        )
        for row, value in rows:
            store(duty[row], pump, where(is_due, value, load(duty[row], pump)))


@part
def _widen_quarters(
    storage: Floats, tanks: Ints, head: Floats, quarter: Lanes, is_due: Mask
) -> None:
    for number in range(e.QUARTERS):
        is_in = is_due & ~differs(quarter, float(number))
        tops, bottoms = storage[e.TOPS + number], storage[e.BOTTOMS + number]
        for tank in range(0 if in_every_lane(~is_in) else len(tanks)):
            now, top, bottom = load(head, tanks[tank]), load(tops, tank), load(bottoms, tank)
            has_begun = differs(top, 0.0)
            store(tops, tank, where(is_in, where(has_begun, larger(now, top), now), top))
            store(bottoms, tank, where(is_in, where(has_begun, smaller(now, bottom), now), bottom))
