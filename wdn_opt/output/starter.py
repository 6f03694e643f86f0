"""The text of a first config for a network."""

import json
import math

import numpy as np

from wdn_opt.problem.model import Problem

_USUAL_SIZES = {
    "mm": [50, 80, 100, 150, 200, 250, 300, 350, 400, 450, 500, 600, 700, 800, 900, 1000, 1200],
    "in": [2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20, 24, 30, 36, 42, 48],
}
_USUAL_PRESSURE = {"m": 20, "psi": 30}
_MOST_DRAWN_SIZES = 12
_TEMPLATE = """\
# A first config for {name}. Run it with: wdn-opt run {config}
network = {network}
objectives = ["cost", "entropy"]  # also: resilience, todini, deficit

[units]  # the network's own
diameter = "{units.diameter}"
length = "{units.length}"  # costs are per this length
pressure = "{units.pressure}"
flow = "{units.flow}"
velocity = "{units.velocity}"
currency = "placeholder units"

# The prices are PLACEHOLDERS: replace them with yours before you trust any cost.
# To use a spreadsheet's columns diameter and cost, replace both lists with: file = "prices.csv"
[catalogues.mains]
diameter = {sizes}
cost = {costs}
# roughness = {roughness:g}  # of new pipes; without it, each pipe keeps its own

[[decisions]]
pipes = "all"  # or IDs, such as [{pipe}]; or replace this line with: tag = "name"
action = "size"  # or duplicate (lay a parallel pipe, or not), or replace (renew it, or not)
catalogue = "mains"
# together = true  # one choice for all these pipes
# clean = {{ cost = {clean_cost:g}, roughness = {roughness:g} }}  # one more choice

[limits]
min_pressure = {pressure}{pressure_note}
pressure_nodes = "demand"  # or all
# max_pressure = {max_pressure}
# max_velocity = {max_velocity}

[[load_cases]]
name = "base"
# multiplier = 1.5  # on every demand
# time = "18:00"  # since the start; or, for the whole period: extended = true

# [[load_cases]]
# name = "fire"
# extra_demand = {{ {node} = {fire:.3g} }}
# closed = []  # pipes out of service
# min_pressure = {fire_pressure}
"""


def starter_config(
    problem: Problem, network_path: str, config_name: str, pressure: np.ndarray
) -> str:
    """`pressure` is each junction's as drawn, in m, so that the first limit can be met."""
    network, units, unit = problem.network, problem.config.units, problem.unit
    pipes = np.flatnonzero(network.is_pipe)
    sizes = _sizes(network.diameter[pipes] / unit["diameter"], str(units.diameter))
    costs = [
        float(f"{(20 + 700 * (size * unit['diameter']) ** 1.5) * unit['length']:.3g}")
        for size in sizes
    ]
    usual = _USUAL_PRESSURE[str(units.pressure)]
    lowest = pressure[network.has_demand].min(initial=np.inf) / unit["pressure"]
    is_low = 0 <= lowest < usual
    return _TEMPLATE.format(
        name=_quoted(network_path),
        config=_quoted(config_name),
        network=_quoted(network_path),
        units=units,
        sizes=f"[{', '.join(f'{size:g}' for size in sizes)}]",
        costs=f"[{', '.join(f'{cost:g}' for cost in costs)}]",
        roughness=np.median(network.roughness[pipes]),
        clean_cost=costs[0] / 2,
        pipe=_quoted(network.link_ids[pipes[0]]),
        pressure=math.floor(lowest) if is_low else usual,
        pressure_note=f"  # what the network gives as drawn; {usual} is usual" * bool(is_low),
        max_pressure=4 * usual,
        max_velocity=round(3 / unit["velocity"]),
        node=_quoted(network.node_ids[int(network.has_demand.argmax())]),
        fire=0.03 / unit["flow"],
        fire_pressure=math.floor(min(lowest if is_low else usual, 0.7 * usual)),
    )


def _sizes(drawn: np.ndarray, unit: str) -> list[float]:
    """The usual sizes over the network's range, and its own sizes if they are few."""
    own = np.unique(drawn.round(1))
    usual = np.array(_USUAL_SIZES[unit], float)
    usual = usual[(usual >= 0.6 * own[0]) & (usual <= 1.6 * own[-1])]
    own = own[own > 0] if len(own) <= _MOST_DRAWN_SIZES else own[-1:]
    is_new = np.abs(usual[:, None] / own - 1).min(axis=1, initial=1) > 0.05
    return sorted([*own.tolist(), *usual[is_new].tolist()])


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
