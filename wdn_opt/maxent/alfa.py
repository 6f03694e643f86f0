"""The alfa method (Yassin-Kassab, Templeman and Tanyimboh, 1999): the flows of greatest entropy."""

import math
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Floats, Ints
from wdn_opt.compiled import kernel
from wdn_opt.errors import InputError, listing
from wdn_opt.maxent.graph import FlowGraph
from wdn_opt.maxent.scaling import Oversupply, scale

_ROUNDING = 1e-6  # of the total: how far typed supplies and demands may be from fitting


class AlfaFlows(NamedTuple):
    entropy: float
    flow: Floats  # by link
    sources: Ints  # nodes
    demands: Ints  # nodes
    log_alfa: Floats  # by source
    log_paths: Floats  # [node, source]; the counts themselves overflow a float
    share: Floats  # [demand, source]


def alfa_flows(graph: FlowGraph, slack: float = _ROUNDING) -> AlfaFlows:
    sources, demands = np.flatnonzero(graph.supply), np.flatnonzero(graph.demand)
    total = _balanced_total(graph, sources, demands, slack)
    supply, demand = graph.supply[sources] / graph.supply.sum(), graph.demand[demands] / total
    order = graph.links_in_order()
    log_paths = np.full((len(graph.nodes), len(sources)), -np.inf)
    log_paths[sources, np.arange(len(sources))] = 0
    _count_paths(order, graph.start, graph.end, log_paths)
    to_demands = log_paths[demands]
    if len(unreached := demands[np.isinf(to_demands).all(axis=1)]):
        raise InputError(
            f"no source reaches the demand at {_names(graph, unreached)}. "
            "Add a link towards it, or reverse one."
        )
    try:
        weight, share = scale(to_demands, supply, demand, slack)
    except Oversupply as found:
        raise _oversupplied(graph, sources[found.sources], demands[found.reached]) from None

    served = demand[:, None] * share
    is_used = served > 0
    entropy = served[is_used] @ (to_demands[is_used] - np.log(served[is_used]))
    through, flow = np.zeros_like(log_paths), np.zeros(len(order))
    through[demands] = served * total
    _trace_back(order, graph.start, graph.end, log_paths, through, flow)
    log_alfa = weight - np.log(supply)
    return AlfaFlows(
        float(entropy), flow, sources, demands, log_alfa - log_alfa[0], log_paths, share
    )


def _balanced_total(graph: FlowGraph, sources: Ints, demands: Ints, slack: float) -> float:
    supply, demand = graph.supply.sum(), graph.demand.sum()
    if not supply or abs(supply - demand) > slack * supply:
        raise InputError(
            f"the supplies at {_names(graph, sources)} total {supply:.10g}, but the demands at "
            f"{_names(graph, demands)} total {demand:.10g}. Make them equal and above zero."
        )
    return float(demand)


def _oversupplied(graph: FlowGraph, sources: Ints, reached: Ints) -> InputError:
    return InputError(
        f"the supply at {_names(graph, sources)} is {graph.supply[sources].sum():.10g}, but the "
        f"demand that it can reach, at {_names(graph, reached)}, is only "
        f"{graph.demand[reached].sum():.10g}. Lower that supply, or add or reverse a link."
    )


def _names(graph: FlowGraph, nodes: Ints) -> str:
    return "node " + listing(graph.nodes[node] for node in nodes) if len(nodes) else "no node"


@kernel
def _count_paths(order: Ints, start: Ints, end: Ints, log_paths: Floats) -> None:
    for link in order:
        for source in range(log_paths.shape[1]):
            arriving, present = log_paths[start[link], source], log_paths[end[link], source]
            if arriving > -math.inf:
                gain = math.log1p(math.exp(-abs(arriving - present)))
                log_paths[end[link], source] = max(arriving, present) + gain


@kernel
def _trace_back(
    order: Ints, start: Ints, end: Ints, log_paths: Floats, through: Floats, flow: Floats
) -> None:
    """Split what passes each node among its incoming links, in proportion to their paths."""
    for link in order[::-1]:
        upstream, downstream = start[link], end[link]
        for source in range(log_paths.shape[1]):
            if log_paths[upstream, source] > -math.inf:
                fraction = math.exp(log_paths[upstream, source] - log_paths[downstream, source])
                flow[link] += fraction * through[downstream, source]
                through[upstream, source] += fraction * through[downstream, source]
