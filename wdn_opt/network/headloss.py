"""Head-loss laws with EPANET's own constants; the textbook ones can flip a design on its limit."""

import numpy as np

from wdn_opt.arrays import Floats, Ints
from wdn_opt.network.model import Formula, Network
from wdn_opt.units import FLOW, FOOT, POWER, US_FLOW

_HORSEPOWER = 8.814  # in feet of head times cubic feet per second
HAZEN_WILLIAMS_EXPONENT = 1.852
_LAMINAR, TURBULENT = 2000.0, 4000.0  # Reynolds numbers
# EPANET works in cubic feet per second, through these rounded factors.
_PER_CFS = {
    "CFS": 1.0,
    "GPM": 448.831,
    "MGD": 0.64632,
    "IMGD": 0.5382,
    "AFD": 1.9837,
    "LPS": 28.317,
    "LPM": 1699.0,
    "MLD": 2.4466,
    "CMH": 101.94,
    "CMD": 2446.6,
    "CMS": 0.028317,
}


def cubic_foot(flow_unit: str) -> float:
    """The volume in m3 that EPANET takes for one cubic foot, given this file's flow unit."""
    return _PER_CFS[flow_unit] * FLOW[flow_unit]


def flow_exponent(network: Network) -> float:
    return HAZEN_WILLIAMS_EXPONENT if network.formula == Formula.HAZEN_WILLIAMS else 2.0


def resistance(network: Network, length: Floats, diameter: Floats, roughness: Floats) -> Floats:
    """r in h = r q^n; for Darcy-Weisbach, in h = f r q^2. SI units."""
    feet = diameter / FOOT
    if network.formula == Formula.HAZEN_WILLIAMS:
        slope = 4.727 / roughness**HAZEN_WILLIAMS_EXPONENT / feet**4.871
    elif network.formula == Formula.DARCY_WEISBACH:
        slope = 1 / (2 * 32.2 * feet * (np.pi * feet**2 / 4) ** 2)
    else:
        slope = (4 * roughness / (1.49 * np.pi * feet**2)) ** 2 * (feet / 4) ** -1.333
    return length * slope / cubic_foot(network.flow_unit) ** flow_exponent(network)


def minor_resistance(network: Network, diameter: Floats, coefficient: Floats) -> Floats:
    """m in h = m q^2."""
    return (
        FOOT * 0.02517 * coefficient / (diameter / FOOT) ** 4 / cubic_foot(network.flow_unit) ** 2
    )


def reynolds_per_flow(network: Network, diameter: Floats) -> Floats:
    return 4 / (np.pi * network.viscosity * diameter) * FOOT**3 / cubic_foot(network.flow_unit)


def relative_roughness(network: Network, diameter: Floats, roughness: Floats) -> Floats:
    return roughness * network.length_unit / 1000 / diameter


def head_loss(
    network: Network, link: Ints, flow: Floats, diameter: Floats, roughness: Floats
) -> Floats:
    """The head lost along pipes, whichever way they flow. Arguments broadcast."""
    flow = np.maximum(np.abs(flow), 1e-12)
    friction = resistance(network, network.length[link], diameter, roughness)
    if network.formula == Formula.DARCY_WEISBACH:
        friction = friction * _friction_factor(
            flow * reynolds_per_flow(network, diameter),
            relative_roughness(network, diameter, roughness),
        )
    minor = minor_resistance(network, diameter, network.minor_loss[link])
    return friction * flow ** flow_exponent(network) + minor * flow**2


def _friction_factor(reynolds: Floats, relative: Floats) -> Floats:
    """Laminar or Swamee-Jain, and between them the cubic that meets both smoothly."""
    viscous = 5.74 / np.maximum(reynolds, TURBULENT) ** 0.9
    argument = relative / 3.7 + viscous
    turbulent = 0.25 / np.log10(argument) ** 2
    t, start = np.clip(reynolds / _LAMINAR - 1, 0, 1), 64 / _LAMINAR
    rise, slope = turbulent - start, 0.9 * turbulent * viscous / (argument * np.log(argument))
    cubic = start + t * (
        t * (3 * rise + 2 * start - slope + t * (slope - start - 2 * rise)) - start
    )
    return np.where(reynolds < _LAMINAR, 64 / reynolds, cubic)


def pump_power_unit(flow_unit: str) -> float:
    """The flow times lift that EPANET takes a file's horsepower or kilowatt for."""
    horsepower = _HORSEPOWER * FOOT * cubic_foot(flow_unit)
    return horsepower if flow_unit in US_FLOW else horsepower / POWER["hp"]
