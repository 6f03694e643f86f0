"""From what a search has found to a run: the designs that EPANET confirms, and their verdicts."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from wdn_opt import deadline
from wdn_opt.arrays import Bools
from wdn_opt.assessment.assessment import Assessment
from wdn_opt.assessment.confirmation import Confirmed
from wdn_opt.assessment.plans import PlanSolutions
from wdn_opt.assessment.solutions import Solutions
from wdn_opt.metrics.fronts import non_dominated
from wdn_opt.metrics.scores import COST, FIRST_OWN
from wdn_opt.problem.model import Problem
from wdn_opt.problem.scenarios import terms_of_search
from wdn_opt.runs.plan_conclusion import budget_reasons, comparisons, with_headroom
from wdn_opt.runs.plan_tables import joined_tables, stage_table
from wdn_opt.runs.record import Record
from wdn_opt.runs.run import Run
from wdn_opt.runs.searching import Findings
from wdn_opt.runs.tables import history_table, own_columns, recent_gain, summary_table, target_table
from wdn_opt.search.archive import Archive

_OTHER_EQUIPMENT = "That is with this design's equipment. Offer larger, or search for longer"
_DECIMALS = 6  # a gain smaller than this is the solver's noise, and no reason to pay more
_WORTH_PAYING = (
    1.1  # times its cost, for a design that holds as exported in place of one that fails
)


def conclude(findings: Findings, solutions: Solutions, record: Record, folder: Path | None) -> Run:
    """The confirmed result. Its verdicts rest on what has been solved so far."""
    problem, runner, ledger = solutions.problem, findings.runner, findings.runner.ledger
    with deadline.lifted():
        confirmed, rejected = _accepted(ledger.archive, solutions)
    if len(confirmed.designs):
        confirmed = _sturdiest(ledger.archive, solutions, confirmed)
    else:
        with deadline.lifted():
            confirmed = solutions.confirmed(findings.closest)
            solutions.holds_as_exported(confirmed.designs[confirmed.is_feasible])
    labels, stages = range(1, len(confirmed.designs) + 1), None
    if isinstance(solutions, PlanSolutions):
        by_stage = solutions.plan, confirmed.designs, solutions.by_stage(confirmed.designs)
        tables = [front_table(own, x, labels) for own, x in zip(problem.in_stages, by_stage[2])]
        front, stages = joined_tables(*by_stage, tables), stage_table(*by_stage)
        record = record | comparisons(runner, solutions)
    else:
        front = front_table(problem, confirmed, labels)
    runner.history.note(ledger.evaluations, runner.seconds, is_last=True)
    history = history_table(problem, runner.history)
    record = record | {
        "status": findings.ending,
        "notes": record["notes"]
        + _notes(problem, front[confirmed.is_solved], rejected, record["engine"]),
        "evaluations": ledger.evaluations,
        "solves": ledger.solves,
        "budget": ledger.budget,
        "rejected": rejected,
        "search_seconds": runner.seconds,
        "threads": ledger.evaluator.workers.count,
    }
    if runner.enumeration.is_complete:
        record["tried_every_design"] = True
    elif findings.ending != "interrupted" and (gain := recent_gain(history)):
        record["still_improving"] = gain
    with deadline.expired():
        return with_verdicts(
            Run(
                problem, confirmed.designs, front, history, record, solutions, folder, stages=stages
            )
        )


def front_table(problem: Problem, confirmed: Confirmed, labels: range) -> pd.DataFrame:
    summary = summary_table(problem, confirmed, labels).assign(**own_columns(problem, confirmed))
    return pd.concat([summary, target_table(problem, confirmed)], axis=1)


def with_verdicts(run: Run, *, for_report: bool = False) -> Run:
    """With the warnings on its headline designs, and why none may be feasible."""
    headlines = [own.assessment(n) for n in run.headlines.values() for own in run.in_stages]
    warnings = [warning for found in headlines for warning in found.verdict.warnings]
    record = run.info | {"warnings": list(dict.fromkeys(warnings))}
    if not run.is_feasible:
        failing = [found for found in headlines if not found.is_feasible]
        for found in failing:
            found.require_advancing_time()
        record["breaches"] = [
            x for found in failing for x in found.confirmed.details[0].breaches.with_years()
        ]
        record["breaches"] = record["breaches"] or [
            "the pipes that must be built exceed the budgets"
        ]
        record["reasons"] = budget_reasons(run) or _reasons(run, (failing or headlines)[0])
    if ages := {
        found.name: found.water_age_in_words for found in headlines if found.water_age_in_words
    }:
        record["water_age"] = ages
    left_out = {extra for found in headlines for extra in found.left_out}
    stages = run.stages if run.stages is None else with_headroom(run, run.stages)
    for own in run.in_stages:
        first = own.assessment(min(run.headlines.values()))
        _ = first.priorities if run.folder else None, first.headroom if own.whole else None
        left_out |= first.left_out | (own.prepare_report() if for_report else set())
    record["left_out"] = sorted(left_out)
    opinions = map(run.solutions.on_export, run.options)
    holds = np.array([all(opinion.holds for opinion in known) for known in opinions])
    front = run.front.assign(holds_as_exported=holds & run.front.feasible)
    return replace(run, front=front, info=record, stages=stages)


def _reasons(run: Run, closest: Assessment) -> list[str]:
    reasons, record = closest.diagnosis.reasons, run.info
    if record.get("tried_every_design"):
        terms = " and ".join(terms_of_search(run.problem))
        limits = f"the limits with {terms}" if terms else "the limits"
        return [*reasons, f"Every design was tried, and none meets {limits}. Offer more choices"]
    if reasons:  # they hold only for this design's equipment
        return [*reasons, *[_OTHER_EQUIPMENT] * run.problem.has_equipment]
    stop = "used its budget" if record["status"] == "complete" else "was stopped"
    return [
        f"Nothing shows that the limits cannot be met: the search {stop} after "
        f"{record['evaluations']:,} evaluations. A longer one may find a design"
    ]


def _accepted(archive: Archive, solutions: Solutions) -> tuple[Confirmed, int]:
    """The archive's designs that EPANET accepts, or else a reserve. Also how many it rejected."""
    rejected = 0
    for designs in (archive.designs[archive.within_limit()], *archive.reserves[:, None]):
        confirmed = solutions.confirmed(designs)
        is_accepted = _is_accepted(archive, confirmed)
        rejected += int((~is_accepted).sum())
        if is_accepted.any():
            break
    return confirmed.only(np.flatnonzero(is_accepted)), rejected


