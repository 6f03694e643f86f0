"""The problem for pymoo's own algorithms."""

from collections.abc import Mapping
from typing import Any

from wdn_opt.api.problems import load_problem
from wdn_opt.evaluation.plans import PlanEvaluator
from wdn_opt.runs.problems import Source, require_decisions, require_functions
from wdn_opt.search.pymoo_problem import PymooProblem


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
    return PymooProblem(PlanEvaluator(problem, problem.config.search.engine, threads=threads))
