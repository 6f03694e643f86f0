"""How resilience changes with heads, flows and pipe sizes, in one load case."""

from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.network.model import LinkKind
from wdn_opt.problem.model import Problem


class Gradient(NamedTuple):
    value: float
    by_head: Floats
    by_flow: Floats  # the same for a pipe and its twin
    by_option: Floats  # [corridor, option]: its part in the value, at the same heads and flows


class ResilienceGradient:
    """A corridor is a pipe, and its twin or -1."""

    def __init__(self, problem: Problem, corridors: Ints) -> None:
        network, choices = problem.network, problem.choices
        self._problem, self._network = problem, network
        self._pipes, twins = corridors.T
        diameters = choices.diameter[self._pipes], choices.diameter[twins] * (twins >= 0)[:, None]
        self._laid = np.stack(diameters)  # [pipe or twin, corridor, option]
        self._at_node = _pipes_at_nodes(problem)
        self._ends = np.stack([network.start[self._pipes], network.end[self._pipes]])
        beside = self._at_node[self._ends]
        is_own = (beside == self._pipes[:, None]) | (beside == twins[:, None])
        self._others = np.where(is_own, -1, beside)  # [end, corridor, place]

    def __call__(
        self, design: Designs, head: Floats, flow: Floats, case: int, *, is_weighted: bool
    ) -> Gradient:
        """Prasad and Park's index is weighted by the evenness of sizes, and Todini's is not."""
        network, choices = self._network, self._problem.choices
        junctions, is_pump = network.junctions, network.kind == LinkKind.PUMP
        demand, required = network.net_inflow(flow).clip(0), head.copy()
        demand[junctions:], required[:junctions] = 0, self._problem.load_cases[case].required_head
        surplus, drop = demand * (head - required), head[network.start] - head[network.end]
        power = max(surplus.sum() + (flow * drop)[~is_pump].sum(), 1e-6)
        diameter = np.append(choices.of(choices.diameter, design), 0)
        evenness = _evenness(diameter[self._at_node].T) if is_weighted else np.ones(len(head))
        value = (evenness * surplus).sum() / power
        by_option = np.zeros(self._laid.shape[1:])
        for ends, others in zip(self._ends, self._others) if is_weighted else ():
            by_option += _evenness(diameter[others].T[..., None], self._laid) * surplus[ends, None]
        # The power put in changes as the sources and pumps share the load differently.
        source_head = np.where(np.arange(len(head)) >= junctions, head, 0)
        power_by_flow = source_head[network.start] - source_head[network.end] - drop * is_pump
        by_head = evenness * demand - value * network.net_inflow(flow * is_pump)
        return Gradient(value, by_head / power, -value * power_by_flow / power, by_option / power)


def _evenness(*groups: Floats) -> Floats:
    """The mean of the diameters above 0 over the largest, along the first axis of all groups."""
    total = sum(group.sum(axis=0) for group in groups)
    count = sum(np.count_nonzero(group, axis=0) for group in groups)
    largest = np.maximum(groups[0].max(axis=0), groups[-1].max(axis=0))
    return np.where(count > 0, total / np.maximum(count * largest, 1e-30), 1.0)


def _pipes_at_nodes(problem: Problem) -> Ints:
    """[node, place], padded with -1."""
    network = problem.network
    pipes = np.tile(np.flatnonzero(network.is_pipe), 2)
    nodes = np.concatenate([network.start[network.is_pipe], network.end[network.is_pipe]])
    order = np.argsort(nodes, kind="stable")
    place = np.arange(len(order)) - np.searchsorted(nodes[order], nodes[order])
    table = np.full((len(network.node_ids), place.max(initial=0) + 1), -1)
    table[nodes[order], place] = pipes[order]
    return table
