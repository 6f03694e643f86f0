"""Limits on the pipes that a design lays: head loss, and pressure rating."""

from functools import cache

import numpy as np

from wdn_opt.arrays import Designs, Floats
from wdn_opt.network.headloss import head_loss
from wdn_opt.network.model import Network
from wdn_opt.problem.model import LoadCase, Problem

HEADLOSS_WEIGHT = 5.0  # metres of head that count as much as twice the head loss allowed


def pressure_in_pipes(network: Network, head: Floats) -> Floats:
    """At the end where it is higher. A reservoir's pipe is taken to be at its surface."""
    pressure = head - network.elevation
    return np.maximum(pressure[..., network.start], pressure[..., network.end])


class DesignCodes:
    """Arrays are by [row, node or link], and each row has its own design."""

    def __init__(self, problem: Problem) -> None:
        self._network, self._choices = problem.network, problem.choices
        self._has_ratings = bool(np.isfinite(problem.choices.rating).any())
        self.apply = self._has_ratings or any(c.max_headloss < np.inf for c in problem.load_cases)
        self._flow_at = cache(self._flow_at_headloss)

    def excess(self, designs: Designs, case: LoadCase, head: Floats, flow: Floats) -> Floats:
        """In metres. `head` and `flow` are the highest and the fastest."""
        total = np.zeros(len(designs))
        if self._has_ratings:
            rating = self._choices.of(self._choices.rating, designs)
            total += (pressure_in_pipes(self._network, head) - rating).clip(0).sum(axis=1)
        if case.max_headloss < np.inf:
            share = np.abs(flow) / self._choices.of(self._flow_at(case.max_headloss), designs)
            total += HEADLOSS_WEIGHT * (share**2 - 1).clip(0).sum(axis=1)
        return total

    def _flow_at_headloss(self, slope: float) -> Floats:
        """[link, option]"""
        network, choices = self._network, self._choices
        link = np.nonzero(choices.is_laid)[0]
        diameter, roughness = choices.diameter[choices.is_laid], choices.roughness[choices.is_laid]
        flow, table = diameter**2, np.full(choices.is_laid.shape, np.inf)
        for _ in range(30):
            loss = head_loss(network, link, flow, diameter, roughness)
            flow = flow * np.sqrt(slope * network.length[link] / loss)
        table[choices.is_laid] = flow
        return table
