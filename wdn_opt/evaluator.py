"""A matrix of designs to a matrix of scores: all that a search sees of hydraulics."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Designs, Floats
from wdn_opt.compiled.blocks import by_design
from wdn_opt.compiled.lanes import LANES
from wdn_opt.hydraulics.choice import open_engine
from wdn_opt.hydraulics.engine import DemandLaw
from wdn_opt.hydraulics.native.engine import NativeEngine
from wdn_opt.hydraulics.native.setup import build_system
from wdn_opt.hydraulics.sensitivity.estimates import Sensitivities
from wdn_opt.metrics.scores import COLUMNS, Scorer
from wdn_opt.problem.model import Problem
from wdn_opt.workers import Workers

# Sizes are designs times `Problem.effort`.
_LARGEST_CHUNK = 60_000  # its solution stays in the processor's cache
_WORTH_A_THREAD = {"native": 6_000, "epanet": 400}


class Simulation(NamedTuple):
    scores: Floats  # [design, column]
    head: Floats  # [design, load case, node]: at peak demand, for an extended case
    flow: Floats  # [design, load case, link]
    lowest_head: Floats


class Evaluator:
    """Scores designs on all cores. The columns are named in `metrics.scores`."""

    def __init__(
        self,
        problem: Problem,
        engine: str = "auto",
        *,
        threads: int | None = None,
        objectives: Collection[str] | None = None,
    ) -> None:
        law: DemandLaw = "power" if problem.config.search.pressure_driven_entropy else "fixed"
        self.problem = problem
        self.engine = open_engine(problem, engine, law)
        self.workers = Workers(threads)
        self._scorer = Scorer(problem, objectives or problem.config.objectives)

    def __call__(self, designs: Designs) -> Floats:
        parts = self.workers.map(self._score, self._chunks(designs))
        return parts[0] if len(parts) == 1 else np.concatenate([np.empty((0, COLUMNS)), *parts])

    def simulate(self, designs: Designs) -> Simulation:
        """The scores, with the heads and flows behind them."""
        parts = self.workers.map(self._simulate, self._chunks(designs) or [designs])
        return Simulation(*map(np.concatenate, zip(*parts)))

    def sensitivities(self) -> Sensitivities:
        problem, engine = self.problem, self.engine
        system = engine.system if isinstance(engine, NativeEngine) else build_system(problem)
        return Sensitivities(problem, system)

    def _chunks(self, designs: Designs) -> list[Designs]:
        return chunks(self.problem, designs, self.workers.count, self.engine.name)

    def _score(self, designs: Designs) -> Floats:
        by_case = self._scorer.by_case(designs, self.engine.solve(designs))
        return self._scorer.joined(designs, by_case)

    def _simulate(self, designs: Designs) -> Simulation:
        solution = self.engine.solve(designs)
        scores = self._scorer.joined(designs, self._scorer.by_case(designs, solution))
        arrays = solution.head, solution.flow, solution.lowest_head
        return Simulation(scores, *(by_design(array, len(designs)) for array in arrays))


def chunks(problem: Problem, designs: Designs, threads: int, engine: str) -> list[Designs]:
    """Split a batch evenly over the threads that it is worth waking."""
    designs = np.ascontiguousarray(designs, np.uint8)
    work = len(designs) * problem.effort
    busy = max(1, min(threads, work // _WORTH_A_THREAD[engine]))
    pieces = busy * (1 + work // (busy * _LARGEST_CHUNK))
    together = LANES if engine == "native" else 1
    size = max(1, -(-len(designs) // (pieces * together))) * together
    return [designs[first : first + size] for first in range(0, len(designs), size)]
