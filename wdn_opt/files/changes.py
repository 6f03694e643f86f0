"""Change several files of a folder as one.

They are first written into a hidden draft. Renaming that draft decides the change. Its files then
move into place, and whoever next opens the folder finishes a move that was cut short.
"""

import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from wdn_opt.errors import InputError
from wdn_opt.files.writing import DRAFT, move, unwritable

_DECIDED = ".change"
_GONE = ".gone"  # the ending of an empty file that stands for a removal


@contextmanager
def changing(folder: Path, removed: Iterable[Path | str] = ()) -> Iterator[Path]:
    """Yields the draft. What is written there stays, even if it is among those to be `removed`."""
    draft = folder / f".{uuid.uuid4().hex[:12]}{DRAFT}"
    try:
        finish_change(folder)
        draft.mkdir()
        yield draft
        for name in removed:
            if (folder / name).exists() and not (draft / name).exists():
                (draft / name).parent.mkdir(exist_ok=True)
                (draft / f"{name}{_GONE}").touch()
        draft.rename(folder / _DECIDED)
        finish_change(folder)
    except OSError as error:
        raise unwritable(folder, error) from None
    except InputError as error:
        error.args = (str(error).replace(str(draft), str(folder)),)
        raise
    except KeyboardInterrupt:
        finish_change(folder)
        raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def finish_change(folder: Path) -> None:
    """Any number of processes may do this at once."""
    decided = folder / _DECIDED
    try:
        for path in sorted(decided.rglob("*")) if decided.is_dir() else ():
            target = folder / path.relative_to(decided)
            with suppress(FileNotFoundError):
                if path.suffix == _GONE:
                    target.with_suffix("").unlink(missing_ok=True)
                elif path.is_file():
                    move(path, target)
    except OSError as error:
        raise unwritable(target, error) from None
    shutil.rmtree(decided, ignore_errors=True)


def remove_drafts(folder: Path) -> None:
    """Those that a killed process has left. Nobody else may be writing there."""
    for draft in [*folder.glob(f".*{DRAFT}"), *folder.glob(f"*/.*{DRAFT}")]:
        with suppress(OSError):
            shutil.rmtree(draft) if draft.is_dir() else draft.unlink()
