"""A load case that runs through time. Each lane has its own clock, and steps as EPANET's would."""

from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled import kernel, part
from wdn_opt.compiled.blocks import fill
from wdn_opt.compiled.lanes import (
    LANES,
    Lanes,
    Mask,
    add_to,
    in_every_lane,
    larger,
    load,
    spread,
    store,
    where,
)
from wdn_opt.hydraulics.engine import Solution
from wdn_opt.hydraulics.native.controls import act, is_timely, time_to_act
from wdn_opt.hydraulics.native.newton import System, Work, begin_case, lay_pipes, solve
from wdn_opt.hydraulics.native.system import CLOSED, OPEN, Record, States
from wdn_opt.hydraulics.native.tanks import filled, find_inflows, time_to_reach
from wdn_opt.hydraulics.pumping import Tariff, factor, hourly_cost
from wdn_opt.hydraulics.recording import record
from wdn_opt.problem.model import NONE, Incidents

_CLOCK, _SPENT, _HOURLY, _IS_OVER = 2, 3, 4, 5  # rows of `marks`, after those of `record`
MARKS = 6


class Timetable(NamedTuple):
    timing: np.ndarray  # by load case
    demands: np.ndarray
    extra: Floats  # [load case, junction]
    least_head: Floats
    sources: np.ndarray
    shapes: Floats  # [point, head or volume], of the tanks
    controls: np.ndarray  # [load case, control]: those that watch a source or the time
    tariff: Tariff
    pump_device: Ints  # of each pump in the tariff


class Running(NamedTuple):
    """Scratch space: [node, link, source, pattern or mark; lane]."""

    head: Floats
    flow: Floats
    volume: Floats
    inflow: Floats
    factors: Floats
    marks: Floats


@kernel
def simulate_designs(
    system: System,
    table: Timetable,
    work: Work,
    now: Running,
    designs: Designs,
    cases: Ints,
    incidents: Incidents,
    out: Solution,
) -> None:
    for block in range(len(out.head)):
        lay_pipes(system.pipes, designs, block, work.pipes)
        for column, case in enumerate(cases):
            timing, devices, marks = table.timing[case], system.equipment.devices[case], now.marks
            begin_case(system, work, case, incidents, block, now.head, now.flow)
            _begin(table.sources, now)
            store(out.converged[block], column, 1.0)
            while not in_every_lane(_is_over(marks)):
                is_over = _is_over(marks)
                _prepare(table, devices, case, work.states, now)
                is_last = load(marks, _CLOCK) >= timing.duration
                is_shown = ~is_over & (is_last | (spread(timing.extended) > 0.0))
                total = _draw(
                    table, case, incidents, block, is_shown, now.factors, work.states.demand
                )
                is_sound = solve(system, work, case, now.head, now.flow, is_over)
                is_first = load(marks, _CLOCK) * timing.extended <= 0.0
                at, least = (block, column), table.least_head[case]
                record(
                    out, at, now.head, now.flow, least, total, marks, is_first, is_shown | ~is_sound
                )
                sound = where(is_sound, load(out.converged[block], column), 0.0)
                store(out.converged[block], column, sound)
                find_inflows(devices, now.flow, len(least), now.inflow)
                _advance(table, case, work.states, now, is_last | ~is_sound)
            mean = load(marks, _SPENT) / load(marks, _CLOCK)
            is_mean = load(marks, _CLOCK) * timing.extended > 0.0
            store(out.pumping[block], column, where(is_mean, mean, load(marks, _HOURLY)))


@part
def _is_over(marks: Floats) -> Mask:
    return load(marks, _IS_OVER) > 0.0


@part
def _begin(sources: np.ndarray, now: Running) -> None:
    fill(now.marks, 0.0)
    fill(now.inflow, 0.0)
    for number, source in enumerate(sources):
        store(now.volume, number, source.first)


