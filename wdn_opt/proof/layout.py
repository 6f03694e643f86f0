"""The rows and columns of the linear program, which are the same for every box.

Rows: continuity at each node, the head loss in each corridor, one option for each decision, the
ties, and last the cost. Columns: the polygons' corners, the heads, the weights of shared options,
and the breaches.

An option is shared if its decision has several corridors. A tie then makes each corridor's corners
add up to that option's weight.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from wdn_opt.arrays import Floats, Ints
from wdn_opt.proof.curves import Curves
from wdn_opt.proof.polygons import Pieces

BREACH_PRICE = 1e3  # times the cost, for a typical flow or the whole range of heads
MOST_WEIGHT = 2.0  # more than any can be, so that this bound takes no part of a price


class Units(NamedTuple):
    """What the program counts as 1."""

    money: float
    flow: float
    head: float


class Columns(NamedTuple):
    matrix: sparse.csc_array
    cost: Floats
    lower: Floats
    upper: Floats


class Layout:
    def __init__(self, curves: Curves, pieces: Pieces, units: Units) -> None:
        self._curves, self._pieces, self._units = curves, pieces, units
        self._width = curves.cost.shape[1]
        self._is_shared = np.bincount(curves.decision)[pieces.decision] > 1
        curve_numbers = pieces.corridor * self._width + pieces.option
        self._ties, self._tie_of = np.unique(curve_numbers[self._is_shared], return_inverse=True)
        self.first_loss = len(curves.demand)
        self.first_choice = self.first_loss + len(curves.start)
        self.first_tie = self.first_choice + len(curves.cost)
        self.cost_row = self.first_tie + len(self._ties)

    def row_bounds(self) -> Floats:
        """[lower or upper, row]. A source gives whatever is asked of it."""
        curves, bounds = self._curves, np.zeros((2, self.cost_row + 1))
        bounds[:, : self.first_loss] = np.where(
            curves.is_junction, curves.demand / self._units.flow, [[-np.inf], [np.inf]]
        )
        bounds[:, self.first_choice : self.first_tie] = 1
        bounds[:, self.cost_row] = -np.inf, 1
        return bounds

    def rows_of_pieces(self) -> Ints:
        """[piece, entry]: its start, its end, its head loss, its choice or tie, and the cost."""
        curves, corridor = self._curves, self._pieces.corridor
        choice = self.first_choice + self._pieces.decision
        choice[self._is_shared] = self.first_tie + self._tie_of
        rows = curves.start[corridor], curves.end[corridor], self.first_loss + corridor, choice
        return np.column_stack(np.broadcast_arrays(*rows, self.cost_row))

    def cost_of_pieces(self) -> Floats:
        """A shared option is paid for once, through its weight."""
        cost = self._curves.cost[self._pieces.decision, self._pieces.option]
        return np.where(self._is_shared, 0, cost) / self._units.money

    def other_columns(self, *, is_capped: bool) -> Columns:
        """All but the corners. Their costs are in the last row only if it `is_capped`."""
        matrices, *rest = zip(self._heads(), self._shared_options(is_capped), self._breaches())
        return Columns(sparse.hstack(matrices, format="csc"), *map(np.concatenate, rest))

    def _heads(self) -> Columns:
        curves, count = self._curves, len(self._curves.demand)
        losses = np.arange(self.first_loss, self.first_choice)
        matrix = self._matrix(count, (losses, curves.start, -1.0), (losses, curves.end, 1.0))
        datum = curves.highest[~curves.is_junction].max()
        lower, upper = (np.array([curves.lowest, curves.highest]) - datum) / self._units.head
        return Columns(matrix, np.zeros(count), lower, upper)

    def _shared_options(self, is_capped: bool) -> Columns:
        corridor, option = np.divmod(self._ties, self._width)
        numbers = self._curves.decision[corridor] * self._width + option
        shared, column_of_tie = np.unique(numbers, return_inverse=True)
        count, cost = len(shared), self._curves.cost.ravel()[shared] / self._units.money
        matrix = self._matrix(
            count,
            (np.arange(self.first_tie, self.cost_row), column_of_tie, -1.0),
            (self.first_choice + shared // self._width, np.arange(count), 1.0),
            (np.full(count, self.cost_row), np.arange(count), cost * is_capped),
        )
        return Columns(matrix, cost, np.zeros(count), np.full(count, MOST_WEIGHT))

    def _breaches(self) -> Columns:
        """One each way, for continuity and for each head loss."""
        junctions = np.flatnonzero(self._curves.is_junction)
        rows = np.append(junctions, np.arange(self.first_loss, self.first_choice))
        count, signs = 2 * len(rows), np.repeat([1.0, -1.0], len(rows))
        matrix = self._matrix(count, (np.tile(rows, 2), np.arange(count), signs))
        price, most = np.full(count, BREACH_PRICE), np.full(count, np.inf)
        return Columns(matrix, price, np.zeros(count), most)

    def _matrix(self, count: int, *entries: tuple[Ints, Ints, Floats | float]) -> sparse.csc_array:
        """Of so many columns, from groups of rows, columns and values."""
        groups = (np.broadcast_arrays(*group) for group in entries)
        rows, columns, values = map(np.concatenate, zip(*groups))
        return sparse.csc_array((values, (rows, columns)), (self.cost_row + 1, count))
