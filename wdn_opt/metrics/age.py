"""A quick estimate of the water's mean age, which a search corrects against EPANET's.

By Little's law, water leaves a network as old as its volume divided by what flows through. A tank
or a pipe that turns over slowly counts only as far as its water is renewed within the run.
"""

from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.hydraulics.engine import FIRST_HEAD, HELD, LEAK, MOVED, TIME
from wdn_opt.metrics.measures import Outcome
from wdn_opt.network.conditions import loading_of
from wdn_opt.units import HOUR

_OF_THE_PEAK = 0.6  # a pipe's mean flow, about
_WEIGHT = 20.0  # m of violation for twice the age that is allowed


class AgeBound(NamedTuple):
    hours: float  # the limit, on the scale of the estimate
    horizon: int  # s: how long EPANET lets the water age


def age_excess(ages: Floats, limit: float) -> Floats:
    return _WEIGHT * (np.nan_to_num(ages) / limit - 1).clip(0)


def estimated_age(outcome: Outcome, horizon: int) -> Floats:
    """By design, in hours."""
    network, conditions, storage = outcome.network, outcome.case.conditions, outcome.read("storage")
    seconds, tanks = storage[:, TIME].clip(1), outcome.fittings
    in_tanks = tanks.area * (storage[:, FIRST_HEAD] - tanks.floor) + storage[:, HELD] / seconds
    in_tanks += [
        tank.odd_volume if tank.area else tank.volume(tank.first) for tank in network.tanks
    ]
    bore = outcome.chosen(outcome.problem.choices.diameter) * network.is_pipe
    volume = np.hstack([in_tanks, np.pi / 4 * bore**2 * network.length]).clip(1e-9)
    flow = np.hstack([storage[:, MOVED] / seconds / 2, _OF_THE_PEAK * abs(outcome.read("flow"))])
    renewed = -volume * np.expm1(-flow * horizon / volume)
    drawn = loading_of(network, conditions).average(network.duration) * conditions.multiplier
    return renewed.sum(axis=1) / (drawn + outcome.read("pumping")[:, LEAK]).clip(1e-9) / HOUR
