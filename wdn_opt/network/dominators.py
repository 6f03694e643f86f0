"""Which vertices of a directed graph lie on every path from its root to others.

This is the Semi-NCA algorithm of Georgiadis, Tarjan and Werneck, doi:10.7155/jgaa.00119.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import depth_first_order

from wdn_opt.arrays import Ints


def dominated_ranges(graph: csr_array, root: int) -> tuple[Ints, Ints]:
    """By vertex: its place in a row, and the end of the places of all that it dominates.

    A vertex that the root does not reach has the place -1.
    """
    order, parent = depth_first_order(graph, root)
    rank = np.full(graph.shape[0], -1)
    rank[order] = np.arange(len(order))
    entering = csr_array(graph.T)[order]
    sources = np.split(rank[entering.indices], entering.indptr[1:-1])
    dominator = _immediate_dominators([0, *rank[parent[order[1:]]].tolist()], sources)
    size, place, free = [1] * len(order), [0] * len(order), [1] * len(order)
    for vertex in range(len(order) - 1, 0, -1):
        size[dominator[vertex]] += size[vertex]
    for vertex in range(1, len(order)):
        place[vertex] = free[dominator[vertex]]
        free[dominator[vertex]] += size[vertex]
        free[vertex] = place[vertex] + 1
    first, last = np.full((2, len(rank)), -1)
    first[order], last[order] = place, np.add(place, size)
    return first, last


def _immediate_dominators(parent: list[int], sources: list[Ints]) -> list[int]:
    """Vertices are numbered in depth-first order. A source of -1 is never reached."""
    semi, least, ancestor = list(range(len(parent))), list(range(len(parent))), parent.copy()
    for vertex in range(len(parent) - 1, 0, -1):
        for source in sources[vertex].tolist():
            path = [source]
            while path[-1] > vertex and ancestor[path[-1]] > vertex:
                path.append(ancestor[path[-1]])
            for above, below in zip(path[::-1], path[-2::-1]):  # so that the next search is short
                least[below], ancestor[below] = min(least[below], least[above]), ancestor[above]
            if source >= 0:
                semi[vertex] = min(semi[vertex], least[source])
        least[vertex] = semi[vertex]
    dominator = parent.copy()
    for vertex in range(1, len(parent)):
        while dominator[vertex] > semi[vertex]:
            dominator[vertex] = dominator[dominator[vertex]]
    return dominator
