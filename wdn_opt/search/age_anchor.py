"""A search scores the water's age by an estimate. EPANET's age of one good design sets its
scale."""

from collections.abc import Callable
from functools import partial

import numpy as np

from wdn_opt import deadline
from wdn_opt.arrays import Designs, Floats
from wdn_opt.evaluation.ages import age_limits, mean_ages
from wdn_opt.evaluation.evaluator import Evaluator, Piece
from wdn_opt.evaluation.workers import Workers
from wdn_opt.hydraulics.engine import Solution
from wdn_opt.metrics.age import AgeBound, age_excess, estimated_age
from wdn_opt.metrics.measures import outcome_of
from wdn_opt.problem.model import NONE, Problem
from wdn_opt.search.resumable import Resumable

_CLEAR = 0.85  # of the limit: a design whose estimate is lower is left to the final confirmation
_CLOSE_ENOUGH = 0.02  # an estimate that errs by less keeps its scale
_SLOW, _ROUGHNESS = 200_000, 0.004  # links times steps; and by how much a rough age may then err
_WARINESS = 0.005  # of the limit, given up for each design in a row that EPANET has rejected


class AgeAnchor(Resumable):
    """Until EPANET has aged a design, the search sees no limit."""

    saved = ("design", "ages", "rejections")

    def __init__(self, whole: Evaluator, *, has_last_word: bool) -> None:
        """In a search within a search, EPANET ages only the first good design."""
        self._whole, self._has_last_word = whole, has_last_word
        self._cases = [n for n, case in enumerate(whole.problem.load_cases) if case.max_mean_age]
        self.design = np.zeros(len(whole.problem.choices.sizes), np.uint8)
        self.ages, self.rejections = np.zeros(len(self._cases)), 0
        self._known: dict[tuple[Problem, bytes], Floats] = {}

    def bounds(self, evaluator: Evaluator) -> dict[int, AgeBound]:
        """For an evaluator of all days, or of the first ones."""
        if not self.ages.any():
            return {}
        hours = self._limits * self._estimates(evaluator, self.design) / self.ages
        hours *= 1 - _WARINESS * self.rejections
        return {
            n: AgeBound(x, self._whole.problem.timings[n].end) for n, x in zip(self._cases, hours)
        }

    def judge(self, design: Designs) -> tuple[float, bool]:
        """Its violation, by EPANET. Also whether the bounds have changed."""
        guess, whole = np.full(len(self.ages), np.inf), self._whole
        if self.ages.any():
            if not self._has_last_word:
                return 0.0, False
            guess = self.ages * self._estimates(whole, design) / self._estimates(whole, self.design)
            if (guess < _CLEAR * self._limits).all():
                return 0.0, False
        # A limit of "existing" takes as long to find as the design's age.
        tasks: list[Callable[[], Floats]] = [
            lambda: self._limits,
            partial(self._rough_ages, design),
        ]
        limits, ages = whole.workers.map(lambda task: task(), tasks)
        for place in np.flatnonzero(abs(ages / limits - 1) < _ROUGHNESS * self._has_last_word):
            (ages[place],) = mean_ages(
                whole.problem, self._cases[place], design[None], whole.workers
            )
        excess = float(sum(map(age_excess, ages, limits)))
        if not (excess or self.rejections) and (abs(guess / ages - 1) < _CLOSE_ENOUGH).all():
            return 0.0, False
        was_trusted = bool(excess and self.ages.any())
        self.design, self.ages, self.rejections = (
            design.copy(),
            ages,
            (self.rejections + 1) * was_trusted,
        )
        return excess, True

    @property
    def _limits(self) -> Floats:
        return np.array(list(age_limits(self._whole.problem).values()))

    def _rough_ages(self, design: Designs) -> Floats:
        """They are exact where that is quick."""
        problem, alone = self._whole.problem, Workers(1)
        is_slow = len(problem.network.link_ids) * problem.steps > _SLOW
        return np.concatenate(
            [mean_ages(problem, n, design[None], alone, is_rough=is_slow[n]) for n in self._cases]
        )

    def _estimates(self, evaluator: Evaluator, design: Designs) -> Floats:
        """By load case with a limit."""
        problem, found = evaluator.problem, dict[int, float]()

        def note(piece: Piece, _: Floats, solution: Solution) -> None:
            for column, number in enumerate(piece.cases.tolist()):
                outcome = outcome_of(problem, number, design[None], solution, column)
                found[number] = estimated_age(outcome, self._whole.problem.timings[number].end)[0]

        if (key := (problem, design.tobytes())) not in self._known:
            with deadline.lifted():
                evaluator.with_threads(1).each(
                    design[None], np.array([(n, NONE) for n in self._cases]), note
                )
            self._known[key] = np.array([found[number] for number in self._cases]).clip(1e-9)
        return self._known[key]
