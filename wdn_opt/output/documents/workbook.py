"""A design as an .xlsx workbook."""

import io
import math
from collections.abc import Hashable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
from xlsxwriter import Workbook
from xlsxwriter.worksheet import Worksheet

from wdn_opt.files.writing import write_bytes
from wdn_opt.output.columns import headed
from wdn_opt.output.documents.basis import design_basis
from wdn_opt.output.documents.formulas import Place, cost_formulas
from wdn_opt.output.documents.handover import Handover
from wdn_opt.output.style import decimals
from wdn_opt.problem.model import Problem

_WIDTHS, _PROSE = (11, 44), 130  # characters
_BASIS = "Design basis"


def write_workbook(handover: Handover, path: Path) -> None:
    tables = _tables(handover)
    stream = io.BytesIO()  # the library would hide a full disk in an error of its own
    with Workbook(stream, {"in_memory": True}) as book:
        writer = _Writer(book, handover.problem, cost_formulas(tables, handover))
        sheets = {name: writer.add(name, table) for name, table in tables.items()}
        for row, remark in enumerate(handover.remarks, len(tables["Summary"]) + 2):
            writer.text(sheets["Summary"], row, 0, f"{remark}.")
    write_bytes(path, stream.getvalue())


def _tables(handover: Handover) -> dict[str, pd.DataFrame]:
    """By sheet. The first must not be read without the reservations."""
    reservations = [("Reservation", f"{words}.") for words in handover.reservations]
    basis, planning = design_basis(handover.run), handover.planning
    prices = [table.assign(catalogue=name) for name, table in handover.prices.items()]
    if "Stages" in planning:
        plan = handover.problem.config.plan
        planning["Stages"].insert(1, "discount rate", plan.discount_rate if plan else 0)
    tables = {
        _BASIS: pd.DataFrame([*basis.to_numpy().tolist(), *reservations], columns=basis.columns),
        **handover.plant,
        "Summary": handover.summary,
        **planning,
        "Projects": handover.projects,
        "Schedule": handover.schedule,
        "Quantities": handover.quantities,
        "Equipment": handover.equipment,
        "Duty points": handover.duty_points,
        "Prices": pd.concat(prices).set_index("catalogue").reset_index()
        if prices
        else pd.DataFrame(),
        "Pipes": handover.pipes,
        "Nodes": handover.nodes,
        "Hydrants": handover.hydrants,
        **handover.bursts,
        "Front": handover.front if len(handover.front) > 1 else pd.DataFrame(),
    }
    return {name: table for name, table in tables.items() if len(table) or name == "Quantities"}


class _Writer:
    def __init__(self, book: Workbook, problem: Problem, formulas: Mapping[Place, str]) -> None:
        self._book, self._problem, self._formulas = book, problem, formulas
        self._format = cache(lambda **keys: book.add_format({"valign": "top", **keys}))

    def add(self, name: str, table: pd.DataFrame) -> Worksheet:
        sheet = self._book.add_worksheet(name)
        for column, (heading, values) in enumerate(headed(self._problem, table).items()):
            self.text(sheet, 0, column, heading, bold=True, text_wrap=True)
            self._fill(sheet, column, table.columns[column], values)
            longest = max((len(value) for value in values if isinstance(value, str)), default=13)
            widest = _PROSE if name == _BASIS else _WIDTHS[1]
            sheet.set_column(column, column, min(max(longest + 3, _WIDTHS[0]), widest))
        sheet.set_row(0, 32)
        sheet.freeze_panes(1, 1)
        if name not in (_BASIS, "Summary"):
            sheet.autofilter(0, 0, len(table), len(table.columns) - 1)
        return sheet

    def text(self, sheet: Worksheet, row: int, column: int, words: str, **style: Any) -> None:
        """In a cell of any other format, 007 would become a number once it is edited."""
        own = self._format(num_format="@", **style)
        if words.startswith("<r>"):  # which the library would take for its own markup
            sheet.write_rich_string(row, column, words[0], self._format(), words[1:], own)
        elif words:
            sheet.write_string(row, column, words, own)

    def _fill(self, sheet: Worksheet, column: int, key: Hashable, values: pd.Series) -> None:
        usual = decimals(values)
        for row, value in enumerate(values.tolist()):
            if isinstance(value, str):
                self.text(sheet, row + 1, column, value, text_wrap=sheet.name == _BASIS)
            elif isinstance(value, bool):
                sheet.write_boolean(row + 1, column, value)
            elif not pd.isna(value) and math.isfinite(value):
                places = decimals([value]) if usual is None else usual
                own = self._format(num_format="#,##0" + f".{'0' * (places or 0)}" * bool(places))
                if formula := self._formulas.get((sheet.name, key, row)):
                    sheet.write_formula(row + 1, column, formula, own, value)
                else:
                    sheet.write_number(row + 1, column, value, own)
