"""A plan as one row of numbers, and the design that it gives in each stage."""

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats, Ints
from wdn_opt.errors import InputError
from wdn_opt.problem.decisions import nearest_to_existing
from wdn_opt.problem.model import NONE, Problem

_ROUNDING = 1e-6  # of money


def design_sizes(problem: Problem) -> Ints:
    """The options of each column of a design, or of a plan."""
    return Plan(problem).sizes


def stage_in(problem: Problem, year: float | None) -> int:
    """The number of the stage that is under way in that year, or else of the last."""
    if not problem.is_plan:
        raise InputError(f"{problem.origin}: it has no [[stages]]. Leave out the year.")
    years = problem.stages[0].years
    if year is not None and not year >= years[0]:
        raise InputError(
            f"{problem.origin}: the plan begins in year {years[0]:g}. Name that or a later year."
        )
    return int(np.searchsorted(years, np.inf if year is None else year, "right")) - 1


class Plan:
    """A row holds the last stage's design, each job's stage, and the earlier stages' operation.

    A job is a decision on pipes, or a purchase. It is done at most once, and then stays.
    Where the config has no stages, a row is just the design.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.stages = problem, problem.in_stages
        choices, config, count = problem.choices, problem.config, len(problem.stages)
        self.years = np.array([stage.year for stage in problem.stages])
        self.budgets = np.array([stage.keys.budget for stage in problem.stages], float)
        self.has_budgets = bool(np.isfinite(self.budgets).any())
        # What a unit of money in each stage's year is worth now.
        self.discounts, self.energy_discounts = (
            (1 + (keys.discount_rate if keys else 0)) ** -np.nan_to_num(self.years)
            for keys in (config.plan, config.energy)
        )
        self.pipes, self.job_of = len(choices.decisions), _job_numbers(problem)
        self.operation = np.flatnonzero(self.job_of == NONE)
        self.undone, self.lowest = nearest_to_existing(problem), np.zeros_like(choices.existing)
        self.may_wait = np.ones(self.job_of.max(initial=NONE) + 1, bool)
        for number, (_, options) in enumerate(choices.decisions):
            waiting = [n for n, option in enumerate(options) if option.action == "none"]
            self.may_wait[number], self.lowest[number] = bool(waiting), options[0].is_interim
            self.undone[number] = waiting[0] if waiting else choices.existing[number]
        operating = np.tile(choices.sizes[self.operation], count - 1)
        timings = np.where(self.may_wait, count, 1)[: None if problem.is_plan else 0]
        self.sizes = np.concatenate([choices.sizes, timings, operating])
        self.final = slice(len(choices.sizes))
        self.when = slice(self.final.stop, self.final.stop + len(timings))

    @property
    def least(self) -> Designs:
        """The plan that builds only what must be built: as cheaply, and as late, as it may."""
        choices, design = self.problem.choices, self.undone.copy()
        for pipe, (lowest, size) in enumerate(zip(self.lowest[: self.pipes], choices.sizes)):
            if lowest or not self.may_wait[pipe]:
                design[pipe] = lowest + choices.cost[pipe, lowest:size].argmin()
        row = self.all_now(design[None])[0]
        row[self.when] = self.sizes[self.when] - 1
        return row

    def by_stage(self, plans: Designs) -> Designs:
        """[stage, plan, decision]"""
        if not self.problem.is_plan:
            return plans[None]
        final, count = np.maximum(plans[:, self.final], self.lowest), len(self.stages)
        is_there = self.by_decision(plans[:, self.when]) <= np.arange(count)[:, None, None]
        designs = np.where(is_there, final, self.undone)
        earlier = plans[:, self.when.stop :].reshape(len(plans), count - 1, len(self.operation))
        designs[:-1, :, self.operation] = earlier.swapaxes(0, 1)
        return designs

    def of_stages(self, designs: Designs) -> Designs:
        """The reverse. Each job is taken from the last stage, and done in the first that has it."""
        if not self.problem.is_plan:
            return designs[0]
        when = np.array([self.is_done(own) for own in designs]).argmax(axis=0) * self.may_wait
        earlier = (own[:, self.operation] for own in designs[:-1])
        final = np.maximum(designs[-1], self.lowest)
        return np.hstack([final, when, *earlier]).astype(np.uint8)

    def all_now(self, designs: Designs) -> Designs:
        """The plans that build these designs in the first stage."""
        return self.of_stages(np.array([designs] * len(self.stages)))

    def is_done(self, designs: Designs) -> Bools:
        """[design, job]"""
        counted = self.problem.choices.equipment.counted
        return self.in_any_part(counted(designs) != counted(self.undone))

    def in_any_part(self, by_decision: Bools) -> Bools:
        """[row, job], from [row, decision]"""
        by_job = np.zeros((len(by_decision), len(self.may_wait)), bool)
        by_job[:, : self.pipes] = by_decision[:, : self.pipes]
        for decision in np.flatnonzero(self.job_of >= self.pipes):
            by_job[:, self.job_of[decision]] |= by_decision[:, decision]
        return by_job

    def years_of(self, plans: Designs) -> Floats:
        """[plan, decision]: when its job is done. NaN if never, and for operation."""
        if not self.problem.is_plan:
            return np.full(plans.shape, np.nan)
        is_done = np.array([self.by_decision(self.is_done(own)) for own in self.by_stage(plans)])
        return np.where(is_done[-1], self.years[is_done.argmax(axis=0)], np.nan)

    def capital(self, designs: Designs) -> Floats:
        """[stage, plan]: of all that stands in each of the stages' designs."""
        rows = designs.reshape(-1, designs.shape[2])
        return self.problem.choices.capital(rows).reshape(designs.shape[:2])

    def spending(self, capital: Floats) -> Floats:
        """[stage, plan]: what each stage adds to the `capital`. Nothing is ever sold."""
        return np.diff(np.maximum.accumulate(capital), axis=0, prepend=0)

    def present_worth(self, plans: Designs) -> Floats:
        """Of their capital."""
        return np.einsum("s,sp->p", self.discounts, self.spent(plans))

    def spent(self, plans: Designs) -> Floats:
        return self.spending(self.capital(self.by_stage(plans)))

    def overspending(self, spending: Floats) -> Floats:
        """[stage, plan]"""
        beyond = np.nan_to_num(spending - self.budgets[:, None])
        return np.where(beyond > _ROUNDING, beyond, 0.0)

    def by_decision(self, by_job: np.ndarray) -> np.ndarray:
        """From [row, job]. Operation gets 0, which as a stage means from the start."""
        return np.hstack([by_job, np.zeros((len(by_job), 1), by_job.dtype)])[:, self.job_of]


def _job_numbers(problem: Problem) -> Ints:
    """By decision. Those on pipes come first, and operation has NONE."""
    pipes, numbers = len(problem.choices.decisions), dict[object, int]()
    job_of = np.arange(len(problem.choices.sizes))
    for item, own in problem.choices.equipment.columns:
        job_of[own] = (
            pipes + numbers.setdefault(item.job, len(numbers)) if item.is_purchase else NONE
        )
    return job_of
