"""Outflows that depend on pressure, from EPANET's reading of the file."""

import ctypes
from typing import NamedTuple

import numpy as np

from wdn_opt.hydraulics.native.system import EMITTER
from wdn_opt.network import toolkit as en
from wdn_opt.network.model import Network
from wdn_opt.network.solver_input import solver_flow_factor


class PowerLaw(NamedTuple):
    """A file's pressure-driven demand, with pressures in m."""

    least: float
    required: float
    exponent: float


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
