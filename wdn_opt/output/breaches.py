"""Say in words which limits a design misses."""

import numpy as np

from wdn_opt.confirmation import TOLERANCE, Confirmed
from wdn_opt.metrics.scores import DEFICIT, UNSOLVED
from wdn_opt.problem.model import Problem


def breaches(problem: Problem, confirmed: Confirmed, row: int) -> list[str]:
    """The worst breach of each limit in each load case, in the config's units."""
    return [
        f"in load case {case.name}, {breach}"
        for number, case in enumerate(problem.load_cases)
        for breach in _in_case(problem, confirmed, row, number)
    ]


def _in_case(problem: Problem, confirmed: Confirmed, row: int, number: int) -> list[str]:
    network, case, at = problem.network, problem.load_cases[number], (row, number)
    if confirmed.case_scores[at][DEFICIT] >= UNSOLVED:
        return ["the hydraulics do not converge"]
    if confirmed.cut_off[at] >= 0:
        return [f"node {network.node_ids[confirmed.cut_off[at]]} is cut off from every source"]
    junctions = slice(network.junctions)
    diameter = problem.choices.of(problem.choices.diameter, confirmed.designs[row])
    area = np.where(network.is_pipe & (diameter > 0), np.pi / 4 * diameter**2, np.nan)
    slowest = np.abs(confirmed.slowest_flow[at])
    slowest[case.may_close & (slowest == 0)] = np.nan
    excesses = {
        ("short of", "min", "pressure"): case.min_head - confirmed.lowest_head[at][junctions],
        ("above", "max", "pressure"): confirmed.highest_head[at][junctions] - case.max_head,
        ("short of", "min", "velocity"): case.min_velocity - slowest / area,
        ("above", "max", "velocity"): abs(confirmed.fastest_flow[at]) / area - case.max_velocity,
    }
    found = []
    for (side, limit, quantity), excess in excesses.items():
        worst = int(np.nan_to_num(excess, nan=-np.inf).argmax())
        if excess[worst] > TOLERANCE / 100:
            is_node = quantity == "pressure"
            place = (
                f"node {network.node_ids[worst]}" if is_node else f"pipe {network.link_ids[worst]}"
            )
            unit = getattr(problem.config.units, quantity)
            amount = f"{excess[worst] / problem.unit[quantity]:.4g} {unit}"
            found.append(f"{place} is {amount} {side} its {limit}_{quantity}")
    return found
