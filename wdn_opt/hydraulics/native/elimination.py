"""Solve for head corrections by removing one junction at a time (the star-mesh transform).

This is Cholesky factorisation of the conductance matrix, arranged so that only positive numbers
are added: a closed pipe beside an idle one spans 15 orders of magnitude, and subtraction would
lose it. All fixed-head nodes are one last node, the ground.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from wdn_opt.arrays import Floats, Ints
from wdn_opt.compiled import part
from wdn_opt.compiled.lanes import add_to, load, spread, store
from wdn_opt.network.model import Network


class Mesh(NamedTuple):
    """The edges that elimination meets, fixed once per network. Rows are in elimination order."""

    row_of: Ints  # by node
    edge_of: Ints  # by link; a spare edge for a link between two fixed heads
    first_edge: Ints  # by row: its edges to later rows, the last of which leads to the ground
    far_row: Ints  # by edge
    near_row: Ints
    first_inbound: Ints  # by row: its place in `inbound`
    inbound: Ints  # edges, by their far row


def build_mesh(network: Network) -> Mesh:
    ground = network.junctions
    row_of = np.full(len(network.node_ids), ground)
    row_of[:ground] = _minimum_degree_order(network)
    near, far = np.sort([row_of[network.start], row_of[network.end]], axis=0)
    columns = _later_neighbours(near, far, ground)
    counts = [len(column) for column in columns]
    far_row = np.concatenate([*columns, np.zeros(0, int)])
    near_row = np.repeat(np.arange(ground), counts)
    inbound = np.argsort(far_row, kind="stable")
    arrays = (
        row_of,
        np.searchsorted(near_row * (ground + 1) + far_row, near * (ground + 1) + far),
        np.cumsum([0, *counts]),
        far_row,
        near_row,
        np.searchsorted(far_row[inbound], np.arange(ground + 1)),
        inbound,
    )
    return Mesh(*(array.astype(np.uint32) for array in arrays))


def _minimum_degree_order(network: Network) -> Ints:
    size = network.junctions
    inner = (network.start < size) & (network.end < size)
    ends = (network.start[inner], network.end[inner])
    links = sparse.coo_array((np.ones(inner.sum()), ends), (size, size))
    matrix = sparse.csc_array(sparse.eye_array(size) * (inner.sum() + 1) - links - links.T)
    options = {"SymmetricMode": True}
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).perm_c


def _later_neighbours(near: Ints, far: Ints, ground: int) -> list[Ints]:
    """Removing a row joins its neighbours: its first later neighbour inherits the others."""
    pending = [{ground} for _ in range(ground + 1)]
    for row, other in zip(near.tolist(), far.tolist()):
        pending[row].add(other)
    columns = []
    for row in range(ground):
        heir, *others = sorted(pending[row])
        pending[heir].update(others)
        pending[row].clear()
        columns.append(np.array([heir, *others]))
    return columns


@part
def eliminate(mesh: Mesh, conductance: Floats, excess: Floats, scale: Floats, place: Ints) -> None:
    """Fold each row into later ones. `scale` receives 1 over each row's total conductance."""
    for row in range(len(mesh.first_edge) - 1):
        for edge in range(mesh.first_edge[row], mesh.first_edge[row + 1]):
            place[mesh.far_row[edge]] = edge
        for entry in range(mesh.first_inbound[row], mesh.first_inbound[row + 1]):
            via = mesh.inbound[entry]
            removed = mesh.near_row[via]
            share = load(conductance, via) * load(scale, removed)
            add_to(excess, row, share * load(excess, removed))
            for edge in range(via + 1, mesh.first_edge[removed + 1]):
                add_to(conductance, place[mesh.far_row[edge]], share * load(conductance, edge))
        total = spread(0.0)
        for edge in range(mesh.first_edge[row], mesh.first_edge[row + 1]):
            total += load(conductance, edge)
        store(scale, row, 1.0 / total)


@part
def substitute(mesh: Mesh, conductance: Floats, excess: Floats, scale: Floats) -> None:
    """Turn each row's excess inflow into its head correction, in place."""
    ground = len(mesh.first_edge) - 1
    store(excess, ground, 0.0)
    for row in range(ground - 1, -1, -1):
        total = load(excess, row)
        for edge in range(mesh.first_edge[row], mesh.first_edge[row + 1] - 1):
            total += load(conductance, edge) * load(excess, mesh.far_row[edge])
        store(excess, row, total * load(scale, row))
