"""The default search for failure tolerance and robustness, which take many solves a design."""

from dataclasses import replace

import numpy as np

from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.metrics.fronts import thinned
from wdn_opt.problem.model import Problem
from wdn_opt.problem.scenarios import grown
from wdn_opt.search.auto.base import AutoSearch
from wdn_opt.search.auto.front import FrontSearch
from wdn_opt.search.auto.least_cost import LeastCostSearch
from wdn_opt.search.base import Search
from wdn_opt.search.ledger import Ledger

_HANDOVERS, _FEW, _MANY = 3, 16, 150  # designs, on the way and at the end


_IN_TIME = 0.25  # of a time limit, about, is the most that the stand-in gets
_DEVIATIONS = 2.0  # more demand everywhere: a design that bears this holds in nearly every sample


def stand_in_for(problem: Problem) -> Problem:
    """Resilience for failure tolerance. For robustness, the deficit under more demand."""
    objectives, keys = ["cost", "resilience"], problem.config.uncertainty
    if keys and problem.needs_samples:
        objectives = ["cost", "deficit"]
        problem = grown(problem, 1 + _DEVIATIONS * np.hypot(keys.demand, keys.roughness))
    return replace(problem, config=problem.config.model_copy(update={"objectives": objectives}))


class StandInSearch(Search):
    """The front of a quick stand-in is found first, and then improved on."""

    saved = (*Search.saved, "first", "then", "handovers")

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        evaluator, quick = ledger.evaluator, int(ledger.pacing.quick_share * ledger.budget)
        problem = stand_in_for(self.problem).with_search(evaluations=max(quick, 1))
        stand_in = Evaluator(problem, evaluator.engine.name, threads=evaluator.workers.count)
        self.first, self.handovers = FrontSearch(Ledger(stand_in, payer=ledger)), 0
        is_front = len(self.problem.config.objectives) > 1
        self.then: AutoSearch = (FrontSearch if is_front else LeastCostSearch)(
            ledger, max(ledger.budget - quick, 1)
        )

    @property
    def patience(self) -> float:
        return self.then.patience if self.handovers >= _HANDOVERS else 1.0

    def step(self) -> None:
        ledger, quick = self.ledger, self.first.ledger
        if ledger.has_adopted and not quick.evaluations:
            self.handovers = _HANDOVERS
        if self.handovers >= _HANDOVERS:
            self.then.step()
            self.is_finished = self.then.is_finished
            return
        before = quick.evaluations
        self.first.step()
        is_stuck = self.first.annealing.is_placed and quick.evaluations == before
        is_spent = quick.remaining <= 0 or ledger.remaining <= 2 * _FEW or ledger.urgency > _IN_TIME
        is_over = is_spent or self.first.is_finished or is_stuck
        is_due = len(quick.archive.designs) and quick.progress * (_HANDOVERS - 1) >= self.handovers
        if is_over or is_due:  # so that a run that is stopped early has something to show
            rows = thinned(quick.archive.points, _MANY if is_over else _FEW)
            ledger.score(np.vstack([quick.archive.designs[rows], quick.archive.closest]))
            self.handovers = _HANDOVERS if is_over else self.handovers + 1
            if is_over:
                ledger.adopt(quick.archive.designs[:0])
