"""What it means that a design holds. Searches, confirmation, `check` and proofs all ask here.

A design is feasible if, in every stage and required scenario, it is solved and misses no limit,
and if no stage spends more than its budget. Its scores say by how much it fails: `evaluator` sums
the scenarios, after `supply` has set the dry junctions apart, and `plans` adds the budgets.
"""

import numpy as np

from wdn_opt.arrays import Bools, Floats
from wdn_opt.metrics.scores import COST, EXCESS, SHORTFALL
from wdn_opt.problem.limits import TOLERANCE

INFEASIBLE = 1e18  # merit, for each metre of violation


def violation_of(scores: Floats) -> Floats:
    """In metres of head, over all junctions and limits."""
    return scores[..., SHORTFALL] + scores[..., EXCESS]


def is_feasible(scores: Floats, within: float = TOLERANCE) -> Bools:
    return violation_of(scores) <= within


def meets_other_limits(scores: Floats) -> Bools:
    """All but the minimum pressures, which a front may trade for cost."""
    return scores[..., EXCESS] <= TOLERANCE


def merit(scores: Floats) -> Floats:
    """The cost of a feasible design. Any other is worse, the more so the more it misses."""
    violation = violation_of(scores)
    return np.where(violation <= TOLERANCE, scores[..., COST], INFEASIBLE * (1 + violation))
