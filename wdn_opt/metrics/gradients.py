"""How entropy and resilience change with heads, flows and pipe sizes, in one load case."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.metrics.entropy import NO_FLOW
from wdn_opt.network.model import LinkKind
from wdn_opt.problem.model import Problem

_SMOOTHING = 1e-4  # of the total flow: x ln x is vertical at 0


class Gradient(NamedTuple):
    value: float
    by_head: Floats
    by_flow: Floats  # the same for a pipe and its twin
    by_option: Floats  # [corridor, option]: its part in the value, at the same heads and flows


class Gradients:
    """A corridor is a pipe, and its twin or -1."""

    def __init__(self, problem: Problem, corridors: Ints) -> None:
        network, choices = problem.network, problem.choices
        self._problem, self._network = problem, network
        self._pipes, twins = corridors.T
        self._doubled = np.flatnonzero(choices.twin_of >= 0)
        diameters = choices.diameter[self._pipes], choices.diameter[twins] * (twins >= 0)[:, None]
        self._laid = np.stack(diameters)  # [pipe or twin, corridor, option]
        share = self._laid**2.63 / np.maximum((self._laid**2.63).sum(axis=0), 1e-30)
        self._splitting = -xlogy(share, share).sum(axis=0)
        self._at_node = _pipes_at_nodes(problem)
        self._ends = np.stack([network.start[self._pipes], network.end[self._pipes]])
        beside = self._at_node[self._ends]
        is_own = (beside == self._pipes[:, None]) | (beside == twins[:, None])
        self._others = np.where(is_own, -1, beside)  # [end, corridor, place]

    def of(
        self, name: str, design: Designs, head: Floats, flow: Floats, case: int, blur: float = 0.0
    ) -> Gradient:
        """Entropy has a crease at zero flow. `blur`, a share of the total flow, rounds it off."""
        if name == "entropy":
            return self._entropy(design, flow, blur)
        return self._resilience(design, head, flow, case, is_weighted=name == "resilience")

    def _entropy(self, design: Designs, flow: Floats, blur: float) -> Gradient:
        network, choices = self._network, self._problem.choices
        flow, twins = flow.copy(), choices.twin_of[self._doubled]
        flow[self._doubled] += flow[twins]
        flow[twins] = 0
        drawn, size = network.net_inflow(flow), np.abs(flow)
        upstream = np.where(flow > 0, network.start, network.end)
        leaving = np.bincount(upstream, size, len(drawn)) + drawn.clip(0)
        total = max(drawn.clip(0).sum(), NO_FLOW)
        nodes, external, links = (
            np.log(x + (_SMOOTHING + blur) * total) for x in (leaving, np.abs(drawn), size)
        )
        terms = xlogy(leaving, leaving).sum() - xlogy(size, size).sum()
        terms -= xlogy(np.abs(drawn), np.abs(drawn)).sum()
        by_drawn = np.where(drawn > 0, nodes - external + 1 - terms / total, external + 1)
        by_drawn[: network.junctions] = 0
        by_size = nodes[upstream] - links
        splitting = self._splitting[
            np.arange(len(self._pipes)), design[choices.decision_of[self._pipes]]
        ]
        by_size[self._pipes] += splitting
        sign = np.tanh(flow / (blur * total)) if blur else np.sign(flow)
        by_flow = sign * by_size + by_drawn[network.end] - by_drawn[network.start]
        by_flow[twins] = by_flow[self._doubled]
        value = (terms + splitting @ size[self._pipes]) / total + np.log(total)
        by_option = self._splitting * size[self._pipes, None] / total
        return Gradient(value, np.zeros(len(drawn)), by_flow / total, by_option)

    def _resilience(
        self, design: Designs, head: Floats, flow: Floats, case: int, *, is_weighted: bool
    ) -> Gradient:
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
    table = np.full((len(network.node_ids), place.max() + 1), -1)
    table[nodes[order], place] = pipes[order]
    return table
