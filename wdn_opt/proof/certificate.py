"""A bound from any prices, by Lagrange's method. So nothing rests on the solver's tolerances.

With its constraints priced, the problem falls apart: each decision takes its cheapest option, each
corridor its best corner, and each head one of its limits. See Neumaier and Shcherbina,
doi:10.1007/s10107-003-0433-3.
"""

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.proof.boxes import Box
from wdn_opt.proof.curves import Curves
from wdn_opt.proof.polygons import Pieces, Polygons
from wdn_opt.proof.program import Prices

_ROUNDING = 1e-11  # m3/s


class Certificate:
    """`bound` is on the cost, times its price, plus the flows times `of_flows`."""

    def __init__(
        self,
        curves: Curves,
        pieces: Pieces,
        polygons: Polygons,
        prices: Prices,
        of_flows: Floats | float = 0.0,
    ) -> None:
        self._curves, self._pieces, self._polygons = curves, pieces, polygons
        of_water, of_head, of_cost = prices
        self.of_flow = of_flows + of_water[curves.start] - of_water[curves.end]
        value = (
            self.of_flow[pieces.corridor, None] * polygons.flow
            - of_head[pieces.corridor, None] * polygons.loss
        )
        self._by_corner = np.where(polygons.is_there[:, None], value, np.inf)
        self._by_curve = np.full(curves.is_closed.shape, np.inf)
        np.minimum.at(self._by_curve, (pieces.corridor, pieces.option), self._by_corner.min(axis=1))
        self._by_option = of_cost * curves.cost
        np.add.at(self._by_option, curves.decision, self._by_curve)
        self._least = self._by_option.min(axis=1)
        nodes = len(of_water)
        pull = np.bincount(curves.start, of_head, nodes) - np.bincount(curves.end, of_head, nodes)
        heads = pull * np.where(pull > 0, curves.lowest, curves.highest)
        self.bound = float((of_water * curves.demand).sum() + self._least.sum() + heads.sum())

    def narrowed(self, ceiling: float) -> Box:
        """Without the options and flows that would take the bound above the `ceiling`."""
        pieces, flow = self._pieces, self._polygons.flow
        spare = ceiling - self.bound - (self._by_option - self._least[:, None])
        alive = np.flatnonzero(
            (spare[pieces.decision, pieces.option] >= 0) & self._polygons.is_there
        )
        corridor, option, flow = pieces.corridor[alive], pieces.option[alive], flow[alive]
        limit = spare[pieces.decision[alive], option] + self._by_curve[corridor, option]
        excess = self._by_corner[alive] - limit[:, None]
        # From each corner that is within the ceiling, as far towards each other as it allows.
        rise = np.maximum(excess[:, None], 0) - excess[..., None]
        share = -excess[..., None].clip(max=0) / rise.clip(1e-30)
        reached = flow[..., None] + np.where(excess[:, None] > 0, share.clip(0, 1), 1) * (
            flow[:, None] - flow[..., None]
        )
        is_within = (excess <= 0)[..., None]
        low, high = np.full(len(self._by_curve), np.inf), np.full(len(self._by_curve), -np.inf)
        np.minimum.at(low, corridor, np.where(is_within, reached, np.inf).min(axis=(1, 2)))
        np.maximum.at(high, corridor, np.where(is_within, reached, -np.inf).max(axis=(1, 2)))
        return Box(spare >= 0, low - _ROUNDING, high + _ROUNDING)
