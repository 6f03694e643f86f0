"""The cross-entropy method (Shibu and Janga Reddy), for least cost or for a whole front.

It samples from a probability for each option, and moves those towards the elite's choices.
"""

import math

import numpy as np

from wdn_opt.arrays import Designs, Floats
from wdn_opt.evaluation.feasibility import violation_of
from wdn_opt.metrics.scores import COLUMNS, COST, EXCESS, UNSOLVED
from wdn_opt.problem.limits import TOLERANCE
from wdn_opt.search.base import Search
from wdn_opt.search.ledger import Ledger
from wdn_opt.search.nsga2 import best_ranked
from wdn_opt.search.penalty import steered

_PAPER_SMOOTHING, _QUICK_SMOOTHING = 0.35, 0.8
_SAMPLES_PER_OPTION, _FEWEST_ROUNDS = 4, 37  # a model that learns slowly must see every option
_MOST_DEFAULT_CELLS = 10_000_000  # samples times decisions, for memory's sake
_DECIDED, _SETTLED_ROUNDS = 0.99, 5  # the paper's stopping rule, in figures
_PENALTY_SCALE = 30  # times the spread in cost, for a typical violation
# With restarts
_QUICK_SAMPLES, _QUICK_ELITE = 100, 0.15  # small enough for several starts in a paper's budget
_FEASIBLE_SHARE, _PENALTY_RATE = 0.3, 0.2  # of the elite, which then straddles the limits
_DIFFUSION = 2.0  # decisions in each sample that move to a neighbouring size; 4 never settles
_STALLED_ROUNDS, _FRUITLESS_STARTS = 15, 10  # before the next start, and before the end
# For a front
_REGIONS, _FRONT_ELITE, _LEAST_FEASIBLE, _FRONT_PENALTY_RATE = 8, 0.1, 0.05, 0.5


def cross_entropy(ledger: Ledger) -> Search:
    config = ledger.problem.config
    if len(config.objectives) > 1:
        return _ForAFront(ledger, _FRONT_ELITE)
    return _AsPublished(ledger, 0.03) if config.search.penalty else _WithRestarts(ledger)


