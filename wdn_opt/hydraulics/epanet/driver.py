"""The compiled loop that puts designs through one open EPANET project."""

from typing import NamedTuple

from wdn_opt.arrays import Bools, Designs, Floats, Ints
from wdn_opt.compiled import kernel, part
from wdn_opt.compiled.blocks import rows_differ
from wdn_opt.compiled.foreign import call
from wdn_opt.compiled.lanes import LANES, load, spread, store
from wdn_opt.hydraulics.engine import IDLE, Solution
from wdn_opt.hydraulics.pumping import Tariff, hourly_cost
from wdn_opt.hydraulics.recording import record
from wdn_opt.network import toolkit as en
from wdn_opt.problem.model import NONE, Incidents

# Rounding noise keeps some networks from the tightest accuracy; they continue at the next.
_ACCURACIES = ((1e-6, 40.0), (1e-5, 30.0), (1e-4, 100.0), (1e-3, 200.0))
_FRESH_FLOWS = 10  # so that no result depends on the design before it
_CUT_OFF_HEAD = -1e6  # m
_LANE = 2  # the row of `marks` that singles out a lane


class Functions(NamedTuple):
    """The addresses of EPANET's `EN_` functions."""

    setpipedata: int
    setlinkvalue: int
    setoption: int
    setbasedemand: int
    initH: int
    runH: int
    nextH: int
    getstatistic: int
    getnodevalue: int
    getlinkvalue: int


class Pipes(NamedTuple):
    """The links that a design changes, in the file's units."""

    link: Ints
    decision: Ints
    is_optional: Ints
    length: Floats
    minor_loss: Floats
    diameter: Floats  # [pipe, option]
    roughness: Floats


class Model(NamedTuple):
    """One load case, open in EPANET."""

    handle: int
    duration: int
    extended: bool
    offset: int  # s: the time that its clock starts at
    is_closed: Bools  # by link
    link_number: Ints  # EPANET's index of each of our links
    extra_nodes: Ints  # the junctions that have an extra demand, or may burn
    extra_number: Ints  # by junction: EPANET's index of that demand
    extra_demand: Floats  # m3/s
    least_head: Floats
    sustaining: Ints  # [pressure-sustaining valve, link or start or end]
    pressure_unit: float
    elevation: Floats
    head_unit: float
    flow_unit: float
    extra_unit: float
    value: Floats  # where EPANET writes a number
    clock: Ints  # and a time


class Step(NamedTuple):
    """One moment, in one lane of these arrays."""

    head: Floats
    flow: Floats
    marks: Floats


@kernel
def solve_designs(
    f: Functions,
    model: Model,
    pipes: Pipes,
    tariff: Tariff,
    designs: Designs,
    incidents: Incidents,
    rows: Ints,
    column: int,
    step: Step,
    out: Solution,
) -> None:
    for place, row in enumerate(rows):
        if place == 0 or rows_differ(designs[row], designs[rows[place - 1]]):
            set_pipes(f, model, pipes, designs[row])
        outage = incidents.outage[row]
        is_taken_out = _is_in_service(f, model, outage)
        if is_taken_out:
            call(f.setlinkvalue, model.handle, (model.link_number[outage], en.INITIAL_STATUS, 0.0))
        fire, (block, lane) = (incidents.hydrant[row], incidents.flow[row]), divmod(row, LANES)
        _simulate(f, model, tariff, fire, step, out, (block, column), lane)
        if is_taken_out:
            call(f.setlinkvalue, model.handle, (model.link_number[outage], en.INITIAL_STATUS, 1.0))


@kernel
def set_pipes(f: Functions, model: Model, pipes: Pipes, design: Designs) -> None:
    for i in range(len(pipes.link)):
        number, option = model.link_number[pipes.link[i]], design[pipes.decision[i]]
        diameter, roughness = pipes.diameter[i, option], pipes.roughness[i, option]
        if diameter > 0:
            data = number, pipes.length[i], diameter, roughness, pipes.minor_loss[i]
            call(f.setpipedata, model.handle, data)
        if pipes.is_optional[i]:
            status = 1.0 if diameter > 0 and not model.is_closed[pipes.link[i]] else 0.0
            call(f.setlinkvalue, model.handle, (number, en.INITIAL_STATUS, status))


@kernel
def begin(f: Functions, model: Model, fire: tuple[int, float]) -> None:
    _set_extra_demands(f, model, fire, model.extended or model.duration == 0)
    call(f.initH, model.handle, (_FRESH_FLOWS,))


