"""Newton's method on heads and flows together (Todini and Pilati's gradient method)."""

from typing import NamedTuple

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled import inlined, kernel, part
from wdn_opt.compiled.blocks import fill, look_up
from wdn_opt.compiled.lanes import (
    Lanes,
    Mask,
    add_to,
    in_every_lane,
    larger,
    load,
    magnitude,
    spread,
    store,
    where,
)
from wdn_opt.hydraulics.native import outflow
from wdn_opt.hydraulics.native.elimination import Mesh, eliminate, substitute
from wdn_opt.hydraulics.native.friction import darcy_weisbach, hazen_williams, quadratic
from wdn_opt.network.model import Formula

_HAZEN_WILLIAMS, _DARCY_WEISBACH = int(Formula.HAZEN_WILLIAMS), int(Formula.DARCY_WEISBACH)
_MOST_ITERATIONS = 100
_CLOSED_GRADIENT = 1e8 / 0.3048**2  # as in EPANET, a closed pipe is a very high resistance
_LEAST_GRADIENT = 1e-7
_LEAST_FLOW = 1e-10
# Limits on the error that is left, as estimated from the last step.
_FLOW_ERROR = 3e-7  # of the total flow
_HEAD_ERROR = 1e-5  # m
_RELATIVE_HEAD_ERROR = 1e-6  # of the largest loss in a pipe
_SHARE_GAP = 1e-5


class Pipes(NamedTuple):
    formula: int
    has_minor_losses: bool
    start: Ints
    end: Ints
    decision: Ints
    resistance: Floats  # [link, option]; 0 where the link is not built
    minor: Floats
    reynolds: Floats  # per unit of flow
    roughness: Floats  # relative


class Loads(NamedTuple):
    """Arrays by [load case, node or link]."""

    law: int
    demand: Floats
    elevation: Floats  # by node only
    per_pressure: Floats  # 1 over the pressure at which a junction draws in full
    is_open: Floats
    first_head: Floats
    first_flow: Floats


class Work(NamedTuple):
    """Scratch space, shaped [link, junction or edge; lane]."""

    resistance: Floats
    minor: Floats
    reynolds: Floats
    roughness: Floats
    gradient: Floats
    admittance: Floats
    trial_flow: Floats  # the next flow if no head changed
    state: Floats
    excess: Floats
    scale: Floats
    conductance: Floats
    place: Ints


@kernel
def solve_designs(
    mesh: Mesh,
    pipes: Pipes,
    loads: Loads,
    work: Work,
    designs: Designs,
    converged: Floats,
    head: Floats,
    flow: Floats,
) -> None:
    for block in range(len(head)):
        look_up(pipes.resistance, pipes.decision, designs, block, work.resistance)
        if pipes.has_minor_losses:
            look_up(pipes.minor, pipes.decision, designs, block, work.minor)
        if pipes.formula == _DARCY_WEISBACH:
            look_up(pipes.reynolds, pipes.decision, designs, block, work.reynolds)
            look_up(pipes.roughness, pipes.decision, designs, block, work.roughness)
        for case in range(len(loads.demand)):
            done = _solve(mesh, pipes, loads, work, case, head[block, case], flow[block, case])
            store(converged[block], case, where(done, 1.0, 0.0))


@part
def _solve(
    mesh: Mesh, pipes: Pipes, loads: Loads, work: Work, case: int, head: Floats, flow: Floats
) -> Mask:
    """Iterate until every lane is done. A lane that is done no longer changes."""
    is_open = loads.is_open[case]
    for node in range(len(head)):
        store(head, node, loads.first_head[case, node])
    for link in range(len(flow)):
        store(flow, link, loads.first_flow[case, link])
    if loads.law != outflow.FIXED:
        fill(work.state, outflow.starting_state(loads.law))
    done = spread(0.0) > 0.0
    for _ in range(_MOST_ITERATIONS):
        fill(work.conductance, 0.0)
        _linearise_demands(mesh, loads, work, case, head)
        _linearise_pipes(mesh, pipes, work, is_open, head, flow)
        eliminate(mesh, work.conductance, work.excess, work.scale, work.place)
        substitute(mesh, work.conductance, work.excess, work.scale)
        settled = _update_flows(mesh, pipes, work, flow, done)
        done = done | (settled & _update_heads(mesh, loads, work, case, head, done))
        if in_every_lane(done):
            break
    for link in range(len(flow)):
        is_carrying = load(work.resistance, link) * is_open[link] > 0.0
        store(flow, link, where(is_carrying, load(flow, link), 0.0))
    return done