class _CrossEntropy(Search):
    saved = (*Search.saved, "probability", "penalty", "elite", "elite_scores", "best", "stalled")

    def __init__(
        self, ledger: Ledger, elite: float, samples: int = 0, smoothing: float = _PAPER_SMOOTHING
    ) -> None:
        """The config's own settings come before these."""
        super().__init__(ledger)
        affordable = min(ledger.budget // _FEWEST_ROUNDS, _MOST_DEFAULT_CELLS // len(self.sizes))
        scaled = max(50, min(_SAMPLES_PER_OPTION * int(self.sizes.sum()), affordable))
        self._samples = self.settings.population or samples or scaled
        self._smoothing = self.settings.smoothing or smoothing
        self._elite_size = math.ceil((self.settings.elite or 0) * self._samples)
        self._elite_size = self._elite_size or max(10, round(elite * self._samples))
        self.penalty = float(self.settings.penalty or 0)  # per metre of shortfall at one node
        self._uniform = (np.arange(self.sizes.max()) < self.sizes[:, None]) / self.sizes[:, None]
        self._restart()

    def step(self) -> None:
        designs = self._sample()
        scores = self.ledger.score(designs)
        self.penalty = self.penalty or _first_penalty(scores[:, COST], self._violation(scores))
        self._learn(np.vstack([self.elite, designs]), np.vstack([self.elite_scores, scores]))

    def _learn(self, designs: Designs, scores: Floats) -> None:
        raise NotImplementedError

    def _restart(self) -> None:
        self.probability = self._uniform[None].copy()  # [region, decision, option]
        self.elite, self.elite_scores = self.random_designs(0), np.zeros((0, COLUMNS))
        self.best, self.stalled = np.inf, 0

    def _violation(self, scores: Floats) -> Floats:
        return scores[:, EXCESS] if self.ledger.archive.allows_deficit else violation_of(scores)

    def _sample(self) -> Designs:
        regions = len(self.probability)
        draws = self.random.random((regions, -(-self._samples // regions), len(self.sizes)))
        designs = np.zeros(draws.shape, np.uint8)
        for threshold in np.moveaxis(self.probability.cumsum(axis=2), 2, 0)[:-1]:
            designs += draws >= threshold[:, None]
        return np.minimum(np.concatenate(designs), self.sizes - 1).astype(np.uint8)

    def _frequency(self, elite: Designs) -> Floats:
        shape = self._uniform.shape
        cells = (elite + np.arange(shape[0]) * shape[1]).ravel()
        return np.bincount(cells, minlength=self._uniform.size).reshape(shape) / len(elite)

    def _shift(self, region: int, frequency: Floats) -> None:
        self.probability[region] += self._smoothing * (frequency - self.probability[region])


class _AsPublished(_CrossEntropy):
    """A fixed penalty, and one start unless that finds nothing feasible."""

    def _learn(self, designs: Designs, scores: Floats) -> None:
        penalised = scores[:, COST] + self.penalty * violation_of(scores)
        order = np.argsort(penalised, kind="stable")
        self._shift(0, self._frequency(designs[order[: self._elite_size]]))
        self.stalled = self.stalled + 1 if penalised[order[0]] == self.best else 1
        self.best = float(penalised[order[0]])
        if self.probability.max(axis=2).min() >= _DECIDED and self.stalled >= _SETTLED_ROUNDS:
            self.is_finished = len(self.ledger.archive.designs) > 0
            self._restart()


class _WithRestarts(_CrossEntropy):
    """The elite is carried over, and its choices spread to the neighbouring sizes."""

    saved = (*_CrossEntropy.saved, "fruitless", "record")

    def __init__(self, ledger: Ledger) -> None:
        samples = max(_QUICK_SAMPLES, len(ledger.sizes))
        super().__init__(ledger, _QUICK_ELITE, samples, _QUICK_SMOOTHING)
        self.fruitless, self.record = 0, np.inf

    def _learn(self, designs: Designs, scores: Floats) -> None:
        cost, violation = scores[:, COST], violation_of(scores)
        elite = np.unique(cost + self.penalty * violation, return_index=True)[1][: self._elite_size]
        self.elite, self.elite_scores = designs[elite], scores[elite]
        self._shift(0, self._diffused(self._frequency(self.elite)))
        is_lenient = (violation[elite] <= TOLERANCE).mean() < _FEASIBLE_SHARE
        self.penalty = steered(self.penalty, _PENALTY_RATE * (1 if is_lenient else -1), 1e-9)
        best = float(np.where(violation <= TOLERANCE, cost, UNSOLVED * (1 + violation)).min())
        self.stalled, self.best = (0, best) if best < self.best else (self.stalled + 1, self.best)
        if self.stalled >= _STALLED_ROUNDS:
            self.fruitless = 0 if self.best < self.record else self.fruitless + 1
            self.record, self.penalty = min(self.record, self.best), 0.0
            self.is_finished = self.fruitless >= _FRUITLESS_STARTS and self.record < UNSOLVED
            self._restart()

    def _diffused(self, frequency: Floats) -> Floats:
        leaving = frequency * min(_DIFFUSION / len(self.sizes), 0.5) / 2  # each way
        upward = (leaving[:, :-1] - leaving[:, 1:]) * (self._uniform[:, 1:] > 0)
        return frequency - np.diff(upward, prepend=0, append=0)


class _ForAFront(_CrossEntropy):
    """Each stretch of cost has probabilities of its own, which keeps the front spread."""

    def _restart(self) -> None:
        super()._restart()
        self.probability = self.probability.repeat(min(_REGIONS, 1 + self._elite_size // 10), 0)

    def _learn(self, designs: Designs, scores: Floats) -> None:
        violation, points = self._violation(scores), self.ledger.archive.points_of(scores)
        # The penalty worsens every objective alike, or a high entropy would excuse any deficit.
        scale = np.abs(points).mean(axis=0)
        points += np.outer(self.penalty * violation / (scale[0] or 1), scale)
        _, distinct = np.unique(points.sum(axis=1), return_index=True)
        elite = distinct[best_ranked(points[distinct], self._elite_size)]
        elite = elite[np.argsort(scores[elite, COST], kind="stable")]
        self.elite, self.elite_scores = designs[elite], scores[elite]
        for region, members in enumerate(np.array_split(self.elite, len(self.probability))):
            if len(members):
                self._shift(region, self._frequency(members))
        # A little of the uniform distribution keeps every option within reach.
        self.probability += (self._uniform - self.probability) * (0.5 / max(len(self.sizes), 5))
        if (violation[elite] <= TOLERANCE).mean() < _LEAST_FEASIBLE and not self.settings.penalty:
            self.penalty = steered(self.penalty, _FRONT_PENALTY_RATE, 0.0)


def _first_penalty(cost: Floats, violation: Floats) -> float:
    """Mild at first: a harsh penalty would teach only that large pipes are safe."""
    breaches = violation[(violation > 0) & (violation < UNSOLVED)]
    typical = np.median(breaches) if len(breaches) else 1.0
    return float(_PENALTY_SCALE * cost[cost != UNSOLVED].std() / typical) or 1.0
