"""Newton's method on heads and flows together (Todini and Pilati's gradient method)."""

from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled import inlined, kernel, part
from wdn_opt.compiled.blocks import fill, look_up
from wdn_opt.compiled.functions import remainder
from wdn_opt.compiled.lanes import (
    LANES,
    Lanes,
    Mask,
    add_to,
    as_double,
    as_single,
    count_lanes,
    in_every_lane,
    larger,
    load,
    magnitude,
    no_lanes,
    spread,
    store,
    where,
)
from wdn_opt.hydraulics.engine import IDLE
from wdn_opt.hydraulics.native.controls import apply_controls
from wdn_opt.hydraulics.native.demands import linearise_demands, start_demands, update_demands
from wdn_opt.hydraulics.native.devices import (
    correct_flows,
    device_loss,
    hold_heads,
    switch,
    switch_pipes,
)
from wdn_opt.hydraulics.native.elimination import Circuit, Mesh, eliminate, substitute
from wdn_opt.hydraulics.native.friction import DARCY_WEISBACH, pipe_loss
from wdn_opt.hydraulics.native.samples import vary_demands, vary_pipes
from wdn_opt.hydraulics.native.system import (
    ABSENT,
    CLOSED_GRADIENT,
    FAILED,
    FITTED_ROWS,
    LEAST_FLOW,
    LEAST_GRADIENT,
    MODEL,
    OPEN,
    PIPE,
    Demands,
    Equipment,
    Pipes,
    PipeWork,
    Start,
    States,
    Tangents,
)
from wdn_opt.problem.model import NONE, Incidents

_MOST_ITERATIONS = 100
_EARLY_CHECKS = 10  # as in EPANET, every other one of these iterations reviews all statuses
_LONGEST_WAIT = 24  # iterations, summed over the lanes: several times what ending a step takes
# Limits on the error that is left, as estimated from the last step.
_FLOW_ERROR = 3e-6  # of the total flow
_HEAD_ERROR = 1e-5  # m
_RELATIVE_HEAD_ERROR = 1e-6  # of the largest loss in a pipe
_SHARE_GAP = 1e-5
_LEAST_STEP = 1e-15  # the square of less would underflow, which some processors are slow at


class System(NamedTuple):
    mesh: Mesh
    pipes: Pipes
    demands: Demands
    equipment: Equipment
    start: Start


class Work(NamedTuple):
    circuit: Circuit
    pipes: PipeWork
    tangents: Tangents
    states: States
    laid: Ints  # the links that some lane has; and last, how many they are


@kernel
def solve_designs(
    system: System,
    work: Work,
    designs: Designs,
    cases: Ints,
    incidents: Incidents,
    converged: Floats,
    head: Floats,
    flow: Floats,
) -> None:
    for block in range(len(head)):
        lay_pipes(system.pipes, designs, block, work.pipes)
        vary_pipes(incidents.samples, block, work.pipes)
        for column, case in enumerate(cases):
            heads, flows = head[block, column], flow[block, column]
            begin_case(system, work, case, incidents, block, heads, flows)
            done = is_sound = no_lanes()
            while not in_every_lane(done):
                ended, has_converged = solve(system, work, case, heads, flows, done, ~done)
                done, is_sound = done | ended, is_sound | has_converged
            store(converged[block], column, where(is_sound, 1.0, 0.0))


@part
def lay_pipes(pipes: Pipes, designs: Designs, block: int, sizes: PipeWork) -> None:
    look_up(pipes.resistance, pipes.decision, designs, block, sizes.resistance)
    if pipes.has_minor_losses:
        look_up(pipes.minor, pipes.decision, designs, block, sizes.minor)
    if pipes.formula == DARCY_WEISBACH:
        look_up(pipes.reynolds, pipes.decision, designs, block, sizes.reynolds)
        look_up(pipes.roughness, pipes.decision, designs, block, sizes.roughness)


@inlined
def begin_case(
    system: System,
    work: Work,
    case: int,
    incidents: Incidents,
    block: int,
    head: Floats,
    flow: Floats,
) -> None:
    devices, states = system.equipment.devices[case], work.states
    _start(system.start, devices, states, case, head, flow)
    _list_laid(system.pipes, work.pipes.resistance, flow, work.laid)
    start_demands(system.demands, states, case)
    fill(states.iterations, 0.0)
    _add_incidents(incidents, block, states.demand, work.pipes.resistance, states.status, devices)


@inlined
def solve(
    system: System, work: Work, case: int, head: Floats, flow: Floats, idle: Mask, awaited: Mask
) -> tuple[Mask, Mask]:
    """Iterate until the `awaited` lanes have ended, or others have waited long enough for them.

    Returns the lanes that have ended, and those that converged. The next call takes up the rest.
    """
    ended = converged = no_lanes()
    counts, waited = work.states.iterations, 0
    while not in_every_lane(ended | ~awaited) and waited <= _LONGEST_WAIT:
        done = idle | ended
        iteration = load(counts, 0) + where(done, 0.0, 1.0)
        converged = converged | _iterate(system, work, case, head, flow, done, iteration)
        ended = ended | converged | (iteration >= _MOST_ITERATIONS)
        store(counts, 0, where(ended, 0.0, iteration))
        waited += count_lanes(ended)
    laid, devices = work.laid[: work.laid[-1]], system.equipment.devices[case]
    _stop_closed(system.pipes, work, laid, system.start.is_open[case], devices, flow, ended)
    return ended, converged


