"""A load case as an open EPANET project, made from the same text that an export would hold."""

import ctypes
from dataclasses import replace

from wdn_opt.arrays import Floats
from wdn_opt.hydraulics.engine import NO_LINK
from wdn_opt.network import toolkit as en
from wdn_opt.network.edits import with_conditions, with_pipes
from wdn_opt.network.solver_input import solver_flow_unit
from wdn_opt.problem.model import LoadCase, Problem
from wdn_opt.units import FLOW


def open_case(problem: Problem, case: LoadCase, failed_link: int = NO_LINK) -> en.Project:
    """The network as drawn, with every possible parallel pipe laid, ready to solve."""
    network, conditions = problem.network, case.conditions
    if failed_link != NO_LINK:
        conditions = replace(conditions, closed=(*conditions.closed, network.link_ids[failed_link]))
    inp = with_pipes(network, network.diameter, network.roughness)
    project = en.Project(with_conditions(inp, network, conditions))
    project.call("setoption", en.EXTRA_TRIALS, 0.0)  # neither halt nor freeze the valves
    project.call("openH")
    return project


def flow_factor(problem: Problem) -> float:
    """From the flows that the solver reports to m3/s."""
    return FLOW[solver_flow_unit(problem.network.flow_unit)]


def boundary_conditions(problem: Problem, case: LoadCase) -> tuple[Floats, Floats]:
    """Each junction's demand and each node's head, as EPANET reads them at the case's start."""
    network, project = problem.network, open_case(problem, case)
    project.call("initH", 0)
    # Demands and fixed heads are set before the solve, so its outcome does not matter.
    en.library().EN_runH(project.handle, ctypes.byref(ctypes.c_long()))
    demand = project.column("getnodevalue", network.junctions, en.DEMAND)
    head = project.column("getnodevalue", len(network.node_ids), en.HEAD)
    project.close()
    return demand * flow_factor(problem), head * network.length_unit
