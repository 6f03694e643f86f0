"""Every limit as a margin in metres, which the sensitivities of heads can predict."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats, Ints
from wdn_opt.compiled import kernel, part
from wdn_opt.evaluation.evaluator import Course, Simulation
from wdn_opt.hydraulics.sensitivity.estimates import Probes
from wdn_opt.metrics.scores import CARBON, COST
from wdn_opt.problem.model import NONE, Problem
from wdn_opt.search.auto.linearisation.pipe_limits import PipeLimits, pipe_limits

_SHADOWED = 1e4  # m: puts a junction behind all those that are lower than their neighbours


class Solved(NamedTuple):
    """One design, with arrays by [moment, node or link]."""

    design: Designs
    head: Floats
    flow: Floats
    lowest_head: Floats  # over the period, where a moment stands for one
    scenarios: Ints  # the load case and incident of each moment
    cost: float
    courses: Sequence[Course] = ()
    carbon: float = 0.0

    @classmethod
    def of(cls, designs: Designs, simulation: Simulation, row: int) -> "Solved":
        scores, *heads_and_flows, scenarios, courses, _ = simulation
        head, flow, lowest = (array[row] for array in heads_and_flows)
        own = [course for course in courses if course.design == row]
        cost, carbon = scores[row, COST], scores[row, CARBON]
        return cls(designs[row], head, flow, lowest, scenarios, cost, own, carbon)

    def moved(self, design: Designs, rise: Floats) -> "Solved":
        head, lowest_head = self.head + rise, self.lowest_head + rise
        return self._replace(design=design, head=head, lowest_head=lowest_head)


class _Bounds(NamedTuple):
    """By moment."""

    least: Floats  # by junction
    greatest: Floats  # the same, or no columns
    kind: Ints
    is_idle: Bools  # by limit on a pipe: the head across a closed pipe says nothing of its flow


class Margins:
    """Limits are numbered: the junctions' least heads, their greatest, then the pipes' limits."""

    def __init__(self, problem: Problem) -> None:
        network, self._problem = problem.network, problem
        is_capped = any(np.isfinite(case.max_head).any() for case in problem.load_cases)
        self._capped = network.junctions * is_capped
        self._of_pipes, self._kind = pipe_limits(problem)
        self._of_junctions = network.junctions + self._capped
        self.count = self._of_junctions + len(self._of_pipes.start)
        is_inner = network.is_pipe & (np.maximum(network.start, network.end) < network.junctions)
        self._neighbours = np.column_stack([network.start, network.end])[is_inner]
        is_always_built = problem.choices.diameter[self._of_pipes.pipe, 0] > 0
        self._may_block = is_always_built & (self._of_pipes.end != NONE)
        self._known: dict[bytes, _Bounds] = {}

    def at(self, solved: Solved) -> Floats:
        """[moment, limit]. Negative where a limit is missed, and infinite where there is none."""
        given = solved.design[None], solved.head[None], solved.lowest_head[None]
        margin = self.of(*given, solved.scenarios)[0]
        if self._may_block.any():  # as a check valve, a control or a full tank does
            is_blocked = self._may_block & (solved.flow[:, self._of_pipes.pipe] == 0)
            margin[:, self._of_junctions :][is_blocked] = np.inf
        return margin

    def of(self, designs: Designs, head: Floats, lowest_head: Floats, scenarios: Ints) -> Floats:
        """The same for many designs."""
        out = np.empty((*head.shape[:2], self.count))
        _margins(self._of_pipes, self._bounds(scenarios), designs, head, lowest_head, out)
        return out

    def urgency(self, margin: Floats) -> Floats:
        """The lower, the more a limit needs watching. Neighbours rise and fall together."""
        order = margin.copy()
        _shadow(self._neighbours, margin, order)
        return order

    def probes(self, solved: Solved, limits: Ints) -> tuple[Probes, Ints, Floats]:
        """These margins, counted through all moments, as sums of heads.

        Also each one's own decision, or NONE, and how each of its options moves the bound.
        """
        count, (moment, limit) = len(limits), np.divmod(limits, self.count)
        nodes, weights = np.zeros((count, 2), np.int64), np.zeros((count, 2))
        own, moved = np.empty(count, np.int64), np.zeros((count, self._of_pipes.bound.shape[2]))
        given = self._of_pipes, self._bounds(solved.scenarios), solved.design, solved.head
        _probe(*given, moment, limit, nodes, weights, own, moved)
        return (
            Probes(moment, np.arange(count).repeat(2), nodes.ravel(), weights.ravel()),
            own,
            moved,
        )

    def derivatives(
        self, designs: Designs, simulation: Simulation, multipliers: Floats
    ) -> tuple[Floats, Floats]:
        """Of the margins times their multipliers: by head, and as the options move the bounds.

        `designs` holds those solved, those above and those below. The second result is by
        [design, decision], for above less below.
        """
        by_head, moved = np.zeros(simulation.head.shape), np.zeros(designs.shape[1:])
        bounds = self._bounds(simulation.scenarios)
        _differentiate(
            self._of_pipes, bounds, designs, simulation.head, multipliers, by_head, moved
        )
        return by_head, moved

    def _bounds(self, scenarios: Ints) -> _Bounds:
        problem, key = self._problem, scenarios.tobytes()
        if (bounds := self._known.get(key)) is None:
            cases = [problem.load_cases[c].scenario(problem.network, m) for c, m in scenarios]
            least = np.array([case.min_head for case in cases])
            least[[m == NONE and bool(problem.load_cases[c].sweep) for c, m in scenarios]] = -np.inf
            greatest = np.array([case.max_head[: self._capped] for case in cases])
            is_idle = np.array([case.is_closed[self._of_pipes.pipe] for case in cases])
            is_idle &= self._of_pipes.end != NONE
            bounds = _Bounds(least, greatest, self._kind[scenarios[:, 0]], is_idle)
            self._known = {key: bounds}
        return bounds


@kernel
def _margins(
    pipes: PipeLimits, bounds: _Bounds, designs: Designs, heads: Floats, lowest: Floats, out: Floats
) -> None:
    junctions, capped = bounds.least.shape[1], bounds.greatest.shape[1]
    for row, design in enumerate(designs):
        for moment, kind in enumerate(bounds.kind):
            head, margin = heads[row, moment], out[row, moment]
            for node in range(junctions):
                margin[node] = lowest[row, moment, node] - bounds.least[moment, node]
            for node in range(capped):
                margin[junctions + node] = bounds.greatest[moment, node] - head[node]
            for entry in range(len(pipes.start)):
                at = kind, entry, _option(pipes, design, entry)
                room = pipes.scale[at] * (pipes.bound[at] - abs(_across(pipes, head, entry)))
                is_free = math.isnan(room) or bounds.is_idle[moment, entry]
                margin[junctions + capped + entry] = math.inf if is_free else room


@kernel
def _probe(
    pipes: PipeLimits,
    bounds: _Bounds,
    design: Designs,
    head: Floats,
    moments: Ints,
    limits: Ints,
    nodes: Ints,
    weights: Floats,
    own: Ints,
    moved: Floats,
) -> None:
    for row, moment in enumerate(moments):
        terms = _terms(pipes, bounds, design, head[moment], moment, limits[row])
        nodes[row, 0], nodes[row, 1], weights[row, 0], weights[row, 1], entry = terms
        own[row] = pipes.decision[entry] if entry >= 0 else NONE
        for option in range(moved.shape[1] if own[row] >= 0 else 0):
            moved[row, option] = _moved(pipes, bounds.kind[moment], entry, design, option)


@kernel
def _differentiate(
    pipes: PipeLimits,
    bounds: _Bounds,
    designs: Designs,
    head: Floats,
    multipliers: Floats,
    by_head: Floats,
    moved: Floats,
) -> None:
    for row, design in enumerate(designs[0]):
        for moment, kind in enumerate(bounds.kind):
            for limit, multiplier in enumerate(multipliers[row, moment]):
                if multiplier <= 0:
                    continue
                terms = _terms(pipes, bounds, design, head[row, moment], moment, limit)
                start, end, at_start, at_end, entry = terms
                by_head[row, moment, start] += multiplier * at_start
                by_head[row, moment, end] += multiplier * at_end
                own = pipes.decision[entry] if entry >= 0 else NONE
                if own != NONE:
                    above = _moved(pipes, kind, entry, design, designs[1, row, own])
                    below = _moved(pipes, kind, entry, design, designs[2, row, own])
                    moved[row, own] += multiplier * (above - below)


@part
def _terms(
    pipes: PipeLimits, bounds: _Bounds, design: Designs, head: Floats, moment: int, limit: int
) -> tuple[int, int, float, float, int]:
    """A margin's two nodes, its derivative by the head at each, and its place in `pipes`."""
    junctions = bounds.least.shape[1]
    entry = limit - junctions - bounds.greatest.shape[1]
    if entry < 0:
        return limit % junctions, 0, 1.0 if limit < junctions else -1.0, 0.0, NONE
    scale = pipes.scale[bounds.kind[moment], entry, _option(pipes, design, entry)]
    weight, end = scale * np.sign(_across(pipes, head, entry)), pipes.end[entry]
    return pipes.start[entry], max(end, 0), -weight, weight * (end != NONE), entry


@part
def _moved(pipes: PipeLimits, kind: int, entry: int, design: Designs, option: int) -> float:
    at = kind, entry, _option(pipes, design, entry)
    return pipes.scale[at] * (pipes.bound[kind, entry, option] - pipes.bound[at])


@part
def _option(pipes: PipeLimits, design: Designs, entry: int) -> int:
    return int(design[pipes.decision[entry]]) if pipes.decision[entry] >= 0 else 0


@part
def _across(pipes: PipeLimits, head: Floats, entry: int) -> float:
    end = pipes.end[entry]
    return head[pipes.start[entry]] - (pipes.ground[entry] if end == NONE else head[end])


@kernel
def _shadow(neighbours: Ints, margin: Floats, order: Floats) -> None:
    for moment in range(len(margin)):
        for first, second in neighbours:
            higher = first if margin[moment, first] > margin[moment, second] else second
            order[moment, higher] = margin[moment, higher] + _SHADOWED