def _is_accepted(archive: Archive, confirmed: Confirmed) -> Bools:
    return confirmed.meets_other_limits if archive.allows_deficit else confirmed.is_feasible


def _sturdiest(archive: Archive, solutions: Solutions, confirmed: Confirmed) -> Confirmed:
    """The front. Designs that hold as exported are preferred, and sought while there is time."""
    with deadline.lifted():
        holds = solutions.holds_as_exported(confirmed.designs)
    ceiling = _WORTH_PAYING * confirmed.scores[:, COST].min()
    with suppress(deadline.OutOfTime):
        for reserve in archive.reserves[archive.reserve_cost <= ceiling, None]:
            if holds[confirmed.scores[:, COST] <= ceiling].any():
                break
            found = solutions.confirmed(reserve)
            if _is_accepted(archive, found)[0] and solutions.holds_as_exported(reserve)[0]:
                confirmed, holds = Confirmed.joined([confirmed, found]), np.append(holds, True)
    points = archive.points_of(confirmed.scores)
    is_own = np.array(archive.columns) >= FIRST_OWN  # and so on a scale that may be tiny
    points[:, is_own] /= np.abs(points[:, is_own]).max(axis=0).clip(1e-300, 1)
    points = points.round(_DECIMALS)
    points[~holds, 0] *= _WORTH_PAYING
    rows = non_dominated(points)
    return confirmed.only(rows[np.argsort(confirmed.scores[rows, COST], kind="stable")])


def _notes(problem: Problem, solved: pd.DataFrame, rejected: int, engine: str) -> list[str]:
    notes = []
    if problem.seeks_redundancy and problem.network.pumps and solved.alfa_entropy.isna().any():
        notes.append("where pumps make the flow circulate, entropy has no alfa target")
    is_tolerant = "failure_tolerance" in problem.config.objectives
    if is_tolerant and engine == "native":
        notes.append(
            "failure_tolerance is not EPANET's figure but the native engine's, by the logistic "
            "law, which EPANET lacks. With --engine epanet it is EPANET's, by its power law"
        )
    if rejected:
        note = f"EPANET rejected {rejected:,} of the designs that the search had accepted"
        notes.append(note + ". If that leaves a gap, try --engine epanet" * (engine == "native"))
    return notes
