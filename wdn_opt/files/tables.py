"""Tables as people save them: CSV or a workbook, a title above the header, units anywhere."""

import csv
import io
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from wdn_opt.arrays import Bools, Floats
from wdn_opt.errors import InputError, listing, suggestion
from wdn_opt.files import workbooks
from wdn_opt.files.headers import Column, Header, Rows, headers, is_unit, unit_text, with_unit
from wdn_opt.files.numbers import (
    decimal_marks,
    is_number,
    may_group_thousands,
    number_and_unit,
    parse_number,
)
from wdn_opt.files.reading import read_text
from wdn_opt.files.writing import frame_text, unescaped
from wdn_opt.units import FACTORS, unit_named

_SEPARATORS = ",;\t|"
_HEADER_SEARCH_ROWS = 50
_FOOTNOTE = re.compile(r"[*†#]|\(?(notes?|n\.?b)\b", re.IGNORECASE)
_TOTAL = re.compile(r"(grand |sub-?)?totals?:?", re.IGNORECASE)


BORE_WORDS = tuple(
    words
    for side in ("inner", "inside", "internal", "int.?")
    for words in (f"{side} diameter", f"{side} dia.?", f"diameter\\W*{side}")
)
DIAMETER_WORDS = (
    "diam",
    "dia",
    "pipe diameter",
    *BORE_WORDS,
    "bore",
    "size",
    "nominal diameter",
    "dn",
)
ROUGHNESS_WORDS = ("hazen williams", "hw", "c factor", "manning")


@dataclass(frozen=True)
class Table:
    path: Path
    lines: list[int]  # the line number of each row
    cells: dict[str, list[str]]  # by column, for the columns present
    units: dict[str, str]  # what follows each column's name in the header
    headings: dict[str, str]
    decimal_mark: str | None
    unused: dict[str, list[str]]  # the other columns' cells, by heading
    remarks: dict[int, str]  # by line: titles and footnotes

    @property
    def notes(self) -> list[str]:
        footnotes = [f"'{text}'" for line, text in self.remarks.items() if line > self.lines[-1]]
        ignored = ("column", [f"'{x}'" for x in self.unused]), ("footnote", footnotes)
        return [f"{self.path}: ignored the {noun} {listing(own)}" for noun, own in ignored if own]

    def with_column(self, name: str, heading: str) -> "Table":
        """One that was unused is now read under this name."""
        unused = {other: cells for other, cells in self.unused.items() if other != heading}
        cells, headings = self.cells | {name: self.unused[heading]}, self.headings | {name: heading}
        return replace(self, cells=cells, headings=headings, unused=unused)

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {message}")

    def require(self, column: str, values: Floats, is_sound: Bools, remedy: str) -> None:
        """`values` are by row."""
        if not is_sound.all():
            row = int(is_sound.argmin())
            fault = "is empty" if np.isnan(values[row]) else f"is {self.cells[column][row]}"
            raise self.error(row, f"{column} {fault}. {remedy}.")

    def text(self, column: str) -> list[str]:
        return self.cells.get(column) or [""] * len(self.lines)

    def numbers(self, column: str, *, optional: bool = False) -> Floats:
        """A column's numbers. Where `optional`, an empty cell is NaN."""
        parse = cache(lambda cell, mark: parse_number(number_and_unit(cell)[0], mark))
        values = np.full(len(self.lines), np.nan)
        for row, cell in enumerate(self.text(column)):
            if not cell and not optional:
                raise self.error(row, f"{column} is empty. Fill it in or delete the row.")
            try:
                values[row] = parse(cell, self.decimal_mark) if cell else np.nan
            except ValueError as reason:
                raise self.error(row, f"{column} {reason}.") from None
        return values

    def row_units(self, column: str) -> list[str]:
        """The unit in each cell, or else in the header."""
        own = cache(lambda cell: number_and_unit(cell)[1])
        general = self.units.get(column, "")
        return [own(cell) if is_unit(own(cell)) else general for cell in self.text(column)]

    def factor(self, column: str, quantity: str, default: str) -> Floats:
        """By row: the factor to SI of its unit, or else of `default`."""

        @cache
        def of(written: str) -> float:
            if (unit := unit_named(written, quantity) if written else default) is None:
                raise InputError(
                    f"{self.path}, header: '{written}' after {column} is not a unit of {quantity}. "
                    f"Use one of {', '.join(FACTORS[quantity])}."
                )
            return FACTORS[quantity][unit]

        return np.array([of(written) for written in self.row_units(column)])


def read_table(source: Any, columns: Mapping[str, Column]) -> Table:
    """`source` is a pandas table, or the path of a CSV file or a workbook."""
    if not isinstance(source, str | Path):
        return _parse(Path("the table"), frame_text(source), columns)
    path, (book, _, wanted) = Path(source), str(source).rpartition("#")
    if Path(book).suffix.lower() in workbooks.SUFFIXES:
        sheets = workbooks.sheets(Path(book))
        if wanted not in sheets:
            raise InputError(f"{book}: no sheet '{wanted}'. {suggestion(wanted, sheets)}")
        return _parse(path, sheets[wanted], columns)
    if path.suffix.lower() not in workbooks.SUFFIXES:
        return _parse(path, read_text(path).content, columns)
    sheets = workbooks.sheets(path)
    fitting = [name for name, text in sheets.items() if _has_header(path, text, columns)]
    if len(fitting) > 1:
        raise InputError(
            f"{path}: sheets {listing(fitting)} all fit. Name one, as {path.name}#{fitting[0]}."
        )
    return _parse(path, sheets[fitting[0]] if fitting else next(iter(sheets.values()), ""), columns)


