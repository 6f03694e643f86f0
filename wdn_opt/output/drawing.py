"""What the maps in figures and in the report have in common."""

import numpy as np

from wdn_opt.arrays import Bools, Floats, Ints
from wdn_opt.problem.decisions import same_size
from wdn_opt.problem.model import Problem

_BOW = 0.14  # of its length: how far a parallel link bends aside


def link_paths(start: Ints, end: Ints, points: Floats) -> Floats:
    """[link, 3, 2]: both ends and a midpoint, which bends aside where links run in parallel."""
    low, high = np.sort([start, end], axis=0)
    order = np.lexsort((high, low))
    key = (low * len(points) + high)[order]
    rank = np.empty(len(order))
    rank[order] = np.arange(len(order)) - np.searchsorted(key, key)
    aside = (points[high] - points[low])[:, ::-1] * [1, -1]
    bend = _BOW * np.ceil(rank / 2) * (-1) ** rank
    middle = (points[start] + points[end]) / 2 + bend[:, None] * aside
    return np.stack([points[start], middle, points[end]], axis=1)


def changed_options(problem: Problem) -> Bools:
    """[link, option]: whether the link then differs from the network as drawn."""
    choices, network = problem.choices, problem.network
    is_twin = np.isin(np.arange(len(choices.twin_of)), choices.twin_of)[:, None]
    is_resized = ~same_size(choices.diameter, network.diameter[:, None])
    is_changed = is_resized | ~np.isclose(choices.roughness, network.roughness[:, None])
    for decision in choices.decisions:
        for column, option in enumerate(decision.options):
            if option.action == "replace":
                is_changed[list(decision.pipes), column] = True
    return np.where(is_twin, choices.diameter > 0, is_changed)
