"""Find the alfas: scale the path counts until each source delivers exactly its supply."""

import math

import numpy as np

from wdn_opt.arrays import Floats, Ints
from wdn_opt.compiled import kernel
from wdn_opt.errors import InternalError

_ACCURACY = 1e-12
_MOST_STEPS = 2000
_EASY_STEPS = 8  # needing more hints at supplies that only just fit, or do not


class Oversupply(Exception):
    """These sources together have more than the demands that they reach."""

    def __init__(self, sources: Ints, reached: Ints) -> None:
        self.sources, self.reached = sources, reached


def scale(log_paths: Floats, supply: Floats, demand: Floats, slack: float) -> tuple[Floats, Floats]:
    """ln(supply * alfa) by source, and each source's share of each demand, [demand, source].

    Supplies and demands each sum to 1. Damped Newton steps minimise a convex function whose
    gradient is what each source delivers beyond its supply. Where the supplies only just fit,
    the minimum lies at infinity, and each step takes a constant factor off the error.
    """
    weight, radius, accuracy = np.log(supply), 4.0, _ACCURACY
    share, trial_share = np.empty_like(log_paths), np.empty_like(log_paths)
    value = _shares(log_paths, weight, demand, share) - supply @ weight
    for step_number in range(_MOST_STEPS):
        delivered = demand @ share
        gradient = delivered - supply
        error = np.abs(gradient).max()
        if error <= accuracy:
            return weight, share
        if step_number >= _EASY_STEPS:
            surplus = _surplus(log_paths, supply, demand, weight, slack)
            accuracy = max(accuracy, 3 * surplus, _ACCURACY * np.abs(weight).max())
        hessian = np.diag(delivered + error / radius + 1e-15) - (share.T * demand) @ share
        trial = weight - np.linalg.solve(hessian, gradient)
        trial_value = _shares(log_paths, trial, demand, trial_share) - supply @ trial
        if trial_value <= value + 0.1 * gradient @ (trial - weight) + 1e-13 * (1 + abs(value)):
            weight, value, share, trial_share = trial, trial_value, trial_share, share
            radius = min(3 * radius, 1e4)
        else:
            radius /= 5
    raise InternalError("the alfas did not converge")


def _surplus(
    log_paths: Floats, supply: Floats, demand: Floats, weight: Floats, slack: float
) -> float:
    """Sources that cannot get rid of their supply push their weights above all the others."""
    order = np.argsort(-weight, kind="stable")
    first_to_reach = np.isfinite(log_paths[:, order]).argmax(axis=1)
    surplus = np.cumsum(supply[order] - np.bincount(first_to_reach, demand, len(order)))
    last = int(surplus.argmax())
    if surplus[last] > slack:
        raise Oversupply(np.sort(order[: last + 1]), np.flatnonzero(first_to_reach <= last))
    return float(surplus[last])


@kernel
def _shares(log_paths: Floats, weight: Floats, demand: Floats, share: Floats) -> float:
    """Fill in the shares. Returns the sum over demands of d ln(sum of paths times weight)."""
    value = 0.0
    for node in range(len(demand)):
        top, total = -math.inf, 0.0
        for source in range(len(weight)):
            top = max(top, log_paths[node, source] + weight[source])
        for source in range(len(weight)):
            share[node, source] = math.exp(log_paths[node, source] + weight[source] - top)
            total += share[node, source]
        for source in range(len(weight)):
            share[node, source] /= total
        value += demand[node] * (top + math.log(total))
    return value
