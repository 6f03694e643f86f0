"""Many rows to their scores, over all stages and budgets, for algorithms that keep no ledger."""

import numpy as np

from wdn_opt.arrays import Designs, Floats
from wdn_opt.evaluation.engine_choice import choose_engine
from wdn_opt.evaluation.evaluator import Evaluator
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
        by_stage = np.array([evaluate(own) for evaluate, own in zip(self._stages, designs)])
        scores, overspent = plan_scores(self._plan, designs, by_stage)
        scores[:, EXCESS] += overspending_excess(overspent)
        return scores
