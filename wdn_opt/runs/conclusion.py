"""From what a search has found to a run: the designs that EPANET confirms, and their verdicts."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from wdn_opt import deadline
from wdn_opt.arrays import Bools
from wdn_opt.assessment.examiner import Examiner
from wdn_opt.findings import Finding
from wdn_opt.metrics.fronts import non_dominated
from wdn_opt.metrics.scores import COST, FIRST_OWN
from wdn_opt.problem.backlog import todays_backlog
from wdn_opt.problem.model import Problem
from wdn_opt.problem.scenarios import terms_of_search
from wdn_opt.results.assessment import Assessment
from wdn_opt.results.confirmed import Confirmed
from wdn_opt.results.front_tables import front_table
from wdn_opt.results.parts import VERDICT, Part
from wdn_opt.results.plan_tables import joined_tables, stage_table
from wdn_opt.runs.plan_conclusion import budget_reasons, comparisons, with_headroom
from wdn_opt.runs.record import Record
from wdn_opt.runs.run import Run
from wdn_opt.runs.sample_check import note_on_robustness
from wdn_opt.runs.searching import Findings
from wdn_opt.search.archive import Archive
from wdn_opt.search.history import history_table, recent_gain

_OTHER_EQUIPMENT = "That is with this design's equipment. Offer larger, or search for longer"
_DECIMALS = 6  # a gain smaller than this is the solver's noise, and no reason to pay more
_WORTH_PAYING = (
    1.1  # times its cost, for a design that holds as exported in place of one that fails
)


def conclude(findings: Findings, examiner: Examiner, record: Record, folder: Path | None) -> Run:
    """The confirmed result. Its verdicts rest on what has been solved so far."""
    problem, runner, ledger = examiner.problem, findings.runner, findings.runner.ledger
    with deadline.lifted():
        confirmed, rejected = _accepted(ledger.archive, examiner)
    if len(confirmed.designs):
        confirmed = _sturdiest(ledger.archive, examiner, confirmed, findings.reported_cost)
    else:
        with deadline.lifted():
            confirmed = examiner.confirmed(findings.closest)
            examiner.holds_as_exported(confirmed.designs[confirmed.is_feasible])
    plan, labels = examiner.plan, range(1, len(confirmed.designs) + 1)
    by_stage = examiner.by_stage(confirmed.designs)
    tables = [front_table(own, found, labels) for own, found in zip(problem.in_stages, by_stage)]
    front, stages = joined_tables(plan, confirmed, by_stage, tables), None
    if problem.is_plan:
        stages = stage_table(plan, confirmed.designs, by_stage)
        record = record | comparisons(runner, examiner)
        if "backlog" in stages:
            record["backlog_today"] = todays_backlog(problem)._asdict()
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
    least = ledger.archive.scores[:, COST].min(initial=np.inf)
    if len(ledger.archive.designs) and examiner.halts_as_exported(ledger.archive.designs[0]):
        record["notes"] += _passed_over(problem, least, confirmed)
    if unfinished := runner.unfinished(findings.ending):
        record["unfinished"] = unfinished._asdict()
    if runner.enumeration.is_complete:
        record["tried_every_design"] = True
    elif findings.ending != "interrupted" and (gain := recent_gain(history)):
        record["still_improving"] = gain
    rows = confirmed.designs
    run = Run(problem, rows, front, history, record, folder, stages=stages, examiner=examiner)
    if problem.config.uncertainty:
        with deadline.lifted():
            record["notes"].append(note_on_robustness(run))
    with deadline.expired():
        return with_verdicts(run)


def with_verdicts(run: Run, *, for_report: bool = False) -> Run:
    """With the warnings on its headline designs, and why none may be feasible."""
    numbers, first = list(dict.fromkeys(run.headlines.values())), min(run.headlines.values())
    run.assess(numbers, VERDICT)
    run.assess([first], {Part.HEADROOM} if run.problem.is_plan else ())
    run.assess([first], {Part.PRIORITIES} if run.folder else ())
    if for_report:
        run.assess_for_report()
    headlines = [found for number in numbers for found in run.assessments[number]]
    warnings = [warning for found in headlines for warning in found.verdict.warnings]
    record = run.info | {"warnings": list(dict.fromkeys(warnings))}
    if not run.is_feasible:
        failing = [found for found in headlines if not found.is_feasible] or headlines
        for found in failing:
            found.require_advancing_time()
        record["breaches"] = [words for found in failing for words in found.breaches_in_words]
        record["reasons"] = budget_reasons(run) or _reasons(run, failing[0])
    if ages := {x.name: x.water_age_in_words for x in headlines if x.water_age_in_words}:
        record["water_age"] = ages
    assessed = (found for stages in run.assessments.values() for found in stages)
    record["left_out"] = sorted({str(part) for found in assessed for part in found.left_out})
    if run.is_feasible and all(map(run.examiner.halts_as_exported, run.options)):
        record["halts_as_exported"] = True
    holds = [all(opinion.holds for opinion in run.examiner.on_export(row)) for row in run.options]
    known = run.front.get("holds_as_exported", run.front.feasible)
    front = run.front.assign(holds_as_exported=np.array(holds) & known)
    stages = run.stages if run.stages is None else with_headroom(run, run.stages)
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


def _accepted(archive: Archive, examiner: Examiner) -> tuple[Confirmed, int]:
    """The archive's designs that EPANET accepts, or else a reserve. Also how many it rejected."""
    rejected = 0
    for designs in (archive.designs[archive.within_limit()], *archive.reserves[:, None]):
        confirmed = examiner.confirmed(designs)
        is_accepted = _is_accepted(archive, confirmed)
        rejected += int((~is_accepted).sum())
        if is_accepted.any():
            break
    return confirmed.only(np.flatnonzero(is_accepted)), rejected


