"""Ways to plan by hand. Each is a series of turns, and a turn settles one stage.

- All now: find the final design, and build it at once. Each stage sets its own operation.
- Put off: from the last stage backwards, leave out what a stage can do without.
- Alone: from the first stage on, add what that stage needs.
- Foresighted: likewise, but a job of the final design costs only the interest on doing it early.
  It is a start for searches by trial, whose final design often fails under less demand.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Designs
from wdn_opt.network.conditions import loading_of
from wdn_opt.problem.model import LoadCase, Problem, Stage
from wdn_opt.problem.plan import Plan
from wdn_opt.search.auto import tuning
from wdn_opt.search.plans.restriction import Restriction

WAYS = ALL_NOW, PUT_OFF, ALONE, FORESIGHTED = range(4)
NAMES = {
    ALL_NOW: "build everything now",
    PUT_OFF: "put off parts of that design",
    ALONE: "plan each stage alone",
}
_LEAST_INTEREST = 0.01  # so that even without a discount rate, a job waits if it can


class Turn(NamedTuple):
    way: int
    stage: int
    share: float  # of the budget


def turns_of(plan: Plan, *, is_by_trial: bool, is_slow: bool) -> list[Turn]:
    *earlier, last = stages = range(len(plan.stages))
    shares = tuning.BY_TRIAL_BASELINE_SHARES if is_by_trial else tuning.BASELINE_SHARES
    series = [
        (ALL_NOW, [last], "final design"),
        (FORESIGHTED, stages if earlier and is_by_trial else [], "foresighted"),
        (ALL_NOW, earlier if len(plan.operation) else [], "operation"),
        (PUT_OFF, earlier[::-1], "put off"),
        (ALONE, stages if earlier else [], "alone"),
    ]
    if is_slow:
        shares, series = tuning.SLOW_BASELINE_SHARES, series[:2]
    return [Turn(way, n, shares[name] / len(own)) for way, own, name in series for n in own]


def problem_of_turn(plan: Plan, turn: Turn, designs: Designs) -> tuple[Restriction, Designs | None]:
    """Also a design to start from. `designs` is by [way, stage], as the earlier turns left it."""
    way, stage, is_last = turn.way, turn.stage, turn.stage == len(plan.stages) - 1
    final, no_job = designs[ALL_NOW, -1], np.zeros(len(plan.may_wait), bool)
    if way == ALL_NOW and is_last:
        return Restriction(plan, _in_every_stage(plan.problem), plan.undone, no_job, no_job), None

    problem = plan.stages[stage]
    problem = replace(problem, config=problem.config.model_copy(update={"objectives": ["cost"]}))
    built = designs[way, stage - 1] if stage else plan.undone
    is_built, is_planned = plan.is_done(np.array([built, final]))
    if way == ALL_NOW:
        start, is_fixed, is_either = final, ~no_job, no_job
    elif way == PUT_OFF:
        start = designs[way, stage + 1]
        is_either = plan.is_done(start[None])[0]
        is_fixed = ~is_either
    elif way == ALONE:
        start, is_fixed, is_either = built, is_built, no_job
    else:
        start = np.where(plan.by_decision(is_built[None])[0], built, final)
        is_fixed, is_either = is_built, is_planned & ~is_built & (not is_last)
    interest = 1.0 if is_last else 1 - plan.discounts[stage + 1] / plan.discounts[stage]
    restriction = Restriction(
        plan, problem, start, is_fixed, is_either, max(interest, _LEAST_INTEREST)
    )
    return restriction, None if start is plan.undone else start


def _in_every_stage(problem: Problem) -> Problem:
    """One design for all the years: under the last stage, and what else may fail before it."""
    last = {case.name: case for case in problem.load_cases}
    cases = list(problem.load_cases)

    def growth(case: LoadCase) -> np.ndarray:
        return loading_of(problem.network, case.conditions).base

    for stage in problem.stages[:-1]:
        for case in stage.load_cases:
            may_be_idle = (
                case.bounds["min_velocity"] or np.isfinite(case.max_head).any()
            ) and not (stage.number or problem.has_equipment)
            is_covered = case.name in last and (growth(case) <= growth(last[case.name])).all()
            if may_be_idle or not is_covered:
                cases.append(replace(case, name=f"{case.name} in year {stage.year:g}"))
    config = problem.config.model_copy(update={"stages": None})
    return replace(problem, config=config, load_cases=tuple(cases), stages=(Stage(),))
