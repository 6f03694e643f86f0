"""Pumps, valves and pipes that switch, within Newton's method. Each lane has its own statuses."""

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.compiled import inlined, part
from wdn_opt.compiled.lanes import (
    Lanes,
    Mask,
    add_to,
    as_double,
    differs,
    in_every_lane,
    larger,
    load,
    magnitude,
    no_lanes,
    spread,
    store,
    where,
)
from wdn_opt.hydraulics.native import pumps, valves
from wdn_opt.hydraulics.native.elimination import Circuit, Mesh, ground_edge
from wdn_opt.hydraulics.native.system import (
    ACTIVE,
    CHECK_VALVE,
    CLOSED_GRADIENT,
    FAILED,
    FCV,
    FIRST_FLOW,
    LEAST_FLOW,
    NO_SETTING,
    OPEN,
    PAUSED,
    PIPE,
    PUMP,
    SHUTOFF,
    Equipment,
    Record,
    States,
    Tangents,
)
from wdn_opt.hydraulics.native.tanks import status_at_tank

HOLDING = 1e7  # the conductance that ties a node to the head that a valve holds there


@part
def device_loss(
    equipment: Equipment, device: Record, model: Lanes, status: Lanes, setting: Lanes, flow: Lanes
) -> tuple[Lanes, Lanes]:
    """The head loss of a pump or valve, and its gradient."""
    if device.kind == PUMP:
        loss, gradient = pumps.pump_loss(equipment, device, model, setting, flow)
        is_shut = (status < OPEN) | (setting <= 0.0)
    else:
        loss, gradient = valves.valve_loss(equipment.curves, device, status, setting, flow)
        is_shut = (status < OPEN) | is_holding(device, status, setting)
    return where(is_shut, CLOSED_GRADIENT * flow, loss), where(is_shut, CLOSED_GRADIENT, gradient)


@inlined
def is_holding(device: Record, status: Lanes, setting: Lanes) -> Mask:
    if valves.is_pressure_valve(device):
        return (status >= ACTIVE) & (setting > NO_SETTING)
    return no_lanes()


@part
def hold_heads(
    mesh: Mesh, circuit: Circuit, devices: np.ndarray, states: States, head: Floats, flow: Floats
) -> None:
    """An active pressure valve ties one node to its setting, and gives the other its last flow."""
    for number, valve in enumerate(devices):
        if valves.is_pressure_valve(valve):
            setting = load(states.setting, number)
            holds = is_holding(valve, load(states.status, number), setting)
            held, free, way = valves.held_and_free(valve)
            passed = where(holds, larger(load(flow, valve.link), 0.0) * way, 0.0)
            tie = where(holds, HOLDING, 0.0)
            add_to(circuit.conductance, ground_edge(mesh, held), tie)
            add_to(circuit.excess, mesh.row_of[held], passed + tie * (setting - load(head, held)))
            add_to(circuit.excess, mesh.row_of[free], 0.0 - passed)


@part
def correct_flows(
    mesh: Mesh,
    correction: Floats,
    devices: np.ndarray,
    states: States,
    tangents: Tangents,
    head: Floats,
    flow: Floats,
) -> Lanes:
    """Set the next flows that no tangent gives. Returns the flow that this leaves unbalanced."""
    unbalanced = spread(0.0)
    for number, device in enumerate(devices):
        link, setting = device.link, load(states.setting, number)
        old, trial = load(flow, link), load(tangents.trial_flow, link)
        if valves.is_pressure_valve(device):
            held, _, way = valves.held_and_free(device)
            gap = setting - load(head, held) - load(correction, mesh.row_of[held])
            holds = is_holding(device, load(states.status, number), setting)
            drawn = where(holds, larger(old, 0.0) + way * HOLDING * gap, 0.0)
            store(tangents.trial_flow, link, trial + drawn)
            unbalanced += where(holds, magnitude(trial + drawn - old), 0.0)
        elif device.kind == PUMP:  # at constant power, its flow must stay positive
            is_powered = load(states.fitted[number], SHUTOFF) >= np.inf
            is_powered = is_powered & (load(states.status, number) >= OPEN)
            start, end = mesh.row_of[device.start], mesh.row_of[device.end]
            drop = load(correction, start) - load(correction, end)
            new = trial + as_double(load(tangents.admittance, link)) * drop
            raised = where(is_powered & (new < 0.0), 0.5 * old - new, 0.0)
            store(tangents.trial_flow, link, trial + raised)
            # From next to nothing it only doubles in each iteration, which looks like convergence.
            is_waking = is_powered & (new > 1.5 * old + LEAST_FLOW)
            unbalanced += where(is_waking, load(states.fitted[number], FIRST_FLOW), 0.0)
    return unbalanced


@part
def switch(
    devices: np.ndarray, states: States, head: Floats, flow: Floats, is_live: Mask, is_due: Mask
) -> Mask:
    """Review pressure valves in the live lanes, and other devices where a check is due.

    Returns the lanes in which a status changed.
    """
    changed = no_lanes()
    for number, device in enumerate(devices):
        old, setting = load(states.status, number), load(states.setting, number)
        if in_every_lane(old <= FAILED):
            continue
        above, below = load(head, device.start), load(head, device.end)
        current = load(flow, device.link)
        if valves.is_pressure_valve(device):
            new = valves.pressure_valve_status(device, old, setting, above, below, current)
            new = where(is_live, new, old)
        else:
            new = _checked(device, states.fitted[number], old, setting, above - below, current)
            if device.is_at_tank:
                new = status_at_tank(device, states.fitted[number], new, above, below, current)
            new = where(is_due, new, old)
        new = where(old > FAILED, new, old)
        store(states.status, number, new)
        changed = changed | differs(new, old)
    return changed


@inlined
def _checked(
    device: Record, fitted: Floats, status: Lanes, setting: Lanes, drop: Lanes, flow: Lanes
) -> Lanes:
    status = where(differs(status, PAUSED), status, OPEN)
    if device.kind == CHECK_VALVE:
        status = valves.check_valve_status(status, drop, flow)
    elif device.kind == FCV:
        status = valves.flow_valve_status(status, setting, drop, flow)
    elif device.kind == PUMP:
        is_running = (status >= OPEN) & (setting > 0.0)
        status = where(
            is_running & pumps.is_stalled(load(fitted, SHUTOFF), setting, drop), PAUSED, status
        )
    return status


@part
def switch_pipes(devices: np.ndarray, status: Floats, resistance: Floats) -> None:
    for number, device in enumerate(devices):
        if device.kind <= PIPE:
            size = magnitude(load(resistance, device.link))
            store(resistance, device.link, where(load(status, number) >= OPEN, size, 0.0 - size))
