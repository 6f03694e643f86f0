"""One stage's scores: quickly for most designs, and in full for those that matter."""

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled.lanes import LANES
from wdn_opt.evaluation.evaluator import Evaluator, Simulation
from wdn_opt.evaluation.feasibility import is_feasible
from wdn_opt.metrics.scores import COST, UNSOLVED
from wdn_opt.search.auto.equipment.horizons import horizons
from wdn_opt.search.cache import Cache
from wdn_opt.search.ledger import judge_of
from wdn_opt.search.resumable import Resumable
from wdn_opt.search.tracking import Tracking

_REMEMBERED = 4000  # designs: most changes to a plan leave some of its stages as they were
_QUICK, _FULL = range(2)  # parts of the cache


class StageScores(Resumable):
    """The quick scores cover the tracked scenarios, and for least cost only the first days."""

    saved = ("tracking", "cache", "mispricing")

    def __init__(self, whole: Evaluator, *, is_judged: bool) -> None:
        whole.forgives_deadline, problem = True, whole.problem
        self._whole, self._judge = whole, judge_of(whole) if is_judged else None
        spans = horizons(whole)
        self.horizon = spans[-1 if problem.benefits else 0]
        self._later_days = spans[-1].steps / self.horizon.steps - 1  # as a multiple of the first
        self.tracking, self.cache = (
            Tracking(whole),
            Cache(len(problem.choices.sizes), _REMEMBERED, 2),
        )
        self.mispricing = 0.0  # what the first days' energy lacked, when last compared
        self.fresh = 0  # designs solved in the last call
        self.surcharge = 0  # the evaluations that the later days of the last `in_full` are worth

    @property
    def is_exact(self) -> bool:
        return (
            self.tracking.is_complete and not self._judge and self.horizon.evaluator is self._whole
        )

    def take_solves(self) -> int:
        return self._whole.take_solves() + self.horizon.evaluator.take_solves()

    def quick(self, designs: Designs, most: int) -> Floats:
        """Of those that are not known, the first `most` are solved."""

        def evaluate(fresh: Designs) -> Floats:
            self.fresh = len(fresh)
            return self.horizon.evaluator(fresh, self._scenarios)

        self.fresh = 0
        return self._corrected(designs, self.cache.through(designs, evaluate, most, _QUICK))

    def simulate(self, designs: Designs) -> Simulation:
        found = self.horizon.evaluator.simulate(designs, self._scenarios)
        return found._replace(scores=self._corrected(designs, found.scores))

    def in_full(self, designs: Designs) -> Floats:
        tracked, quick, self.surcharge = len(self.tracking.added), self.quick(designs, 0), 0
        scores = self.cache.through(designs, self._solved_in_full, len(designs), _FULL)
        is_comparable = (is_feasible(scores)) & (quick[:, COST] < UNSOLVED)
        if self.horizon.evaluator is not self._whole and is_comparable.any():
            self.mispricing += float((scores - quick)[is_comparable, COST].mean())
        if len(self.tracking.added) > tracked:
            self.cache.keys[_QUICK] = 0
        return scores

    @property
    def _scenarios(self) -> Ints:
        return np.vstack([self.tracking.scenarios, self.horizon.own_scenarios])

    def _corrected(self, designs: Designs, scores: Floats) -> Floats:
        """By the full scores, where those are known."""
        if self.is_exact:
            return scores
        scores[scores[:, COST] < UNSOLVED, COST] += self.mispricing
        known = self.cache.through(designs, self._solved_in_full, 0, _FULL)
        return np.where(known[:, [COST]] < UNSOLVED, known, scores)

    def _solved_in_full(self, designs: Designs) -> Floats:
        whole, tracking = self._whole, self.tracking
        self.surcharge += int(self._later_days * max(len(designs), LANES))  # idle lanes cost too
        if tracking.is_complete:
            return (self._judge or whole)(designs)
        scores = tracking.in_full(designs, whole.by_scenario(designs, tracking.scenarios))
        return self._judge(designs) if self._judge else scores
