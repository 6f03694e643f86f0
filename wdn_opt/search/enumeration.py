"""Every design in turn, which ends the search of a problem that has few."""

import math

import numpy as np

from wdn_opt import deadline
from wdn_opt.search.ledger import EVERY_TRY, Ledger
from wdn_opt.search.resumable import Resumable

_SHARE_IN_A_STEP = 0.01  # of the budget, so that a step is short


class Enumeration(Resumable):
    saved = ("tried",)

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._sizes = ledger, ledger.sizes
        self.count, self.tried = math.prod(self._sizes.tolist()), 0

    @property
    def is_complete(self) -> bool:
        return self.tried == self.count

    def step(self) -> None:
        ledger, before = self._ledger, self._ledger.remaining
        batch = min(max(int(_SHARE_IN_A_STEP * ledger.budget), ledger.pacing.least_batch), before)
        numbers = np.arange(self.tried, min(self.tried + batch, self.count))
        place_values = np.cumprod([1, *self._sizes[:-1]])
        ledger.score(
            (numbers[:, None] // place_values % self._sizes).astype(np.uint8), tries=EVERY_TRY
        )
        self.tried += 0 if deadline.current().is_overdue else len(numbers)
