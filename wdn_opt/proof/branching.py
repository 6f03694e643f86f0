"""Where to split a box: one flow's interval, or one decision's options.

Each split is scored by how much its mixing is worth at the program's prices, times what such worth
has raised the bound by before. See Achterberg, Koch and Martin, doi:10.1016/j.orl.2004.04.002.
"""

from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Floats
from wdn_opt.proof.boxes import Box
from wdn_opt.proof.certificate import Certificate
from wdn_opt.proof.curves import Curves
from wdn_opt.proof.polygons import Pieces, Polygons
from wdn_opt.proof.program import Answer

NARROWEST = 1e-7  # m3/s: an interval that is not split again
_NEAR_AN_END = 0.2  # of an interval, within which it is not split
_CURIOSITY = 2.0  # times the usual gain is expected of a split that has not been tried
_LEAST_BALANCE = 0.02  # of the better half's gain, so that a one-sided split still counts a little
_MOST_SURPRISE = 100  # times its worth, so that one lucky split does not decide all later ones


class Split(NamedTuple):
    number: int  # a corridor; or beyond those, a decision
    at: float  # a flow, or between two options
    worth: float


class Branching:
    """Threads may share it: a lost update only changes the order of the splits."""

    def __init__(self, curves: Curves, pieces: Pieces) -> None:
        self._curves, self._pieces, self._corridors = curves, pieces, len(curves.start)
        self._gained, self._tries = np.zeros((2, len(curves.start) + len(curves.cost)))
        self._shares = np.bincount(curves.decision)[:, None]

    def options(self, answer: Answer) -> Floats:
        """[decision, option]: their weights."""
        pieces, (count, width) = self._pieces, self._curves.cost.shape
        cells = pieces.decision * width + pieces.option
        return (
            np.bincount(cells, answer.weights.sum(axis=1), count * width).reshape(-1, width)
            / self._shares
        )

    def choose(self, box: Box, polygons: Polygons, answer: Answer, found: Certificate) -> Split:
        """For a box with more than one design."""
        flow, on_flows = self._flow_mixing(polygons, answer, found)
        weights, cost = self.options(answer), self._curves.cost
        on_options = (weights * abs(cost - (weights * cost).sum(axis=1, keepdims=True))).sum(axis=1)
        on_flows[box.high - box.low < NARROWEST] = 0
        on_options = (on_options + 1e-9 * cost.max() + 1e-30) * (box.allowed.sum(axis=1) > 1)
        worth = np.append(on_flows, on_options)
        number = int((worth * self._expected()).argmax())
        if number < self._corridors:
            at = _flow_to_split_at(flow[number], box.low[number], box.high[number])
        else:
            decision = number - self._corridors
            at = _option_to_split_at(weights[decision], box.allowed[decision])
        return Split(number, at, float(worth[number]))

    def halves(self, box: Box, split: Split) -> tuple[Box, Box]:
        below, above = box.copy(), box.copy()
        if split.number < self._corridors:
            below.high[split.number] = above.low[split.number] = split.at
        else:
            is_above = np.arange(box.allowed.shape[1]) > split.at
            below.allowed[split.number - self._corridors] &= ~is_above
            above.allowed[split.number - self._corridors] &= is_above
        return below, above

    def learn(self, split: Split, gains: list[float]) -> None:
        """A split is good only if both halves gain."""
        less, more = sorted(gains)
        gain = np.sqrt(max(less, _LEAST_BALANCE * more) * more)
        self._gained[split.number] += min(gain / split.worth, _MOST_SURPRISE)
        self._tries[split.number] += 1

    def _expected(self) -> Floats:
        usual = np.empty(len(self._tries))
        for kind in (slice(self._corridors), slice(self._corridors, None)):
            usual[kind] = (self._gained[kind].sum() + 1) / (self._tries[kind].sum() + 1)
        return (self._gained + _CURIOSITY * usual) / (self._tries + 1)

    def _flow_mixing(
        self, polygons: Polygons, answer: Answer, found: Certificate
    ) -> tuple[Floats, Floats]:
        """By corridor: its flow, and what it gains by not giving that flow to all its options."""
        pieces, weights = self._pieces, answer.weights

        def total(by_piece: Floats) -> Floats:
            return np.bincount(pieces.corridor, by_piece, self._corridors).astype(float)

        flow, loss = (total((weights * x).sum(axis=1)) for x in polygons[:2])
        share = weights.sum(axis=1)
        true = np.where(pieces.is_closed, loss[pieces.corridor], pieces.loss_at(flow))
        leaked = total(share * pieces.is_closed) * flow * found.of_flow
        return flow, abs(answer.prices.of_head * (total(share * true) - loss)) + abs(leaked)


def _flow_to_split_at(flow: float, low: float, high: float) -> float:
    """The direction is settled first."""
    if low < -NARROWEST and high > NARROWEST:
        return 0.0
    margin = _NEAR_AN_END * (high - low)
    return float(np.clip(flow, low + margin, high - margin))


def _option_to_split_at(weights: Floats, is_allowed: Bools) -> float:
    """Just above the mean option, with at least one on each side."""
    allowed, mean = np.flatnonzero(is_allowed), weights @ np.arange(len(weights))
    return float(np.clip(np.floor(mean), allowed[0], allowed[-1] - 1) + 0.5)
