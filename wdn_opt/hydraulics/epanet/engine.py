"""The `epanet` engine: any network, at EPANET's own speed."""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from wdn_opt.arrays import Designs, Ints
from wdn_opt.compiled.blocks import block_count
from wdn_opt.compiled.lanes import LANES
from wdn_opt.hydraulics.engine import DemandLaw, Solution, full_flow_pressure
from wdn_opt.hydraulics.epanet.driver import Functions, Model, Pipes, solve_designs
from wdn_opt.network import toolkit as en
from wdn_opt.network.edits import extra_demand_factor, switching_links, with_conditions, with_pipes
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
        solution = _blank_solution(self._problem, len(designs), cases)
        edited = np.where(self._needs_edit[incidents.outage], incidents.outage, NONE)
        for link in np.unique(edited).tolist():
            rows = np.flatnonzero(edited == link)
            for column, case in enumerate(cases.tolist()):
                with self.opened(case, link) as model:
                    functions, pipes = self._functions, self._pipes
                    solve_designs(
                        functions, model, pipes, designs, incidents, rows, column, solution
                    )
        return solution

    @contextmanager
    def opened(self, case: int, closed_link: int = NONE) -> Iterator[Model]:
        """A load case that no other thread is using."""
        key = case, closed_link
        with self._lock:
            places = [place for place, entry in enumerate(self._idle) if entry[0] == key]
            entry = self._idle.pop(places[-1]) if places else None
        entry = entry or (key, *self._open(*key))
        yield entry[2]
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
        unlit = dict.fromkeys((network.node_ids[node] for node in case.hydrants), 0.0)
        conditions = replace(conditions, extra_demand=unlit | dict(conditions.extra_demand))
        project = en.Project(with_conditions(self._inp, network, conditions))
        project.call("setoption", en.EXTRA_TRIALS, 0.0)  # neither halt nor freeze the valves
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
            junctions=network.junctions,
            is_closed=is_closed,
            link_number=np.array([position[name] for name in network.link_ids]),
            extra_demand=last_demand.astype(np.int64),
            head_unit=network.length_unit,
            flow_unit=solver_flow_factor(network.flow_unit),
            extra_unit=solver_flow_factor(network.flow_unit)
            * extra_demand_factor(network, conditions),
            value=np.zeros(1),
            clock=np.zeros(1, ctypes.c_long),
        )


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


def _blank_solution(problem: Problem, designs: int, cases: Ints) -> Solution:
    shape = block_count(designs), len(cases)
    copies = 3 if any(problem.load_cases[case].conditions.extended for case in cases) else 1
    heads = np.zeros((copies, *shape, len(problem.network.node_ids), LANES))
    flows = np.zeros((copies, *shape, len(problem.network.link_ids), LANES))
    middle = copies // 2
    extremes = heads[middle], heads[-1], flows[middle], flows[-1]
    return Solution(np.zeros((*shape, LANES)), heads[0], flows[0], *extremes)
