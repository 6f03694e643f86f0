"""A pump's head loss, which is its gain with the sign turned, and when it stalls."""

from wdn_opt.arrays import Floats
from wdn_opt.compiled import inlined, part
from wdn_opt.compiled.functions import power
from wdn_opt.compiled.lanes import (
    Lanes,
    Mask,
    differs,
    in_every_lane,
    larger,
    magnitude,
    smaller,
    where,
)
from wdn_opt.hydraulics.native.curves import along
from wdn_opt.hydraulics.native.system import (
    CLOSED_GRADIENT,
    LEAST_FLOW,
    LEAST_GRADIENT,
    Equipment,
    Record,
)
from wdn_opt.hydraulics.tank_rules import HEAD_TOLERANCE


@part
def pump_loss(
    equipment: Equipment, pump: Record, model: Lanes, speed: Lanes, flow: Lanes
) -> tuple[Lanes, Lanes]:
    """The loss and its gradient, by the model that each lane has."""
    loss = gradient = flow
    for number in range(pump.models):
        is_other = differs(model, float(number))
        if not in_every_lane(is_other):
            own = _loss(equipment.curves, equipment.models[pump.first_model + number], speed, flow)
            loss, gradient = where(is_other, loss, own[0]), where(is_other, gradient, own[1])
    return loss, gradient


@inlined
def _loss(curves: Floats, pump: Record, speed: Lanes, flow: Lanes) -> tuple[Lanes, Lanes]:
    """Flow goes as the speed, and head as its square."""
    speed = larger(speed, 1e-9)
    size = magnitude(flow) + LEAST_FLOW
    if pump.points:
        gain, slope = along(curves, pump, size / speed)
        gradient = larger(0.0 - slope * speed, LEAST_GRADIENT)
        return gradient * (flow - size) - gain * speed * speed, gradient
    ratio = pump.coefficient * speed * power(size / speed, pump.exponent - 1)
    gradient = pump.exponent * ratio + LEAST_GRADIENT
    if pump.exponent < 0:  # as in EPANET, a constant power collapses just short of no flow
        loss = where(gradient > CLOSED_GRADIENT, -CLOSED_GRADIENT * flow, ratio * flow)
        return loss, smaller(gradient, CLOSED_GRADIENT)
    return ratio * flow - pump.shutoff * speed * speed, gradient


@inlined
def is_stalled(shutoff: Lanes, speed: Lanes, drop: Lanes) -> Mask:
    return 0.0 - drop > shutoff * speed * speed + HEAD_TOLERANCE
