"""The linear program: each corridor is any mix of its polygons' corners, at that mix of costs.

Continuity and the head losses may be broken at a high price, so it always has an answer.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import highspy
import numpy as np

from wdn_opt import deadline
from wdn_opt.arrays import Floats
from wdn_opt.proof.curves import Curves
from wdn_opt.proof.layout import BREACH_PRICE, MOST_WEIGHT, Layout, Units
from wdn_opt.proof.polygons import Pieces, Polygons

_DEVEX = 1  # exact edge weights take longer than a solve
_OPTIONS = {"output_flag": False, "threads": 1, "simplex_dual_edge_weight_strategy": _DEVEX}
# The program is scaled already, so the solver's own care is only for a second try.
_QUICK = {"presolve": "off", "simplex_scale_strategy": 0}
_CAREFUL = {"presolve": "on", "simplex_scale_strategy": 2}
_ANY_THREADS = {"threads": 0}
_PRIMAL = {"simplex_strategy": 4}
_FORMAT = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)
_NEGLIGIBLE = 2e-9  # HiGHS would drop such a coefficient with a warning
_OVERTIME = 0.5  # s, so that a program begun just before the deadline still gives its bound
_OUTFLOW, _INFLOW, _LOSS, _CHOICE, _COST = range(5)  # a corner's entries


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
        self._curves, self._pieces, self._is_capped = curves, pieces, is_capped
        self._units = _units(curves, money)
        self._layout = layout = Layout(curves, pieces, self._units)
        self._highs: Any = highspy.Highs()
        self._set(_OPTIONS)

        rows, cost = layout.rows_of_pieces()[:, : _COST + is_capped], layout.cost_of_pieces()
        self._entries = np.ones((len(rows), pieces.corners, rows.shape[1]))
        self._entries[..., _COST:] = cost[:, None, None]
        self._corners = len(rows) * pieces.corners
        self._others = others = layout.other_columns(is_capped=is_capped)
        self._cost = np.append(cost.repeat(pieces.corners), others.cost)
        self._lower = np.append(np.zeros(self._corners), others.lower)
        self._upper = np.append(np.zeros(self._corners), others.upper)
        self._row_bounds = layout.row_bounds()
        starts = np.arange(self._corners) * rows.shape[1], self._entries.size + others.matrix.indptr
        indices = rows.repeat(pieces.corners, axis=0).ravel(), others.matrix.indices
        self._pattern = [np.concatenate(parts).astype(np.int32) for parts in (starts, indices)]

    def load(self, polygons: Polygons, basis: Any = None) -> None:
        entries, count = self._entries, len(self._cost)
        entries[..., _INFLOW] = polygons.flow / self._units.flow
        entries[..., _OUTFLOW] = -entries[..., _INFLOW]
        entries[..., _LOSS] = polygons.loss / self._units.head
        self._upper[: self._corners] = polygons.is_there.repeat(self._pieces.corners) * MOST_WEIGHT
        values = np.append(entries, self._others.matrix.data)
        values[abs(values) < _NEGLIGIBLE] = 0
        shape = count, self._layout.cost_row + 1, len(values)
        bounds = self._lower, self._upper, *self._row_bounds
        offset, is_integer = 0.0, np.zeros(count, np.int32)
        self._highs.passModel(
            *shape, *_FORMAT, offset, self._cost, *bounds, *self._pattern, values, is_integer
        )
        if basis is not None:
            self._highs.setBasis(basis)

    def aim_at(self, corridor: int, way: float) -> None:
        """Minimise this flow times `way`, as if a typical flow cost all the money."""
        flows = self._entries[..., _INFLOW] * (self._pieces.corridor == corridor)[:, None]
        breaches = np.where(self._others.cost == BREACH_PRICE, BREACH_PRICE, 0)
        cost = np.append(way * flows, breaches)
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        self._set(_PRIMAL)  # since the basis stays feasible

    @property
    def price_of_flow(self) -> float:
        """That `aim_at` stands for."""
        return self._units.money / self._units.flow

    def solve(self, *, afresh: bool = False) -> Answer | None:
        """None if the solver ends without an answer. `afresh` is slower, and without the basis."""
        highs = self._highs
        if afresh:
            highs.clearSolver()
        self._set(_CAREFUL if afresh else _QUICK)
        self._set({"time_limit": highs.getRunTime() + deadline.current().left + _OVERTIME})
        if highs.run() == highspy.HighsStatus.kError:  # as when it has run on more threads before
            self._set(_ANY_THREADS)
            highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = highs.getSolution()
        if not np.isfinite(duals := np.array(solution.row_dual)).all():
            return None
        weights = np.array(solution.col_value[: self._corners]).reshape(-1, self._pieces.corners)
        return Answer(self._prices(duals), weights, highs.getBasis())

    def _prices(self, duals: Floats) -> Prices:
        layout, (money, flow, head) = self._layout, self._units
        return Prices(
            of_water=duals[: layout.first_loss] * money / flow * self._curves.is_junction,
            of_head=duals[layout.first_loss : layout.first_choice] * money / head,
            of_cost=max(-duals[layout.cost_row], 0.0) if self._is_capped else 1.0,
        )

    def _set(self, options: Mapping[str, object]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)


def _units(curves: Curves, money: float) -> Units:
    """One scenario's demand, and the head that a pipe can usually lose."""
    flow = abs(curves.demand).sum() * curves.per_scenario / len(curves.start)
    head = np.clip(np.median(curves.room.max(axis=1)), 1, 100)
    return Units(money, max(flow, 1e-6), float(head))
