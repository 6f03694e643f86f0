"""CSV tables as people save them: any separator, a title above the header, units in it."""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.errors import InputError, listing
from wdn_opt.files.numbers import decimal_marks, parse_number
from wdn_opt.files.reading import read_text
from wdn_opt.files.writing import frame_text, unescaped
from wdn_opt.units import FACTORS, unit_named

_SEPARATORS = ",;\t|"
_HEADER_SEARCH_ROWS = 50


@dataclass(frozen=True)
class Column:
    synonyms: tuple[str, ...] = ()
    numeric: bool = False
    required: bool = True


DIAMETER_WORDS = (
    "diam",
    "dia",
    "pipe diameter",
    "internal diameter",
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
    decimal_mark: str | None
    unused: list[str]  # the other columns' headings

    @property
    def notes(self) -> list[str]:
        return [f"{self.path}: ignored the column {listing(self.unused)}"] if self.unused else []

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {message}")

    def text(self, column: str) -> list[str]:
        return self.cells.get(column) or [""] * len(self.lines)

    def numbers(self, column: str, *, optional: bool = False) -> Floats:
        """A column's numbers. Where `optional`, an empty cell is NaN."""
        parse = cache(parse_number)
        values = np.full(len(self.lines), np.nan)
        for row, cell in enumerate(self.text(column)):
            if not cell and not optional:
                raise self.error(row, f"{column} is empty. Fill it in or delete the row.")
            try:
                values[row] = parse(cell, self.decimal_mark) if cell else np.nan
            except ValueError as reason:
                raise self.error(row, f"{column} {reason}.") from None
        return values

    def factor(self, column: str, quantity: str, default: str) -> float:
        """The factor to SI of the unit in a column's header, or else of `default`."""
        written = self.units.get(column)
        unit = unit_named(written, quantity) if written else default
        if unit is None:
            raise InputError(
                f"{self.path}, header: '{written}' after {column} is not a unit of {quantity}. "
                f"Use one of {', '.join(FACTORS[quantity])}."
            )
        return FACTORS[quantity][unit]


def read_table(source: Any, columns: Mapping[str, Column]) -> Table:
    """`source` is the path of a CSV file, or a pandas table."""
    if isinstance(source, str | Path):
        path, content = Path(source), read_text(Path(source)).content
    else:
        path, content = Path("the table"), frame_text(source)
    separator, header_line, header, found = _find_header(path, content, columns)
    lines, cells = [], {name: list[str]() for name in found}
    for line, row in _rows(path, content, separator):
        if line <= header_line or not any(row) or row == header:
            continue
        if any(row[len(header) :]):
            raise InputError(
                f"{path}, line {line}: more values than the header has columns. "
                "If numbers have decimal commas, separate the columns with semicolons."
            )
        lines.append(line)
        for name, (position, _) in found.items():
            cells[name].append(unescaped(row[position]) if position < len(row) else "")
    if not lines:
        raise InputError(f"{path}: no rows below the header on line {header_line}. Add some.")
    marks = decimal_marks({c for name in found if columns[name].numeric for c in cells[name]})
    mark = marks.pop() if len(marks) == 1 else None
    has_commas = any("," in c for name in found if columns[name].numeric for c in cells[name])
    if mark is None and separator == "," and not has_commas:
        mark = "."
    used = {position for position, _ in found.values()}
    unused = [f"'{cell}'" for position, cell in enumerate(header) if cell and position not in used]
    return Table(
        path, lines, cells, {name: unit for name, (_, unit) in found.items()}, mark, unused
    )


def _rows(path: Path, content: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(content), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, [cell.strip().strip("\ufeff\u200b") for cell in row]
    except csv.Error as reason:
        raise InputError(f"{path}, line {reader.line_num}: {reason}. Save it as CSV.") from None


def _find_header(
    path: Path, content: str, columns: Mapping[str, Column]
) -> tuple[str, int, list[str], dict[str, tuple[int, str]]]:
    required = [name for name, column in columns.items() if column.required]
    top = "\n".join(content.split("\n", _HEADER_SEARCH_ROWS)[:_HEADER_SEARCH_ROWS])
    missing = required
    for separator in _SEPARATORS:
        for line, row in _rows(path, top, separator):
            matches = {name: _matches(row, name, column) for name, column in columns.items()}
            absent = [name for name in required if not matches[name]]
            missing = min(missing, absent, key=len)
            if absent:
                continue
            for name, found in matches.items():
                if len(found) > 1:
                    twins = " and ".join(f"'{row[position]}'" for position, _ in found)
                    raise InputError(
                        f"{path}, line {line}: {twins} could each be the {name} column. "
                        "Rename or delete all but one."
                    )
            return separator, line, row, {name: at[0] for name, at in matches.items() if at}
    raise InputError(
        f"{path}: found no column named {' or '.join(missing)}. "
        f"The table needs a header row with: {', '.join(required)}."
    )


def _matches(row: Sequence[str], name: str, column: Column) -> list[tuple[int, str]]:
    """Where the row names this column, with the unit written after the name."""
    tail = r"(?![^\W\d_])(.*)" if column.numeric else r"\W*()"
    for word in (name, *column.synonyms):
        pattern = re.compile(r"#?\s*" + re.sub("[_ ]", r"[\\s_-]*", word) + tail, re.I | re.S)
        found = [(i, m[1]) for i, cell in enumerate(row) if (m := pattern.fullmatch(cell))]
        if found:
            return [(i, _unit(rest)) for i, rest in found]
    return []


def _unit(rest: str) -> str:
    words = re.sub(r"[\s_()\[\]:,]+", " ", rest).strip()
    return re.sub(r"^in (?=.)", "", words, flags=re.I)
