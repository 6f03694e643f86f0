"""The linear program: each corridor is any mix of its polygons' corners, at that mix of costs.

Continuity and the head losses may be broken at a high price, so it always has an answer.
"""

from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from wdn_opt import deadline
from wdn_opt.arrays import Floats
from wdn_opt.proof.curves import Curves
from wdn_opt.proof.polygons import Pieces, Polygons

_BREACH_PRICE = 1e3  # times the cost, for a typical flow or the whole range of heads
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",
    "threads": 1,
    "simplex_scale_strategy": 0,
}
_OPTIONS |= {
    "simplex_dual_edge_weight_strategy": 1
}  # Devex: exact weights take longer than a solve
_NEGLIGIBLE = 2e-9  # HiGHS would drop such a coefficient with a warning


class Prices(NamedTuple):
    """The multipliers of the constraints, in money. Any at all give a true bound."""

    of_water: Floats  # by node
    of_head: Floats  # by corridor
    of_cost: float = 1.0


class Answer(NamedTuple):
    prices: Prices
    weights: Floats  # [piece, corner]
    basis: Any


class Program:
    """For one thread. Every box has the same rows and columns, so a basis serves its children.

    With `is_capped` the cost may not exceed `money`, and flows can be minimised in its place.
    """

    def __init__(
        self, curves: Curves, pieces: Pieces, money: float, *, is_capped: bool = False
    ) -> None:
        self._curves, self._pieces, self._money, self._is_capped = curves, pieces, money, is_capped
        self._flow = max(abs(curves.demand).sum() * curves.per_scenario / len(curves.start), 1e-6)
        self._head = float(np.clip(np.median(curves.room.max(axis=1)), 1, 100))
        self._highs: Any = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        nodes, corridors, (decisions, width) = (
            len(curves.demand),
            len(curves.start),
            curves.cost.shape,
        )
        # A decision with several corridors has a weight for each option, which each must match.
        is_shared = np.bincount(curves.decision)[pieces.decision] > 1
        ties, tie = np.unique(
            (pieces.corridor * width + pieces.option)[is_shared], return_inverse=True
        )
        choice = nodes + corridors + pieces.decision
        choice[is_shared] = nodes + corridors + decisions + tie
        self._rows = nodes + corridors + decisions + len(ties) + 1  # the last is the cost
        rows = [
            curves.start[pieces.corridor],
            curves.end[pieces.corridor],
            nodes + pieces.corridor,
            choice,
        ]
        rows += [np.full(len(choice), self._rows - 1)] * is_capped
        cost = np.where(is_shared, 0, curves.cost[pieces.decision, pieces.option]) / money
        self._entries = np.ones((len(choice), pieces.corners, len(rows)))
        self._entries[..., 4:] = cost[:, None, None]
        self._corners = len(choice) * pieces.corners
        others, other_cost, lower, upper = self._other_columns(ties)
        self._cost = np.append(cost.repeat(pieces.corners), other_cost)
        self._lower = np.append(np.zeros(self._corners), lower)
        self._upper = np.append(np.zeros(self._corners), upper)
        index = np.append(np.column_stack(rows).repeat(pieces.corners, axis=0), others.indices)
        start = np.append(np.arange(self._corners) * len(rows), self._entries.size + others.indptr)
        self._matrix, self._others = (start.astype(np.int32), index.astype(np.int32)), others.data
        wanted = np.concatenate(
            [
                curves.demand / self._flow,
                np.zeros(corridors),
                np.ones(decisions),
                np.zeros(len(ties)),
                [1],
            ]
        )
        self._row_bounds = np.array([wanted, wanted])
        self._row_bounds[:, np.flatnonzero(~curves.is_junction)] = [[-np.inf], [np.inf]]
        self._row_bounds[0, -1] = -np.inf

    def load(self, polygons: Polygons, basis: Any = None) -> None:
        entries, count = self._entries, len(self._cost)
        entries[..., 1], entries[..., 2] = polygons.flow / self._flow, polygons.loss / self._head
        entries[..., 0] = -entries[..., 1]
        self._upper[: self._corners] = polygons.is_there.repeat(self._pieces.corners) * 2.0
        values = np.append(entries, self._others)
        shape = (
            count,
            self._rows,
            len(values),
            int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize),
        )
        bounds = self._lower, self._upper, *self._row_bounds
        values[abs(values) < _NEGLIGIBLE] = 0
        self._highs.passModel(
            *shape, 0.0, self._cost, *bounds, *self._matrix, values, np.zeros(count, np.int32)
        )
        if basis is not None:
            self._highs.setBasis(basis)

    def aim_at(self, corridor: int, way: float) -> None:
        """Minimise this flow times `way`, as if a typical flow cost all the money."""
        own = way * self._entries[..., 1] * (self._pieces.corridor == corridor)[:, None]
        cost = np.append(
            own, np.where(self._cost[self._corners :] == _BREACH_PRICE, _BREACH_PRICE, 0)
        )
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        self._highs.setOptionValue("simplex_strategy", 4)  # primal, since the basis stays feasible

    @property
    def price_of_flow(self) -> float:
        """That `aim_at` stands for."""
        return self._money / self._flow

    def solve(self) -> Answer | None:
        """None if the solver ends without an answer."""
        highs, nodes = self._highs, len(self._curves.demand)
        highs.setOptionValue("time_limit", highs.getRunTime() + deadline.current().left + 0.5)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = highs.getSolution()
        duals = np.array(solution.row_dual) * self._money
        of_water = duals[:nodes] / self._flow * self._curves.is_junction
        of_cost = max(-duals[-1] / self._money, 0.0) if self._is_capped else 1.0
        prices = Prices(of_water, duals[nodes:][: len(self._curves.start)] / self._head, of_cost)
        weights = np.array(solution.col_value[: self._corners]).reshape(-1, self._pieces.corners)
        return Answer(prices, weights, highs.getBasis()) if np.isfinite(duals).all() else None

    def _other_columns(self, ties: np.ndarray) -> tuple[sparse.csc_array, Floats, Floats, Floats]:
        """Heads, the weights of shared options, and breaches. Each with its cost and bounds."""
        curves, width = self._curves, self._curves.cost.shape[1]
        nodes, corridors = len(curves.demand), len(curves.start)
        own, first_tie = nodes + np.arange(corridors), self._rows - 1 - len(ties)
        shared, column = np.unique(
            curves.decision[ties // width] * width + ties % width, return_inverse=True
        )
        cost, weights = curves.cost.ravel()[shared] / self._money, nodes + np.arange(len(shared))
        soft = np.tile(np.append(np.flatnonzero(curves.is_junction), own), 2)
        first_breach = nodes + len(shared)
        entries = (
            (own, curves.start, -1.0),
            (own, curves.end, 1.0),
            (first_tie + np.arange(len(ties)), nodes + column, -1.0),
            (nodes + corridors + shared // width, weights, 1.0),
            (np.full(len(shared), self._rows - 1), weights, cost * self._is_capped),
            (soft, first_breach + np.arange(len(soft)), np.repeat([1.0, -1.0], len(soft) // 2)),
        )
        row, place, value = (
            np.concatenate(x) for x in zip(*(np.broadcast_arrays(*x) for x in entries))
        )
        matrix = sparse.csc_array((value, (row, place)), (self._rows, first_breach + len(soft)))
        level, nothing = (
            curves.highest[~curves.is_junction].max(),
            np.zeros(len(shared) + len(soft)),
        )
        return (
            matrix,
            np.concatenate([np.zeros(nodes), cost, np.full(len(soft), _BREACH_PRICE)]),
            np.append((curves.lowest - level) / self._head, nothing),
            np.concatenate(
                [
                    (curves.highest - level) / self._head,
                    np.full(len(shared), 2.0),
                    np.full(len(soft), np.inf),
                ]
            ),
        )
