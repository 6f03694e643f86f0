"""When nothing is feasible: easier problems, whose cheapest design stands for the closest."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from wdn_opt.arrays import Bools, Floats, Ints
from wdn_opt.problem.limits import LIMITS
from wdn_opt.problem.load_cases import CUT_OFF_PRESSURE
from wdn_opt.problem.model import LoadCase, Problem
from wdn_opt.problem.tanks import TankLimits
from wdn_opt.results.confirmed import Confirmed

_SHARE, _HEAD = 0.02, 0.1  # given up beyond each breach: a share of it, and metres
Easing = Callable[[Floats, Floats], Floats]  # from least values and the best achieved, to new ones


def without_hopeless_limits(
    problem: Problem, tried: Confirmed, is_starved: Bools | bool
) -> Problem:
    """Nothing is spent on a junction or tank that fails in every design tried.

    Nor on one that `is_starved`, by [load case, node]: it could hold only at another's expense.
    """
    is_starved = np.broadcast_to(is_starved, tried.lowest_head.shape[1:])
    return _eased(problem, tried, is_starved, _set_aside)


def with_limits_achieved(problem: Problem, closest: Confirmed) -> Problem:
    """Its cheapest design is nearly as close, without paying any price for the last centimetre."""
    return _eased(problem, closest, np.zeros(closest.lowest_head.shape[1:], bool), _lowered)


def _eased(problem: Problem, tried: Confirmed, is_starved: Bools, ease: Easing) -> Problem:
    """Each limit is eased by the least that any of the designs misses it by."""
    cases = [
        _with_heads_eased(case, tried, number, is_starved[number], ease)
        for number, case in enumerate(problem.load_cases)
    ]
    choices = problem.choices
    for (number, kind), (items, excess) in _least_missed(tried).items():
        limit, case = LIMITS[kind], cases[number]
        by = (1 + _SHARE) * excess if limit.is_eased else np.full(len(items), np.inf)
        if limit.number:
            bound = case.bounds[kind] + by.max() * (-1 if limit.is_least else 1)
            cases[number] = replace(case, bounds={**case.bounds, kind: max(bound, 0.0)})
        elif kind in TankLimits._fields:
            by = by + (np.inf if ease is _set_aside else _HEAD)
            cases[number] = replace(case, tanks=case.tanks.eased(kind, items, by))
        elif kind == "tank_freeboard":
            cases[number] = replace(case, freeboard=None)
        elif kind == "max_mean_age":
            cases[number] = replace(case, max_mean_age=None)
        elif kind == "pressure_rating":
            is_waived = np.isin(np.arange(len(choices.rating)), items)[:, None]
            choices = replace(choices, rating=np.where(is_waived, np.inf, choices.rating))
    return replace(problem, choices=choices, load_cases=tuple(cases))


def _least_missed(tried: Confirmed) -> dict[tuple[int, str], tuple[Ints, Floats]]:
    """By load case and kind: the items that every design misses, and the least excess of each.

    A limit that is one number has only the worst item of the design that does best.
    """
    by_design = [{(x.case, x.kind): x for x in each.breaches.missed} for each in tried.details]
    least = {}
    for key in set.intersection(*map(set, by_design)):
        missed = [of_design[key] for of_design in by_design]
        items = reduce(np.intersect1d, (x.items for x in missed))
        least[key] = items, np.min([x.excess[np.isin(x.items, items)] for x in missed], axis=0)
        if LIMITS[key[1]].number:
            least[key] = (
                np.zeros(1, int),
                np.min([x.excess.max(keepdims=True) for x in missed], axis=0),
            )
    return least


def _with_heads_eased(
    case: LoadCase, tried: Confirmed, number: int, is_starved: Bools, ease: Easing
) -> LoadCase:
    junctions, sweep, tanks = len(case.min_head), case.sweep, case.tanks
    low = np.where(is_starved, -np.inf, tried.lowest_head[:, number].max(axis=0))[:junctions]
    high = tried.highest_head[:, number].min(axis=0)[:junctions]

    def heads(least: Floats, most: Floats) -> dict[str, Any]:
        return {"min_head": ease(least, low), "max_head": -ease(-most, -high)}

    starved_tanks = np.flatnonzero(is_starved[tried.details[0].built.network.tank_nodes])
    for kind in TankLimits._fields:
        tanks = tanks.eased(kind, starved_tanks, np.inf)
    return replace(
        case,
        **heads(case.min_head, case.max_head),
        may_run_empty=np.ones_like(case.may_run_empty),
        tanks=tanks,
        sweep=sweep and sweep._replace(**heads(sweep.min_head, sweep.max_head)),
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
