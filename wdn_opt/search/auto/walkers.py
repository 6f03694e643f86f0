"""Designs that each anneal towards their own point of the front."""

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.metrics.fronts import BENEFITS, signs
from wdn_opt.metrics.scores import COLUMN_OF, COLUMNS, DEFICIT, EXCESS, UNSOLVED
from wdn_opt.problem.model import Problem
from wdn_opt.search.archive import TOLERANCE, Archive, violation_of
from wdn_opt.search.resumable import Resumable

_FIRST_PENALTY = 0.1  # for a metre missing at every node, on the scale of the objectives
_ADOPTION = 20.0  # typical steps by which the front must be ahead of a walker
_PENALTY_RATE = 0.025
_LARGEST_ALLOWANCE = 100.0  # m


class Walkers(Resumable):
    """Each minimises a weighted sum of the objectives, plus its own penalty on violations.

    The penalty rises while a walker is infeasible and falls while it is not, which holds it at
    the limits, where the best designs are. Walkers are ordered from cheap to dear.
    """

    saved = ("designs", "scores", "penalty", "prices", "step_size")

    def __init__(self, problem: Problem, count: int, random: np.random.Generator) -> None:
        choices, objectives = problem.choices, problem.config.objectives
        weighted = ["cost", *(name for name in objectives if name in BENEFITS)]
        self._columns, self._signs = [COLUMN_OF[name] for name in weighted], signs(weighted)
        self._weights = _weights(count, len(weighted), random)
        # Where deficit is an objective, every other walker may have some.
        self._allowance = np.zeros(count)
        if "deficit" in objectives:
            self._allowance[1::2] = random.permutation(
                np.geomspace(0.1, _LARGEST_ALLOWANCE, count // 2)
            )
        below = np.minimum(np.arange(choices.cost.shape[1]) - 1, choices.sizes[:, None] - 2).clip(0)
        self._step_cost = np.take_along_axis(np.abs(np.diff(choices.cost)), below, axis=1)

        self.designs = np.zeros((count, len(choices.sizes)), np.uint8)
        self.scores = np.zeros((count, COLUMNS))
        self.penalty = np.full(count, _FIRST_PENALTY / problem.network.junctions)
        self.prices = np.zeros((count, COLUMNS))  # a walker's objective is prices @ scores
        self.step_size = np.ones(count)  # what changing one pipe by one size typically costs

    @property
    def is_cost_only(self) -> bool:
        return len(self._columns) == 1

    def rescale(self, archive: Archive) -> None:
        """Measure each objective by its range over the front so far."""
        known = archive.scores[archive.scores[:, DEFICIT] <= TOLERANCE]
        if len(known) < (1 if self.is_cost_only else 3):
            known = self.scores
        values = known[:, self._columns].clip(max=UNSOLVED)
        span = np.ptp(values, axis=0) * (not self.is_cost_only)
        span = np.where(span > 1e-6, span, np.abs(values).min(axis=0))
        step = self._step_cost[np.arange(self.designs.shape[1]), self.designs].mean(axis=1)
        span = np.where(span > 1e-6, span, np.append(step.max() or 1, np.ones(len(span) - 1)))
        self.prices[:, self._columns] = self._weights * self._signs / span
        self.step_size = step / span[0]

    def energy(self, scores: Floats) -> Floats:
        """`scores` is [walker, child, column]."""
        penalty = self.penalty[:, None] * self._violation(scores)
        return np.einsum("wck,wk->wc", scores, self.prices) + penalty

    def thresholds(self, heat: float, children: int, random: np.random.Generator) -> Floats:
        """The energy up to which each child is accepted: Metropolis's rule, drawn beforehand."""
        leeway = (
            heat * self.step_size[:, None] * random.exponential(size=(len(self.scores), children))
        )
        return self.energy(self.scores[:, None]) + leeway

    def advance(self, children: Designs, scores: Floats, thresholds: Floats) -> None:
        scores = scores.reshape(*thresholds.shape, COLUMNS)
        energy = self.energy(scores)
        margin = energy - thresholds
        margin[energy == self.energy(self.scores[:, None])] = np.inf  # no move at all
        best = margin.argmin(axis=1)
        moving = np.flatnonzero(margin.min(axis=1) < 0)
        self.place(
            moving, children[moving * margin.shape[1] + best[moving]], scores[moving, best[moving]]
        )
        is_infeasible = self._violation(self.scores[:, None])[:, 0] > TOLERANCE
        self.penalty = (self.penalty * np.exp(_PENALTY_RATE * (2 * is_infeasible - 1))).clip(
            1e-9, 1e3
        )

    def take_better(self, walkers: Ints, children: Designs, scores: Floats) -> None:
        """Each of these walkers has as many children, in order, and takes the best if it gains."""
        offered = np.repeat(self.scores[:, None], 1 + len(children) // len(walkers), axis=1)
        offered[walkers, 1:] = scores.reshape(len(walkers), -1, COLUMNS)
        best = self.energy(offered)[walkers].argmin(axis=1) - 1
        rows = (np.arange(len(walkers)) * (offered.shape[1] - 1) + best)[best >= 0]
        self.place(walkers[best >= 0], children[rows], scores[rows])

    def adopt(self, archive: Archive) -> None:
        """Each walker moves to the front's best design for its weights, if that is better."""
        energy = self.prices @ archive.scores.T
        best, own = energy.argmin(axis=1), self.energy(self.scores[:, None])[:, 0]
        moving = np.flatnonzero(energy.min(axis=1) < own - _ADOPTION * self.step_size)
        self.place(moving, archive.designs[best[moving]], archive.scores[best[moving]])

    def place(self, walkers: Ints, designs: Designs, scores: Floats) -> None:
        self.designs[walkers], self.scores[walkers] = designs, scores

    def _violation(self, scores: Floats) -> Floats:
        if not self._allowance.any():
            return violation_of(scores)
        return scores[..., EXCESS] + (scores[..., DEFICIT] - self._allowance[:, None]).clip(0)


def _weights(count: int, objectives: int, random: np.random.Generator) -> Floats:
    """Squaring puts more walkers near the ends, where a front's slope changes most."""
    if objectives == 1:
        return np.ones((count, 1))
    position = np.linspace(0, 1, count)[:, None]
    benefits = position**2 * random.dirichlet(np.full(objectives - 1, 0.5), count)
    weights = np.hstack([(1 - position) ** 2, benefits]) + 1e-3
    return weights / weights.sum(axis=1, keepdims=True)
