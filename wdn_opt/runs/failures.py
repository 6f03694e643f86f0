"""Close each pipe in turn, for every design of a run."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wdn_opt.arrays import Floats
from wdn_opt.errors import InputError
from wdn_opt.evaluation.closures import Closures, Deliveries
from wdn_opt.evaluation.engine_choice import choose_engine
from wdn_opt.evaluation.workers import Workers
from wdn_opt.hydraulics.engine import LEAST_REQUIRED_PRESSURE, full_flow_pressure
from wdn_opt.metrics.correlation import rank_correlation
from wdn_opt.metrics.fronts import STAND_INS
from wdn_opt.progress import OnProgress, Progress
from wdn_opt.results.result import Failures, Result

_DECIMALS = 6  # smaller differences are the solver's noise, and must not decide ranks


def failures_of(
    run: Result, law: str, engine: str, workers: Workers, progress: OnProgress
) -> Failures:
    if run.problem.is_plan:
        return _in_worst_stage(
            run, [failures_of(own, law, engine, workers, progress) for own in run.in_stages]
        )
    problem, (engine, reason) = run.problem.without_sweeps, choose_engine(run.problem, engine)
    if engine == "epanet" and law == "logistic":
        raise InputError(f"law: the epanet engine ({reason}) has no logistic law. Use power.")
    is_logistic = engine == "native" and law != "power"
    notes = [f"the epanet engine has only the power law, and is used: {reason}"] * (
        engine == "epanet"
    )
    if any(
        full_flow_pressure(problem.network, c) <= LEAST_REQUIRED_PRESSURE
        for c in problem.load_cases
    ):
        notes.append("where no pressure is required, any pressure delivers in full")

    if problem.segments:
        notes.append("a pipe that fails takes its whole segment out of service")
    closures = Closures(problem, engine, "logistic" if is_logistic else "power")
    found = closures.deliveries(
        run.options, workers, lambda *done: progress(Progress("Closing pipes", *done))
    )
    if unsolved := np.isnan(found.failed).sum():
        notes.append(
            f"{unsolved:,} of {found.failed.size:,} closures did not converge, and count as "
            "delivering nothing"
        )
    table = _table(run, found, *closures.measures(run.options, found))
    return Failures(
        table,
        _correlations(run, table),
        "logistic" if is_logistic else "power",
        engine,
        tuple(notes),
    )


def _in_worst_stage(run: Result, stages: list[Failures]) -> Failures:
    tables = pd.concat([own.table for own in stages], ignore_index=True)
    by_design = tables.groupby("design")
    table = tables.loc[by_design.failure_tolerance.idxmin()].reset_index(drop=True)
    table["reliability"] = by_design.reliability.min().to_numpy()
    notes = tuple(dict.fromkeys(note for own in stages for note in own.notes))
    return replace(stages[-1], table=table, correlations=_correlations(run, table), notes=notes)


def _table(run: Result, found: Deliveries, reliable: Floats, tolerant: Floats) -> pd.DataFrame:
    problem, choices = run.problem.without_sweeps, run.problem.choices
    diameter = choices.of(choices.diameter, run.options)[:, found.pipes]
    delivered = np.where(
        diameter[:, None] > 0, np.nan_to_num(found.failed).round(_DECIMALS), np.inf
    )
    case, pipe = np.divmod(delivered.reshape(len(diameter), -1).argmin(axis=1), len(found.pipes))
    return pd.DataFrame(
        {
            "design": run.front.design,
            "reliability": reliable.min(axis=1),
            "failure_tolerance": tolerant.min(axis=1),
            "critical_pipe": [problem.network.link_ids[link] for link in found.pipes[pipe]],
            "critical_pipe_load_case": [problem.load_cases[number].name for number in case],
            "delivered_without_it": delivered.min(axis=(1, 2)),
        }
    )


def _correlations(run: Result, table: pd.DataFrame) -> pd.DataFrame:
    tolerance, cost = table.failure_tolerance.round(_DECIMALS), run.front.cost
    rows = [
        (
            name,
            *(
                rank_correlation(run.front[name].round(_DECIMALS), tolerance, c)
                for c in (None, cost)
            ),
        )
        for name in STAND_INS
    ]
    return pd.DataFrame(rows, columns=["measure", "correlation", "allowing_for_cost"])
