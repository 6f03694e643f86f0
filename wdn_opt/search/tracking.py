"""Constraint generation: of many scenarios only a few bind, so only those are tracked."""

from collections import Counter

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.metrics.scores import COLUMNS
from wdn_opt.problem.limits import TOLERANCE
from wdn_opt.problem.model import NONE, Problem

_FEW = 8  # so many scenarios are all solved every time
_CONSIDERED = 400  # of a design's failing scenarios, at one time
# Of a sweep's scenarios that miss another limit than a least pressure: they often fail alike. The
# hours of an emergency always do, so one of those is enough.
_OTHERS = 8
_MORE_FAILURES = 24  # hydrants beyond a backlog, at one time: one main cures many


def always_solved(problem: Problem) -> Ints:
    """The scenarios that the benefits come from, or else one to start with."""
    required = np.flatnonzero([not problem.load_cases[n].advisory for n in problem.scenarios[:, 0]])
    if len(required) <= _FEW:
        return required
    if problem.benefits or problem.own_constraints:
        return np.arange(len(problem.ordinary_cases))
    is_priced = (problem.scenarios == (problem.energy_case, NONE)).all(axis=1)
    return np.flatnonzero(is_priced if is_priced.any() else problem.sets_limits)[:1]


def worth_tracking(evaluator: Evaluator, design: Designs, missed: Floats, tracked: Ints) -> Ints:
    """One more scenario for each part of the network that runs short. `missed` is by scenario."""
    problem, count = evaluator.problem, min(_CONSIDERED, int((missed > TOLERANCE).sum()))
    worst = np.argsort(-missed, kind="stable")[:count]
    is_new = ~np.isin(worst, tracked)
    if is_new.sum() == 0 or count == 1:
        return worst[is_new]
    simulation = evaluator.simulate(design[None], problem.scenarios[worst], tolerance=False)
    is_first = np.append(True, np.diff(simulation.scenarios, axis=0).any(axis=1))
    heads = np.minimum.reduceat(simulation.lowest_head[0], np.flatnonzero(is_first))
    is_covered, others = np.zeros(problem.network.junctions, bool), Counter[int]()
    for place, (scenario, head) in enumerate(zip(worst, heads)):
        spare = head[: len(is_covered)] - problem.case_of(scenario).min_head
        if spare.min() >= 0:
            case = problem.scenarios[scenario, 0]
            others[case] += 1
            is_new_part = others[case] <= (
                1 if problem.load_cases[case].conditions.starts else _OTHERS
            )
        elif is_new_part := not is_covered[spare.argmin()]:
            is_covered |= spare < 0.5 * spare.min()
        is_new[place] &= is_new_part
    return worst[is_new]


def failures_to_track(by_scenario: Floats, solved: Ints, tracked: Ints, allowed: int) -> Ints:
    """For one design that leaves more than the backlog allows. Its scores are of those `solved`.

    They are the worst scenario of each junction, and the worst hydrants'.
    """
    hydrants, junctions = by_scenario[:, COLUMNS], by_scenario[:, COLUMNS + 1 :]
    worst = np.argsort(-hydrants, kind="stable")[: allowed + _MORE_FAILURES]
    places = np.union1d(
        worst[hydrants[worst] > TOLERANCE],
        junctions.argmax(axis=0)[junctions.max(axis=0) > TOLERANCE],
    )
    return np.setdiff1d(solved[places], tracked)
