"""A plan's stages, its baselines and the order of its projects, as every format shows them."""

import numpy as np
import pandas as pd

from wdn_opt.errors import listing
from wdn_opt.problem.backlog import allowed_backlog
from wdn_opt.results.result import Result


def stage_summary(run: Result, number: int) -> pd.DataFrame:
    """Empty without a plan. Columns that say nothing are left out."""
    if run.stages is None:
        return pd.DataFrame()
    stages = run.whole.problem.stages
    table = run.stages[run.stages.design == number].drop(columns="design").reset_index(drop=True)
    table.insert(1, "growth", [x.keys.general_growth for x in stages])
    table = table.drop(columns=["backlog_today", "backlog"], errors="ignore")
    table.insert(3, "budget", table.pop("budget"))
    if "first_limit" in table:
        headrooms = (found.headroom for found in run.assessments[number])
        table["first_limit"] = [each.first_limit(in_plain_words=True) for each in headrooms]
    table["feasible"] = np.where(table.feasible, "yes", "no")
    is_blank = (table.isna() | (table == "")).all() | (
        (table.columns == "energy") & (table == 0).all()
    )
    names = {"leakage": f"leakage a day ({run.problem.unit_name('volume')})"}
    return table.loc[:, ~is_blank].rename(
        columns=lambda name: names.get(name, name.replace("_", " "))
    )


def backlog_summary(run: Result, number: int) -> pd.DataFrame:
    """How many of today's failures remain in each year. Empty unless a stage has a backlog."""
    if run.stages is None or "backlog" not in run.stages:
        return pd.DataFrame()
    rows = [("today", *run.info["backlog_today"].values(), np.nan)]
    rows += [
        (found.problem.stage.when("year {}"), *found.backlog, allowed_backlog(found.problem))
        for found in run.assessments[number]
    ]
    table = pd.DataFrame(rows, columns=["when", "junctions", "hydrants", "allowed"])
    table.insert(3, "in all", table.junctions + table.hydrants)
    return table


def baseline_summary(run: Result) -> pd.DataFrame:
    """Beside the cheapest plan."""
    if not (baselines := run.info.get("baselines")):
        return pd.DataFrame()
    rows = [
        (
            "this plan" if len(run.front) == 1 else "the cheapest plan: design 1",
            run.front.cost[0],
            "yes" if run.is_feasible else "no",
        )
    ]
    for own in baselines:
        faults = ["over budget"] * (not own["within_budgets"])
        faults += [
            f"fails from year {year:g}" for year in [own["fails_from_year"]] if year is not None
        ]
        rows.append(
            (own["baseline"], own["cost"], f"no: {', and '.join(faults)}" if faults else "yes")
        )
    return pd.DataFrame(rows, columns=["way to plan", "present worth", "feasible"])


def priority_table(run: Result, number: int) -> pd.DataFrame:
    """In a plan: stage by stage, with the capital counted from the first."""
    tables, spent = [], 0.0
    for own in run.whole.in_stages:
        if len(table := own.assessment(number).priorities.copy()):
            table["capital_so_far"] += spent
            spent = table.capital_so_far.iloc[-1]
            if own.problem.stage.is_dated:
                table.insert(0, "year", own.problem.stage.year)
            tables.append(table)
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def readable(priorities: pd.DataFrame) -> pd.DataFrame:
    if priorities.empty:
        return priorities
    table = priorities.assign(
        project=priorities.project.astype("string").fillna("").astype(object),
        all_limits_met=np.where(priorities.all_limits_met, "yes", "no"),
    )
    if table.hydrants_failing.any():
        table = table.rename(columns={"junctions_failing": "junctions_failing_without_a_fire"})
    else:
        table = table.drop(columns="hydrants_failing")
    return table.rename(columns=lambda name: name.replace("_", " "))


def failing_years(run: Result, number: int) -> str:
    """In words. Empty if there is no plan, or it holds."""
    if run.stages is None:
        return ""
    years = run.stages.year[(run.stages.design == number) & ~run.stages.feasible]
    words = f"The plan misses a limit or a budget in year {listing(f'{x:g}' for x in years)}"
    return words * bool(len(years))


def other_stages_in_words(run: Result, number: int) -> str:
    """A stage that is sound may belong to a plan that is not. Empty if there is nothing to say."""
    stages = (own for own in run.whole.in_stages if own.problem is not run.problem)
    years = [
        f"{own.problem.stage.year:g}"
        for own in stages
        if own.assessment(number).verdict.reservations
    ]
    words = f"There are warnings on year{'s' * (len(years) > 1)} {listing(years)}"
    return failing_years(run, number) or words * bool(years)
