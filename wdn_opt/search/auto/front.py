"""The default search for a trade-off.

Iterated local search finds the cheap end, and gradient ascent the flow directions that entropy
needs. Annealing and weighted-sum steps then improve the front, and Pareto local search fills it.
"""

import numpy as np

from wdn_opt.arrays import Designs
from wdn_opt.search.auto import tuning
from wdn_opt.search.auto.base import AutoSearch
from wdn_opt.search.auto.gradient_ascent import GradientAscent
from wdn_opt.search.auto.pareto_local_search import explore
from wdn_opt.search.auto.weighted_sum import WeightedSum
from wdn_opt.search.ladder import BRANCHES
from wdn_opt.search.ledger import Ledger

_MOST_STEPS = 0.1  # of each kind, for each evaluation of the budget


class FrontSearch(AutoSearch):
    saved = (*AutoSearch.saved, "ascent", "weighted_steps")

    def __init__(self, ledger: Ledger, budget: int | None = None) -> None:
        """`budget` is what is left for this search, if another went first."""
        own, as_long_as = budget or ledger.budget, ledger.pacing.steps_as_long_as
        benefits, most = set(ledger.problem.benefits), int(_MOST_STEPS * own)
        steps = max(tuning.FEWEST_CHEAP_END_STEPS, as_long_as(tuning.CHEAP_END_TIME * own))
        super().__init__(ledger, own, 0 if budget else min(steps, most))
        ascending = tuning.ASCENT_SHARE * own * ("entropy" in benefits) / max(len(benefits), 1)
        self.ascent = GradientAscent(ledger, self.model, self.near, ascending)
        self._weighted_sum, self.weighted_steps = WeightedSum(ledger, self.model), 0
        self._planned = min(as_long_as(tuning.WEIGHTED_SUM_TIME * own), most)
        self._planned *= bool(benefits - {"entropy", "robustness", *self.problem.own_objectives})

    def advance(self) -> None:
        search, ascent, urgency = self.local_search, self.ascent, self.ledger.urgency
        has_design = len(self.ledger.archive.designs) > 0
        has_cheap_end = has_design and search.steps >= tuning.FEWEST_CHEAP_END_STEPS
        is_late = has_cheap_end and urgency > tuning.CHEAP_END_UNTIL
        if search.steps < search.planned and not is_late:
            search.step(self.random)
        elif ascent.waves < ascent.planned and has_design and urgency <= tuning.ASCENT_UNTIL:
            ascent.wave(self.random)
        elif not self.annealing.is_placed:
            self.annealing.place(self.ledger, self._first_chains())
        else:
            self._improve()

    def _first_chains(self) -> Designs:
        """Along the front if there is one, or else from the cheapest designs to the largest."""
        shape, search = self.annealing.designs.shape, self.local_search
        front = (self.ascent.front if self.ascent.waves else self.ledger.archive).designs
        if (self.ledger.has_adopted or self.ascent.waves) and len(front) >= tuning.CHAINS[0]:
            return front[np.linspace(0, len(front) - 1, shape[0]).astype(int)]
        cheap = np.resize(search.designs[np.argsort(search.merit, kind="stable")], shape)
        growth = np.linspace(-0.1, 1, shape[0]).clip(0)[:, None]
        designs = np.floor(cheap + growth * (self.sizes - 1 - cheap) + self.random.random(shape))
        return designs.clip(0, self.sizes - 1).astype(np.uint8)

    def _improve(self) -> None:
        """The share of the rounds that Pareto local search gets is that of the budget spent."""
        annealing, progress = self.annealing, self.ledger.progress
        groups, count = annealing.deal(self.ledger, self.random), len(annealing.designs) // BRANCHES
        due = min(max(int(self._planned * progress - self.weighted_steps) // BRANCHES, 0), count)
        is_local = self.random.random(self.rounds if due < count else 0) < tuning.EXPLORING * max(
            progress, self.ledger.urgency
        )
        self.weighted_steps += due * BRANCHES

        def improve(branch: Ledger, number: int, random: np.random.Generator) -> None:
            near, (rows, chains) = self.near.seeded(random), groups[number]
            if due:
                self._weighted_sum.improve(branch, chains, due, random)
            for explores in is_local:
                if explores and len(branch.archive.designs) > 1:
                    explore(branch, near, annealing.batch)
                else:
                    annealing.round(branch, rows, chains, near, random)

        self.ledger.in_branches(improve, self.random)
        annealing.collect(groups)
