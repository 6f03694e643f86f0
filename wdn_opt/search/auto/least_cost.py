"""The default search, when only cost counts."""

import numpy as np

from wdn_opt.search.auto import moves
from wdn_opt.search.auto.annealing import Annealing
from wdn_opt.search.auto.base import AutoSearch
from wdn_opt.search.auto.descents import merit
from wdn_opt.search.auto.elite import Elite
from wdn_opt.search.ledger import Ledger

_FIRST_STEPS, _FIRST_STEPS_PER_DECISION = 2000, 150  # before the walkers have a turn
_MOST_GUIDED = 0.45  # steps for each evaluation of the budget; a step counts two
_FIRST_HEAT = 0.1


class LeastCostSearch(AutoSearch):
    """Descents do most of the work. Walkers make up for what the estimates cannot see."""

    saved = (*AutoSearch.saved, "elite", "annealing", "stage", "last_lead")

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        self._first = min(_FIRST_STEPS, _FIRST_STEPS_PER_DECISION * len(self.sizes))
        # Steps get two thirds of the time, and half of what a larger budget than the default adds.
        usual = min(ledger.budget, ledger.pacing.default_budget)
        affordable = max(self._first, ledger.pacing.steps_as_long_as(ledger.budget + usual))
        self._steps = (
            min(affordable, int(_MOST_GUIDED * ledger.budget)) if self.parts.descents else 0
        )
        self.elite = Elite(ledger, self.guide, self.terrain, max(self._steps, 1), self.parts.kicks)
        # Walkers that all seek least cost would soon be alike if they copied from each other.
        kinds = np.array([move for move in self.parts.moves if move != moves.GRAFT])
        self.annealing = Annealing(
            ledger, self.terrain, kinds, _FIRST_HEAT, ledger.budget, self.random
        )
        self.stage, self.last_lead = 0, np.inf

    def advance(self) -> None:
        due = max(min(self._first, self._steps), self._steps * self.ledger.progress)
        if self.stage == 0:
            self.elite.begin(self.starting_design(), self.random)
            self.stage = 1
        elif self.elite.steps < due:
            self.elite.step(self.random)
        elif self.parts.walkers:
            self._walk()
        else:
            self.is_finished = self.elite.steps >= self._steps
            self.elite.step(self.random)

    def _walk(self) -> None:
        """The two exchange their best designs."""
        walkers, elite, archive = self.annealing.walkers, self.elite, self.ledger.archive
        if self.stage == 1:
            designs = np.resize(elite.designs, walkers.designs.shape)
            walkers.place(np.arange(len(designs)), designs, self.ledger.score(designs))
            self.stage = 2
        elif elite.merit.min() < self.last_lead:
            best = elite.designs[[elite.merit.argmin()]]
            walker = self.random.integers(len(walkers.designs), size=1)
            walkers.place(walker, best, self.ledger.score(best))
        self.annealing.step(self.random)
        if len(archive.designs):
            elite.offer(archive.designs[0], float(merit(archive.scores[0])))
        self.last_lead = float(elite.merit.min())
