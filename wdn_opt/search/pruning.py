"""What the default search does last: it takes from the cheapest design all that it can do without.

A cut drops or shrinks one purchase, puts one job off, or leaves one control as it is today.
"""

from collections.abc import Iterator

import numpy as np

from wdn_opt import deadline
from wdn_opt.arrays import Bools, Designs, Floats
from wdn_opt.evaluation.feasibility import is_feasible
from wdn_opt.metrics.scores import COST, UNSOLVED
from wdn_opt.problem.plan import Plan
from wdn_opt.search.auto.equipment.changes import Changes
from wdn_opt.search.auto.neighbourhood import Neighbourhood
from wdn_opt.search.ladder import SHORT, WHOLE
from wdn_opt.search.ledger import Ledger
from wdn_opt.search.resumable import Resumable

_SCREENED_AT_ONCE = 256  # cuts, so that memory stays small on a large network
_TRIED_AT_ONCE = 12  # cuts alone, beside which more and more of them together fill the lanes
_JOINED = 2, 3, 6, 12
_CUTS_OF_A_PURCHASE = 2  # about: the next smaller, and none at all
_ROUNDING = 1e-12  # of a cost


class Pruning(Resumable):
    """It works in rounds, until one gains nothing. A round screens all cuts on the short rung, and
    then makes those that are left. They must hold on its own `rung`."""

    saved = ("row", "cost", "base", "screened", "queue", "queue_cost", "is_done")

    def __init__(self, ledger: Ledger, rung: int) -> None:
        self._ledger, self._plan, self._rung = ledger, ledger.plan, rung
        choices = ledger.problem.choices
        exists = np.arange(choices.cost.shape[1]) < choices.sizes[:, None]
        self._prices = np.where(exists, choices.cost, np.inf)
        self._is_paid = self._prices > self._prices.min(axis=1, keepdims=True)
        # The design as it is now, and as it was when this round began.
        self.row, self.base = np.zeros((2, len(ledger.sizes)), np.uint8)
        self.cost, self.screened, self.is_done = np.inf, 0, True
        self.queue, self.queue_cost = np.zeros((0, len(ledger.sizes)), np.uint8), np.zeros(0)
        self._cuts: Designs | None = None  # of the base

    def count(self) -> int:
        """About how many cuts there are to try."""
        rows = np.vstack([self._ledger.waiting.designs[:1], self._ledger.archive.designs[:1]])
        if not len(rows):
            return 0
        design = rows[0, self._plan.final]
        purchases = int(self._is_paid[np.arange(len(design)), design].sum())
        cuts = _CUTS_OF_A_PURCHASE + (len(self._ledger.ladders) > 1)
        return cuts * purchases + len(self._ledger.problem.choices.equipment.parts)

    def begin(self) -> None:
        """With the cheapest design that holds, if there is one."""
        archive = self._ledger.archive
        if (holds := is_feasible(archive.scores)).any():
            self.row, self.cost = (
                archive.designs[holds.argmax()],
                archive.scores[holds.argmax(), COST],
            )
            self.is_done = False
            self._begin_round()

    def run(self) -> bool:
        """Returns whether no cut is left."""
        self.begin()
        while not self.is_done and self.step():
            pass
        return self.is_done

    def step(self) -> bool:
        """Returns False if the budget or the time has cut it short."""
        if self._cuts is None:
            self._cuts = np.array([self.base, *self._cuts_of(self.base)])[1:]
        try:
            if self.screened < len(self._cuts):
                self._screen(self._cuts[self.screened :][:_SCREENED_AT_ONCE])
            elif len(self.queue):
                self._make_some()
            else:
                self.is_done = np.array_equal(self.row, self.base)
                self._begin_round()
        except deadline.OutOfTime:
            return False
        return True

    def _begin_round(self) -> None:
        self.base, self.screened, self._cuts = self.row, 0, None
        self.queue, self.queue_cost = self.queue[:0], self.queue_cost[:0]

    def _screen(self, cuts: Designs) -> None:
        """The queue has the largest savings first."""
        cost = np.append(self.queue_cost, self._hoped_cost(cuts))
        order = np.argsort(cost, kind="stable")[: np.isfinite(cost).sum()]
        self.queue, self.queue_cost = np.vstack([self.queue, cuts])[order], cost[order]
        self.screened += len(cuts)

    def _hoped_cost(self, rows: Designs) -> Floats:
        """On the short rung. It is infinite for those that fail there, or gain nothing."""
        if not (affordable := self._ledger.remaining):
            raise deadline.OutOfTime
        scores = self._ledger.score(rows, rung=SHORT, tries=0)
        deadline.current().check()
        if affordable < len(rows) and (scores[:, COST] >= UNSOLVED).any():
            raise deadline.OutOfTime
        return np.where(self._gains(scores), scores[:, COST], np.inf)

    def _gains(self, scores: Floats) -> Bools:
        """At the same cost, a later job or an unchanged control is a gain too."""
        return is_feasible(scores) & (scores[:, COST] <= self.cost * (1 + _ROUNDING))

    def _make_some(self) -> None:
        """The best of the first few cuts, or several of them together."""
        cuts, base, joined = self.queue[:_TRIED_AT_ONCE], self.base, [self.row]
        for cut in cuts:
            is_free = not ((cut != base) & (joined[-1] != base)).any()
            joined.append(np.where((cut != base) & is_free, cut, joined[-1]))
        several = [joined[min(n, len(cuts))] for n in _JOINED[::-1] if len(cuts) > 1]
        is_open = self._take_best(np.array([*several, *np.where(cuts != base, cuts, self.row)]))
        is_kept = np.append(is_open[len(several) :], np.ones(len(self.queue) - len(cuts), bool))
        is_kept &= ~((self.queue != base) & (self.row != base)).any(axis=1)
        self.queue, self.queue_cost = self.queue[is_kept], self.queue_cost[is_kept]

    def _take_best(self, rows: Designs) -> Bools:
        """Returns those that are not known to fail."""
        ledger, cost = self._ledger, self._hoped_cost(rows)
        hopeful = np.flatnonzero(np.isfinite(cost))
        if self._rung == WHOLE and ledger.is_shortened and len(hopeful):
            scores = ledger.try_in_full(rows[hopeful])
            cost[hopeful] = np.where(self._gains(scores), scores[:, COST], np.inf)
        for place in np.argsort(cost, kind="stable")[: np.isfinite(cost).sum()]:
            if self._takes(rows[place]):
                break
            cost[place] = np.inf
        return np.isfinite(cost)

    def _takes(self, row: Designs) -> bool:
        ledger, archive = self._ledger, self._ledger.archive
        is_final = self._rung == WHOLE or not ledger.is_shortened
        scores = ledger.judged(row) if is_final else ledger.sure_in_first_days(row)
        deadline.current().check()
        if gains := bool(self._gains(scores)[0]):
            self.row, self.cost = row, float(scores[0, COST])
            is_best = archive.points.shape == (1, 1) and self.cost <= archive.points[0, 0] * (
                1 + _ROUNDING
            )
            if is_final and is_best:
                archive.hold_only(row[None], scores)
        return gains

    def _cuts_of(self, row: Designs) -> Iterator[Designs]:
        plan, problem = self._plan, self._ledger.problem
        yield from _smaller_pipes(plan, self._prices, row)
        if problem.has_equipment:
            yield from _less_equipment(plan, Changes(problem, Neighbourhood.of(problem)), row)
        yield from _later_jobs(plan, row)
        if len(problem.config.objectives) == 1:
            yield from _unchanged_operation(plan, row)


