"""The cheapest design that EPANET has confirmed."""

import threading

import numpy as np

from wdn_opt import deadline
from wdn_opt.arrays import Designs
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.metrics.scores import DEFICIT, EXCESS
from wdn_opt.problem.model import Problem

SAME_COST = 1e-8  # relative: far above the rounding errors of a bound
_CLEARLY_FAILS = 0.01  # m on the native engine, so that EPANET need not be asked
_AT_ONCE, _REMEMBERED = 32, 100_000  # guesses


class Incumbent:
    """Any thread may offer designs."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._lock = problem, threading.Lock()
        self._quick = Evaluator(problem, "native", threads=1, objectives=["cost"], law="fixed")
        self._guesses, self._seen = list[Designs](), set[bytes]()
        self.design: Designs | None = None
        self.cost, self._most = np.inf, float(problem.choices.cost.max(axis=1).sum())

    @property
    def ceiling(self) -> float:
        """A box whose bound is above this holds nothing cheaper."""
        return min(self.cost * (1 - SAME_COST), 1.001 * self._most + 1)

    def guess(self, design: Designs) -> None:
        """It is tried when there are enough to fill the lanes."""
        with self._lock:
            if (
                design.tobytes() not in self._seen
                and self._problem.choices.capital(design) < self.ceiling
            ):
                self._seen = self._seen if len(self._seen) < _REMEMBERED else set()
                self._seen.add(design.tobytes())
                self._guesses.append(design)
            due, self._guesses = (
                (self._guesses, []) if len(self._guesses) >= _AT_ONCE else ([], self._guesses)
            )
        self.offer(np.array(due), is_decisive=False)

    def flush(self) -> None:
        due, self._guesses = self._guesses, []
        self.offer(np.array(due), is_decisive=False)

    def offer(self, designs: Designs, *, is_decisive: bool = True) -> None:
        """If it `is_decisive`, no design is passed over that EPANET might accept."""
        if not len(designs):
            return
        with deadline.lifted():
            missed, cost = (
                self._quick(designs)[:, [DEFICIT, EXCESS]].max(axis=1),
                self._problem.choices.capital(designs),
            )
            for row in np.argsort(cost, kind="stable"):
                if cost[row] < self.ceiling and (missed[row] < _CLEARLY_FAILS or is_decisive):
                    self._confirm(designs[row], float(cost[row]))

    def _confirm(self, design: Designs, cost: float) -> None:
        if confirm(self._problem, design[None], threads=1, objectives=["cost"]).is_feasible[0]:
            with self._lock:
                if cost < self.cost:
                    self.design, self.cost = design.copy(), cost
