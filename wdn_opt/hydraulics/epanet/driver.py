"""The compiled loop that puts designs through one open EPANET project."""

from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats, Ints
from wdn_opt.compiled import kernel, part
from wdn_opt.compiled.blocks import rows_differ
from wdn_opt.compiled.foreign import call
from wdn_opt.compiled.lanes import LANES
from wdn_opt.hydraulics.engine import IDLE, Solution
from wdn_opt.network import toolkit as en
from wdn_opt.problem.model import NONE, Incidents

Cell = tuple[int, int, int]  # block, load case and lane of a solution

# Rounding noise keeps some networks from the tightest accuracy; they continue at the next.
_ACCURACIES = ((1e-6, 40.0), (1e-5, 30.0), (1e-4, 100.0), (1e-3, 200.0))
_FRESH_FLOWS = 10  # so that no result depends on the design before it


class Functions(NamedTuple):
    """The addresses of EPANET's `EN_` functions."""

    setpipedata: int
    setlinkvalue: int
    setoption: int
    getbasedemand: int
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
    junctions: int
    is_closed: Bools  # by link
    link_number: Ints  # EPANET's index of each of our links
    extra_demand: Ints  # and of each junction's extra demand
    head_unit: float
    flow_unit: float
    extra_unit: float
    value: Floats  # where EPANET writes a number
    clock: Ints  # and a time


@kernel
def solve_designs(
    f: Functions,
    model: Model,
    pipes: Pipes,
    designs: Designs,
    incidents: Incidents,
    rows: Ints,
    column: int,
    out: Solution,
) -> None:
    for place, row in enumerate(rows):
        block, lane = divmod(row, LANES)
        if place == 0 or rows_differ(designs[row], designs[rows[place - 1]]):
            _set_pipes(f, model, pipes, designs[row])
        hydrant, outage = incidents.hydrant[row], incidents.outage[row]
        demand = _extra_demand(f, model, hydrant)
        is_open = _is_in_service(f, model, outage)
        _set_incident(
            f,
            model,
            hydrant,
            demand + incidents.flow[row] / model.extra_unit,
            outage if is_open else NONE,
            0.0,
        )
        out.converged[block, column, lane] = _simulate(f, model, out, (block, column, lane))
        _set_incident(f, model, hydrant, demand, outage if is_open else NONE, 1.0)


@part
def _extra_demand(f: Functions, model: Model, node: int) -> float:
    if node != NONE:
        call(f.getbasedemand, model.handle, (node + 1, model.extra_demand[node], model.value))
    return model.value[0]


@part
def _is_in_service(f: Functions, model: Model, link: int) -> bool:
    if link == NONE or model.is_closed[link]:
        return False
    call(f.getlinkvalue, model.handle, (model.link_number[link], en.INITIAL_STATUS, model.value))
    return model.value[0] > 0


@part
def _set_incident(
    f: Functions, model: Model, node: int, demand: float, link: int, status: float
) -> None:
    if node != NONE:
        call(f.setbasedemand, model.handle, (node + 1, model.extra_demand[node], demand))
    if link != NONE:
        call(f.setlinkvalue, model.handle, (model.link_number[link], en.INITIAL_STATUS, status))


@part
def _set_pipes(f: Functions, model: Model, pipes: Pipes, design: Designs) -> None:
    for i in range(len(pipes.link)):
        number, option = model.link_number[pipes.link[i]], design[pipes.decision[i]]
        diameter = pipes.diameter[i, option]
        if diameter > 0:
            data = (
                number,
                pipes.length[i],
                diameter,
                pipes.roughness[i, option],
                pipes.minor_loss[i],
            )
            call(f.setpipedata, model.handle, data)
        if pipes.is_optional[i]:
            status = 1.0 if diameter > 0 and not model.is_closed[pipes.link[i]] else 0.0
            call(f.setlinkvalue, model.handle, (number, en.INITIAL_STATUS, status))


@part
def _simulate(f: Functions, model: Model, out: Solution, cell: Cell) -> bool:
    call(f.initH, model.handle, (_FRESH_FLOWS,))
    peak, converged = -np.inf, True
    while True:
        converged &= _balance(f, model)
        is_first = model.clock[0] == 0 or not model.extended
        is_last = model.clock[0] >= model.duration or not converged
        if model.extended or is_last:
            demand = _total_demand(f, model) if model.extended else 0.0
            is_peak = is_first or demand > peak + 1e-9 * abs(peak)
            peak = demand if is_peak else peak
            _record_heads(f, model, out, cell, is_first, is_peak)
            _record_flows(f, model, out, cell, is_first, is_peak)
        if is_last:
            return converged
        if call(f.nextH, model.handle, (model.clock,)) >= en.FIRST_ERROR_CODE:
            return False


@part
def _balance(f: Functions, model: Model) -> bool:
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


@part
def _total_demand(f: Functions, model: Model) -> float:
    total = 0.0
    for junction in range(model.junctions):
        for drawn_or_not in (en.DEMAND, en.DEMAND_DEFICIT):
            call(f.getnodevalue, model.handle, (junction + 1, drawn_or_not, model.value))
            total += max(model.value[0], 0.0)
    return total


@part
def _record_heads(
    f: Functions, model: Model, out: Solution, cell: Cell, is_first: bool, is_peak: bool
) -> None:
    for node in range(out.head.shape[2]):
        call(f.getnodevalue, model.handle, (node + 1, en.HEAD, model.value))
        head, at = model.value[0] * model.head_unit, (cell[0], cell[1], node, cell[2])
        out.lowest_head[at] = head if is_first else min(head, out.lowest_head[at])
        out.highest_head[at] = head if is_first else max(head, out.highest_head[at])
        if is_peak:
            out.head[at] = head


@part
def _record_flows(
    f: Functions, model: Model, out: Solution, cell: Cell, is_first: bool, is_peak: bool
) -> None:
    for link in range(out.flow.shape[2]):
        call(f.getlinkvalue, model.handle, (model.link_number[link], en.FLOW, model.value))
        flow, at = model.value[0] * model.flow_unit, (cell[0], cell[1], link, cell[2])
        if flow == 0:
            call(f.getlinkvalue, model.handle, (model.link_number[link], en.STATUS, model.value))
            flow = IDLE * model.value[0]
        slowest = abs(out.slowest_flow[at])  # of the steps at which the link is open
        if is_first or slowest == 0 or 0 < abs(flow) < slowest:
            out.slowest_flow[at] = flow
        if is_first or abs(flow) > abs(out.fastest_flow[at]):
            out.fastest_flow[at] = flow
        if is_peak:
            out.flow[at] = flow
