"""What the default searches have in common."""

from collections.abc import Callable

import numpy as np

from wdn_opt.arrays import Designs, Floats
from wdn_opt.metrics.scores import UNSOLVED
from wdn_opt.problem.decisions import leaving_option
from wdn_opt.search.auto import tuning
from wdn_opt.search.auto.annealing import Annealing
from wdn_opt.search.auto.iterated_local_search import IteratedLocalSearch
from wdn_opt.search.auto.linearisation.step import Linearisation
from wdn_opt.search.auto.neighbourhood import Neighbourhood
from wdn_opt.search.auto.perturbation import Perturbation
from wdn_opt.search.base import Search, soundest
from wdn_opt.search.ledger import Ledger

_GIVE_UP_AT = 0.6  # of the budget, if nothing is feasible by then


class GuidedSearch(Search):
    """It knows the network's layout, and its sensitivities."""

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        self.near, self.model = Neighbourhood.of(self.problem), Linearisation(ledger.evaluator)

    @property
    def patience(self) -> float:
        """With nothing feasible, what is left goes on finding the closest design."""
        has_hope = len(self.ledger.archive.designs) or self.ledger.waiting.has_held
        return 1.0 if has_hope else _GIVE_UP_AT

    def starting_design(self, score: Callable[[Designs], Floats]) -> Designs:
        """The best found before, or else the soundest plain design with nothing laid by choice."""
        archive, leaving = self.ledger.archive, leaving_option(self.problem)
        if not len(archive.designs) and archive.least_violation < UNSOLVED:
            return archive.closest[0]  # it was given as a start, and needs mending
        known = archive.designs[:1]
        designs = np.vstack([known, self.plain_designs()[::-1]])
        design = designs[soundest(score(designs))]
        return design if len(known) else np.where(leaving >= 0, leaving, design).astype(np.uint8)


class AutoSearch(GuidedSearch):
    """Iterated local search, and many chains of annealing."""

    saved = (*Search.saved, "local_search", "annealing")

    def __init__(self, ledger: Ledger, budget: int, descent_steps: int) -> None:
        super().__init__(ledger)
        perturbation = Perturbation(self.problem, self.near, self.random)
        self.local_search = IteratedLocalSearch(ledger, self.model, perturbation, descent_steps)
        self.annealing = Annealing(ledger, budget, self.random)
        self.rounds = tuning.ROUNDS if ledger.pacing.is_quick else 1  # in a step, of each branch

    def step(self) -> None:
        if not self.local_search.has_begun:
            self.local_search.begin(self.starting_design(self.ledger.score), self.random)
        else:
            self.advance()
        self.is_finished |= self.ledger.progress > self.patience

    def advance(self) -> None:
        raise NotImplementedError
