"""A full tank takes no water in, and an empty one lets none out. Between steps, levels move."""

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.compiled import part
from wdn_opt.compiled.blocks import fill
from wdn_opt.compiled.lanes import Lanes, add_to, load, where
from wdn_opt.hydraulics.native.system import (
    FLOW_TOLERANCE,
    HEAD_TOLERANCE,
    OPEN,
    PAUSED,
    PUMP,
    Record,
)
from wdn_opt.hydraulics.pumping import interpolate
from wdn_opt.units import FOOT

STILL = 1e-6 * FOOT**3  # an inflow that EPANET takes for none


@part
def status_at_tank(link: Record, status: Lanes, level: Lanes, drop: Lanes, flow: Lanes) -> Lanes:
    """Pause an open link that would overfill or overdraw its tank, whose head is `level`."""
    is_full, is_empty = level >= link.full - HEAD_TOLERANCE, level <= link.empty + HEAD_TOLERANCE
    drop, flow = link.outward * drop, link.outward * flow
    if link.kind == PUMP:
        is_barred = is_empty if link.outward > 0 else is_full
    else:
        fills = (drop < -HEAD_TOLERANCE) | (flow < -FLOW_TOLERANCE)
        is_barred = (is_full & fills) | (is_empty & ~fills & (drop > HEAD_TOLERANCE))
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


@part
def time_to_reach(target: float, volume: float, inflow: float, sooner_than: int) -> int:
    """In whole seconds, if that is ahead and sooner."""
    seconds = (target - volume) / inflow + 0.5 if abs(inflow) > STILL else 0.0
    return int(seconds) if 1 <= seconds < sooner_than else sooner_than


@part
def filled(
    tank: Record, shapes: Floats, volume: float, inflow: float, seconds: int
) -> tuple[float, float]:
    """The volume and the head after a step. Within a second's flow of full, it is full."""
    volume += inflow * seconds
    if volume + inflow >= tank.most:
        volume = tank.most
    elif volume - inflow <= tank.least:
        volume = tank.least
    return volume, interpolate(shapes[tank.first_point : tank.first_point + tank.points], 1, volume)
