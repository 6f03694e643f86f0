"""What a steady load case asks of the junctions and sources, from EPANET's reading of the file.

Solving one step would give it too, but EPANET takes minutes to set up a huge network.
"""

import ctypes
from functools import cache
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.hydraulics.native.system import EMITTER
from wdn_opt.network import toolkit as en
from wdn_opt.network.model import Network
from wdn_opt.network.solver_input import solver_flow_factor


class PowerLaw(NamedTuple):
    """A file's pressure-driven demand, with pressures in m."""

    least: float
    required: float
    exponent: float


def demands_and_heads(network: Network, project: en.Project) -> tuple[Floats, Floats]:
    """Each junction's demand, and each reservoir's or tank's head, at the start."""
    factor = cache(project.first_factor)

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
    return demands, heads * network.length_unit


def emitters(network: Network, project: en.Project) -> np.ndarray:
    coefficient = project.column("getnodevalue", network.junctions, en.EMITTER)
    nodes = np.flatnonzero(coefficient > 0)
    found = np.zeros(len(nodes), EMITTER)
    exponent = 1 / project.get("getoption", en.EMITTER_EXPONENT)
    flow = coefficient[nodes] * solver_flow_factor(network.flow_unit)  # at one unit of pressure
    found["node"], found["base"], found["exponent"] = nodes, network.elevation[nodes], exponent
    found["resistance"] = project.pressure_unit() / flow**exponent
    return found


def own_power_law(project: en.Project) -> PowerLaw | None:
    is_driven, least, required, exponent = project.several(
        "getdemandmodel", (), ctypes.c_int, *[ctypes.c_double] * 3
    )
    unit = project.pressure_unit()
    return PowerLaw(least * unit, required * unit, exponent) if is_driven else None
