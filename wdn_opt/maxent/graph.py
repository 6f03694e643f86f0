"""A directed graph of links, supplies and demands, and its order from source to sink."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from wdn_opt.arrays import Bools, Floats, Ints
from wdn_opt.compiled import kernel
from wdn_opt.errors import InputError
from wdn_opt.network.model import Network

_NOISE = 1e-6  # of the total supply: less is what a solver leaves in an idle pipe


class CycleError(InputError):
    """The flow directions run in a circle."""

    def __init__(self, nodes: str) -> None:
        super().__init__(f"the links form a cycle: {nodes}. Reverse or remove one of them.")
        self.nodes = nodes


@dataclass(frozen=True, eq=False)
class FlowGraph:
    nodes: tuple[str, ...]
    start: Ints  # by link
    end: Ints
    supply: Floats  # by node
    demand: Floats

    def links_in_order(self) -> Ints:
        """Every link comes after all the links that lead into its start."""
        by_start = np.argsort(self.start, kind="stable")
        first = np.searchsorted(self.start[by_start], np.arange(len(self.nodes) + 1))
        waiting = np.bincount(self.end, minlength=len(self.nodes))
        order, ready = np.empty_like(by_start), np.empty_like(waiting)
        if _sort(by_start, first, self.end, waiting, ready, order) < len(order):
            raise CycleError(" -> ".join(self._cycle(waiting > 0)))
        return order

    def _cycle(self, is_stuck: np.ndarray) -> list[str]:
        inside = is_stuck[self.start] & is_stuck[self.end]
        upstream = dict(zip(self.end[inside].tolist(), self.start[inside].tolist()))
        seen: dict[int, int] = {}
        node = next(iter(upstream))
        while node not in seen:
            seen[node] = len(seen)
            node = upstream[node]
        return [self.nodes[n] for n in [node, *reversed(list(seen)[seen[node] :])]]


def graph_of_flows(network: Network, flow: Floats) -> tuple[FlowGraph, Ints]:
    """The directions, supplies and demands of solved flows, and the links that carry any."""
    drawn = network.net_inflow(flow)
    noise = _NOISE * drawn.clip(0).sum() + 1e-9
    links = np.flatnonzero(np.abs(flow) > noise)
    ends = np.stack([network.start[links], network.end[links]])
    start, end = np.where(flow[links] > 0, ends, ends[::-1])
    is_real = ~_eddies(
        network, start, end, np.where(network.is_pipe[links], np.abs(flow[links]), 0)
    )
    links, start, end = links[is_real], start[is_real], end[is_real]
    kept = np.zeros(len(flow))
    kept[links] = flow[links]
    drawn = network.net_inflow(kept)
    drawn[np.abs(drawn) <= noise] = 0
    return FlowGraph(network.node_ids, start, end, (-drawn).clip(0), drawn.clip(0)), links


def _eddies(network: Network, start: Ints, end: Ints, flow: Floats) -> Bools:
    """Water circles through pipes alone only as a solver's noise. These least flows break that."""
    is_eddy, shape = np.zeros(len(flow), bool), (len(network.node_ids),) * 2
    while True:
        pipes = np.flatnonzero((flow > 0) & ~is_eddy)
        graph = sparse.csr_array((flow[pipes], (start[pipes], end[pipes])), shape)
        _, circle = connected_components(graph, connection="strong")
        if not len(pipes := pipes[circle[start[pipes]] == circle[end[pipes]]]):
            return is_eddy
        is_eddy[pipes[flow[pipes].argmin()]] = True


@kernel
def _sort(by_start: Ints, first: Ints, end: Ints, waiting: Ints, ready: Ints, order: Ints) -> int:
    """Kahn's algorithm. Returns how many links it could place."""
    pending = placed = 0
    for node in range(len(waiting)):
        if waiting[node] == 0:
            ready[pending] = node
            pending += 1
    while pending:
        pending -= 1
        node = ready[pending]
        for link in by_start[first[node] : first[node + 1]]:
            order[placed] = link
            placed += 1
            waiting[end[link]] -= 1
            if waiting[end[link]] == 0:
                ready[pending] = end[link]
                pending += 1
    return placed
