"""A branched network has known flows, so dynamic programming solves it from the dead ends up.

For each junction it keeps the least cost of all that lies beyond, against the head that it gets.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from wdn_opt import deadline
from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.proof.boxes import Box
from wdn_opt.proof.curves import SLACK, Curves


class _Steps(NamedTuple):
    """By rising head, and falling cost."""

    head: Floats
    cost: Floats

    def at(self, head: Floats) -> Floats:
        return np.append(np.inf, self.cost)[self.head.searchsorted(head, "right")]


def is_branched(curves: Curves) -> bool:
    """With one source, no loop, and a decision for each pipe alone."""
    network, own = curves.network, curves.decision[: curves.per_scenario]
    is_tree = curves.per_scenario == network.junctions == len(network.node_ids) - 1
    return is_tree and len(np.unique(own)) == len(own) and not curves.is_closed.all(axis=1).any()


def cheapest_tree(
    curves: Curves, box: Box, scenario: int, most_steps: int, *, is_bound: bool
) -> tuple[float, Designs]:
    """Under one scenario's least heads. Returns the cost, and an option for each decision.

    Steps beyond `most_steps` are merged: downwards for a bound, and else so that the design holds.
    """
    network, count = curves.network, curves.per_scenario
    first, corridors = scenario * (count + 1), scenario * count + np.arange(count)
    graph = csr_array(
        (np.ones(count), (network.start[:count], network.end[:count])), (count + 1,) * 2
    )
    order, parent = breadth_first_order(graph, count, directed=False)
    is_forward, feeder = (
        parent[network.end[:count]] == network.start[:count],
        np.zeros(count + 1, int),
    )
    feeder[np.where(is_forward, network.end[:count], network.start[:count])] = corridors
    lowest, top = curves.lowest[first:] + SLACK * (not is_bound), curves.highest[first + count]
    beyond = [_Steps(lowest[[node]], np.zeros(1)) for node in range(count)] + [
        _Steps(np.array([-np.inf]), np.zeros(1))
    ]
    offers = {
        node: _offers(curves, box, feeder[node], is_forward[feeder[node] % count])
        for node in order[1:]
    }
    for node in order[:0:-1]:
        deadline.current().check()
        (_, loss, cost), own, other = offers[node], beyond[node], beyond[parent[node]]
        own = _lowest((own.head + loss[:, None]).ravel(), (own.cost + cost[:, None]).ravel())
        heads = np.union1d(own.head, other.head)
        heads = heads[heads <= curves.highest[first + parent[node]]]
        beyond[parent[node]] = _thinned(
            _lowest(heads, own.at(heads) + other.at(heads)), most_steps, is_bound
        )
    head, design = {count: top}, np.zeros(len(curves.cost), np.uint8)
    for node in order[1:]:
        options, loss, cost = offers[node]
        best = (cost + beyond[node].at(head[parent[node]] - loss + 1e-9)).argmin()
        design[curves.decision[feeder[node]]], head[node] = (
            options[best],
            head[parent[node]] - loss[best],
        )
    return float(beyond[count].at(np.array(top))), design


def _offers(
    curves: Curves, box: Box, corridor: int, is_forward: bool
) -> tuple[Ints, Floats, Floats]:
    """Its options, with the head that each loses towards the dead ends, and its cost."""
    decision, flow = curves.decision[corridor], (box.low[corridor] + box.high[corridor]) / 2
    options = np.flatnonzero(box.allowed[decision])
    loss = curves.loss(
        np.full(len(options), corridor), options, np.full((len(options), 1), abs(flow))
    )[:, 0]
    loss = np.where(
        curves.is_closed[corridor, options], -1e6, loss * np.sign(flow) * (1 if is_forward else -1)
    )
    return options, loss, curves.cost[decision, options]


def _lowest(head: Floats, cost: Floats) -> _Steps:
    order = np.argsort(head, kind="stable")
    cost = cost[order]
    is_step = cost < np.minimum.accumulate(np.append(np.inf, cost[:-1]))
    return _Steps(head[order][is_step], cost[is_step])


def _thinned(steps: _Steps, most: int, is_bound: bool) -> _Steps:
    if len(steps.head) <= most:
        return steps
    first = np.unique(
        np.floor(most * (steps.cost[0] - steps.cost) / np.ptp(steps.cost)), return_index=True
    )[1]
    last = np.append(first[1:], len(steps.head)) - 1
    return _Steps(steps.head[first], steps.cost[last if is_bound else first])