@inlined
def _iterate(
    system: System, work: Work, case: int, head: Floats, flow: Floats, done: Mask, iteration: Lanes
) -> Mask:
    """Once, in the lanes that are not `done`. Returns those that have now converged."""
    mesh, pipes, demands, equipment, start = system
    circuit, sizes, tangents, states, listed = work
    laid = listed[: listed[-1]]
    devices, is_open = equipment.devices[case], start.is_open[case]
    fill(circuit.conductance, 0.0)
    switch_pipes(devices, states.status, sizes.resistance)
    linearise_demands(mesh, circuit, demands, states, case, head)
    _linearise_pipes(mesh, circuit, pipes, sizes, tangents, laid, is_open, head, flow)
    _linearise_devices(mesh, circuit, equipment, devices, states, tangents, head, flow)
    hold_heads(mesh, circuit, devices, states, head, flow)
    eliminate(mesh, circuit)
    substitute(mesh, circuit)
    correction = circuit.excess
    unbalanced = correct_flows(mesh, correction, devices, states, tangents, head, flow)
    settled = _update_flows(mesh, correction, pipes, tangents, laid, flow, unbalanced, done)
    gap = update_demands(mesh, correction, demands, states, case, head, done)
    _update_heads(mesh, correction, head, done)
    settled = settled & (gap <= _SHARE_GAP) & ~done
    is_early_check = (iteration <= _EARLY_CHECKS) & (remainder(iteration, 2.0) <= 0.0)
    changed = switch(devices, states, head, flow, ~done, settled | (is_early_check & ~done))
    changed = changed | apply_controls(equipment.controls[case], devices, states, head, settled)
    return settled & ~changed


@part
def _start(
    start: Start, devices: np.ndarray, states: States, case: int, head: Floats, flow: Floats
) -> None:
    for node in range(len(head)):
        store(head, node, start.head[case, node])
    for link in range(len(flow)):
        store(flow, link, start.flow[case, link])
    for number, device in enumerate(devices):
        store(states.status, number, device.status)
        store(states.setting, number, device.setting)
        for row in range(FITTED_ROWS):
            store(states.fitted[number], row, device.fitted[row])


@part
def _list_laid(pipes: Pipes, resistance: Floats, flow: Floats, laid: Ints) -> None:
    """Most parallel pipes are in no design."""
    count = 0
    for link in range(len(flow)):
        if pipes.is_twin[link] and in_every_lane(magnitude(load(resistance, link)) <= 0.0):
            store(flow, link, 0.0)
        else:
            laid[count] = link
            count += 1
    laid[-1] = count


@part
def _add_incidents(
    incidents: Incidents,
    block: int,
    demand: Floats,
    resistance: Floats,
    status: Floats,
    devices: np.ndarray,
) -> None:
    """Spare lanes repeat the last row, as they do its design."""
    for lane in range(LANES if len(incidents.flow) else 0):
        row = min(block * LANES + lane, len(incidents.flow) - 1)
        vary_demands(incidents.samples, block, lane, demand)
        if incidents.hydrant[row] != NONE:
            demand[incidents.hydrant[row], lane] += incidents.flow[row]
        if incidents.outage[row] != NONE:
            _take_out(incidents.outage[row], lane, resistance, status, devices)
        if incidents.shutdown[row] != NONE:
            first, links = incidents.shutdowns.first_link, incidents.shutdowns.links
            for entry in range(first[incidents.shutdown[row]], first[incidents.shutdown[row] + 1]):
                _take_out(links[entry], lane, resistance, status, devices)
            stop_dry_demands(incidents, row, lane, demand)


@part
def _take_out(
    link: int, lane: int, resistance: Floats, status: Floats, devices: np.ndarray
) -> None:
    resistance[link, lane] = 0.0
    for number, device in enumerate(devices):
        if device.link == link:
            status[number, lane] = min(status[number, lane], FAILED)


@part
def stop_dry_demands(incidents: Incidents, row: int, lane: int, demand: Floats) -> None:
    shutdown, first = incidents.shutdown[row], incidents.shutdowns.first_junction
    for junction in incidents.shutdowns.junctions[first[shutdown] : first[shutdown + 1]]:
        demand[junction, lane] = 0.0


