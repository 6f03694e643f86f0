"""Which nodes a source can reach."""

import numpy as np

from wdn_opt.arrays import Bools, Ints
from wdn_opt.network.model import Network


def unsupplied(network: Network, usable: Bools) -> Ints:
    """The junctions that the usable links join to no reservoir or tank."""
    from scipy.sparse import coo_array  # slow to import
    from scipy.sparse.csgraph import connected_components

    size = len(network.node_ids)
    ends = (network.start[usable], network.end[usable])
    _, island = connected_components(coo_array((np.ones(len(ends[0])), ends), (size, size)))
    return np.flatnonzero(~np.isin(island, island[network.junctions :]))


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
