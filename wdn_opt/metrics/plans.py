"""A plan's scores, from those of its stages."""

import numpy as np

from wdn_opt.arrays import Designs, Floats
from wdn_opt.metrics.scores import (
    CARBON,
    COST,
    DEFICIT,
    EXCESS,
    SHORTFALL,
    UNSOLVED,
    columns_of,
)
from wdn_opt.problem.limits import LEAST_BREACH
from wdn_opt.problem.plan import Plan

OVERSPENDING = 100.0  # m of violation, for spending twice the budgets


def plan_scores(plan: Plan, designs: Designs, by_stage: Floats) -> tuple[Floats, Floats]:
    """From arrays by [stage, plan]: the plans' scores, and the share by which they overspend.

    The cost is a present worth, and each benefit is that of the worst stage.
    """
    if not plan.problem.is_plan:
        return by_stage[0], np.zeros(designs.shape[1])
    problem, capital = plan.problem, plan.capital(designs)
    spending, scores = plan.spending(capital), by_stage.min(axis=0)
    scores[:, COST] = np.einsum("s,sp->p", plan.discounts, spending)
    if problem.config.energy:
        scores[:, COST] += energy_bills(plan, capital, by_stage).sum(axis=0)
    scores[(by_stage[..., COST] >= UNSOLVED).any(axis=0), COST] = UNSOLVED
    if problem.counts_carbon:  # a stage's carbon holds that of all that was built before
        again = sum(map(problem.choices.embodied_carbon, designs[:-1]))
        scores[:, CARBON] = by_stage[..., CARBON].sum(axis=0) - again
    scores[:, [SHORTFALL, EXCESS]] = by_stage[..., [SHORTFALL, EXCESS]].sum(axis=0)
    costly = [name for name in problem.own_objectives if problem.signs([name])[0] > 0]
    highest = [DEFICIT, *columns_of(problem, costly)]
    scores[:, highest] = by_stage[..., highest].max(axis=0)
    money = max(np.nansum(plan.budgets), problem.choices.cost.max() / 100, 1e-9)
    return scores, plan.overspending(spending).sum(axis=0) / money


def energy_bills(plan: Plan, capital: Floats, by_stage: Floats) -> Floats:
    """[stage, plan]: the present worth of each stage's pumping."""
    return (by_stage[..., COST] - capital) * plan.energy_discounts[:, None]


def overspending_excess(overspent: Floats, weight: float = OVERSPENDING) -> Floats:
    """As a violation. The least overspending is a breach, however large the budget."""
    return np.where(overspent > 0, weight * overspent + LEAST_BREACH, 0.0)
