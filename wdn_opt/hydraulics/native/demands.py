"""What junctions draw, within Newton's method: demands, and emitters."""

from wdn_opt.arrays import Floats
from wdn_opt.compiled import inlined, part
from wdn_opt.compiled.blocks import fill
from wdn_opt.compiled.functions import power
from wdn_opt.compiled.lanes import (
    Lanes,
    Mask,
    add_to,
    as_double,
    as_single,
    in_every_lane,
    larger,
    load,
    magnitude,
    spread,
    store,
    where,
)
from wdn_opt.hydraulics.native import outflow
from wdn_opt.hydraulics.native.elimination import Circuit, Mesh, ground_edge
from wdn_opt.hydraulics.native.system import LEAST_FLOW, LEAST_GRADIENT, Demands, Record, States

_FIRST_PRESSURE = 30.0  # m, at an emitter


@part
def start_demands(demands: Demands, states: States, case: int) -> None:
    for node in range(len(demands.base)):
        store(states.demand, node, demands.full[case, node])
    if demands.law[case] != outflow.FIXED:
        fill(states.share, outflow.starting_state(demands.law[case]))
    for number, emitter in enumerate(demands.emitters):
        flow = power(spread(_FIRST_PRESSURE / emitter.resistance), 1 / emitter.exponent)
        store(states.emitted, number, flow)


@part
def linearise_demands(
    mesh: Mesh, circuit: Circuit, demands: Demands, states: States, case: int, head: Floats
) -> None:
    for node in range(len(demands.base)):
        row, demand = mesh.row_of[node], load(states.demand, node)
        if demands.law[case] == outflow.FIXED or in_every_lane(demand <= 0.0):
            store(circuit.excess, row, 0.0 - demand)
            continue
        level = _level(demands, case, node, load(head, node))
        share, slope = outflow.tangent(
            demands.law[case], demands.exponent, load(states.share, node), level
        )
        store(circuit.excess, row, 0.0 - where(demand > 0.0, share * demand, demand))
        admittance = slope * (larger(demand, 0.0) * demands.per_pressure[case, node])
        store(circuit.conductance, ground_edge(mesh, node), admittance)
    for number, emitter in enumerate(demands.emitters):
        node = emitter.node
        flow, admittance = _emitter_tangent(emitter, load(states.emitted, number), load(head, node))
        store(states.emitter_trial, number, flow)
        store(states.emitter_slope, number, admittance)
        add_to(circuit.excess, mesh.row_of[node], 0.0 - flow)
        add_to(circuit.conductance, ground_edge(mesh, node), admittance)


@part
def update_demands(
    mesh: Mesh,
    correction: Floats,
    demands: Demands,
    states: States,
    case: int,
    head: Floats,
    done: Mask,
) -> Lanes:
    """Follow the heads' correction. Returns the largest share by which a law is still missed."""
    worst = spread(0.0)
    for node in range(len(demands.base) if demands.law[case] != outflow.FIXED else 0):
        is_drawing = load(states.demand, node) > 0.0
        if not in_every_lane(~is_drawing):
            state, old = load(states.share, node), load(head, node)
            before = _level(demands, case, node, old)
            after = _level(demands, case, node, old + load(correction, mesh.row_of[node]))
            share, slope = outflow.tangent(demands.law[case], demands.exponent, state, before)
            share += slope * (after - before)
            state, gap = outflow.next_state(
                demands.law[case], demands.exponent, state, share, after
            )
            store(states.share, node, where(done, load(states.share, node), state))
            worst = larger(where(is_drawing, gap, 0.0), worst)
    for number, emitter in enumerate(demands.emitters):
        old, node = load(states.emitted, number), emitter.node
        gain = load(states.emitter_slope, number) * load(correction, mesh.row_of[node])
        new = load(states.emitter_trial, number) + gain
        store(states.emitted, number, where(done, old, new))
        if emitter.exponent != 1:  # or else its tangent is its law
            step = (new - old) / (magnitude(new) + 1e3 * LEAST_FLOW)
            worst = larger(10.0 * step * step, worst)  # convergence is quadratic
    return worst


@inlined
def _emitter_tangent(emitter: Record, flow: Lanes, head: Lanes) -> tuple[Lanes, Lanes]:
    """The flow at `head` along the tangent at `flow`, and its slope. Below ground it sucks."""
    if emitter.exponent == 1:
        return (head - emitter.base) * (1 / emitter.resistance), spread(1 / emitter.resistance)
    ratio = magnitude(flow) + LEAST_FLOW
    if emitter.exponent != 2:
        ratio = as_double(power(as_single(ratio), emitter.exponent - 1))
    ratio *= emitter.resistance
    admittance = 1.0 / (emitter.exponent * ratio + LEAST_GRADIENT)
    return flow + admittance * (head - emitter.base - ratio * flow), admittance


@inlined
def _level(demands: Demands, case: int, node: int, head: Lanes) -> Lanes:
    return (head - demands.base[node]) * demands.per_pressure[case, node]
