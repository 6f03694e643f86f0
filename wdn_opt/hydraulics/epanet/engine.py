"""The `epanet` engine: any network, at EPANET's own speed."""

import ctypes
from dataclasses import replace
from queue import Empty, SimpleQueue

import numpy as np

from wdn_opt.arrays import Designs
from wdn_opt.compiled.blocks import block_count
from wdn_opt.compiled.lanes import LANES
from wdn_opt.hydraulics.engine import NO_LINK, DemandLaw, Solution, full_flow_pressure
from wdn_opt.hydraulics.epanet.driver import Functions, Model, Pipes, solve_designs
from wdn_opt.network import toolkit as en
from wdn_opt.network.edits import with_conditions, with_pipes
from wdn_opt.network.model import Network
from wdn_opt.network.solver_input import solver_flow_factor
from wdn_opt.problem.model import LoadCase, Problem

_PRESSURE_DRIVEN = 1
OpenCases = list[tuple[en.Project, Model]]


class EpanetEngine:
    name = "epanet"

    def __init__(self, problem: Problem, law: DemandLaw = "fixed") -> None:
        if law == "logistic":
            raise ValueError("EPANET has only the power law")
        self._problem, self._law = problem, law
        self._pipes = _decided_pipes(problem)
        self._functions = Functions(*map(_address, Functions._fields))
        self._idle: SimpleQueue[OpenCases] = SimpleQueue()  # grows to one set per thread

    def solve(self, designs: Designs, failed_link: int = NO_LINK) -> Solution:
        solution = _blank_solution(self._problem, len(designs))
        cases = self._take(failed_link)
        for _, model in cases:
            solve_designs(self._functions, model, self._pipes, designs, solution)
        self._idle.put(cases)
        return solution

    def _take(self, failed_link: int) -> OpenCases:
        try:
            cases = self._idle.get_nowait()
            if cases[0][1].failed_link == failed_link:
                return cases
        except Empty:
            pass
        return [self._open(case, failed_link) for case in range(len(self._problem.load_cases))]

    def _open(self, number: int, failed_link: int) -> tuple[en.Project, Model]:
        network, case = self._problem.network, self._problem.load_cases[number]
        project = _open_case(network, case, failed_link)
        if self._law == "power":
            required = full_flow_pressure(network, case) / project.pressure_unit()
            project.call("setdemandmodel", _PRESSURE_DRIVEN, 0.0, required, 0.5)
        position = {
            name: n for n, name in enumerate(project.ids("getlinkid", len(network.kind)), 1)
        }
        return project, Model(
            handle=project.handle.value or 0,
            case=number,
            duration=project.seconds(en.DURATION),
            extended=case.conditions.extended,
            failed_link=int(failed_link),
            junctions=network.junctions,
            is_closed=case.is_closed,
            link_number=np.array([position[name] for name in network.link_ids]),
            head_unit=network.length_unit,
            flow_unit=solver_flow_factor(network.flow_unit),
            value=np.zeros(1),
            clock=np.zeros(1, ctypes.c_long),
        )


def _open_case(network: Network, case: LoadCase, failed_link: int) -> en.Project:
    """The text that an export under this load case would hold, with every parallel pipe laid."""
    conditions = case.conditions
    if failed_link != NO_LINK:
        conditions = replace(conditions, closed=(*conditions.closed, network.link_ids[failed_link]))
    inp = with_pipes(network, network.diameter, network.roughness)
    project = en.Project(with_conditions(inp, network, conditions))
    project.call("setoption", en.EXTRA_TRIALS, 0.0)  # neither halt nor freeze the valves
    project.call("openH")
    return project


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


def _blank_solution(problem: Problem, designs: int) -> Solution:
    shape = block_count(designs), len(problem.load_cases)
    copies = 3 if any(case.conditions.extended for case in problem.load_cases) else 1
    heads = np.zeros((copies, *shape, len(problem.network.node_ids), LANES))
    flows = np.zeros((copies, *shape, len(problem.network.link_ids), LANES))
    middle = copies // 2
    extremes = heads[middle], heads[-1], flows[middle], flows[-1]
    return Solution(np.zeros((*shape, LANES)), heads[0], flows[0], *extremes)
