"""Which decisions lie next to each other in the network, and walks from one to the next."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from wdn_opt.arrays import Floats, Ints
from wdn_opt.compiled import part
from wdn_opt.compiled.random import below
from wdn_opt.problem.model import Problem

_TURNS = 4  # attempts to find a way onward
_MOST_COMPARED = 12  # a group of pipes can have very many neighbours


class Terrain(NamedTuple):
    """What the moves work with. Two decisions are neighbours if their pipes share a node."""

    sizes: Ints
    cost: Floats
    first: Ints  # by decision: its place in `neighbours`
    neighbours: Ints
    random: Ints
    queue: Ints  # scratch space
    is_queued: Ints


def build_terrain(problem: Problem) -> Terrain:
    network, choices = problem.network, problem.choices
    links = np.flatnonzero(choices.decision_of >= 0)
    ends = np.concatenate([network.start[links], network.end[links]])
    touches = sparse.csr_array((np.ones(len(ends)), (np.tile(choices.decision_of[links], 2), ends)))
    shared = touches @ touches.T
    meets = sparse.csr_array(sparse.triu(shared, 1) + sparse.tril(shared, -1))
    graph = meets.indptr.astype(np.int64), meets.indices.astype(np.int64)
    scratch = np.zeros((2, len(choices.sizes)), np.int64)
    return Terrain(choices.sizes, choices.cost, *graph, np.ones(1, np.uint64), *scratch)


@part
def onward(t: Terrain, decision: int, previous: int) -> int:
    """A neighbour, if possible one that leads away from `previous`."""
    first, count = t.first[decision], t.first[decision + 1] - t.first[decision]
    if count == 0:
        return below(t.random, len(t.sizes))
    for _ in range(_TURNS):
        other = t.neighbours[first + below(t.random, count)]
        if previous < 0 or not _is_near(t, other, previous):
            break
    return other


@part
def walk(t: Terrain, decision: int, steps: int) -> int:
    previous = -1
    for _ in range(steps):
        previous, decision = decision, onward(t, decision, previous)
    return decision


@part
def district(t: Terrain, centre: int, size: int) -> int:
    """Put the `size` decisions nearest to `centre` in the queue. Returns how many it found."""
    t.queue[0], t.is_queued[centre], done, count = centre, 1, 0, 1
    while done < count < size:
        for other in t.neighbours[t.first[t.queue[done]] : t.first[t.queue[done] + 1]]:
            if not t.is_queued[other]:
                t.queue[count], t.is_queued[other] = other, 1
                count += 1
        done += 1
    for decision in t.queue[:count]:
        t.is_queued[decision] = 0
    return min(count, size)


@part
def _is_near(t: Terrain, decision: int, other: int) -> bool:
    is_near = decision == other
    for entry in range(t.first[other], min(t.first[other + 1], t.first[other] + _MOST_COMPARED)):
        is_near |= t.neighbours[entry] == decision
    return is_near
