"""Each lane's own tanks, pumps, control levels, schedules and valve settings."""

from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled import part
from wdn_opt.compiled.blocks import into_lane
from wdn_opt.compiled.lanes import LANES
from wdn_opt.hydraulics.native import system as s
from wdn_opt.hydraulics.native import timetable as t
from wdn_opt.hydraulics.native.device_tables import DeviceTables
from wdn_opt.hydraulics.native.timetable import Running
from wdn_opt.network.conditions import Conditions
from wdn_opt.network.fittings import Fittings
from wdn_opt.problem.model import Problem


class LaneEquipment(NamedTuple):
    """In one load case: by design, or one row for all."""

    tanks: Floats  # [design, source, FIRST or another of those rows]
    switch_at: Floats  # [design, timed control]
    rule_levels: Floats
    status: Floats  # [design, device], as the case begins
    setting: Floats
    fitted: Floats  # [design, device, START_EMPTY or another of those rows]
    schedule: Floats  # [design, pump, pattern step]
    pump_device: Ints


class Fitter:
    def __init__(
        self, problem: Problem, tables: DeviceTables, system: s.Equipment, controls: np.ndarray
    ) -> None:
        """`controls` are those that watch a source or the time."""
        self._problem, self._tables, self._system, self._controls = (
            problem,
            tables,
            system,
            controls,
        )
        self._pumps = tables.links.searchsorted([pump.link for pump in problem.network.pumps])
        self._drawn = Fittings.drawn(problem.network, 0).repeated(1)
        self._known: dict[int, LaneEquipment] = {}

    def __call__(self, designs: Designs, cases: Ints) -> list[LaneEquipment]:
        if self._problem.has_equipment:
            fittings = self._problem.choices.equipment.fittings(designs)
            return [self._in_case(fittings, case) for case in cases.tolist()]
        for case in set(cases.tolist()) - set(self._known):
            self._known[case] = self._in_case(self._drawn, case)
        return [self._known[case] for case in cases.tolist()]

    def _in_case(self, f: Fittings, case: int) -> LaneEquipment:
        devices, conditions = self._system.devices[case], self._problem.load_cases[case].conditions
        tanks = self._tanks(f, conditions)
        status, setting, fitted = (
            devices[field][None].repeat(len(tanks), axis=0)
            for field in ("status", "setting", "fitted")
        )
        self._fit_tank_heads(devices, tanks, fitted)
        self._fit_pumps(f, devices, conditions, status, fitted)
        self._fit_valves(f, setting, fitted)
        # A project's links are closed, and not absent, or the nodes between them would have no
        # head.
        is_out = f.is_shut | (f.is_absent & self._problem.network.is_drawn)
        status[is_out[:, devices["link"]]] = s.FAILED
        arrays = tanks, self._switching_volumes(f, tanks), f.rule_level, status, setting, fitted
        return LaneEquipment._make(map(np.ascontiguousarray, (*arrays, f.schedule, self._pumps)))

    def _fit_tank_heads(self, devices: np.ndarray, tanks: Floats, fitted: Floats) -> None:
        ends = [("start", s.START_EMPTY, t.EMPTY), ("start", s.START_FULL, t.FULL)]
        ends += [("end", s.END_EMPTY, t.EMPTY), ("end", s.END_FULL, t.FULL)]
        for end, row, head in ends:
            own = np.flatnonzero(np.isfinite(devices["fitted"][:, row]))
            fitted[:, own, row] = tanks[
                :, devices[end][own] - self._problem.network.junctions, head
            ]

    def _fit_pumps(
        self,
        f: Fittings,
        devices: np.ndarray,
        conditions: Conditions,
        status: Floats,
        fitted: Floats,
    ) -> None:
        pumps, network = self._pumps, self._problem.network
        models = self._system.models[devices["first_model"][pumps] + f.model]
        fitted[:, pumps, s.MODEL] = f.model
        fitted[:, pumps, s.SHUTOFF], fitted[:, pumps, s.FIRST_FLOW] = (
            models["shutoff"],
            models["first_flow"],
        )
        links = devices["link"][pumps]
        needs_standby = np.array(
            [network.link_ids[k] in conditions.on_standby for k in links], bool
        )
        faults = [f.is_absent[:, links], needs_standby & ~f.has_standby]
        status[:, pumps] = np.select(faults, [s.ABSENT, s.FAILED], status[:, pumps])

    def _fit_valves(self, f: Fittings, setting: Floats, fitted: Floats) -> None:
        for valve, chosen in zip(self._problem.network.valves, f.setting.T):
            if len(rows := np.flatnonzero(~np.isnan(chosen))):
                number = self._tables.number_of[valve.link]
                zero, one = (self._tables.for_solver(valve.link, x * valve.unit) for x in (0, 1))
                begins_with_it = np.isclose(setting[0, number], fitted[0, number, s.USUAL], 1e-9, 0)
                fitted[rows, number, s.USUAL] = zero + chosen[rows] * (one - zero)
                if begins_with_it:
                    setting[rows, number] = fitted[rows, number, s.USUAL]

    def _tanks(self, f: Fittings, conditions: Conditions) -> Floats:
        network = self._problem.network
        share = np.array([conditions.first_levels.get(name, np.nan) for name in network.tank_ids])
        first = np.where(np.isnan(share), f.first, f.empty + share * (f.full - f.empty))
        heads = np.stack([first, f.empty, f.full, f.empty], axis=2)
        volumes = f.area[..., None] * (heads - f.floor[..., None])
        for number, tank in enumerate(network.tanks):
            if not tank.area:
                volumes[:, number] = np.interp(heads[:, number], *tank.shape.T)
        own = np.dstack([heads, volumes, f.area, f.area])
        if conditions.uses_reserves:
            is_opened, odd = (
                (f.area > 0) & (f.empty > f.floor),
                [x.odd_volume for x in network.tanks],
            )
            own[..., t.EMPTY] = np.where(is_opened, f.floor, f.empty)
            own[..., t.LEAST] = np.where(is_opened, np.negative(odd), own[..., t.LEAST])
            own[..., t.SUMP_AREA] += is_opened * odd / np.where(is_opened, f.empty - f.floor, 1)
        out = np.zeros((len(heads), len(network.loading.source_head), t.TANK_ROWS))
        out[:, network.tank_nodes - network.junctions] = own
        return out

    def _switching_volumes(self, f: Fittings, tanks: Floats) -> Floats:
        """NaN for the controls whose place a schedule takes, or whose tank is not built."""
        network, controls = self._problem.network, self._controls
        volumes = np.tile(controls["volume"], (len(tanks), 1))
        for number, tank in enumerate(network.tanks):
            source = tank.node - network.junctions
            if len(own := np.flatnonzero(controls["source"] == source)):
                lines, rows = controls["line"][own], tanks[:, source].T[..., None]
                head = f.floor[:, [number]] + f.level[:, lines] * network.length_unit
                head = np.where(
                    np.isnan(head), [network.controls[n].threshold for n in lines], head
                )
                above = head - rows[t.SUMP_TOP]
                area = np.where(above >= 0, rows[t.AREA], rows[t.SUMP_AREA])
                by_area = rows[t.SUMP_VOLUME] + above * area
                volumes[:, own] = by_area if tank.area else np.interp(head, *tank.shape.T)
        is_scheduled = np.zeros((len(tanks), len(self._tables.links)), bool)
        is_scheduled[:, self._pumps] = f.is_scheduled
        is_unbuilt = np.zeros((len(tanks), tanks.shape[1] + 1), bool)  # the last is for no source
        is_unbuilt[:, network.tank_nodes - network.junctions] = ~f.is_built
        is_idle = is_scheduled[:, controls["device"]] | is_unbuilt[:, controls["source"]]
        return np.where(is_idle, np.nan, volumes)


