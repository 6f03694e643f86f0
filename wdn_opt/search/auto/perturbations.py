"""Ways to knock a good design out of its valley, for a descent to start from.

The sensitivities see what each change does alone. They cannot see that another route would be
cheaper once it carried the flow, so perturbations close routes and open them.
"""

from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats, Ints
from wdn_opt.network.topology import in_branches
from wdn_opt.problem.model import Problem
from wdn_opt.search.auto.neighbourhood import Neighbourhood, route

_BRANCH_ODDS = 0.02  # of a pipe in a loop: water has no other way to a branch


class Perturbed(NamedTuple):
    design: Designs
    locked: Ints  # decisions that the descent may not undo at first
    locked_steps: int


class Perturbations:
    def __init__(self, problem: Problem, near: Neighbourhood, random: np.random.Generator) -> None:
        self._near, self._random, self._all = near, random, np.arange(len(near.sizes))
        first_pipes = [decision.pipes[0] for decision in problem.choices.decisions]
        self._is_looped = np.zeros(len(near.sizes), bool)
        self._is_looped[problem.choices.of_pipes] = ~in_branches(problem.network)[first_pipes]
        exists = np.arange(near.cost.shape[1]) < near.sizes[:, None]
        self._cheapest = np.where(exists, near.cost, np.inf).argmin(axis=1)

    def none(self, design: Designs) -> Perturbed:
        """The knapsack is solved by chance, so another try may do better."""
        return Perturbed(design, self._all[:0], 0)

    def close(self, design: Designs) -> Perturbed:
        """A short route goes to its cheapest, or a few sizes down."""
        spent = self._spent(design)
        odds = np.sqrt(spent) if self._toss() else spent > 0
        way = self._route(odds, self._up_to(4), spent > 0)
        narrower = design[way].astype(int) - self._up_to(3)
        return self._locked(design, way, self._cheapest[way] if self._toss() else narrower)

    def open(self, design: Designs) -> Perturbed:
        """A route goes a size or two up, or to one larger size throughout."""
        way = self._route(np.ones(len(design)), self._up_to(10), self._near.is_allowed)
        options = design[way].astype(int)
        level = options.min() + self._up_to(max(1, self._near.sizes[way].max() // 2))
        wider = options + self._up_to(2) if self._toss() else np.maximum(options, level)
        return self._locked(design, way, wider)

    def shift(self, design: Designs) -> Perturbed:
        """Move the point of a loop where two flows meet: the smallest pipe is some way along."""
        is_smallest, near = self._spent(design) <= 0, self._near
        is_beside = np.diff(np.append(0, np.cumsum(~is_smallest[near.neighbours]))[near.first]) > 0
        way = self._route(
            is_smallest & is_beside, 1 + self._up_to(8), ~is_smallest & self._is_looped
        )
        options = np.append(design[way[:0:-1]], self._cheapest[way[-1]])
        return self._locked(design, way, options)._replace(locked=way[-1:], locked_steps=1)

    def _locked(self, design: Designs, decisions: Ints, options: Ints) -> Perturbed:
        design = design.copy()
        design[decisions] = options.clip(0, self._near.sizes[decisions] - 1)
        return Perturbed(design, decisions, self._up_to(3))

    def _spent(self, design: Designs) -> Floats:
        return self._near.cost[self._all, design] - self._near.cost[self._all, self._cheapest]

    def _route(self, odds: Floats | Bools, length: int, is_allowed: Bools) -> Ints:
        total = np.cumsum(odds * np.where(self._is_looped, 1, _BRANCH_ODDS) + 1e-9)
        total = total[: self._near.pipes]
        start = int(np.searchsorted(total, self._random.random() * total[-1]))
        near = self._near.seeded(self._random)._replace(is_allowed=is_allowed)
        return near.found[: route(near, start, length)]

    def _toss(self) -> bool:
        return self._random.random() < 0.5

    def _up_to(self, most: int) -> int:
        return int((most + 1) ** self._random.random())
