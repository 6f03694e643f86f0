"""Every limit on a tank is a least level, or a most by which it may end lower than it began."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Floats, Ints
from wdn_opt.network.model import Network, Tank
from wdn_opt.problem.config.load_cases import Limits

EMPTY = 0.001  # m above a tank's lowest level: EPANET shuts its outlet a little below this
FULL = 0.001  # m below its highest level, likewise
LEVEL_NOISE = 2e-4  # m: what two solutions of one design may differ by
FALLS = "tank_drawdown", "tanks_recover"  # the limits on a fall, and not on a level


class TankLimits(NamedTuple):
    """By tank, in metres, and infinite where there is none. Each is named as its breach is."""

    tank_reserve: Floats  # least heads
    tank_empty: Floats
    tank_drawdown: Floats  # greatest falls from the first level to the last
    tanks_recover: Floats

    @property
    def least_head(self) -> Floats:
        return np.maximum(self.tank_reserve, self.tank_empty)

    @property
    def greatest_fall(self) -> Floats:
        return np.minimum(self.tank_drawdown, self.tanks_recover)

    @property
    def apply(self) -> bool:
        return bool(np.isfinite(self).any())

    @property
    def without_falls(self) -> "TankLimits":
        """For a period that ends at another time than the one that they were set for."""
        unlimited = np.full(len(self.tank_empty), np.inf)
        return self._replace(tank_drawdown=unlimited, tanks_recover=unlimited)

    def moved(
        self, old: Sequence[Tank], empty: Floats, full: Floats, is_built: Bools
    ) -> "TankLimits":
        """At the same shares of the ranges of tanks that now have other levels."""
        low, high = tank_ranges(old)
        ratio = np.where(high > low, (full - empty) / (high - low).clip(1e-30), 1.0)
        heads = (np.where(is_built, empty + (head - low) * ratio, -np.inf) for head in self[:2])
        return TankLimits(*heads, *(np.where(is_built, fall * ratio, np.inf) for fall in self[2:]))

    def stricter(self, by: float) -> "TankLimits":
        tighter = self._replace(
            tank_reserve=self.least_head + by, tank_drawdown=self.tank_drawdown - by
        )
        return tighter if by else self

    def eased(self, kind: str, tanks: Ints, by: Floats | float) -> "TankLimits":
        bounds = getattr(self, kind).copy()
        bounds[tanks] += by if kind in FALLS else -by
        return self._replace(**{kind: bounds})

    def excess(self, first: Floats, lowest: Floats, last: Floats) -> Floats:
        """In metres, from heads by [..., tank]. Running empty counts as one more."""
        short = (self.least_head - lowest).clip(0) + (lowest < self.tank_empty)
        return short + (first - last - self.greatest_fall).clip(0)


def tank_ranges(tanks: Sequence[Tank]) -> Floats:
    """[empty or full, tank]: heads."""
    return np.reshape([(tank.empty, tank.full) for tank in tanks], (-1, 2)).T


def stated_tank_limits(network: Network, limits: Limits) -> TankLimits:
    """Without `tanks_recover`, which depends on how the network behaves as drawn."""

    def shares(general: float | None, at: Mapping[str, float]) -> Floats:
        return np.array([at.get(name, general) for name in network.tank_ids], float)

    empty, full = tank_ranges(network.tanks)
    reserve = shares(limits.tank_reserve, limits.tank_reserve_at)
    reserve[np.isin(network.tank_ids, limits.may_run_empty or ())] = np.nan
    drawdown = shares(limits.tank_drawdown, limits.tank_drawdown_at)
    return TankLimits(
        tank_reserve=np.where(reserve > 0, empty + reserve * (full - empty), -np.inf),
        tank_empty=np.where(reserve >= 0, empty + EMPTY, -np.inf),
        tank_drawdown=np.where(drawdown >= 0, drawdown * (full - empty), np.inf),
        tanks_recover=np.full(len(empty), np.inf),
    )
