"""Knock a good design out of its valley, for a descent to start from.

The sensitivities see what each change does alone. They cannot see that another route would be
cheaper once it carried the flow, so a perturbation closes a route.
"""

from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.network.topology import in_branches
from wdn_opt.problem.model import Problem
from wdn_opt.search.auto.neighbourhood import Neighbourhood, route

_BRANCH_ODDS = 0.02  # of a pipe in a loop: water has no other way to a branch
_LONGEST_ROUTE, _MOST_SIZES, _MOST_LOCKED_STEPS = 4, 3, 3  # a descent seldom mends more


class Perturbed(NamedTuple):
    design: Designs
    locked: Ints = np.zeros(0, np.int64)  # decisions that the descent may not undo at first
    locked_steps: int = 0


class Perturbation:
    def __init__(self, problem: Problem, near: Neighbourhood, random: np.random.Generator) -> None:
        self._near, self._random = near, random
        first_pipes = [decision.pipes[0] for decision in problem.choices.decisions]
        self._odds = np.where(in_branches(problem.network)[first_pipes], _BRANCH_ODDS, 1.0)
        exists = np.arange(near.cost.shape[1]) < near.sizes[:, None]
        self._cheapest = np.where(exists, near.cost, np.inf).argmin(axis=1)

    def __call__(self, design: Designs) -> Perturbed:
        """A short route goes to its cheapest, or a few sizes down."""
        cost, decisions = self._near.cost, np.arange(len(design))
        way = self._route(cost[decisions, design] - cost[decisions, self._cheapest])
        narrower = (design[way].astype(int) - self._up_to(_MOST_SIZES)).clip(0)
        closed = design.copy()
        closed[way] = self._cheapest[way] if self._toss() else narrower
        return Perturbed(closed, way, self._locked_steps())

    def _route(self, spent: Floats) -> Ints:
        """Along pipes on which money is spent."""
        odds = np.sqrt(spent) if self._toss() else spent > 0
        total = np.cumsum(odds[: self._near.pipes] * self._odds + 1e-9)
        start = int(np.searchsorted(total, self._random.random() * total[-1]))
        near = self._near.seeded(self._random)._replace(is_allowed=spent > 0)
        return near.found[: route(near, start, self._up_to(_LONGEST_ROUTE))]

    def _locked_steps(self) -> int:
        return self._up_to(_MOST_LOCKED_STEPS)

    def _toss(self) -> bool:
        return self._random.random() < 0.5

    def _up_to(self, most: int) -> int:
        return int((most + 1) ** self._random.random())
