"""`tanks_recover` as limits on each tank. They depend on how the existing network behaves."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wdn_opt.hydraulics.engine import FIRST_HEAD
from wdn_opt.hydraulics.epanet.engine import EpanetEngine
from wdn_opt.problem.model import LoadCase, Problem
from wdn_opt.problem.tanks import EMPTY, LEVEL_NOISE


def with_recovery_limits(problem: Problem) -> Problem:
    """Never empty, and as full at the end; or else no worse than in the existing network.

    A repeated case has no such waiver: its tanks would drain for ever.
    """
    return problem.with_load_cases(_limited)


def _limited(problem: Problem) -> Iterator[LoadCase]:
    engine, nodes = EpanetEngine(problem), problem.network.tank_nodes

    def limited(number: int, case: LoadCase) -> LoadCase:
        empty = np.array([tank.empty for tank in problem.network.tanks]) + EMPTY
        fall = np.zeros(len(nodes))
        found = engine.solve(problem.choices.existing[None], np.array([number]))
        if found.converged[0, 0, 0] and not case.conditions.is_repeated:
            empty[found.lowest_head[0, 0, nodes, 0] < empty] = -np.inf
            fall = (found.storage[0, 0, FIRST_HEAD, :, 0] - found.last_head[0, 0, nodes, 0]).clip(0)
        empty = np.maximum(empty, case.tanks.tank_empty)
        return replace(
            case, tanks=case.tanks._replace(tank_empty=empty, tanks_recover=fall + LEVEL_NOISE)
        )

    for number, case in enumerate(problem.load_cases):
        yield limited(number, case) if case.tanks_recover else case
