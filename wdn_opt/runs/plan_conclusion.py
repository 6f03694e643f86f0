"""What a run says of a plan beyond its designs: the baselines, the growth, and the budgets."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from wdn_opt.assessment.examiner import Examiner
from wdn_opt.deadline import OutOfTime
from wdn_opt.metrics.scores import COST
from wdn_opt.runs.record import Record
from wdn_opt.runs.run import Run
from wdn_opt.search.runner import Runner


def comparisons(runner: Runner, examiner: Examiner) -> Record:
    """The baselines; and the budgets that a plan needs, if none fits. EPANET confirms them."""
    plan, ledger, record = examiner.plan, runner.ledger, dict[str, Any]()
    with suppress(OutOfTime):
        spent = ledger.beyond_budgets
        for found in (examiner.confirmed(spent[[n]]) for n in range(len(spent))):
            if all(own.is_feasible[0] for own in examiner.by_stage(found.designs)):
                spending = plan.spent(found.designs)
                record["more_needed"] = plan.overspending(spending)[:, 0].tolist()
                break
        for name, row in runner.search.baselines_found.items():
            found, stages = examiner.confirmed(row[None]), examiner.by_stage(row[None])
            failing = [year for year, own in zip(plan.years, stages) if not own.is_feasible[0]]
            spending = plan.spent(row[None])
            record.setdefault("baselines", []).append(
                {
                    "baseline": name,
                    "cost": round(float(found.scores[0, COST]), 6),
                    "fails_from_year": failing[0] if failing else None,
                    "within_budgets": not plan.overspending(spending).any(),
                }
            )
    return record


def with_headroom(run: Run, stages: pd.DataFrame) -> pd.DataFrame:
    """For the first headline design: the growth that each stage's works can bear."""
    number, growth, limit = min(run.headlines.values()), [], []
    for assessment, stage in zip(run.assessments[number], run.problem.stages):
        found = assessment.headroom
        growth.append(np.floor(1000 * stage.keys.general_growth * found.factor + 1e-9) / 1000)
        limit.append(found.first_limit(in_plain_words=False))
    rows = stages.index[stages.design == number]
    return stages.assign(
        bears_growth=pd.Series(growth, rows),
        first_limit=pd.Series(limit, rows).reindex(stages.index, fill_value=""),
    )


def budget_reasons(run: Run) -> list[str]:
    """Empty unless no plan can keep the budgets, or one was found that only lacks money."""
    plan, currency = run.examiner.plan, run.problem.config.units.currency
    if not (more := run.info.get("more_needed")):
        spent = plan.spent(plan.least[None])
        return [
            f"The pipes that must be built cost {f'{cost:,.0f} {currency}'.strip()} in year "
            f"{year:g}, which is more than its budget"
            for year, cost, beyond in zip(plan.years, spent[:, 0], plan.overspending(spent)[:, 0])
            if beyond and year == plan.years[0]
        ]
    years = run.problem.stages[0].years
    amounts = [
        f"{np.ceil(x):,.0f} {currency}".strip() + f" more in year {year:g}"
        for year, x in zip(years, more)
        if x
    ]
    return [
        "No plan that was found meets the limits within the budgets. "
        f"With {' and '.join(amounts)}, one does, as EPANET confirms"
    ]
