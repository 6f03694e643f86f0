"""Fit a plan to the budgets as a planner would: jobs move to where there is money."""

import numpy as np

from wdn_opt.arrays import Designs, Ints
from wdn_opt.evaluation.feasibility import violation_of
from wdn_opt.problem.plan import Plan
from wdn_opt.search.ladder import SHORT
from wdn_opt.search.ledger import Ledger

_SHARE_AT_ONCE = 0.5  # of the overspending: then the jobs are judged again, as they interact


def fitted_to_budgets(ledger: Ledger, row: Designs) -> Designs:
    """A job that no stage can afford is given up. One that must be built may still overspend."""
    row = _brought_forward(ledger.plan, row)
    for stage in range(len(ledger.ladders)):
        while len(jobs := _least_useful(ledger, row, stage)):
            row = _postponed(ledger.plan, row, jobs, stage)
    return row


def _brought_forward(plan: Plan, row: Designs) -> Designs:
    """A pipe that is laid early seldom does harm, so that is tried before any job waits."""
    row, pipes = row.copy(), np.flatnonzero(plan.may_wait[: plan.pipes])
    choices, when = plan.problem.choices, row[plan.when]
    cost = choices.cost[pipes, np.maximum(row[pipes], plan.lowest[pipes])]
    for stage in range(len(plan.stages) - 1, 0, -1):
        while excess := plan.overspending(spent := plan.spent(row[None]))[stage, 0]:
            room = np.nan_to_num(plan.budgets - spent[:, 0], nan=np.inf)[:stage].clip(0).sum()
            if not len(
                jobs := np.flatnonzero((when[pipes] == stage) & (cost > 0) & (cost <= room))
            ):
                break
            when[pipes[jobs[abs(cost[jobs] - excess).argmin()]]] -= 1
    return row


def _least_useful(ledger: Ledger, row: Designs, stage: int) -> Ints:
    """Some of this stage's jobs, or none if it is within its budget."""
    plan, ladder = ledger.plan, ledger.ladders[stage]
    excess = plan.overspending(plan.spent(row[None]))[stage, 0]
    is_done = plan.is_done(plan.by_stage(row[None])[stage])[0]
    jobs = np.flatnonzero(is_done & plan.may_wait & (row[plan.when] == stage))
    if not excess or not len(jobs):
        return jobs[:0]
    without_each = [_postponed(plan, row, job, stage) for job in jobs[:, None]]
    rows = np.array([row, *without_each, _postponed(plan, row, jobs, stage)])
    designs = plan.by_stage(rows)[stage]
    ladder.sure(designs[-1:])  # so that the scenarios which need these jobs are tracked
    violation = violation_of(ladder.score(designs[:-1], SHORT, len(designs))[0])
    ledger.charge(len(designs))
    capital = plan.problem.choices.capital(designs[:-1])
    harm, saving = violation[1:] - violation[0], capital[0] - capital[1:]
    order = np.argsort(harm / saving.clip(1e-9), kind="stable")
    order = order[saving[order] > 0]
    count = np.cumsum(saving[order]).searchsorted(_SHARE_AT_ONCE * excess) + 1
    return jobs[order[:count]]


def _postponed(plan: Plan, row: Designs, jobs: Ints, stage: int) -> Designs:
    row = row.copy()
    if stage < len(plan.stages) - 1:
        row[plan.when][jobs] = stage + 1
    else:
        is_given_up = np.isin(plan.job_of, jobs)
        row[plan.final][is_given_up] = plan.undone[is_given_up]
    return row
