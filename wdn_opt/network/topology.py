"""Which nodes a source can reach."""

import numpy as np

from wdn_opt.arrays import Bools, Ints
from wdn_opt.network.model import LinkKind, Network


def islands(network: Network, usable: Bools) -> Ints:
    """By node: a number that it shares with all that the usable links join it to."""
    from scipy.sparse import coo_array  # slow to import
    from scipy.sparse.csgraph import connected_components

    size = len(network.node_ids)
    ends = (network.start[usable], network.end[usable])
    return connected_components(coo_array((np.ones(len(ends[0])), ends), (size, size)))[1]


def unsupplied(network: Network, usable: Bools) -> Ints:
    """The junctions that the usable links join to no reservoir or tank."""
    island = islands(network, usable)
    return np.flatnonzero(~np.isin(island, island[network.junctions :]))


def pump_suctions(network: Network) -> Ints:
    """The junctions that pumps draw from, and those that lead to them and to no demand."""
    is_pump, junctions = network.kind == LinkKind.PUMP, network.junctions
    island = islands(network, ~is_pump & (np.maximum(network.start, network.end) < junctions))
    served = np.append(island[:junctions][network.has_demand], island[network.end[is_pump]])
    is_intake = np.isin(island, np.setdiff1d(island[network.start[is_pump]], served))
    is_intake[network.start[is_pump]] = True
    return np.flatnonzero(is_intake[:junctions])


class Routes:
    """The ways that water can take from the sources. Pumps and most valves pass it one way."""

    def __init__(self, network: Network, usable: Bools) -> None:
        from scipy.sparse import csr_array  # slow to import

        links, size = np.flatnonzero(usable), len(network.node_ids)
        back, sources = links[~network.is_one_way[links]], np.arange(network.junctions, size)
        tail = np.concatenate(
            [network.start[links], network.end[back], np.full(len(sources), size)]
        )
        head = np.concatenate([network.end[links], network.start[back], sources])
        order = np.argsort(tail, kind="stable")
        self._link = np.concatenate([links, back, np.full(len(sources), -2)])[order]
        self._head, first = head[order], np.searchsorted(tail[order], np.arange(size + 2))
        self._graph = csr_array((np.ones(len(order)), self._head.copy(), first), (size + 1,) * 2)

    def reach(self, without: int | Bools = -1) -> Bools:
        """By node; without one link, or those that are marked."""
        from scipy.sparse.csgraph import breadth_first_order

        root = self._graph.shape[0] - 1
        if isinstance(without, np.ndarray):
            is_closed = np.append(without, [False, False])[self._link]
        else:
            is_closed = self._link == without
        self._graph.indices[:] = np.where(is_closed, root, self._head)
        is_reached = np.zeros(root + 1, bool)
        is_reached[breadth_first_order(self._graph, root, return_predecessors=False)] = True
        return is_reached[:-1]


def in_branches(network: Network) -> Bools:
    """The dead ends, and the links that lead only to them."""
    pairs, pair_of = np.unique(
        np.sort([network.start, network.end], axis=0), axis=1, return_inverse=True
    )
    is_cut = np.zeros(pairs.shape[1], bool)
    while True:
        is_leaf = np.bincount(pairs[:, ~is_cut].ravel(), minlength=len(network.node_ids)) == 1
        is_leaf[network.junctions :] = False
        if not is_leaf.any():
            return is_cut[pair_of.ravel()]
        is_cut |= is_leaf[pairs].any(axis=0)
