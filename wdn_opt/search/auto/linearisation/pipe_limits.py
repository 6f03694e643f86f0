"""Limits on a pipe's flow as limits on the head across it, which depend on the option laid."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Floats, Ints
from wdn_opt.metrics.scores import VELOCITY_WEIGHT
from wdn_opt.network.headloss import head_loss
from wdn_opt.problem.limits import LIMITS
from wdn_opt.problem.model import NONE, Problem

_NO_BOUND = 1e3  # m, for an option that is free of a limit
_KEYS = "max_velocity", "min_velocity", "max_headloss"


class PipeLimits(NamedTuple):
    """Each has the margin `scale` * (`bound` - the head from its `start` to its `end`).

    Where the end is NONE, that head is measured from the `ground`.
    """

    pipe: Ints
    decision: Ints
    start: Ints
    end: Ints
    ground: Floats
    bound: Floats  # [kind of load case, limit, option]; NaN where there is none
    scale: Floats


def pipe_limits(problem: Problem) -> tuple[PipeLimits, Ints]:
    """The limits, and each load case's kind."""
    network, choices = problem.network, problem.choices
    values = [[case.bounds[key] for key in _KEYS] for case in problem.load_cases]
    kinds, kind_of = np.unique(values, axis=0, return_inverse=True)
    kinds = np.where((kinds > 0) & (kinds < np.inf), kinds, np.nan)
    pipes, starts, ends, bounds, weights = zip(*_by_key(problem, kinds))
    start, end, bound = np.concatenate(starts), np.concatenate(ends), np.concatenate(bounds, axis=1)
    weight = np.repeat(np.transpose(weights), list(map(len, pipes)), axis=1)[..., None]
    is_bound, pipe = np.isfinite(bound), np.concatenate(pipes)
    scale = weight / np.where(is_bound, bound, 1.0)
    free = np.where(is_bound.any(axis=2, keepdims=True), np.sign(weight) * _NO_BOUND, np.nan)
    bound = np.where(is_bound, bound, free)
    decision, ground = choices.decision_of[pipe], network.elevation[start]
    return PipeLimits(pipe, decision, start, end, ground, bound, scale), kind_of.ravel()


def _by_key(problem: Problem, kinds: Floats) -> Iterator[tuple[Ints, Ints, Ints, Floats, Floats]]:
    """Pipes, their nodes, the bounds, and by kind the margin when the bounded head is nothing."""
    network, choices = problem.network, problem.choices
    pipes = np.flatnonzero(network.is_pipe)
    ends = network.start[pipes], network.end[pipes]
    diameter = np.where(choices.diameter[pipes] > 0, choices.diameter[pipes], np.nan)
    fastest, slowest, steepest = kinds.T
    for side, velocity in ((1, fastest), (-1, slowest)):
        if not np.isnan(velocity).all():
            flow = velocity[:, None, None] * np.pi / 4 * diameter**2
            bound = head_loss(network, pipes[:, None], flow, diameter, choices.roughness[pipes])
            yield pipes, *ends, bound, side * VELOCITY_WEIGHT * velocity / 2
    if not np.isnan(steepest).all():
        length = np.where(choices.is_laid[pipes], network.length[pipes, None], np.nan)
        yield (
            pipes,
            *ends,
            steepest[:, None, None] * length,
            np.full(len(kinds), LIMITS["max_headloss"].weight),
        )
    rated = np.flatnonzero(np.isfinite(choices.rating).any(axis=1))
    both, nodes = np.tile(rated, 2), np.append(network.start[rated], network.end[rated])
    typical = np.median(choices.rating[np.isfinite(choices.rating)]) if len(rated) else 1.0
    bound = np.tile(choices.rating[both], (len(kinds), 1, 1))
    yield both, nodes, np.full(len(both), NONE), bound, np.full(len(kinds), typical)
