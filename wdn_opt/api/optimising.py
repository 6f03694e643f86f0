"""Search for a front, confirm it, and save it."""

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wdn_opt.api.compiling import compile_ahead
from wdn_opt.api.problems import Source, check_searchable, load_problem, with_overrides
from wdn_opt.api.progress import STOPPING, OnProgress, Progress, quietly
from wdn_opt.api.resuming import check_unchanged, is_taken_further, resumed
from wdn_opt.confirmation import Confirmed, confirm
from wdn_opt.diagnosis.breaches import breaches
from wdn_opt.diagnosis.period import snapshot_warnings
from wdn_opt.diagnosis.side_effects import side_effects
from wdn_opt.errors import InputError
from wdn_opt.evaluator import Evaluator
from wdn_opt.hydraulics.choice import choose_engine
from wdn_opt.metrics.fronts import non_dominated
from wdn_opt.output.report import write_report
from wdn_opt.problem.model import Problem
from wdn_opt.problem.toml import merged
from wdn_opt.result import folder as folders
from wdn_opt.result.record import new_record
from wdn_opt.result.run import Run
from wdn_opt.result.storage import load_run, save_run
from wdn_opt.result.tables import history_table, recent_gain, summary_table, target_table
from wdn_opt.search.archive import Archive
from wdn_opt.search.closest import relaxed
from wdn_opt.search.runner import Runner

CHECKPOINT_SECONDS = 2.0
_SAVING_SHARE = 0.1  # of the time, at most
_DECIMALS = 6  # a gain smaller than this is the solver's noise, and no reason to pay more


def run(
    source: Source,
    *,
    settings: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    algorithm: str | None = None,
    objectives: Sequence[str] | None = None,
    evaluations: int | None = None,
    time_limit: float | None = None,
    seed: int | None = None,
    engine: str | None = None,
    threads: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    report: bool = True,
    progress: OnProgress = quietly,
) -> Run:
    """Find the trade-off between cost and the other objectives.

    `source` and `settings` are as for `load_problem`, and the other options are those of
    `wdn-opt run`. Nothing is written unless `out` names a folder.

    >>> best = run("two-loop", objectives=["cost"], evaluations=10_000)
    >>> float(best.front.cost[0])
    419000.0
    """
    given = {
        "algorithm": algorithm,
        "evaluations": evaluations,
        "time_limit": time_limit,
        "seed": seed,
        "engine": engine,
    }
    overrides: dict[str, Any] = {"search": {k: v for k, v in given.items() if v is not None}}
    if objectives is not None:
        words = objectives.replace(",", " ").split() if isinstance(objectives, str) else objectives
        overrides["objectives"] = list(words)
    folder = None if out is None else Path(out)
    if resume and (folder is None or overwrite):
        raise InputError(
            "resume continues the run in the folder `out`. Give out, without overwrite."
        )
    problem = load_problem(source, settings=settings)
    check_searchable(with_overrides(problem, overrides))
    if resume and folder and not folder.is_dir():
        raise InputError(f"{folder}: no run.json here. Name a folder that `wdn-opt run` made.")
    with folders.locked(folder):
        result = _optimised(problem, overrides, folder, resume, overwrite, threads, progress)
        return _illustrated(result, report, progress)


def _optimised(
    problem: Problem,
    overrides: dict[str, Any],
    folder: Path | None,
    resume: bool,
    overwrite: bool,
    threads: int | None,
    progress: OnProgress,
) -> Run:
    earlier = folders.earlier_record(folder) if folder and resume else None
    if earlier:
        overrides = merged(earlier.get("overrides", {}), overrides)
    problem = with_overrides(problem, overrides)
    overrides["search"].pop("time_limit", None)  # it belongs to one sitting
    if threads != 1:
        compile_ahead()
    progress(Progress("Starting (the first run compiles, once)"))
    record = new_record(problem, *choose_engine(problem, problem.config.search.engine), overrides)

    if folder and earlier:
        check_unchanged(folder, earlier, record)
        if earlier["status"] == "complete" and not is_taken_further(earlier, record):
            return load_run(folder)
        folders.write_inputs(folder, problem, earlier)  # so that a read-only folder shows now
    elif folder:
        folders.claim(folder, problem, record, overwrite=overwrite or resume)
    evaluator = Evaluator(problem, record["engine"], threads=threads)
    runner = (
        resumed(evaluator, folder, earlier, record) if folder and earlier else Runner(evaluator)
    )
    record["status"] = _search(runner, folder, progress)
    progress(Progress("Confirming with EPANET"))
    result = conclude(runner, record, folder, threads)
    if result.is_feasible:
        headlines = {number: result.options[number - 1] for number in result.headlines.values()}
        checks = side_effects, snapshot_warnings
        record["warnings"] = [w for check in checks for w in check(problem, headlines, threads)]
    if folder:
        save_run(result, folder)
    return result


