"""The network as a linear circuit about a solution, which may be either engine's.

Each lane holds one moment: a design in a load case. Statuses are read off the heads and flows: a
closed link carries exactly nothing, and an active valve loses more than it would wide open.
"""

from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled import kernel, part
from wdn_opt.compiled.blocks import fill, into_lane
from wdn_opt.compiled.lanes import (
    LANES,
    add_to,
    as_double,
    as_single,
    larger,
    load,
    magnitude,
    spread,
    store,
    where,
)
from wdn_opt.hydraulics.native.devices import HOLDING, device_loss, is_holding
from wdn_opt.hydraulics.native.elimination import (
    Circuit,
    Mesh,
    eliminate,
    fold_excess,
    ground_edge,
    substitute,
)
from wdn_opt.hydraulics.native.friction import pipe_loss
from wdn_opt.hydraulics.native.newton import System, lay_pipes
from wdn_opt.hydraulics.native.system import (
    ACTIVE,
    CLOSED,
    CLOSED_GRADIENT,
    OPEN,
    PIPE,
    Equipment,
    Pipes,
    PipeWork,
)
from wdn_opt.hydraulics.native.valves import held_and_free, is_pressure_valve

IDLE_FLOW = 1e-7  # m3/s
_LEAST_GRADIENT = 1e-6
_HELD_BACK = 1e-4  # m: a head across a link that is no rounding error
_MOST_RELAYS, _RELAY_ERROR = 30, 1e-4


class Moments(NamedTuple):
    """The solutions to linearise about: arrays by [moment, node or link]."""

    head: Floats
    flow: Floats
    leakiness: Floats  # it has no columns if no junction's draw depends on its head
    case: Ints
    is_shut: Floats  # [load case, link]
    setting: Floats  # [load case, device]
    model: Floats  # [moment, device], of a pump


class Tangent(NamedTuple):
    """One block of moments: arrays by [node, link or device; lane]."""

    head: Floats
    flow: Floats
    setting: Floats
    model: Floats
    leakiness: Floats  # by junction: how much more it draws for each metre of head
    is_shut: Floats  # whatever is laid there
    admittance: Floats
    drop: Floats
    tie: Floats  # by device: the conductance by which it holds a head
    across: Floats  # by link: the admittance of the whole network between its ends
    circuit: Circuit
    sizes: PipeWork
    inverse: Floats  # scratch space


@kernel
def linearise(
    system: System, designs: Designs, block: int, moments: Moments, rows: Ints, t: Tangent
) -> None:
    """The lanes take this block of the designs, in these rows of the moments."""
    mesh, pipes, devices = system.mesh, system.pipes, system.equipment.devices[0]
    lay_pipes(pipes, designs, block, t.sizes)
    _load(moments, rows, t)
    _pipe_admittances(pipes, t.sizes, t)
    fill(t.circuit.conductance, 0.0)
    _device_admittances(mesh, devices, system.equipment, t)
    for link in range(len(t.flow)):
        add_to(t.circuit.conductance, mesh.edge_of[link], load(t.admittance, link))
    for junction in range(len(t.leakiness)):
        add_to(t.circuit.conductance, ground_edge(mesh, junction), load(t.leakiness, junction))
    fill(t.circuit.excess, 0.0)
    eliminate(mesh, t.circuit)
    _invert(mesh, t.circuit, t.inverse)
    _admittances_between_ends(mesh, pipes, t.inverse, t.circuit.excess, t.across)


@part
def _load(moments: Moments, rows: Ints, t: Tangent) -> None:
    for lane in range(LANES):
        row, case = rows[lane], moments.case[rows[lane]]
        into_lane(moments.head[row], lane, t.head)
        into_lane(moments.flow[row], lane, t.flow)
        into_lane(moments.leakiness[row], lane, t.leakiness)
        into_lane(moments.is_shut[case], lane, t.is_shut)
        into_lane(moments.setting[case], lane, t.setting)
        into_lane(moments.model[row], lane, t.model)


@part
def _pipe_admittances(pipes: Pipes, sizes: PipeWork, t: Tangent) -> None:
    for link in range(len(t.flow)):
        flow, is_built = load(t.flow, link), load(sizes.resistance, link) > 0.0
        drop = load(t.head, pipes.start[link]) - load(t.head, pipes.end[link])
        is_blocking = is_built & (magnitude(flow) <= 0.0) & (magnitude(drop) > _HELD_BACK)
        is_shut = is_blocking | (load(t.is_shut, link) > 0.0)
        ratio, gradient = pipe_loss(
            pipes, sizes, link, as_single(larger(magnitude(flow), IDLE_FLOW))
        )
        is_open = is_built & ~is_shut
        gradient = where(is_open, larger(gradient, _LEAST_GRADIENT), CLOSED_GRADIENT)
        store(t.is_shut, link, where(is_shut, 1.0, 0.0))
        store(t.admittance, link, as_double(1.0 / gradient))
        store(t.drop, link, where(is_open, as_double(ratio) * flow, drop))


