"""Walks explore in the first days. When that stalls, they mend and polish through all days."""

import numpy as np

from wdn_opt.search.auto import tuning
from wdn_opt.search.ladder import SHORT, WHOLE
from wdn_opt.search.ledger import Ledger
from wdn_opt.search.resumable import Resumable


class Phase(Resumable):
    """Work is counted in steps of a period, for each batch."""

    saved = ("rung", "work", "in_vain", "record")

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self.rung = ledger, SHORT
        self.work = self.in_vain = 0.0  # in all, and since the last gain or change of phase
        self.record = np.inf

    def note(self, work: float) -> None:
        ledger, (ladder,) = self._ledger, self._ledger.ladders
        self.work, self.in_vain = self.work + work, self.in_vain + work
        if ledger.best_merit < self.record * (1 - tuning.LEAST_NEWS):
            self.record, self.in_vain = ledger.best_merit, 0.0
        patience = tuning.PHASE_PATIENCE[self.rung]
        has_stalled = self.in_vain > max(
            patience * ladder.all_steps, tuning.PHASE_SHARE * self.work
        )
        if has_stalled and ladder.is_shortened:
            if self.rung == WHOLE:
                ladder.vary()
            self.rung, self.in_vain = SHORT if self.rung == WHOLE else WHOLE, 0.0
