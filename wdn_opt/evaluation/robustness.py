"""The share of the samples in which every pressure holds."""

from functools import cached_property

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats, Ints
from wdn_opt.compiled.lanes import LANES
from wdn_opt.evaluation.engine_choice import open_engine
from wdn_opt.evaluation.supply import Supply
from wdn_opt.evaluation.workers import LARGEST_PIECE, Workers
from wdn_opt.metrics.robustness import NINETY_FIVE, interval
from wdn_opt.problem.limits import LEAST_BREACH, LIMITS, TOLERANCE
from wdn_opt.problem.model import Incidents, Problem, Samples
from wdn_opt.problem.uncertainty import Draw, drawn_samples, for_samples, sample_count

# Standard errors by which a share must clear min_robustness. A trial is the strictest, so that
# what has passed it seldom fails on the fresh samples.
_CLEARANCE = {Draw.SEARCH: 0.0, Draw.TRIAL: 4.0, Draw.FRESH: NINETY_FIVE}


class Robustness:
    """Of designs, on one draw of samples. It may be called from several threads at once."""

    def __init__(self, problem: Problem, engine: str, draw: Draw) -> None:
        self._problem, self._sampled, self._draw = problem, for_samples(problem), draw
        self._engine, self._supply = open_engine(self._sampled, engine), Supply(self._sampled)
        self.count, self.limit = sample_count(problem, draw), problem.config.limits.min_robustness

    def __call__(self, designs: Designs, workers: Workers) -> Floats:
        return self.holds(designs, np.arange(self.count), workers).mean(axis=1)

    @property
    def solves(self) -> int:
        """For one design."""
        return self.count * len(self._sampled.load_cases)

    def assured(self, shares: Floats) -> Floats:
        """What is compared with the limit."""
        return interval(shares, self.count, _CLEARANCE[self._draw])[0]

    def excess(self, shares: Floats) -> Floats:
        """As a violation."""
        short = (self.limit or 0) - self.assured(shares)
        return np.where(short > 0, LIMITS["min_robustness"].weight * short + LEAST_BREACH, 0.0)

    def holds(self, designs: Designs, numbers: Ints, workers: Workers) -> Bools:
        """[design, sample], in the samples with these numbers."""
        samples, count = self._samples, len(designs) * len(numbers)
        holds = np.empty(count, bool)
        size = LANES * max(1, LARGEST_PIECE // (LANES * len(self._problem.network.link_ids)))
        size = min(size, LANES * -(-count // (LANES * workers.count)))

        def solve(first: int) -> None:
            rows, places = np.divmod(np.arange(first, min(first + size, count)), len(numbers))
            incidents = Incidents.none(len(rows))._replace(samples=samples.only(numbers[places]))
            holds[first : first + size] = self._hold(designs.take(rows, axis=0), incidents)

        workers.map(solve, range(0, count, max(size, 1)))
        return holds.reshape(len(designs), len(numbers))

    @cached_property
    def _samples(self) -> Samples:
        return drawn_samples(self._problem, self._draw)

    def _hold(self, designs: Designs, incidents: Incidents) -> Bools:
        cases, junctions = self._sampled.load_cases, self._problem.network.junctions
        numbers = np.arange(len(cases))
        solution = self._engine.solve(designs, numbers, incidents)
        solution, cut_off = self._supply.without_dry(solution, numbers, incidents)
        holds = (solution.converged > 0) & (True if cut_off is None else cut_off == 0)
        for number, case in enumerate(cases):
            lowest = solution.lowest_head[:, number, :junctions]
            holds[:, number] &= (lowest >= case.min_head[:, None] - TOLERANCE).all(axis=1)
            if np.isfinite(case.max_head).any():
                highest = solution.highest_head[:, number, :junctions]
                holds[:, number] &= (highest <= case.max_head[:, None] + TOLERANCE).all(axis=1)
        return holds.all(axis=1).ravel()[: len(designs)]
