"""The alfa method on a graph, or on the flow directions of a network."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wdn_opt.arrays import Floats
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.errors import InputError, blaming, suggestion
from wdn_opt.maxent.alfa import AlfaFlows, alfa_flows
from wdn_opt.maxent.graph import CycleError, FlowGraph, graph_of_flows
from wdn_opt.maxent.graph_file import GraphFile
from wdn_opt.maxent.targets import SOLVER_SLACK
from wdn_opt.metrics.scores import ENTROPY
from wdn_opt.network.layout import computed_layout, node_positions
from wdn_opt.problem.model import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class MaxEntropy:
    """The flows of greatest entropy, in the graph's own unit or the config's flow unit."""

    entropy: float
    links: pd.DataFrame  # from, to, flow; for a network also link and simulated_flow
    alfa: pd.Series  # by source, the first being 1
    paths: pd.DataFrame  # from each source (column) to each node; infinite beyond a float's range
    log_paths: pd.DataFrame
    shares: pd.DataFrame  # each source's (column) share of each demand
    simulated_entropy: float | None
    flow_unit: str | None
    _graph: FlowGraph
    _positions: Callable[[], Floats]

    def plot(self) -> "Figure":
        from wdn_opt.output.figures.flow_graph import plot_graph  # matplotlib is slow to import

        unit = f" in {self.flow_unit}" if self.flow_unit else ""
        title = f"Maximum-entropy flows{unit}: S = {self.entropy:.4f} nats"
        return plot_graph(self._graph, self.links.flow.to_numpy(), self._positions(), title)


def max_entropy_of_graph(file: GraphFile, load_case: str | None) -> MaxEntropy:
    with blaming(f"{file.name}: "):
        if load_case is not None and load_case not in file.graphs:
            raise InputError(f"no load case '{load_case}'. {suggestion(load_case, file.graphs)}")
        graph = file.graphs[load_case or next(iter(file.graphs))]
        found = alfa_flows(graph)
    return _result(
        graph,
        found,
        {},
        None,
        file.flow_unit,
        lambda: computed_layout(len(graph.nodes), graph.start, graph.end),
    )


def simulate_input(problem: Problem) -> tuple[Floats, Floats, Floats]:
    """EPANET's heads, flows and entropy by load case."""
    confirmed = confirm(problem, problem.choices.existing[None])
    if not confirmed.is_solved[0]:
        reasons = "; ".join(confirmed.details[0].breaches.in_words())
        raise InputError(
            f"{problem.origin}: no flow directions, since {reasons}. Correct that first."
        )
    return confirmed.head[0], confirmed.flow[0], confirmed.case_scores[0, :, ENTROPY]


def max_entropy_of_network(problem: Problem, load_case: str | None) -> MaxEntropy:
    network, case = problem.network, problem.load_cases.index(problem.load_case(load_case))
    _, flows, entropies = simulate_input(problem)
    graph, links = graph_of_flows(network, flows[case])
    with blaming(f"{problem.origin}: "):
        try:
            found = alfa_flows(graph, SOLVER_SLACK)
        except CycleError as cycle:
            raise InputError(
                f"the flow circulates through {cycle.nodes}, so its entropy has no maximum. "
                "Choose a load case in which it does not."
            ) from None
    unit = problem.unit["flow"]
    extra = {
        "link": [network.link_ids[k] for k in links],
        "simulated_flow": abs(flows[case, links]) / unit,
    }
    found = found._replace(flow=found.flow / unit)
    return _result(
        graph,
        found,
        extra,
        float(entropies[case]),
        problem.config.units.flow,
        lambda: node_positions(network),
    )


def _result(
    graph: FlowGraph,
    found: AlfaFlows,
    extra: dict[str, Any],
    simulated_entropy: float | None,
    flow_unit: str | None,
    positions: Callable[[], Floats],
) -> MaxEntropy:
    names = np.array(graph.nodes, object)
    sources = names[found.sources]
    log_paths = pd.DataFrame(found.log_paths, names, sources)
    with np.errstate(over="ignore"):
        alfa, paths = pd.Series(np.exp(found.log_alfa), sources), np.rint(np.exp(log_paths))
    links = pd.DataFrame(
        {"from": names[graph.start], "to": names[graph.end], "flow": found.flow, **extra}
    )
    shares = pd.DataFrame(found.share, names[found.demands], sources)
    return MaxEntropy(
        found.entropy,
        links,
        alfa,
        paths,
        log_paths,
        shares,
        simulated_entropy,
        flow_unit,
        graph,
        positions,
    )