@part
def _linearise_demands(mesh: Mesh, loads: Loads, work: Work, case: int, head: Floats) -> None:
    for node in range(len(work.state)):
        row, demand = mesh.row_of[node], loads.demand[case, node]
        if loads.law == outflow.FIXED or demand <= 0:
            store(work.excess, row, -demand)
            continue
        level = _level(loads, case, node, load(head, node))
        share, slope = outflow.tangent(loads.law, load(work.state, node), level)
        store(work.excess, row, share * -demand)
        to_ground = mesh.first_edge[row + 1] - 1
        store(work.conductance, to_ground, slope * (demand * loads.per_pressure[case, node]))


@part
def _linearise_pipes(
    mesh: Mesh, pipes: Pipes, work: Work, is_open: Floats, head: Floats, flow: Floats
) -> None:
    for link in range(len(flow)):
        start, end, current = pipes.start[link], pipes.end[link], load(flow, link)
        resistance = load(work.resistance, link) * is_open[link]
        ratio, gradient = _loss(pipes, work, link, resistance, magnitude(current) + _LEAST_FLOW)
        ratio = where(resistance > 0.0, ratio, _CLOSED_GRADIENT)
        gradient = where(resistance > 0.0, gradient + _LEAST_GRADIENT, _CLOSED_GRADIENT)
        admittance = 1.0 / gradient
        trial = current + admittance * (load(head, start) - load(head, end) - ratio * current)
        store(work.gradient, link, gradient)
        store(work.admittance, link, admittance)
        store(work.trial_flow, link, trial)
        add_to(work.conductance, mesh.edge_of[link], admittance)
        add_to(work.excess, mesh.row_of[start], 0.0 - trial)
        add_to(work.excess, mesh.row_of[end], trial)


@inlined
def _loss(
    pipes: Pipes, work: Work, link: int, resistance: Lanes, flow: Lanes
) -> tuple[Lanes, Lanes]:
    if pipes.formula == _HAZEN_WILLIAMS:
        ratio, gradient = hazen_williams(resistance, flow)
    elif pipes.formula == _DARCY_WEISBACH:
        reynolds = flow * load(work.reynolds, link)
        ratio, gradient = darcy_weisbach(resistance, flow, reynolds, load(work.roughness, link))
    else:
        ratio, gradient = quadratic(resistance, flow)
    if pipes.has_minor_losses:
        minor_ratio, minor_gradient = quadratic(load(work.minor, link), flow)
        return ratio + minor_ratio, gradient + minor_gradient
    return ratio, gradient


@part
def _update_flows(mesh: Mesh, pipes: Pipes, work: Work, flow: Floats, done: Mask) -> Mask:
    total = flow_error = head_error = loss = spread(0.0)
    for link in range(len(flow)):
        start, end = mesh.row_of[pipes.start[link]], mesh.row_of[pipes.end[link]]
        drop = load(work.excess, start) - load(work.excess, end)
        old, new = (
            load(flow, link),
            load(work.trial_flow, link) + load(work.admittance, link) * drop,
        )
        store(flow, link, where(done, old, new))
        step, size, gradient = magnitude(new - old), magnitude(new), load(work.gradient, link)
        error = step * step / (size + step + _LEAST_FLOW)  # convergence is quadratic
        total += size
        flow_error += error
        head_error = larger(gradient * error, head_error)
        loss = larger(where(gradient < _CLOSED_GRADIENT, gradient * size, 0.0), loss)
    flows_settled = flow_error <= _FLOW_ERROR * total + 100 * _LEAST_FLOW
    return flows_settled & (head_error <= _HEAD_ERROR + _RELATIVE_HEAD_ERROR * loss)


@part
def _update_heads(
    mesh: Mesh, loads: Loads, work: Work, case: int, head: Floats, done: Mask
) -> Mask:
    worst_gap = spread(0.0)
    for node in range(len(work.state)):
        old = load(head, node)
        new = old + load(work.excess, mesh.row_of[node])
        store(head, node, where(done, old, new))
        if loads.law != outflow.FIXED and loads.demand[case, node] > 0:
            state = load(work.state, node)
            before, after = _level(loads, case, node, old), _level(loads, case, node, new)
            share, slope = outflow.tangent(loads.law, state, before)
            state, gap = outflow.next_state(
                loads.law, state, share + slope * (after - before), after
            )
            store(work.state, node, state)
            worst_gap = larger(gap, worst_gap)
    return worst_gap <= _SHARE_GAP


@inlined
def _level(loads: Loads, case: int, node: int, head: Lanes) -> Lanes:
    return (head - loads.elevation[node]) * loads.per_pressure[case, node]
