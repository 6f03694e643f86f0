"""The problem for pymoo's own algorithms."""

from collections.abc import Mapping
from typing import Any

from wdn_opt.api.problems import load_problem
from wdn_opt.evaluation.plans import PlanEvaluator
from wdn_opt.problem.model import Problem
from wdn_opt.runs.problems import Portable, Source, require_decisions, require_functions
from wdn_opt.search.pymoo_problem import PymooProblem


class _Standalone(PymooProblem):
    """Open engines cannot be pickled, so it is posed again from its config and network."""

    def __init__(self, problem: Problem, threads: int | None) -> None:
        engine = problem.config.search.engine
        super().__init__(problem, PlanEvaluator(problem, engine, threads=threads))
        self._threads = threads

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (Portable.of(self.design_problem), self._threads)


def _unpickled(portable: Portable, threads: int | None) -> PymooProblem:
    return _Standalone(portable.posed(), threads)


def pymoo_problem(
    source: Source, *, settings: Mapping[str, Any] | None = None, threads: int | None = None
) -> PymooProblem:
    """A pymoo `Problem` with one integer per decision. Pass a result's `X` to `evaluate`.

    >>> pymoo_problem("hanoi").n_var
    34
    """
    problem = load_problem(source, settings=settings)
    require_decisions(problem)
    require_functions(problem)
    return _Standalone(problem, threads)
