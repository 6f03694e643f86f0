"""Newton's method on heads and flows together (Todini and Pilati's gradient method)."""

from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled import inlined, kernel, part
from wdn_opt.compiled.blocks import fill, look_up
from wdn_opt.compiled.lanes import (
    LANES,
    Lanes,
    Mask,
    add_to,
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
# Limits on the error that is left, as estimated from the last step.
_FLOW_ERROR = 3e-7  # of the total flow
_HEAD_ERROR = 1e-5  # m
_RELATIVE_HEAD_ERROR = 1e-6  # of the largest loss in a pipe
_SHARE_GAP = 1e-5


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
        for column, case in enumerate(cases):
            heads, flows = head[block, column], flow[block, column]
            begin_case(system, work, case, incidents, block, heads, flows)
            done = solve(system, work, case, heads, flows, no_lanes())
            store(converged[block], column, where(done, 1.0, 0.0))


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
    _add_incidents(incidents, block, states.demand, work.pipes.resistance, states.status, devices)


@inlined
def solve(system: System, work: Work, case: int, head: Floats, flow: Floats, done: Mask) -> Mask:
    """Iterate until every lane is done. A lane that is done no longer changes."""
    mesh, pipes, demands, equipment, start = system
    circuit, sizes, tangents, states, listed = work
    laid = listed[: listed[-1]]
    devices, is_open = equipment.devices[case], start.is_open[case]
    for iteration in range(1, _MOST_ITERATIONS + 1):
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
        is_due = ~done if iteration <= _EARLY_CHECKS and iteration % 2 == 0 else settled
        changed = switch(devices, states, head, flow, ~done, is_due)
        changed = changed | apply_controls(equipment.controls[case], devices, states, head, settled)
        done = done | (settled & ~changed)
        if in_every_lane(done):
            break
    _stop_closed(pipes, sizes.resistance, laid, is_open, devices, states.status, flow)
    return done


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
    for link in laid:
        if pipes.is_pipe[link]:
            current, is_built = load(flow, link), load(sizes.resistance, link) * is_open[link] > 0.0
            ratio, gradient = pipe_loss(pipes, sizes, link, magnitude(current) + LEAST_FLOW)
            loss = where(is_built, ratio, CLOSED_GRADIENT) * current
            gradient = where(is_built, gradient + LEAST_GRADIENT, CLOSED_GRADIENT)
            if pipes.is_twin[link]:  # exactly as if it were not listed
                current, gradient = where(is_built, current, 0.0), where(is_built, gradient, np.inf)
            ends = pipes.start[link], pipes.end[link]
            _connect(mesh, circuit, tangents, link, ends, head, current, loss, gradient)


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
                store(tangents.gradient, device.link, np.inf)
                store(tangents.admittance, device.link, 0.0)
                store(tangents.trial_flow, device.link, 0.0)
                continue
            current, ends = load(flow, device.link), (device.start, device.end)
            model = load(states.fitted[number], MODEL)
            loss, gradient = device_loss(equipment, device, model, status, setting, current)
            gradient = where(status <= ABSENT, np.inf, gradient)
            _connect(mesh, circuit, tangents, device.link, ends, head, current, loss, gradient)


@inlined
def _connect(
    mesh: Mesh,
    circuit: Circuit,
    tangents: Tangents,
    link: int,
    ends: tuple[int, int],
    head: Floats,
    flow: Lanes,
    loss: Lanes,
    gradient: Lanes,
) -> None:
    start, end = ends
    admittance = 1.0 / gradient
    trial = flow + admittance * (load(head, start) - load(head, end) - loss)
    store(tangents.gradient, link, gradient)
    store(tangents.admittance, link, admittance)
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
    total = head_error = loss = spread(0.0)
    flow_error = unbalanced
    for link in laid:
        start, end = mesh.row_of[pipes.start[link]], mesh.row_of[pipes.end[link]]
        drop = load(correction, start) - load(correction, end)
        old = load(flow, link)
        new = load(tangents.trial_flow, link) + load(tangents.admittance, link) * drop
        store(flow, link, where(done, old, new))
        step, size, gradient = magnitude(new - old), magnitude(new), load(tangents.gradient, link)
        gradient = where(gradient < CLOSED_GRADIENT, gradient, 0.0)  # its law is a straight line
        error = step * step / (size + step + LEAST_FLOW)  # convergence is quadratic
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
    resistance: Floats,
    laid: Ints,
    is_open: Floats,
    devices: np.ndarray,
    status: Floats,
    flow: Floats,
) -> None:
    """A closed link leaks while the solver works, and reports no flow."""
    for link in laid:
        if pipes.is_pipe[link]:
            is_carrying = load(resistance, link) * is_open[link] > 0.0
            store(flow, link, where(is_carrying, load(flow, link) + IDLE, 0.0))
    for number, device in enumerate(devices):
        if device.kind > PIPE:
            is_carrying = load(status, number) >= OPEN
            store(flow, device.link, where(is_carrying, load(flow, device.link) + IDLE, 0.0))