def _is_accepted(archive: Archive, confirmed: Confirmed) -> Bools:
    return confirmed.meets_other_limits if archive.allows_deficit else confirmed.is_feasible


def _sturdiest(
    archive: Archive, examiner: Examiner, confirmed: Confirmed, reported: float
) -> Confirmed:
    """The front. Designs that hold as exported are preferred, and sought while there is time.

    They may not cost more than the least that an earlier sitting has `reported`. But at any price,
    a design whose export runs to its end beats one whose export halts.
    """
    with deadline.lifted():
        holds = examiner.holds_as_exported(confirmed.designs)
    runs = np.array([not examiner.halts_as_exported(row) for row in confirmed.designs])
    least = confirmed.scores[:, COST].min()
    ceiling = min(_WORTH_PAYING * least, max(reported, least))
    with suppress(deadline.OutOfTime):
        for reserve, cost in zip(archive.reserves[:, None], archive.reserve_cost):
            if holds[confirmed.scores[:, COST] <= ceiling].any() or (runs.any() and cost > ceiling):
                break
            found = examiner.confirmed(reserve)
            if _is_accepted(archive, found)[0]:
                is_held = examiner.holds_as_exported(reserve)[0]
                if is_held or not (runs.any() or examiner.halts_as_exported(reserve[0])):
                    confirmed = Confirmed.joined([confirmed, found])
                    holds, runs = np.append(holds, is_held), np.append(runs, True)
    if runs.any():
        confirmed, holds = confirmed.only(np.flatnonzero(runs)), holds[runs]
    points = archive.points_of(confirmed.scores)
    is_own = np.array(archive.columns) >= FIRST_OWN  # and so on a scale that may be tiny
    points[:, is_own] /= np.abs(points[:, is_own]).max(axis=0).clip(1e-300, 1)
    points = points.round(_DECIMALS)
    points[~holds, 0] *= ceiling / least if least > 0 else 1
    rows = non_dominated(points)
    return confirmed.only(rows[np.argsort(confirmed.scores[rows, COST], kind="stable")])


def _passed_over(problem: Problem, least: float, confirmed: Confirmed) -> list[str]:
    if confirmed.scores[:, COST].min() <= least * _WORTH_PAYING:
        return []
    cost = f"{least:,.0f} {problem.money}".strip()
    return [
        Finding(
            f"a design for {cost} was passed over, since EPANET halts on its export",
            "To get it, raise the file's Trials, or set Unbalanced to Continue",
        )
    ]


def _notes(problem: Problem, solved: pd.DataFrame, rejected: int, engine: str) -> list[str]:
    notes = []
    if problem.seeks_redundancy and problem.network.pumps and solved.alfa_entropy.isna().any():
        notes.append("where pumps make the flow circulate, entropy has no alfa target")
    is_tolerant = "failure_tolerance" in problem.config.objectives
    if is_tolerant and engine == "native":
        notes.append(
            Finding(
                "failure_tolerance is not EPANET's figure but the native engine's, by the "
                "logistic law, which EPANET lacks",
                "With --engine epanet it is EPANET's, by its power law",
            )
        )
    if rejected:
        note = f"EPANET rejected {rejected:,} of the designs that the search had accepted"
        notes.append(
            Finding(note, "If that leaves a gap, try --engine epanet" if engine == "native" else "")
        )
    return notes
