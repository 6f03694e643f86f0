"""Whether the tanks last the period, and recover by its end."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.hydraulics.engine import Engine
from wdn_opt.hydraulics.epanet.engine import EpanetEngine
from wdn_opt.problem.model import LoadCase, Problem

_EMPTY = 0.001  # m above a tank's lowest level
_SLACK = 2e-4  # m: what two solutions of one design may differ by


class TankLimits(NamedTuple):
    """Heads by tank; -inf where there is no limit."""

    lowest: Floats
    last: Floats
    last_as_drawn: Floats


_known: WeakKeyDictionary[LoadCase, TankLimits] = WeakKeyDictionary()


def tank_limits(problem: Problem, number: int) -> TankLimits:
    """Never empty, and as full at the end as at the start; or no worse than as drawn."""
    case, network = problem.load_cases[number], problem.network
    if case not in _known:
        nodes, empty = network.tank_nodes, np.array([tank.empty for tank in network.tanks])
        lowest, last = empty + _EMPTY, network.loading.source_head[nodes - network.junctions]
        drawn = EpanetEngine(problem).solve(problem.choices.as_drawn[None], np.array([number]))
        if drawn.converged[0, 0, 0]:
            lowest = np.where(drawn.lowest_head[0, 0, nodes, 0] < lowest, -np.inf, lowest)
            last = np.minimum(last, drawn.last_head[0, 0, nodes, 0])
        _known[case] = TankLimits(lowest, last - _SLACK, drawn.last_head[0, 0, nodes, 0])
    return _known[case]


def is_erratic(problem: Problem, engine: Engine) -> bool:
    """Whether this engine ends a period with other levels than EPANET.

    Where pumps switch by level, the least difference can grow into another timing.
    """
    for number in np.flatnonzero(problem.guards_tanks).tolist() if engine.name != "epanet" else ():
        last = engine.solve(problem.choices.as_drawn[None], np.array([number])).last_head
        gap = last[0, 0, problem.network.tank_nodes, 0] - tank_limits(problem, number).last_as_drawn
        if np.abs(gap).max() > _SLACK:
            return True
    return False


def storage_excess(limits: TankLimits, lowest: Floats, last: Floats) -> Floats:
    """In metres, from heads by [row, tank]. Running empty counts as one."""
    return ((lowest < limits.lowest) + (limits.last - last).clip(0)).sum(axis=1)
