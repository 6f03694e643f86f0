"""A finished run into its folder, and back."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from wdn_opt.assessment.examiner import Examiner
from wdn_opt.errors import InputError
from wdn_opt.files.changes import changing
from wdn_opt.files.frames import read_frame
from wdn_opt.files.reading import read_text
from wdn_opt.files.writing import write_bytes, write_frame, write_json
from wdn_opt.network.reader import read_network
from wdn_opt.problem.config import Config
from wdn_opt.problem.design_table import read_designs, write_designs
from wdn_opt.problem.plan import Plan
from wdn_opt.problem.toml import validated
from wdn_opt.results.plan_tables import STAGE_COLUMNS
from wdn_opt.results.result import Failures
from wdn_opt.runs.folder import CHECKPOINT, outdated_files
from wdn_opt.runs.problems import posed
from wdn_opt.runs.record import NETWORK, RECORD, digest, read_record, write_record
from wdn_opt.runs.run import Run
from wdn_opt.runs.saved_assessments import load_assessments, save_assessments

_FRONT_TEXT = ("critical_node", "critical_load_case")


def save_run(run: Run, folder: Path, *, ends_search: bool = True) -> None:
    """As one change, which removes all that was there of another result."""
    removed = outdated_files(folder, with_search=ends_search)
    if run.info["status"] != "complete" and ends_search:
        removed.remove(CHECKPOINT)
    with changing(folder, removed) as draft:
        write_bytes(draft / NETWORK, run.problem.network.source)
        if run.problem.is_plan:
            write_frame(draft / "designs.csv", run.designs)
        else:
            write_designs(run.problem, run.options, draft / "designs.csv")
        if run.problem.has_equipment:
            write_frame(draft / "equipment.csv", run.equipment)
        write_frame(draft / "history.csv", run.history)
        _write_verdicts(run, draft)


def save_verdicts(run: Run, folder: Path) -> None:
    """The files that further checks of its designs can change."""
    with changing(folder, ["report.html"]) as draft:
        _write_verdicts(run, draft)


def _write_verdicts(run: Run, draft: Path) -> None:
    if run.stages is not None:
        write_frame(draft / "stages.csv", run.stages)
    write_frame(draft / "front.csv", run.front)
    write_record(draft / RECORD, run.info)
    save_assessments(run, draft)


def load_run(folder: str | Path) -> Run:
    """Open a run folder. It holds only data: nothing in it is executed."""
    folder = Path(folder)
    record = read_record(folder / RECORD)
    if record["status"] == "running":
        raise InputError(f"{folder}: the run has not finished. Wait, or continue it with --resume.")
    network = read_network(folder / NETWORK)
    if digest(network.source) != record["network_sha256"]:
        raise InputError(f"{folder / NETWORK}: changed since the run. Put the original back.")
    origin = str(folder / RECORD)
    config = validated(Config, record["config"], origin)
    problem = posed(config, record["name"], origin, network)
    labels, options = read_designs(problem, folder / "designs.csv")
    own = [name for name in problem.own_objectives if name in config.objectives]
    needed = "design", "cost", "feasible", "entropy", *own
    front = read_frame(folder / "front.csv", needed, _FRONT_TEXT)
    numbers = list(range(1, len(labels) + 1))
    cost, stages = Plan(problem).present_worth(options), None
    if problem.is_plan:
        stages = read_frame(folder / "stages.csv", STAGE_COLUMNS, ["first_limit"])
    is_numbered = list(front.design) == numbers and labels == list(map(str, numbers))
    if not (
        is_numbered and np.allclose(front.get("capital", front.cost), cost, rtol=1e-9, atol=1e-5)
    ):
        raise InputError(
            f"{folder}: front.csv and designs.csv list different designs. Undo any edit, and try "
            "designs of your own in a copy."
        )
    history = read_frame(folder / "history.csv", ("evaluations", "least_cost"))
    regenerated = {note: note for note in problem.notes}  # earlier formats keep no advice apart
    record["notes"] = [regenerated.get(note, note) for note in record["notes"]]
    examiner, failures = Examiner(problem, engine=record.get("engine")), _load_failures(folder)
    run = Run(problem, options, front, history, record, folder, failures, stages, examiner=examiner)
    run.assessments.update(load_assessments(run, folder))
    for assessments in run.assessments.values():
        for stage, found in zip(examiner.stages, assessments):
            stage.remember(found.confirmed)
    return run


def save_failures(failures: Failures, folder: Path) -> None:
    correlations = json.loads(failures.correlations.to_json(orient="records"))
    about = {"law": failures.law, "engine": failures.engine, "notes": failures.notes}
    with changing(folder, ["report.html"]) as draft:
        write_frame(draft / "reliability.csv", failures.table)
        write_json(draft / "reliability.json", about | {"correlations": correlations})


def _load_failures(folder: Path) -> Failures | None:
    path, table = folder / "reliability.json", folder / "reliability.csv"
    if not (path.exists() and table.exists()):
        return None
    numbers = ("design", "reliability", "failure_tolerance")
    try:
        about = json.loads(read_text(path).content)
        correlations = pd.DataFrame(about["correlations"]).set_index("measure").astype(float)
        rest = correlations.reset_index(), about["law"], about["engine"], tuple(about["notes"])
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{path}: damaged. Delete it, and run `wdn-opt reliability`.") from None
    return Failures(read_frame(table, numbers, ("critical_pipe", "critical_pipe_load_case")), *rest)
