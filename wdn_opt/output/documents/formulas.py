"""The workbook's costs as formulas, so that a changed price reaches every total.

Prices feed the Quantities' rates, those the Schedule, and that the Projects and the Stages.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from xlsxwriter.utility import xl_col_to_name

Place = tuple[str, str, int]  # a sheet, a column's heading, and a row of data counted from 0
Formulas = Iterator[tuple[Place, str]]


class Book:
    """The tables, each with its headings in the first row of its sheet."""

    def __init__(self, tables: Mapping[str, pd.DataFrame]) -> None:
        self.tables = tables

    def rows(self, sheet: str) -> list[tuple[int, dict]]:
        return (
            list(enumerate(self.tables[sheet].to_dict("records"))) if sheet in self.tables else []
        )

    def heading(self, sheet: str, start: str) -> str:
        """Without regard to its unit. Empty if the sheet has none such."""
        names = self.tables[sheet].columns if sheet in self.tables else ()
        return next((name for name in names if name.partition(" (")[0] == start), "")

    def cell(self, sheet: str, column: str, row: int) -> str:
        return f"'{sheet}'!{self._letter(sheet, column)}{row + 2}"

    def column(self, sheet: str, column: str, rows: int | None = None) -> str:
        letter, last = self._letter(sheet, column), (rows or len(self.tables[sheet])) + 1
        return f"'{sheet}'!${letter}$2:${letter}${last}"

    def cost_where(self, sheet: str, column: str, wanted: str) -> str:
        return f"SUMIF({self.column(sheet, column)},{wanted},{self.column(sheet, 'cost')})"

    def _letter(self, sheet: str, column: str) -> str:
        return xl_col_to_name(self.tables[sheet].columns.get_loc(self.heading(sheet, column)))


def cost_formulas(tables: Mapping[str, pd.DataFrame]) -> dict[Place, str]:
    """A place's heading has no unit."""
    parts = _quantities, _schedule, _projects, _priorities, _stages, _summary
    return {place: f"={formula}" for part in parts for place, formula in part(Book(tables))}


def _quantities(book: Book) -> Formulas:
    sheet = "Quantities"
    for n, row in book.rows(sheet):
        if row["action"] == "equipment":
            yield (sheet, "cost", n), f"SUM({book.column('Equipment', 'cost')})"
        elif row["action"] == "fixed costs of pipe work":
            yield (sheet, "cost", n), f"SUM({book.column('Schedule', 'fixed cost')})"
        elif row["pipes"] > 0:
            length, rate = (book.cell(sheet, name, n) for name in ("length", "rate"))
            yield (sheet, "cost", n), f"{length}*{rate}"
            if price := _price(book, *(row[book.heading(sheet, x)] for x in ("diameter", "rate"))):
                yield (sheet, "rate", n), price


def _price(book: Book, diameter: float, rate: float) -> str:
    """The cell that a rate comes from. Empty if it is in no catalogue, or in several."""
    if not (bore := book.heading("Prices", "bore")):
        return ""
    prices = book.tables["Prices"]
    costs = [name for name in prices if name.startswith("cost (") and " per " in f" {name[6:]}"]
    rows = np.flatnonzero(np.isclose(prices[bore], diameter) & np.isclose(prices[costs[0]], rate))
    letter = xl_col_to_name(prices.columns.get_loc(costs[0]))
    return f"'Prices'!{letter}{rows[0] + 2}" if len(rows) == 1 else ""


def _schedule(book: Book) -> Formulas:
    sheet, pipes = "Schedule", {row["pipe"]: (n, row) for n, row in book.rows("Pipes")}
    rate, new = book.heading(sheet, "rate"), book.heading("Pipes", "new diameter")
    kinds = {
        _kind(row, book.heading("Quantities", "diameter"), row.get(rate)): n
        for n, row in book.rows("Quantities")
    }
    for n, row in book.rows(sheet):
        place, pipe = pipes[row["pipe"]]
        yield (
            (sheet, "rate", n),
            book.cell("Quantities", "rate", kinds[_kind(pipe, new, row[rate])]),
        )
        cost = f"{book.cell(sheet, 'length', n)}*{book.cell(sheet, 'rate', n)}"
        fixed = f"+{book.cell(sheet, 'fixed cost', n)}" if "fixed cost" in row else ""
        yield (sheet, "cost", n), cost + fixed
        yield ("Pipes", "cost", place), book.cell(sheet, "cost", n)


def _kind(row: dict, diameter: str, rate: float | None) -> tuple[object, ...]:
    return row["action"], row.get("size"), np.nan_to_num(row[diameter]), rate


def _projects(book: Book) -> Formulas:
    for n, row in book.rows("Projects"):
        parts, number = (
            "Schedule" if row["pipes"] > 0 else "Equipment",
            book.cell("Projects", "project", n),
        )
        yield ("Projects", "cost", n), book.cost_where(parts, "project", number)


def _priorities(book: Book) -> Formulas:
    """The workbook of an early stage lacks the later projects, so those keep their figures."""
    sheet, projects = "What comes first", {str(x["project"]): n for n, x in book.rows("Projects")}
    for n, row in book.rows(sheet):
        if row["project"] in projects:
            yield (sheet, "cost", n), book.cell("Projects", "cost", projects[row["project"]])
        yield (sheet, "capital so far", n), f"SUM({book.column(sheet, 'cost', n + 1)})"


def _stages(book: Book) -> Formulas:
    sheet, years = "Stages", {row.get("year") for _, row in book.rows("Projects")}
    for n, row in book.rows(sheet):
        year, capital, rate = (book.cell(sheet, x, n) for x in ("year", "capital", "discount rate"))
        if row["year"] in years:
            yield (sheet, "capital", n), book.cost_where("Projects", "year", year)
        yield (sheet, "present worth", n), f"{capital}/(1+{rate})^{year}"


def _summary(book: Book) -> Formulas:
    rows = {row["action"]: n for n, row in book.rows("Quantities")}
    totals = {f"Of which {name}": book.cell("Quantities", "cost", n) for name, n in rows.items()}
    if rows:
        totals["Cost"] = f"SUM({book.column('Quantities', 'cost')})"
    if capital := len(book.tables["Quantities"]) - ("pumping energy" in rows):
        totals["Capital"] = f"SUM({book.column('Quantities', 'cost', capital)})"
        totals["Capital so far"] = totals["Capital"]
    if "pumping energy" in rows:
        totals["Pumping energy"] = totals["Of which pumping energy"]
    if worths := [x for x in ("present worth", "energy") if book.heading("Stages", x)]:
        sums = (f"SUM({book.column('Stages', name)})" for name in worths)
        totals["Present worth of the whole plan"] = "+".join(sums)
    for n, row in book.rows("Summary"):
        if formula := totals.get(row["figure"].partition(" (")[0]):
            yield ("Summary", book.tables["Summary"].columns[1], n), formula
