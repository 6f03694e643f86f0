"""A load case that runs through time. Each lane has its own clock, and steps as EPANET's would."""

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled import kernel, part
from wdn_opt.compiled.blocks import copy_where, fill
from wdn_opt.compiled.lanes import (
    LANES,
    Lanes,
    Mask,
    add_to,
    in_every_lane,
    larger,
    load,
    no_lanes,
    smaller,
    spread,
    store,
    where,
)
from wdn_opt.hydraulics.engine import Solution
from wdn_opt.hydraulics.native.controls import act, apply_timed_controls
from wdn_opt.hydraulics.native.lane_equipment import LaneEquipment, fit_lanes, row_of
from wdn_opt.hydraulics.native.newton import (
    System,
    Work,
    begin_case,
    lay_pipes,
    solve,
    stop_dry_demands,
)
from wdn_opt.hydraulics.native.onset import restore_onset, save_onset
from wdn_opt.hydraulics.native.samples import vary_demands, vary_pipes
from wdn_opt.hydraulics.native.stepping import advance
from wdn_opt.hydraulics.native.system import CLOSED, OPEN, Record, States
from wdn_opt.hydraulics.native.tanks import find_inflows
from wdn_opt.hydraulics.native.timetable import (
    CLOCK,
    DEMAND,
    IS_OVER,
    KEPT,
    MOVES_ON,
    ONSET,
    PAUSES,
    SCRATCH,
    STEPS,
    Running,
    Timetable,
)
from wdn_opt.hydraulics.periods import has_recurred, phase_of, record_course
from wdn_opt.hydraulics.pumping import factor, total_demand
from wdn_opt.hydraulics.recording import record, record_slowest
from wdn_opt.hydraulics.tank_rules import most_pauses
from wdn_opt.network.fittings import UNSCHEDULED
from wdn_opt.problem.model import NONE, Incidents


@kernel
def simulate_designs(
    system: System,
    table: Timetable,
    fitted: LaneEquipment,
    work: Work,
    now: Running,
    is_overdue: Ints,
    designs: Designs,
    case: int,
    column: int,
    incidents: Incidents,
    onsets: Floats,
    kept: Floats,
    kept_times: Ints,
    is_run_up: bool,
    out: Solution,
) -> None:
    """It starts from any `onsets`, and fills any `kept`, at the `kept_times`.

    A run-up does only that.
    """
    timing, devices, marks = table.timing[case], system.equipment.devices[case], now.marks
    length, least = timing.end - timing.onset, table.least_head[case]
    for block in range(len(out.head)):
        at, converged = (block, column), out.converged[block]
        lay_pipes(system.pipes, designs, block, work.pipes)
        vary_pipes(incidents.samples, block, work.pipes)
        begin_case(system, work, case, incidents, block, now.head, now.flow)
        fit_lanes(fitted, block, devices, work.states, now)
        onset = _set_clocks(timing, incidents, block, len(onsets) > 0, now)
        if len(onsets):
            is_open, storage = system.start.is_open[case], out.storage[at]
            restore_onset(onsets, block, devices, is_open, work.states, now, storage)
        store(converged, column, where(_is_over(marks), 0.0, 1.0))
        end = spread(timing.last_onset) if is_run_up else onset + length
        begins = ~_is_over(marks)
        while not (in_every_lane(_is_over(marks)) or is_overdue[0]):
            is_over, clock = _is_over(marks), load(marks, CLOCK)
            is_shown = no_lanes() if is_run_up else ~is_over & (clock >= onset)
            _prepare(table, fitted, block, devices, case, work.states, now, begins & ~is_over)
            _draw(table, case, incidents, block, is_shown, now.factors, work.states.demand)
            last_in_time = _furthest_behind(marks)
            begins, is_sound = solve(system, work, case, now.head, now.flow, is_over, last_in_time)
            has_failed, is_shown = begins & ~is_sound, is_shown & begins
            is_first, is_due = clock <= onset, is_shown | has_failed
            demand = load(marks, DEMAND)
            record(out, at, now.head, now.flow, least, table.tanks, demand, marks, is_first, is_due)
            if timing.has_least_velocity:
                record_slowest(out.slowest_flow[at], now.flow, is_due)
            seen = table.tariff.links, table.tanks, now.head, now.flow, clock - onset
            record_course(out, at, timing, *seen, is_shown)
            find_inflows(devices, now.flow, len(least), now.inflow)
            store(marks, MOVES_ON, where(is_sound, 1.0, 0.0))
            stop = _keep(kept_times, kept, block, work.states, now, out.storage[at])
            may_end = no_lanes() if len(kept) else is_shown & is_sound
            is_settled = has_recurred(timing, out.pumping[at], now.head, now.before, clock, may_end)
            add_to(marks, IS_OVER, where(begins & ((clock >= end) | is_settled), 1.0, 0.0))
            # Otherwise the end is a reporting time, or as EPANET would overrun it.
            last = end if timing.last_onset > timing.onset else spread(np.inf)
            stop = smaller(stop, where(clock < onset, onset, last))
            advance(system, table, case, work.states, now, stop, out, at)
            has_failed = has_failed | _is_stuck(timing, marks, clock, len(table.tanks), begins)
            add_to(marks, IS_OVER, where(has_failed, 1.0, 0.0))
            store(converged, column, where(has_failed, 0.0, load(converged, column)))
        store(converged, column, where(_is_over(marks), load(converged, column), 0.0))
        copy_where(now.head, out.last_head[at], _is_over(marks))


@part
def _is_over(marks: Floats) -> Mask:
    return load(marks, IS_OVER) > 0.0


