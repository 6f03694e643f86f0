"""The `native` engine: any network without rules that act over time, at many times the speed."""

import threading

import numpy as np

from wdn_opt.arrays import Designs, Ints
from wdn_opt.compiled.blocks import block_count, lane_array
from wdn_opt.hydraulics.engine import DemandLaw, Solution
from wdn_opt.hydraulics.native.newton import Work, solve_designs
from wdn_opt.hydraulics.native.period import Timetable, simulate_designs
from wdn_opt.hydraulics.native.setup import blank_work, build_system
from wdn_opt.hydraulics.native.timetable import blank_running, build_timetable
from wdn_opt.problem.decisions import leaving_option
from wdn_opt.problem.model import Incidents, Problem


class NativeEngine:
    name = "native"

    def __init__(self, problem: Problem, law: DemandLaw = "fixed") -> None:
        self.system = build_system(problem, law)
        self._per_thread = threading.local()
        self._problem = problem
        self._timetable: Timetable | None = None
        self._start_from_typical(problem)
        is_priced = np.arange(len(problem.load_cases)) == problem.energy_case
        self._needs_clock = problem.runs_through_time | is_priced
        if self._needs_clock.any():
            self._timetable = build_timetable(problem)

    def solve(
        self, designs: Designs, cases: Ints | None = None, incidents: Incidents | None = None
    ) -> Solution:
        start = self.system.start
        cases = np.arange(len(start.head)) if cases is None else cases
        incidents = incidents or Incidents.none(0)
        if self._timetable and self._needs_clock[cases].any():
            solution = Solution.blank(self._problem.network, len(designs), len(cases), steady=False)
            scratch = self._work(), blank_running(self._problem)
            simulate_designs(
                self.system, self._timetable, *scratch, designs, cases, incidents, solution
            )
            return solution
        shape = block_count(len(designs)), len(cases)
        converged = lane_array(*shape)
        head, flow = (lane_array(*shape, array.shape[1]) for array in (start.head, start.flow))
        solve_designs(self.system, self._work(), designs, cases, incidents, converged, head, flow)
        return Solution.steady(converged, head, flow, np.zeros_like(converged))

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
