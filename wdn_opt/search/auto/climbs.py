"""Guided steps along a front: the benefits, at a price, count against the cost."""

import numpy as np

from wdn_opt.arrays import Designs, Floats
from wdn_opt.metrics.scores import COLUMNS, COST, DEFICIT, EXCESS, UNSOLVED
from wdn_opt.search.auto.guide import Brief, Guide
from wdn_opt.search.auto.margins import Solved
from wdn_opt.search.auto.worth import Worth
from wdn_opt.search.ledger import Ledger

CHILDREN = 4  # a step, and parts of it
_LEAST_CAUTION, _MOST_CAUTION = 0.02, 0.1


class Climbs:
    def __init__(self, ledger: Ledger, guide: Guide) -> None:
        self._ledger, self._guide = ledger, guide
        self.worth = Worth(ledger.evaluator, guide.sensitivities.corridors)

    def best(
        self, parents: Designs, prices: Floats, per_metre: float, random: np.random.Generator
    ) -> tuple[Designs, Floats]:
        """Each parent's best child, and its cost. A breach counts `per_metre` of the cost."""
        children, rows = self.children(parents, prices, random), np.arange(len(parents))
        scores = self._ledger.score(children).reshape(-1, CHILDREN, COLUMNS)
        worth = np.einsum("pcb,pb->pc", scores[..., self.worth.columns], prices)
        breach = per_metre * (scores[..., DEFICIT] + scores[..., EXCESS])
        breach *= self._ledger.problem.choices.capital(parents)[:, None]
        best = (scores[..., COST] + breach - worth).argmin(axis=1)
        return children[rows * CHILDREN + best], scores[rows, best, COST]

    def children(self, parents: Designs, prices: Floats, random: np.random.Generator) -> Designs:
        """`prices` is [parent, benefit]: the cost that a unit of it is worth."""
        ledger = self._ledger
        simulation = ledger.simulate(parents, limits_only=True)
        rows = np.flatnonzero(simulation.scores[:, EXCESS] < UNSOLVED)[: ledger.remaining]
        ledger.count_sensitivities(len(rows))
        seeds = random.integers(2**63, size=len(parents))

        def climb(row: int) -> Designs:
            return self._climb(Solved.of(parents, simulation, row), prices[row], int(seeds[row]))

        children = np.repeat(parents[:, None], CHILDREN, axis=1)
        for row, found in zip(rows, ledger.evaluator.workers.map(climb, rows.tolist())):
            children[row] = found
        return children.reshape(-1, parents.shape[1])

    def _climb(self, solved: Solved, prices: Floats, seed: int) -> Designs:
        design, random = solved.design, np.random.default_rng(seed)
        estimates, choices = self._guide.estimates(solved), self._ledger.problem.choices
        cost = choices.cost - self.worth(solved, estimates, prices)
        cost -= cost[np.arange(len(design)), design, None]
        caution = _LEAST_CAUTION * (_MOST_CAUTION / _LEAST_CAUTION) ** random.random()
        nothing = np.zeros(0, int)
        brief = Brief(
            _few_gains(cost, random), np.zeros(len(design), bool), nothing, caution, -np.inf, seed
        )
        whole = self._guide.propose(solved, brief, estimates).design
        kept = random.random((CHILDREN, len(design))) < np.linspace(1, 0.25, CHILDREN)[:, None]
        return np.where(kept, whole, design)


def _few_gains(cost: Floats, random: np.random.Generator) -> Floats:
    """Gains overlap, so only some decisions keep theirs. Larger gains are likelier to."""
    gain = -cost.min(axis=1)
    count = int((0.7 * len(gain)) ** random.random()) + 1
    is_kept = np.zeros(len(gain), bool)
    is_kept[np.argsort(random.exponential(size=len(gain)) / (gain + 1e-30))[:count]] = True
    return np.where(is_kept[:, None], cost, np.abs(cost))
