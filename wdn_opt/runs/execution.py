"""One run from start to end: try the engines, search, confirm, save, and examine.

A time limit makes one deadline. The trial may take a share of it, and the search the rest.
Confirmation is never skipped. What follows it is left out once half as long again has passed.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wdn_opt.assessment.examiner import Examiner
from wdn_opt.deadline import Deadline
from wdn_opt.errors import ObjectiveError
from wdn_opt.evaluation.engine_choice import choose_engine
from wdn_opt.problem.model import Problem
from wdn_opt.problem.toml import merged
from wdn_opt.progress import phase
from wdn_opt.runs import folder as folders
from wdn_opt.runs import resumption
from wdn_opt.runs.compilation import compile_ahead
from wdn_opt.runs.conclusion import conclude, with_verdicts
from wdn_opt.runs.failed_objective import salvaged
from wdn_opt.runs.given_designs import starting_designs
from wdn_opt.runs.problems import require_functions, with_overrides
from wdn_opt.runs.record import FORMAT_VERSION, Record, new_record
from wdn_opt.runs.run import Run
from wdn_opt.runs.searching import new_runner, search
from wdn_opt.runs.storage import load_run, save_run, save_verdicts
from wdn_opt.search.runner import Runner

_TRIAL_SHARE = 0.2  # of the time limit
_SHARE_AFTERWARDS, _SPARE = (
    0.5,
    3.0,
)  # of the limit, and s more: starting and drawing take a few too
_LEAST_AFTERWARDS = 6.0  # s, so that even the shortest run of a small network is examined in full
_CHECKING = "Checking the designs"


def execute(
    problem: Problem,
    overrides: dict[str, Any],
    folder: Path | None,
    *,
    resume: bool,
    overwrite: bool,
    threads: int | None,
    for_report: bool,
    start_from: str | Path | pd.DataFrame | None = None,
) -> Run:
    earlier = folders.earlier_record(folder) if folder and resume else None
    overrides = merged(resumption.overrides_of(earlier), overrides) if earlier else overrides
    problem = with_overrides(problem, overrides)
    require_functions(problem)
    overrides["search"].pop("time_limit", None)  # it belongs to one sitting
    starts, notes = ((), []) if start_from is None else starting_designs(problem, start_from)
    if threads != 1:
        compile_ahead()
    limit = problem.config.search.time_limit
    deadline = Deadline(limit)
    with phase("Starting"), deadline.share(_TRIAL_SHARE).enforced():
        record = new_record(problem, *_engine(problem, earlier), overrides)
        record["notes"] += notes
        if folder and earlier:
            resumption.check_unchanged(folder, earlier, record)
            if earlier["status"] == "complete" and not resumption.is_taken_further(earlier, record):
                return _reopened(folder, limit, for_report=for_report)
        elif folder:
            folders.claim(folder, problem, record, overwrite=overwrite or resume)
        examiner = Examiner(problem, threads, record["engine"], with_own=True)
        runner = new_runner(examiner)
    if folder and earlier:
        resumption.resume(runner, folder, earlier, record)
    try:
        if len(starts):
            runner.start_from(np.array(starts))
        findings = search(runner, examiner, deadline, folder)
        if folder and earlier:
            findings = findings._replace(reported_cost=resumption.reported_cost(folder, record))
        is_hurried = bool(limit) or findings.ending == "interrupted"
        with _afterwards(limit, deadline, is_hurried=is_hurried).enforced():
            with phase("Confirming with EPANET"):
                run = conclude(findings, examiner, record, folder)
            if folder:
                save_run(run, folder)
            with phase(_CHECKING):
                run = with_verdicts(run, for_report=for_report)
    except ObjectiveError as error:
        _keep_what_was_found(error, runner, examiner, record, folder)
        raise
    if folder:
        save_verdicts(run, folder)
    return run


def _reopened(folder: Path, limit: float | None, *, for_report: bool) -> Run:
    """With any checks that were cut short."""
    with _afterwards(limit, Deadline(limit), is_hurried=bool(limit)).enforced(), phase(_CHECKING):
        run = with_verdicts(load_run(folder), for_report=for_report)
    save_verdicts(run, folder)
    return run


def _afterwards(limit: float | None, searching: Deadline, *, is_hurried: bool) -> Deadline:
    """It also gets the time that the search has left unused."""
    if not (limit and is_hurried):
        return Deadline(_LEAST_AFTERWARDS if is_hurried else None)
    return Deadline(searching.left + max(_SHARE_AFTERWARDS * limit + _SPARE, _LEAST_AFTERWARDS))


def _engine(problem: Problem, earlier: Record | None) -> tuple[str, str]:
    """A resumed search keeps its engine, since a trial under a time limit may end otherwise."""
    if earlier and earlier["format_version"] == FORMAT_VERSION and "engine_reason" in earlier:
        return earlier["engine"], earlier["engine_reason"]
    return choose_engine(problem, problem.config.search.engine)


def _keep_what_was_found(
    error: ObjectiveError, runner: Runner, examiner: Examiner, record: Record, folder: Path | None
) -> None:
    runner.ledger.forget()
    if folder:
        folders.save_checkpoint(folder, runner)
        error.args = (f"{error} The run so far is in {folder}: go on with resume=True.",)
    error.run = salvaged(runner, examiner, record, folder)
    if folder and error.run:
        save_run(error.run, folder)
