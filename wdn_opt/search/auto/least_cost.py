"""The default search for least cost: iterated local search and annealing, in turns."""

import numpy as np

from wdn_opt.evaluation.feasibility import merit
from wdn_opt.search.auto import tuning
from wdn_opt.search.auto.base import AutoSearch
from wdn_opt.search.ledger import Ledger

_MOST_STEPS = 0.45  # for each evaluation of the budget, of which a step counts two


def first_steps(ledger: Ledger) -> int:
    decisions = len(ledger.problem.choices.sizes)
    return int(ledger.effort * min(tuning.FIRST_STEPS, tuning.FIRST_STEPS_PER_DECISION * decisions))


class LeastCostSearch(AutoSearch):
    saved = (*AutoSearch.saved, "shared_merit")

    def __init__(self, ledger: Ledger, budget: int | None = None) -> None:
        """`budget` is what is left for its annealing, if another search went first."""
        pacing = ledger.pacing
        first = first_steps(ledger)
        usual = min(ledger.budget, pacing.default_budget)
        affordable = pacing.steps_as_long_as(tuning.DESCENT_TIME * (ledger.budget + usual))
        steps = min(max(first, affordable), int(_MOST_STEPS * ledger.budget))
        super().__init__(ledger, budget or ledger.budget, 0 if budget else steps)
        self._first, self.shared_merit = min(first, self.local_search.planned), np.inf

    def advance(self) -> None:
        search = self.local_search
        if search.steps < max(self._first, search.planned * self.ledger.progress):
            search.step(self.random)
        else:
            self._anneal()

    def _anneal(self) -> None:
        """The two exchange their best designs."""
        ledger, annealing, search = self.ledger, self.annealing, self.local_search
        if not annealing.is_placed:
            annealing.place(ledger, np.resize(search.designs, annealing.designs.shape))
        elif search.merit.min() < self.shared_merit:
            chain = self.random.integers(len(annealing.designs), size=1)
            annealing.place(ledger, search.designs[[search.merit.argmin()]], chain)
        groups = annealing.deal(ledger, self.random)

        def anneal(branch: Ledger, number: int, random: np.random.Generator) -> None:
            near = self.near.seeded(random)
            for _ in range(self.rounds):
                annealing.round(branch, *groups[number], near, random)

        ledger.in_branches(anneal, self.random)
        annealing.collect(groups)
        if len(ledger.archive.designs):
            search.offer(ledger.archive.designs[0], float(merit(ledger.archive.scores[0])))
        self.shared_merit = float(search.merit.min())