def _changed(row: Designs, columns: int | slice, options: Designs | int) -> Designs:
    row = row.copy()
    row[columns] = options
    return row


def _smaller_pipes(plan: Plan, prices: Floats, row: Designs) -> Iterator[Designs]:
    """Each at the next cheaper option, at the size below, and left as it is."""
    for pipe, option in enumerate(
        np.maximum(row[: plan.pipes], plan.lowest[: plan.pipes]).tolist()
    ):
        own = prices[pipe]
        cheaper = [n for n in np.argsort(own, kind="stable").tolist() if own[n] < own[option]]
        cheaper = [n for n in cheaper if n >= plan.lowest[pipe]]
        wanted = {*cheaper[-1:], option - 1, *cheaper[: int(plan.may_wait[pipe])]}
        yield from (_changed(row, pipe, n) for n in cheaper if n in wanted)


def _less_equipment(plan: Plan, changes: Changes, row: Designs) -> Iterator[Designs]:
    choices, design = plan.problem.choices, row[plan.final]
    for number, (item, own) in enumerate(choices.equipment.columns):
        near = np.vstack([item.without(design[own]), *changes.neighbours(design, number)])
        rows = np.array([_changed(row, own, options) for options in np.unique(near, axis=0)])
        yield from rows[choices.capital(rows[:, plan.final]) < choices.capital(design)]


def _later_jobs(plan: Plan, row: Designs) -> Iterator[Designs]:
    """By one stage, and to the last."""
    last = len(plan.stages) - 1
    if last:
        is_movable = plan.is_done(plan.by_stage(row[None])[-1])[0] & plan.may_wait
        jobs = np.flatnonzero(is_movable & (row[plan.when] < last))
        for column in (plan.when.start + jobs).tolist():
            yield from (_changed(row, column, n) for n in sorted({row[column] + 1, last}))


def _unchanged_operation(plan: Plan, row: Designs) -> Iterator[Designs]:
    """Each control, schedule or valve as it is today, in every stage."""
    by_stage = plan.by_stage(row[None])
    for item, own in plan.problem.choices.equipment.columns:
        if not item.is_purchase and (by_stage[..., own] != plan.undone[own]).any():
            designs = by_stage.copy()
            designs[..., own] = plan.undone[own]
            restored = plan.of_stages(designs)[0]
            yield _changed(restored, plan.when, row[plan.when])
