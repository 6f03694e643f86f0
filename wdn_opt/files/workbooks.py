"""The sheets of an .xlsx workbook, as the CSV text that the table reader takes."""

import csv
import io
import warnings
import zipfile
from pathlib import Path

from wdn_opt.errors import InputError
from wdn_opt.files.reading import MAX_FILE_BYTES, read_bytes

SUFFIXES = (".xlsx", ".xlsm")


def sheets(path: Path) -> dict[str, str]:
    """The visible sheets by name. Formulas give the values that they were saved with."""
    import openpyxl  # slow to import

    stream, found = io.BytesIO(read_bytes(path)), {}
    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(stream).infolist()) > MAX_FILE_BYTES:
            raise ValueError("it is too large")
        with warnings.catch_warnings(action="ignore"):
            for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # which some programs state wrongly
                    text = io.StringIO()
                    rows = sheet.iter_rows(values_only=True)
                    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
                    found[sheet.title] = text.getvalue()
    except Exception as reason:  # openpyxl lets through whatever its parsers raise
        raise InputError(
            f"{path}: not a workbook that can be read ({reason}). Save it again as .xlsx or CSV."
        ) from None
    return found


def _cell(value: object) -> str:
    if isinstance(value, float):
        text = f"{value:.15g}"
        return text + "0" * (
            len(text.partition(".")[2]) == 3 and "e" not in text
        )  # 1.250 is no thousand
    return "" if value is None else " ".join(str(value).split())
