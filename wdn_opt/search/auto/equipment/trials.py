"""One thread's solves between two meetings with the ledger."""

from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.evaluation.evaluator import Simulation
from wdn_opt.search.auto.equipment.horizons import Horizon
from wdn_opt.search.cache import Cache


class Tried(NamedTuple):
    designs: Designs
    scores: Floats
    by_scenario: Floats


class Trials:
    """It counts its evaluations and its work, and keeps what it tried on the whole problem."""

    def __init__(
        self,
        horizons: list[Horizon],
        cache: Cache,
        scenarios: Ints,
        budget: int,
        batch: int,
        threads: int,
    ) -> None:
        self.horizons, self._cache, self._scenarios = horizons, cache, scenarios
        self._evaluators = [horizon.evaluator.with_threads(threads) for horizon in horizons]
        self.budget, self.batch, self.evaluations = budget, batch, 0
        self.work = np.zeros(len(horizons))  # batches times their steps
        self.tried: list[Tried] = []
        self.last: tuple[Designs, Simulation] | None = None

    @property
    def remaining(self) -> int:
        return self.budget - self.evaluations

    def solves(self) -> int:
        return sum(evaluator.take_solves() for evaluator in self._evaluators)

    def score(
        self, designs: Designs, horizon: int, most: int, *, in_detail: bool = False
    ) -> Floats:
        """Known designs cost nothing. Of the others the first `most` are solved.

        `in_detail` keeps their heads and flows as `last`.
        """
        evaluator, self.last = self._evaluators[horizon], None
        scenarios = np.vstack([self._scenarios, self.horizons[horizon].own_scenarios])

        def evaluate(fresh: Designs) -> Floats:
            if in_detail:
                self.last = fresh, (found := evaluator.simulate(fresh, scenarios))
                scores, by_scenario = found.scores, found.by_scenario
            else:
                by_scenario = evaluator.by_scenario(fresh, scenarios)
                scores = evaluator.joined(fresh, by_scenario, scenarios)
            if horizon == len(self.horizons) - 1:
                self.tried.append(Tried(fresh, scores, by_scenario))
            self.evaluations += len(fresh)
            return scores

        return self._cache.through(designs, evaluate, min(most, self.remaining), horizon)
