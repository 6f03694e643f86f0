"""The `epanet` engine: any network, at EPANET's own speed."""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled.blocks import lane_zeros
from wdn_opt.hydraulics.engine import DemandLaw, Solution, full_flow_pressure
from wdn_opt.hydraulics.epanet import driver
from wdn_opt.hydraulics.epanet.driver import Functions, Model, Pipes, Step
from wdn_opt.hydraulics.pumping import build_tariff
from wdn_opt.network import toolkit as en
from wdn_opt.network.edits import (
    extra_demand_factor,
    switching_links,
    timing_of,
    with_conditions,
    with_pipes,
)
from wdn_opt.network.model import Network
from wdn_opt.network.solver_input import solver_flow_factor
from wdn_opt.problem.model import NONE, Incidents, Problem

_PRESSURE_DRIVEN = 1
_MOST_IDLE = 40  # open projects; each holds files open


class EpanetEngine:
    name = "epanet"

    def __init__(self, problem: Problem, law: DemandLaw = "fixed") -> None:
        if law == "logistic":
            raise ValueError("EPANET has only the power law")
        self._problem, self._law, network = problem, law, problem.network
        self._pipes = _decided_pipes(problem)
        self._tariff = build_tariff(problem)
        self._functions = Functions(*map(_address, Functions._fields))
        # What an export would hold, with every parallel pipe laid.
        self._inp = with_pipes(network, network.diameter, network.roughness)
        # Only an edit of the text keeps these closed. The last entry is for no outage.
        self._needs_edit = np.append(switching_links(network) | ~network.is_pipe, False)
        self._idle: list[tuple[tuple[int, int], en.Project, Model]] = []
        self._lock = threading.Lock()

    def solve(
        self, designs: Designs, cases: Ints | None = None, incidents: Incidents | None = None
    ) -> Solution:
        cases = np.arange(len(self._problem.load_cases)) if cases is None else cases
        incidents = incidents or Incidents.none(len(designs))
        is_steady = not any(self._problem.load_cases[case].conditions.extended for case in cases)
        solution = Solution.blank(self._problem.network, len(designs), len(cases), steady=is_steady)
        step = self._blank_step()
        edited = np.where(self._needs_edit[incidents.outage], incidents.outage, NONE)
        for link in np.unique(edited).tolist():
            rows = np.flatnonzero(edited == link)
            for column, case in enumerate(cases.tolist()):
                with self._opened(case, link) as (_, model):
                    given = self._pipes, self._tariff, designs, incidents, rows, column
                    driver.solve_designs(self._functions, model, *given, step, solution)
        return solution

    def steps(self, design: Designs, case: int) -> Iterator[tuple[int, Floats, Floats]]:
        """The time, heads and flows of each step, until the end or one that does not converge."""
        f, step = self._functions, self._blank_step()
        with self._opened(case) as (project, model):
            driver.set_pipes(f, model, self._pipes, design)
            driver.begin(f, model, (NONE, 0.0))
            while driver.balance(f, model):
                driver.read(f, model, step, 0)
                yield int(model.clock[0]), step.head[:, 0].copy(), step.flow[:, 0].copy()
                if not project.get("nextH", kind=ctypes.c_long):
                    return

    def _blank_step(self) -> Step:
        network = self._problem.network
        return Step(*map(lane_zeros, (len(network.node_ids), len(network.link_ids), 3)))

    @contextmanager
    def _opened(self, case: int, closed_link: int = NONE) -> Iterator[tuple[en.Project, Model]]:
        """A load case that no other thread is using."""
        key = case, closed_link
        with self._lock:
            places = [place for place, entry in enumerate(self._idle) if entry[0] == key]
            entry = self._idle.pop(places[-1]) if places else None
        entry = entry or (key, *self._open(*key))
        yield entry[1:]
        with self._lock:
            self._idle.append(entry)
            if len(self._idle) > _MOST_IDLE:
                self._idle.pop(0)[1].close()

    def _open(self, number: int, closed_link: int) -> tuple[en.Project, Model]:
        network, case = self._problem.network, self._problem.load_cases[number]
        conditions, is_closed = case.conditions, case.is_closed.copy()
        if closed_link != NONE:
            is_closed[closed_link] = True
            closed = *conditions.closed, network.link_ids[closed_link]
            conditions = replace(conditions, closed=closed)
        # The driver sets the extra demands, since it knows when the last step has come.
        extra = np.zeros(network.junctions)
        nodes = [network.node_index[name] for name in conditions.extra_demand]
        extra[nodes], nodes = (
            list(conditions.extra_demand.values()),
            sorted({*nodes, *case.hydrants}),
        )
        conditions = replace(conditions, extra_demand={})
        project = en.Project(with_conditions(self._inp, network, conditions))
        project.call("setoption", en.EXTRA_TRIALS, 0.0)  # neither halt nor freeze the valves
        for node in nodes:
            project.call("adddemand", int(node) + 1, 0.0, b"", b"")
        project.call("openH")
        if self._law == "power":
            required = full_flow_pressure(network, case) / project.pressure_unit()
            project.call("setdemandmodel", _PRESSURE_DRIVEN, 0.0, required, 0.5)
        position = {
            name: n for n, name in enumerate(project.ids("getlinkid", len(network.kind)), 1)
        }
        last_demand = project.column("getnumdemands", network.junctions, kind=ctypes.c_int)
        return project, Model(
            handle=project.handle.value or 0,
            duration=project.seconds(en.DURATION),
            extended=case.conditions.extended,
            offset=timing_of(network, conditions).offset,
            is_closed=is_closed,
            link_number=np.array([position[name] for name in network.link_ids]),
            extra_nodes=np.array(nodes, np.int64),
            extra_number=last_demand.astype(np.int64),
            extra_demand=extra,
            least_head=case.min_head,
            sustaining=_sustaining_valves(network, project),
            pressure_unit=project.pressure_unit(),
            elevation=network.elevation,
            head_unit=network.length_unit,
            flow_unit=solver_flow_factor(network.flow_unit),
            extra_unit=solver_flow_factor(network.flow_unit)
            * extra_demand_factor(network, conditions),
            value=np.zeros(1),
            clock=np.zeros(1, ctypes.c_long),
        )


def _sustaining_valves(network: Network, project: en.Project) -> Ints:
    links = [
        network.link_index[x.fields[0]] for x in project.inp.rows("VALVES") if x.words[4] == "PSV"
    ]
    return np.column_stack([links, network.start[links], network.end[links]]).astype(np.int64)


def _address(function: str) -> int:
    return ctypes.cast(getattr(en.library(), "EN_" + function), ctypes.c_void_p).value or 0


def _decided_pipes(problem: Problem) -> Pipes:
    network, choices = problem.network, problem.choices
    links = np.flatnonzero(choices.decision_of >= 0)
    return Pipes(
        link=links,
        decision=choices.decision_of[links],
        is_optional=(choices.diameter[links] == 0).any(axis=1).astype(np.int64),
        length=network.length[links] / network.length_unit,
        minor_loss=network.minor_loss[links],
        diameter=choices.diameter[links] / network.diameter_unit,
        roughness=np.maximum(choices.roughness[links], 1e-12),  # the toolkit refuses a smooth 0
    )
