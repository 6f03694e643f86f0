"""NSGA-II (Deb and others, 2002), with the deficit as one more objective and no penalty.

It uses pymoo's sorting, crowding and crossover on plain arrays: pymoo's own loop makes a Python
object of every design, which takes far longer than solving it.
"""

import numpy as np
from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

from wdn_opt.arrays import Floats, Ints
from wdn_opt.metrics.scores import COLUMNS, DEFICIT, EXCESS
from wdn_opt.problem.limits import TOLERANCE
from wdn_opt.search.base import Search
from wdn_opt.search.ledger import Ledger
from wdn_opt.search.operators import BinaryOperators, Operators, OrderedOperators

_POPULATION = 400
_INFEASIBLE_SHARE = 0.3


class Nsga2(Search):
    saved = (*Search.saved, "genes", "scores")

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        self._size = self.settings.population or min(_POPULATION, max(40, ledger.budget // 100))
        self._as_published = self.settings.operators == "binary"
        self._operators: Operators = (BinaryOperators if self._as_published else OrderedOperators)(
            self.sizes
        )
        self.genes = self._operators.encode(self.random_designs(0))  # the fittest first
        self.scores = np.zeros((0, COLUMNS))

    def step(self) -> None:
        if len(self.genes):
            children = self._operators.offspring(self.genes[self._parents()], self.random)
        else:
            designs = self.random_designs(self._size)
            if not self._as_published:
                designs[:4] = self.uniform_designs(4)
            known = self.ledger.archive.designs[: self._size]  # of a run that is taken further
            designs[: len(known)] = known
            children = self._operators.encode(designs)
        genes = np.concatenate([self.genes, children])
        scores = np.concatenate([self.scores, self.ledger.score(self._operators.decode(children))])
        survivors = self._survivors(scores)
        self.genes, self.scores = genes[survivors], scores[survivors]

    def _parents(self) -> Ints:
        """Binary tournaments, in which the earlier design is the fitter."""
        pairs = (self._size + 1) // 2
        return self.random.integers(len(self.genes), size=(2, 2, pairs)).min(axis=0)

    def _survivors(self, scores: Floats) -> Ints:
        archive = self.ledger.archive
        violation = scores[:, EXCESS] + scores[:, DEFICIT] * (not archive.allows_deficit)
        points = np.column_stack([archive.points_of(scores), violation])
        if self._as_published:
            return best_ranked(points, self._size)
        _, distinct = np.unique(points.sum(axis=1), return_index=True)
        feasible = distinct[violation[distinct] <= TOLERANCE]
        infeasible = distinct[violation[distinct] > TOLERANCE]
        feasible = feasible[
            best_ranked(points[feasible, :-1], int(self._size * (1 - _INFEASIBLE_SHARE)))
        ]
        places = self._size - len(feasible)
        # Far from feasible, demand-driven flows mean little, so only the nearest compete.
        infeasible = infeasible[
            np.argsort(violation[infeasible], kind="stable")[: int(1.5 * places)]
        ]
        return np.concatenate([feasible, infeasible[best_ranked(points[infeasible], places)]])


def best_ranked(points: Floats, count: int) -> Ints:
    """The positions of the best `count` points: by front, and within it the least crowded."""
    if points.shape[1] == 1:
        return np.argsort(points[:, 0], kind="stable")[:count]
    fronts = NonDominatedSorting().do(points, n_stop_if_ranked=count)
    ordered = [
        front[np.argsort(-calc_crowding_distance(points[front]), kind="stable")]
        if len(front) > 2
        else front
        for front in fronts
    ]
    return np.concatenate([np.zeros(0, int), *ordered])[:count]
