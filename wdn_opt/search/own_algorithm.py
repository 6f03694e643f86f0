"""A researcher's own algorithm, through the same ledger as every other search.

It keeps its own loop, on a thread that waits whenever it asks for scores. So it can be stopped
after any step, like the others. To resume, it is replayed: what it has asked before is cached.
"""

import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, NoReturn

from pymoo.core.algorithm import Algorithm
from pymoo.core.termination import NoTermination
from pymoo.optimize import minimize

from wdn_opt import deadline
from wdn_opt.arrays import Designs, Floats
from wdn_opt.errors import InputError, ObjectiveError
from wdn_opt.search.base import Search
from wdn_opt.search.ledger import Ledger
from wdn_opt.search.pymoo_problem import PymooProblem

_IN_A_STEP = 64  # designs at least, so that one at a time is not mostly bookkeeping
_POLL = 0.1  # s, between looks at the deadline


class _Stopped(BaseException):
    """It ends the algorithm's loop, and passes any `except Exception` in it."""


class _Counted(PymooProblem):
    def __reduce__(self) -> NoReturn:
        raise TypeError("in a run, the problem stays in one process, where its solves are counted")


def name_of(algorithm: Any) -> str:
    """An error, if it is no algorithm."""
    if isinstance(algorithm, Algorithm):
        return type(algorithm).__name__
    if not callable(algorithm):
        raise InputError(
            f"algorithm: {algorithm!r} is no algorithm. Give a built-in one's name, an algorithm "
            "of pymoo, or a function of a pymoo problem and a seed."
        )
    return getattr(algorithm, "__name__", type(algorithm).__name__)


def _as_function(algorithm: Any) -> Callable[[PymooProblem, int], object]:
    def through_pymoo(problem: PymooProblem, seed: int) -> None:
        made = algorithm() if isinstance(algorithm, type) else algorithm
        minimize(problem, made, NoTermination(), seed=seed)

    kind = algorithm if isinstance(algorithm, type) else type(algorithm)
    return through_pymoo if issubclass(kind, Algorithm) else algorithm


class _Loop:
    """`questions` gets each batch of designs; and at last None, or the error that ended it."""

    def __init__(self, ledger: Ledger) -> None:
        self.questions: SimpleQueue[Designs | Exception | None] = SimpleQueue()
        self.answers: SimpleQueue[Floats | None] = SimpleQueue()
        self.asked, self._one_at_a_time = 0, threading.Lock()
        problem = ledger.problem
        given = _as_function(problem.algorithm), _Counted(problem, self._ask)
        seed = problem.config.search.seed
        threading.Thread(target=self._run, args=(*given, seed), daemon=True).start()

    def stop(self) -> None:
        self.answers.put(None)

    def _run(self, function: Callable[..., object], problem: PymooProblem, seed: int) -> None:
        try:
            with suppress(_Stopped, SystemExit):
                function(problem, seed)
            self.questions.put(None)
        except Exception as error:
            self.questions.put(error)

    def _ask(self, designs: Designs) -> Floats:
        with self._one_at_a_time:
            self.questions.put(designs)
            if (scores := self.answers.get()) is None:
                self.stop()  # for any other thread of the algorithm
                raise _Stopped
            return scores


class OwnAlgorithm(Search):
    saved = (*Search.saved, "asked")

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        if self.problem.algorithm is None:
            raise InputError(
                f"{self.problem.origin}: a config cannot hold the algorithm "
                f"'{self.settings.own_algorithm}'. Give it to wdn_opt.run, or name a built-in one."
            )
        self.asked = 0  # designs, known ones among them
        self._loop: _Loop | None = None

    @property
    def may_be_replaced(self) -> bool:
        return False

    def step(self) -> None:
        if not self._loop:
            self._loop = _Loop(self.ledger)
            weakref.finalize(self, self._loop.stop)
        loop, enough = self._loop, self.asked + _IN_A_STEP
        while loop.asked < enough and self.ledger.remaining and not self.is_finished:
            try:
                self._answer(loop, loop.questions.get(timeout=_POLL))
            except Empty:
                if deadline.current().is_overdue or not deadline.current().left:
                    break
        self.asked = max(self.asked, loop.asked)

    def finish(self) -> None:
        if self._loop:
            self._loop.stop()
            self._loop = None

    def _answer(self, loop: _Loop, question: Designs | Exception | None) -> None:
        if isinstance(question, Exception):
            raise ObjectiveError(
                f"algorithm '{self.settings.own_algorithm}': it failed with "
                f"{type(question).__name__}: {str(question).rstrip('.')}."
            ) from question
        if question is None:
            self.is_finished = True
        else:
            loop.asked += len(question)
            loop.answers.put(self.ledger.score(question))
