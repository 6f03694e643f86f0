"""The best designs seen: every non-dominated one that is acceptable, up to a limit."""

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled import kernel
from wdn_opt.metrics.fronts import non_dominated, signs, thinned
from wdn_opt.metrics.scores import COLUMN_OF, COLUMNS, DEFICIT, EXCESS, SHORTFALL
from wdn_opt.problem.model import Problem
from wdn_opt.search.resumable import Resumable

TOLERANCE = 1e-9  # m
_DEFAULT_LIMIT = 2000
_DEFAULT_LIMIT_CELLS = 2_000_000  # designs times links, which is what the run folder grows with
_RESERVES = 8


class Archive(Resumable):
    """Acceptable means feasible, except that listing `deficit` as an objective allows one."""

    saved = ("designs", "scores", "points", "reserves", "closest", "least_violation")

    def __init__(self, problem: Problem) -> None:
        objectives, decisions = problem.config.objectives, len(problem.choices.sizes)
        by_size = max(20, _DEFAULT_LIMIT_CELLS // len(problem.network.link_ids))
        self.limit = problem.config.search.max_front or min(_DEFAULT_LIMIT, by_size)
        self.allows_deficit = "deficit" in objectives
        self.columns, self.signs = [COLUMN_OF[name] for name in objectives], signs(objectives)
        self.designs = np.zeros((0, decisions), np.uint8)  # cheapest first
        self.scores = np.zeros((0, COLUMNS))
        self.points = np.zeros((0, len(objectives)))
        # Earlier cheapest designs, in case EPANET rejects one that sits exactly on a limit.
        self.reserves = np.zeros((0, decisions), np.uint8)
        self.closest, self.least_violation = np.zeros((1, decisions), np.uint8), np.inf

    def points_of(self, scores: Floats) -> Floats:
        return scores[:, self.columns] * self.signs

    def add(self, designs: Designs, scores: Floats) -> None:
        if self.least_violation > TOLERANCE:
            self._note_closest(designs, scores)
        new = np.empty(len(scores), np.int64)
        points = self.points_of(scores)
        new = new[: _candidates(self.points, points, scores, self.allows_deficit, new)]
        if not len(new):
            return
        if len(self.points) and points[new, 0].min() < self.points[0, 0]:
            self.reserves = np.concatenate([self.designs[:1], self.reserves[: _RESERVES - 1]])
        self.designs = np.concatenate([self.designs, designs[new]])
        self.scores = np.concatenate([self.scores, scores[new]])
        self.points = np.concatenate([self.points, points[new]])
        self._keep(non_dominated(self.points))
        if len(self.points) > 1.25 * self.limit:
            self._keep(self.within_limit())

    def hold_only(self, designs: Designs, scores: Floats) -> None:
        self.reserves = np.concatenate([self.designs, self.reserves])[:_RESERVES]
        self.designs, self.scores, self.points = designs, scores, self.points_of(scores)

    def within_limit(self) -> Ints:
        """The positions of the designs that are most worth keeping. Feasible ones come first."""
        has_deficit = self.scores[:, DEFICIT] > TOLERANCE
        feasible, others = np.flatnonzero(~has_deficit), np.flatnonzero(has_deficit)
        feasible = feasible[
            thinned(self.points[feasible], max(2, self.limit - min(len(others), self.limit // 2)))
        ]
        others = others[thinned(self.points[others], max(2, self.limit - len(feasible)))]
        return np.sort(np.concatenate([feasible, others]))

    def _keep(self, rows: Ints) -> None:
        self.designs = self.designs.take(rows, axis=0)
        self.scores, self.points = self.scores.take(rows, axis=0), self.points.take(rows, axis=0)

    def _note_closest(self, designs: Designs, scores: Floats) -> None:
        violation = scores[:, DEFICIT] + scores[:, EXCESS]
        best = int(violation.argmin())
        if violation[best] < self.least_violation:
            self.closest, self.least_violation = designs[[best]], float(violation[best])


def violation_of(scores: Floats) -> Floats:
    return scores[..., SHORTFALL] + scores[..., EXCESS]


@kernel
def _candidates(
    front: Floats, points: Floats, scores: Floats, allows_deficit: bool, out: Ints
) -> int:
    """List the acceptable points that their next cheaper neighbour on the front does not beat."""
    count = 0
    for row in range(len(points)):
        if scores[row, EXCESS] > TOLERANCE or (
            scores[row, DEFICIT] > TOLERANCE and not allows_deficit
        ):
            continue
        low, high = 0, len(front)
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if front[middle, 0] <= points[row, 0] else (low, middle)
        is_beaten = low > 0
        for objective in range(1, points.shape[1]):
            is_beaten = is_beaten and front[low - 1, objective] <= points[row, objective]
        if not is_beaten:
            out[count] = row
            count += 1
    return count
