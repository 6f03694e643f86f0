"""The cross-entropy method (Shibu and Janga Reddy), for least cost or for a whole front."""

import math

import numpy as np

from wdn_opt.arrays import Designs, Floats
from wdn_opt.metrics.scores import COLUMNS, COST, EXCESS, UNSOLVED
from wdn_opt.search.archive import TOLERANCE, violation_of
from wdn_opt.search.base import Search
from wdn_opt.search.ledger import Ledger
from wdn_opt.search.nsga2 import best_ranked

_SAMPLES_PER_OPTION = 4
_FEWEST_ROUNDS = 37
_MOST_DEFAULT_CELLS = 10_000_000  # samples times decisions
_REGIONS = 8
_DECIDED = 0.99  # a probability that counts as 1
_SETTLED_ROUNDS = 5
_LEAST_COST_ELITE, _FRONT_ELITE = 0.03, 0.1
_PENALTY_SCALE = 30
_PENALTY_GROWTH = 1.5
_LEAST_FEASIBLE = 0.05  # of the elite


class CrossEntropy(Search):
    """Samples from a probability for each option, and moves those towards the elite's choices.

    For a front, each stretch of cost has probabilities of its own, which keeps the front spread.
    """

    saved = (
        *Search.saved,
        "probability",
        "penalty",
        "elite",
        "elite_scores",
        "best",
        "rounds_at_best",
    )

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        self._is_least_cost = len(self.problem.config.objectives) == 1
        affordable = min(ledger.budget // _FEWEST_ROUNDS, _MOST_DEFAULT_CELLS // len(self.sizes))
        scaled = max(50, min(_SAMPLES_PER_OPTION * int(self.sizes.sum()), affordable))
        self._samples = self.settings.population or scaled
        self.penalty = float(self.settings.penalty or 0)  # per metre of shortfall at one node
        share = _LEAST_COST_ELITE if self._is_least_cost else _FRONT_ELITE
        default = max(10, round(share * self._samples))
        self._elite_size = math.ceil((self.settings.elite or 0) * self._samples) or default
        regions = 1 if self._is_least_cost else min(_REGIONS, 1 + self._elite_size // 10)
        uniform = (np.arange(self.sizes.max()) < self.sizes[:, None]) / self.sizes[:, None]
        self._uniform, self.probability = uniform, np.tile(uniform, (regions, 1, 1))
        self.elite, self.elite_scores = self.random_designs(0), np.zeros((0, COLUMNS))
        self.best, self.rounds_at_best = np.inf, 0

    def step(self) -> None:
        designs = self._sample()
        scores = self.ledger.score(designs)
        self.penalty = self.penalty or _first_penalty(scores[:, COST], self._violation(scores))
        learn = self._learn_least_cost if self._is_least_cost else self._learn_front
        elite_violation = learn(designs, scores)
        is_too_lenient = (elite_violation <= TOLERANCE).mean() < _LEAST_FEASIBLE
        if is_too_lenient and not self.settings.penalty:
            self.penalty = min(self.penalty * _PENALTY_GROWTH, 1e30)

    def _violation(self, scores: Floats) -> Floats:
        return scores[:, EXCESS] if self.ledger.archive.allows_deficit else violation_of(scores)

    def _sample(self) -> Designs:
        regions = len(self.probability)
        draws = self.random.random((regions, -(-self._samples // regions), len(self.sizes)))
        designs = np.zeros(draws.shape, np.uint8)
        for threshold in np.moveaxis(self.probability.cumsum(axis=2), 2, 0)[:-1]:
            designs += draws >= threshold[:, None]
        return np.minimum(np.concatenate(designs), self.sizes - 1).astype(np.uint8)

    def _learn_least_cost(self, designs: Designs, scores: Floats) -> Floats:
        penalised = scores[:, COST] + self.penalty * violation_of(scores)
        order = np.argsort(penalised, kind="stable")
        self._shift(0, designs[order[: self._elite_size]])
        best = float(penalised[order[0]])
        self.rounds_at_best = self.rounds_at_best + 1 if best == self.best else 1
        self.best = best
        is_decided = bool(self.probability.max(axis=2).min() >= _DECIDED)
        if is_decided and self.rounds_at_best >= _SETTLED_ROUNDS:
            self.is_finished = len(self.ledger.archive.designs) > 0
            self.probability[0] = self._uniform  # if nothing was feasible, start again
        return violation_of(scores[order[: self._elite_size]])

    def _learn_front(self, designs: Designs, scores: Floats) -> Floats:
        archive = self.ledger.archive
        designs = np.concatenate([self.elite, designs])
        scores = np.concatenate([self.elite_scores, scores])
        violation = self._violation(scores)
        points = archive.points_of(scores)
        # The penalty worsens every objective alike, or a high entropy would excuse any deficit.
        scale = np.abs(points).mean(axis=0)
        points += np.outer(self.penalty * violation / (scale[0] or 1), scale)
        _, distinct = np.unique(points.sum(axis=1), return_index=True)
        elite = distinct[best_ranked(points[distinct], self._elite_size)]
        elite = elite[np.argsort(scores[elite, COST], kind="stable")]
        self.elite, self.elite_scores = designs[elite], scores[elite]
        for region, members in enumerate(np.array_split(self.elite, len(self.probability))):
            if len(members):
                self._shift(region, members)
        # A little of the uniform distribution keeps every option within reach.
        self.probability += (self._uniform - self.probability) * (0.5 / max(len(self.sizes), 5))
        return violation[elite]

    def _shift(self, region: int, elite: Designs) -> None:
        table = self.probability[region]
        cells = (elite + np.arange(len(table)) * table.shape[1]).ravel()
        frequency = np.bincount(cells, minlength=table.size).reshape(table.shape) / len(elite)
        table += self.settings.smoothing * (frequency - table)


def _first_penalty(cost: Floats, violation: Floats) -> float:
    """Mild at first: a harsh penalty would teach only that large pipes are safe."""
    breaches = violation[(violation > 0) & (violation < UNSOLVED)]
    typical = np.median(breaches) if len(breaches) else 1.0
    return float(_PENALTY_SCALE * cost[cost != UNSOLVED].std() / typical) or 1.0
