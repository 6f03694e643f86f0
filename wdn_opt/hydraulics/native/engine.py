"""The `native` engine: any network at one moment, many times faster than EPANET."""

import threading

import numpy as np

from wdn_opt.arrays import Designs
from wdn_opt.compiled.blocks import block_count, lane_array
from wdn_opt.hydraulics.engine import NO_LINK, DemandLaw, Solution
from wdn_opt.hydraulics.native.newton import System, Work, solve_designs
from wdn_opt.hydraulics.native.setup import blank_work, build_system
from wdn_opt.problem.decisions import leaving_option
from wdn_opt.problem.model import Problem


class NativeEngine:
    name = "native"

    def __init__(self, problem: Problem, law: DemandLaw = "fixed") -> None:
        self.system = build_system(problem, law)
        self._per_thread = threading.local()
        self._start_from_typical(problem)

    def solve(self, designs: Designs, failed_link: int = NO_LINK) -> Solution:
        system, start = self.system, self.system.start
        if failed_link != NO_LINK:
            system = system._replace(start=start._replace(is_open=start.is_open.copy()))
            system.start.is_open[:, failed_link] = 0
        return self._solve(system, designs)

    def _solve(self, system: System, designs: Designs) -> Solution:
        blocks = block_count(len(designs))
        converged = lane_array(blocks, len(system.start.head))
        head = lane_array(blocks, *system.start.head.shape)
        flow = lane_array(blocks, *system.start.flow.shape)
        solve_designs(system, self._work(), designs, converged, head, flow)
        return Solution(converged, head, flow, head, head, flow, flow)

    def _start_from_typical(self, problem: Problem) -> None:
        """Every solve starts from one design's flows, so none depends on another."""
        choices, first_flow = problem.choices, self.system.start.flow
        leaving = leaving_option(problem)
        design = np.where(leaving >= 0, leaving, choices.sizes // 2).astype(np.uint8)
        typical = self.solve(design[None])
        flow = typical.flow[0, ..., 0]
        doubled = np.flatnonzero(choices.twin_of >= 0)
        flow[:, choices.twin_of[doubled]] = flow[:, doubled]
        np.copyto(first_flow, flow, where=(typical.converged[0, :, :1] > 0) & (flow != 0))

    def _work(self) -> Work:
        if not hasattr(self._per_thread, "work"):
            self._per_thread.work = blank_work(self.system)
        return self._per_thread.work
