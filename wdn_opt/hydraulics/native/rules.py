"""Rule-based controls, in EPANET's order and timing.

Rules are tried at every rule step within a time step, and at its end. Only the clock and the tanks
move meanwhile. The first action that changes anything ends the time step.
"""

import numpy as np

from wdn_opt.compiled import inlined, part
from wdn_opt.compiled.blocks import fill
from wdn_opt.compiled.lanes import (
    Lanes,
    Mask,
    differs,
    in_every_lane,
    larger,
    load,
    magnitude,
    no_lanes,
    spread,
    store,
    where,
)
from wdn_opt.hydraulics.native import rule_tables as r
from wdn_opt.hydraulics.native.controls import phase_in, setting_of, switch_to, time_of_day
from wdn_opt.hydraulics.native.system import (
    ACTIVE,
    CLOSED,
    FAILED,
    FCV,
    GPV,
    NO_SETTING,
    OPEN,
    PUMP,
    Pipes,
    Record,
    States,
)
from wdn_opt.hydraulics.native.timetable import LEAST, MOST, Running
from wdn_opt.network import operation as op
from wdn_opt.problem.model import NONE
from wdn_opt.units import FOOT

_STILL = 1e-6 * FOOT**3  # m3/s: a tank with less has no time to fill or drain


@part
def try_rules(
    rules: r.Rules,
    case: int,
    pipes: Pipes,
    devices: np.ndarray,
    timing: Record,
    states: States,
    now: Running,
    elapsed: Lanes,
    live: Mask,
) -> Mask:
    """`elapsed` is the time since the last try. Returns the lanes in which a link changed."""
    for rule in range(len(now.holds)):
        holds = has_failed = no_lanes()
        for place in range(rules.first_premise[rule], rules.first_premise[rule + 1]):
            premise = rules.premises[place]
            if not premise.is_or and place > rules.first_premise[rule]:  # OR binds more tightly
                has_failed, holds = has_failed | ~holds, no_lanes()
                if in_every_lane(has_failed | ~live):
                    break
            holds = holds | _is_met(premise, pipes, timing, states, now, elapsed)
        store(now.holds, rule, where(holds & ~has_failed, 1.0, 0.0))
    return _take_actions(rules.actions[case], devices, states, now, live)


@part
def _take_actions(
    actions: np.ndarray,
    devices: np.ndarray,
    states: States,
    now: Running,
    live: Mask,
) -> Mask:
    """A link heeds only the first action that names it, even if that changes nothing."""
    changed = no_lanes()
    fill(now.is_claimed, 0.0)
    for action in actions:
        is_due = live & ~differs(load(now.holds, action.rule), action.branch)
        if in_every_lane(~is_due):
            continue
        is_due = is_due & (load(states.status, action.device) > FAILED)
        claimed = load(now.is_claimed, action.device)
        store(now.is_claimed, action.device, where(is_due, 1.0, claimed))
        is_due = is_due & (claimed <= 0.0)
        if not in_every_lane(~is_due):
            changed = changed | _take(action, devices[action.device], states, now, is_due)
    return changed


@inlined
def _take(action: Record, device: Record, states: States, now: Running, is_due: Mask) -> Mask:
    old, old_setting = load(states.status, action.device), load(states.setting, action.device)
    status, setting = spread(action.status), setting_of(action, states)
    if action.setting > NO_SETTING:
        is_new = magnitude(old_setting - setting) > action.tolerance
        if device.kind == PUMP:
            status = spread(OPEN if action.setting > 0 else CLOSED)
        elif device.kind != FCV:
            status = where((old < OPEN) & (old_setting <= NO_SETTING), OPEN, old)
    else:
        is_new = old < OPEN if action.status == OPEN else old >= OPEN
        is_new = no_lanes() if action.status == ACTIVE else is_new
        if device.kind == PUMP:
            setting = spread(1.0 if action.status == OPEN else 0.0)
        elif device.kind < PUMP or device.kind == GPV:
            setting = old_setting
    switch_to(device, action.device, status, setting, states, now.flow, is_due & is_new)
    return is_due & is_new