@part
def row_of(fitted: LaneEquipment, block: int, lane: int) -> int:
    return min(block * LANES + lane, len(fitted.tanks) - 1)


@part
def fit_lanes(
    own: LaneEquipment, block: int, devices: np.ndarray, states: s.States, now: Running
) -> None:
    """After `begin_case`, which gives every lane the existing equipment, and its outage."""
    junctions = len(now.head) - len(now.tanks)
    for lane in range(LANES):
        row = row_of(own, block, lane)
        into_lane(own.switch_at[row], lane, now.switch_at)
        into_lane(own.rule_levels[row], lane, now.rule_levels)
        for source, tank in enumerate(own.tanks[row]):
            into_lane(tank, lane, now.tanks[source])
            now.volume[source, lane] = tank[t.FIRST_VOLUME]
            if tank[t.MOST]:  # a reservoir has no volume
                now.head[junctions + source, lane] = tank[t.FIRST]
        for number, device in enumerate(devices):
            into_lane(own.fitted[row, number], lane, states.fitted[number])
            status = own.status[row, number]
            if status == s.ABSENT or states.status[number, lane] > s.FAILED:
                states.status[number, lane] = status
                states.setting[number, lane] = (
                    own.setting[row, number] if status > s.FAILED else 0.0
                )
            if device.kind == s.PUMP:
                speed = states.setting[number, lane] * (states.status[number, lane] >= s.OPEN)
                now.flow[device.link, lane] = own.fitted[row, number, s.FIRST_FLOW] * speed
