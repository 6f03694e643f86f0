"""The one way by which a search solves designs, so that every solve is counted and archived."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats, Ints
from wdn_opt.deadline import clock
from wdn_opt.evaluation.evaluator import Evaluator, Simulation
from wdn_opt.evaluation.feasibility import INFEASIBLE, is_feasible, merit
from wdn_opt.metrics.plans import OVERSPENDING, overspending_excess, plan_scores
from wdn_opt.metrics.scores import COST, DEFICIT, EXCESS, SHORTFALL, UNSOLVED
from wdn_opt.problem.plan import Plan
from wdn_opt.search.archive import Archive
from wdn_opt.search.ladder import BRANCHES, SHORT, WHOLE, Ladder
from wdn_opt.search.pacing import Pacing
from wdn_opt.search.resumable import Resumable
from wdn_opt.search.waiting import Waiting

Result = TypeVar("Result")
Work = Callable[["Ledger", int, np.random.Generator], Result]

_TRIES = 2  # if the best of a batch fails when it is made sure of, so many in all are tried
EVERY_TRY = 10**9  # the archive then gets the best of the batch that holds
_SLOW_REMEMBERED = 4000  # designs of each stage, where a solve is slow
# Steps solved on the short rung, for each step that a promotion will take. Guided steps take as
# long again, so that promotions get about a third of the time.
_BETWEEN_PROMOTIONS = 0.8
_UNHURRIED = 0.1  # of a time limit, so that a search that ends early owes nothing to the clock
_TIE_BREAK = 1e-6  # so that the cheaper wins, of two plans that overspend alike


class _Offer(NamedTuple):
    rung: int
    rows: Designs
    by_stage: Floats


class Ledger(Resumable):
    """A row is a design, or a plan. Each stage's ladder scores it, and is sure of what is archived.

    Only rows within the budgets reach the archive. Until one of those is feasible, `overspent`
    keeps the plan that meets the limits for the least money beyond the budgets.
    """

    saved = (
        "_evaluations",
        "_solves",
        "_adopted",
        "ladders",
        "archive",
        "overspent",
        "waiting",
        "kept_back",
    )

    def __init__(
        self, evaluator: Evaluator, *, is_judged: bool = False, payer: "Ledger | None" = None
    ) -> None:
        """If it `is_judged`, EPANET solves what is archived. A `payer` is charged for its work."""
        self.problem = problem = evaluator.problem
        self.is_judged, self._payer, self.plan = is_judged, payer, Plan(problem)
        self.pacing, self.sizes = Pacing(problem, evaluator.engine.name), self.plan.sizes
        self.budget = problem.config.search.evaluations or self.pacing.default_budget
        self.kept_back = 0  # of the budget, until the search is over
        self.effort = 1.0  # times the steps that a search takes even with a small budget
        self._evaluations = self._solves = self._adopted = 0
        is_slow = problem.is_plan or self.pacing.is_by_trial
        remembered = min(self.budget, _SLOW_REMEMBERED) if is_slow else self.budget
        self.ladders = [
            Ladder(own, evaluator, remembered, is_judged, is_inner=bool(payer))
            for own in problem.in_stages
        ]
        self._has_verdicts = any(ladder.verdicts for ladder in self.ladders)
        least_cost = problem.config.model_copy(update={"objectives": ["cost"]})
        self.archive, self.overspent = (
            Archive(problem),
            Archive(replace(problem, config=least_cost)),
        )
        self.waiting = Waiting(len(self.sizes))
        self._offers: list[_Offer] | None = None  # of a branch, for its trunk
        self._began, self._seconds = 0.0, np.inf

    @property
    def evaluator(self) -> Evaluator:
        """Of the last stage, for sensitivities and threads."""
        return self.ladders[-1].rungs[WHOLE]

    @property
    def evaluations(self) -> int:
        return self._evaluations

    @property
    def solves(self) -> int:
        return self._solves

    @property
    def remaining(self) -> int:
        return max(self.budget - self.kept_back - self._evaluations, 0)

    @property
    def progress(self) -> float:
        """The share of the budget that is spent."""
        return (self._evaluations - self._adopted) / max(
            self.budget - self.kept_back - self._adopted, 1
        )

    @property
    def urgency(self) -> float:
        """From 0 to 1 as a time limit runs out. A search settles down by then, budget or not."""
        share = (clock() - self._began) / max(self._seconds, 1e-9)
        return float(np.clip((share - _UNHURRIED) / (1 - 2 * _UNHURRIED), 0, 1))

    def keep_pace(self, seconds: float) -> None:
        """It has so long from now."""
        self._began, self._seconds = clock(), seconds

    @property
    def has_adopted(self) -> bool:
        return self._adopted > 0

    @property
    def revision(self) -> int:
        """When this grows, earlier scores do not compare with later ones."""
        return sum(ladder.revision for ladder in self.ladders)

    @property
    def is_shortened(self) -> bool:
        return any(ladder.is_shortened for ladder in self.ladders)

    @property
    def best_merit(self) -> float:
        """Of the designs that are archived."""
        least = merit(self.archive.scores).min(
            initial=INFEASIBLE * (1 + self.archive.least_violation)
        )
        return float(least)

    @property
    def beyond_budgets(self) -> Designs:
        """Plans that meet the limits with more money, the best first, if none does without."""
        found = np.vstack([self.overspent.designs, self.overspent.reserves])
        return found[:0] if len(self.archive.designs) else found

    @property
    def closest(self) -> Designs:
        """Within the budgets, unless no such plan was found."""
        is_known = self.archive.least_violation < np.inf or self.overspent.least_violation == np.inf
        return self.archive.closest if is_known else self.overspent.closest

    def charge(self, evaluations: int, solves: int = 0) -> None:
        """For work that solves nothing here, such as sensitivities. It stays within the budget."""
        evaluations = min(evaluations, self.remaining)
        self._evaluations, self._solves = self._evaluations + evaluations, self._solves + solves
        if self._payer:
            self._payer.charge(evaluations, solves)

    def adopt(self, rows: Designs, spent: tuple[int, int] | None = None) -> None:
        """Go on from rows that were paid for already, by these evaluations and solves if given."""
        self.make_sure(rows)
        self._evaluations, self._solves = spent or (self._evaluations, self._solves)
        self._adopted = self._evaluations

    def forget(self) -> None:
        """The caches may hold designs that were left unsolved."""
        for ladder in self.ladders:
            ladder.forget()

    def score(
        self,
        rows: Designs,
        *,
        rung: int = WHOLE,
        most: int | None = None,
        tries: int = _TRIES,
        overspending: float = OVERSPENDING,
    ) -> Floats:
        """The first `most` new designs of each stage are solved, as far as the budget allows.

        The others score as if they had not converged.
        """
        rows, most = np.ascontiguousarray(rows, np.uint8), min(most or len(rows), self.remaining)
        stages = zip(self.ladders, self.plan.by_stage(rows))
        scores, solved = zip(*(ladder.score(designs, rung, most) for ladder, designs in stages))
        self.charge(max(solved))
        return self._booked(rows, np.array(scores), rung, tries, overspending=overspending)

    def simulate(
        self,
        rows: Designs,
        *,
        rung: int = WHOLE,
        sure_below: Floats | None = None,
        limits_only: bool = False,
    ) -> tuple[Floats, list[Simulation]]:
        """Their scores, and each stage's heads and flows, for as many as the budget allows.

        One that seems feasible at less than its cost in `sure_below` is made sure of.
        `limits_only` leaves out the failure tolerance, for designs that were scored before.
        """
        rows = rows[: self.remaining]
        stages = zip(self.ladders, self.plan.by_stage(rows))
        found = [ladder.simulate(own, rung, tolerance=not limits_only) for ladder, own in stages]
        self.charge(len(rows))
        by_stage = np.array([simulation.scores for simulation in found])
        return self._booked(rows, by_stage, rung, _TRIES, sure_below), found

    def simulate_for_sensitivities(
        self, designs: Designs, sure_below: Floats | None = None, *, limits_only: bool = False
    ) -> tuple[Simulation, Ints]:
        """Of one stage. Also the rows that converged, and whose sensitivities are paid for."""
        rung = WHOLE if self.problem.benefits else SHORT
        scores, (found,) = self.simulate(
            designs, rung=rung, sure_below=sure_below, limits_only=limits_only
        )
        rows = np.flatnonzero(scores[:, EXCESS] < UNSOLVED)[: self.remaining]
        self.charge(len(rows))
        return found._replace(scores=scores), rows

    def make_sure(self, rows: Designs) -> Floats:
        """Even beyond the budget, and at no charge."""
        stages = zip(self.ladders, self.plan.by_stage(rows))
        by_stage = np.array([ladder.sure(own) for ladder, own in stages])
        self._keep(rows, by_stage, np.ones(len(rows), bool), _TRIES)
        return self._counted(rows, by_stage, OVERSPENDING)

    def judged(self, row: Designs) -> Floats:
        """One row's scores, with the last word from EPANET if it has that."""
        scores = self.make_sure(row[None])
        if self._has_verdicts and is_feasible(scores)[0]:
            stages = zip(self.ladders, self.plan.by_stage(row[None]))
            by_stage = np.array([ladder.judged(own) for ladder, own in stages])
            scores = self._counted(row[None], by_stage, OVERSPENDING)
        return scores

    def try_in_full(self, rows: Designs) -> Floats:
        """For rows that are good in the first days."""
        self.charge(len(rows))
        return self.make_sure(rows)

    def sure_in_first_days(self, row: Designs) -> Floats:
        """One row's scores in all scenarios. If it is good, it waits to be tried in full."""
        stages = zip(self.ladders, self.plan.by_stage(row[None]))
        by_stage = np.array([ladder.sure(own, SHORT) for ladder, own in stages])
        scores = self._counted(row[None], by_stage, OVERSPENDING)
        self._let_wait(row[None], scores)
        return scores

    def promote(self) -> None:
        """Try the waiting designs. Lanes make that free for periods, but not for sweeps."""
        if len(rows := self.waiting.take()):
            self.try_in_full(rows[: self.pacing.tried_at_once])

    def in_branches(self, work: Work[None], random: np.random.Generator) -> None:
        """Call `work` for each branch, with a ledger, the branch's number and a generator.

        Where solves are quick, one thread's bookkeeping would leave the others idle.
        """
        if self.pacing.is_quick and self._is_exact(WHOLE) and not self._has_verdicts:
            self.side_by_side(work, random)
            return
        for number, seed in enumerate(random.integers(2**63, size=BRANCHES)):
            work(self, number, np.random.default_rng(seed))

    def side_by_side(self, work: Work[Result], random: np.random.Generator) -> list[Result]:
        """Each branch on a thread and a copy of the ledger. They are made sure of afterwards."""
        randoms = list(map(np.random.default_rng, random.integers(2**63, size=BRANCHES)))
        branches, before = list(map(self._branch, range(BRANCHES))), self._evaluations
        results = self.evaluator.workers.map(
            lambda n: work(branches[n], n, randoms[n]), range(BRANCHES)
        )
        self.archive.merge([branch.archive for branch in branches])
        for branch in branches:
            self.charge(branch._evaluations - before, branch._solves)
        for rung in (SHORT, WHOLE):
            if offers := [x for branch in branches for x in branch._offers or () if x.rung == rung]:
                _, rows, by_stage = zip(*offers)
                self.waiting.batches += (len(offers) - 1) * (rung == SHORT)
                self._booked(np.vstack(rows), np.hstack(by_stage), rung, _TRIES)
        return results

    def _branch(self, number: int) -> "Ledger":
        branch = copy(self)
        branch.ladders = [ladder.branch(number) for ladder in self.ladders]
        branch.archive, branch._solves, branch._payer, branch._offers = (
            copy(self.archive),
            0,
            None,
            [],
        )
        branch.budget = self.kept_back + self._evaluations + (self.remaining + number) // BRANCHES
        return branch

    def _is_exact(self, rung: int) -> bool:
        return all(ladder.is_exact(rung) for ladder in self.ladders)

    def _booked(
        self,
        rows: Designs,
        by_stage: Floats,
        rung: int,
        tries: int,
        sure_below: Floats | None = None,
        overspending: float = OVERSPENDING,
    ) -> Floats:
        """From each stage's scores on a rung to the rows' scores. The best rows climb further."""
        rung = rung if self.is_shortened else WHOLE
        if rung == WHOLE and self._is_exact(rung) and not self._has_verdicts:
            self._archive(rows, by_stage)
        elif self._offers is not None:
            self._offers.append(_Offer(rung, rows, by_stage.copy()))
        elif tries:
            self._climb(rows, by_stage, rung, tries, sure_below)
        return self._counted(rows, by_stage, overspending)

    def _climb(
        self, rows: Designs, by_stage: Floats, rung: int, tries: int, sure_below: Floats | None
    ) -> None:
        """The promising rows are solved in all scenarios, which corrects `by_stage` in place."""
        designs, is_sure = self.plan.by_stage(rows), np.full(len(rows), self._is_exact(rung))
        for _ in range(tries):
            if not (is_due := self._are_due(rows, by_stage, rung, sure_below, is_sure)).any():
                break
            for ladder, own, stage_scores in zip(self.ladders, designs, by_stage):
                stage_scores[is_due] = ladder.sure(own[is_due], rung)
            is_sure |= is_due
            if rung == WHOLE:
                self._keep(rows, by_stage, is_due, tries)
        if rung == SHORT:
            self._let_wait(rows[is_sure], self._counted(rows, by_stage, OVERSPENDING)[is_sure])
        elif self._is_exact(rung):
            self._keep(rows, by_stage, is_sure, tries)

    def _keep(self, rows: Designs, by_stage: Floats, is_sure: Bools, tries: int) -> None:
        """Archive the rows that are sure. Where EPANET judges, it sees only the best few."""
        designs = self.plan.by_stage(rows)
        is_open = is_sure & self._has_verdicts & is_feasible(by_stage).all(axis=0)
        self._archive(rows[is_sure & ~is_open], by_stage[:, is_sure & ~is_open])
        for _ in range(tries + 1 if is_open.any() else 0):
            if not (is_due := self._are_due(rows, by_stage, WHOLE, None, ~is_open)).any():
                break
            for ladder, own, stage_scores in zip(self.ladders, designs, by_stage):
                stage_scores[is_due] = ladder.judged(own[is_due])
            self._archive(rows[is_due], by_stage[:, is_due])
            is_open &= ~is_due

    def _counted(self, rows: Designs, by_stage: Floats, overspending: float) -> Floats:
        """The rows' scores. The solves behind them are charged."""
        self.charge(0, sum(ladder.take_solves() for ladder in self.ladders))
        scores, overspent = plan_scores(self.plan, self.plan.by_stage(rows), by_stage)
        if self.plan.has_budgets:
            scores[:, EXCESS] += overspending_excess(overspent, overspending)
        return scores

    def _let_wait(self, rows: Designs, scores: Floats) -> None:
        """Once they have had their share of the time, or if one needs no work, they are tried."""
        waiting, is_solved = self.waiting, scores[:, COST] < UNSOLVED
        waiting.add(rows[is_solved], scores[is_solved], self.best_merit)
        waiting.batches += 1
        ladder = self.ladders[-1]
        is_due = waiting.batches * ladder.steps(SHORT) >= _BETWEEN_PROMOTIONS * ladder.all_steps
        if is_due or (waiting.merit <= 0).any():
            self.promote()

    def _are_due(
        self, rows: Designs, by_stage: Floats, rung: int, sure_below: Floats | None, is_sure: Bools
    ) -> Bools:
        """Those that would be kept, and those that seem feasible below their bounds."""
        scores, overspent = plan_scores(self.plan, self.plan.by_stage(rows), by_stage)
        is_due = np.zeros(len(scores), bool)
        if sure_below is not None:
            is_due = is_feasible(scores) & (scores[:, COST] < sure_below[: len(scores)])
        if rung == SHORT and len(rows):
            merits = merit(scores) + INFEASIBLE * overspending_excess(overspent)
            to_beat = self.waiting.merit.min(initial=self.best_merit)
            is_due[merits.argmin()] |= merits.min() < to_beat
        for archive, is_its, ranked in self._by_archive(scores, overspent) if rung == WHOLE else ():
            if (is_its := is_its & ~is_sure).any():
                is_due[is_its] |= archive.would_take(ranked[is_its])
        return is_due & ~is_sure

    def _archive(self, rows: Designs, by_stage: Floats) -> None:
        scores, overspent = plan_scores(self.plan, self.plan.by_stage(rows), by_stage)
        for archive, is_its, ranked in self._by_archive(scores, overspent):
            if len(rows) and is_its.all():
                archive.add(rows, ranked)
            elif is_its.any():
                archive.add(rows[is_its], ranked[is_its])

    def _by_archive(self, scores: Floats, overspent: Floats) -> list[tuple[Archive, Bools, Floats]]:
        """Each archive, with the rows that are for it, and the scores by which it ranks them."""
        is_solved = scores[:, COST] < UNSOLVED
        if not self.problem.is_plan:
            return [(self.archive, is_solved, scores)]
        within, beyond = scores.copy(), scores.copy()
        if not self.archive.allows_deficit:  # so that every stage counts towards the closest
            within[:, DEFICIT] = within[:, SHORTFALL]
        beyond[:, COST] = overspent * (1 + _TIE_BREAK * np.log1p(scores[:, COST]))
        is_wanted = not len(self.archive.designs)
        return [
            (self.archive, is_solved & (overspent == 0), within),
            (self.overspent, is_solved & (overspent > 0) & is_wanted, beyond),
        ]
