"""Which decisions lie next to each other in the network, and routes and districts of them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from wdn_opt.arrays import Bools, Floats, Ints
from wdn_opt.compiled import kernel, part
from wdn_opt.compiled.random import below, seeded_state
from wdn_opt.problem.model import Problem

_MOST_COMPARED = 12  # a group of pipes can have very many neighbours


class Neighbourhood(NamedTuple):
    """Two decisions are neighbours if their pipes share a node. Arrays are by decision."""

    sizes: Ints
    cost: Floats
    pipes: int  # so many decide on pipes, and the rest on equipment
    first: Ints  # its place in `neighbours`
    neighbours: Ints
    is_allowed: Bools  # on a route
    random: Ints
    found: Ints  # the last route or district
    is_found: Bools  # scratch space
    focus: float = 0.0  # the odds that a move starts near a pipe that is paid for

    @classmethod
    def of(cls, problem: Problem) -> "Neighbourhood":
        network, choices = problem.network, problem.choices
        links = np.flatnonzero((choices.decision_of >= 0) & ~network.is_candidate)
        count, nodes = len(choices.sizes), len(network.node_ids)
        ends = np.append(network.start[links], network.end[links])
        entries = np.ones(len(ends)), (np.tile(choices.decision_of[links], 2), ends)
        touches = sparse.csr_array(entries, (count, nodes))
        shared = touches @ touches.T
        meets = sparse.csr_array(sparse.triu(shared, 1) + sparse.tril(shared, -1))
        graph = meets.indptr.astype(np.int64), meets.indices.astype(np.int64)
        unseeded = np.ones(1, np.uint64), np.zeros(count, np.int64), np.zeros(count, bool)
        return cls._make(
            [
                choices.sizes,
                choices.cost,
                len(choices.decisions),
                *graph,
                np.ones(count, bool),
                *unseeded,
                0.0,
            ]
        )

    def seeded(self, random: np.random.Generator) -> "Neighbourhood":
        """A copy for one thread to use."""
        found, is_found = self.found.copy(), self.is_found.copy()
        return self._replace(random=seeded_state(random), found=found, is_found=is_found)


@kernel
def route(n: Neighbourhood, start: int, length: int) -> int:
    """A random way onward from `start`, into `found`. Returns its length, less at a dead end."""
    n.found[0] = start
    for count in range(1, min(length, len(n.found))):
        first, last = n.first[n.found[count - 1]], n.first[n.found[count - 1] + 1]
        offset = below(n.random, last - first)
        for turn in range(min(last - first, _MOST_COMPARED)):
            other = n.neighbours[first + (offset + turn) % (last - first)]
            if n.is_allowed[other] and (count < 2 or not _is_near(n, other, n.found[count - 2])):
                n.found[count] = other
                break
        else:
            return count
    return min(length, len(n.found))


@part
def district(n: Neighbourhood, centre: int, size: int) -> int:
    """The `size` decisions nearest to `centre`, into `found`. Returns how many there are."""
    n.found[0], n.is_found[centre], done, count = centre, True, 0, 1
    while done < count < size:
        for other in n.neighbours[n.first[n.found[done]] : n.first[n.found[done] + 1]]:
            if not n.is_found[other]:
                n.found[count], n.is_found[other] = other, True
                count += 1
        done += 1
    for decision in n.found[:count]:
        n.is_found[decision] = False
    return min(count, size)


@part
def _is_near(n: Neighbourhood, decision: int, other: int) -> bool:
    is_near = decision == other
    for entry in range(n.first[other], min(n.first[other + 1], n.first[other] + _MOST_COMPARED)):
        is_near |= n.neighbours[entry] == decision
    return is_near
