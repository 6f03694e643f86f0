"""The `native` engine: any network at one moment, many times faster than EPANET."""

import threading

import numpy as np

from wdn_opt.arrays import Designs, Ints
from wdn_opt.compiled.blocks import block_count, lane_array
from wdn_opt.hydraulics.engine import DemandLaw, Solution
from wdn_opt.hydraulics.native.newton import Work, solve_designs
from wdn_opt.hydraulics.native.setup import blank_work, build_system
from wdn_opt.problem.decisions import leaving_option
from wdn_opt.problem.model import Incidents, Problem


class NativeEngine:
    name = "native"

    def __init__(self, problem: Problem, law: DemandLaw = "fixed") -> None:
        self.system = build_system(problem, law)
        self._per_thread = threading.local()
        self._start_from_typical(problem)

    def solve(
        self, designs: Designs, cases: Ints | None = None, incidents: Incidents | None = None
    ) -> Solution:
        start = self.system.start
        cases = np.arange(len(start.head)) if cases is None else cases
        shape = block_count(len(designs)), len(cases)
        converged = lane_array(*shape)
        head, flow = (lane_array(*shape, array.shape[1]) for array in (start.head, start.flow))
        incidents = incidents or Incidents.none(0)
        solve_designs(self.system, self._work(), designs, cases, incidents, converged, head, flow)
        return Solution(converged, head, flow, head, head, flow, flow)

    def _start_from_typical(self, problem: Problem) -> None:
        """Every solve starts from one design's flows, so none depends on another."""
        choices, leaving = problem.choices, leaving_option(problem)
        design = np.where(leaving >= 0, leaving, choices.sizes // 2).astype(np.uint8)
        doubled = np.flatnonzero(choices.twin_of >= 0)
        for case, first_flow in enumerate(self.system.start.flow):
            typical = self.solve(design[None], np.array([case]))
            flow = typical.flow[0, 0, :, 0]
            flow[choices.twin_of[doubled]] = flow[doubled]
            np.copyto(first_flow, flow, where=(typical.converged[0, 0, 0] > 0) & (flow != 0))

    def _work(self) -> Work:
        if not hasattr(self._per_thread, "work"):
            self._per_thread.work = blank_work(self.system)
        return self._per_thread.work
