"""Head loss over flow, and its gradient, for 16 pipes at once. `flow` is positive.

All is in single precision. That moves a head by some millionths of a metre, and is twice as quick.
"""

from wdn_opt.compiled import inlined
from wdn_opt.compiled.functions import fixed_power, log, series_for_power
from wdn_opt.compiled.lanes import Lanes, in_every_lane, larger, load, where
from wdn_opt.hydraulics.native.system import Pipes, PipeWork
from wdn_opt.network.headloss import HAZEN_WILLIAMS_EXPONENT
from wdn_opt.network.model import Formula

_HAZEN_WILLIAMS, DARCY_WEISBACH = int(Formula.HAZEN_WILLIAMS), int(Formula.DARCY_WEISBACH)
_LAMINAR, _TURBULENT = 2000.0, 4000.0  # Reynolds numbers
_BELOW_SQUARE, _OF_REYNOLDS = HAZEN_WILLIAMS_EXPONENT - 2, 0.1  # small powers round less
_SERIES, _REYNOLDS_SERIES = map(series_for_power, (_BELOW_SQUARE, _OF_REYNOLDS))
_LOG10 = 0.4342944819032518


@inlined
def pipe_loss(pipes: Pipes, sizes: PipeWork, row: int, flow: Lanes) -> tuple[Lanes, Lanes]:
    """Friction and minor losses together, for the pipes in one row of `sizes`."""
    resistance = load(sizes.resistance, row)
    if pipes.formula == _HAZEN_WILLIAMS:
        ratio, gradient = hazen_williams(resistance, flow)
    elif pipes.formula == DARCY_WEISBACH:
        reynolds = flow * load(sizes.reynolds, row)
        ratio, gradient = darcy_weisbach(resistance, flow, reynolds, load(sizes.roughness, row))
    else:
        ratio, gradient = quadratic(resistance, flow)
    if pipes.has_minor_losses:
        minor_ratio, minor_gradient = quadratic(load(sizes.minor, row), flow)
        return ratio + minor_ratio, gradient + minor_gradient
    return ratio, gradient


@inlined
def hazen_williams(resistance: Lanes, flow: Lanes) -> tuple[Lanes, Lanes]:
    ratio = resistance * flow * fixed_power(flow, _BELOW_SQUARE, _SERIES)
    return ratio, HAZEN_WILLIAMS_EXPONENT * ratio


@inlined
def quadratic(resistance: Lanes, flow: Lanes) -> tuple[Lanes, Lanes]:
    ratio = resistance * flow
    return ratio, 2.0 * ratio


@inlined
def darcy_weisbach(
    resistance: Lanes, flow: Lanes, reynolds: Lanes, roughness: Lanes
) -> tuple[Lanes, Lanes]:
    """`slope` below is the friction factor's derivative by the logarithm of the flow."""
    factor, slope = _swamee_jain(larger(reynolds, _TURBULENT), roughness)
    if not in_every_lane(reynolds >= _TURBULENT):
        between, between_slope = _transition(reynolds / _LAMINAR - 1.0, factor, slope)
        laminar, is_laminar = 64.0 / reynolds, reynolds <= _LAMINAR
        factor = where(reynolds >= _TURBULENT, factor, where(is_laminar, laminar, between))
        slope = where(
            reynolds >= _TURBULENT, slope, where(is_laminar, 0.0 - laminar, between_slope)
        )
    return resistance * flow * factor, resistance * flow * (2.0 * factor + slope)


@inlined
def _swamee_jain(reynolds: Lanes, roughness: Lanes) -> tuple[Lanes, Lanes]:
    viscous = 5.74 / reynolds * fixed_power(reynolds, _OF_REYNOLDS, _REYNOLDS_SERIES)
    argument = roughness * (1 / 3.7) + viscous
    logarithm = log(argument)
    inverse = 1.0 / (logarithm * argument)
    factor = (inverse * argument) * (inverse * argument) * (0.25 / _LOG10**2)
    return factor, 1.8 * factor * viscous * inverse


@inlined
def _transition(t: Lanes, turbulent: Lanes, turbulent_slope: Lanes) -> tuple[Lanes, Lanes]:
    """Dunlop's cubic, which meets the laminar law at t = 0 and Swamee-Jain at t = 1 smoothly."""
    start = 64 / _LAMINAR
    rise, end_gradient = turbulent - start, 0.5 * turbulent_slope
    square = 3.0 * rise + 2 * start - end_gradient
    cube = end_gradient - start - 2.0 * rise
    factor = start + t * (t * (square + t * cube) - start)
    return factor, (t + 1.0) * (t * (2.0 * square + 3.0 * t * cube) - start)
