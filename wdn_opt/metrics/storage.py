"""Whether the tanks last the period, recover by its end, and account for their water."""

from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.compiled.blocks import by_design
from wdn_opt.hydraulics.engine import FIRST_HEAD, LEEWAY, STORED, TIME_EMPTY, Solution
from wdn_opt.network.model import Network
from wdn_opt.problem.tanks import TankLimits


class TankStates(NamedTuple):
    """By [design, tank]: heads, and the hours for which it stays empty."""

    first: Floats
    lowest: Floats
    last: Floats
    hours_empty: Floats


def tank_states(network: Network, solution: Solution, column: int, count: int) -> TankStates:
    lowest, last = (
        x[:, column, network.tank_nodes] for x in (solution.lowest_head, solution.last_head)
    )
    storage = solution.storage[:, column]
    arrays = storage[:, FIRST_HEAD], lowest, last, storage[:, TIME_EMPTY] / 3600
    return TankStates(*(by_design(array, count) for array in arrays))


def storage_excess(limits: TankLimits, states: TankStates) -> Floats:
    """By design, in metres. An hour empty counts as one, which tells bad from worse."""
    return (limits.excess(*states[:3]) + states.hours_empty * np.isfinite(limits.tank_empty)).sum(
        axis=1
    )


def unaccounted_water(network: Network, storage: Floats, last_head: Floats) -> Floats:
    """By tank, in m3: what it has gained beyond what flowed in, if that is more than rounding."""
    tanks = network.tanks
    gained = [tank.volume(last_head[tank.node]) - tank.volume(tank.first) for tank in tanks]
    made = gained - storage[STORED]
    made = np.where([tank.overflows for tank in tanks], made.clip(0), made)
    return np.where(network.is_tank_built & (np.abs(made) > storage[LEEWAY] + 1e-6), made, 0.0)
