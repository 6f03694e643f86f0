"""A full tank takes no water in, and an empty one lets none out. Between steps, levels move."""

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.compiled import inlined, part
from wdn_opt.compiled.blocks import fill
from wdn_opt.compiled.lanes import Lanes, add_to, floored, load, magnitude, where
from wdn_opt.hydraulics.native.system import (
    END_EMPTY,
    END_FULL,
    OPEN,
    PAUSED,
    PUMP,
    START_EMPTY,
    START_FULL,
    Record,
)
from wdn_opt.hydraulics.native.timetable import (
    AREA,
    EMPTY,
    FULL,
    LEAST,
    MOST,
    SUMP_AREA,
    SUMP_TOP,
    SUMP_VOLUME,
    Running,
    Timetable,
)
from wdn_opt.hydraulics.native.valves import runs_backward
from wdn_opt.hydraulics.pumping import interpolate
from wdn_opt.hydraulics.recording import record_inflow, record_standstill
from wdn_opt.hydraulics.tank_rules import (
    STILL,
    is_about_to_reach,
    is_empty,
    is_full,
)


@part
def status_at_tank(
    link: Record, fitted: Floats, status: Lanes, above: Lanes, below: Lanes, flow: Lanes
) -> Lanes:
    """Pause an open link that would overfill or overdraw a tank. The heads are at its two ends."""
    bars_forward = is_empty(above, load(fitted, START_EMPTY)) | is_full(
        below, load(fitted, END_FULL)
    )
    if link.kind == PUMP:
        is_barred = bars_forward
    else:
        bars_backward = is_full(above, load(fitted, START_FULL)) | is_empty(
            below, load(fitted, END_EMPTY)
        )
        is_barred = bars_forward & runs_backward(below - above, 0.0 - flow)
        is_barred = is_barred | (bars_backward & runs_backward(above - below, flow))
    return where((status >= OPEN) & is_barred, PAUSED, status)


@part
def find_inflows(devices: np.ndarray, flow: Floats, junctions: int, inflow: Floats) -> None:
    """By source. Every link at a tank is a device."""
    fill(inflow, 0.0)
    for device in devices:
        if device.start >= junctions:
            add_to(inflow, device.start - junctions, 0.0 - load(flow, device.link))
        if device.end >= junctions:
            add_to(inflow, device.end - junctions, load(flow, device.link))


@inlined
def time_to_reach(target: Lanes, volume: Lanes, inflow: Lanes, sooner_than: Lanes) -> Lanes:
    """In whole seconds, if that is ahead and sooner."""
    seconds = (target - volume) / inflow + 0.5
    is_sooner = (magnitude(inflow) > STILL) & (seconds >= 1.0) & (seconds < sooner_than)
    return where(is_sooner, floored(seconds), sooner_than)


@part
def settle_tanks(table: Timetable, now: Running, storage: Floats, lane: int) -> bool:
    """Put the tanks that are about to reach a limit there. Returns whether there were any."""
    found = False
    for number, node in enumerate(table.tanks):
        source = node - table.extra.shape[1]
        tank, inflow = now.tanks[source, :, lane], now.inflow[source, lane]
        head, volume = (tank[FULL], tank[MOST]) if inflow > 0 else (tank[EMPTY], tank[LEAST])
        if is_about_to_reach(head, now.head[node, lane], volume - now.volume[source, lane], inflow):
            now.head[node, lane], now.volume[source, lane], found = head, volume, True
            record_inflow(storage, number, lane, inflow, 0)
    return found


@part
def fill_tanks(table: Timetable, now: Running, storage: Floats, seconds: int, lane: int) -> None:
    """Within a second's flow of full, a tank is full."""
    for number, node in enumerate(table.tanks):
        source = node - table.extra.shape[1]
        tank, inflow = now.tanks[source, :, lane], now.inflow[source, lane]
        volume = now.volume[source, lane] + inflow * seconds
        if volume + inflow >= tank[MOST]:
            volume = tank[MOST]
        elif volume - inflow <= tank[LEAST]:
            volume = tank[LEAST]
        if tank[AREA]:
            above = volume - tank[SUMP_VOLUME]
            head = tank[SUMP_TOP] + above / tank[AREA if above >= 0 else SUMP_AREA]
        else:
            drawn = table.sources[source]
            head = interpolate(table.shapes[drawn.first_point :][: drawn.points], 1, volume)
        now.volume[source, lane], now.head[node, lane] = volume, head
        record_inflow(storage, number, lane, inflow, seconds)
        if abs(inflow) <= STILL:
            record_standstill(storage, number, lane, seconds, head, (tank[EMPTY], tank[FULL]))
