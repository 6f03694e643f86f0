"""Curves of straight pieces, which go on straight beyond their ends."""

from wdn_opt.arrays import Floats
from wdn_opt.compiled import part
from wdn_opt.compiled.lanes import Lanes, spread, where
from wdn_opt.hydraulics.native.system import Record


@part
def along(curves: Floats, device: Record, flow: Lanes) -> tuple[Lanes, Lanes]:
    """The head on a device's curve, and its slope."""
    head = slope = spread(0.0)
    for point in range(device.first_point, device.first_point + device.points - 1):
        x, y = curves[point, 0], curves[point, 1]
        rise = (curves[point + 1, 1] - y) / (curves[point + 1, 0] - x)
        is_reached = flow > (x if point > device.first_point else -1.0)
        head = where(is_reached, y + rise * (flow - x), head)
        slope = where(is_reached, rise, slope)
    return head, slope