def conclude(
    runner: Runner, record: dict[str, Any], folder: Path | None, threads: int | None
) -> Run:
    """The run that a search's archive amounts to, once EPANET has had its say."""
    problem, ledger = runner.ledger.problem, runner.ledger
    runner.history.note(ledger.evaluations, runner.seconds, is_last=True)
    confirmed, rejected = _confirmed_front(problem, ledger.archive, threads)
    if not len(ledger.archive.designs) and runner.is_finished and ledger.remaining > 0:
        confirmed = _cheapened(runner, confirmed, threads)
    summary = summary_table(problem, confirmed, range(1, len(confirmed.designs) + 1))
    front = pd.concat([summary, target_table(problem, confirmed)], axis=1)
    if "pumps" in problem.network.features and front.alfa_entropy[confirmed.is_solved].isna().any():
        record["notes"].append("where pumps make the flow circulate, entropy has no alfa target")
    record |= {"evaluations": ledger.evaluations, "solves": ledger.solves, "budget": ledger.budget}
    record["rejected"] = rejected
    if rejected:
        record["notes"].append(_rejection_note(rejected, record["engine"]))
    record |= {"search_seconds": runner.seconds, "threads": ledger.evaluator.workers.count}
    if not confirmed.is_feasible.any():
        record["breaches"] = breaches(problem, confirmed, int(front.deficit.fillna(0).argmin()))
    history = history_table(problem, runner.history)
    if record["status"] != "interrupted" and (gain := recent_gain(history)):
        record["still_improving"] = gain
    return Run(problem, confirmed.designs, front, history, record, folder, confirmed=confirmed)


def _search(runner: Runner, folder: Path | None, progress: OnProgress) -> str:
    due = time.monotonic() + CHECKPOINT_SECONDS

    def after_step() -> None:
        nonlocal due
        progress(Progress("Searching", runner.ledger.evaluations, runner.ledger.budget))
        if folder and (start := time.monotonic()) >= due:
            with suppress(InputError):  # a file held for a while is no reason to lose the search
                folders.save_checkpoint(folder, runner)
            # On a slow disk, wait longer rather than spend the run saving it.
            due = time.monotonic() + max(
                CHECKPOINT_SECONDS, (time.monotonic() - start) / _SAVING_SHARE
            )

    ending = runner.run(after_step, on_interrupt=lambda: progress(Progress(STOPPING)))
    if folder and (ending != "complete" or runner.seconds > CHECKPOINT_SECONDS):
        with suppress(InputError):
            folders.save_checkpoint(folder, runner)
    return ending


def _confirmed_front(
    problem: Problem, archive: Archive, threads: int | None
) -> tuple[Confirmed, int]:
    """The archive's designs that EPANET accepts; failing those its reserves, or the closest.

    Also how many it rejected.
    """
    rejected = 0
    for designs in (archive.designs[archive.within_limit()], *archive.reserves[:, None]):
        if len(designs):
            confirmed = confirm(problem, designs, threads=threads)
            accepted = (
                confirmed.meets_other_limits if archive.allows_deficit else confirmed.is_feasible
            )
            rejected += int((~accepted).sum())
            if len(rows := np.flatnonzero(accepted)):
                points = archive.points_of(confirmed.scores[rows]).round(_DECIMALS)
                return confirmed.only(rows[non_dominated(points)]), rejected
    return confirm(problem, archive.closest, threads=threads), rejected


def _cheapened(runner: Runner, closest: Confirmed, threads: int | None) -> Confirmed:
    """Spend what is left of the budget on making the closest design cheaper."""
    ledger = runner.ledger
    if not closest.is_solved[0] or ledger.problem.config.search.algorithm != "auto":
        return closest
    problem = relaxed(ledger.problem, closest, ledger.remaining)
    second = Runner(Evaluator(problem, ledger.evaluator.engine.name, threads=threads))
    second.adopt(closest.designs, 0, 0, 0.0)
    second.run(seconds=(problem.config.search.time_limit or np.inf) - runner.sitting)
    ledger.evaluations += second.ledger.evaluations
    ledger.solves += second.ledger.solves
    runner.seconds += second.seconds
    cheaper, _ = _confirmed_front(problem, second.ledger.archive, threads)
    return (
        confirm(ledger.problem, cheaper.designs, threads=threads)
        if cheaper.is_feasible[0]
        else closest
    )


def _rejection_note(count: int, engine: str) -> str:
    note = f"EPANET rejected {count:,} of the designs that the search had accepted"
    return note + (". If that leaves a gap, try --engine epanet" if engine == "native" else "")


def _illustrated(result: Run, report: bool, progress: OnProgress) -> Run:
    if result.folder:
        progress(Progress("Drawing"))
        from wdn_opt.output.figures import plot_front, save_figure  # matplotlib is slow to import

        save_figure(plot_front(result), result.folder / "front.png")
        if report:
            write_report(result, result.folder / "report.html")
    return result
