"""The tables that a load case needs to run through time."""

from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Floats, Ints
from wdn_opt.compiled.blocks import lane_zeros
from wdn_opt.hydraulics.native.device_tables import DeviceTables
from wdn_opt.hydraulics.native.rule_tables import Rules, rule_tables
from wdn_opt.hydraulics.pumping import Tariff, build_tariff
from wdn_opt.network.conditions import Timing, loading_of
from wdn_opt.network.model import Network
from wdn_opt.problem.model import Problem

# Rows of `marks`, after those of `record`. KEPT counts the onsets that have been saved, and PAUSES
# the steps in a row that took no time. A lane MOVES_ON when its moment has just been solved.
CLOCK, DEMAND, IS_OVER, MOVES_ON, ONSET, KEPT, STEPS, PAUSES = range(2, 10)
BILL, POWER, LEAK, SCRATCH, MARKS = range(10, 15)
# A tank's heads, the volumes at those, and its areas. Its sump lies below its usual least level.
FIRST, EMPTY, FULL, SUMP_TOP, FIRST_VOLUME, LEAST, MOST, SUMP_VOLUME = range(8)
AREA, SUMP_AREA, TANK_ROWS = range(8, 11)
_WHOLE_TIMES = (*Timing._fields, "most_steps", "clock", "rule_step", "has_least_velocity")
_TIMING = np.dtype([*((name, np.int64) for name in _WHOLE_TIMES), ("multiplier", float)])
_DEMAND = np.dtype([("node", np.int64), ("pattern", np.int64), ("base", float)])
# A reservoir has a head and a pattern. A tank has the points of its shape.
_SOURCE = np.dtype(
    [
        *((name, np.int64) for name in ("pattern", "first_point", "points")),
        ("head", float),
    ]
)


class Timetable(NamedTuple):
    timing: np.ndarray  # by load case
    demands: np.ndarray  # [load case, demand]
    by_pattern: Floats  # [load case, pattern]: all the base demand that follows it
    extra: Floats  # [load case, junction]
    least_head: Floats
    sources: np.ndarray
    tanks: Ints  # their nodes
    shapes: Floats  # [point, head or volume], of the tanks
    controls: np.ndarray  # [load case, control]: those that watch a source or the time
    rules: Rules
    tariff: Tariff
    pump_device: Ints  # of each pump in the tariff


class Running(NamedTuple):
    """Scratch space: [node, link, source, control, pattern or mark; lane]."""

    head: Floats
    flow: Floats
    before: Floats  # the heads with which the period under way began
    volume: Floats
    inflow: Floats
    tanks: Floats  # [source, FIRST or another of those rows, lane]
    switch_at: Floats  # by control: its volume, or NaN if it is out of use
    rule_levels: Floats  # those that designs set
    holds: Floats  # by rule
    is_claimed: Floats  # by device, if there are rules
    factors: Floats
    marks: Floats


def build_timetable(problem: Problem, tables: DeviceTables) -> Timetable:
    network, loading, cases = problem.network, problem.network.loading, problem.load_cases
    tariff = build_tariff(network, problem.config.energy)
    timing, extra = np.zeros(len(cases), _TIMING), np.zeros((len(cases), network.junctions))
    for number, conditions in enumerate(case.conditions for case in cases):
        times = problem.timings[number]
        rule_step = min(network.rule_step or times.hydraulic_step // 10, times.hydraulic_step)
        clocks = times.most_steps, network.clock_start, max(rule_step, 1)
        has_least_velocity = cases[number].bounds["min_velocity"] > 0
        timing[number] = (*times, *clocks, has_least_velocity, conditions.multiplier)
        for name, flow in conditions.extra_demand.items():
            extra[number, network.node_index[name]] = flow
    loadings = [loading_of(network, case.conditions) for case in cases]
    demands = np.zeros((len(cases), len(loading.node)), _DEMAND)
    demands["node"], demands["pattern"] = loading.node, loading.pattern
    demands["base"] = [own.base for own in loadings]
    sources, points = np.zeros(len(loading.source_head), _SOURCE), 0
    sources["head"], sources["pattern"] = loading.source_head, loading.source_pattern
    for tank in network.tanks:
        source = sources[tank.node - network.junctions]
        source["first_point"], source["points"] = points, len(tank.shape)
        points += len(tank.shape)
    return Timetable(
        timing=timing,
        demands=np.ascontiguousarray(demands[:, demands["base"].any(axis=0)]),
        by_pattern=np.array([own.by_pattern for own in loadings]),
        extra=extra,
        least_head=np.array([case.min_head for case in cases]),
        sources=sources,
        tanks=network.tank_nodes,
        shapes=np.vstack([np.zeros((0, 2)), *(tank.shape for tank in network.tanks)]),
        controls=np.array([tables.timed_controls(case.conditions) for case in cases]),
        rules=rule_tables(tables, [case.conditions for case in cases]),
        tariff=tariff,
        pump_device=np.searchsorted(tables.links, tariff.pumps["link"][tariff.first_model]),
    )


def blank_running(network: Network, table: Timetable, devices: int) -> Running:
    sources, rules = len(network.loading.source_head), len(network.rules)
    return Running(
        head=lane_zeros(len(network.node_ids)),
        flow=lane_zeros(len(network.link_ids)),
        before=lane_zeros(len(network.node_ids)),
        volume=lane_zeros(sources),
        inflow=lane_zeros(sources),
        tanks=lane_zeros(sources, TANK_ROWS),
        switch_at=lane_zeros(table.controls.shape[1]),
        rule_levels=lane_zeros(len(network.candidates.rules)),
        holds=lane_zeros(rules),
        is_claimed=lane_zeros(devices if rules else 0),
        factors=lane_zeros(len(network.loading.patterns)),
        marks=lane_zeros(MARKS),
    )
