"""How the front grew, noted at intervals that widen as the search goes on."""

from typing import TYPE_CHECKING

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.metrics.fronts import relative_hypervolume, thinned
from wdn_opt.metrics.scores import COST, DEFICIT
from wdn_opt.problem.limits import TOLERANCE
from wdn_opt.problem.model import Problem
from wdn_opt.search.archive import Archive
from wdn_opt.search.resumable import Resumable

if TYPE_CHECKING:
    import pandas as pd

_SPACING = 1.12
_RECENT, _MUCH = 0.8, 0.01  # shares: of the evaluations, and of the result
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


def history_table(problem: Problem, history: History) -> "pd.DataFrame":
    """`hypervolume` is the share of the last front's, so it ends at 1."""
    import pandas as pd  # slow to import

    objectives, fronts = problem.config.objectives, history.fronts()
    table = pd.DataFrame(
        history.entries, columns=["evaluations", "seconds", "designs", "least_cost"]
    )
    for column, name in enumerate(objectives[1:], 1):
        best = [front[:, column].min() if len(front) else np.nan for front in fronts]
        table[f"best_{name}"] = np.array(best) * problem.signs([name])
    if len(objectives) > 1:
        last = fronts[-1]
        table["hypervolume"] = [relative_hypervolume(f, last) if len(f) else 0.0 for f in fronts]
    return table.astype({"evaluations": int, "designs": int})


def recent_gain(history: "pd.DataFrame") -> float:
    """The share gained in the last fifth of a search, if that is much; otherwise 0."""
    last = history.iloc[-1]
    earlier = history[history.evaluations <= _RECENT * last.evaluations]
    if np.isnan(last.least_cost) or earlier.empty:
        return 0.0
    before = earlier.iloc[-1]
    if "hypervolume" in history:
        gain = 1 - before.hypervolume
    else:
        gain = 1 - np.nan_to_num(last.least_cost / max(before.least_cost, 1e-9), nan=0.0)
    return float(gain) if gain > _MUCH and last.least_cost > 0 else 0.0
