"""A plan is confirmed stage by stage, and holds only if every stage does."""

from dataclasses import replace

import numpy as np

from wdn_opt.arrays import Bools, Designs
from wdn_opt.assessment.confirmation import Confirmed
from wdn_opt.assessment.second_opinions import Opinion
from wdn_opt.assessment.solutions import Solutions
from wdn_opt.metrics.plans import overspending_excess, plan_scores
from wdn_opt.metrics.scores import EXCESS
from wdn_opt.problem.model import Problem
from wdn_opt.problem.plan import Plan


def solutions_of(
    problem: Problem,
    threads: int | None = None,
    engine: str | None = None,
    *,
    with_own: bool = False,
) -> Solutions:
    kind = PlanSolutions if problem.is_plan else Solutions
    return kind(problem, threads, engine, with_own=with_own)


class PlanSolutions(Solutions):
    """Its designs are plans. `stages` has the ordinary solutions of each stage."""

    def __init__(
        self, problem: Problem, threads: int | None, engine: str | None, *, with_own: bool
    ) -> None:
        super().__init__(problem, threads, engine, with_own=with_own)
        self.plan = Plan(problem)
        self._stages = [
            Solutions(own, threads, engine, with_own=with_own) for own in self.plan.stages
        ]

    @property
    def stages(self) -> list[Solutions]:
        return self._stages

    def by_stage(self, plans: Designs) -> list[Confirmed]:
        return list(map(Solutions.confirmed, self.stages, self.plan.by_stage(plans)))

    def confirmed(self, designs: Designs) -> Confirmed:
        """The plans' own scores, with the heads and flows of their last stage."""
        return joined_stages(self.plan, designs, self.by_stage(designs))

    def holds_as_exported(self, designs: Designs) -> Bools:
        return np.all(
            list(map(Solutions.holds_as_exported, self.stages, self.plan.by_stage(designs))), axis=0
        )

    def on_export(self, design: Designs) -> list[Opinion]:
        own = map(Solutions.on_export, self.stages, self.plan.by_stage(design[None])[:, 0])
        return [opinion for opinions in own for opinion in opinions]


def joined_stages(plan: Plan, plans: Designs, stages: list[Confirmed]) -> Confirmed:
    if not len(plans):
        return replace(stages[-1], designs=plans)
    scores, overspent = plan_scores(
        plan, plan.by_stage(plans), np.array([x.scores for x in stages])
    )
    scores[:, EXCESS] += overspending_excess(overspent)
    return replace(stages[-1], designs=plans, scores=scores)
