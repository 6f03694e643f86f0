"""Walkers that try random changes, and need no estimates to be right."""

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled.random import seeded_state
from wdn_opt.metrics.scores import COST
from wdn_opt.search.auto import moves
from wdn_opt.search.auto.neighbours import Terrain
from wdn_opt.search.auto.walkers import Walkers
from wdn_opt.search.ledger import Ledger
from wdn_opt.search.resumable import Resumable

_TRIES_PER_DECISION = 120  # that each walker should get
_FEWEST_WALKERS, _MOST_WALKERS = 8, 256
_FEWEST_STEPS, _LARGEST_STEP = 400, 1024
_LAST_HEAT = 0.02  # in typical one-size steps
_RESCALINGS = 100


class Annealing(Resumable):
    saved = ("walkers", "rescalings", "extra_heat")

    def __init__(
        self,
        ledger: Ledger,
        terrain: Terrain,
        kinds: Ints,
        heat: float,
        budget: int,
        random: np.random.Generator,
    ) -> None:
        """`kinds` are the moves, each as often as it should be drawn."""
        self._ledger, self._terrain, self._kinds, self._first_heat = ledger, terrain, kinds, heat
        count = budget // (len(terrain.sizes) * _TRIES_PER_DECISION)
        count = min(max(count, _FEWEST_WALKERS), _MOST_WALKERS)
        self._children = max(1, round(min(budget / _FEWEST_STEPS, _LARGEST_STEP) / count))
        self._children = max(self._children, -(-ledger.pacing.least_batch // count))
        self._parents = np.repeat(np.arange(count), self._children)
        self.batch = len(self._parents)
        self.walkers = Walkers(ledger.problem, count, random)
        self.rescalings, self.extra_heat = 0, 0.0

    def step(self, random: np.random.Generator) -> None:
        ledger, walkers, before = self._ledger, self.walkers, self._ledger.evaluations
        if ledger.progress * _RESCALINGS >= self.rescalings:
            self.rescalings = int(ledger.progress * _RESCALINGS) + 1
            walkers.rescale(ledger.archive)
        heat = self._first_heat * (_LAST_HEAT / self._first_heat) ** ledger.progress
        thresholds = walkers.thresholds(heat * (1 + self.extra_heat), self._children, random)
        ceiling = None
        if walkers.is_cost_only:
            ceiling = (thresholds / walkers.prices[:, [COST]]).ravel()
        children = self.varied(walkers.designs, self._parents, self._kinds, random, ceiling)
        walkers.advance(children, ledger.score(children), thresholds)
        # Walkers that keep proposing known designs have exhausted their valley.
        is_stale = ledger.evaluations - before < len(children) / 4
        self.extra_heat = (
            min(1.1 * self.extra_heat + 0.05, 1e9) if is_stale else 0.9 * self.extra_heat
        )

    def varied(
        self,
        pool: Designs,
        parents: Ints,
        kinds: Ints,
        random: np.random.Generator,
        ceiling: Floats | None = None,
    ) -> Designs:
        children = np.empty((len(parents), pool.shape[1]), np.uint8)
        self._terrain.random[:] = seeded_state(random)
        ceiling = np.full(len(parents), np.inf) if ceiling is None else ceiling
        moves.propose(self._terrain, pool, parents, kinds, ceiling, children)
        return children
