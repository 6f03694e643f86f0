"""Write into an .inp file that its period comes again and again, or begins late.

Patterns, timed controls and rules on the time all follow the phase: the time within the period.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import product

import numpy as np

from wdn_opt.network import operation as op
from wdn_opt.network.conditions import NEVER, Timing, clock
from wdn_opt.network.inp import InpFile, Line, new_line
from wdn_opt.network.model import Network
from wdn_opt.network.operation import Control, Premise, Trigger
from wdn_opt.network.pump_edits import pattern_lines
from wdn_opt.network.rule_edits import Clause, hours, time_premise, with_clauses
from wdn_opt.units import DAY

_COMPARISONS = {
    op.AT_MOST: np.less_equal,
    op.AT_LEAST: np.greater_equal,
    op.BELOW: np.less,
    op.ABOVE: np.greater,
}


def following_the_phase(inp: InpFile, network: Network, timing: Timing) -> InpFile:
    """The controls and premises of `inp` must still be those of the `network`."""
    if timing.timer_period == NEVER and not timing.offset:
        return inp
    if timing.offset:
        inp = inp.with_setting(
            "TIMES", "PATTERN START", clock(network.loading.start + timing.offset)
        )
    if timing.offset and network.has_memory:
        inp = inp.with_setting(
            "TIMES", "START CLOCKTIME", clock((network.clock_start + timing.offset) % DAY)
        )
    if timing.period != NEVER:
        inp = _with_patterns_repeated(inp, network, timing.period)
    return _with_rules(_with_timers(inp, network, timing), network, timing)


def phases_of(control: Control, network: Network, until: int) -> range:
    """At which a timed control is due, up to and including `until`."""
    if control.trigger == Trigger.TIME:
        return range(int(control.threshold), until + 1, NEVER)
    return range(int(control.threshold - network.clock_start) % DAY, until + 1, DAY)


def overdue_controls(network: Network, offset: int) -> list[int]:
    """The numbers of the timed controls that have acted before a late start, in that order."""
    timed = ((n, c) for n, c in enumerate(network.controls) if c.is_timed)
    due = [(phases[-1], n) for n, c in timed if (phases := phases_of(c, network, offset - 1))]
    return [number for _, number in sorted(due)]


def is_overruled(control: Control, network: Network) -> bool:
    """At a period's very end, by a control of the same link that is due as the next begins."""
    own = (c for c in network.controls if c.is_timed and c.action.link == control.action.link)
    return any(phases_of(other, network, 0) for other in own)


def _with_patterns_repeated(inp: InpFile, network: Network, period: int) -> InpFile:
    steps, first = period // network.loading.step, network.loading.start // network.loading.step
    factors: dict[str, list[float]] = {}
    for line in inp.rows("PATTERNS"):
        factors.setdefault(line.fields[0], []).extend(map(float, line.fields[1:]))
    uneven = {name: own for name, own in factors.items() if own and steps % len(own)}
    waiting = set(uneven)

    def cut_to_length(line: Line) -> Iterator[Line]:
        name = line.fields[0]
        yield line.commented_out() if name in uneven else line
        if name in waiting:
            waiting.remove(name)
            used = np.take(uneven[name], first + np.arange(steps), mode="wrap")
            yield from pattern_lines(name, np.roll(used, first))

    return inp.expanded("PATTERNS", cut_to_length)


def _follows_the_clock(timing: Timing) -> bool:
    return timing.period == NEVER or not timing.period % DAY


def _period_of(timing: Timing, *, is_clock: bool) -> int:
    return timing.period if is_clock else timing.timer_period


def _times_of(phase: int, period: int, timing: Timing) -> range:
    """Since the start."""
    first = phase - timing.offset
    return range(first if first >= 0 else first % period, timing.last_end + 1, period)


def _with_timers(inp: InpFile, network: Network, timing: Timing) -> InpFile:
    controls, lines = iter(network.controls), inp.rows("CONTROLS")
    overdue = [_at(lines[number], 0) for number in overdue_controls(network, timing.offset)]

    def in_each_period(line: Line) -> Iterator[Line]:
        control = next(controls)
        yield from overdue
        overdue.clear()
        if not control.is_timed or (
            control.trigger == Trigger.CLOCK_TIME and _follows_the_clock(timing)
        ):
            yield line
            return
        period = _period_of(timing, is_clock=control.trigger == Trigger.CLOCK_TIME)
        yield line.commented_out()
        for phase in phases_of(control, network, period - is_overruled(control, network)):
            yield from (_at(line, time) for time in _times_of(phase, period, timing))

    return inp.expanded("CONTROLS", in_each_period)


def _at(control: Line, time: int) -> Line:
    return new_line(*control.fields[:3], "AT", "TIME", hours(time))


def _with_rules(inp: InpFile, network: Network, timing: Timing) -> InpFile:
    premises = (premise for rule in network.rules for premise in rule.premises)
    variables = (op.TIME,) if _follows_the_clock(timing) else (op.TIME, op.CLOCK_TIME)

    def edit(clause: Clause) -> list[Clause]:
        pairs = list(zip(clause, premises))
        if not (timed := [premise for _, premise in pairs if premise.variable in variables]):
            return [clause]
        others = [line for line, premise in pairs if premise.variable not in variables]
        spans = tuple(
            (x.variable, x.relation, x.value) for x in timed if x.relation in _COMPARISONS
        )
        parts = [_at_moments(x, network, timing) for x in timed if x.relation not in _COMPARISONS]
        parts += [_outside_gaps(spans, network.clock_start, timing)] if spans else []
        return [
            [*others, *(line for part in each for line in part)] for each in product(*parts)
        ] or [[time_premise(">=", 0)]]

    return with_clauses(inp, edit)


def _at_moments(premise: Premise, network: Network, timing: Timing) -> list[Clause]:
    """No rule is tried at time zero, so phase 0 stands for the period's end."""
    period = _period_of(timing, is_clock=premise.variable == op.CLOCK_TIME)
    phases = range(int(premise.value) or period, period + 1, NEVER)
    if premise.variable == op.CLOCK_TIME:
        phases = range(int(premise.value - network.clock_start) % DAY or DAY, period + 1, DAY)
    times = [time for phase in phases for time in _times_of(phase, period, timing)]
    if premise.relation == op.EQUAL:
        return [[time_premise("=", time) for time in times] or [time_premise("<", 0)]]
    return [[time_premise("<>", time)] for time in times]


@lru_cache(maxsize=64)  # a month has millions of seconds, and many rules share their hours
def _outside_gaps(
    spans: tuple[tuple[int, int, float], ...], clock_start: int, timing: Timing
) -> list[Clause]:
    """One clause rules out each gap: a time in which no variable has its relation to its value."""
    before = np.maximum(np.arange(timing.last_end + 1) + timing.offset - 1, 0)
    seen = {  # the moment at which a period ends still belongs to it
        op.TIME: before % timing.timer_period + 1,
        op.CLOCK_TIME: (before % timing.period + 1 + clock_start) % DAY,
    }
    is_met = np.any([_COMPARISONS[how](seen[what], value) for what, how, value in spans], axis=0)
    gaps = np.flatnonzero(np.diff(~is_met, prepend=False, append=False)).reshape(-1, 2).tolist()
    return [[time_premise("<", begin), time_premise(">=", end)] for begin, end in gaps]