def _parse(path: Path, content: str, columns: Mapping[str, Column]) -> Table:
    separator, header = _find_header(path, content, columns)
    places = {name: found[0][0] for name, found in header.matches.items() if found}
    units = {name: header.matches[name][0][1] for name in places}
    numeric = [name for name in places if columns[name].numeric]
    rows, remarks = _body(list(_rows(path, content, separator)), header, _is_price_list(columns))
    lines, cells = list[int](), {name: list[str]() for name in places}
    for line, row in rows:
        given = {name: unescaped(row[at]) if at < len(row) else "" for name, at in places.items()}
        if not lines and _is_row_of_units([given[name] for name in numeric]):
            units |= {name: with_unit(units[name], unit_text(given[name])) for name in numeric}
            continue
        if fault := _fault(row, header, given, is_first=not lines):
            raise InputError(f"{path}, line {line}: {fault}")
        lines.append(line)
        for name, cell in given.items():
            cells[name].append(cell)
    if not lines:
        raise InputError(f"{path}: no rows below the header on line {header.last_line}. Add some.")
    figures = {number_and_unit(cell)[0] for cell in {c for name in numeric for c in cells[name]}}
    marks = decimal_marks(figures)
    mark = marks.pop() if len(marks) == 1 else None
    if mark is None and separator == "," and not any("," in figure for figure in figures):
        mark = None if any(map(may_group_thousands, figures)) else "."
    headings = {name: header.headings[place] for name, place in places.items()}
    unused = {
        heading: [
            unescaped("".join(row[place : place + 1])) for line, row in rows if line >= lines[0]
        ]
        for place, heading in enumerate(header.headings)
        if heading and place not in places.values()
    }
    return Table(path, lines, cells, units, headings, mark, unused, remarks)


def _is_price_list(columns: Mapping[str, Column]) -> bool:
    """Each of its rows has a number, so a row with none is part of the header, or a remark."""
    return "cost" in columns


def _body(rows: Rows, header: Header, has_footnotes: bool) -> tuple[Rows, dict[int, str]]:
    """The rows of data; and by line, the text above the header and below the last of them."""
    own = [row for line, row in rows if header.first_line <= line <= header.last_line]
    body = [(n, row) for n, row in rows if n > header.last_line and any(row) and row not in own]
    last = max((n for n, row in body if any(map(is_number, row))), default=len(rows))
    below = [(n, row) for n, row in rows if n > last and has_footnotes]
    is_apart = (not any(row[1:]) or _FOOTNOTE.match(row[0]) for _, row in below)
    first = min((n for (n, _), is_note in zip(below, is_apart) if is_note), default=np.inf)
    remarks = {n: row for n, row in rows if any(row) and not header.first_line <= n < first}
    texts = {n: ", ".join(filter(None, row)) for n, row in remarks.items()}
    return [(n, row) for n, row in body if n < first], texts


def _fault(row: list[str], header: Header, given: dict[str, str], *, is_first: bool) -> str:
    if any(row[len(header.headings) :]):
        return (
            "more values than the header has columns. "
            "If numbers have decimal commas, separate the columns with semicolons."
        )
    if unsaved := [name for name, cell in given.items() if cell == workbooks.UNSAVED]:
        return (
            f"{unsaved[0]} is a formula with no saved value. Open the workbook in a spreadsheet "
            "program and save it, or type the values."
        )
    is_total = not is_first and _TOTAL.fullmatch(next(filter(None, row)))
    return "this looks like a row of totals. Delete it." if is_total else ""


def _is_row_of_units(cells: list[str]) -> bool:
    words = [unit_text(cell) for cell in cells]
    return any(map(is_unit, words)) and not any(re.match(r"\W*\d", word) for word in words)


def _has_header(path: Path, content: str, columns: Mapping[str, Column]) -> bool:
    try:
        return bool(_find_header(path, content, columns))
    except InputError:
        return False


def _rows(path: Path, content: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(content), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, [cell.strip().strip("\ufeff\u200b") for cell in row]
    except csv.Error as reason:
        raise InputError(f"{path}, line {reader.line_num}: {reason}. Save it as CSV.") from None


def _find_header(path: Path, content: str, columns: Mapping[str, Column]) -> tuple[str, Header]:
    needs = {
        n: n if c.required is True else str(c.required) for n, c in columns.items() if c.required
    }
    required = list(dict.fromkeys(needs.values()))
    top = "\n".join(content.split("\n", _HEADER_SEARCH_ROWS)[:_HEADER_SEARCH_ROWS])
    missing, line = required, 0
    for separator in _SEPARATORS:
        rows = list(_rows(path, top, separator))
        for header in headers(rows, columns, stacked=_is_price_list(columns)):
            present = {need for name, need in needs.items() if header.matches[name]}
            absent = [need for need in required if need not in present]
            missing, line = (
                (absent, header.first_line) if len(absent) < len(missing) else (missing, line)
            )
            if absent:
                continue
            for name, found in header.matches.items():
                if len(found) > 1:
                    twins = " and ".join(f"'{header.headings[place]}'" for place, _ in found)
                    raise InputError(
                        f"{path}, line {header.first_line}: {twins} could each be the {name} "
                        "column. Rename or delete all but one."
                    )
            return separator, header
    raise InputError(
        f"{path}{f', line {line}' * bool(line)}: found no column named {' or '.join(missing)}. "
        f"The table needs a header row with: {', '.join(required)}."
    )
