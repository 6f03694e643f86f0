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
from wdn_opt.compiled import inlined, part
from wdn_opt.compiled.blocks import lane_zeros
from wdn_opt.compiled.lanes import Lanes, add_to, load, spread, store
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
    is_foursome: Ints  # by place in `inbound`: it and the next three lead on to the same rows


class Circuit(NamedTuple):
    """One linear system in each lane: [edge or row, lane]."""

    conductance: Floats
    excess: Floats  # the inflow at each row, which `substitute` turns into its head
    scale: Floats  # 1 over each row's total conductance, once it is eliminated
    place: Ints  # scratch space, by row


def blank_circuit(mesh: Mesh) -> Circuit:
    rows = len(mesh.first_edge)
    arrays = map(lane_zeros, (len(mesh.far_row) + 1, rows, rows))
    return Circuit._make([*arrays, np.zeros(rows, np.uint32)])


def build_mesh(network: Network) -> Mesh:
    ground = network.junctions
    row_of = np.full(len(network.node_ids), ground)
    row_of[:ground] = _minimum_degree_order(network)
    near, far = np.sort([row_of[network.start], row_of[network.end]], axis=0)
    columns = _later_neighbours(near, far, ground)
    counts = [len(column) for column in columns]
    far_row = np.concatenate([*columns, np.zeros(0, int)])
    near_row = np.repeat(np.arange(ground), counts)
    first_edge = np.cumsum([0, *counts])
    inbound = np.argsort(far_row, kind="stable")
    arrays = (
        row_of,
        np.searchsorted(near_row * (ground + 1) + far_row, near * (ground + 1) + far),
        first_edge,
        far_row,
        near_row,
        np.searchsorted(far_row[inbound], np.arange(ground + 1)),
        inbound,
        _foursomes(near_row, far_row, first_edge, inbound),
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


def _foursomes(near_row: Ints, far_row: Ints, first_edge: Ints, inbound: Ints) -> Ints:
    """A row's edges are among its heir's, so if there are as many left, they are the same."""
    row, left = near_row[inbound], first_edge[near_row[inbound] + 1] - inbound
    is_heir = (far_row[first_edge[row[:-1]]] == row[1:]) & (np.diff(far_row[inbound]) == 0)
    is_alike = np.append(is_heir & (np.diff(left) == 0), [False] * 3)
    return is_alike[:-2] & is_alike[1:-1] & is_alike[2:]


@inlined
def ground_edge(mesh: Mesh, junction: int) -> int:
    return mesh.first_edge[mesh.row_of[junction] + 1] - 1


@part
def eliminate(mesh: Mesh, circuit: Circuit) -> None:
    """Fold each row, and its excess, into later ones."""
    conductance, excess, scale, place = circuit
    for row in range(len(mesh.first_edge) - 1):
        for edge in range(mesh.first_edge[row], mesh.first_edge[row + 1]):
            place[mesh.far_row[edge]] = edge
        entry = np.int64(mesh.first_inbound[row])
        while entry < mesh.first_inbound[row + 1]:
            if mesh.is_foursome[entry]:
                _fold_four(mesh, conductance, excess, scale, place, entry)
                entry += 4
            else:
                _fold(mesh, conductance, excess, scale, place, mesh.inbound[entry])
                entry += 1
        total = spread(0.0)
        for edge in range(mesh.first_edge[row], mesh.first_edge[row + 1]):
            total += load(conductance, edge)
        store(scale, row, 1.0 / total)


@inlined
def _pass_on(mesh: Mesh, conductance: Floats, excess: Floats, scale: Floats, via: int) -> Lanes:
    """Move an edge's share of its removed row's excess along it, and return that share."""
    removed = mesh.near_row[via]
    share = load(conductance, via) * load(scale, removed)
    add_to(excess, mesh.far_row[via], share * load(excess, removed))
    return share


@inlined
def _fold(
    mesh: Mesh, conductance: Floats, excess: Floats, scale: Floats, place: Ints, via: int
) -> None:
    share = _pass_on(mesh, conductance, excess, scale, via)
    for edge in range(via + 1, mesh.first_edge[mesh.near_row[via] + 1]):
        add_to(conductance, place[mesh.far_row[edge]], share * load(conductance, edge))


@inlined
def _fold_four(
    mesh: Mesh, conductance: Floats, excess: Floats, scale: Floats, place: Ints, entry: np.int64
) -> None:
    """As `_fold` four times, with a quarter of the writes: large networks wait on memory."""
    a, b, c, d = (
        mesh.inbound[entry],
        mesh.inbound[entry + 1],
        mesh.inbound[entry + 2],
        mesh.inbound[entry + 3],
    )
    share_a = _pass_on(mesh, conductance, excess, scale, a)
    share_b = _pass_on(mesh, conductance, excess, scale, b)
    share_c = _pass_on(mesh, conductance, excess, scale, c)
    share_d = _pass_on(mesh, conductance, excess, scale, d)
    for step in range(1, np.int64(mesh.first_edge[mesh.near_row[a] + 1]) - a):
        first = share_a * load(conductance, a + step) + share_b * load(conductance, b + step)
        second = share_c * load(conductance, c + step) + share_d * load(conductance, d + step)
        add_to(conductance, place[mesh.far_row[np.uint64(a + step)]], first + second)


@part
def substitute(mesh: Mesh, circuit: Circuit) -> None:
    """Turn each row's excess inflow into its head correction, in place."""
    conductance, excess, scale, _ = circuit
    ground = len(mesh.first_edge) - 1
    store(excess, ground, 0.0)
    for row in range(ground - 1, -1, -1):
        total = load(excess, row)
        for edge in range(mesh.first_edge[row], mesh.first_edge[row + 1] - 1):
            total += load(conductance, edge) * load(excess, mesh.far_row[edge])
        store(excess, row, total * load(scale, row))


@part
def fold_excess(mesh: Mesh, circuit: Circuit) -> None:
    """What `eliminate` does to the excess, for a new one in a circuit that it has been through."""
    conductance, excess, scale, _ = circuit
    for row in range(len(mesh.first_edge) - 1):
        share = load(excess, row) * load(scale, row)
        for edge in range(mesh.first_edge[row], mesh.first_edge[row + 1] - 1):
            add_to(excess, mesh.far_row[edge], share * load(conductance, edge))
