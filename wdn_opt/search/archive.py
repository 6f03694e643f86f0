"""The best designs seen: every non-dominated one that is acceptable, up to a limit."""

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats, Ints
from wdn_opt.compiled import kernel
from wdn_opt.metrics.fronts import non_dominated, thinned
from wdn_opt.metrics.scores import COLUMNS, COST, DEFICIT, EXCESS, columns_of
from wdn_opt.problem.limits import TOLERANCE
from wdn_opt.problem.model import Problem
from wdn_opt.problem.plan import design_sizes
from wdn_opt.problem.uncertainty import Draw, covered_cases, sample_count
from wdn_opt.search.resumable import Resumable

_DEFAULT_LIMIT = 2000
_DEFAULT_LIMIT_CELLS = 2_000_000  # designs times links, which is what the run folder grows with
_CONFIRMING_CELLS = 12_000_000  # times the solutions of each, which EPANET must repeat
# Designs that differ little may be alike in what EPANET rejects, so reserves are spread out.
_GAPS = np.array([0, 0.001, 0.003, 0.01, 0.02, 0.04, 0.07, 0.2, 1e9])
_NEARLY, _NEARLY_BY = 1.02, 0.05  # as close as the least violation, and m more
_NEAR_MISSES = 48
# The best buy has the most cure for this power of its cost. Cure is counted by ratios of violation,
# down to so many metres. A design is sensible up to so many times the best buy's cost.
_THRIFT, _SLIGHT, _SENSIBLE = 0.2, 10.0, 2.0


def closest_of(cost: Floats, violation: Floats) -> int:
    """The design that cures most for a sensible cost, without paying for the last centimetre."""
    if violation.min() <= TOLERANCE:
        return int(np.where(violation <= TOLERANCE, cost, np.inf).argmin())
    cheapest = np.lexsort((violation, cost))[0]
    cure = np.log((_SLIGHT + violation[cheapest]) / (_SLIGHT + violation))
    is_paid = cost > cost[cheapest]
    best_buy = np.where(is_paid, cure / cost.clip(1e-9) ** _THRIFT, -np.inf).argmax()
    violation = np.where(cost <= _SENSIBLE * cost[best_buy], violation, np.inf)
    is_near = violation <= violation.min() * _NEARLY + _NEARLY_BY
    return int(np.where(is_near, cost, np.inf).argmin())


class Archive(Resumable):
    """Acceptable means feasible, except that listing `deficit` as an objective allows one."""

    saved = (
        "designs",
        "scores",
        "points",
        "reserves",
        "reserve_cost",
        "closest",
        "near_misses",
        "near_points",
        "least_violation",
    )

    def __init__(self, problem: Problem) -> None:
        objectives, decisions = problem.config.objectives, len(design_sizes(problem))
        links, solves = (
            len(problem.network.link_ids),
            int(problem.steps[problem.scenarios[:, 0]].sum()),
        )
        solves += links // 16 * ("failure_tolerance" in objectives)
        solves += sample_count(problem, Draw.FRESH) // 16 * len(covered_cases(problem))
        by_size = max(20, _DEFAULT_LIMIT_CELLS // links)
        by_time = max(8, _CONFIRMING_CELLS // (links * solves))
        self.limit = problem.config.search.max_front or min(_DEFAULT_LIMIT, by_size, by_time)
        self.allows_deficit = "deficit" in objectives
        self.columns, self.signs = columns_of(problem, objectives), problem.signs(objectives)
        self.designs = np.zeros((0, decisions), np.uint8)  # cheapest first
        self.scores = np.zeros((0, COLUMNS))
        self.points = np.zeros((0, len(objectives)))
        # Designs that cost more, in case the cheapest sits on a limit and EPANET rejects it.
        self.reserves, self.reserve_cost = np.zeros((0, decisions), np.uint8), np.zeros(0)
        self.closest, self.least_violation = np.zeros((1, decisions), np.uint8), np.inf
        # While none is feasible: the front of cost against violation.
        self.near_misses, self.near_points = np.zeros((0, decisions), np.uint8), np.zeros((0, 2))

    def points_of(self, scores: Floats) -> Floats:
        return scores.take(self.columns, axis=1) * self.signs

    def would_take(self, scores: Floats) -> Bools:
        is_taken, new = np.zeros(len(scores), bool), self._new(scores)
        is_taken[new[non_dominated(self.points_of(scores[new]))]] = True
        violation = scores[:, DEFICIT] + scores[:, EXCESS]
        is_taken[violation.argmin()] |= max(violation.min(), TOLERANCE) < self.least_violation
        return is_taken

    def add(self, designs: Designs, scores: Floats) -> None:
        if self.least_violation > TOLERANCE and len(designs):
            violation = scores[:, DEFICIT] + scores[:, EXCESS]
            self._note_closest(designs, np.column_stack([scores[:, COST], violation]))
        if not len(new := self._new(scores)):
            return
        points = self.points_of(scores[new])
        if not len(self.points) or points[:, 0].min() < self.points[0, 0]:
            self.reserve(
                np.concatenate([self.designs[:1], designs[new]]),
                np.append(self.points[:1, 0], points[:, 0]),
            )
        self.designs = np.concatenate([self.designs, designs[new]])
        self.scores = np.concatenate([self.scores, scores[new]])
        self.points = np.concatenate([self.points, points])
        self._keep(non_dominated(self.points))
        if len(self.points) > 1.25 * self.limit:
            self._keep(self.within_limit())

    def merge(self, copies: list["Archive"]) -> None:
        """Take in what copies of this archive have gained."""
        for other in copies:
            if self.least_violation > TOLERANCE and len(other.near_misses):
                self._note_closest(other.near_misses, other.near_points)
        self.add(np.vstack([a.designs for a in copies]), np.vstack([a.scores for a in copies]))

    def hold_only(self, designs: Designs, scores: Floats) -> None:
        self.reserve(self.designs, self.points[:, 0])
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

    def reserve(self, designs: Designs, cost: Floats) -> None:
        """Keep the cheapest beyond each gap above the least cost, and the most expensive of all."""
        designs, cost = np.concatenate([self.reserves, designs]), np.append(self.reserve_cost, cost)
        cost, order = np.unique(cost, return_index=True)
        beyond = cost.searchsorted(self.points[:, 0].min(initial=cost[0]) * (1 + _GAPS), "right")
        kept = np.unique(beyond.clip(max=len(cost) - 1))
        self.reserves, self.reserve_cost = designs[order[kept]], cost[kept]

    def _keep(self, rows: Ints) -> None:
        self.designs = self.designs.take(rows, axis=0)
        self.scores, self.points = self.scores.take(rows, axis=0), self.points.take(rows, axis=0)

    def _new(self, scores: Floats) -> Ints:
        new, points = np.empty(len(scores), np.int64), self.points_of(scores)
        return new[: _candidates(self.points, points, scores, self.allows_deficit, new)]

    def _note_closest(self, designs: Designs, points: Floats) -> None:
        designs, points = (
            np.vstack([self.near_misses, designs]),
            np.vstack([self.near_points, points]),
        )
        kept = non_dominated(points)
        kept = kept[thinned(np.log1p(points[kept].clip(0)), _NEAR_MISSES)]
        self.near_misses, self.near_points = designs[kept], points[kept]
        self.least_violation = float(points[:, 1].min())
        self.closest = self.near_misses[[closest_of(*self.near_points.T)]]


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
