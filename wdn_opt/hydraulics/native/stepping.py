"""From one solved moment to the next: how long the step is, and what changes within it."""

from wdn_opt.arrays import Floats
from wdn_opt.compiled import part
from wdn_opt.compiled.functions import remainder
from wdn_opt.compiled.lanes import (
    LANES,
    Lanes,
    add_to,
    floored,
    in_every_lane,
    larger,
    load,
    magnitude,
    smaller,
    store,
    where,
)
from wdn_opt.hydraulics.engine import Solution
from wdn_opt.hydraulics.native.controls import time_to_act
from wdn_opt.hydraulics.native.newton import System
from wdn_opt.hydraulics.native.rules import try_rules
from wdn_opt.hydraulics.native.system import MODEL, States
from wdn_opt.hydraulics.native.tanks import fill_tanks, settle_tanks, time_to_reach
from wdn_opt.hydraulics.native.timetable import (
    BILL,
    CLOCK,
    IS_OVER,
    LEAK,
    LEAST,
    MOST,
    MOVES_ON,
    ONSET,
    POWER,
    SCRATCH,
    Running,
    Timetable,
)
from wdn_opt.hydraulics.periods import phase_of, record_peak, record_pumping
from wdn_opt.hydraulics.pumping import bill_and_power


@part
def advance(
    system: System,
    table: Timetable,
    case: int,
    states: States,
    now: Running,
    stop: Lanes,
    out: Solution,
    at: tuple[int, int],
) -> None:
    """No further than `stop`. No time passes in a lane where a tank only reaches its limit."""
    marks, began = now.marks, load(now.marks, CLOCK)
    timing, pumping, storage = table.timing[case], out.pumping[at], out.storage[at]
    _add_up_pumping(table, case, states, now, out.duty[at])
    for lane in range(LANES):
        waits = marks[IS_OVER, lane] or not marks[MOVES_ON, lane]
        marks[SCRATCH, lane] = waits or settle_tanks(table, now, storage, lane)
    step = smaller(_step(table, case, states, now), stop - began)
    step = where(load(marks, SCRATCH) > 0.0, 0.0, step)
    if len(now.holds):
        _pass_under_rules(system, table, case, states, now, began + step, storage)
    else:
        _pass(table, now, step, storage)
    store(marks, SCRATCH, load(marks, CLOCK) - began)
    for lane in range(LANES):
        seconds = int(marks[SCRATCH, lane])
        elapsed = int(marks[CLOCK, lane] - marks[ONSET, lane]) - seconds
        if elapsed >= 0 and marks[MOVES_ON, lane]:
            rates = marks[BILL, lane], marks[POWER, lane], marks[LEAK, lane]
            record_pumping(timing, pumping, lane, rates, elapsed, seconds)


@part
def _pass(table: Timetable, now: Running, seconds: Lanes, storage: Floats) -> None:
    store(now.marks, SCRATCH, seconds)
    for lane in range(LANES):
        if now.marks[SCRATCH, lane]:
            fill_tanks(table, now, storage, int(now.marks[SCRATCH, lane]), lane)
    add_to(now.marks, CLOCK, seconds)


@part
def _pass_under_rules(
    system: System,
    table: Timetable,
    case: int,
    states: States,
    now: Running,
    end: Lanes,
    storage: Floats,
) -> None:
    timing, devices = table.timing[case], system.equipment.devices[case]
    live = load(now.marks, CLOCK) < end
    while not in_every_lane(~live):
        time = load(now.marks, CLOCK)
        seconds = smaller(timing.rule_step - remainder(time, timing.rule_step), end - time)
        _pass(table, now, where(live, seconds, 0.0), storage)
        given = table.rules, case, system.pipes, devices, timing
        live = live & ~try_rules(*given, states, now, seconds, live) & (time + seconds < end)


@part
def _add_up_pumping(
    table: Timetable, case: int, states: States, now: Running, duty: Floats
) -> None:
    marks, tariff = now.marks, table.tariff
    store(marks, BILL, 0.0)
    store(marks, POWER, 0.0)
    store(marks, LEAK, 0.0)
    for emitter in range(len(states.emitted)):
        add_to(marks, LEAK, larger(load(states.emitted, emitter), 0.0))
    for number, device in enumerate(table.pump_device):
        is_idle = magnitude(load(now.flow, tariff.pumps[tariff.first_model[number]].link)) <= 0.0
        for lane in range(0 if in_every_lane(is_idle) else LANES):
            if not marks[MOVES_ON, lane]:
                continue
            speed = states.setting[device, lane]
            time = phase_of(table.timing[case], int(marks[CLOCK, lane]))
            model = tariff.first_model[number] + int(states.fitted[device, MODEL, lane])
            bill, power = bill_and_power(tariff, model, speed, time, now.head, now.flow, lane)
            if marks[CLOCK, lane] >= marks[ONSET, lane]:
                record_peak(duty, number, lane, power)
            marks[BILL, lane] += bill
            marks[POWER, lane] += power


@part
def _step(table: Timetable, case: int, states: States, now: Running) -> Lanes:
    """To the next pattern period or report; or until a tank or a control acts."""
    patterns, timing, time = table.tariff.patterns, table.timing[case], load(now.marks, CLOCK)
    to_pattern = (
        floored((time + patterns.start + timing.offset) / patterns.step) + 1
    ) * patterns.step - time
    to_report = timing.report_step - remainder(time, timing.report_step)
    step = smaller(smaller(to_pattern, to_report), timing.hydraulic_step)
    for number, tank in enumerate(table.sources):
        if tank.points:
            inflow, own = load(now.inflow, number), now.tanks[number]
            limit = where(inflow > 0.0, load(own, MOST), load(own, LEAST))
            step = time_to_reach(limit, load(now.volume, number), inflow, step)
    return time_to_act(table.controls[case], timing, states, now, step)
