"""The run folder: claiming one, checkpointing into it, saving a run and opening it again."""

import json
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wdn_opt.errors import InputError
from wdn_opt.files.frames import read_frame
from wdn_opt.files.reading import read_text
from wdn_opt.files.writing import replacing, unwritable, write_bytes, write_frame, write_json
from wdn_opt.network.reader import read_network
from wdn_opt.output.record import NETWORK, RECORD, digest, read_record
from wdn_opt.output.run import Failures, Run
from wdn_opt.problem.build import build_problem
from wdn_opt.problem.config import Config
from wdn_opt.problem.model import Problem
from wdn_opt.problem.schedule import read_schedule, write_schedule
from wdn_opt.problem.toml import validated
from wdn_opt.search.resumable import Resumable

CHECKPOINT = "checkpoint.npz"
_RUNS = Path("runs")
_RESULTS = (
    *(CHECKPOINT, "front.csv", "designs.csv", "history.csv", "front.png", "report.html"),
    *("reliability.csv", "reliability.json"),
)
_FRONT_TEXT = ("critical_node", "critical_load_case")


@contextmanager
def default_folder(out: Path | None, name: str, *, resume: bool) -> Iterator[Path]:
    """`out`, or else a folder under runs/, which goes again if the run never starts."""
    if out or resume:
        yield out or _latest_folder(_RUNS, name)
        return
    folder = _fresh_folder(_RUNS, name)
    try:
        yield folder
    finally:
        with suppress(OSError):
            folder.rmdir()


def _fresh_folder(parent: Path, name: str) -> Path:
    """`name`, or the first of `name-2`, `name-3`... that no other run has taken."""
    for number in count(1):
        folder = parent / (name if number == 1 else f"{name}-{number}")
        try:
            folder.mkdir(parents=True)
            break
        except OSError as error:
            if not folder.exists():
                raise unwritable(folder, error) from None
    return folder


def _latest_folder(parent: Path, name: str) -> Path:
    pattern = re.compile(re.escape(name) + r"(-\d+)?")
    records = [p for p in parent.glob(f"*/{RECORD}") if pattern.fullmatch(p.parent.name)]
    if not records:
        raise InputError(f"{parent}: no run of {name} to resume. Name its folder with --out.")
    return max(records, key=lambda p: ((p.parent / CHECKPOINT).exists(), p.stat().st_mtime)).parent


def claim(folder: Path, problem: Problem, record: dict[str, Any], *, overwrite: bool) -> None:
    """Start a run in `folder`. Creating run.json is atomic, so two runs cannot both succeed."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if overwrite and (folder / RECORD).exists():
            for name in (*_RESULTS, NETWORK, RECORD):
                (folder / name).unlink(missing_ok=True)
        if any((folder / name).exists() for name in (*_RESULTS, NETWORK)):
            raise FileExistsError
        (folder / RECORD).touch(exist_ok=False)
    except OSError as error:
        if not (isinstance(error, FileExistsError) and folder.is_dir()):
            raise unwritable(folder, error) from None
        if (folder / RECORD).exists():
            raise InputError(
                f"{folder}: holds an earlier run. Choose another --out, continue it with "
                "--resume, or replace it with --overwrite."
            ) from None
        raise InputError(
            f"{folder}: holds files that a run would replace. Choose another --out."
        ) from None
    write_inputs(folder, problem, record)


def write_inputs(folder: Path, problem: Problem, record: dict[str, Any]) -> None:
    write_json(folder / RECORD, record)
    write_bytes(folder / NETWORK, problem.network.source)


def earlier_record(folder: Path) -> dict[str, Any] | None:
    """What is to be resumed; None if that run was killed before it wrote anything."""
    if folder.is_dir() and not any(f.stat().st_size for f in folder.glob("[!.]*")):
        return None
    return read_record(folder / RECORD)


def save_checkpoint(folder: Path, search: Resumable) -> None:
    with replacing(folder / CHECKPOINT) as stream:
        np.savez(stream, allow_pickle=False, **search.state())


def restore_checkpoint(folder: Path, search: Resumable) -> None:
    """Without a checkpoint, the search starts again, and comes to the same end."""
    path = folder / CHECKPOINT
    if not path.exists():
        return
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as state:
            search.restore(state)
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise InputError(
            f"{path}: damaged. Delete it, and --resume starts from the beginning."
        ) from None


def save_run(run: Run, folder: Path) -> None:
    """run.json goes last: until it says otherwise, the run counts as unfinished."""
    write_frame(folder / "front.csv", run.front)
    write_schedule(run.problem, run.options, folder / "designs.csv")
    write_frame(folder / "history.csv", run.history)
    for stale in ("reliability.csv", "reliability.json", "report.html"):
        (folder / stale).unlink(missing_ok=True)
    write_json(folder / RECORD, run.info)
    if run.info["status"] == "complete":
        (folder / CHECKPOINT).unlink(missing_ok=True)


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
    problem = build_problem(config, record["name"], origin, network)
    labels, options = read_schedule(problem, folder / "designs.csv")
    front = read_frame(folder / "front.csv", ("design", "cost", "feasible", "entropy"), _FRONT_TEXT)
    if [str(n) for n in front.design] != labels or list(front.design) != [
        *range(1, len(labels) + 1)
    ]:
        raise InputError(
            f"{folder}: front.csv and designs.csv list different designs. Restore them."
        )
    history = read_frame(folder / "history.csv", ("evaluations", "least_cost"))
    return Run(problem, options, front, history, record, folder, _load_failures(folder))


def save_failures(failures: Failures, folder: Path) -> None:
    correlations = json.loads(failures.correlations.to_json(orient="records"))
    about = {"law": failures.law, "engine": failures.engine, "notes": failures.notes}
    write_frame(folder / "reliability.csv", failures.table)
    write_json(folder / "reliability.json", about | {"correlations": correlations})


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
