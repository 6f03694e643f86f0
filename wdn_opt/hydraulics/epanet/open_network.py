"""A network with one set of equipment, kept open in EPANET for any sizes of its pipes."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial

import numpy as np

from wdn_opt import deadline
from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled.blocks import lane_zeros
from wdn_opt.hydraulics.engine import (
    STORAGE_ROWS,
    DemandLaw,
    Solution,
    Steps,
    Watcher,
    overdue_flag,
)
from wdn_opt.hydraulics.epanet import driver, period
from wdn_opt.hydraulics.epanet.model import FILLED, Cursor, Functions, Model, Pipes, blank_cursor
from wdn_opt.hydraulics.epanet.opening import (
    addresses,
    decided_pipes,
    open_case,
    with_tanks_guarded,
)
from wdn_opt.hydraulics.epanet.shutdown import shut_off
from wdn_opt.hydraulics.onsets import Onsets
from wdn_opt.hydraulics.pumping import Tariff, build_tariff
from wdn_opt.network import toolkit as en
from wdn_opt.network.edits import with_pipes
from wdn_opt.network.operation import ValveKind
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.model import NONE, Incident, Incidents, LoadCase, Samples

_MOST_IDLE = 40  # open projects; each holds files open


class OpenNetwork:
    def __init__(self, built: BuiltDesign, law: DemandLaw, is_plain: bool) -> None:
        problem, network = built.problem, built.network
        self._built, self._law, self._is_plain = built, law, is_plain
        self._pipes = decided_pipes(problem, np.flatnonzero(problem.choices.decision_of >= 0))
        self._tariff, self._functions = build_tariff(network, problem.config.energy), addresses()
        # What an export would hold, with every parallel pipe laid.
        self._inp = with_pipes(network, network.diameter, network.roughness)
        self._inp = self._inp if is_plain else with_tanks_guarded(self._inp, network)
        # Only an edit of the text keeps these closed. The last entry is for no outage.
        self._needs_edit = np.append(
            (network.is_switching | ~network.is_pipe) & ~network.is_absent, False
        )
        throttles = [valve.link for valve in network.valves if valve.kind == ValveKind.TCV]
        self._is_plain_throttle = (
            np.isin(np.arange(len(network.kind)), throttles) & ~network.is_switching
        )
        self._before = [case.before_emergency(network) for case in built.load_cases]
        self._idle: list[tuple[tuple[LoadCase, int, int], en.Project, Model]] = []
        self._lock, self._onsets = threading.Lock(), Onsets(problem, self._run_up)

    def solve(
        self,
        designs: Designs,
        rows: Ints,
        cases: Ints,
        incidents: Incidents,
        out: Solution,
        watcher: Watcher | None,
    ) -> None:
        """These rows of the designs, which have its equipment."""
        edited = np.where(self._needs_edit[incidents.outage], incidents.outage, NONE)[rows]
        kinds = np.column_stack([edited, incidents.time[rows], incidents.shutdown[rows]])
        groups = {
            key: rows[(kinds == key).all(axis=1)] for key in sorted({*map(tuple, kinds.tolist())})
        }
        cursor = blank_cursor(self._built.network, is_watched=watcher is not None)
        for column, case in enumerate(cases.tolist()):
            states = self._onsets.of(designs[rows], case, incidents.only(rows))
            onsets = np.zeros((len(designs), states.shape[1]))
            onsets[rows[: len(states)]] = states
            for alike in groups.values():
                with self._opened(self._built.load_cases[case], incidents.only(alike[:1])) as model:
                    given = self._functions, model, self._pipes, self._tariff, designs, incidents
                    if len(incidents.samples.number):
                        for row in alike[:, None]:
                            varied = self._varied(model, case, designs, incidents.samples, row[0])
                            driver.solve_designs(
                                *varied, incidents, onsets, row, column, cursor, out
                            )
                        driver.set_pipes(self._functions, model, self._every_pipe, designs[0])
                        continue
                    if watcher is None:
                        driver.solve_designs(*given, onsets, alike, column, cursor, out)
                        continue
                    for row in alike.tolist():
                        solve = partial(driver.solve_designs, *given, onsets, np.array([row]))
                        for steps in _in_parts(partial(solve, column, cursor, out), cursor):
                            watcher(row, case, steps)
            if self._built.problem.runs_through_time[case]:
                deadline.current().check()

    @cached_property
    def _every_pipe(self) -> Pipes:
        network = self._built.network
        pipes = decided_pipes(
            self._built.problem, np.flatnonzero(network.is_pipe & ~network.is_absent)
        )
        is_sure = pipes.decision[:, None] < 0  # so every option of whatever decision means the same
        return pipes._replace(
            decision=pipes.decision.clip(0),
            is_optional=pipes.is_optional * ~is_sure[:, 0],
            diameter=np.where(is_sure, pipes.diameter[:, :1], pipes.diameter),
            roughness=np.where(is_sure, pipes.roughness[:, :1], pipes.roughness),
        )

    def _varied(
        self, model: Model, case: int, designs: Designs, samples: Samples, row: int
    ) -> tuple[Functions, Model, Pipes, Tariff, Designs]:
        """The first arguments of the compiled loop, under this row's sample."""
        pipes, number = self._pipes, samples.number[row]
        if samples.demand.size:
            more = (samples.demand[number] - 1) * self._built.load_cases[case].demand
            model = model._replace(extras=model.extras._replace(flow=model.extras.flow + more))
        if samples.roughness.size:
            pipes = self._every_pipe
            pipes = pipes._replace(
                roughness=pipes.roughness * samples.roughness[number, pipes.link, None]
            )
        return self._functions, model, pipes, self._tariff, designs

    def _run_up(self, designs: Designs, case: int) -> Floats:
        with self._opened(self._before[case], Incidents.none(1)) as model:
            count = len(self._built.problem.timings[case].onsets)
            onsets = np.zeros((len(designs), count, period.onset_size(model)))
            for design, onset in zip(designs, onsets):
                storage = lane_zeros(STORAGE_ROWS, len(model.tanks))
                driver.set_pipes(self._functions, model, self._pipes, design)
                driver.run_up(self._functions, model, storage, onset, overdue_flag())
        deadline.current().check()
        return onsets

    @contextmanager
    def _opened(self, case: LoadCase, incident: Incidents) -> Iterator[Model]:
        """A load case that no other thread is using, at the time of this one incident.

        It has the shutdown. An outage is left to the compiled loop, unless it needs an edit.
        """
        network, (_, _, link, time, shutdown) = self._built.network, incident.at(0)
        links = incident.shutdowns.closed(shutdown) if shutdown != NONE else np.zeros(0, int)
        links = links[~network.is_absent[links]]
        in_text = (
            self._needs_edit[link],
            (self._needs_edit[links] & ~self._is_plain_throttle[links]).any(),
        )
        edit = Incident(
            outage=link if in_text[0] else NONE, shutdown=shutdown if in_text[1] else NONE
        )
        key = case, edit.outage, edit.shutdown
        with self._lock:
            places = [place for place, entry in enumerate(self._idle) if entry[0] == key]
            entry = self._idle.pop(places[-1]) if places else None
        if not entry:
            edited = case.with_incident(
                network, Incidents.of([edit])._replace(shutdowns=incident.shutdowns), 0
            )
            entry = (
                key,
                *open_case(self._inp, network, edited, case.hydrants, self._law, self._is_plain),
            )
        _, project, model = entry
        if time != NONE:
            model = model._replace(onset=time, end=time + model.end - model.onset)
        if shutdown == NONE:
            yield model
        else:
            with shut_off(project, model, network, links, incident.shutdowns.dry(shutdown)) as shut:
                yield shut
        with self._lock:  # not after an error, which may have left a link closed
            self._idle.append(entry)
            if len(self._idle) > _MOST_IDLE:
                self._idle.pop(0)[1].close()


def _in_parts(go_on: Callable[[], bool], cursor: Cursor) -> Iterator[Steps]:
    is_over = False
    while not is_over:
        is_over = go_on()
        count, cursor.place[FILLED] = cursor.place[FILLED], 0
        if count:
            yield Steps._make(array[:count] for array in cursor.steps)