@part
def _prepare(
    table: Timetable, devices: np.ndarray, case: int, states: States, now: Running
) -> None:
    """Patterns, and the controls that are due."""
    timing, junctions = table.timing[case], table.extra.shape[1]
    for lane in range(LANES):
        if now.marks[_IS_OVER, lane]:
            continue
        time = int(now.marks[_CLOCK, lane])
        for pattern in range(len(now.factors)):
            now.factors[pattern, lane] = factor(
                table.tariff.patterns, pattern, time + timing.offset
            )
        for number, source in enumerate(table.sources):
            if not source.points:
                now.head[junctions + number, lane] = source.head * now.factors[source.pattern, lane]
        for number, pump in enumerate(devices):
            if pump.pattern:
                speed = now.factors[pump.pattern, lane]
                act(pump, number, OPEN if speed > 0 else CLOSED, speed, states, now.flow, lane)
        for control in table.controls[case]:
            if is_timely(control, time, timing.clock, now.volume, now.inflow, lane):
                device = devices[control.device]
                act(device, control.device, control.status, control.setting, states, now.flow, lane)


@part
def _draw(
    table: Timetable,
    case: int,
    incidents: Incidents,
    block: int,
    has_extra: Mask,
    factors: Floats,
    demand: Floats,
) -> Lanes:
    """Set each junction's demand, and return the total."""
    for node in range(len(demand)):
        store(demand, node, where(has_extra, table.extra[case, node], 0.0))
    multiplier, total = table.timing[case].multiplier, spread(0.0)
    for entry in table.demands:
        add_to(demand, entry.node, entry.base * multiplier * load(factors, entry.pattern))
    store(factors, 0, where(has_extra, 1.0, 0.0))  # the constant pattern is set anew at each step
    for lane in range(LANES if len(incidents.flow) else 0):
        row = min(block * LANES + lane, len(incidents.flow) - 1)
        if incidents.hydrant[row] != NONE:
            demand[incidents.hydrant[row], lane] += incidents.flow[row] * factors[0, lane]
    for node in range(len(demand)):
        total += larger(load(demand, node), 0.0)
    return total


@part
def _advance(table: Timetable, case: int, states: States, now: Running, ends: Mask) -> None:
    timing, marks, junctions = table.timing[case], now.marks, table.extra.shape[1]
    store(marks, _IS_OVER, load(marks, _IS_OVER) + where(ends, 1.0, 0.0))
    for lane in range(LANES):
        time, hourly = int(marks[_CLOCK, lane]), 0.0
        for number, device in enumerate(table.pump_device):
            speed, at = states.setting[device, lane], time + timing.offset
            hourly += hourly_cost(table.tariff, number, speed, at, now.head, now.flow, lane)
        marks[_HOURLY, lane] = hourly
        if marks[_IS_OVER, lane]:
            continue
        step = _step(table, timing, case, states, now, time, lane)
        for number, tank in enumerate(table.sources):
            if tank.points:
                after = filled(
                    tank, table.shapes, now.volume[number, lane], now.inflow[number, lane], step
                )
                now.volume[number, lane], now.head[junctions + number, lane] = after
        marks[_CLOCK, lane] += step
        marks[_SPENT, lane] += hourly * step


@part
def _step(
    table: Timetable, timing: Record, case: int, states: States, now: Running, time: int, lane: int
) -> int:
    """To the next pattern period or report, tank that fills or empties, or control that acts."""
    patterns = table.tariff.patterns
    to_pattern = ((time + patterns.start) // patterns.step + 1) * patterns.step - time
    step = min(timing.step, to_pattern, timing.report - time % timing.report)
    for number, tank in enumerate(table.sources):
        if tank.points:
            inflow = now.inflow[number, lane]
            step = time_to_reach(
                tank.most if inflow > 0 else tank.least, now.volume[number, lane], inflow, step
            )
    for control in table.controls[case]:
        step = time_to_act(control, time, timing.clock, states, now.volume, now.inflow, lane, step)
    return step