@inlined
def _is_met(
    premise: Record, pipes: Pipes, timing: Record, states: States, now: Running, elapsed: Lanes
) -> Mask:
    if premise.variable == op.TIME or premise.variable == op.CLOCK_TIME:
        return _is_time(premise, timing, now, elapsed)
    value = spread(premise.value)
    if premise.decided != NONE:
        value = load(now.rule_levels, premise.decided)
    gap = premise.scale * (_observed(premise, pipes, states, now) - premise.base) - value
    if premise.relation == op.EQUAL:
        return magnitude(gap) <= r.TOLERANCE
    if premise.relation == op.UNEQUAL:
        return magnitude(gap) >= r.TOLERANCE
    if premise.variable == op.STATUS:
        return no_lanes()
    # In EPANET it is the strict comparisons that the tolerance loosens.
    slack = r.TOLERANCE if premise.relation >= op.BELOW else -r.TOLERANCE
    is_upper_bound = premise.relation == op.BELOW or premise.relation == op.AT_MOST
    return gap <= slack if is_upper_bound else gap >= -slack


@inlined
def _is_time(premise: Record, timing: Record, now: Running, elapsed: Lanes) -> Mask:
    """It equals any second since the last try. The end of a repeated period still belongs to it."""
    period = timing.period if premise.variable == op.CLOCK_TIME else timing.timer_period
    value, start, time = premise.value, timing.clock, phase_in(period, timing, now)
    time = where(time > 0.0, time, float(period))
    if premise.relation <= op.UNEQUAL:
        value = value if value or premise.variable == op.CLOCK_TIME else float(period)
    since = time - elapsed + 1.0
    if premise.variable == op.CLOCK_TIME:
        time, since = time_of_day(time + start), time_of_day(since + start)
    if premise.relation <= op.UNEQUAL:
        after, before = since <= value, time >= value
        is_within = (after & before) | ((time < since) & (after | before))
        return is_within if premise.relation == op.EQUAL else ~is_within
    if premise.relation <= op.AT_LEAST:
        return time <= premise.value if premise.relation == op.AT_MOST else time >= premise.value
    return time < premise.value if premise.relation == op.BELOW else time > premise.value


@inlined
def _observed(premise: Record, pipes: Pipes, states: States, now: Running) -> Lanes:
    """In SI units. NaN meets no premise."""
    variable = premise.variable
    if op.HEAD <= variable <= op.PRESSURE:
        return load(now.head, premise.index)
    if variable == op.FLOW:
        return magnitude(load(now.flow, premise.index))
    if variable == op.STATUS:
        if premise.device == NONE:
            return where(differs(load(now.flow, premise.index), 0.0), OPEN, CLOSED)
        status = load(states.status, premise.device)
        return where(status < OPEN, CLOSED, status)
    if variable == op.SETTING:
        setting = load(states.setting, premise.device)
        return where(setting > NO_SETTING, setting, np.nan)
    return _derived(premise, pipes, states, now)


@part
def _derived(premise: Record, pipes: Pipes, states: States, now: Running) -> Lanes:
    total, node = spread(0.0), premise.index
    if premise.variable == op.SYSTEM_DEMAND:
        for junction in range(len(states.demand)):
            total += larger(load(states.demand, junction), 0.0)
    elif premise.variable == op.DEMAND:
        for link in range(len(now.flow)):
            if pipes.end[link] == node:
                total += load(now.flow, link)
            elif pipes.start[link] == node:
                total -= load(now.flow, link)
    elif premise.variable != op.CONSTANT:
        source, fills = node - len(states.demand), premise.variable == op.FILL_TIME
        tank, inflow = now.tanks[source], load(now.inflow, source)
        room = load(tank, MOST if fills else LEAST) - load(now.volume, source)
        is_heading = (inflow > _STILL if fills else inflow < -_STILL) & (load(tank, MOST) > 0.0)
        total = where(is_heading, room / inflow, np.nan)
    return total
