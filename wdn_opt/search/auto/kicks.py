"""Ways to knock a good design out of its valley, for a descent to start from.

The sensitivities see what each change does alone. They cannot see that another route would be
cheaper once it carried the flow, so kicks close routes and open them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from wdn_opt.arrays import Bools, Designs, Floats, Ints
from wdn_opt.network.topology import in_branches
from wdn_opt.problem.model import Problem
from wdn_opt.search.auto.neighbours import Terrain

_PRICE_NOISE = 0.4


class Kick(NamedTuple):
    design: Designs
    is_locked: Bools  # while the kick is held, these decisions stay
    bias: Floats  # and costs seem this many times what they are
    hold: int  # steps


class Kicks:
    NAMES = ("stay", "remove", "shift", "add", "nudge", "reprice", "graft")

    def __init__(self, problem: Problem, terrain: Terrain) -> None:
        self._terrain, self._sizes = terrain, terrain.sizes
        count = len(terrain.sizes)
        self._all = np.arange(count)
        entries = np.ones(len(terrain.neighbours)), terrain.neighbours, terrain.first
        self._graph = sparse.csr_array(entries, (count, count))
        first_pipes = [decision.pipes[0] for decision in problem.choices.decisions]
        self._has_choice_of_route = np.where(in_branches(problem.network)[first_pipes], 0.02, 1.0)
        exists = np.arange(terrain.cost.shape[1]) < terrain.sizes[:, None]
        self._cheapest = np.where(exists, terrain.cost, np.inf).argmin(axis=1)

    def __call__(
        self, name: str, design: Designs, mate: Designs, random: np.random.Generator
    ) -> Kick:
        self._random, self._mate = random, mate
        kick = Kick(design.copy(), np.zeros(len(design), bool), np.ones(len(design)), 0)
        apply: Callable[[Kick], int] = getattr(self, f"_{name}")
        return kick._replace(hold=apply(kick))

    def _stay(self, kick: Kick) -> int:
        """The knapsack is solved by chance, so another try may do better."""
        return 0

    def _remove(self, kick: Kick) -> int:
        spent = self._spent(kick.design)
        odds = (
            np.sqrt(spent) if self._random.random() < 0.5 else spent > 0
        ) * self._has_choice_of_route
        route = self._route(self._pick(odds), self._up_to(4), spent > 0)
        if self._random.random() < 0.6:
            return self._lock(kick, route, self._cheapest[route])
        return self._lock(kick, route, kick.design[route].astype(int) - self._up_to(3))

    def _shift(self, kick: Kick) -> int:
        """Move the point of a loop where two flows meet: the smallest pipe is some way along."""
        is_smallest = self._spent(kick.design) <= 0
        is_beside = self._graph @ ~is_smallest > 0
        start = self._pick(is_smallest * is_beside * self._has_choice_of_route)
        route = self._route(
            start, 1 + self._up_to(8), ~is_smallest & (self._has_choice_of_route == 1)
        )
        kick.design[route] = kick.design[route[::-1]].clip(0, self._sizes[route] - 1)
        self._lock(kick, route[-1:], self._cheapest[route[-1:]])
        return 1

    def _add(self, kick: Kick) -> int:
        route = self._route(self._pick(self._has_choice_of_route), self._up_to(10))
        options = kick.design[route].astype(int)
        if self._random.random() < 0.5:
            return self._lock(kick, route, options + self._up_to(2))
        level = options.min() + self._up_to(max(1, self._sizes[route].max() // 2))
        return self._lock(kick, route, np.maximum(options, level))

    def _nudge(self, kick: Kick) -> int:
        """A step in one dear pipe takes many small ones to make up for, or to spend."""
        decision = np.array([self._pick(self._spent(kick.design))])
        step = -1 if self._random.random() < 2 / 3 else 1
        return self._lock(kick, decision, kick.design[decision].astype(int) + step)

    def _reprice(self, kick: Kick) -> int:
        district = self._district(self._pick(np.sqrt(self._spent(kick.design))))
        kick.bias[district] = self._random.lognormal(0, _PRICE_NOISE, len(district))
        return 1 + self._up_to(2)

    def _graft(self, kick: Kick) -> int:
        district = self._district(self._pick((self._mate != kick.design).astype(float)))
        kick.design[district] = self._mate[district]
        return 0

    def _lock(self, kick: Kick, decisions: Ints, options: Ints) -> int:
        kick.design[decisions] = options.clip(0, self._sizes[decisions] - 1)
        kick.is_locked[decisions] = True
        return self._up_to(3)

    def _spent(self, design: Designs) -> Floats:
        cost = self._terrain.cost
        return cost[self._all, design] - cost[self._all, self._cheapest]

    def _route(self, start: int, length: int, is_allowed: Bools | None = None) -> Ints:
        route, behind = [start], {start}
        while len(route) < length:
            first, last = self._terrain.first[route[-1] : route[-1] + 2]
            near = self._terrain.neighbours[first:last].tolist()
            ways = [d for d in near if d not in behind and (is_allowed is None or is_allowed[d])]
            if not ways:
                break
            route.append(ways[self._random.integers(len(ways))])
            behind.update(near)
        return np.array(route)

    def _district(self, centre: int) -> Ints:
        nearest = breadth_first_order(self._graph, centre, return_predecessors=False)
        size = 10 + self._up_to(len(self._all))
        if len(nearest) >= size:
            return nearest[:size]
        return np.union1d(nearest, self._random.integers(len(self._all), size=size - len(nearest)))

    def _pick(self, odds: Floats | Bools) -> int:
        total = np.cumsum(odds + 1e-9)
        return int(np.searchsorted(total, self._random.random() * total[-1]))

    def _up_to(self, most: int) -> int:
        return int((most + 1) ** self._random.random())
