"""Where fires or outages are many, the pipes are fitted first, as if nothing else were offered.

Each of a walk's trials would take every tracked scenario, so descents get there much sooner.
"""

from collections.abc import Callable

import numpy as np

from wdn_opt.arrays import Designs
from wdn_opt.evaluation.feasibility import INFEASIBLE
from wdn_opt.search.auto import tuning
from wdn_opt.search.auto.iterated_local_search import IteratedLocalSearch
from wdn_opt.search.auto.linearisation.step import Linearisation
from wdn_opt.search.auto.neighbourhood import Neighbourhood
from wdn_opt.search.auto.perturbation import Perturbation
from wdn_opt.search.ladder import SHORT
from wdn_opt.search.ledger import Ledger
from wdn_opt.search.resumable import Resumable


class PipesFirst(Resumable):
    saved = ("search", "steps", "last_gain", "record", "is_over")

    def __init__(self, ledger: Ledger, near: Neighbourhood, random: np.random.Generator) -> None:
        problem, ladder, self._random = ledger.problem, ledger.ladders[0], random
        model = Linearisation(ladder.rungs[SHORT])
        self.search = IteratedLocalSearch(ledger, model, Perturbation(problem, near, random), 0)
        self.steps, self.last_gain, self.record = 0, 0, np.inf
        has_sweeps = any(case.sweep and not case.conditions.extended for case in problem.load_cases)
        self.is_over = not (has_sweeps and problem.choices.decisions)

    @property
    def best(self) -> Designs:
        return self.search.designs[self.search.merit.argmin()]

    def step(self, start: Callable[[], Designs]) -> None:
        search = self.search
        if not search.has_begun:
            search.begin(start(), self._random)
        search.step(self._random)
        self.steps += 1
        least = min(search.merit.min(), search.descents.progress["best"].min())
        is_mending = least >= INFEASIBLE
        if least < self.record * (tuning.STUCK if is_mending else 1 - tuning.LEAST_NEWS):
            self.record, self.last_gain = least, self.steps
        self.is_over = self.steps > self.last_gain + tuning.PIPES_FIRST_PATIENCE[int(is_mending)]
        for design, state in (
            zip(search.descents.best, search.descents.progress) if self.is_over else ()
        ):
            search.offer(design, state["best"])
