"""Each lane's own tanks, pumps, control levels, schedules and valve settings."""

import math
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled import part
from wdn_opt.compiled.blocks import into_lane
from wdn_opt.compiled.lanes import LANES
from wdn_opt.hydraulics.native.device_tables import DeviceTables
from wdn_opt.hydraulics.native.system import ABSENT, ACTIVE, CLOSED, FAILED, States
from wdn_opt.hydraulics.native.timetable import (
    EMPTY,
    FIRST,
    FIRST_VOLUME,
    FULL,
    MOST,
    TANK_ROWS,
    Running,
)
from wdn_opt.network.fittings import UNSCHEDULED, Fittings
from wdn_opt.problem.model import Problem


class LaneEquipment(NamedTuple):
    """In one load case: by design, or one row for all."""

    tanks: Floats  # [design, source, FIRST or another of those rows]
    switch_at: Floats  # [design, timed control]
    rule_levels: Floats
    status: Floats  # [design, device]: ABSENT, FAILED, ACTIVE if given a setting, or else CLOSED
    setting: Floats
    schedule: Ints  # [design, pump, pattern step]
    pump_device: Ints


class Fitter:
    def __init__(self, problem: Problem, tables: DeviceTables, timed_controls: np.ndarray) -> None:
        self._problem, self._tables, self._controls = problem, tables, timed_controls
        network, links = problem.network, tables.links
        self._links, self._pumps = links, np.array([pump.link for pump in network.pumps], int)
        self._drawn = Fittings.drawn(network, 0)._replace(is_absent=network.is_absent).repeated(1)
        self._known: dict[int, LaneEquipment] = {}

    def __call__(self, designs: Designs, cases: Ints) -> list[LaneEquipment]:
        if self._problem.has_equipment:
            fittings = self._problem.choices.equipment.fittings(designs)
            return [self._in_case(fittings, case) for case in cases.tolist()]
        for case in set(cases.tolist()) - set(self._known):
            self._known[case] = self._in_case(self._drawn, case)
        return [self._known[case] for case in cases.tolist()]

    def _in_case(self, f: Fittings, case: int) -> LaneEquipment:
        network, conditions = self._problem.network, self._problem.load_cases[case].conditions
        # An emergency's closures are not in its run-up, which has a problem of its own.
        held = [network.link_index[name] for name in (*conditions.closed, *conditions.running)]
        schedule = np.where(np.isin(self._pumps, held)[:, None], UNSCHEDULED, f.schedule).astype(
            np.int8
        )
        is_stopped = np.isin(network.link_ids, conditions.on_standby) & ~f.has_standby
        faults = [(f.is_absent & ~network.is_pipe)[:, self._links], is_stopped[:, self._links]]
        status = np.select(faults, [ABSENT, FAILED], CLOSED)
        setting = np.zeros(status.shape)
        for valve in network.valves:
            is_set, number = ~np.isnan(f.setting[:, valve.link]), self._tables.number_of[valve.link]
            if is_set.any() and valve.link not in held:
                status[is_set, number] = ACTIVE
                settings = f.setting[is_set, valve.link] * valve.unit
                setting[is_set, number] = [self._tables.for_solver(valve.link, x) for x in settings]
        pump_device = self._links.searchsorted(self._pumps)
        switch_at = self._switching_volumes(f, self._controls)
        if schedule.size:
            is_scheduled = np.zeros(status.shape, bool)
            is_scheduled[:, pump_device] = schedule[..., 0] != UNSCHEDULED
            switch_at[is_scheduled[:, self._controls["device"]]] = np.nan
        tanks = self._tanks(f, conditions.uses_reserves)
        arrays = map(
            np.ascontiguousarray, (tanks, switch_at, f.rule_level, status, setting, schedule)
        )
        return LaneEquipment._make([*arrays, pump_device])

    def _tanks(self, f: Fittings, uses_reserves: bool) -> Floats:
        network = self._problem.network
        heads = np.stack(
            [f.first, np.where(uses_reserves & (f.area > 0), f.floor, f.empty), f.full], axis=2
        )
        volumes = f.area[..., None] * (heads - f.floor[..., None])
        for number, tank in enumerate(network.tanks):
            if not tank.area:
                volumes[:, number] = np.interp(heads[:, number], *tank.shape.T)
        out = np.zeros((len(heads), len(network.loading.source_head), TANK_ROWS))
        out[:, network.tank_nodes - network.junctions] = np.dstack([heads, volumes, f.area])
        return out

    def _switching_volumes(self, f: Fittings, controls: np.ndarray) -> Floats:
        network, volumes = self._problem.network, np.tile(controls["volume"], (len(f.area), 1))
        for number, tank in enumerate(network.tanks):
            if len(own := np.flatnonzero(controls["source"] == tank.node - network.junctions)):
                head = (
                    f.floor[:, [number]] + f.level[:, controls["line"][own]] * network.length_unit
                )
                drawn = np.where(np.isnan(head), volumes[:, own], np.interp(head, *tank.shape.T))
                volumes[:, own] = drawn * (f.area[:, [number]] / tank.area if tank.area else 1)
        return volumes


@part
def row_of(fitted: LaneEquipment, block: int, lane: int) -> int:
    return min(block * LANES + lane, len(fitted.tanks) - 1)


@part
def fit_lanes(
    fitted: LaneEquipment, block: int, devices: np.ndarray, states: States, now: Running
) -> None:
    """After `begin_case`, which gives every lane the equipment as drawn."""
    junctions = len(now.head) - len(now.tanks)
    for lane in range(LANES):
        row = row_of(fitted, block, lane)
        into_lane(fitted.switch_at[row], lane, now.switch_at)
        into_lane(fitted.rule_levels[row], lane, now.rule_levels)
        for source, tank in enumerate(fitted.tanks[row]):
            into_lane(tank, lane, now.tanks[source])
            now.volume[source, lane] = tank[FIRST_VOLUME]
            if tank[MOST]:  # a reservoir has no volume
                now.head[junctions + source, lane] = tank[FIRST]
        for number, device in enumerate(devices):
            status = fitted.status[row, number]
            if status == ABSENT or (status != CLOSED and states.status[number, lane] > FAILED):
                states.status[number, lane] = status
                states.setting[number, lane] = fitted.setting[row, number]
                now.flow[device.link, lane] *= status > FAILED
            for side, node in enumerate((device.start, device.end)):
                heads, source = states.tank_heads[number, 2 * side :, lane], node - junctions
                if device.is_at_tank and math.isfinite(heads[0]):
                    heads[0] = fitted.tanks[row, source, EMPTY]
                if device.is_at_tank and math.isfinite(heads[1]):  # unless it overflows
                    heads[1] = fitted.tanks[row, source, FULL]
