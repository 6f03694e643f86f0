"""The workbook's costs as formulas, so that a changed price reaches every total.

Prices feed the Quantities' rates, those the Schedule, and that the Projects and the Stages.
"""

from collections.abc import Hashable, Iterator, Mapping

import pandas as pd
from xlsxwriter.utility import xl_col_to_name

from wdn_opt.output.columns import LENGTH, PRICE_BY_LENGTH, RATE, Column
from wdn_opt.output.documents.handover import WHOLE_PLAN, Handover
from wdn_opt.output.style import capitalised
from wdn_opt.output.tables import RUNNING_COSTS

Place = tuple[str, Hashable, int]  # a sheet, a column, and a row of data counted from 0
Formulas = Iterator[tuple[Place, str]]


class Book:
    """The tables, each with its headings in the first row of its sheet."""

    def __init__(self, tables: Mapping[str, pd.DataFrame], handover: Handover) -> None:
        self.tables, (self.quantity_rows, self.prices) = tables, handover.sources_of_rates

    def rows(self, sheet: str) -> list[tuple[int, dict]]:
        return (
            list(enumerate(self.tables[sheet].to_dict("records"))) if sheet in self.tables else []
        )

    def cell(self, sheet: str, column: Hashable, row: int) -> str:
        return f"'{sheet}'!{self._letter(sheet, column)}{row + 2}"

    def column(self, sheet: str, column: Hashable, rows: int | None = None) -> str:
        letter, last = self._letter(sheet, column), (rows or len(self.tables[sheet])) + 1
        return f"'{sheet}'!${letter}$2:${letter}${last}"

    def cost_where(self, sheet: str, column: Hashable, wanted: str) -> str:
        return f"SUMIF({self.column(sheet, column)},{wanted},{self.column(sheet, 'cost')})"

    def _letter(self, sheet: str, column: Hashable) -> str:
        return xl_col_to_name(self.tables[sheet].columns.get_loc(column))


def cost_formulas(tables: Mapping[str, pd.DataFrame], handover: Handover) -> dict[Place, str]:
    book = Book(tables, handover)
    parts = _quantities, _schedule, _projects, _priorities, _stages, _summary
    return {place: f"={formula}" for part in parts for place, formula in part(book)}


def _quantities(book: Book) -> Formulas:
    sheet = "Quantities"
    for n, row in book.rows(sheet):
        if row["action"] == "equipment":
            yield (sheet, "cost", n), f"SUM({book.column('Equipment', 'cost')})"
        elif row["action"] == "fixed costs of pipe work":
            yield (sheet, "cost", n), f"SUM({book.column('Schedule', 'fixed cost')})"
        elif row["pipes"] > 0:
            length, rate = (book.cell(sheet, name, n) for name in (LENGTH, RATE))
            yield (sheet, "cost", n), f"{length}*{rate}"
            (catalogue, place), factor = book.prices[n].listed_at, book.prices[n].factor
            if catalogue:
                first = book.tables["Prices"].catalogue.tolist().index(catalogue)
                price = book.cell("Prices", PRICE_BY_LENGTH, first + place)
                yield (sheet, RATE, n), price if factor == 1 else f"{price}*{factor}"


def _schedule(book: Book) -> Formulas:
    sheet, pipes = "Schedule", {row["pipe"]: n for n, row in book.rows("Pipes")}
    for n, row in book.rows(sheet):
        yield (sheet, RATE, n), book.cell("Quantities", RATE, book.quantity_rows[n])
        cost = f"{book.cell(sheet, LENGTH, n)}*{book.cell(sheet, RATE, n)}"
        fixed = f"+{book.cell(sheet, 'fixed cost', n)}" if "fixed cost" in row else ""
        yield (sheet, "cost", n), cost + fixed
        yield ("Pipes", "cost", pipes[row["pipe"]]), book.cell(sheet, "cost", n)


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
    running = [name for name in RUNNING_COSTS.values() if name in rows]
    if capital := len(book.tables["Quantities"]) - len(running):
        totals["Capital"] = f"SUM({book.column('Quantities', 'cost', capital)})"
        totals["Capital so far"] = totals["Capital"]
    totals |= {capitalised(name): totals[f"Of which {name}"] for name in running}
    stages = book.tables.get("Stages", ())
    if worths := [x for x in ("present worth", "energy", "leakage cost") if x in stages]:
        sums = (f"SUM({book.column('Stages', name)})" for name in worths)
        totals[WHOLE_PLAN.label] = "+".join(sums)
    for n, row in book.rows("Summary"):
        if isinstance(figure := row["figure"], Column) and (formula := totals.get(figure.label)):
            yield ("Summary", book.tables["Summary"].columns[1], n), formula
