"""Weighted-sum steps: sequential linearisation in which the benefits, at a price, offset cost.

Scalarised problems first and Pareto local search after is the two-phase scheme of Dubois-Lacoste,
López-Ibáñez and Stützle, doi:10.1007/978-3-642-30671-6_3.
"""

import numpy as np

from wdn_opt.arrays import Designs, Floats
from wdn_opt.compiled.random import seeded_state
from wdn_opt.metrics.scores import COST
from wdn_opt.search.auto import tuning
from wdn_opt.search.auto.linearisation.margins import Solved
from wdn_opt.search.auto.linearisation.objectives import Benefits
from wdn_opt.search.auto.linearisation.step import Linearisation, Request
from wdn_opt.search.auto.metropolis import Chains, advance, draw_thresholds
from wdn_opt.search.ledger import Ledger

_KEPT = np.array([1, 0.75, 0.5, 0.25])  # of a step's changes, in each child: a line search


class WeightedSum:
    def __init__(self, ledger: Ledger, model: Linearisation) -> None:
        self._model, self._cost = model, ledger.problem.choices.cost
        self.benefits = Benefits(ledger.evaluator, model.sensitivities.corridors)

    def improve(
        self, ledger: Ledger, group: Chains, count: int, random: np.random.Generator
    ) -> None:
        """Some of the chains each take a step by their own weights, if it lowers their energy."""
        chosen = random.permutation(len(group.designs))[:count]
        chains = group.only(chosen)._replace(temperature=np.zeros(len(chosen)))
        prices = -chains.weights[:, self.benefits.columns] / chains.weights[:, [COST]]
        found, rows = ledger.simulate_for_sensitivities(chains.designs, limits_only=True)
        seeds = random.integers(2**63, size=len(prices)).tolist()

        def step(row: int) -> Designs:
            return self._children(Solved.of(chains.designs, found, row), prices[row], seeds[row])

        children = np.repeat(chains.designs[:, None], len(_KEPT), axis=1)
        for row, own in zip(rows, ledger.evaluator.workers.map(step, rows.tolist())):
            children[row] = own
        thresholds, children = np.empty(children.shape[:2]), np.concatenate(children)
        draw_thresholds(chains, seeded_state(random), thresholds)
        advance(chains, children, ledger.score(children), thresholds, 0.0)
        group.designs[chosen], group.scores[chosen] = chains.designs, chains.scores

    def _children(self, solved: Solved, prices: Floats, seed: int) -> Designs:
        design, random = solved.design, np.random.default_rng(seed)
        basis = self._model.basis(solved)
        cost = self._cost - self.benefits(solved, basis.estimates, prices)
        cost -= cost[np.arange(len(design)), design, None]
        safety = tuning.log_uniform(tuning.WEIGHTED_SUM_SAFETY, random)
        request = Request(_few_gains(cost, random), safety, seed)
        whole = self._model.step(solved, request, basis).design
        return np.where(random.random((len(_KEPT), len(design))) < _KEPT[:, None], whole, design)


def _few_gains(cost: Floats, random: np.random.Generator) -> Floats:
    """Gains overlap, so only some decisions keep theirs. Larger gains are likelier to."""
    gain = -cost.min(axis=1)
    count = int((0.7 * len(gain)) ** random.random()) + 1
    is_kept = np.zeros(len(gain), bool)
    is_kept[np.argsort(random.exponential(size=len(gain)) / (gain + 1e-30))[:count]] = True
    return np.where(is_kept[:, None], cost, np.abs(cost))
