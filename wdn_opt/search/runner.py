"""Step a search until it is done, out of time or interrupted."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Literal, NamedTuple

import numpy as np

from wdn_opt import deadline as deadlines
from wdn_opt.arrays import Designs
from wdn_opt.deadline import Deadline, clock
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.evaluation.feasibility import INFEASIBLE
from wdn_opt.progress import STOPPING, Detailed, Progress, report, stage
from wdn_opt.search.base import Search
from wdn_opt.search.enumeration import Enumeration
from wdn_opt.search.history import History
from wdn_opt.search.ladder import SHORT, WHOLE
from wdn_opt.search.ledger import Ledger
from wdn_opt.search.pruning import Pruning
from wdn_opt.search.resumable import Resumable

Ending = Literal["complete", "time limit", "interrupted"]
# Imported on demand, since each brings slow imports of its own.
_ALGORITHMS = {
    "least cost": ("auto.least_cost", "LeastCostSearch"),
    "front": ("auto.front", "FrontSearch"),
    "stand-in": ("auto.stand_in", "StandInSearch"),
    "equipment": ("auto.equipment.search", "EquipmentSearch"),
    "plan": ("plans.search", "PlanSearch"),
    "nsga2": ("nsga2", "Nsga2"),
    "cross-entropy": ("cross_entropy", "cross_entropy"),
    "alfa-lp": ("alfa_lp", "AlfaLp"),
    "own": ("own_algorithm", "OwnAlgorithm"),
}
# Steps with nothing new to solve. After a few, a small problem is enumerated. After many, the
# search has seen all that it can reach.
_FEW_IDLE_STEPS, _MOST_IDLE_STEPS = 3, 300
# Kept back for the pruning: rounds of its cuts and the longest steps, but at most a share of all.
_ROUNDS_TO_FINISH, _STEPS_TO_FINISH, _MOST_TO_FINISH = 3, 2, 0.25


_LONGER = 2  # times as long, at least, is advised for a search that was unfinished


class Unfinished(NamedTuple):
    has_barely_begun: bool
    seconds_needed: float  # in all, about


class Runner(Resumable):
    saved = ("search", "enumeration", "history", "seconds", "idle_steps", "budget_to_finish")

    def __init__(
        self,
        evaluator: Evaluator,
        *,
        is_judged: bool = False,
        payer: Ledger | None = None,
        effort: float = 1,
        is_last: bool = True,
    ) -> None:
        """One of several searches for one result has only a share of the usual `effort`.

        Only the one that `is_last` is pruned.
        """
        config = evaluator.problem.config
        kind = "least cost" if config.objectives == ["cost"] else "front"
        if "failure_tolerance" in config.objectives or evaluator.problem.needs_samples:
            kind = "stand-in"
        self.ledger = Ledger(evaluator, is_judged=is_judged, payer=payer)
        self.ledger.effort = effort
        kind = "equipment" if self.ledger.pacing.is_by_trial else kind
        kind = "plan" if evaluator.problem.is_plan else kind
        module, name = _ALGORITHMS.get(config.search.method, _ALGORITHMS[kind])
        self.search: Search = getattr(import_module(f"wdn_opt.search.{module}"), name)(self.ledger)
        self.enumeration, self.history = Enumeration(self.ledger), History(self.ledger.archive)
        self.seconds, self.idle_steps = 0.0, 0
        # A front of pipes alone has its cheap end polished by Pareto local search.
        is_pruned = config.search.method == "auto" and is_last
        is_pruned &= len(config.objectives) == 1 or self.ledger.pacing.is_by_trial
        self._pruning = Pruning(self.ledger, WHOLE) if is_pruned else None
        # No step of such a search depends on its budget, so any of them could be the last.
        self._is_repeatable = kind == "equipment"
        self.budget_to_finish = 0  # with which it would stop after this step, and prune
        self.is_pruned = False

    def adopt(self, designs: Designs, evaluations: int, solves: int, seconds: float) -> None:
        """Go on from what another search had found and spent."""
        self.ledger.adopt(designs, (evaluations, solves))
        self.seconds = seconds

    def start_from(self, designs: Designs) -> None:
        """They are tried first, and count as evaluations. Of many slow ones, a few are enough."""
        ledger = self.ledger
        most = ledger.remaining // 2 if ledger.pacing.is_quick else ledger.pacing.tried_at_once
        rows = np.linspace(0, len(designs) - 1, np.clip(most, 1, len(designs))).round().astype(int)
        ledger.charge(len(rows))
        ledger.adopt(designs[rows])

    @property
    def is_finished(self) -> bool:
        points = self.ledger.archive.points
        needs_no_work = points.shape == (1, 1) and points[0, 0] <= 0
        has_ended = self.search.is_finished or self.idle_steps >= _MOST_IDLE_STEPS
        has_ended |= self.budget_to_finish >= self.ledger.budget
        has_ended = self.enumeration.is_complete if self._should_enumerate else has_ended
        return self.ledger.remaining <= 0 or has_ended or needs_no_work

    @property
    def _should_enumerate(self) -> bool:
        """Once the search has spent what trying every design would, or finds nothing new to try."""
        ledger, count, algorithm = (
            self.ledger,
            self.enumeration.count,
            self.search.settings.method,
        )
        has_given_up = self.search.is_finished and algorithm == "auto"
        is_due = count <= ledger.remaining and (count <= ledger.evaluations or has_given_up)
        is_due |= count <= ledger.budget and self.idle_steps >= _FEW_IDLE_STEPS
        return bool(self.enumeration.tried) or (is_due and self.search.may_be_replaced)

    def step(self) -> None:
        before = self.ledger.evaluations
        (self.enumeration if self._should_enumerate else self.search).step()
        spent = self.ledger.evaluations
        self.idle_steps = self.idle_steps + 1 if spent == before else 0
        if self.idle_steps:
            self.ledger.promote()
        self._keep_back(spent - before)

    def _keep_back(self, last_step: int) -> None:
        """Evaluations for the pruning."""
        ledger, spent = self.ledger, self.ledger.evaluations
        wanted = _ROUNDS_TO_FINISH * self._pruning.count() if self._pruning else 0
        if not self._is_repeatable:
            wanted = 0 if self._should_enumerate else wanted
            ledger.kept_back = int(min(wanted, _MOST_TO_FINISH * ledger.budget))
        elif wanted:
            least = int(min(spent + last_step + wanted, spent / (1 - _MOST_TO_FINISH)))
            self.budget_to_finish = max(least, self.budget_to_finish + 1)

    def run(
        self,
        deadline: Deadline | None = None,
        title: str = "Searching",
        after_step: Callable[[], None] = lambda: None,
    ) -> Ending:
        deadline = deadline or Deadline(self.search.settings.time_limit)
        began, allowed, earlier, longest = clock(), deadline.left, self.seconds, 0.0
        with (
            deferred_interrupt(deadline) as interrupted,
            deadline.enforced(),
            stage(""),  # only the budget tells how far a search has come
        ):
            self.ledger.keep_pace(allowed)
            while not self.is_finished:
                step_began = clock()
                self.step()
                self.seconds = earlier + clock() - began
                if deadline.is_overdue:
                    self.ledger.forget()
                self.history.note(self.ledger.evaluations, self.seconds, is_last=self.is_finished)
                after_step()
                report(self._progress(title, (clock() - began) / max(allowed, 1e-9)))
                longest = max(longest, clock() - step_began)
                spent = clock() - began + self._time_to_finish(longest, allowed)
                if interrupted.is_set() or spent >= allowed * self.search.patience:
                    break
            is_finished = self.is_finished
            if not interrupted.is_set():
                self.finish()
                self.seconds = earlier + clock() - began
                self.history.note(self.ledger.evaluations, self.seconds, is_last=True)
        if is_finished and (len(self.ledger.archive.designs) or not interrupted.is_set()):
            return "complete"
        return "interrupted" if interrupted.is_set() else "time limit"

    def _progress(self, title: str, share_of_time: float) -> Progress:
        """Towards whichever ends it first: the budget, or the time."""
        ledger, best = self.ledger, self.ledger.best_merit
        done = max(ledger.evaluations, int(min(share_of_time, 1) * ledger.budget))
        detail = f"best so far {best:,.0f}" if best < INFEASIBLE else ""
        return Progress(Detailed(title, detail), done, ledger.budget)

    @property
    def _pruning_seconds(self) -> float:
        cuts = self._pruning.count() if self._pruning else 0
        return _ROUNDS_TO_FINISH * cuts * self.seconds / max(self.ledger.evaluations, 1)

    def _time_to_finish(self, longest_step: float, allowed: float) -> float:
        seconds = self._pruning_seconds
        return seconds and min(seconds + _STEPS_TO_FINISH * longest_step, _MOST_TO_FINISH * allowed)

    def unfinished(self, ending: Ending) -> Unfinished | None:
        """If it stopped before it had pruned its design, or had any to prune."""
        ledger, has_design = self.ledger, bool(len(self.ledger.archive.designs))
        if not self._pruning or self.enumeration.is_complete or (has_design and self.is_pruned):
            return None
        pace = self.seconds / max(ledger.evaluations, 1)
        begun = pace * ledger.pacing.evaluations_to_begin
        if not has_design and (ending == "complete" or self.seconds >= begun):
            return None
        needed = max(begun, _LONGER * self.seconds, self._pruning_seconds / _MOST_TO_FINISH)
        return Unfinished(bool(self.seconds < begun / _LONGER), float(np.ceil(needed)))

    def finish(self) -> None:
        """If time ran out, the budget becomes that with which it would have stopped here."""
        ledger = self.ledger
        if self.budget_to_finish and not self.is_finished:
            ledger.budget = min(ledger.budget, self.budget_to_finish)
        ledger.kept_back = 0
        self.gather()
        if self._pruning:
            self.is_pruned = self._prune(self._pruning)
        if deadlines.current().is_overdue:
            ledger.forget()

    def gather(self) -> None:
        """What is under way is made sure of, whatever the time, or it would be lost."""
        with deadlines.lifted():
            self.search.finish()
            self.ledger.promote()

    def _prune(self, pruning: Pruning) -> bool:
        """Most cuts are made in the first days, which is quick. Returns whether none is left."""
        ledger = self.ledger
        if ledger.is_shortened:
            Pruning(ledger, SHORT).run()
            with deadlines.lifted():
                ledger.promote()
            for ladder in ledger.ladders:
                ladder.freeze()
        return pruning.run()


@contextmanager
def deferred_interrupt(deadline: Deadline) -> Iterator[threading.Event]:
    """The first Ctrl-C lets the step finish, so that the state is whole. A second one does not."""
    interrupted = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield interrupted
        return

    def defer(*_: object) -> None:
        interrupted.set()
        deadline.cancel()
        report(Progress(STOPPING))
        for number in previous:
            signal.signal(number, signal.default_int_handler)

    previous = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        for number in previous:
            signal.signal(number, defer)
        yield interrupted
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
