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
