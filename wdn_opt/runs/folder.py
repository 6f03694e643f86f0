"""The folder of a run in progress: choosing it, claiming it and checkpointing into it."""

import re
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from wdn_opt.errors import InputError
from wdn_opt.files.changes import changing, finish_change, remove_drafts
from wdn_opt.files.writing import replacing, unwritable, write_bytes
from wdn_opt.hydraulics.native.system import Record
from wdn_opt.problem.model import Problem
from wdn_opt.runs.record import NETWORK, RECORD, read_record, write_record
from wdn_opt.search.resumable import Resumable

CHECKPOINT = "checkpoint.npz"
_UNFINISHED = "unfinished.json"  # the record of a search that is to replace the result there
_LOCK = ".lock"
_RUNS = Path("runs")
_FIGURE = re.compile(r"(fronts?|convergence|entropy-by-load-case|design-\d+)\.(png|svg|pdf)")
_RESULTS = (
    *(CHECKPOINT, "front.csv", "designs.csv", "history.csv", "front.png", "report.html"),
    *("equipment.csv", "reliability.csv", "reliability.json"),
    *("stages.csv", "stages.png", "priorities.csv", "assessments.npz", _UNFINISHED),
)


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
    unfinished = [
        p
        for p in records
        if any(p.with_name(x).exists() for x in (CHECKPOINT, _UNFINISHED))
        or not _has_result(p.parent)
    ]
    return max(unfinished or records, key=lambda path: path.stat().st_mtime).parent


@contextmanager
def locked(folder: Path | None) -> Iterator[None]:
    """One run at a time. The system holds the lock, so a killed run leaves none."""
    if folder is None:
        yield
        return
    lock = FileLock(folder / _LOCK, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if _can_lock(folder):
            lock.acquire()
    except Timeout:
        raise InputError(
            f"{folder}: another run is using it. Wait, or choose another --out."
        ) from None
    except OSError as error:
        raise unwritable(folder, error) from None
    try:
        finish_change(folder)
        remove_drafts(folder)
        yield
    finally:
        with suppress(OSError):
            (folder / _LOCK).unlink()
        lock.release()


def _can_lock(folder: Path) -> bool:
    """Some network drives cannot. A run there is guarded only by `claim`."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def claim(folder: Path, problem: Problem, record: dict[str, Any], *, overwrite: bool) -> None:
    """Start a run in `folder`. Creating run.json is atomic, so two runs cannot both succeed."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not (overwrite and (folder / RECORD).exists()):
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
    begin(folder, problem, record)


def begin(folder: Path, problem: Problem, record: Record, search: Resumable | None = None) -> None:
    """Note what is being searched, and from which state. An earlier result stays until it ends."""
    with changing(folder, [CHECKPOINT]) as draft:
        if search:
            save_checkpoint(draft, search)
        if _has_result(folder):
            write_record(draft / _UNFINISHED, record)
        else:
            write_record(draft / RECORD, record)
            write_bytes(draft / NETWORK, problem.network.source)


def earlier_record(folder: Path) -> Record | None:
    """What is to be resumed; None if that run was killed before it wrote anything."""
    if folder.is_dir() and not any(f.stat().st_size for f in folder.glob("[!.]*")):
        return None
    return read_record(folder / (_UNFINISHED if (folder / _UNFINISHED).exists() else RECORD))


def outdated_files(folder: Path, *, with_search: bool) -> list[str]:
    """All that a new result replaces. With `with_search`, also what is there of a search."""
    figures = (f"figures/{x.name}" for x in folder.glob("figures/*") if _FIGURE.fullmatch(x.name))
    return [x for x in (*_RESULTS, *figures) if with_search or x not in (CHECKPOINT, _UNFINISHED)]


def _has_result(folder: Path) -> bool:
    return (folder / "front.csv").exists()


def save_checkpoint(folder: Path, search: Resumable) -> None:
    with replacing(folder / CHECKPOINT) as stream:
        np.savez(stream, allow_pickle=False, **search.state())


@contextmanager
def reading_checkpoint(folder: Path) -> Iterator[dict[str, np.ndarray]]:
    """Its arrays, or none if there is no checkpoint. Any trouble in using them is its fault."""
    path, arrays = folder / CHECKPOINT, {}
    try:
        if path.exists():
            with path.open("rb") as stream, np.load(stream, allow_pickle=False) as state:
                arrays = dict(state)
        yield arrays
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise InputError(
            f"{path}: damaged. Delete it, and --resume starts from the beginning."
        ) from None
