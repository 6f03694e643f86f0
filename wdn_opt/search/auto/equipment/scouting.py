"""Race many kicks in one block of lanes, so that a whole walk goes only to the most promising.

A purchase seldom pays by itself, but only through the pipes that it saves. So each racer has its
pipes refitted by a few steps of linearisation, and after each step the worse half drops out.
"""

import numpy as np

from wdn_opt.arrays import Designs, Floats
from wdn_opt.evaluation.evaluator import Simulation
from wdn_opt.evaluation.feasibility import merit
from wdn_opt.metrics.scores import EXCESS, UNSOLVED
from wdn_opt.search.auto import tuning
from wdn_opt.search.auto.linearisation.margins import Solved
from wdn_opt.search.auto.linearisation.step import Linearisation, Request


def refitted(
    model: Linearisation,
    racers: Designs,
    found: Simulation,
    cost: Floats,
    parent: Designs | None,
    random: np.random.Generator,
) -> Designs:
    """After one step each, the most promising first. None undoes how it differs from a `parent`."""
    designs, promise = racers.copy(), merit(found.scores)
    for row in np.flatnonzero(found.scores[:, EXCESS] < UNSOLVED).tolist():
        safety = tuning.log_uniform(tuning.GUIDED_SAFETY, random)
        request = Request(cost, safety, int(random.integers(2**63)))
        if parent is not None:
            request = request._replace(locked=np.flatnonzero(racers[row] != parent))
        step = model.step(Solved.of(racers, found, row), request)
        if step.seems_feasible and step.cost < promise[row]:
            designs[row], promise[row] = step.design, step.cost
    return designs[np.argsort(promise, kind="stable")]
