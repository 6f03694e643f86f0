"""The schedule of the default search."""

from typing import ClassVar, NamedTuple

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled.random import seeded_state
from wdn_opt.errors import InternalError
from wdn_opt.metrics.fronts import normalised
from wdn_opt.metrics.scores import COST, EXCESS, UNSOLVED
from wdn_opt.search.auto import moves
from wdn_opt.search.auto.neighbours import build_terrain
from wdn_opt.search.auto.seeds import TreeSeeds
from wdn_opt.search.auto.walkers import Walkers
from wdn_opt.search.base import Search, soundest
from wdn_opt.search.ledger import Ledger

_TRIES_PER_DECISION = 50  # that each walker should get
_FEWEST_WALKERS, _MOST_WALKERS = 8, 256
_FEWEST_STEPS, _LARGEST_STEP = 400, 1024
_FIRST_HEAT, _LAST_HEAT = 0.5, 0.02  # in typical one-size steps
_RESCALINGS = 100
_POLISH_FROM, _EARLY_POLISH, _LATE_POLISH = 0.7, 0.1, 0.8
_MOST_SEEDS = 12
_SEED_LINKS = 24_000  # links times load cases times seeds: a linear program is slow
# Evaluations of budget per tree tried, by whether only cost counts. A tree is as slow as 8 solves.
_BUDGET_PER_TREE = {True: 30, False: 60}


class Parts(NamedTuple):
    """What benchmarks/ablation.py switches off, one at a time."""

    tree_seeds: bool = True
    annealing: bool = True
    cost_ceiling: bool = True
    polishing: bool = True
    moves: tuple[int, ...] = tuple(range(moves.GRAFT + 1))


class AutoSearch(Search):
    saved = (*Search.saved, "walkers", "stage", "rescalings", "extra_heat")
    parts: ClassVar[Parts] = Parts()

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        count = ledger.budget // (len(self.sizes) * _TRIES_PER_DECISION)
        count = min(max(count, _FEWEST_WALKERS), _MOST_WALKERS)
        self._children = max(1, round(min(ledger.budget / _FEWEST_STEPS, _LARGEST_STEP) / count))
        self._parents = np.repeat(np.arange(count), self._children)
        self._terrain = build_terrain(self.problem)
        self._is_front = len(self.problem.config.objectives) > 1
        # Walkers that all seek least cost would soon be alike if they copied from each other.
        grafts = 2 * self._is_front
        self._walking_moves = np.repeat(
            self.parts.moves, [grafts if move == moves.GRAFT else 1 for move in self.parts.moves]
        )
        self.walkers = Walkers(self.problem, count, self.random)
        size = len(self.problem.network.link_ids) * len(self.problem.load_cases)
        cheap = count if self.walkers.is_cost_only else count // 3
        self._seeds = min(_MOST_SEEDS, _SEED_LINKS // size, cheap) * self.parts.tree_seeds
        self.stage, self.rescalings, self.extra_heat = 0, 0, 0.0

    def step(self) -> None:
        progress = self.ledger.evaluations / self.ledger.budget
        polish = _EARLY_POLISH if progress < _POLISH_FROM else _LATE_POLISH
        can_polish = self._is_front and self.parts.polishing and len(self.ledger.archive.designs)
        if self.stage == 0:
            self._scatter()
        elif self.stage <= self._seeds:
            self._seed(self.stage - 1)
        elif can_polish and self.random.random() < polish:
            self._polish()
        else:
            self._walk(progress)
        self.stage += 1

    def _scatter(self) -> None:
        """Start around the plain designs, from the soundest up to the largest."""
        plain, count = self.plain_designs(), len(self.walkers.designs)
        first = soundest(self.ledger.score(plain))
        growth = np.linspace(0, not self.walkers.is_cost_only, count)[:, None]
        designs = np.rint(plain[first] + growth * (self.sizes - 1 - plain[first]))
        designs[1:] += self.random.integers(-1, 2, designs[1:].shape)
        designs = designs.clip(0, self.sizes - 1).astype(np.uint8)
        self.walkers.place(np.arange(count), designs, self.ledger.score(designs))

    def _seed(self, number: int) -> None:
        """Start one of the cheapest walkers from a tree; for least cost, a share of all."""
        simulation = self.ledger.simulate(self.walkers.designs[[number]])
        if simulation.scores[0, EXCESS] >= UNSOLVED:
            return
        is_cost_only, count = self.walkers.is_cost_only, len(self.walkers.designs)
        affordable = self.ledger.budget // (_BUDGET_PER_TREE[is_cost_only] * self._seeds)
        # Trees that are improved by different amounts make different seeds.
        tries = self.random.integers(min(4 * len(self.problem.network.link_ids), affordable) + 1)
        try:
            design = TreeSeeds(self.problem, simulation).design(int(tries), self.random)[None]
        except InternalError:  # numbers too wild for the linear program; the walkers can do without
            return
        walkers = np.arange(number, count, self._seeds if is_cost_only else count)
        self.walkers.place(walkers, design, self.ledger.score(design))

    def _walk(self, progress: float) -> None:
        walkers, before = self.walkers, self.ledger.evaluations
        if progress * _RESCALINGS >= self.rescalings:
            self.rescalings = int(progress * _RESCALINGS) + 1
            walkers.rescale(self.ledger.archive)
        heat = _FIRST_HEAT * (_LAST_HEAT / _FIRST_HEAT) ** progress * (1 + self.extra_heat)
        thresholds = walkers.thresholds(heat * self.parts.annealing, self._children, self.random)
        ceiling = None
        if walkers.is_cost_only and self.parts.cost_ceiling:
            ceiling = (thresholds / walkers.prices[:, [COST]]).ravel()
        children = self._propose(walkers.designs, self._parents, self._walking_moves, ceiling)
        walkers.advance(children, self.ledger.score(children), thresholds)
        # Walkers that keep proposing known designs have exhausted their valley.
        is_stale = self.ledger.evaluations - before < len(children) / 4
        self.extra_heat = (
            min(1.1 * self.extra_heat + 0.05, 1e9) if is_stale else 0.9 * self.extra_heat
        )

    def _polish(self) -> None:
        """Vary the front's own designs, more often those beside a gap."""
        archive = self.ledger.archive
        steps = np.diff(normalised(archive.points, archive.points), axis=0)
        gaps = np.sqrt(np.abs(steps).sum(axis=1))
        end = 3 * gaps.mean() if len(gaps) else 1.0
        odds = np.cumsum(np.append(gaps, end) + np.append(end, gaps))
        parents = np.searchsorted(odds, np.sort(self.random.random(len(self._parents))) * odds[-1])
        self.ledger.score(self._propose(archive.designs, parents, np.array(self.parts.moves), None))

    def _propose(
        self, pool: Designs, parents: Ints, kinds: Ints, ceiling: Floats | None
    ) -> Designs:
        children = np.empty((len(parents), len(self.sizes)), np.uint8)
        self._terrain.random[:] = seeded_state(self.random)
        ceiling = np.full(len(parents), np.inf) if ceiling is None else ceiling
        moves.propose(self._terrain, pool, parents, kinds, ceiling, children)
        return children
