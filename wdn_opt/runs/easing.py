"""When nothing is feasible: easier problems, whose cheapest design stands for the closest."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats
from wdn_opt.assessment.confirmation import Confirmed
from wdn_opt.metrics.design_codes import pressure_in_pipes
from wdn_opt.metrics.scores import COST, DEFICIT, EXCESS
from wdn_opt.problem.load_cases import CUT_OFF_PRESSURE
from wdn_opt.problem.model import LoadCase, Problem
from wdn_opt.problem.tanks import TankLimits

_SHARE, _HEAD = 0.02, 0.1  # given up beyond each breach: a share of it, and metres
Easing = Callable[[Floats, Floats], Floats]  # from least values and the best achieved, to new ones


def without_hopeless_limits(
    problem: Problem, tried: Confirmed, is_starved: Bools | bool
) -> Problem:
    """Nothing is spent on a junction or tank that fails in every design tried.

    Nor on one that `is_starved`, by [load case, node]: it could hold only at another's expense.
    """
    lowest, last = (np.where(is_starved, -np.inf, x) for x in (tried.lowest_head, tried.last_head))
    tried = replace(tried, lowest_head=lowest, last_head=last)
    return _eased(problem, tried, _set_aside)


def with_limits_achieved(problem: Problem, closest: Confirmed) -> Problem:
    """Its cheapest design is nearly as close, without paying any price for the last centimetre."""
    return _eased(problem, closest, _lowered)


def in_drawn_ranges(problem: Problem, tried: Confirmed) -> Confirmed:
    """With the heads of new tanks as the limits of their candidates measure them."""
    nodes, lowest, last = (
        problem.network.tank_nodes,
        tried.lowest_head.copy(),
        tried.last_head.copy(),
    )
    heads = tried.first_head, lowest[..., nodes], last[..., nodes]
    first, lowest[..., nodes], last[..., nodes] = problem.choices.equipment.in_drawn_range(
        tried.designs, *heads
    )
    return replace(tried, first_head=first, lowest_head=lowest, last_head=last)


def cheapest_of_the_closest(tried: Confirmed) -> Designs:
    """For when there is no time to search."""
    violation = tried.scores[:, DEFICIT] + tried.scores[:, EXCESS]
    is_close = violation <= violation.min() * (1 + _SHARE) + _HEAD
    return tried.designs[[np.where(is_close, tried.scores[:, COST], np.inf).argmin()]]


def _eased(problem: Problem, tried: Confirmed, ease: Easing) -> Problem:
    choices, fixed = problem.choices, problem.load_cases
    cases = tuple(_eased_case(problem, tried, n, case, ease) for n, case in enumerate(fixed))
    pressure = pressure_in_pipes(problem.network, tried.highest_head.max(axis=1))
    is_burst = np.min(pressure - choices.of(choices.rating, tried.designs), axis=0) > 0
    rating = np.where(is_burst[:, None], np.inf, choices.rating)
    return replace(problem, choices=replace(choices, rating=rating), load_cases=cases)


def _eased_case(
    problem: Problem, tried: Confirmed, number: int, case: LoadCase, ease: Easing
) -> LoadCase:
    junctions, tanks = slice(problem.network.junctions), problem.network.tank_nodes
    low, high = tried.lowest_head[:, number].max(axis=0), tried.highest_head[:, number].min(axis=0)
    rise = (tried.last_head[:, number, tanks] - tried.first_head[:, number]).max(axis=0)

    def heads(least: Floats, most: Floats) -> dict[str, Floats]:
        return {"min_head": ease(least, low[junctions]), "max_head": -ease(-most, -high[junctions])}

    reserve, empty, drawdown, recovery = case.tanks
    sweep = case.sweep
    return replace(
        _with_pipe_limits_achieved(problem, tried, number, case),
        **heads(case.min_head, case.max_head),  # type: ignore[arg-type]
        may_run_empty=np.ones_like(case.may_run_empty),
        max_starts=np.inf,
        tanks=TankLimits(
            ease(reserve, low[tanks]),
            np.where(low[tanks] < empty, -np.inf, empty),
            -ease(-drawdown, rise),
            -ease(-recovery, rise),
        ),
        sweep=sweep and sweep._replace(**heads(sweep.min_head, sweep.max_head)),  # type: ignore[arg-type]
    )


def _with_pipe_limits_achieved(
    problem: Problem, tried: Confirmed, number: int, case: LoadCase
) -> LoadCase:
    """These limits are one number for all pipes, which becomes the best that any design has."""
    network, choices = problem.network, problem.choices
    diameter = choices.of(choices.diameter, tried.designs)
    area = np.where(network.is_pipe & (diameter > 0), np.pi / 4 * diameter**2, np.inf)
    fastest, slowest = (abs(x[:, number]) / area for x in (tried.fastest_flow, tried.slowest_flow))
    slopes = (
        each.built.headloss(flow)
        for each, flow in zip(tried.details, tried.fastest_flow[:, number])
    )
    least = slowest.min(axis=1, where=slowest > 0, initial=np.inf).max()
    most, steepest = fastest.max(axis=1).min(), min(np.nanmax(s, initial=0) for s in slopes)
    return replace(
        case,
        min_velocity=case.min_velocity if least >= case.min_velocity else (1 - _SHARE) * least,
        max_velocity=case.max_velocity if most <= case.max_velocity else (1 + _SHARE) * most,
        max_headloss=case.max_headloss
        if steepest <= case.max_headloss
        else (1 + _SHARE) * steepest,
    )


def _set_aside(limit: Floats, best: Floats) -> Floats:
    """What can be kept from being cut off still must be."""
    is_fed = best > CUT_OFF_PRESSURE
    return np.where(best < limit, np.where(is_fed, CUT_OFF_PRESSURE, -np.inf), limit)


def _lowered(limit: Floats, achieved: Floats) -> Floats:
    is_missed, lowered = achieved < limit, limit.copy()
    missed, got = limit[is_missed], achieved[is_missed]
    lowered[is_missed] = got - _HEAD - _SHARE * (missed - got)
    return lowered
