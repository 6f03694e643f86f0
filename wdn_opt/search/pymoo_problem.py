"""The design problem in pymoo's terms, for any of its algorithms."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from wdn_opt.arrays import Designs, Floats
from wdn_opt.errors import InputError
from wdn_opt.evaluation.feasibility import is_feasible
from wdn_opt.metrics.scores import DEFICIT, EXCESS, columns_of
from wdn_opt.problem import model as wdn
from wdn_opt.problem.plan import design_sizes


class PymooProblem(Problem):
    """One integer per decision: the number of its option, by rising capacity.

    A plan has more: the stage of each job, and the operation in each stage before the last.

    `F` holds the config's objectives, cost first and those to be maximised negated. `G` holds the
    pressure deficit, unless that is an objective, and the breach of all other limits.
    """

    def __init__(self, problem: wdn.Problem, score: Callable[[Designs], Floats]) -> None:
        self.design_problem, self.evaluator = problem, score
        self.objectives = list(problem.config.objectives)
        self._constraints = [EXCESS] if "deficit" in self.objectives else [DEFICIT, EXCESS]
        sizes = design_sizes(problem)
        super().__init__(
            n_var=len(sizes),
            n_obj=len(self.objectives),
            n_ieq_constr=len(self._constraints),
            xl=np.zeros(len(sizes)),
            xu=sizes - 1,
            vtype=int,
        )

    def designs(self, x: Floats) -> Designs:
        """pymoo's default operators hand floats even to an integer problem, so they are rounded."""
        given = np.atleast_2d(x).astype(float)
        if given.ndim != 2 or given.shape[1] != self.n_var:
            raise InputError(f"X has the shape {given.shape}. Give {self.n_var} options a design.")
        options = np.rint(given)
        if len(wrong := np.argwhere(~((options >= self.xl) & (options <= self.xu)))):
            row, decision = wrong[0]
            raise InputError(
                f"X[{row}, {decision}] is {given[row, decision]:g}, which is no option. Keep it "
                f"from 0 to {self.xu[decision]:g}, as the problem's xl and xu say."
            )
        return options.astype(np.uint8)

    def _evaluate(self, x: Floats, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        scores, problem = self.evaluator(self.designs(x)), self.design_problem
        out["F"] = scores[:, columns_of(problem, self.objectives)] * problem.signs(self.objectives)
        out["G"] = scores[:, self._constraints] * ~is_feasible(scores)[:, None]

    def __deepcopy__(self, memo: dict[int, Any]) -> "PymooProblem":
        return self  # pymoo copies its problem into each history entry; open engines cannot be
