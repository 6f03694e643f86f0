"""The one way by which a search solves designs, so that every solve is counted and archived."""

import numpy as np

from wdn_opt.arrays import Designs, Floats
from wdn_opt.evaluator import Evaluator, Simulation
from wdn_opt.problem.model import Problem
from wdn_opt.search.archive import Archive
from wdn_opt.search.cache import Cache
from wdn_opt.search.resumable import Resumable

_EVALUATIONS_PER_DECISION = 10_000
_DEFAULT_EFFORT = 400_000_000  # about half a minute of one core
_GUIDED_SHARE = 0.3  # sensitivities are few but slow
SLOWNESS = {"native": 1, "epanet": 16}
_FEWEST_EVALUATIONS = 2000


class Ledger(Resumable):
    saved = ("evaluations", "solves", "adopted", "cache", "archive")

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.problem = evaluator, evaluator.problem
        given = self.problem.config.search.evaluations
        self.budget = given or default_budget(self.problem, evaluator.engine.name)
        self.evaluations = self.solves = self.adopted = 0
        self.cache = Cache(len(self.problem.choices.sizes), self.budget)
        self.archive = Archive(self.problem)

    @property
    def remaining(self) -> int:
        return self.budget - self.evaluations

    @property
    def progress(self) -> float:
        return (self.evaluations - self.adopted) / max(self.budget - self.adopted, 1)

    def adopt(self, designs: Designs, evaluations: int, solves: int) -> None:
        """These designs were paid for already."""
        self._evaluate(designs)
        self.evaluations, self.solves, self.adopted = evaluations, solves, evaluations

    def count_sensitivities(self, sets: int) -> None:
        self.evaluations += sets

    def score(self, designs: Designs) -> Floats:
        """Designs beyond the budget are not solved, and score as if they had not converged."""
        designs = np.ascontiguousarray(designs, np.uint8)
        return self.cache.through(designs, self._evaluate, self.remaining)

    def simulate(self, designs: Designs) -> Simulation:
        """Scores with heads and flows, for as many of the designs as the budget allows."""
        designs = designs[: self.remaining]
        simulation = self.evaluator.simulate(designs)
        self._book(designs, simulation.scores)
        return simulation

    def _evaluate(self, designs: Designs) -> Floats:
        scores = self.evaluator(designs)
        self._book(designs, scores)
        return scores

    def _book(self, designs: Designs, scores: Floats) -> None:
        self.evaluations += len(designs)
        self.solves += len(designs) * self.problem.steps
        if len(designs):
            self.archive.add(designs, scores)


def default_budget(problem: Problem, engine: str) -> int:
    """In step with the number of decisions, until the wait would grow long."""
    affordable = _DEFAULT_EFFORT / (SLOWNESS[engine] * problem.effort)
    if problem.config.objectives == ["cost"] and problem.config.search.algorithm == "auto":
        affordable *= _GUIDED_SHARE
    wanted = _EVALUATIONS_PER_DECISION * len(problem.choices.sizes)
    return int(max(_FEWEST_EVALUATIONS, float(f"{min(wanted, affordable):.2g}")))
