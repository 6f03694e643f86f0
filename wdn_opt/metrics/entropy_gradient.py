"""How joint entropy changes with flows and pipe sizes, for many designs at once."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled import kernel, part
from wdn_opt.compiled.blocks import copy_row
from wdn_opt.metrics.entropy import NO_FLOW
from wdn_opt.network.headloss import resistance
from wdn_opt.problem.model import NONE, Problem

_LEAST_SMOOTHING = 1e-4  # of the total flow: x ln x is vertical at 0
_FLOW_EXPONENT = 0.54  # of head loss: exact for Hazen-Williams, and near for the others


class _Layout(NamedTuple):
    junctions: int
    start: Ints
    end: Ints
    doubled: Ints  # [pair, pipe or twin]
    decision: Ints  # by pair
    splitting: Floats  # [pair, option]: the entropy of the flow's split between the two


class EntropyGradient:
    """A pipe and its twin count as one link, whose flow then splits by their sizes."""

    def __init__(self, problem: Problem) -> None:
        self._problem, network, choices = problem, problem.network, problem.choices
        pipes = np.flatnonzero(choices.twin_of >= 0)
        doubled = np.column_stack([pipes, choices.twin_of[pipes]])
        diameter, length = choices.diameter[doubled], network.length[doubled, None]
        sizes = np.where(diameter > 0, diameter, 1.0), choices.roughness[doubled]
        capacity = (diameter > 0) * resistance(network, length, *sizes) ** -_FLOW_EXPONENT
        share = capacity / np.maximum(capacity.sum(axis=1, keepdims=True), 1e-30)
        pairs = doubled, choices.decision_of[pipes], -xlogy(share, share).sum(axis=1)
        ends = network.start, network.end
        self._layout = _Layout._make([network.junctions, *ends, *pairs])
        self._nodes, self._how = len(network.node_ids), problem.config.joint_entropy

    def __call__(
        self, designs: Designs, flow: Floats, scenarios: Ints, smoothing: Floats, price: Floats
    ) -> tuple[Floats, Floats]:
        """The derivatives by [design, moment, link], and the flows' shares for `splitting`.

        Entropy has a crease at zero flow. Each design's `smoothing`, a share of its total flow,
        rounds that off. Both results are multiplied by its `price`.
        """
        layout, moments = self._layout, ordinary_moments(self._problem, scenarios)
        moments = moments[:1] if self._how == "first" else moments
        by_flow, entropy = np.zeros(flow.shape), np.zeros((len(designs), len(moments)))
        carried = np.zeros((*entropy.shape, len(layout.doubled)))
        scratch = np.empty(flow.shape[2]), np.empty(self._nodes), np.empty(self._nodes)
        _gradients(layout, designs, flow, moments, smoothing, scratch, by_flow, entropy, carried)
        if self._how in ("min", "max"):
            counts = entropy == getattr(entropy, self._how)(axis=1, keepdims=True)
            by_flow[:, moments] *= counts[..., None]
            carried *= counts[..., None]
        by_flow *= price[:, None, None]
        return by_flow, carried.sum(axis=1) * price[:, None]

    def splitting(self, designs: Designs, carried: Floats) -> Floats:
        """[design, decision]: what its twins add, if the pairs carry these shares of the flow."""
        out = np.zeros(designs.shape)
        _add_splitting(self._layout, designs, carried, out)
        return out


def ordinary_moments(problem: Problem, scenarios: Ints) -> Ints:
    """The moments that benefits come from: the first of each load case, with no incident."""
    is_first = np.append(True, scenarios[1:, 0] != scenarios[:-1, 0])
    return np.flatnonzero(
        is_first & (scenarios[:, 1] == NONE) & (scenarios[:, 0] <= problem.ordinary_cases[-1])
    )


@kernel
def _gradients(
    layout: _Layout,
    designs: Designs,
    flows: Floats,
    moments: Ints,
    smoothing: Floats,
    scratch: tuple[Floats, Floats, Floats],
    by_flow: Floats,
    entropy: Floats,
    carried: Floats,
) -> None:
    flow, drawn, leaving = scratch
    for row in range(len(designs)):
        for place, moment in enumerate(moments):
            copy_row(flows[row, moment], flow)
            for pipe, twin in layout.doubled:
                flow[pipe], flow[twin] = flow[pipe] + flow[twin], 0.0
            total, out = _balance(layout, flow, drawn, leaving), by_flow[row, moment]
            width, split = smoothing[row] * total, 0.0
            for pair, (pipe, _) in enumerate(layout.doubled):
                splitting = layout.splitting[pair, designs[row, layout.decision[pair]]]
                out[pipe] = _direction(flow[pipe], width) * splitting / total
                carried[row, place, pair] = abs(flow[pipe]) / total
                split += splitting * abs(flow[pipe])
            entropy[row, place] = _gradient(
                layout, flow, drawn, leaving, (total, width, split), out
            )
            for pipe, twin in layout.doubled:
                out[twin] = out[pipe]


@kernel
def _add_splitting(layout: _Layout, designs: Designs, carried: Floats, out: Floats) -> None:
    for row, design in enumerate(designs):
        for pair, decision in enumerate(layout.decision):
            out[row, decision] += carried[row, pair] * layout.splitting[pair, design[decision]]


@part
def _balance(layout: _Layout, flow: Floats, drawn: Floats, leaving: Floats) -> float:
    """Each node's demand, and all that leaves it. Returns the total demand."""
    total = 0.0
    for node in range(len(drawn)):
        drawn[node] = leaving[node] = 0.0
    for link in range(len(flow)):
        drawn[layout.start[link]] -= flow[link]
        drawn[layout.end[link]] += flow[link]
        leaving[layout.start[link] if flow[link] > 0 else layout.end[link]] += abs(flow[link])
    for node in range(len(drawn)):
        leaving[node] += max(drawn[node], 0.0)
        total += max(drawn[node], 0.0)
    return max(total, NO_FLOW)


@part
def _gradient(
    layout: _Layout,
    flow: Floats,
    drawn: Floats,
    leaving: Floats,
    flows: tuple[float, float, float],
    out: Floats,
) -> float:
    """Adds to `out`, and returns the entropy as smoothed. `drawn` and `leaving` are overwritten.

    `flows` are the total, the width of the smoothing, and the twins' term in the entropy.
    """
    total, width, terms = flows
    offset = width + _LEAST_SMOOTHING * total
    for node in range(len(drawn)):
        passing = leaving[node]
        leaving[node] = math.log(passing + offset)
        terms += passing * leaving[node] - _x_log(abs(drawn[node]), offset)
    for link in range(len(flow)):
        logarithm = math.log(abs(flow[link]) + offset)
        upstream = layout.start[link] if flow[link] > 0 else layout.end[link]
        out[link] += _direction(flow[link], width) * (leaving[upstream] - logarithm) / total
        terms -= abs(flow[link]) * logarithm
    for node in range(len(drawn)):  # only a source's draw can change
        external = math.log(abs(drawn[node]) + offset) if node >= layout.junctions else 0.0
        slope = leaving[node] - external + 1 - terms / total if drawn[node] > 0 else external + 1
        drawn[node] = slope / total if node >= layout.junctions else 0.0
    for link in range(len(flow)):
        out[link] += drawn[layout.end[link]] - drawn[layout.start[link]]
    return terms / total + math.log(total)


@part
def _x_log(x: float, offset: float) -> float:
    return x * math.log(x + offset) if x else 0.0


@part
def _direction(flow: float, width: float) -> float:
    """Its sign, with the step spread over this width."""
    return flow / math.sqrt(flow * flow + width * width + 1e-60)
