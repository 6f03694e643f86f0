"""One design of high entropy without a search: alfa flows, a linear program, rounding, repair."""

from dataclasses import replace

import numpy as np

from wdn_opt.arrays import Designs, Floats
from wdn_opt.errors import InputError
from wdn_opt.evaluation.evaluator import Simulation
from wdn_opt.evaluation.feasibility import is_feasible, violation_of
from wdn_opt.maxent.linear_design import SplitDesign, split_pipe_design
from wdn_opt.maxent.targets import maximum_entropy_flows
from wdn_opt.metrics.scores import COST, EXCESS, UNSOLVED
from wdn_opt.problem.limits import TOLERANCE
from wdn_opt.problem.model import Problem
from wdn_opt.search.base import Search, soundest
from wdn_opt.search.ledger import Ledger

_NEIGHBOURS_PER_STEP = 1000


class AlfaLp(Search):
    saved = (*Search.saved, "design")

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        self.design = self.random_designs(0)

    @property
    def may_be_replaced(self) -> bool:
        return False

    def step(self) -> None:
        self.design = self._repaired() if len(self.design) else self._designed()
        scores = self.ledger.score(self.design)
        if is_feasible(scores)[0]:
            self.ledger.archive.hold_only(self.design, scores)  # the others were only trials
            self.is_finished = True

    def _designed(self) -> Designs:
        """Directions and supplies come from the cheapest sound design of one size throughout."""
        uniform = self.plain_designs()[:-1]
        _, (simulation,) = self.ledger.simulate(uniform)
        best = soundest(simulation.scores)
        if simulation.scores[best, EXCESS] >= UNSOLVED:
            return uniform[:1]
        return _alfa_design(self.problem, simulation, best).rounded()[None]

    def _repaired(self) -> Designs:
        """Take the one-size steps that remove the most violation for their cost."""
        (design,), (scores,) = self.design, self.ledger.score(self.design)
        violation = violation_of(scores[None])[0]
        decision = np.tile(np.arange(len(design)), 2)
        option = design[decision] + np.repeat([1, -1], len(design))
        steps = np.flatnonzero((option >= 0) & (option < self.sizes[decision]))
        steps = self.random.permutation(steps)[:_NEIGHBOURS_PER_STEP]
        neighbours = np.tile(design, (len(steps), 1))
        neighbours[np.arange(len(steps)), decision[steps]] = option[steps]
        trials = self.ledger.score(neighbours)
        gain = violation - violation_of(trials)
        if not (gain > TOLERANCE).any():
            self.is_finished = True
            return self.design
        price = np.maximum(trials[:, COST] - scores[COST], 1e-4 * scores[COST] / len(design) + 1e-9)
        order = np.argsort(-gain / price, kind="stable")[: (gain > TOLERANCE).sum()]
        # Gains overlap, so take only as many as promise a part of what is missing.
        chosen = steps[order[: 1 + np.searchsorted(np.cumsum(gain[order]), 0.3 * violation)]]
        together = design.copy()
        together[decision[chosen]] = option[chosen]
        is_better = violation_of(self.ledger.score(together[None])) < violation
        return together[None] if is_better.any() else neighbours[order[:1]]


def _alfa_design(problem: Problem, simulation: Simulation, row: int) -> SplitDesign:
    """The cheapest design for the alfa flows of one simulated design's directions and supplies."""
    cases = (problem.load_cases[c].scenario(problem.network, m) for c, m in simulation.scenarios)
    problem = replace(problem, load_cases=tuple(cases))
    flows = np.array([_alfa_or_own(problem, flow) for flow in simulation.flow[row]])
    return split_pipe_design(problem, flows, simulation.head[row], exact_case=0)


def _alfa_or_own(problem: Problem, flow: Floats) -> Floats:
    try:
        return maximum_entropy_flows(problem.network, flow)
    except InputError:  # the flow circulates, or there is none
        return flow
