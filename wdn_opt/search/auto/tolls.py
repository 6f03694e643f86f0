"""A price on each limit, which rises while the limit is missed and falls while it is met."""

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.hydraulics.sensitivity.estimates import Estimates
from wdn_opt.search.auto.margins import Margins, Solved

_FIRST, _GROWTH = 3e-4, 0.15  # in a step: of the cost for each metre, and of the toll itself
_FAR, _SPARE = 2.0, 0.1  # m


def adjusted(tolls: Floats, margin: Floats, cost: float) -> Floats:
    """Both arrays count the limits through all moments."""
    return (tolls - (_FIRST * cost + _GROWTH * tolls) * np.tanh((margin - _SPARE) / _FAR)).clip(0)


def relief(tolls: Floats, margins: Margins, solved: Solved, estimates: Estimates) -> Floats | float:
    """[decision, option]: the tolls that it would save."""
    if not len(limits := np.flatnonzero(tolls)):
        return 0.0
    (moment, probe, node, weight), own, moved = margins.probes(solved, limits)
    by_head, moments = np.zeros(solved.head.shape), np.unique(moment)
    np.add.at(by_head, (moment[probe], node), weight * tolls[limits[probe]])
    saved = estimates.effects(moments, by_head[moments], 0 * solved.flow[moments]).sum(axis=0)
    np.add.at(saved, own[own >= 0], (tolls[limits, None] * moved)[own >= 0])
    return saved
