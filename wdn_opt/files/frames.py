"""Read back the tables that we wrote."""

import io
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from wdn_opt.errors import InputError
from wdn_opt.files.reading import read_text
from wdn_opt.files.writing import unescaped


def read_frame(path: Path, numbers: Sequence[str], text: Sequence[str] = ()) -> pd.DataFrame:
    """`numbers` are columns that must be there; `text` are those that hold users' IDs."""
    try:
        converters = dict.fromkeys(text, unescaped)
        frame = pd.read_csv(io.StringIO(read_text(path).content), converters=converters)
        if all(pd.api.types.is_numeric_dtype(frame[name]) for name in numbers):
            return frame
    except (KeyError, pd.errors.ParserError, pd.errors.EmptyDataError):
        pass
    raise InputError(f"{path}: not as wdn-opt wrote it. Restore it, or run again.")
