"""How the front grew, noted at intervals that widen as the search goes on."""

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.metrics.fronts import thinned
from wdn_opt.metrics.scores import COST, DEFICIT
from wdn_opt.problem.limits import TOLERANCE
from wdn_opt.search.archive import Archive
from wdn_opt.search.resumable import Resumable

_SPACING = 1.12
_MOST_POINTS = 300  # beyond two objectives, the hypervolume of many points takes long


class History(Resumable):
    saved = ("entries", "points")

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self.entries = np.zeros((0, 4))  # evaluations, seconds, designs, least feasible cost
        self.points = np.zeros((0, 1 + archive.points.shape[1]))  # entry, then the objectives

    def note(self, evaluations: int, seconds: float, *, is_last: bool = False) -> None:
        points = self._archive.points
        previous = self.entries[-1] if len(self.entries) else np.full(4, -np.inf)
        is_record = points.shape == (1, 1) and points[0, 0] != previous[3]
        is_due = is_last or is_record or evaluations >= _SPACING * previous[0]
        if not is_due or evaluations == previous[0]:
            return
        scores = self._archive.scores
        least = next(iter(scores[scores[:, DEFICIT] <= TOLERANCE, COST]), np.nan)
        self.entries = np.vstack([self.entries, [evaluations, seconds, len(points), least]])
        if points.shape[1] > 2:
            points = points[thinned(points, _MOST_POINTS)]
        entry = np.full(len(points), len(self.entries) - 1)
        self.points = np.vstack([self.points, np.column_stack([entry, points])])

    def fronts(self) -> list[Floats]:
        """The objective values of the front at each entry."""
        ends = np.searchsorted(self.points[:, 0], np.arange(1, len(self.entries)))
        return np.split(self.points[:, 1:], ends)[: len(self.entries)]
