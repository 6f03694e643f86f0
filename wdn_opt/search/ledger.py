"""The one way by which a search solves designs, so that every solve is counted and archived."""

from collections.abc import Callable
from copy import copy

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.evaluation.evaluator import Evaluator, Simulation
from wdn_opt.evaluation.feasibility import is_feasible
from wdn_opt.metrics.scores import COST, EXCESS, UNSOLVED
from wdn_opt.problem.plan import design_sizes
from wdn_opt.search.archive import Archive
from wdn_opt.search.cache import Cache
from wdn_opt.search.pacing import Pacing
from wdn_opt.search.resumable import Resumable
from wdn_opt.search.tracking import Tracking

BRANCHES = 2  # whatever the number of threads, on which no result may depend
Work = Callable[["Ledger", int, np.random.Generator], None]


def judge_of(evaluator: Evaluator) -> Evaluator:
    """The same, with EPANET as its engine."""
    judge = Evaluator(
        evaluator.problem,
        "epanet",
        threads=evaluator.workers.count,
        closing_engine=evaluator.engine.name,
        from_other_starts=bool(evaluator.other_starts),
    )
    judge.forgives_deadline = True
    return judge


class Ledger(Resumable):
    """Designs are solved under the tracked scenarios, and under all before they are archived."""

    saved = ("evaluations", "solves", "adopted", "tracking", "cache", "archive")

    def __init__(self, evaluator: Evaluator, *, is_judged: bool = False) -> None:
        """If `is_judged`, EPANET solves each design again before it is archived."""
        self.evaluator, self.problem = evaluator, evaluator.problem
        self.is_judged, evaluator.forgives_deadline = is_judged, True
        self.pacing = Pacing(self.problem, evaluator.engine.name)
        self.budget = self.problem.config.search.evaluations or self.pacing.default_budget
        self.evaluations = self.solves = self.adopted = 0
        self.effort = 1.0  # times the steps that a search takes even with a small budget
        self.tracking = Tracking(evaluator)
        self._judge = judge_of(evaluator) if is_judged else None
        self.sizes = design_sizes(self.problem)
        self.cache = Cache(len(self.sizes), self.budget, BRANCHES)
        self.archive = Archive(self.problem)
        self._branch = 0
        self.branch_threads = -(-evaluator.workers.count // BRANCHES)
        self._evaluators = [evaluator.with_threads(self.branch_threads) for _ in range(BRANCHES)]

    @property
    def remaining(self) -> int:
        return max(self.budget - self.evaluations, 0)

    @property
    def progress(self) -> float:
        return (self.evaluations - self.adopted) / max(self.budget - self.adopted, 1)

    @property
    def tracked(self) -> int:
        """When this grows, earlier violations were too small to compare with later ones."""
        return len(self.tracking.added)

    @property
    def beyond_budgets(self) -> Designs:
        """Plans that meet the limits with more money, the best first, if none does without."""
        return self.archive.designs[:0]

    @property
    def closest(self) -> Designs:
        return self.archive.closest

    def forget(self) -> None:
        """The cache may hold designs that were left unsolved."""
        self.cache.forget()

    def adopt(self, designs: Designs, evaluations: int, solves: int) -> None:
        """These designs were paid for already."""
        self._evaluate(designs)
        self.evaluations, self.solves, self.adopted = evaluations, solves, evaluations

    def in_branches(self, work: Work, random: np.random.Generator) -> None:
        """Call `work` for each branch, with a ledger, the branch's number and a generator.

        Where solves are quick, one thread's bookkeeping would leave the others idle. So the
        branches run side by side, each on its own copy of the ledger, and are merged afterwards.
        """
        randoms = list(map(np.random.default_rng, random.integers(2**63, size=BRANCHES)))
        if not self.pacing.is_quick or not self.tracking.is_complete or self._judge:
            for number in range(BRANCHES):
                work(self, number, randoms[number])
            return
        branches, before = list(map(self._fork, range(BRANCHES))), self.evaluations
        self.evaluator.workers.map(lambda n: work(branches[n], n, randoms[n]), range(BRANCHES))
        self.archive.merge([branch.archive for branch in branches])
        self.evaluations += sum(branch.evaluations - before for branch in branches)
        self.solves += sum(branch.solves for branch in branches)

    def _fork(self, number: int) -> "Ledger":
        branch = copy(self)
        branch._branch, branch.evaluator = number, self._evaluators[number]
        branch.archive, branch.solves = copy(self.archive), 0
        branch.budget = self.evaluations + (self.remaining + number) // BRANCHES
        return branch

    def score(self, designs: Designs) -> Floats:
        """Designs beyond the budget are not solved, and score as if they had not converged."""
        designs = np.ascontiguousarray(designs, np.uint8)
        return self.cache.through(designs, self._evaluate, self.remaining, self._branch)

    def score_thoroughly(self, designs: Designs) -> Floats:
        """Afterwards the archive has the best of these, even if better ones were rejected.

        It returns the scores of as many as the budget allows.
        """
        if self.tracking.is_complete and not self._judge:
            return self.score(designs)
        designs, scenarios = designs[: self.remaining], self.tracking.scenarios
        by_scenario = self.evaluator.by_scenario(designs, scenarios)
        scores = self.evaluator.joined(designs, by_scenario, scenarios)
        self.evaluations += len(designs)
        self.offer(designs, scores, by_scenario, len(designs))
        return scores

    def score_in_full(self, designs: Designs) -> Floats:
        """Under every scenario, and by the judge if there is one. The archive is not told."""
        self.evaluations += len(designs)
        return (self._judge or self.evaluator)(designs)

    def offer(self, designs: Designs, scores: Floats, by_scenario: Floats, tries: int) -> None:
        """These were solved under the tracked scenarios. If one is rejected, try the next."""
        if self.tracking.is_complete and not self._judge:
            self.archive.add(designs, scores)
            tries = 0
        for _ in range(tries):
            if not len(designs) or not (is_due := self.archive.would_take(scores)).any():
                break
            self._make_sure(designs, scores, by_scenario, None)
            designs, scores, by_scenario = designs[~is_due], scores[~is_due], by_scenario[~is_due]
        self.solves += self.evaluator.take_solves()

    def simulate_for_sensitivities(
        self, designs: Designs, sure_below: Floats | None = None, *, limits_only: bool = False
    ) -> tuple[Simulation, Ints]:
        """As `simulate`, and the rows that converged and whose sensitivities are paid for."""
        simulation = self.simulate(designs, sure_below, limits_only=limits_only)
        rows = np.flatnonzero(simulation.scores[:, EXCESS] < UNSOLVED)[: self.remaining]
        self.evaluations += len(rows)
        return simulation, rows

    def simulate(
        self, designs: Designs, sure_below: Floats | None = None, *, limits_only: bool = False
    ) -> Simulation:
        """Scores with heads and flows, for as many of the designs as the budget allows.

        A design that seems feasible at less than its cost in `sure_below` is solved in full.
        `limits_only` leaves out the failure tolerance, for designs that were scored before.
        """
        designs = designs[: self.remaining]
        simulation = self.evaluator.simulate(
            designs, self.tracking.scenarios, tolerance=not limits_only
        )
        self._book(designs, simulation.scores, simulation.by_scenario, sure_below)
        return simulation

    def _evaluate(self, designs: Designs) -> Floats:
        scenarios = self.tracking.scenarios
        by_scenario = self.evaluator.by_scenario(designs, scenarios)
        scores = self.evaluator.joined(designs, by_scenario, scenarios)
        self._book(designs, scores, by_scenario)
        return scores

    def _book(
        self,
        designs: Designs,
        scores: Floats,
        by_scenario: Floats,
        sure_below: Floats | None = None,
    ) -> None:
        self.evaluations += len(designs)
        if len(designs) and self.tracking.is_complete and not self._judge:
            self.archive.add(designs, scores)
        elif len(designs):
            self._make_sure(designs, scores, by_scenario, sure_below)
        self.solves += self.evaluator.take_solves()

    def _make_sure(
        self, designs: Designs, scores: Floats, by_scenario: Floats, sure_below: Floats | None
    ) -> None:
        """Correct, in place, the scores of the designs that matter."""
        is_due, tracked = self.archive.would_take(scores), len(self.tracking.added)
        if sure_below is not None and not self.tracking.is_complete:
            is_cheap = scores[:, COST] < sure_below[: len(scores)]
            is_due |= is_cheap & (is_feasible(scores))
        if is_due.any() and not self.tracking.is_complete:
            scores[is_due] = self.tracking.in_full(designs[is_due], by_scenario[is_due])
        if is_due.any() and self._judge:
            scores[is_due] = self._judge(designs[is_due])
        if is_due.any():
            self.archive.add(designs[is_due], scores[is_due])
        if len(self.tracking.added) > tracked:
            self.cache.forget()
