"""One time step in EPANET 2.2, taken further than it would take it by itself."""

from wdn_opt.compiled import part
from wdn_opt.compiled.foreign import call
from wdn_opt.hydraulics.epanet.model import Functions, Model, link_value, node_value
from wdn_opt.hydraulics.tank_rules import FLOW_TOLERANCE, is_empty
from wdn_opt.network import toolkit as en

# Accuracy, trials and DAMPLIMIT. Rounding noise keeps some networks from the tightest accuracy, and
# they continue at the next. Damping is slower, but ends an oscillation.
_ATTEMPTS = (
    *((1e-6, 40.0, 0.0), (1e-5, 30.0, 0.0), (1e-4, 100.0, 0.0), (1e-3, 200.0, 0.0)),
    *((1e-6, 100.0, 0.1), (1e-3, 100.0, 0.1)),
)
_MOST_CORRECTIONS = 8  # each may empty the way for another tank to be overdrawn
_CHOKED_LENGTH = 1e12  # so that even the widest riser loses head
_NUDGE = 1e-3  # of the demands: far above the accuracy, and too little to move a valve
_ASLEEP = 1e-4  # m3/s: a larger flow that doubles is noticed
_PRESSURE_NOISE = 0.001  # m


@part
def balance(f: Functions, model: Model) -> bool:
    """Returns whether it converged. An unconverged solve gives numbers too."""
    if model.is_plain:
        return call(f.runH, model.handle, (model.clock,)) < en.FIRST_ERROR_CODE
    for _ in range(_MOST_CORRECTIONS):
        if not _converge(f, model) or not _wake_pumps(f, model):
            return False
        if _has_stopped_early(f, model) and not _nudge(f, model):
            return False
        if not _choke_empty_tanks(f, model):
            return True
        _converge(f, model)
        restore_risers(f, model)
    return False


@part
def _converge(f: Functions, model: Model) -> bool:
    for accuracy, trials, damp_limit in _ATTEMPTS:
        call(f.setoption, model.handle, (en.ACCURACY, accuracy))
        call(f.setoption, model.handle, (en.TRIALS, trials))
        call(f.setoption, model.handle, (en.DAMP_LIMIT, damp_limit or model.damp_limit))
        if call(f.runH, model.handle, (model.clock,)) >= en.FIRST_ERROR_CODE:
            return False
        call(f.getstatistic, model.handle, (en.ITERATIONS, model.value))
        if model.value[0] <= trials:
            call(f.getstatistic, model.handle, (en.RELATIVE_ERROR, model.value))
            return model.value[0] <= accuracy
    return False


@part
def _wake_pumps(f: Functions, model: Model) -> bool:
    """From no flow, a constant-power pump only doubles it each time, which passes for converged."""
    for pump in model.constant_power:
        flow, speed = link_value(f, model, pump, en.FLOW), link_value(f, model, pump, en.SETTING)
        if 0 < flow * model.flow_unit < _ASLEEP:
            _converge(f, model)
            if link_value(f, model, pump, en.FLOW) > 1.5 * flow:
                for code, value in ((en.STATUS, 0.0), (en.STATUS, 1.0), (en.SETTING, speed)):
                    call(f.setlinkvalue, model.handle, (pump, code, value))  # which resets its flow
            if not _converge(f, model):
                return False
    return True


@part
def _has_stopped_early(f: Functions, model: Model) -> bool:
    """If flows settle before heads, a pressure-driven demand is left in full at any pressure."""
    for junction, needed in enumerate(model.full_flow_head):
        short = needed - node_value(f, model, junction + 1, en.HEAD) * model.head_unit
        if short > _PRESSURE_NOISE:
            drawn = node_value(f, model, junction + 1, en.DEMAND)
            # Even a power law of exponent 0.1 withholds this share, at up to 100 m.
            if node_value(f, model, junction + 1, en.DEMAND_DEFICIT) < 1e-3 * short * drawn:
                return True
    return False


@part
def _nudge(f: Functions, model: Model) -> bool:
    """Solve again from flows that are a little off, which takes the iteration that was missing."""
    call(f.setoption, model.handle, (en.DEMAND_MULTIPLIER, model.multiplier * (1 + _NUDGE)))
    _converge(f, model)
    call(f.setoption, model.handle, (en.DEMAND_MULTIPLIER, model.multiplier))
    return _converge(f, model)


@part
def _choke_empty_tanks(f: Functions, model: Model) -> bool:
    """EPANET shuts an outlet that loses head, and opens it again when the tank would fill."""
    found = False
    for riser in model.risers:
        tank = model.tanks[riser.tank]
        if is_empty(node_value(f, model, tank.number, en.HEAD) * model.head_unit, tank.empty):
            outflow = riser.outward * link_value(f, model, riser.number, en.FLOW) * model.flow_unit
            if outflow > FLOW_TOLERANCE:
                call(f.setlinkvalue, model.handle, (riser.number, en.LENGTH, _CHOKED_LENGTH))
                found = True
    return found


@part
def restore_risers(f: Functions, model: Model) -> None:
    for riser in model.risers:
        call(f.setlinkvalue, model.handle, (riser.number, en.LENGTH, riser.length))
