"""The alfa method on large graphs, against a general optimizer, and its cost in a run."""

import math
import tempfile
import time

import numpy as np
from common import markdown_table, publish, seconds
from scipy.optimize import minimize
from scipy.special import xlogy

import wdn_opt
from wdn_opt.arrays import Floats
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.maxent.alfa import alfa_flows
from wdn_opt.maxent.graph import FlowGraph
from wdn_opt.results.front_tables import target_table


def grid(side: int, sources: int) -> FlowGraph:
    """Links run right and down. The sources lie along the top and left, and all else draws 1."""
    node = np.arange(side**2).reshape(side, side)
    start = np.append(node[:, :-1], node[:-1])
    end = np.append(node[:, 1:], node[1:])
    steps = np.linspace(0, side // 4, sources + 1, dtype=int)[:-1]
    at = [node[0, step] if n % 2 else node[step, 0] for n, step in enumerate(steps)]
    demand, supply = np.ones(side**2), np.zeros(side**2)
    demand[at] = 0
    supply[at] = demand.sum() / (sources + 1) * np.append(2, np.ones(sources - 1))
    return FlowGraph(tuple(map(str, node.flat)), start, end, supply, demand)


def nodal_entropy(flow: Floats, graph: FlowGraph) -> tuple[float, Floats]:
    """With its gradient. Flows are shares of the total."""
    supply, demand = graph.supply / graph.supply.sum(), graph.demand / graph.supply.sum()
    leaving = np.bincount(graph.start, flow, len(demand)) + demand
    value = xlogy(leaving, leaving).sum() - sum(xlogy(x, x).sum() for x in (flow, supply, demand))
    return value, np.log((leaving[graph.start] + 1e-300) / (flow + 1e-300))


def grid_row(side: int, sources: int) -> tuple[object, ...]:
    graph = grid(side, sources)
    elapsed, found = seconds(lambda: alfa_flows(graph), 2), alfa_flows(graph)
    drawn = np.bincount(graph.end, found.flow, side**2) - np.bincount(
        graph.start, found.flow, side**2
    )
    total = graph.supply.sum()
    errors = (
        np.abs(drawn - graph.demand + graph.supply).max() / total,
        abs(nodal_entropy(found.flow / total, graph)[0] - found.entropy),
        abs(found.log_paths[-1, 0] - math.log(math.comb(2 * side - 2, side - 1))),
    )
    paths, each = found.log_paths.max() / math.log(10), elapsed / len(graph.start) / sources
    return (
        f"{side} by {side}",
        sources,
        f"1e{paths:.0f}",
        f"{elapsed:.3f}",
        f"{each * 1e9:.0f}",
        f"{max(errors):.0e}",
    )


def against_slsqp() -> tuple[str, str]:
    graph = grid(8, 2)
    nodes, total = np.eye(len(graph.nodes)), graph.supply.sum()
    into, drawn = (
        (nodes[graph.end] - nodes[graph.start]).T[1:],
        (graph.demand - graph.supply)[1:] / total,
    )

    def slsqp() -> float:
        return -minimize(
            lambda flow: tuple(-part for part in nodal_entropy(flow, graph)),
            np.full(len(graph.start), 0.05),
            jac=True,
            method="SLSQP",
            bounds=[(1e-12, 1)] * len(graph.start),
            constraints={
                "type": "eq",
                "fun": lambda flow: into @ flow - drawn,
                "jac": lambda _: into,
            },
            options={"ftol": 1e-9, "maxiter": 1000},
        ).fun

    ratio, gap = (
        seconds(slsqp) / seconds(lambda: alfa_flows(graph), 20),
        abs(slsqp() - alfa_flows(graph).entropy),
    )
    name = (
        f"Against SLSQP with exact gradients, {len(graph.start)} links (entropies differ by "
        f"{gap:.0e})"
    )
    return name, f"{ratio:.0f} times faster"


def share_of_a_run() -> tuple[str, str]:
    for _ in range(2):  # the second time, imports and compiled code are loaded
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            run = wdn_opt.run("hanoi", out=folder)
            whole = time.perf_counter() - start
    confirmed = confirm(run.problem, run.options)
    share = seconds(lambda: target_table(run.problem, confirmed)) / whole
    return (
        "Targets in a default Hanoi run, start-up aside",
        f"{share:.1%}",
    )


if __name__ == "__main__":
    grids = [grid_row(*size) for size in ((100, 4), (200, 4), (200, 16), (600, 4))]
    publish(
        "The alfa method",
        markdown_table(
            ("Grid", "Sources", "Most paths", "Seconds", "ns per link and source", "Largest error"),
            grids,
        ),
        "The error is the largest of three: in continuity, between path and nodal entropy, and "
        "in the logarithm of the far corner's path count, a binomial coefficient.",
        markdown_table(("Measure", "Measured"), [against_slsqp(), share_of_a_run()]),
    )
