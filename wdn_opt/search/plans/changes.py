"""Changes to a plan. Most are ordinary changes to one stage's design, carried into the others."""

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats
from wdn_opt.problem.plan import Plan
from wdn_opt.search.auto import tuning
from wdn_opt.search.auto.equipment.changes import Changes
from wdn_opt.search.auto.neighbourhood import Neighbourhood
from wdn_opt.search.auto.perturbation import Perturbation, Perturbed


def carried(
    plan: Plan, row: Designs, stage: int, designs: Designs, random: np.random.Generator
) -> Designs:
    """For each of these designs: the plan `row`, changed so that it has that design in one stage.

    A job that the stage loses is put off or given up. One that it gains may come earlier still.
    """
    by_stage, count = plan.by_stage(row[None]).repeat(len(designs), axis=1), len(plan.stages)
    is_changed, stages = designs != by_stage[stage], np.arange(count)[:, None, None]
    had, has = (plan.by_decision(plan.is_done(own)) for own in (by_stage[stage, :1], designs))
    heads, early = (
        random.random((len(designs), 1)) < 0.5,
        random.integers(stage + 1, size=(len(designs), 1)),
    )
    is_job, is_lost = plan.job_of >= 0, had & ~has
    first = np.where(heads | had, stage, early)
    follows = np.where(is_lost, (stages <= stage) | heads, stages >= first)
    follows = np.where(is_job, follows, (stages == stage) | heads)
    is_whole = plan.by_decision(plan.in_any_part(is_changed))  # a job changes as a whole
    is_changed = np.where(is_job, is_whole, is_changed)
    return plan.of_stages(np.where(is_changed & follows, designs, by_stage))


def retime(plan: Plan, rows: Designs, random: np.random.Generator) -> np.ndarray:
    """In place: in each plan, one of its jobs moves to another stage, most often the next.

    Returns those jobs.
    """
    is_movable, when = plan.is_done(rows[:, plan.final]) & plan.may_wait, rows[:, plan.when]
    if not is_movable.size:
        return np.zeros(0, int)
    jobs, at = (is_movable * random.random(is_movable.shape)).argmax(axis=1), np.arange(len(rows))
    by = random.geometric(0.6, len(rows)) * random.choice([-1, 1], len(rows))
    when[at, jobs] = (when[at, jobs] + by * is_movable[at, jobs]).clip(0, len(plan.stages) - 1)
    return jobs


class PlanChanges(Changes):
    """For a walker. A round changes one stage, so that the others' scores are mostly known."""

    def __init__(self, plan: Plan, near: Neighbourhood) -> None:
        super().__init__(plan.problem, near)
        self._plan, self.sizes = plan, plan.sizes

    def settled(self, designs: Designs) -> Designs:
        if not self._plan.problem.has_equipment:
            return designs
        by_stage = self._plan.by_stage(designs)
        settled = super().settled(np.concatenate(by_stage))
        return self._plan.of_stages(settled.reshape(by_stage.shape))

    def capital(self, designs: Designs) -> Floats:
        return self._plan.present_worth(designs)

    def conflicts(self, designs: Designs) -> Floats | int:
        return super().conflicts(designs[:, self._plan.final])

    def drawn(
        self, design: Designs, is_locked: Bools, count: int, random: np.random.Generator
    ) -> Designs:
        plan, stage = self._plan, int(random.integers(len(self._plan.stages)))
        own = plan.by_stage(design[None])[stage, 0]
        varied = super().drawn(own, is_locked[plan.final], count, random)
        kind = random.random(count)
        varied[kind < tuning.RETIMING / 2] = own
        children = carried(plan, design, stage, varied, random)
        moved = children[kind < tuning.RETIMING]
        retime(plan, moved, random)
        children[kind < tuning.RETIMING] = moved
        return np.where(is_locked, design, children)


class PlanPerturbation(Perturbation):
    """For a descent: a route is closed in one stage, or a job moves to another stage."""

    def __init__(self, plan: Plan, near: Neighbourhood, random: np.random.Generator) -> None:
        super().__init__(plan.problem, near, random)
        self._plan = plan

    def __call__(self, design: Designs) -> Perturbed:
        plan, random = self._plan, self._random
        if self._toss():
            rows = design[None].copy()
            jobs = retime(plan, rows, random)
            return Perturbed(rows[0], jobs[jobs < plan.pipes], self._locked_steps())
        stage = int(random.integers(len(plan.stages)))
        closed = super().__call__(plan.by_stage(design[None])[stage, 0])
        return closed._replace(design=carried(plan, design, stage, closed.design[None], random)[0])
