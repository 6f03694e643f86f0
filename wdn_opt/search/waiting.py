"""Designs that are good in the first days, and wait to be tried through all of them."""

import numpy as np

from wdn_opt.arrays import Designs, Floats
from wdn_opt.compiled.lanes import LANES
from wdn_opt.evaluation.feasibility import INFEASIBLE, merit, violation_of
from wdn_opt.metrics.scores import COST
from wdn_opt.search.resumable import Resumable

# Shares above the best. The cheapest designs only just hold, so others are tried beside them.
_GAPS = np.append(0, np.geomspace(0.001, 2, LANES - 1))
_NEAR = 0.3  # m


class Waiting(Resumable):
    """They fill one block of lanes, so all are tried in the time of one. The best is first."""

    saved = ("designs", "merit", "batches", "has_held")

    def __init__(self, decisions: int) -> None:
        self.designs, self.merit = np.zeros((0, decisions), np.uint8), np.zeros(0)
        self.batches = 0  # that were scored since they were last taken
        self.has_held = False  # whether any was ever feasible in the first days

    def add(self, designs: Designs, scores: Floats, to_beat: float) -> None:
        """One that only just fails may hold after all, since the drift is only an estimate."""
        is_near = (violation_of(scores) < _NEAR) & (scores[:, COST] < to_beat)
        is_wanted = ((merits := merit(scores)) < to_beat) | is_near
        if not is_wanted.any():
            return
        designs = np.vstack([designs[is_wanted], self.designs])
        merits, order = np.unique(np.append(merits[is_wanted], self.merit), return_index=True)
        beyond_gaps = merits.searchsorted(merits[0] * (1 + _GAPS)).clip(max=len(merits) - 1)
        is_spare = ~np.isin(np.arange(len(merits)), beyond_gaps)
        kept = np.sort(np.argsort(is_spare, kind="stable")[:LANES])
        self.designs, self.merit = designs[order[kept]], merits[kept]
        self.has_held |= bool(merits[0] < INFEASIBLE)

    def take(self) -> Designs:
        designs = self.designs
        self.designs, self.merit, self.batches = designs[:0], self.merit[:0], 0
        return designs