@part
def _device_admittances(mesh: Mesh, devices: np.ndarray, equipment: Equipment, t: Tangent) -> None:
    for number, device in enumerate(devices):
        if device.kind > PIPE:
            flow, setting = load(t.flow, device.link), load(t.setting, number)
            drop, model = load(t.drop, device.link), load(t.model, number)
            open_loss, _ = device_loss(equipment, device, model, spread(OPEN), setting, flow)
            status = where(drop > 1.001 * open_loss + _HELD_BACK, ACTIVE, OPEN)
            status = where(magnitude(flow) > 0.0, status, CLOSED)
            _, gradient = device_loss(equipment, device, model, status, setting, flow)
            store(t.admittance, device.link, 1.0 / larger(gradient, _LEAST_GRADIENT))
            store(t.tie, number, where(is_holding(device, status, setting), HOLDING, 0.0))
            if is_pressure_valve(device):
                held, _, _ = held_and_free(device)
                add_to(t.circuit.conductance, ground_edge(mesh, held), load(t.tie, number))


@part
def _invert(mesh: Mesh, circuit: Circuit, inverse: Floats) -> None:
    """The inverse matrix's entries on the mesh's edges, and in `excess` its diagonal.

    By Takahashi's recurrence, a row's entries are weighted means of its later neighbours'.
    """
    conductance, diagonal, scale = circuit
    fill(inverse, 0.0)
    store(diagonal, len(diagonal) - 1, 0.0)
    for row in range(len(diagonal) - 2, -1, -1):
        first, last = np.int64(mesh.first_edge[row]), np.int64(mesh.ground_edge[row])
        own = spread(1.0)
        for edge in range(first, last):
            near, weight = mesh.far_row[edge], load(conductance, edge)
            total = load(inverse, edge) + weight * load(diagonal, near)
            between = np.int64(mesh.first_edge[near])
            for other in range(edge + 1, last):
                while mesh.far_row[between] != mesh.far_row[other]:
                    between += 1
                total += load(conductance, other) * load(inverse, between)
                add_to(inverse, other, weight * load(inverse, between))
            store(inverse, edge, total * load(scale, row))
            own += weight * load(inverse, edge)
        store(diagonal, row, own * load(scale, row))


@part
def _admittances_between_ends(
    mesh: Mesh, pipes: Pipes, inverse: Floats, diagonal: Floats, out: Floats
) -> None:
    for link in range(len(out)):
        start, end = mesh.row_of[pipes.start[link]], mesh.row_of[pipes.end[link]]
        shared = load(inverse, mesh.edge_of[link])
        resistance = (load(diagonal, start) - shared) + (load(diagonal, end) - shared)
        store(out, link, 1.0 / larger(resistance, 1e-12))


@kernel
def respond(
    mesh: Mesh, circuit: Circuit, tie: Floats, relays: Ints, inflows: Floats, heads: Floats
) -> None:
    """The heads that each of several inflows causes: [inflow, row, lane].

    `relays` is [valve, device or source row or target row]. What a valve's tie takes at the source
    comes out at the target, which is repeated until it has settled.
    """
    for number in range(len(inflows)):
        inflow, head = inflows[number], heads[number]
        solving = Circuit(circuit.conductance, head, circuit.scale)
        fill(circuit.excess[: len(relays)], 0.0)
        for _ in range(_MOST_RELAYS):
            for row in range(len(head)):
                store(head, row, load(inflow, row))
            fold_excess(mesh, solving)
            substitute(mesh, solving)
            if _relay(tie, relays, head, inflow, circuit.excess):
                break


@part
def _relay(tie: Floats, relays: Ints, head: Floats, inflow: Floats, passed: Floats) -> bool:
    """Returns whether nothing changed. `passed` holds what each valve has relayed so far."""
    is_settled = True
    for valve in range(len(relays)):
        device, source, target = relays[valve]
        for lane in range(LANES):
            new = tie[device, lane] * head[source, lane]
            change, passed[valve, lane] = new - passed[valve, lane], new
            inflow[target, lane] += change
            is_settled &= abs(change) <= _RELAY_ERROR * abs(new)
    return is_settled
