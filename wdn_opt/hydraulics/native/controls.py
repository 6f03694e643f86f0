"""Simple controls. Those on a pressure act once heads settle, and the others before each step."""

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.compiled import inlined, part
from wdn_opt.compiled.functions import remainder
from wdn_opt.compiled.lanes import (
    Lanes,
    Mask,
    differs,
    in_every_lane,
    load,
    magnitude,
    no_lanes,
    smaller,
    spread,
    store,
    where,
)
from wdn_opt.hydraulics.native.system import (
    CLOSED,
    FAILED,
    FIRST_FLOW,
    NO_SETTING,
    OPEN,
    PIPE,
    PUMP,
    USUAL,
    Record,
    States,
)
from wdn_opt.hydraulics.native.tanks import time_to_reach
from wdn_opt.hydraulics.native.timetable import CLOCK, Running
from wdn_opt.hydraulics.tank_rules import HEAD_TOLERANCE
from wdn_opt.problem.model import NONE
from wdn_opt.units import DAY


@part
def apply_controls(
    controls: np.ndarray, devices: np.ndarray, states: States, head: Floats, is_due: Mask
) -> Mask:
    """Returns the lanes in which a control changed something."""
    changed = no_lanes()
    for control in controls:
        number, kind = control.device, devices[control.device].kind
        status, setting = load(states.status, number), load(states.setting, number)
        is_new, given = differs(status, control.status), setting_of(control, states)
        if kind == PUMP or (kind > PIPE and control.setting > NO_SETTING):
            is_new = differs(setting, given)
        elif kind > PIPE:
            is_new = is_new | differs(setting, given)
        is_met = control.side * (load(head, control.node) - control.head) >= -HEAD_TOLERANCE
        acts = is_due & is_met & is_new & (status > FAILED)
        store(states.status, number, where(acts, control.status, status))
        store(states.setting, number, where(acts, given, setting))
        changed = changed | acts
    return changed


@part
def apply_timed_controls(
    controls: np.ndarray,
    devices: np.ndarray,
    timing: Record,
    states: States,
    now: Running,
    live: Mask,
) -> None:
    has_begun = load(now.marks, CLOCK) > 0.0
    for number, control in enumerate(controls):
        target = load(now.switch_at, number)
        is_due = live & _is_in_use(control, states, target)
        if in_every_lane(~is_due):
            continue
        if control.source == NONE:
            period = timing.period if control.side else timing.timer_period
            time = phase_in(period, timing, now)
            seen = time_of_day(time + timing.clock) if control.side else time
            is_met = ~differs(seen, control.time)
            if control.acts_at_end:
                is_met = is_met | ((time <= 0.0) & has_begun)
        else:  # within a second's flow
            gap = control.side * (load(now.volume, control.source) - target)
            is_met = gap >= -1e-9 - magnitude(load(now.inflow, control.source))
        action = control.status, setting_of(control, states)
        act(devices[control.device], control.device, *action, states, now.flow, is_due & is_met)


@part
def time_to_act(
    controls: np.ndarray, timing: Record, states: States, now: Running, step: Lanes
) -> Lanes:
    """The step, cut short if a control would change something before its end."""
    for number, control in enumerate(controls):
        target = load(now.switch_at, number)
        matters = _is_in_use(control, states, target)
        if in_every_lane(~matters):
            continue
        is_new = differs(load(states.status, control.device), control.status)
        is_new = is_new | differs(load(states.setting, control.device), setting_of(control, states))
        if control.source == NONE:
            wait = control.time - phase_in(
                timing.period if control.side else timing.timer_period, timing, now
            )
            wait = time_of_day(wait - timing.clock) if control.side else wait
            is_ahead = wait > 0.0
        else:
            rate = load(now.inflow, control.source)
            wait = time_to_reach(target, load(now.volume, control.source), rate, step)
            is_ahead = control.side * rate > 0.0
        step = where(matters & is_new & is_ahead, smaller(wait, step), step)
    return step


@inlined
def setting_of(effect: Record, states: States) -> Lanes:
    return load(states.fitted[effect.device], USUAL) if effect.is_usual else spread(effect.setting)


@inlined
def act(
    device: Record,
    number: int,
    status: Lanes,
    setting: Lanes,
    states: States,
    flow: Floats,
    is_due: Mask,
) -> None:
    old, old_setting = load(states.status, number), load(states.setting, number)
    is_new = differs(where(old >= OPEN, OPEN, CLOSED), status) | differs(old_setting, setting)
    switch_to(device, number, status, setting, states, flow, is_due & is_new & (old > FAILED))


@inlined
def switch_to(
    device: Record,
    number: int,
    status: Lanes,
    setting: Lanes,
    states: States,
    flow: Floats,
    acts: Mask,
) -> None:
    old = load(states.status, number)
    store(states.status, number, where(acts, status, old))
    store(states.setting, number, where(acts, setting, load(states.setting, number)))
    if device.kind == PUMP:
        restarted = load(states.fitted[number], FIRST_FLOW) * setting
        store(flow, device.link, where(acts & (old < OPEN), restarted, load(flow, device.link)))


@inlined
def phase_in(period: int, timing: Record, now: Running) -> Lanes:
    return remainder(load(now.marks, CLOCK) + timing.offset, period)


@inlined
def time_of_day(seconds: Lanes) -> Lanes:
    return remainder(seconds, DAY)


@inlined
def _is_in_use(control: Record, states: States, target: Lanes) -> Mask:
    """`target` is each lane's volume for it, or NaN."""
    return (load(states.status, control.device) > FAILED) & (target > -np.inf)
