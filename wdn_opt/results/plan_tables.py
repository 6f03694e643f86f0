"""Plans as pandas tables: the front, the stages, and the work with its years."""

import numpy as np
import pandas as pd

from wdn_opt.arrays import Designs, Floats
from wdn_opt.metrics.scores import CARBON, COST
from wdn_opt.problem.backlog import todays_backlog
from wdn_opt.problem.design_table import design_header, design_rows
from wdn_opt.problem.equipment.model import Row
from wdn_opt.problem.equipment.table import HEADER
from wdn_opt.problem.plan import Plan
from wdn_opt.results.confirmed import Confirmed
from wdn_opt.results.front_tables import daily_leakage, own_columns, running_costs

STAGE_COLUMNS = "design", "year", "capital", "present_worth", "energy", "feasible"


def joined_tables(
    plan: Plan, whole: Confirmed, stages: list[Confirmed], tables: list[pd.DataFrame]
) -> pd.DataFrame:
    """From each stage's table of designs. A measure is that of the stage in which it is worst."""
    if not plan.problem.is_plan:
        return tables[0]
    plans, stacked = whole.designs, pd.concat(tables, ignore_index=True)
    front, rows = tables[-1].reindex(columns=stacked.columns), np.arange(len(plans))
    for measure, sign, columns in (
        ("deficit", -1, "deficit"),
        ("spare_pressure_m", 1, "spare_pressure_m|critical_.*"),
        ("entropy", 1, "entropy(_.*)?|alfa_.*"),
        ("robustness", 1, "robustness(_low|_high)?"),
        *((name, 1, name) for name in ("resilience", "todini", "failure_tolerance")),
    ):
        if measure in stacked:
            worst = (sign * stacked[measure].to_numpy()).reshape(len(tables), -1).argmin(axis=0)
            own = stacked.filter(regex=f"^({columns})$").iloc[worst * len(plans) + rows]
            front = front.assign(**own.reset_index(drop=True))
    bills = {name: x.sum(axis=0) for name, x in _bills(plan, stages).items()}
    cost, carbon = whole.scores[:, COST], whole.scores[:, CARBON]
    money = {"cost": cost, "capital": cost - sum(bills.values()), "carbon": carbon} | bills
    front = front.assign(**{name: x.round(6) for name, x in money.items() if name in front})
    return front.assign(feasible=whole.is_feasible, **own_columns(plan.problem, whole))


def stage_table(plan: Plan, plans: Designs, stages: list[Confirmed]) -> pd.DataFrame:
    """`present_worth` is that of the stage's capital, and `energy` that of its pumping."""
    spending = plan.spent(plans)
    is_feasible = np.array([own.is_feasible for own in stages]) & (plan.overspending(spending) == 0)
    bills = {"energy": 0 * spending} | _bills(plan, stages)
    money = spending, spending * plan.discounts[:, None], bills.pop("energy")
    labels = np.arange(1, len(plans) + 1), plan.years[:, None]
    columns = dict(zip(STAGE_COLUMNS, (*labels, *(x.round(6) for x in money), is_feasible)))
    columns["budget"] = plan.budgets[:, None]
    if plan.problem.network.has_leaks:
        columns["leakage"] = np.array(list(map(daily_leakage, plan.stages, stages)))
    columns |= {name: x.round(6) for name, x in bills.items()}
    if any(case.backlog for case in plan.problem.load_cases):
        columns["backlog_today"] = np.array(sum(todays_backlog(plan.problem)))
        columns["backlog"] = np.array(
            [[sum(x.breaches.backlog) for x in own.details] for own in stages]
        )
    return pd.DataFrame(
        {
            name: np.broadcast_to(values, spending.shape).T.ravel()
            for name, values in columns.items()
        }
    )


def pipes_with_years(plan: Plan, plans: Designs) -> pd.DataFrame:
    problem = plan.problem
    pipes = sorted(pipe for decision in problem.choices.decisions for pipe in decision.pipes)
    table = pd.DataFrame(
        design_rows(problem, plan.by_stage(plans)[-1]), columns=list(design_header(problem))
    )
    return table.assign(year=plan.years_of(plans)[:, problem.choices.decision_of[pipes]].ravel())


def equipment_with_years(plan: Plan, plans: Designs) -> pd.DataFrame:
    """A purchase has one row, and a way to run things one for each stage that changes it."""
    equipment, rows = plan.problem.choices.equipment, []
    first = {item: own.start for item, own in equipment.columns}
    by_plan = zip(plan.by_stage(plans).swapaxes(0, 1), plan.years_of(plans))
    for label, (designs, years) in enumerate(by_plan if equipment.items else (), 1):
        own = [(*row, years[first[x]]) for x, row in equipment.listed(designs[-1]) if x.is_purchase]
        for design, year in zip(designs, plan.years):
            own += [(*row, year) for x, row in equipment.listed(design) if not x.is_purchase]
        own = sorted(own, key=lambda row: row[-1]) or [(*Row("", "", "", "", 0.0), np.nan)]
        rows += [(label, *row) for row in own]
    return pd.DataFrame(rows, columns=[*HEADER, "year"])


def _bills(plan: Plan, stages: list[Confirmed]) -> dict[str, Floats]:
    """By column, then [stage, plan]: the present worth of each running cost."""
    costs = list(map(running_costs, plan.stages, stages))
    return {
        name: np.array([own[name] for own in costs]) * plan.energy_discounts[:, None]
        for name in costs[0]
    }
