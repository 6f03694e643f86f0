"""Atomic writes, and CSV in which users' text stays text."""

import csv
import errno
import io
import json
import os
import tempfile
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from wdn_opt.errors import InputError

_FULL = errno.ENOSPC, errno.EDQUOT
DRAFT = ".part"  # the ending of what is not yet complete
# A spreadsheet runs a cell that starts with one of these, unless an apostrophe comes first.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A stream whose content takes the place of `path` only once it is complete."""
    draft = path.parent / f".{uuid.uuid4().hex[:12]}{DRAFT}"
    try:
        with draft.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        move(draft, path)
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def move(draft: Path, path: Path) -> None:
    """On Windows, a virus scanner or a backup may hold the old file for a moment."""
    for pause in (0.05, 0.2, 0.5, 1.0) if os.name == "nt" else ():
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(pause)
    draft.replace(path)


class DiskFull(InputError):
    """What was under way can go on once there is room."""


def unwritable(path: Path, error: OSError) -> InputError:
    if error.errno in _FULL:
        return DiskFull(f"{path}: cannot be written, since the disk is full. Free some space.")
    return InputError(
        f"{path}: cannot be written ({error.strerror}). Choose a folder that you can write to."
    )


@contextmanager
def in_scratch_space() -> Iterator[None]:
    """For work that writes temporary files."""
    try:
        yield
    except OSError as error:
        place = tempfile.tempdir or "the temporary folder"  # there is none, if all are full
        if error.errno in _FULL or not tempfile.tempdir:
            raise DiskFull(
                f"{place}: cannot be written, since the disk is full. Free some space, or name "
                "another temporary folder in TMPDIR."
            ) from None
        raise unwritable(Path(place), error) from None


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable(path, error) from None


def write_bytes(path: Path, data: bytes) -> None:
    with replacing(path) as stream:
        stream.write(data)


def write_json(path: Path, content: object) -> None:
    write_bytes(path, (json.dumps(content, indent=1, ensure_ascii=False) + "\n").encode())


def csv_line(row: Iterable[Any]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(map(_cell, row))
    return text.getvalue().removesuffix("\r\n") + "\n"


def frame_text(frame: Any) -> str:
    """A pandas table as CSV, without its index."""
    return "".join(map(csv_line, [frame.columns, *frame.itertuples(index=False, name=None)]))


def write_frame(path: Path, frame: Any) -> None:
    write_bytes(path, frame_text(frame).encode())


def unescaped(cell: str) -> str:
    """Undo the apostrophe that `csv_line` puts before text that looks like a formula."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return "'" + value if value.startswith(_FORMULA_STARTS) else value
    if type(value).__name__ == "NAType":  # of pandas, which is slow to import
        return ""
    if isinstance(value, float):
        return f"{value:.12g}" if value == value else ""
    return value
