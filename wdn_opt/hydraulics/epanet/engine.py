"""The `epanet` engine: any network, at EPANET's own speed."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from wdn_opt import progress
from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled.blocks import lane_zeros
from wdn_opt.hydraulics.engine import STORAGE_ROWS, DemandLaw, Solution
from wdn_opt.hydraulics.epanet import driver, period
from wdn_opt.hydraulics.epanet.balance import balance
from wdn_opt.hydraulics.epanet.model import Model, blank_step
from wdn_opt.hydraulics.epanet.opening import (
    addresses,
    decided_pipes,
    open_case,
    with_tanks_guarded,
)
from wdn_opt.hydraulics.epanet.slow_results import recalled
from wdn_opt.hydraulics.onsets import Onsets
from wdn_opt.hydraulics.pumping import build_tariff
from wdn_opt.network import toolkit as en
from wdn_opt.network.edits import with_pipes
from wdn_opt.problem.model import NONE, Incidents, Problem

_MOST_IDLE = 40  # open projects; each holds files open


class Moment(NamedTuple):
    time: int  # s
    head: Floats
    flow: Floats


class EpanetEngine:
    """If `is_plain`, EPANET runs by the file's own options, and none of its faults is corrected."""

    name = "epanet"

    def __init__(self, problem: Problem, law: DemandLaw = "fixed", is_plain: bool = False) -> None:
        if law == "logistic":
            raise ValueError("EPANET has only the power law")
        self._problem, self._law, self._is_plain, network = problem, law, is_plain, problem.network
        self._pipes = decided_pipes(problem, np.flatnonzero(problem.choices.decision_of >= 0))
        self._tariff, self._functions = build_tariff(problem), addresses()
        # What an export would hold, with every parallel pipe laid.
        self._inp = with_pipes(network, network.diameter, network.roughness)
        self._inp = self._inp if is_plain else with_tanks_guarded(self._inp, network)
        # Only an edit of the text keeps these closed. The last entry is for no outage.
        self._needs_edit = np.append(network.is_switching | ~network.is_pipe, False)
        self._idle: list[tuple[tuple[int, int], en.Project, Model]] = []
        self._lock, before = threading.Lock(), problem.before_emergencies
        ordinary = self if before is problem else EpanetEngine(before, law, is_plain)
        self._onsets = Onsets(problem, ordinary._run_up)

    def solve(
        self,
        designs: Designs,
        cases: Ints | None = None,
        incidents: Incidents | None = None,
        samples: int = 0,
    ) -> Solution:
        cases = np.arange(len(self._problem.load_cases)) if cases is None else cases
        if incidents or len(designs) > 1:
            return self._solve(designs, cases, incidents or Incidents.none(len(designs)), samples)
        key = self._law, self._is_plain, designs.tobytes(), cases.tobytes(), samples
        return recalled(
            self._problem,
            key,
            lambda: self._solve(designs, cases, Incidents.none(len(designs)), samples),
        )

    def period(self, design: Designs, case: int) -> list[Moment]:
        key = self._law, self._is_plain, design.tobytes(), case
        return recalled(self._problem, key, lambda: list(self.steps(design, case)))

    def _solve(self, designs: Designs, cases: Ints, incidents: Incidents, samples: int) -> Solution:
        solution, step = (
            self._blank_solution(len(designs), cases, samples),
            blank_step(self._problem.network),
        )
        edited = np.where(self._needs_edit[incidents.outage], incidents.outage, NONE)
        for column, case in enumerate(cases.tolist()):
            onsets = self._onsets_of(designs, case, incidents)
            given = self._pipes, self._tariff, designs, incidents, onsets
            for link, time in sorted({*zip(edited.tolist(), incidents.time.tolist())}):
                rows = np.flatnonzero((edited == link) & (incidents.time == time))
                with self._opened(case, link, time) as model:
                    driver.solve_designs(
                        self._functions, model, *given, rows, column, step, solution
                    )
        return solution

    def steps(self, design: Designs, case: int, member: int = NONE) -> Iterator[Moment]:
        """Each step of a case or of one of its members, until one does not converge."""
        incidents = self._problem.load_cases[case].incidents(np.array([member]))
        hydrant, flow, outage, time = (column[0] for column in incidents)
        (onset,) = self._onsets_of(design[None], case, incidents)
        with self._opened(case, outage if self._needs_edit[outage] else NONE, int(time)) as model:
            driver.set_pipes(self._functions, model, self._pipes, design)
            is_taken_out = driver.set_service(self._functions, model, outage, driver.CLOSED)
            try:
                if not len(onset) or onset[0]:
                    yield from self._moments(model, onset, (hydrant, flow))
            finally:
                if is_taken_out:
                    driver.set_service(self._functions, model, outage, driver.OPEN)

    def _moments(self, model: Model, onset: Floats, fire: tuple[int, float]) -> Iterator[Moment]:
        f, step, storage = self._functions, blank_step(self._problem.network), self._blank_storage()
        period.begin(f, model, onset, storage, 0)
        time = model.onset if len(onset) else 0
        for _ in range(model.most_steps):
            period.set_extra_demands(f, model, fire, time >= model.onset)
            if not balance(f, model):
                return
            if time >= model.onset:
                driver.read(f, model, step, 0)
                yield Moment(time + model.offset, step.head[:, 0].copy(), step.flow[:, 0].copy())
            if time >= model.end:
                return
            if (seconds := period.advance(f, model, time, model.onset, storage, 0)) < 0:
                return
            time += seconds
            progress.count(min(time, model.end), model.end)

    def _onsets_of(self, designs: Designs, case: int, incidents: Incidents) -> Floats:
        if self._problem.has_onset[case]:
            return self._onsets.of(designs, case, incidents)
        return np.zeros((len(designs), 0))

    def _run_up(self, designs: Designs, case: int) -> Floats:
        with self._opened(case) as model:
            count = self._problem.timings[case].onsets
            onsets = np.zeros((len(designs), count, period.onset_size(model)))
            for design, onset in zip(designs, onsets):
                driver.set_pipes(self._functions, model, self._pipes, design)
                driver.run_up(self._functions, model, self._blank_storage(), onset)
        return onsets

    def _blank_solution(self, designs: int, cases: Ints, samples: int) -> Solution:
        is_steady = not any(self._problem.load_cases[case].conditions.extended for case in cases)
        return Solution.blank(
            self._problem.network, designs, len(cases), steady=is_steady, samples=samples
        )

    def _blank_storage(self) -> Floats:
        return lane_zeros(STORAGE_ROWS, len(self._problem.network.tanks))

    @contextmanager
    def _opened(self, number: int, closed_link: int = NONE, time: int = NONE) -> Iterator[Model]:
        """A load case that no other thread is using, with its onset at any `time` given."""
        key, network, case = (
            (number, closed_link),
            self._problem.network,
            self._problem.load_cases[number],
        )
        with self._lock:
            places = [place for place, entry in enumerate(self._idle) if entry[0] == key]
            entry = self._idle.pop(places[-1]) if places else None
        if not entry:
            own = case.with_incident(network, NONE, 0.0, closed_link)
            entry = (
                key,
                *open_case(self._inp, network, own, case.hydrants, self._law, self._is_plain),
            )
        try:
            model = entry[2]
            yield model if time == NONE else model._replace(onset=time, end=time + model.end)
        finally:
            with self._lock:
                self._idle.append(entry)
                if len(self._idle) > _MOST_IDLE:
                    self._idle.pop(0)[1].close()
