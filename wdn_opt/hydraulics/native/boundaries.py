"""The demands and fixed heads of a steady load case, from EPANET's reading of the file."""

import ctypes
from functools import cache

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.network import toolkit as en
from wdn_opt.network.edits import with_conditions
from wdn_opt.network.model import Network
from wdn_opt.network.solver_input import solver_flow_factor
from wdn_opt.problem.model import LoadCase


def boundary_conditions(network: Network, case: LoadCase) -> tuple[Floats, Floats]:
    """Each junction's demand, and each reservoir's or tank's head, at the case's start.

    Solving one step would give them too, but EPANET takes minutes to set up a huge network.
    """
    project = en.Project(with_conditions(network.inp, network, case.conditions))
    period = project.seconds(en.PATTERN_START) // project.seconds(en.PATTERN_STEP)

    @cache
    def factor(pattern: int) -> float:
        if not pattern:
            return 1.0
        length = project.get("getpatternlen", pattern, kind=ctypes.c_int)
        return project.get("getpatternvalue", pattern, period % length + 1)

    def demand(node: int) -> float:
        return sum(
            project.get("getbasedemand", node, n)
            * factor(project.get("getdemandpattern", node, n, kind=ctypes.c_int))
            for n in range(1, project.get("getnumdemands", node, kind=ctypes.c_int) + 1)
        )

    def head(node: int) -> float:
        codes = en.ELEVATION, en.TANK_LEVEL, en.PATTERN
        elevation, level, pattern = (project.get("getnodevalue", node, code) for code in codes)
        return (elevation + level) * factor(int(pattern))

    demands = np.array([demand(node) for node in range(1, network.junctions + 1)], float)
    demands *= project.get("getoption", en.DEMAND_MULTIPLIER) * solver_flow_factor(
        network.flow_unit
    )
    heads = np.array(
        [head(node) for node in range(network.junctions + 1, len(network.node_ids) + 1)]
    )
    project.close()
    return demands, heads * network.length_unit
