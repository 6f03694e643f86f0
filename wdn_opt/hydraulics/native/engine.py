"""The `native` engine: any network, at many times the speed."""

import threading
from typing import Any

import numpy as np

from wdn_opt import deadline
from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled.blocks import block_count, lane_array
from wdn_opt.hydraulics.engine import FIRST_HEAD, DemandLaw, Solution, Watcher, overdue_flag
from wdn_opt.hydraulics.native.device_tables import DeviceTables
from wdn_opt.hydraulics.native.lane_equipment import Fitter, LaneEquipment
from wdn_opt.hydraulics.native.newton import Work, solve_designs
from wdn_opt.hydraulics.native.onset import onset_size
from wdn_opt.hydraulics.native.period import simulate_designs
from wdn_opt.hydraulics.native.setup import blank_work, build_system
from wdn_opt.hydraulics.native.timetable import Running, blank_running, build_timetable
from wdn_opt.hydraulics.onsets import Onsets
from wdn_opt.problem.decisions import leaving_option
from wdn_opt.problem.model import Incidents, Problem

_NOTHING_KEPT = np.zeros((0, 0, 0))


class NativeEngine:
    name = "native"

    def __init__(self, problem: Problem, law: DemandLaw = "fixed") -> None:
        self.system = build_system(problem, law)
        self._per_thread, self._problem = threading.local(), problem
        self._needs_clock = np.zeros(len(problem.load_cases), bool)
        self._start_from_typical(problem)
        is_priced = np.arange(len(problem.load_cases)) == problem.energy_case
        self._needs_clock = problem.runs_through_time | is_priced | problem.has_equipment
        self._needs_clock |= [
            x.conditions.uses_reserves or bool(x.conditions.first_levels)
            for x in problem.load_cases
        ]
        if self._needs_clock.any():
            tables = DeviceTables(problem.network)
            self._timetable = build_timetable(problem, tables)
            self._fitter = Fitter(
                problem, tables, self.system.equipment, self._timetable.controls[0]
            )
        before = problem.before_emergencies
        ordinary = self if before is problem else NativeEngine(before, law)
        self._onsets = Onsets(problem, ordinary._run_up)

    def solve(
        self,
        designs: Designs,
        cases: Ints | None = None,
        incidents: Incidents | None = None,
        samples: int = 0,
        watcher: Watcher | None = None,
    ) -> Solution:
        problem, start = self._problem, self.system.start
        cases = np.arange(len(start.head)) if cases is None else cases
        incidents = incidents or Incidents.none(0)
        if self._needs_clock[cases].any():
            solution = Solution.blank(
                problem.network, len(designs), len(cases), steady=False, samples=samples
            )
            for column, (case, fitted) in enumerate(
                zip(cases.tolist(), self._fitter(designs, cases))
            ):
                onsets, served = self._onsets.of(designs, case, incidents), problem.served[case]
                kept = self._blank_onsets(len(designs), served[0]) if served else _NOTHING_KEPT
                given = incidents, onsets, kept, problem.timings[[*served, case][0]].onsets, False
                self._simulate(fitted, designs, case, column, *given, solution)
                for emergency in served:
                    self._onsets.keep(designs, emergency, kept)
            return solution
        shape = block_count(len(designs)), len(cases)
        converged = lane_array(*shape)
        head, flow = (lane_array(*shape, array.shape[1]) for array in (start.head, start.flow))
        solve_designs(self.system, self._work(), designs, cases, incidents, converged, head, flow)
        solution = Solution.steady(converged, head, flow, problem.network)
        if problem.network.tanks:
            solution.storage[:, :, FIRST_HEAD] = head[:, :, problem.network.tank_nodes]
        return solution

    def _run_up(self, designs: Designs, case: int) -> Floats:
        kept = self._blank_onsets(len(designs), case)
        scratch = Solution.blank(self._problem.network, len(designs), 1, steady=True)
        (fitted,) = self._fitter(designs, np.array([case]))
        given = Incidents.none(0), np.zeros((0, 0)), kept, self._problem.timings[case].onsets, True
        self._simulate(fitted, designs, case, 0, *given, scratch)
        return kept

    def _blank_onsets(self, designs: int, case: int) -> Floats:
        count, tanks = len(self._problem.timings[case].onsets), len(self._problem.network.tanks)
        size = onset_size(self._work().states, self._running(), tanks, with_flows=count == 1)
        return np.zeros((designs, count, size))

    def _simulate(self, fitted: LaneEquipment, *arguments: Any) -> None:
        scratch = self._work(), self._running()
        simulate_designs(self.system, self._timetable, fitted, *scratch, overdue_flag(), *arguments)
        deadline.current().check()

    def _start_from_typical(self, problem: Problem) -> None:
        """Every solve starts from one design's flows, so none depends on another.

        With equipment no design is typical, and they start from an even velocity.
        """
        choices, leaving = problem.choices, leaving_option(problem)
        design = np.where(leaving >= 0, leaving, choices.sizes // 2).astype(np.uint8)
        doubled, is_settled = np.flatnonzero(choices.twin_of >= 0), not problem.has_equipment
        for case, first_flow in enumerate(self.system.start.flow if is_settled else ()):
            typical = self.solve(design[None], np.array([case]))
            flow = typical.flow[0, 0, :, 0]
            flow[choices.twin_of[doubled]] = flow[doubled]
            np.copyto(first_flow, flow, where=(typical.converged[0, 0, 0] > 0) & (flow != 0))

    def _work(self) -> Work:
        if not hasattr(self._per_thread, "work"):
            self._per_thread.work = blank_work(self.system)
        return self._per_thread.work

    def _running(self) -> Running:
        if not hasattr(self._per_thread, "running"):
            devices = self.system.equipment.devices.shape[1]
            self._per_thread.running = blank_running(
                self._problem.network, self._timetable, devices
            )
        return self._per_thread.running