@part
def _linearise_pipes(
    mesh: Mesh,
    circuit: Circuit,
    pipes: Pipes,
    sizes: PipeWork,
    tangents: Tangents,
    laid: Ints,
    is_open: Floats,
    head: Floats,
    flow: Floats,
) -> None:
    """In two passes, each short enough for the processor to overlap several pipes."""
    for link in laid:
        if pipes.is_pipe[link]:
            is_built = load(sizes.resistance, link) * is_open[link] > 0.0
            size = magnitude(as_single(load(flow, link))) + LEAST_FLOW
            ratio, gradient = pipe_loss(pipes, sizes, link, size)
            leak = 0.0 if pipes.is_twin[link] else 1 / CLOSED_GRADIENT  # as if it were not listed
            admittance = 1.0 / (gradient + LEAST_GRADIENT)
            store(tangents.admittance, link, where(is_built, admittance, leak))
            store(tangents.offset, link, where(is_built, ratio * admittance, 1.0))
    for link in laid:
        if pipes.is_pipe[link]:
            current, ends = load(flow, link), (pipes.start[link], pipes.end[link])
            at_no_drop = current - as_double(load(tangents.offset, link)) * current
            _connect(mesh, circuit, tangents, link, ends, head, at_no_drop)


@part
def _linearise_devices(
    mesh: Mesh,
    circuit: Circuit,
    equipment: Equipment,
    devices: np.ndarray,
    states: States,
    tangents: Tangents,
    head: Floats,
    flow: Floats,
) -> None:
    for number, device in enumerate(devices):
        if device.kind > PIPE:
            status, setting = load(states.status, number), load(states.setting, number)
            if in_every_lane(status <= ABSENT):
                store(tangents.admittance, device.link, 0.0)
                store(tangents.trial_flow, device.link, 0.0)
                continue
            current, ends = load(flow, device.link), (device.start, device.end)
            model = load(states.fitted[number], MODEL)
            loss, gradient = device_loss(equipment, device, model, status, setting, current)
            admittance = as_single(where(status <= ABSENT, 0.0, 1.0 / gradient))
            store(tangents.admittance, device.link, admittance)
            at_no_drop = current - as_double(admittance) * loss
            _connect(mesh, circuit, tangents, device.link, ends, head, at_no_drop)


@inlined
def _connect(
    mesh: Mesh,
    circuit: Circuit,
    tangents: Tangents,
    link: int,
    ends: tuple[int, int],
    head: Floats,
    at_no_drop: Lanes,
) -> None:
    """The link's tangent has its admittance, and this flow between equal heads."""
    start, end = ends
    admittance = as_double(load(tangents.admittance, link))
    trial = at_no_drop + admittance * (load(head, start) - load(head, end))
    store(tangents.trial_flow, link, trial)
    add_to(circuit.conductance, mesh.edge_of[link], admittance)
    add_to(circuit.excess, mesh.row_of[start], 0.0 - trial)
    add_to(circuit.excess, mesh.row_of[end], trial)


@part
def _update_flows(
    mesh: Mesh,
    correction: Floats,
    pipes: Pipes,
    tangents: Tangents,
    laid: Ints,
    flow: Floats,
    unbalanced: Lanes,
    done: Mask,
) -> Mask:
    flow_error = as_single(unbalanced)
    total = head_error = loss = as_single(spread(0.0))
    for link in laid:
        start, end = mesh.row_of[pipes.start[link]], mesh.row_of[pipes.end[link]]
        drop = load(correction, start) - load(correction, end)
        old, admittance = load(flow, link), load(tangents.admittance, link)
        new = load(tangents.trial_flow, link) + as_double(admittance) * drop
        store(flow, link, where(done, old, new))
        step = magnitude(as_single(new - old)) + _LEAST_STEP
        size = magnitude(as_single(new)) + LEAST_FLOW
        gradient = where(
            admittance > 2 / CLOSED_GRADIENT, 1.0 / admittance, 0.0
        )  # else it is linear
        error = step * step / (size + step)  # convergence is quadratic
        total += size
        flow_error += error
        head_error = larger(gradient * error, head_error)
        loss = larger(gradient * size, loss)
    flows_settled = flow_error <= _FLOW_ERROR * total + 100 * LEAST_FLOW
    return flows_settled & (head_error <= _HEAD_ERROR + _RELATIVE_HEAD_ERROR * loss)


@part
def _update_heads(mesh: Mesh, correction: Floats, head: Floats, done: Mask) -> None:
    for node in range(len(correction) - 1):
        add_to(head, node, where(done, 0.0, load(correction, mesh.row_of[node])))


@part
def _stop_closed(
    pipes: Pipes,
    work: Work,
    laid: Ints,
    is_open: Floats,
    devices: np.ndarray,
    flow: Floats,
    is_due: Mask,
) -> None:
    """A closed link leaks while the solver works, and reports no flow."""
    idle = where(is_due, IDLE, 0.0)
    for link in laid:
        if pipes.is_pipe[link]:
            is_closed = is_due & (load(work.pipes.resistance, link) * is_open[link] <= 0.0)
            store(flow, link, where(is_closed, 0.0, load(flow, link) + idle))
    for number, device in enumerate(devices):
        if device.kind > PIPE:
            is_closed = is_due & (load(work.states.status, number) < OPEN)
            store(flow, device.link, where(is_closed, 0.0, load(flow, device.link) + idle))
