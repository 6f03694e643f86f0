"""The default search for failure tolerance, which takes a solve for every pipe."""

from dataclasses import replace

import numpy as np

from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.metrics.fronts import thinned
from wdn_opt.search.auto.front import FrontSearch
from wdn_opt.search.ledger import Ledger

_HANDOVERS, _FEW, _MANY = 3, 16, 150  # designs, on the way and at the end


class ToleranceSearch(FrontSearch):
    """Resilience is a quick stand-in, so its front is found first, and then improved on."""

    saved = (*FrontSearch.saved, "first", "handovers")

    def __init__(self, ledger: Ledger) -> None:
        problem, evaluator = ledger.problem, ledger.evaluator
        quick = int(ledger.pacing.quick_share * ledger.budget)
        super().__init__(ledger, max(ledger.budget - quick, 1))
        search = problem.config.search.model_copy(update={"evaluations": max(quick, 1)})
        config = problem.config.model_copy(
            update={"objectives": ["cost", "resilience"], "search": search}
        )
        stand_in = Evaluator(
            replace(problem, config=config), evaluator.engine.name, threads=evaluator.workers.count
        )
        self.first, self.handovers = FrontSearch(Ledger(stand_in, payer=ledger)), 0

    def step(self) -> None:
        ledger, quick = self.ledger, self.first.ledger
        if self.handovers >= _HANDOVERS or (ledger.has_adopted and not quick.evaluations):
            super().step()
            return
        before = quick.evaluations
        self.first.step()
        is_stuck = self.first.annealing.is_placed and quick.evaluations == before
        is_over = (
            quick.remaining <= 0
            or ledger.remaining <= 2 * _FEW
            or self.first.is_finished
            or is_stuck
        )
        is_due = len(quick.archive.designs) and quick.progress * (_HANDOVERS - 1) >= self.handovers
        if is_over or is_due:  # so that a run that is stopped early has something to show
            rows = thinned(quick.archive.points, _MANY if is_over else _FEW)
            ledger.score(np.vstack([quick.archive.designs[rows], quick.archive.closest]))
            self.handovers = _HANDOVERS if is_over else self.handovers + 1
            if is_over:
                ledger.adopt(quick.archive.designs[:0])
