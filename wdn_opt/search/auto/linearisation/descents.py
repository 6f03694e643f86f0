"""Descents that run side by side: steps follow each other until they stop gaining."""

from typing import Any, Protocol

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.evaluation.feasibility import INFEASIBLE, merit
from wdn_opt.search.auto import tuning
from wdn_opt.search.auto.linearisation.step import Request, Step
from wdn_opt.search.auto.perturbation import Perturbed
from wdn_opt.search.ledger import Ledger
from wdn_opt.search.resumable import Resumable

_LESS = 1 - 1e-12  # by more than rounding
_PROGRESS = np.dtype(
    [
        *((name, np.int64) for name in ("steps", "locked_steps", "failures")),
        ("safety", float),  # at first
        ("best", float),  # merit, of the designs that it has solved
        ("parent", float),  # merit, of the design that was perturbed
        ("estimate", float),  # of the next design's cost
        ("least_estimate", float),
    ]
)


class Model(Protocol):
    """The linearisation of a design, or of a plan."""

    def solve(
        self, ledger: Ledger, designs: Designs, sure_below: Floats
    ) -> tuple[Floats, dict[int, Any]]: ...

    def step(self, solved: Any, request: Request) -> Step: ...


class Descents(Resumable):
    saved = ("designs", "best", "parents", "is_locked", "watched", "progress")

    def __init__(self, ledger: Ledger, model: Model, count: int) -> None:
        self._ledger, self._model, self._cost = ledger, model, ledger.problem.choices.cost
        self.designs, self.best, self.parents = np.zeros((3, count, len(ledger.sizes)), np.uint8)
        self.is_locked = np.zeros(self.designs.shape, bool)
        self.watched = np.full((count, tuning.WATCHED_LIMITS), -1)
        self.progress = np.zeros(count, _PROGRESS)

    def start(
        self, slot: int, at: Perturbed, parent: Designs, to_beat: float, random: np.random.Generator
    ) -> None:
        self.designs[slot], self.parents[slot], self.is_locked[slot] = at.design, parent, False
        self.is_locked[slot, at.locked] = True
        safety = tuning.log_uniform(tuning.FIRST_SAFETY, random)
        self.progress[slot] = 0, at.locked_steps, 0, safety, np.inf, to_beat, np.inf, np.inf

    def step(self, random: np.random.Generator) -> Ints:
        """Returns the slots whose descents have ended."""
        ledger, progress, revision = self._ledger, self.progress, self._ledger.revision
        to_beat = np.minimum(progress["best"], progress["parent"])
        scores, going = self._model.solve(ledger, self.designs, to_beat)
        merits, has_new_scenarios = merit(scores), ledger.revision > revision
        if has_new_scenarios:  # violations under fewer were too small to compare with later ones
            self.watched[:] = -1
            stale = progress["best"] >= INFEASIBLE
            progress["best"][stale] = progress["least_estimate"][stale] = np.inf
            progress["failures"][stale] = 0
        is_better = merits < progress["best"][: len(merits)] * _LESS
        better = np.flatnonzero(is_better)
        self.best[better], progress["best"][better] = self.designs[better], merits[better]
        progress["steps"] += 1
        tasks = [(solved, self._request(slot, random)) for slot, solved in going.items()]
        steps = ledger.evaluator.workers.map(lambda task: self._model.step(*task), tasks)
        has_ended = np.ones(len(self.designs), bool)
        for slot, step in zip(going, steps):
            is_feasible = merits[slot] < INFEASIBLE
            has_ended[slot] = self._take(slot, step, is_better[slot], is_feasible)
            # A design that fails in a scenario that the step could not see deserves another.
            has_ended[slot] &= is_feasible or not has_new_scenarios
        return np.flatnonzero(has_ended)

    def _request(self, slot: int, random: np.random.Generator) -> Request:
        state, watched = self.progress[slot], self.watched[slot]
        safety = float(state["safety"] * tuning.SAFETY_GROWTH ** state["failures"])
        request = Request(
            self._cost, safety, int(random.integers(2**63)), watched=watched[watched >= 0]
        )
        if state["steps"] <= state["locked_steps"]:
            return request._replace(locked=np.flatnonzero(self.is_locked[slot]))
        if state["best"] >= INFEASIBLE and state["failures"] >= tuning.MENDS_AFTER:
            return request._replace(only_mends=True)
        cost = min(state["estimate"], state["parent"])
        return request._replace(large_saving=tuning.LARGE_SAVING * cost)

    def _take(self, slot: int, step: Step, was_better: bool, was_feasible: bool) -> bool:
        """Move on from the design just solved. Returns whether the descent is over."""
        state, is_still = self.progress[slot], np.array_equal(step.design, self.designs[slot])
        self.designs[slot], self.watched[slot] = step.design, -1
        self.watched[slot, : len(step.watched)] = step.watched
        saving, state["estimate"] = max(state["estimate"] - step.cost, 0), step.cost
        if state["steps"] <= state["locked_steps"]:
            state["locked_steps"] = state["steps"] if is_still else state["locked_steps"]
            return False
        if step.seems_feasible and step.cost < state["least_estimate"] * _LESS:
            state["least_estimate"] = step.cost
        elif not was_better or not (was_feasible or step.seems_feasible):
            state["failures"] += 1
        state["failures"] = max(state["failures"] - (was_better and was_feasible), 0)
        extrapolated = step.cost - tuning.EXTRAPOLATED_STEPS * saving
        is_too_slow = extrapolated > state["parent"] * (1 + tuning.NEAR_PARENT)
        is_too_slow &= state["steps"] > state["locked_steps"] + tuning.GRACE_STEPS
        is_back = state["parent"] < np.inf and np.array_equal(step.design, self.parents[slot])
        return is_still or is_back or is_too_slow or state["failures"] >= tuning.MOST_FAILURES
