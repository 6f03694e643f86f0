"""Of many scenarios only a few bind. A search solves those, and all only to be sure."""

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.metrics.scores import DEFICIT, EXCESS
from wdn_opt.problem.limits import TOLERANCE
from wdn_opt.problem.model import NONE, Problem
from wdn_opt.search.resumable import Resumable

_FEW = 8  # so many scenarios are all solved every time
_CONSIDERED = 400  # of a design's failing scenarios, at one time


def always_solved(problem: Problem) -> Ints:
    """The scenarios that the benefits come from, or else one to start with."""
    if len(problem.scenarios) <= _FEW:
        return np.arange(len(problem.scenarios))
    if problem.benefits:
        return np.flatnonzero(problem.scenarios[:, 1] == NONE)
    is_priced = (problem.scenarios == (problem.energy_case, NONE)).all(axis=1)
    return np.flatnonzero(is_priced if is_priced.any() else problem.sets_limits)[:1]


class Tracking(Resumable):
    saved = ("added",)

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._problem = evaluator, evaluator.problem
        self._first = always_solved(self._problem)
        self.added = np.zeros(0, np.int64)  # only ever grows, so a scenario keeps its place

    @property
    def scenarios(self) -> Ints:
        return self._problem.scenarios[np.concatenate([self._first, self.added])]

    @property
    def is_complete(self) -> bool:
        return len(self._first) + len(self.added) == len(self._problem.scenarios)

    def in_full(self, designs: Designs, known: Floats) -> Floats:
        """The scores under all scenarios, given those under the tracked ones.

        Some of those that fail are tracked from now on.
        """
        everything = self._problem.scenarios
        tracked = np.append(self._first, self.added)[: known.shape[1]]
        others = np.setdiff1d(np.arange(len(everything)), tracked)
        by_scenario = np.empty((len(designs), len(everything), known.shape[2]))
        by_scenario[:, tracked] = known
        by_scenario[:, others] = self._evaluator.by_scenario(designs, everything[others])
        breach = (by_scenario[..., DEFICIT] + by_scenario[..., EXCESS]) * self._problem.sets_limits
        for design, missed in zip(designs, breach):
            self._track_worst(design, missed)
        return self._evaluator.joined(designs, by_scenario, everything)

    def _track_worst(self, design: Designs, missed: Floats) -> None:
        """One scenario for each part of the network that runs short."""
        problem, tracked = self._problem, np.append(self._first, self.added)
        worst = np.argsort(-missed, kind="stable")[
            : min(_CONSIDERED, int((missed > TOLERANCE).sum()))
        ]
        is_new = ~np.isin(worst, tracked)
        if not is_new.any():
            return
        simulation = self._evaluator.simulate(
            design[None], problem.scenarios[worst], tolerance=False
        )
        is_first = np.append(True, np.diff(simulation.scenarios, axis=0).any(axis=1))
        heads = np.minimum.reduceat(simulation.lowest_head[0], np.flatnonzero(is_first))
        is_covered, has_tank = np.zeros(problem.network.junctions, bool), False
        for scenario, head, is_untracked in zip(worst, heads, is_new):
            spare = head[: len(is_covered)] - problem.case_of(scenario).min_head
            if (
                spare.min() >= 0
                and problem.load_cases[problem.scenarios[scenario, 0]].conditions.starts
            ):
                is_new_part, has_tank = not has_tank, True  # the hours around it fail alike
            else:
                is_new_part = spare.min() >= 0 or not is_covered[spare.argmin()]
            if is_new_part:
                is_covered |= spare < 0.5 * min(spare.min(), 0)
                self.added = np.append(self.added, [scenario] * int(is_untracked)).astype(np.int64)
