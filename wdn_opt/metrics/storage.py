"""Whether the tanks last the period, recover by its end, and account for their water."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Floats
from wdn_opt.compiled.blocks import by_design
from wdn_opt.hydraulics.engine import (
    BOTTOMS,
    FIRST_HEAD,
    LEEWAY,
    STORED,
    TIME_EMPTY,
    TOPS,
    Solution,
)
from wdn_opt.network.model import Network, Tank

_LEAST_DROP, _DYING_AWAY = 0.01, 0.5  # m in a quarter; and a share of the drop before


class TankStates(NamedTuple):
    """By [design, tank]: heads, the hours for which it stays empty, and its trend."""

    first: Floats
    lowest: Floats
    last: Floats
    hours_empty: Floats
    falling: Floats  # see `steady_fall`


def tank_states(network: Network, solution: Solution, column: int, count: int) -> TankStates:
    lowest, last = (
        x[:, column, network.tank_nodes] for x in (solution.lowest_head, solution.last_head)
    )
    storage = solution.storage[:, column]
    arrays = storage[:, FIRST_HEAD], lowest, last, storage[:, TIME_EMPTY] / 3600
    falling = steady_fall(np.moveaxis(storage, 1, 0))
    return TankStates(*(by_design(array, count) for array in (*arrays, falling)))


def steady_fall(storage: Floats) -> Floats:
    """From the rows of a solution's `storage`: the metres lost in the last quarter, or 0.

    A fall is steady if a tank's highest and lowest levels both drop in each of the last two
    quarters, and the drop is not dying away. A pump's cycle, however slow, keeps both.
    """
    tops, bottoms = storage[TOPS + 1 : BOTTOMS], storage[BOTTOMS + 1 :]
    drops = -np.diff([tops, bottoms], axis=1)
    is_steady = (drops > _LEAST_DROP).all(axis=(0, 1)) & (drops[1, 1] > _DYING_AWAY * drops[1, 0])
    return np.where(is_steady & (tops[-1] != 0), drops[1, 1], 0.0)


def unaccounted_water(
    tanks: Sequence[Tank], is_built: Bools, storage: Floats, last_head: Floats
) -> Floats:
    """By tank, in m3: what it has gained beyond what flowed in, if that is more than rounding."""
    gained = [tank.volume(last_head[tank.node]) - tank.volume(tank.first) for tank in tanks]
    made = gained - storage[STORED]
    made = np.where([tank.overflows for tank in tanks], made.clip(0), made)
    return np.where(is_built & (np.abs(made) > storage[LEEWAY] + 1e-6), made, 0.0)
