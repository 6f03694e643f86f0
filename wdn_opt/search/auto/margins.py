"""Every limit as a margin in metres, which the sensitivities of heads can predict.

A limit on a pipe's flow is a limit on the head across it, whose value depends on the option laid.
"""

from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled import kernel
from wdn_opt.evaluator import Simulation
from wdn_opt.hydraulics.sensitivity.estimates import Probes
from wdn_opt.metrics.scores import VELOCITY_WEIGHT
from wdn_opt.network.headloss import head_loss
from wdn_opt.problem.model import Problem

_SHADOWED = 1e4  # m: puts a junction behind all those that are lower than their neighbours


class Solved(NamedTuple):
    """One design, with arrays by [moment, node or link]."""

    design: Designs
    head: Floats
    flow: Floats
    lowest_head: Floats  # over the period, where a moment stands for one
    cases: Ints  # the load case of each moment

    @classmethod
    def of(cls, designs: Designs, simulation: Simulation, row: int) -> "Solved":
        _, head, flow, lowest_head = (array[row] for array in simulation)
        return cls(designs[row], head, flow, lowest_head, np.arange(len(head)))

    def moved(self, design: Designs, rise: Floats) -> "Solved":
        return self._replace(
            design=design, head=self.head + rise, lowest_head=self.lowest_head + rise
        )


class PipeLimit(NamedTuple):
    side: float  # 1 for a most, -1 for a least
    bound: Floats  # [kind of load case, pipe, option]: on the head across it
    worth: Floats  # by kind of load case: the margin when that head is nothing
    kind: Ints  # by load case


class Margins:
    """Limits are numbered: the junctions' least heads, their greatest, then each kind by pipe."""

    def __init__(self, problem: Problem) -> None:
        network, cases, choices = problem.network, problem.load_cases, problem.choices
        self._junctions, self._choices = network.junctions, choices
        self._least = np.array([case.min_head for case in cases])
        greatest = np.array([case.max_head for case in cases])
        self._greatest = greatest if np.isfinite(greatest).any() else greatest[:, :0]
        is_twin = np.isin(np.arange(len(network.kind)), choices.twin_of)
        self._pipes = pipes = np.flatnonzero(network.is_pipe & ~is_twin)
        self._start, self._end = network.start[pipes], network.end[pipes]
        self._decision = choices.decision_of[pipes]
        speeds = ((1.0, [c.max_velocity for c in cases]), (-1.0, [c.min_velocity for c in cases]))
        self._of_pipes = [
            _velocity_limit(problem, pipes, side, np.array(speed))
            for side, speed in speeds
            if any(0 < value < np.inf for value in speed)
        ]
        self._by_head = network.junctions + self._greatest.shape[1]
        self.count = self._by_head + len(self._of_pipes) * len(pipes)
        is_inner = np.maximum(self._start, self._end) < network.junctions
        self._neighbours = np.column_stack([self._start, self._end])[is_inner]

    def at(self, solved: Solved) -> Floats:
        """[moment, limit]. Negative where a limit is missed, and infinite where there is none."""
        design, head, _, lowest_head, cases = solved
        found = [lowest_head[:, : self._junctions] - self._least[cases]]
        if self._greatest.size:
            found.append(self._greatest[cases] - head[:, : self._junctions])
        for limit in self._of_pipes:
            kind, pipes = limit.kind[cases], np.arange(len(self._pipes))
            bound = limit.bound[kind[:, None], pipes, np.append(design, 0)[self._decision]]
            drop = np.abs(head[:, self._start] - head[:, self._end])
            margin = limit.side * limit.worth[kind, None] * (1 - drop / bound)
            found.append(np.where(np.isfinite(bound), margin, np.inf))
        return found[0] if len(found) == 1 else np.hstack(found)

    def urgency(self, margin: Floats) -> Floats:
        """The lower, the more a limit needs watching. Neighbours rise and fall together."""
        order = margin.copy()
        _shadow(self._neighbours, margin, order)
        return order

    def probes(self, solved: Solved, limits: Ints) -> tuple[Probes, Ints, Floats]:
        """These margins, counted through all moments, as sums of heads.

        Also each one's own decision, or -1, and how each of its options moves the bound.
        """
        design, head, _, _, cases = solved
        moment, limit = np.divmod(limits, self.count)
        probe = np.arange(len(limit))
        is_head = limit < self._by_head
        side = np.where(limit[is_head] < self._junctions, 1.0, -1.0)
        terms = [(probe[is_head], limit[is_head] % self._junctions, side)]
        own, moved = np.full(len(limit), -1), np.zeros((len(limit), self._choices.cost.shape[1]))
        for number, kind in enumerate(self._of_pipes):
            rows = probe[(limit - self._by_head) // len(self._pipes) == number]
            pipe, at = (limit[rows] - self._by_head) % len(self._pipes), moment[rows]
            start, end, own[rows] = self._start[pipe], self._end[pipe], self._decision[pipe]
            bounds = kind.bound[kind.kind[cases[at]], pipe]
            bound = bounds[np.arange(len(rows)), np.append(design, 0)[own[rows]]]
            scale = kind.side * kind.worth[kind.kind[cases[at]]] / bound
            weight = scale * np.sign(head[at, start] - head[at, end])
            terms += [(rows, start, -weight), (rows, end, weight)]
            moved[rows] = np.nan_to_num(
                scale[:, None] * (bounds - bound[:, None]), posinf=0, neginf=0
            )
        return Probes(moment, *map(np.concatenate, zip(*terms))), own, moved


def _velocity_limit(problem: Problem, pipes: Ints, side: float, speed: Floats) -> PipeLimit:
    network, choices = problem.network, problem.choices
    speeds, kind = np.unique(speed, return_inverse=True)
    is_set = (speeds > 0) & (speeds < np.inf)
    speeds = np.where(is_set, speeds, 1.0)

    def bound(links: Ints) -> Floats:
        diameter = np.where(choices.diameter[links] > 0, choices.diameter[links], np.nan)
        flow = np.where(is_set, speeds, np.nan)[:, None, None] * np.pi / 4 * diameter**2
        return head_loss(network, links[:, None], flow, diameter, choices.roughness[links])

    twins = np.where(choices.twin_of[pipes] >= 0, choices.twin_of[pipes], pipes)
    tighter = (np.fmin if side > 0 else np.fmax)(bound(pipes), bound(twins))
    return PipeLimit(side, np.nan_to_num(tighter, nan=np.inf), VELOCITY_WEIGHT * speeds / 2, kind)


@kernel
def _shadow(neighbours: Ints, margin: Floats, order: Floats) -> None:
    for moment in range(len(margin)):
        for first, second in neighbours:
            higher = first if margin[moment, first] > margin[moment, second] else second
            order[moment, higher] = margin[moment, higher] + _SHADOWED
