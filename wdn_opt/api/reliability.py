"""Close each pipe in turn, for every design of a run."""

from dataclasses import replace
from pathlib import Path

from wdn_opt.api.figures import write_report
from wdn_opt.errors import InputError, suggestion
from wdn_opt.evaluation.workers import Workers
from wdn_opt.progress import OnProgress, quietly
from wdn_opt.runs.failures import failures_of
from wdn_opt.runs.folder import locked
from wdn_opt.runs.run import Run
from wdn_opt.runs.storage import load_run, save_failures

_LAWS, _ENGINES = ("auto", "logistic", "power"), ("auto", "native", "epanet")


def reliability(
    run: Run | str | Path,
    *,
    law: str = "auto",
    engine: str = "auto",
    threads: int | None = None,
    progress: OnProgress = quietly,
) -> Run:
    """The run with its `failures`. If it has a folder, they are saved and its report refreshed.

    `law` is logistic (Tanyimboh and Templeman, 2010) on the native engine unless power is asked
    for. EPANET has only its power law.
    """
    for key, value, valid in (("law", law, _LAWS), ("engine", engine, _ENGINES)):
        if value not in valid:
            raise InputError(f"{key}: '{value}' is not valid. {suggestion(value, valid)}")
    run = run if isinstance(run, Run) else load_run(run)
    failures = failures_of(run, law, engine, Workers(threads), progress)
    run = replace(run, failures=failures)
    if run.folder:
        with locked(run.folder):
            save_failures(failures, run.folder)
            write_report(run, run.folder / "report.html")
    return run
