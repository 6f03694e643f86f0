"""From one time step to the next, and from the ordinary period into a case that starts from it."""

from wdn_opt.arrays import Floats
from wdn_opt.compiled import part
from wdn_opt.compiled.foreign import call
from wdn_opt.hydraulics.engine import LEEWAY, STORED
from wdn_opt.hydraulics.epanet.balance import restore_risers
from wdn_opt.hydraulics.epanet.model import Functions, Model, link_value, node_value
from wdn_opt.hydraulics.native.system import GPV, PIPE, PUMP, Record
from wdn_opt.hydraulics.recording import record_inflow, record_standstill
from wdn_opt.hydraulics.tank_rules import STILL, is_about_to_reach
from wdn_opt.network import toolkit as en

FAILED = -1
_FRESH_FLOWS = 10  # so that no result depends on the design before it
_CLOSED, _OPEN = 2, 3  # among EPANET's states of a link
_HAIR = 1e-9  # by which a level may be rounded past its limit, where EPANET refuses it


def onset_size(model: Model) -> int:
    """Whether it is sound; each tank's level and balance; each switch's state and setting."""
    return 1 + 3 * len(model.tanks) + 2 * len(model.switches)


@part
def begin(f: Functions, model: Model, onset: Floats, storage: Floats, lane: int) -> None:
    """At time zero, or at the `onset` if one is given."""
    restore_risers(f, model)
    for tank in model.tanks:
        _set_level(f, model, tank, tank.first_level)
    call(f.initH, model.handle, (_FRESH_FLOWS,))
    if len(onset):
        call(f.settimeparam, model.handle, (en.CURRENT_TIME, model.onset))
        for number, tank in enumerate(model.tanks):
            own = onset[1 + 3 * number :]
            _set_level(f, model, tank, own[0])
            storage[STORED, number, lane], storage[LEEWAY, number, lane] = own[1], own[2]
        for number, switch in enumerate(model.switches):
            own = onset[1 + 3 * len(model.tanks) + 2 * number :]
            if switch.idle_speed and (own[0] == _CLOSED or not own[1]):
                _set_switch(f, model, switch, float(_OPEN), switch.idle_speed)
            elif not model.is_closed[switch.link]:
                _set_switch(f, model, switch, own[0], own[1])


@part
def save_onset(f: Functions, model: Model, storage: Floats, onset: Floats) -> None:
    onset[0] = 1.0
    for number, tank in enumerate(model.tanks):
        own, floor = onset[1 + 3 * number :], node_value(f, model, tank.number, en.ELEVATION)
        own[0] = node_value(f, model, tank.number, en.HEAD) - floor
        own[1], own[2] = storage[STORED, number, 0], storage[LEEWAY, number, 0]
    for number, switch in enumerate(model.switches):
        own, link = onset[1 + 3 * len(model.tanks) + 2 * number :], model.link_number[switch.link]
        own[0], own[1] = (
            link_value(f, model, link, en.STATE),
            link_value(f, model, link, en.SETTING),
        )


@part
def advance(f: Functions, model: Model, time: int, onset: int, storage: Floats, lane: int) -> int:
    """Returns the seconds that pass, or FAILED. None pass if a tank only reaches its limit."""
    if not model.is_plain and _settle_tanks(f, model, storage, lane):
        return 0
    if model.last_onset:  # after a jump to an onset, EPANET no longer knows when it next reports
        step = min(model.hydraulic_step, model.report_step - time % model.report_step)
        step = min(step, (onset if time < onset else model.end) - time)
        call(f.settimeparam, model.handle, (en.HYDRAULIC_STEP, step))
    if call(f.nextH, model.handle, (model.clock,)) >= en.FIRST_ERROR_CODE or not model.clock[0]:
        return FAILED
    for number, tank in enumerate(model.tanks):
        inflow, head = _inflow(f, model, tank), node_value(f, model, tank.number, en.HEAD)
        record_inflow(storage, number, lane, inflow, model.clock[0])
        if abs(inflow) <= STILL:
            ends = tank.empty, tank.full
            record_standstill(storage, number, lane, model.clock[0], head * model.head_unit, ends)
    return model.clock[0]


@part
def set_extra_demands(f: Functions, model: Model, fire: tuple[int, float], is_on: bool) -> None:
    extras = model.extras
    for node in extras.nodes:
        demand = extras.flow[node] + (fire[1] if node == fire[0] else 0.0)
        base = demand / extras.unit if is_on else 0.0
        call(f.setbasedemand, model.handle, (node + 1, extras.number[node], base))


@part
def _settle_tanks(f: Functions, model: Model, storage: Floats, lane: int) -> bool:
    found = False
    for number, tank in enumerate(model.tanks):
        inflow = _inflow(f, model, tank)
        head = node_value(f, model, tank.number, en.HEAD) * model.head_unit
        limit, area = (
            (tank.full, tank.area_if_full) if inflow > 0 else (tank.empty, tank.area_if_empty)
        )
        if is_about_to_reach(limit, head, (limit - head) * area, inflow):
            _set_level(f, model, tank, tank.most_level if inflow > 0 else tank.least_level)
            record_inflow(storage, number, lane, inflow, 0)
            found = True
    return found


@part
def _inflow(f: Functions, model: Model, tank: Record) -> float:
    return node_value(f, model, tank.number, en.DEMAND) * model.flow_unit


@part
def _set_level(f: Functions, model: Model, tank: Record, level: float) -> None:
    if call(f.setnodevalue, model.handle, (tank.number, en.TANK_LEVEL, level)):
        inside = min(max(level, tank.least_level + _HAIR), tank.most_level - _HAIR)
        call(f.setnodevalue, model.handle, (tank.number, en.TANK_LEVEL, inside))


@part
def _set_switch(f: Functions, model: Model, switch: Record, state: float, setting: float) -> None:
    """A valve that is held open or closed reports a setting of 0, and no other does."""
    link = model.link_number[switch.link]
    is_valve_set = switch.kind != GPV and setting > 0
    if switch.kind <= PUMP or not is_valve_set:
        call(f.setlinkvalue, model.handle, (link, en.STATUS, 0.0 if state == _CLOSED else 1.0))
    if state != _CLOSED if switch.kind == PUMP else switch.kind != PIPE and is_valve_set:
        call(f.setlinkvalue, model.handle, (link, en.SETTING, setting))
