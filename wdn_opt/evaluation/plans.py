"""Many rows to their scores, over all stages and budgets, for algorithms that keep no ledger."""

import numpy as np

from wdn_opt.arrays import Designs, Floats
from wdn_opt.evaluation.ages import age_limits, mean_ages
from wdn_opt.evaluation.engine_choice import choose_engine
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.evaluation.feasibility import meets_other_limits
from wdn_opt.metrics.age import age_excess
from wdn_opt.metrics.plans import overspending_excess, plan_scores
from wdn_opt.metrics.scores import EXCESS
from wdn_opt.problem.model import Problem
from wdn_opt.problem.plan import Plan


class PlanEvaluator:
    def __init__(self, problem: Problem, engine: str, *, threads: int | None = None) -> None:
        self.problem, self._plan, (name, _) = problem, Plan(problem), choose_engine(problem, engine)
        self._stages = [Evaluator(own, name, threads=threads) for own in problem.in_stages]

    def __call__(self, plans: Designs) -> Floats:
        designs = self._plan.by_stage(plans)
        by_stage = np.array(list(map(_with_ages, self._stages, designs)))
        scores, overspent = plan_scores(self._plan, designs, by_stage)
        scores[:, EXCESS] += overspending_excess(overspent)
        return scores


def _with_ages(evaluator: Evaluator, designs: Designs) -> Floats:
    """The water's age is slow to find, so only designs that meet all else get it."""
    scores = evaluator(designs)
    for number, limit in age_limits(evaluator.problem).items():
        rows = np.flatnonzero(meets_other_limits(scores))
        ages = mean_ages(evaluator.problem, number, designs[rows], evaluator.workers)
        scores[rows, EXCESS] += age_excess(ages, limit)
    return scores
