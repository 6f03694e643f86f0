"""The one way by which a search solves designs, so that every solve is counted and archived."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import TypeVar

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats, Ints
from wdn_opt.evaluation.evaluator import Evaluator, Simulation
from wdn_opt.evaluation.feasibility import is_feasible
from wdn_opt.metrics.plans import OVERSPENDING, overspending_excess, plan_scores
from wdn_opt.metrics.scores import COST, DEFICIT, EXCESS, SHORTFALL, UNSOLVED
from wdn_opt.problem.plan import Plan
from wdn_opt.search.archive import Archive
from wdn_opt.search.ladder import BRANCHES, WHOLE, Ladder
from wdn_opt.search.pacing import Pacing
from wdn_opt.search.resumable import Resumable

Result = TypeVar("Result")
Work = Callable[["Ledger", int, np.random.Generator], Result]

_TRIES = 2  # if the best of a batch fails when it is made sure of, so many in all are tried
EVERY_TRY = 10**9  # the archive then gets the best of the batch that holds
_SLOW_REMEMBERED = 4000  # designs of each stage, where a solve is slow
_TIE_BREAK = 1e-6  # so that the cheaper wins, of two plans that overspend alike


class Ledger(Resumable):
    """A row is a design, or a plan. Each stage's ladder scores it, and is sure of what is archived.

    Only rows within the budgets reach the archive. Until one of those is feasible, `overspent`
    keeps the plan that meets the limits for the least money beyond the budgets.
    """

    saved = ("_evaluations", "_solves", "_adopted", "ladders", "archive", "overspent")

    def __init__(
        self, evaluator: Evaluator, *, is_judged: bool = False, payer: "Ledger | None" = None
    ) -> None:
        """If it `is_judged`, EPANET solves what is archived. A `payer` is charged for its work."""
        self.problem = problem = evaluator.problem
        self.is_judged, self._payer, self.plan = is_judged, payer, Plan(problem)
        self.pacing, self.sizes = Pacing(problem, evaluator.engine.name), self.plan.sizes
        self.budget = problem.config.search.evaluations or self.pacing.default_budget
        self.effort = 1.0  # times the steps that a search takes even with a small budget
        self._evaluations = self._solves = self._adopted = 0
        is_slow = problem.is_plan or self.pacing.is_by_trial
        remembered = min(self.budget, _SLOW_REMEMBERED) if is_slow else self.budget
        self.ladders = [Ladder(own, evaluator, remembered, is_judged) for own in problem.in_stages]
        least_cost = problem.config.model_copy(update={"objectives": ["cost"]})
        self.archive, self.overspent = (
            Archive(problem),
            Archive(replace(problem, config=least_cost)),
        )
        self._offers: list[tuple[Designs, Floats]] | None = None  # of a branch, for its trunk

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
        return max(self.budget - self._evaluations, 0)

    @property
    def progress(self) -> float:
        return (self._evaluations - self._adopted) / max(self.budget - self._adopted, 1)

    @property
    def has_adopted(self) -> bool:
        return self._adopted > 0

    @property
    def tracked(self) -> int:
        """When this grows, earlier violations were too small to compare with later ones."""
        return sum(len(ladder.added) for ladder in self.ladders)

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
        scores, (found,) = self.simulate(designs, sure_below=sure_below, limits_only=limits_only)
        rows = np.flatnonzero(scores[:, EXCESS] < UNSOLVED)[: self.remaining]
        self.charge(len(rows))
        return found._replace(scores=scores), rows

    def make_sure(self, rows: Designs) -> Floats:
        """Even beyond the budget, and at no charge."""
        stages = zip(self.ladders, self.plan.by_stage(rows))
        return self._booked(rows, np.array([ladder.sure(own) for ladder, own in stages]), None)

    def in_branches(self, work: Work[None], random: np.random.Generator) -> None:
        """Call `work` for each branch, with a ledger, the branch's number and a generator.

        Where solves are quick, one thread's bookkeeping would leave the others idle.
        """
        if self.pacing.is_quick and all(ladder.is_exact(WHOLE) for ladder in self.ladders):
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
        if offers := [offer for branch in branches for offer in branch._offers or ()]:
            rows, by_stage = zip(*offers)
            self._booked(np.vstack(rows), np.hstack(by_stage), WHOLE, _TRIES)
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
        branch.budget = self._evaluations + (self.remaining + number) // BRANCHES
        return branch

    def _booked(
        self,
        rows: Designs,
        by_stage: Floats,
        rung: int | None,
        tries: int = 0,
        sure_below: Floats | None = None,
        overspending: float = OVERSPENDING,
    ) -> Floats:
        """From each stage's scores on a rung, or with None its sure ones, to the rows' scores."""
        designs = self.plan.by_stage(rows)
        scores, overspent = plan_scores(self.plan, designs, by_stage)
        if rung is None or all(ladder.is_exact(rung) for ladder in self.ladders):
            self._archive(rows, scores, overspent)
        elif self._offers is None:
            is_sure = np.zeros(len(rows), bool)
            for _ in range(tries):
                if not (is_due := self._are_due(scores, overspent, sure_below, is_sure)).any():
                    break
                for ladder, own, stage_scores in zip(self.ladders, designs, by_stage):
                    stage_scores[is_due] = ladder.sure(own[is_due])
                scores, overspent = plan_scores(self.plan, designs, by_stage)
                self._archive(rows[is_due], scores[is_due], overspent[is_due])
                is_sure |= is_due
        elif self.ladders[-1].rungs[rung] is self.evaluator:
            self._offers.append((rows, by_stage.copy()))
        self.charge(0, sum(ladder.take_solves() for ladder in self.ladders))
        if self.plan.has_budgets:
            scores[:, EXCESS] += overspending_excess(overspent, overspending)
        return scores

    def _are_due(
        self, scores: Floats, overspent: Floats, sure_below: Floats | None, is_sure: Bools
    ) -> Bools:
        """Those that an archive would take, and those that seem feasible below their bounds."""
        is_due = np.zeros(len(scores), bool)
        if sure_below is not None:
            is_due = is_feasible(scores) & (scores[:, COST] < sure_below[: len(scores)])
        for archive, is_its, ranked in self._by_archive(scores, overspent):
            if (is_its := is_its & ~is_sure).any():
                is_due[is_its] |= archive.would_take(ranked[is_its])
        return is_due & ~is_sure

    def _archive(self, rows: Designs, scores: Floats, overspent: Floats) -> None:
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
