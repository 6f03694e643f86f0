"""The `native` engine: pipes between fixed heads, many times faster than EPANET."""

import threading

import numpy as np

from wdn_opt.arrays import Designs
from wdn_opt.compiled.blocks import block_count, lane_array
from wdn_opt.hydraulics.engine import (
    LEAST_REQUIRED_PRESSURE,
    NO_LINK,
    DemandLaw,
    Solution,
    full_flow_pressure,
)
from wdn_opt.hydraulics.native import outflow
from wdn_opt.hydraulics.native.boundaries import boundary_conditions
from wdn_opt.hydraulics.native.elimination import build_mesh
from wdn_opt.hydraulics.native.newton import Loads, Pipes, Work, solve_designs
from wdn_opt.network import headloss
from wdn_opt.problem.model import Problem

_LAWS = {"fixed": outflow.FIXED, "logistic": outflow.LOGISTIC, "power": outflow.POWER}
_FIRST_VELOCITY = 0.3  # m/s


class NativeEngine:
    name = "native"

    def __init__(self, problem: Problem, law: DemandLaw = "fixed") -> None:
        self._mesh = build_mesh(problem.network)
        self._pipes = _pipes(problem)
        self._loads = _loads(problem, law)
        self._per_thread = threading.local()
        # Every solve starts from one typical design's solution, so none depends on another.
        typical = self.solve((problem.choices.sizes // 2).astype(np.uint8)[None])
        if typical.converged.all():
            self._loads.first_flow[:] = typical.flow[0, ..., 0]

    def solve(self, designs: Designs, failed_link: int = NO_LINK) -> Solution:
        loads = self._loads
        if failed_link != NO_LINK:
            loads = loads._replace(is_open=loads.is_open.copy())
            loads.is_open[:, failed_link] = 0
        blocks = block_count(len(designs))
        converged = lane_array(blocks, len(loads.demand))
        head = lane_array(blocks, *loads.first_head.shape)
        flow = lane_array(blocks, *loads.first_flow.shape)
        solve_designs(self._mesh, self._pipes, loads, self._work(), designs, converged, head, flow)
        return Solution(converged, head, flow, head, head, flow, flow)

    def _work(self) -> Work:
        if not hasattr(self._per_thread, "work"):
            links, junctions = len(self._pipes.start), self._loads.demand.shape[1]
            rows = (*[links] * 7, junctions, junctions + 1, junctions, len(self._mesh.far_row) + 1)
            arrays = [lane_array(count) for count in rows]
            for array in arrays:
                array.fill(0)
            self._per_thread.work = Work._make([*arrays, np.zeros(junctions + 1, np.uint32)])
        return self._per_thread.work


def _pipes(problem: Problem) -> Pipes:
    network, choices = problem.network, problem.choices
    is_built = choices.diameter > 0
    diameter = np.where(is_built, choices.diameter, 1.0)
    resistance = headloss.resistance(network, network.length[:, None], diameter, choices.roughness)
    return Pipes(
        formula=int(network.formula),
        has_minor_losses=bool(network.minor_loss.any()),
        start=network.start.astype(np.uint32),
        end=network.end.astype(np.uint32),
        decision=choices.decision_of,
        resistance=resistance * is_built,
        minor=headloss.minor_resistance(network, diameter, network.minor_loss[:, None]),
        reynolds=headloss.reynolds_per_flow(network, diameter),
        roughness=headloss.relative_roughness(network, diameter, choices.roughness),
    )


def _loads(problem: Problem, law: DemandLaw) -> Loads:
    network, cases = problem.network, problem.load_cases
    elevation = network.elevation[: network.junctions].copy()
    demand, fixed = map(np.array, zip(*(boundary_conditions(network, case) for case in cases)))
    pressure = np.array([case.required_head for case in cases]) - elevation
    if law == "power":
        pressure[:] = [[full_flow_pressure(network, case)] for case in cases]
    is_open = np.array([~case.is_closed for case in cases], float)
    return Loads(
        law=_LAWS[law],
        demand=demand,
        elevation=elevation,
        per_pressure=1 / np.maximum(pressure, LEAST_REQUIRED_PRESSURE),
        is_open=is_open,
        first_head=np.hstack(
            [np.broadcast_to(fixed.max(axis=1, keepdims=True), demand.shape), fixed]
        ).copy(),
        first_flow=is_open * _FIRST_VELOCITY * np.pi / 4 * network.diameter**2,
    )
