"""The most entropy that a design's own flow directions and supplies allow: a target and a check."""

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.errors import InputError, InternalError
from wdn_opt.maxent.alfa import alfa_flows
from wdn_opt.maxent.graph import CycleError, FlowGraph, graph_of_flows
from wdn_opt.metrics.entropy import NO_FLOW
from wdn_opt.network.model import Network

SOLVER_SLACK = 1e-3  # of the total supply: what dropping the idle links may leave unbalanced
_ALLOWANCE = 1e-5
_ENTROPY_PER_NOISE = 50  # x ln x is steep near zero


def entropy_targets(network: Network, flows: Floats, entropies: Floats) -> Floats:
    """The bound for each row of link flows. It is NaN where the flow circulates."""
    targets = np.empty(len(flows))
    known: dict[bytes, float] = {}  # many designs share their directions and supplies
    for row, (flow, entropy) in enumerate(zip(flows, entropies)):
        graph, links = graph_of_flows(network, flow)
        total = graph.demand.sum()
        if total <= NO_FLOW:
            targets[row] = np.nan if len(links) else entropy
            continue
        drawn = graph.demand - graph.supply
        key = graph.start.tobytes() + graph.end.tobytes() + np.rint(drawn * (1e7 / total)).tobytes()
        if key not in known:
            known[key] = _bound(graph)
        noise = (
            np.abs(np.delete(flow, links)).sum() + np.abs(network.net_inflow(flow) - drawn).sum()
        )
        if entropy > known[key] + _ALLOWANCE + _ENTROPY_PER_NOISE * noise / total:
            raise InternalError(f"an entropy of {entropy:.6f} is above its bound, {known[key]:.6f}")
        targets[row] = np.maximum(known[key], entropy)  # they differ only by rounding, if so
    return targets


def maximum_entropy_flows(network: Network, flow: Floats) -> Floats:
    """The alfa flow of every link, signed as `flow` is."""
    graph, links = graph_of_flows(network, flow)
    signed = np.zeros(len(flow))
    signed[links] = alfa_flows(graph, SOLVER_SLACK).flow * np.sign(flow[links])
    return signed


def _bound(graph: FlowGraph) -> float:
    try:
        return alfa_flows(graph, SOLVER_SLACK).entropy
    except CycleError:
        return np.nan
    except InputError as reason:
        raise InternalError(f"solved flows have no maximum-entropy counterpart: {reason}") from None