@kernel
def balance(f: Functions, model: Model) -> bool:
    """Solve one time step. An unconverged solve returns numbers too, so check its error."""
    for accuracy, trials in _ACCURACIES:
        call(f.setoption, model.handle, (en.ACCURACY, accuracy))
        call(f.setoption, model.handle, (en.TRIALS, trials))
        if call(f.runH, model.handle, (model.clock,)) >= en.FIRST_ERROR_CODE:
            return False
        call(f.getstatistic, model.handle, (en.ITERATIONS, model.value))
        if model.value[0] <= trials:
            call(f.getstatistic, model.handle, (en.RELATIVE_ERROR, model.value))
            return model.value[0] <= accuracy
    return False


@kernel
def read(f: Functions, model: Model, step: Step, lane: int) -> None:
    for node in range(len(step.head)):
        call(f.getnodevalue, model.handle, (node + 1, en.HEAD, model.value))
        step.head[node, lane] = model.value[0] * model.head_unit
    for link in range(len(step.flow)):
        call(f.getlinkvalue, model.handle, (model.link_number[link], en.FLOW, model.value))
        step.flow[link, lane] = model.value[0] * model.flow_unit
        if model.value[0] == 0:
            call(f.getlinkvalue, model.handle, (model.link_number[link], en.STATUS, model.value))
            step.flow[link, lane] = IDLE * model.value[0]
    # EPANET 2.2 leaves such a valve open below its setting if nothing else feeds what lies beyond.
    for link, start, end in model.sustaining:
        call(f.getlinkvalue, model.handle, (model.link_number[link], en.SETTING, model.value))
        held = model.elevation[start] + model.value[0] * model.pressure_unit
        if (
            model.value[0] > 0
            and step.flow[link, lane] > 0
            and step.head[start, lane] < held - 0.01
        ):
            step.flow[link, lane], step.head[end, lane] = 0.0, _CUT_OFF_HEAD


@part
def _simulate(
    f: Functions,
    model: Model,
    tariff: Tariff,
    fire: tuple[int, float],
    step: Step,
    out: Solution,
    at: tuple[int, int],
    lane: int,
) -> None:
    store(step.marks, _LANE, 0.0)
    step.marks[_LANE, lane], spent, hourly = 1.0, 0.0, 0.0
    begin(f, model, fire)
    while True:
        converged = balance(f, model)
        time = model.clock[0]
        is_last = time >= model.duration or not converged
        if model.extended or is_last:
            read(f, model, step, lane)
            is_first = spread(time if model.extended else 0) <= 0.0
            demand = spread(_total_demand(f, model) if model.extended else 0.0)
            is_due = load(step.marks, _LANE) > 0.0
            record(
                out,
                at,
                step.head,
                step.flow,
                model.least_head,
                demand,
                step.marks,
                is_first,
                is_due,
            )
            hourly = _hourly_cost(f, model, tariff, time + model.offset, step, lane)
        if is_last or call(f.nextH, model.handle, (model.clock,)) >= en.FIRST_ERROR_CODE:
            break
        spent += hourly * model.clock[0]
        if not model.extended and time + model.clock[0] >= model.duration:
            _set_extra_demands(f, model, fire, True)
    out.converged[at[0], at[1], lane] = converged and is_last
    out.pumping[at[0], at[1], lane] = spent / time if model.extended and time else hourly


@part
def _set_extra_demands(f: Functions, model: Model, fire: tuple[int, float], is_on: bool) -> None:
    for node in model.extra_nodes:
        demand = model.extra_demand[node] + (fire[1] if node == fire[0] else 0.0)
        base = demand / model.extra_unit if is_on else 0.0
        call(f.setbasedemand, model.handle, (node + 1, model.extra_number[node], base))


@part
def _is_in_service(f: Functions, model: Model, link: int) -> bool:
    if link == NONE or model.is_closed[link]:
        return False
    call(f.getlinkvalue, model.handle, (model.link_number[link], en.INITIAL_STATUS, model.value))
    return model.value[0] > 0


@part
def _total_demand(f: Functions, model: Model) -> float:
    total = 0.0
    for junction in range(len(model.least_head)):
        for drawn_or_not in (en.DEMAND, en.DEMAND_DEFICIT):
            call(f.getnodevalue, model.handle, (junction + 1, drawn_or_not, model.value))
            total += max(model.value[0], 0.0)
    return total


@part
def _hourly_cost(
    f: Functions, model: Model, tariff: Tariff, time: int, step: Step, lane: int
) -> float:
    total = 0.0
    for number, pump in enumerate(tariff.pumps):
        call(f.getlinkvalue, model.handle, (model.link_number[pump.link], en.SETTING, model.value))
        total += hourly_cost(tariff, number, model.value[0], time, step.head, step.flow, lane)
    return total
