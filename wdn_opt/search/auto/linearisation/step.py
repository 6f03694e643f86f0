"""One step: from a solved design to the cheapest that the estimates say will meet the limits."""

from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.hydraulics.sensitivity.estimates import Estimates
from wdn_opt.search.auto import tuning
from wdn_opt.search.auto.linearisation.knapsack_passes import lowest, solved_knapsack
from wdn_opt.search.auto.linearisation.margins import Margins, Solved
from wdn_opt.search.auto.linearisation.objectives import Pumping
from wdn_opt.search.auto.linearisation.table import MoveLimits, Table
from wdn_opt.search.auto.linearisation.tank_levels import TankLevels

_NOTHING = np.zeros(0, np.int64)


class Request(NamedTuple):
    cost: Floats  # [decision, option]: what is to be least
    safety: float  # the share by which gains are taken as smaller, and losses as larger
    seed: int
    locked: Ints = _NOTHING  # decisions
    watched: Ints = _NOTHING  # limits that have mattered lately
    large_saving: float = -np.inf  # a step that saves more needs no fine adjustment


class Step(NamedTuple):
    design: Designs
    cost: float  # as estimated
    seems_feasible: bool
    watched: Ints


class Linearisation:
    """May be called from several threads at once."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._problem, self.sensitivities = evaluator.problem, evaluator.sensitivities()
        self._tanks, self._move_limits = TankLevels(evaluator), MoveLimits(self._problem)
        self.margins, self._pumping = Margins(self._problem), Pumping(evaluator)

    def estimates(self, solved: Solved) -> Estimates:
        design, head, flow, _, scenarios, *_ = solved
        return self.sensitivities.at(design, head, flow, scenarios[:, 0])

    def step(self, solved: Solved, request: Request, estimates: Estimates | None = None) -> Step:
        """Only a few limits are watched. Others join them if the answer would break them."""
        problem, design, random = self._problem, solved.design, np.random.default_rng(request.seed)
        estimates, safety, cost = estimates or self.estimates(solved), request.safety, request.cost
        if problem.config.energy:
            cost = cost + self._pumping.bill(solved)
        changes = self._move_limits.changes(design, cost, request.locked)
        if len(changes.cost) == 1:
            return Step(design, solved.cost, False, request.watched)
        tanks, margin = self._tanks.effects(design, solved.courses), self.margins.at(solved)
        on_tanks = tanks.effect[changes.decision, changes.option]
        table = Table(self.margins, estimates, solved, changes, on_tanks - safety * abs(on_tanks))
        new = self._first_limits(margin, request.watched)
        for rounds_left in range(tuning.CUTTING_ROUNDS - 1, -1, -1):
            knapsack = table.watch(new, safety)
            margins = np.append(tanks.margin, margin.take(table.limits))
            margins[margins < 0] = margins[margins < 0] * (1 + safety) - tuning.OVERSHOOT
            answer = solved_knapsack(knapsack, margins, len(design), request.large_saving, random)
            seems_feasible = answer.costs[1] < np.inf
            chosen = answer.best if seems_feasible else answer.chosen
            proposed = changes.applied(design, chosen)
            if not rounds_left or not chosen.any():
                break
            expected = solved.moved(proposed, estimates.head_change(proposed))
            if not len(new := self._broken(self.margins.at(expected), table.limits)):
                break
        multiplier = answer.multiplier[len(tanks.margin) :][: len(table.limits)]
        count = min(tuning.WATCHED_LIMITS, np.count_nonzero(multiplier))
        watched = table.limits[np.argsort(-multiplier, kind="stable")[:count]]
        return Step(proposed, solved.cost + changes.cost[chosen].sum(), seems_feasible, watched)

    def _first_limits(self, margin: Floats, watched: Ints) -> Ints:
        urgency = self.margins.urgency(margin).ravel()
        count = tuning.FIRST_LIMITS + min(int((urgency < 0).sum()), 2 * tuning.MORE_LIMITS)
        tightest = margin.argmin(axis=1) + margin.shape[1] * np.arange(len(margin))
        limits = np.unique(np.concatenate([lowest(urgency, count), tightest, watched]))
        return limits[np.isfinite(margin.take(limits))]

    def _broken(self, margin: Floats, watched: Ints) -> Ints:
        broken = np.setdiff1d(np.flatnonzero(margin < 0), watched, assume_unique=True)
        urgency = self.margins.urgency(margin).take(broken)
        count = int((urgency < 0).sum()) or tuning.FIRST_LIMITS // 2
        return broken[lowest(urgency, min(count, tuning.MORE_LIMITS))]
