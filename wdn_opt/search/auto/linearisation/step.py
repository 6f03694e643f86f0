"""One step: from a solved design to the cheapest that the estimates say will meet the limits."""

from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints, Singles
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.hydraulics.sensitivity.estimates import Estimates
from wdn_opt.search.auto import tuning
from wdn_opt.search.auto.linearisation.knapsack import Knapsack
from wdn_opt.search.auto.linearisation.knapsack_passes import lowest, solved_knapsack, within_reach
from wdn_opt.search.auto.linearisation.margins import Margins, Solved
from wdn_opt.search.auto.linearisation.objectives import Pumping
from wdn_opt.search.auto.linearisation.table import Changes, MoveLimits, Table
from wdn_opt.search.auto.linearisation.tank_levels import TankEffects, TankLevels
from wdn_opt.search.ledger import Ledger

_NOTHING = np.zeros(0, np.int64)


class Request(NamedTuple):
    cost: Floats  # [decision, option]: what is to be least
    safety: float  # the share by which gains are taken as smaller, and losses as larger
    seed: int
    locked: Ints = _NOTHING  # decisions
    watched: Ints = _NOTHING  # limits that have mattered lately
    large_saving: float = -np.inf  # a step that saves more needs no fine adjustment
    only_mends: bool = False  # it saves nothing, and so breaks nothing that holds


class Step(NamedTuple):
    design: Designs
    cost: float  # as estimated
    seems_feasible: bool
    watched: Ints


class Basis(NamedTuple):
    """What all steps from one solved design have in common."""

    estimates: Estimates
    tanks: TankEffects
    bill: Floats | float  # [decision, option]: the change in the cost of pumping


class Linearisation:
    """May be called from several threads at once."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._problem, self.sensitivities = evaluator.problem, evaluator.sensitivities()
        self.tanks, self._move_limits = TankLevels(evaluator), MoveLimits(self._problem)
        self.margins, self.pumping = Margins(self._problem), Pumping(evaluator)

    def solve(
        self, ledger: Ledger, designs: Designs, sure_below: Floats
    ) -> tuple[Floats, dict[int, Solved]]:
        """Their scores; and by row, those from which a step can be taken."""
        found, rows = ledger.simulate_for_sensitivities(designs, sure_below)
        return found.scores, {row: Solved.of(designs, found, row) for row in rows.tolist()}

    def basis(self, solved: Solved) -> Basis:
        """It lasts until this thread's next call."""
        design, head, flow, _, scenarios, *_ = solved
        return Basis(
            self.sensitivities.at(design, head, flow, scenarios[:, 0]),
            self.tanks.effects(design, solved.courses),
            self.pumping.bill(solved) if self._problem.config.energy else 0.0,
        )

    def step(self, solved: Solved, request: Request, basis: Basis | None = None) -> Step:
        design, random = solved.design, np.random.default_rng(request.seed)
        basis = basis or self.basis(solved)
        cost = request.cost + basis.bill if self._problem.config.energy else request.cost
        changes = self._move_limits.changes(design, cost, request.locked, request.only_mends)
        if len(changes.cost) == 1:
            return Step(design, solved.cost, False, request.watched)
        watch = Watch(self, solved, changes, request, basis)
        for rounds_left in range(tuning.CUTTING_ROUNDS - 1, -1, -1):
            knapsack, margins = watch.knapsack()
            margins, is_whole = within_reach(knapsack, margins)
            answer = solved_knapsack(knapsack, margins, len(design), request.large_saving, random)
            chosen = answer.best if answer.costs[1] < np.inf else answer.chosen
            seems_feasible = is_whole and answer.costs[1] < np.inf
            proposed = changes.applied(design, chosen)
            if not (rounds_left and chosen.any() and watch.finds_broken(proposed)):
                break
        watched = most_binding(*watch.multipliers(answer.multiplier))
        return Step(proposed, solved.cost + changes.cost[chosen].sum(), seems_feasible, watched)


class Watch:
    """Only a few limits are watched. Others join them if an answer would break them."""

    def __init__(
        self,
        model: Linearisation,
        solved: Solved,
        changes: Changes,
        request: Request,
        basis: Basis,
    ) -> None:
        self._margins, self._solved, self._safety = model.margins, solved, request.safety
        self._estimates, self._tanks = basis.estimates, basis.tanks
        self._margin = model.margins.at(solved)
        on_tanks = self._tanks.effect[changes.decision, changes.option]
        on_tanks = on_tanks - request.safety * abs(on_tanks)
        self._table = Table(model.margins, self._estimates, solved, changes, on_tanks)
        self._new = self._first_limits(request.watched)

    def knapsack(self) -> tuple[Knapsack, Floats]:
        """Also the margins that it starts from."""
        if len(self._new) or not len(self._table.limits):
            self._knapsack, self._new = self._table.watch(self._new, self._safety), _NOTHING
        margins = np.append(self._tanks.margin, self._margin.take(self._table.limits))
        margins[margins < 0] = margins[margins < 0] * (1 + self._safety) - tuning.OVERSHOOT
        return self._knapsack, margins

    def finds_broken(self, proposed: Designs) -> bool:
        """Whether it would break further limits, some of which the next knapsack then has."""
        expected = self._solved.moved(proposed, self._estimates.head_change(proposed))
        margin = self._margins.at(expected)
        broken = np.setdiff1d(np.flatnonzero(margin < 0), self._table.limits, assume_unique=True)
        urgency = self._margins.urgency(margin).take(broken)
        count = int((urgency < 0).sum()) or tuning.FIRST_LIMITS // 2
        self._new = broken[lowest(urgency, min(count, tuning.MORE_LIMITS))]
        return bool(len(self._new))

    def multipliers(self, of_knapsack: Singles) -> tuple[Ints, Singles]:
        """The watched limits, each with its own."""
        limits = self._table.limits
        return limits, of_knapsack[len(self._tanks.margin) :][: len(limits)]

    def _first_limits(self, watched: Ints) -> Ints:
        margin = self._margin
        urgency = self._margins.urgency(margin).ravel()
        count = tuning.FIRST_LIMITS + min(int((urgency < 0).sum()), 2 * tuning.MORE_LIMITS)
        tightest = margin.argmin(axis=1) + margin.shape[1] * np.arange(len(margin))
        limits = np.unique(np.concatenate([lowest(urgency, count), tightest, watched]))
        return limits[np.isfinite(margin.take(limits))]


def most_binding(limits: Ints, multipliers: Singles) -> Ints:
    count = min(tuning.WATCHED_LIMITS, np.count_nonzero(multipliers))
    return limits[np.argsort(-multipliers, kind="stable")[:count]]
