"""Junctions that a design does not yet connect, and that draw nothing. They have no pressure."""

import numpy as np

from wdn_opt.arrays import Bools, Designs, Ints
from wdn_opt.compiled.blocks import lane_array
from wdn_opt.compiled.lanes import LANES
from wdn_opt.hydraulics.engine import Solution
from wdn_opt.network.topology import islands
from wdn_opt.problem.model import Problem


class Unconnected:
    """The links that every design has form islands, and the pipes that it may lack join those."""

    def __init__(self, problem: Problem) -> None:
        network, self._choices = problem.network, problem.choices
        may_lack = np.zeros(len(network.link_ids), bool)
        for pipes, options in problem.choices.decisions:
            may_lack[list(pipes)] = options[0].diameter == 0
        self._pipes, self.apply = np.flatnonzero(may_lack), False
        if not len(self._pipes):
            return
        is_twin = np.arange(len(may_lack)) >= network.links_in_file
        self._island = islands(network, ~may_lack & ~is_twin & ~network.is_candidate)
        self._ends = self._island[[network.start[may_lack], network.end[may_lack]]].T
        self._sources = self._island[network.junctions :]
        self._is_idle = np.zeros((len(problem.load_cases), len(self._island)), bool)
        for is_idle, case in zip(self._is_idle, problem.load_cases):
            draws = network.drawing_water(case.conditions.extra_demand, case.conditions.growth)
            draws[case.hydrants] = True
            is_idle[: network.junctions] = ~draws
        self._is_idle &= ~np.isin(self._island, self._sources)
        self.apply = bool(self._is_idle.any())

    def __call__(self, designs: Designs, cases: Ints) -> Bools:
        """[design, load case, node]"""
        choices = self._choices
        options = designs[:, choices.decision_of[self._pipes]]
        is_built = (choices.diameter[self._pipes, options] > 0).T
        is_fed = np.zeros((self._island.max() + 1, len(designs)), bool)
        is_fed[self._sources], fed = True, 0
        while is_fed.sum() > fed:
            fed, passes = is_fed.sum(), is_built & is_fed[self._ends].any(axis=1)
            np.logical_or.at(is_fed, self._ends, passes[:, None])
        return ~is_fed[self._island].T[:, None] & self._is_idle[cases]


def without_pressure(solution: Solution, is_dry: Bools) -> Solution:
    """With these lowest heads infinitely high, and the highest infinitely low.

    `is_dry` is by [design, load case, node].
    """
    lanes = np.arange(len(solution.head) * LANES).clip(max=len(is_dry) - 1)
    is_dry = np.moveaxis(is_dry[lanes].reshape(-1, LANES, *is_dry.shape[1:]), 1, -1)
    lowest, highest = (lane_array(*solution.head.shape[:-1]) for _ in range(2))
    lowest[:] = np.where(is_dry, np.inf, solution.lowest_head)
    highest[:] = np.where(is_dry, -np.inf, solution.highest_head)
    return solution._replace(lowest_head=lowest, highest_head=highest)
