"""Tables as people save them: CSV or a workbook, a title above the header, units anywhere."""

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
from wdn_opt.errors import InputError, listing, suggestion
from wdn_opt.files import workbooks
from wdn_opt.files.numbers import decimal_marks, number_and_unit, parse_number
from wdn_opt.files.reading import read_text
from wdn_opt.files.writing import frame_text, unescaped
from wdn_opt.units import FACTORS, unit_named

_SEPARATORS = ",;\t|"
_HEADER_SEARCH_ROWS = 50
_TOTAL = re.compile(r"(grand |sub-?)?totals?:?", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    synonyms: tuple[str, ...] = ()
    numeric: bool = False
    required: bool | str = True  # a word: one of the columns with that word is required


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
        return [own(cell) if _is_unit(own(cell)) else general for cell in self.text(column)]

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
    separator, header_line, header, found = _find_header(path, content, columns)
    lines: list[int] = []
    cells = {name: list[str]() for name in found}
    units, numeric = (
        {n: unit for n, (_, unit) in found.items()},
        [n for n in found if columns[n].numeric],
    )
    for line, row in _rows(path, content, separator):
        if line <= header_line or not any(row) or row == header:
            continue
        if any(row[len(header) :]):
            raise InputError(
                f"{path}, line {line}: more values than the header has columns. "
                "If numbers have decimal commas, separate the columns with semicolons."
            )
        given = {
            name: unescaped(row[at]) if at < len(row) else "" for name, (at, _) in found.items()
        }
        if not lines and _is_row_of_units([given[name] for name in numeric]):
            units |= {n: units[n] or _unit(given[n]).strip("-") for n in numeric}
            continue
        if lines and _TOTAL.fullmatch(next(filter(None, row))):
            raise InputError(f"{path}, line {line}: this looks like a row of totals. Delete it.")
        lines.append(line)
        for name, cell in given.items():
            cells[name].append(cell)
    if not lines:
        raise InputError(f"{path}: no rows below the header on line {header_line}. Add some.")
    figures = {number_and_unit(cell)[0] for cell in {c for name in numeric for c in cells[name]}}
    marks = decimal_marks(figures)
    mark = marks.pop() if len(marks) == 1 else None
    if mark is None and separator == "," and not any("," in figure for figure in figures):
        mark = "."
    used = {position for position, _ in found.values()}
    unused = [f"'{cell}'" for position, cell in enumerate(header) if cell and position not in used]
    headings = {name: header[position] for name, (position, _) in found.items()}
    return Table(path, lines, cells, units, headings, mark, unused)


def _is_unit(text: str) -> bool:
    words = re.findall(r"""[^\W\d]+|["\u2033\u201d]""", text)
    return any(unit_named(word, quantity) for word in (text, *words) for quantity in FACTORS)


def _is_row_of_units(cells: list[str]) -> bool:
    words = [_unit(cell) for cell in cells]
    return any(map(_is_unit, words)) and not any(re.match(r"\W*\d", word) for word in words)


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


def _find_header(
    path: Path, content: str, columns: Mapping[str, Column]
) -> tuple[str, int, list[str], dict[str, tuple[int, str]]]:
    needs = {
        n: n if c.required is True else str(c.required) for n, c in columns.items() if c.required
    }
    required = list(dict.fromkeys(needs.values()))
    top = "\n".join(content.split("\n", _HEADER_SEARCH_ROWS)[:_HEADER_SEARCH_ROWS])
    missing = required
    for separator in _SEPARATORS:
        for line, row in _rows(path, top, separator):
            matches, free = {}, list(row)
            for name, column in columns.items():  # a heading goes to the first column that it fits
                matches[name] = _matches(free, name, column)
                for position, _ in matches[name]:
                    free[position] = ""
            present = {need for name, need in needs.items() if matches[name]}
            absent = [need for need in required if need not in present]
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
    for word in _in_order(name, column):
        pattern = re.compile(r"#?\s*" + re.sub("[_ ]", r"[\\s_-]*", word) + tail, re.I | re.S)
        found = [(i, m[1]) for i, cell in enumerate(row) if (m := pattern.fullmatch(cell))]
        if found:
            return [(i, _unit(rest)) for i, rest in found]
    return []


def _in_order(name: str, column: Column) -> list[str]:
    """A phrase that starts with the name is tried before it, lest its rest pass for a unit."""
    longer = [word for word in column.synonyms if word.startswith(f"{name} ")]
    return [*longer, name, *column.synonyms]


def _unit(rest: str) -> str:
    words = re.sub(r"[\s_()\[\]:,]+", " ", rest).strip()
    return re.sub(r"^in (?=.)", "", words, flags=re.I)
