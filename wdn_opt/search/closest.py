"""When nothing is feasible: the problem whose limits are what the closest design achieves.

Its cheapest design is nearly as close, without paying any price for the last centimetre.
"""

from dataclasses import replace

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.confirmation import Confirmed
from wdn_opt.metrics.design_codes import DesignCodes
from wdn_opt.problem.model import LoadCase, Problem

_SHARE, _HEAD = 0.02, 0.1  # given up beyond each breach: a share of it, and metres


def relaxed(problem: Problem, closest: Confirmed, budget: int) -> Problem:
    choices, design = problem.choices, closest.designs[0]
    cases = tuple(_relaxed(problem, closest, n, case) for n, case in enumerate(problem.load_cases))
    pressure = DesignCodes(problem).pressure_in_pipes(closest.highest_head[0].max(axis=0))
    is_burst = pressure > choices.of(choices.rating, design)
    search = problem.config.search.model_copy(update={"evaluations": budget, "algorithm": "auto"})
    return replace(
        problem,
        config=problem.config.model_copy(update={"objectives": ["cost"], "search": search}),
        choices=replace(choices, rating=np.where(is_burst[:, None], np.inf, choices.rating)),
        load_cases=cases,
    )


def _relaxed(problem: Problem, closest: Confirmed, number: int, case: LoadCase) -> LoadCase:
    network, choices, at = problem.network, problem.choices, (0, number)
    low, high = (
        head[at][: network.junctions] for head in (closest.lowest_head, closest.highest_head)
    )
    diameter = choices.of(choices.diameter, closest.designs[0])
    built = network.is_pipe & (diameter > 0)
    fastest, slowest = (
        abs(flow[at][built]) / (np.pi / 4 * diameter[built] ** 2)
        for flow in (closest.fastest_flow, closest.slowest_flow)
    )
    slopes = DesignCodes(problem).headloss(closest.designs[0], closest.fastest_flow[at])
    is_fed = slowest > 0
    sweep = case.sweep and case.sweep._replace(
        min_head=_lowered(case.sweep.min_head, low), max_head=-_lowered(-case.sweep.max_head, -high)
    )
    return replace(
        case,
        min_head=_lowered(case.min_head, low),
        max_head=-_lowered(-case.max_head, -high),
        min_velocity=min(case.min_velocity, (1 - _SHARE) * slowest[is_fed].min(initial=np.inf)),
        max_velocity=max(case.max_velocity, (1 + _SHARE) * fastest.max(initial=0)),
        max_headloss=max(case.max_headloss, (1 + _SHARE) * np.nanmax(slopes, initial=0)),
        sweep=sweep,
    )


def _lowered(limit: Floats, achieved: Floats) -> Floats:
    is_missed, lowered = achieved < limit, limit.copy()
    lowered[is_missed] = (achieved - _HEAD)[is_missed] - _SHARE * (
        limit[is_missed] - achieved[is_missed]
    )
    return lowered
