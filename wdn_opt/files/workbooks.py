"""The sheets of an .xlsx workbook, as the CSV text that the table reader takes."""

import csv
import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from wdn_opt.errors import InputError
from wdn_opt.files.reading import MAX_FILE_BYTES, read_bytes

SUFFIXES = (".xlsx", ".xlsm")
UNSAVED = "#UNSAVED!"  # stands for a formula that was never worked out


def sheets(path: Path) -> dict[str, str]:
    """The visible sheets by name. Formulas give the values that they were saved with."""
    import openpyxl  # slow to import

    stream, found = io.BytesIO(read_bytes(path)), {}
    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(stream).infolist()) > MAX_FILE_BYTES:
            raise ValueError("it is too large")
        with warnings.catch_warnings(action="ignore"):
            books = (openpyxl.load_workbook(stream, True, data_only=x) for x in (True, False))
            for sheet, typed in zip(*(book.worksheets for book in books)):
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # which some programs state wrongly
                    typed.reset_dimensions()
                    text, rows = io.StringIO(), zip(sheet.iter_rows(), typed.iter_rows())
                    writer = csv.writer(text, lineterminator="\n")
                    writer.writerows(map(_cell, *row) for row in rows)
                    found[sheet.title] = text.getvalue()
    except Exception as reason:  # openpyxl lets through whatever its parsers raise
        raise InputError(
            f"{path}: not a workbook that can be read ({reason}). Save it again as .xlsx or CSV."
        ) from None
    return found


def _cell(saved: Any, typed: Any) -> str:
    if (value := saved.value) is None and (saved.data_type, typed.data_type) == ("n", "f"):
        return UNSAVED
    if isinstance(value, int | float) and re.search(r'%(?=([^"]*"[^"]*")*[^"]*$)', _format(saved)):
        return f"{_number(100.0 * value)}%"  # as the sheet shows it
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{_number(value) if isinstance(value, float) else value}{_shown_unit(saved)}"
    return "" if value is None else " ".join(str(value).split())


def _shown_unit(cell: Any) -> str:
    """What its format prints after the number, if that says what a price is for."""
    section = (cell.number_format or "").partition(";")[0]
    text = "".join(quoted or escaped for quoted, escaped in re.findall(r'"([^"]*)"|\\(.)', section))
    per = re.search(r"(?:/|\bper\b)\s*(\S.*)", text, re.I)
    return f" per {per[1].strip()}" if per else ""


def _format(cell: Any) -> str:
    """Without its escaped signs, which are mere text."""
    return re.sub(r"\\.", "", cell.number_format or "")


def _number(value: float) -> str:
    """With a fourth decimal where there are three, since 1.250 could be a thousand."""
    text = f"{value:.15g}"
    return text + "0" * (len(text.partition(".")[2]) == 3 and "e" not in text)
