"""Simulated annealing, in chains that each minimise their own weighted sum of the objectives.

It needs no estimate to be right, so it covers what the sensitivities model badly. Acceptance is
Metropolis's and cooling is geometric, as the manual of Optim.jl sets them out.
"""

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.metrics.scores import COLUMNS, COST, DEFICIT, UNSOLVED, columns_of
from wdn_opt.problem.limits import TOLERANCE
from wdn_opt.search.archive import Archive
from wdn_opt.search.auto import moves, tuning
from wdn_opt.search.auto.metropolis import Chains, advance, draw_thresholds
from wdn_opt.search.auto.neighbourhood import Neighbourhood
from wdn_opt.search.ladder import BRANCHES
from wdn_opt.search.ledger import Ledger
from wdn_opt.search.resumable import Resumable


class Annealing(Resumable):
    """Chains are ordered by rising cost. They are dealt out in groups, one to each branch."""

    saved = ("designs", "scores", "penalty", "reheating", "is_placed")

    def __init__(self, ledger: Ledger, budget: int, random: np.random.Generator) -> None:
        problem, choices = ledger.problem, ledger.problem.choices
        objectives, decisions = problem.config.objectives, len(choices.sizes)
        count = int(np.clip(budget // (decisions * tuning.TRIES_PER_DECISION), *tuning.CHAINS))
        count -= count % BRANCHES
        in_round = min(budget / (tuning.FEWEST_ROUNDS * ledger.effort**0.5), tuning.LARGEST_ROUND)
        children = max(round(in_round / count), -(-BRANCHES * ledger.pacing.least_batch // count))
        self.batch = children * count // BRANCHES  # in one group's round

        weighted = ["cost", *problem.benefits]
        self._columns, self._is_front = columns_of(problem, weighted), len(weighted) > 1
        self._shares = _shares(count, len(weighted), random) * problem.signs(weighted)
        # Chains with one aim would soon be alike if they copied each other. Others gain by it.
        names = [name for name in tuning.MOVES if name != "graft" or self._is_front]
        self._moves = moves.numbered(names)
        self._allowance = np.zeros(count)
        if "deficit" in objectives:
            self._allowance[1::2] = random.permutation(np.geomspace(*tuning.ALLOWANCES, count // 2))
        below = np.minimum(np.arange(choices.cost.shape[1]) - 1, choices.sizes[:, None] - 2).clip(0)
        self._step_cost = np.take_along_axis(np.abs(np.diff(choices.cost)), below, axis=1)

        self.designs = np.zeros((count, decisions), np.uint8)
        self.scores = np.zeros((count, COLUMNS))
        self.penalty = np.full(count, tuning.FIRST_PENALTY / problem.network.junctions)
        self.reheating, self.is_placed = np.zeros(count), False

    def place(self, ledger: Ledger, designs: Designs, chains: Ints | slice = slice(None)) -> None:
        self.designs[chains], self.scores[chains] = designs, ledger.score(designs)
        self.is_placed = True

    def deal(self, ledger: Ledger, random: np.random.Generator) -> list[tuple[Ints, Chains]]:
        """Groups that each span the front, with their places. Give them back to `collect`."""
        weights, step = self._scaled(ledger.archive)
        first, last = tuning.TEMPERATURES
        temperature = (
            first
            * (last / first) ** max(ledger.progress, ledger.urgency)
            * (1 + self.reheating)
            * step
        )
        whole = self.designs, self.scores, weights, self.penalty, self._allowance, temperature
        dealt = random.permuted(np.arange(len(self.designs)).reshape(-1, BRANCHES), axis=1)
        return [(rows, Chains(*whole).only(rows)) for rows in dealt.T]

    def round(
        self,
        ledger: Ledger,
        rows: Ints,
        chains: Chains,
        near: Neighbourhood,
        random: np.random.Generator,
    ) -> None:
        thresholds, before = np.empty((len(rows), self.batch // len(rows))), ledger.evaluations
        draw_thresholds(chains, near.random, thresholds)
        ceiling = None if self._is_front else (thresholds / chains.weights[:, [COST]]).ravel()
        parents = np.arange(len(rows)).repeat(thresholds.shape[1])
        children = moves.varied(near, chains.designs, parents, self._moves, ceiling)
        advance(chains, children, ledger.score(children), thresholds, tuning.PENALTY_RATE)
        # Chains that keep proposing known designs have exhausted their valley.
        is_stale, heat = ledger.evaluations - before < len(children) / 4, self.reheating[rows[0]]
        self.reheating[rows] = min(1.1 * heat + 0.05, 1e9) if is_stale else 0.9 * heat

    def collect(self, groups: list[tuple[Ints, Chains]]) -> None:
        for rows, chains in groups:
            self.designs[rows], self.scores[rows] = chains.designs, chains.scores
            self.penalty[rows] = chains.penalty

    def _scaled(self, archive: Archive) -> tuple[Floats, Floats]:
        """Weights that measure each objective by its range, and a typical step's energy."""
        known = archive.scores[archive.scores[:, DEFICIT] <= TOLERANCE]
        known = known if len(known) >= (3 if self._is_front else 1) else self.scores
        values = known[:, self._columns].clip(max=UNSOLVED)
        span = np.ptp(values, axis=0) * self._is_front
        span = np.where(span > 1e-6, span, np.abs(values).min(axis=0))
        step = self._step_cost[np.arange(self.designs.shape[1]), self.designs].mean(axis=1)
        span = np.where(span > 1e-6, span, np.append(step.max() or 1, np.ones(len(span) - 1)))
        weights = np.zeros(self.scores.shape)
        weights[:, self._columns] = self._shares / span
        return weights, step / span[0]


def _shares(count: int, objectives: int, random: np.random.Generator) -> Floats:
    """Squaring puts more chains near the ends, where a front's slope changes most."""
    if objectives == 1:
        return np.ones((count, 1))
    position = np.linspace(0, 1, count)[:, None]
    benefits = position**2 * random.dirichlet(np.full(objectives - 1, 0.5), count)
    shares = np.hstack([(1 - position) ** 2, benefits]) + 1e-3
    return shares / shares.sum(axis=1, keepdims=True)