@part
def _furthest_behind(marks: Floats) -> Mask:
    """The block takes as long as these, so they wait for no other lane."""
    earliest = np.inf
    for lane in range(LANES):
        earliest = earliest if marks[IS_OVER, lane] else min(marks[CLOCK, lane], earliest)
    return ~_is_over(marks) & (load(marks, CLOCK) <= earliest)


@part
def _is_stuck(timing: Record, marks: Floats, before: Lanes, tanks: int, has_stepped: Mask) -> Mask:
    """The lanes whose time does not advance, or only in far too many steps."""
    counts = has_stepped & ~_is_over(marks)
    pauses = where(load(marks, CLOCK) <= before, load(marks, PAUSES) + 1.0, 0.0)
    store(marks, PAUSES, where(counts, pauses, load(marks, PAUSES)))
    add_to(marks, STEPS, where(counts, 1.0, 0.0))
    return counts & ((pauses > most_pauses(tanks)) | (load(marks, STEPS) >= timing.most_steps))


@part
def _set_clocks(
    timing: Record, incidents: Incidents, block: int, is_resumed: bool, now: Running
) -> Lanes:
    """Returns each lane's onset."""
    fill(now.marks, 0.0)
    fill(now.inflow, 0.0)
    store(now.marks, ONSET, timing.onset)
    for lane in range(LANES if len(incidents.time) else 0):
        time = incidents.time[min(block * LANES + lane, len(incidents.time) - 1)]
        now.marks[ONSET, lane] = timing.onset if time == NONE else time
    store(now.marks, CLOCK, load(now.marks, ONSET) if is_resumed else spread(0.0))
    return load(now.marks, ONSET)


@part
def _keep(
    times: Ints, kept: Floats, block: int, states: States, now: Running, storage: Floats
) -> Lanes:
    """Save the onsets that are due. Returns when the next ones are."""
    marks = now.marks
    store(marks, SCRATCH, np.inf)
    for lane in range(LANES if len(kept) else 0):
        count = int(marks[KEPT, lane])
        if count < len(times) and marks[CLOCK, lane] >= times[count] and marks[MOVES_ON, lane]:
            save_onset(kept, block, lane, states, now, storage)
            count += 1
        marks[SCRATCH, lane] = times[count] if count < len(times) else np.inf
    return load(marks, SCRATCH)


@part
def _prepare(
    table: Timetable,
    fitted: LaneEquipment,
    block: int,
    devices: np.ndarray,
    case: int,
    states: States,
    now: Running,
    live: Mask,
) -> None:
    """Patterns, and the controls that are due, in the lanes that begin a step."""
    timing, junctions, patterns = table.timing[case], table.extra.shape[1], table.tariff.patterns
    store(now.marks, SCRATCH, where(live, 1.0, 0.0))
    store(now.factors, 0, 1.0)  # the constant pattern
    for lane in range(LANES):
        if not now.marks[SCRATCH, lane]:
            continue
        phase = phase_of(timing, int(now.marks[CLOCK, lane]))
        now.marks[DEMAND, lane] = total_demand(patterns, table.by_pattern[case], phase)
        for pattern in range(len(now.factors)):
            now.factors[pattern, lane] = factor(patterns, pattern, phase)
        for number, source in enumerate(table.sources):
            if not source.points:
                now.head[junctions + number, lane] = source.head * now.factors[source.pattern, lane]
    for pump, number in enumerate(fitted.pump_device):
        if devices[number].pattern or fitted.schedule.shape[2]:
            speed = _speed(table, fitted, block, case, pump, devices[number].pattern, now)
            is_set, speed = (
                live & (speed >= 0.0),
                where(speed > 0.0, speed, devices[number].idle_speed),
            )
            status = where(speed > 0.0, OPEN, CLOSED)
            act(devices[number], number, status, speed, states, now.flow, is_set)
    apply_timed_controls(table.controls[case], devices, timing, states, now, live)


@part
def _speed(
    table: Timetable,
    fitted: LaneEquipment,
    block: int,
    case: int,
    pump: int,
    pattern: int,
    now: Running,
) -> Lanes:
    """By the design's schedule, or else by the pump's own pattern. Negative if it has neither."""
    patterns = table.tariff.patterns
    store(now.marks, SCRATCH, larger(load(now.factors, pattern), 0.0) if pattern else spread(-1.0))
    for lane in range(LANES if fitted.schedule.shape[2] else 0):
        schedule = fitted.schedule[row_of(fitted, block, lane), pump]
        if schedule[0] != UNSCHEDULED:
            time = phase_of(table.timing[case], int(now.marks[CLOCK, lane])) + patterns.start
            now.marks[SCRATCH, lane] = schedule[time // patterns.step % len(schedule)]
    return load(now.marks, SCRATCH)


@part
def _draw(
    table: Timetable,
    case: int,
    incidents: Incidents,
    block: int,
    has_extra: Mask,
    factors: Floats,
    demand: Floats,
) -> None:
    for node in range(len(demand)):
        store(demand, node, where(has_extra, table.extra[case, node], 0.0))
    multiplier = table.timing[case].multiplier
    for entry in table.demands[case]:
        add_to(demand, entry.node, entry.base * multiplier * load(factors, entry.pattern))
    store(factors, 0, where(has_extra, 1.0, 0.0))  # the constant pattern is set anew at each step
    for lane in range(LANES if len(incidents.flow) else 0):
        row = min(block * LANES + lane, len(incidents.flow) - 1)
        if factors[0, lane]:
            vary_demands(incidents.samples, block, lane, demand)
        if incidents.hydrant[row] != NONE:
            demand[incidents.hydrant[row], lane] += incidents.flow[row] * factors[0, lane]
        if incidents.shutdown[row] != NONE:
            stop_dry_demands(incidents, row, lane, demand)
