"""A problem as the tables that the solver reads."""

import numpy as np

from wdn_opt.arrays import Ints
from wdn_opt.compiled.blocks import lane_zeros
from wdn_opt.hydraulics.engine import LEAST_REQUIRED_PRESSURE, DemandLaw, full_flow_pressure
from wdn_opt.hydraulics.native import outflow
from wdn_opt.hydraulics.native.device_tables import DeviceTables
from wdn_opt.hydraulics.native.elimination import blank_circuit, build_mesh
from wdn_opt.hydraulics.native.newton import System, Work
from wdn_opt.hydraulics.native.system import (
    EMITTER,
    FIRST_FLOW,
    FITTED_ROWS,
    OPEN,
    PUMP,
    Demands,
    Equipment,
    Pipes,
    PipeWork,
    Start,
    States,
    Tangents,
)
from wdn_opt.network import headloss
from wdn_opt.network.model import Network
from wdn_opt.problem.model import Problem

_FIRST_VELOCITY = 0.3  # m/s


def build_system(problem: Problem, law: DemandLaw = "fixed") -> System:
    """Each load case as it begins. Under the law `fixed`, demands are as the file has them."""
    network, cases = problem.network, problem.load_cases
    tables, conditions = DeviceTables(network), [case.conditions for case in cases]
    # Where a lane has levels of its own, its controls act once those are loaded.
    devices = np.array(
        [
            tables.devices(x)
            if problem.has_equipment or x.first_levels
            else tables.after_first_controls(x)
            for x in conditions
        ]
    )
    controls = np.array(list(map(tables.pressure_controls, conditions)))

    is_open = np.array([~case.is_closed for case in cases], float)
    flow = is_open * _FIRST_VELOCITY * np.pi / 4 * network.diameter**2
    is_pump = devices["kind"] == PUMP
    pumped = devices["fitted"][..., FIRST_FLOW] * devices["setting"]
    flow[:, tables.links] = np.where(is_pump, pumped, flow[:, tables.links]) * (
        devices["status"] >= OPEN
    )
    sources = np.array([network.loading.source_heads(each.time) for each in conditions])
    head = np.hstack(
        [sources.max(axis=1, keepdims=True).repeat(network.junctions, axis=1), sources]
    )

    demands = build_demands(problem, law)
    equipment = Equipment(devices, controls, np.reshape(tables.curves, (-1, 2)), tables.models)
    pipes = _pipes(problem, tables)
    mesh = build_mesh(network, _grounded(network, demands))
    return System(mesh, pipes, demands, equipment, Start(is_open, head, flow))


def blank_work(system: System) -> Work:
    links, devices = len(system.pipes.start), system.equipment.devices.shape[1]
    junctions = len(system.demands.base)
    others = map(lane_zeros, (junctions, junctions, *[len(system.demands.emitters)] * 3, 1))
    return Work(
        blank_circuit(system.mesh),
        PipeWork.blank(links),
        Tangents._make([*lane_zeros(2, links, dtype=np.float32), lane_zeros(links)]),
        States(lane_zeros(devices), lane_zeros(devices), lane_zeros(devices, FITTED_ROWS), *others),
        np.zeros(links + 1, np.uint32),
    )


def _grounded(network: Network, demands: Demands) -> Ints:
    """The junctions whose outflow depends on their head, and those that a valve may hold."""
    if (demands.law != outflow.FIXED).any():
        return np.arange(network.junctions)
    valves = [valve.link for valve in network.valves]
    nodes = np.concatenate([demands.emitters["node"], network.start[valves], network.end[valves]])
    return nodes[nodes < network.junctions]


def _pipes(problem: Problem, tables: DeviceTables) -> Pipes:
    network, choices = problem.network, problem.choices
    is_built = (choices.diameter > 0) & network.is_pipe[:, None]
    diameter = np.where(is_built, choices.diameter, 1.0)
    roughness = np.where(network.is_pipe[:, None], choices.roughness, 1.0)
    resistance = headloss.resistance(network, network.length[:, None], diameter, roughness)
    twins = np.setdiff1d(choices.twin_of, tables.links)
    return Pipes(
        formula=int(network.formula),
        has_minor_losses=bool(network.minor_loss[network.is_pipe].any()),
        is_pipe=network.is_pipe.astype(np.uint32),
        is_twin=np.isin(np.arange(len(network.kind)), twins).astype(np.uint32),
        start=network.start.astype(np.uint32),
        end=network.end.astype(np.uint32),
        decision=choices.decision_of,
        resistance=resistance * is_built,
        minor=headloss.minor_resistance(network, diameter, network.minor_loss[:, None]),
        reynolds=headloss.reynolds_per_flow(network, diameter),
        roughness=headloss.relative_roughness(network, diameter, roughness),
    )


def build_demands(problem: Problem, law: DemandLaw) -> Demands:
    network, cases = problem.network, problem.load_cases
    stated, emitters = network.power_law, np.zeros(len(network.emitters.node), EMITTER)
    emitters["node"], emitters["resistance"], emitters["exponent"] = network.emitters
    emitters["base"] = network.elevation[emitters["node"]]
    base = network.elevation[: network.junctions].copy()
    pressure = np.array([case.required_head for case in cases]) - base
    if law == "power":
        pressure[:] = [[full_flow_pressure(network, case)] for case in cases]
    pressure = np.maximum(pressure, LEAST_REQUIRED_PRESSURE)
    codes, exponent = np.full(len(cases), outflow.LAWS[law]), 2.0
    if law == "fixed" and stated:
        codes[[not case.conditions.draws_in_full for case in cases]] = outflow.POWER
        exponent, pressure[:] = 1 / stated.exponent, stated.required - stated.least
        base += stated.least
    full = np.array([case.demand for case in cases])
    return Demands(codes, exponent, full, base, 1 / pressure, emitters)
