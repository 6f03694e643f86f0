"""Solve for head corrections by removing one junction at a time (the star-mesh transform).

This is Cholesky factorisation of the conductance matrix, arranged so that only positive numbers
are added: a closed pipe beside an idle one spans 15 orders of magnitude, and subtraction would
lose it. All fixed-head nodes are one last node, the ground.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from wdn_opt.arrays import Floats, Ints
from wdn_opt.compiled import inlined, part
from wdn_opt.compiled.blocks import lane_zeros
from wdn_opt.compiled.lanes import add_to, load, store
from wdn_opt.network.model import Network

_ONE = np.uint32(1)  # an unsigned index needs no check for a negative value


class Mesh(NamedTuple):
    """The edges that elimination meets, fixed once per network. Rows are in elimination order."""

    row_of: Ints  # by node
    edge_of: Ints  # by link; a spare edge for a link between two fixed heads
    first_edge: Ints  # by row: its edges to later rows, and last any to the ground
    ground_edge: Ints  # by row: the edge after those to later rows
    far_row: Ints  # by edge
    across: Ints  # for each pair of a row's edges, in turn: the edge between their far rows


class Circuit(NamedTuple):
    """One linear system in each lane: [edge or row, lane]."""

    conductance: Floats
    excess: Floats  # the inflow at each row, which `substitute` turns into its head
    scale: Floats  # 1 over each row's total conductance, once it is eliminated


def blank_circuit(mesh: Mesh) -> Circuit:
    rows = len(mesh.first_edge)
    return Circuit._make(map(lane_zeros, (len(mesh.far_row) + 1, rows, rows)))


def build_mesh(network: Network, grounded: Ints) -> Mesh:
    """The `grounded` junctions get an edge to the ground, whether or not a link leads there."""
    ground = network.junctions
    row_of = np.full(len(network.node_ids), ground)
    row_of[:ground] = _minimum_degree_order(network)
    row_of[:ground] = _alike_together(_later_neighbours(network, row_of, grounded))[row_of[:ground]]
    columns = _later_neighbours(network, row_of, grounded)
    counts = [len(column) for column in columns]
    first_edge, far_row = np.cumsum([0, *counts]), np.array([*chain(*columns)], int)
    keys = np.repeat(np.arange(ground), counts) * (ground + 1) + far_row
    near, far = np.sort([row_of[network.start], row_of[network.end]], axis=0)
    arrays = (
        row_of,
        keys.searchsorted(near * (ground + 1) + far),
        first_edge,
        keys.searchsorted(np.arange(ground) * (ground + 1) + ground),
        far_row,
        _edges_across(keys, first_edge, far_row),
    )
    return Mesh(*(array.astype(np.uint32, copy=False) for array in arrays))


def _edges_across(keys: Ints, first_edge: Ints, far_row: Ints) -> Ints:
    """`Mesh.across`. Rows with as many edges are done together, as a large mesh has millions."""
    counts = np.diff(first_edge)
    first_pair = np.cumsum([0, *(counts * (counts - 1) // 2)])
    across = np.empty(first_pair[-1], np.uint32)
    for count in np.unique(counts):
        rows = np.flatnonzero(counts == count)[:, None]
        near, far = (far_row[first_edge[rows] + edge] for edge in np.triu_indices(count, 1))
        places = first_pair[rows] + np.arange(near.shape[1])
        across[places] = keys.searchsorted(near * len(first_edge) + far)
    return across


def _minimum_degree_order(network: Network) -> Ints:
    size = network.junctions
    inner = (network.start < size) & (network.end < size)
    ends = (network.start[inner], network.end[inner])
    links = sparse.coo_array((np.ones(inner.sum()), ends), (size, size))
    matrix = sparse.csc_array(sparse.eye_array(size) * (inner.sum() + 1) - links - links.T)
    options = {"SymmetricMode": True}
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).perm_c


def _later_neighbours(network: Network, row_of: Ints, grounded: Ints) -> list[list[int]]:
    """Removing a row joins its neighbours: its first later neighbour inherits the others."""
    ground = network.junctions
    pending: list[set[int]] = [set() for _ in range(ground + 1)]
    for near, far in np.sort([row_of[network.start], row_of[network.end]], axis=0).T.tolist():
        pending[near].add(far)
    for row in row_of[grounded]:
        pending[row].add(ground)
    columns = []
    for row in range(ground):
        heir, *others = sorted(pending[row]) or [ground]
        pending[heir].update(others)
        columns.append([heir, *others])
    return columns


def _alike_together(columns: list[list[int]]) -> Ints:
    """Each row's place in an order that does the same work more quickly.

    Rows that do not wait for each other come together, by their number of edges. The processor can
    then overlap them, and foresee where each loop ends.
    """
    height = [0] * (len(columns) + 1)
    for row, (heir, *_) in enumerate(columns):
        height[heir] = max(height[heir], height[row] + 1)
    return np.argsort(np.lexsort(([len(column) for column in columns], height[:-1])))


@inlined
def ground_edge(mesh: Mesh, junction: int) -> int:
    return mesh.ground_edge[mesh.row_of[junction]]


@part
def eliminate(mesh: Mesh, circuit: Circuit) -> None:
    """Fold each row, and its excess, into later ones."""
    conductance, excess, scale = circuit
    pair = np.uint64(0)
    for row in range(len(mesh.ground_edge)):
        first, end = mesh.first_edge[row], mesh.first_edge[row + 1]
        total = load(conductance, first)
        for edge in range(first + _ONE, end):
            total += load(conductance, edge)
        per_total = 1.0 / total
        store(scale, row, per_total)
        for edge in range(first, mesh.ground_edge[row]):
            share = load(conductance, edge) * per_total
            add_to(excess, mesh.far_row[edge], share * load(excess, row))
            for other in range(edge + _ONE, end):
                add_to(conductance, mesh.across[pair], share * load(conductance, other))
                pair += _ONE


@part
def substitute(mesh: Mesh, circuit: Circuit) -> None:
    """Turn each row's excess inflow into its head correction, in place."""
    conductance, excess, scale = circuit
    ground = len(mesh.first_edge) - 1
    store(excess, ground, 0.0)
    for row in range(ground - 1, -1, -1):
        total = load(excess, row)
        for edge in range(mesh.first_edge[row], mesh.ground_edge[row]):
            total += load(conductance, edge) * load(excess, mesh.far_row[edge])
        store(excess, row, total * load(scale, row))


@part
def fold_excess(mesh: Mesh, circuit: Circuit) -> None:
    """What `eliminate` does to the excess, for a new one in a circuit that it has been through."""
    conductance, excess, scale = circuit
    for row in range(len(mesh.first_edge) - 1):
        share = load(excess, row) * load(scale, row)
        for edge in range(mesh.first_edge[row], mesh.ground_edge[row]):
            add_to(excess, mesh.far_row[edge], share * load(conductance, edge))
