"""A design as an .xlsx workbook."""

from pathlib import Path

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, Cell
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.worksheet import Worksheet

from wdn_opt.files.writing import replacing
from wdn_opt.output.documents.basis import design_basis
from wdn_opt.output.documents.handover import Handover
from wdn_opt.output.style import decimals

_WIDTHS = 11, 44  # characters
_PROSE = 130


def write_workbook(handover: Handover, path: Path) -> None:
    prices = [table.assign(catalogue=name) for name, table in handover.prices.items()]
    tables = {
        "Design basis": design_basis(handover.run),
        **handover.plant,
        "Summary": handover.summary,
        **handover.planning,
        "Projects": handover.projects,
        "Schedule": handover.schedule,
        "Quantities": handover.quantities,
        "Equipment": handover.after.purchases,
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
    book = Workbook()
    book.remove(book.active)
    for name, table in tables.items():
        if len(table) or name == "Quantities":
            _fill(book.create_sheet(name), table)
    _wrap(book["Design basis"], handover.reservations)
    summary = book["Summary"]
    summary.auto_filter.ref = None
    for row, remark in enumerate(handover.remarks, summary.max_row + 2):
        _put(summary.cell(row, 1), f"{remark}.")
    with replacing(path) as stream:
        book.save(stream)


def _fill(sheet: Worksheet, table: pd.DataFrame) -> None:
    for column, (name, values) in enumerate(table.items(), 1):
        _put(header := sheet.cell(1, column), name)
        header.font, header.alignment = Font(bold=True), Alignment(wrap_text=True, vertical="top")
        places = decimals(values)
        for row, value in enumerate(values.tolist(), 2):
            _put(sheet.cell(row, column), value, decimals([value]) if places is None else places)
        longest = max((len(v) for v in values if isinstance(v, str)), default=13)
        width = min(max(longest + 3, _WIDTHS[0]), _WIDTHS[1])
        sheet.column_dimensions[get_column_letter(column)].width = width
    sheet.row_dimensions[1].height = 32
    sheet.freeze_panes, sheet.auto_filter.ref = "B2", sheet.dimensions


def _wrap(basis: Worksheet, reservations: list[str]) -> None:
    """The first sheet is prose, and must not be read without the reservations."""
    for row, words in enumerate(reservations, basis.max_row + 1):
        _put(basis.cell(row, 1), "Reservation")
        _put(basis.cell(row, 2), f"{words}.")
    basis.auto_filter.ref, basis.column_dimensions["B"].width = None, _PROSE
    for row in basis.iter_rows():
        for cell in row:
            cell.alignment = Alignment(wrap_text=True, vertical="top")


def _put(cell: Cell, value: object, places: int | None = None) -> None:
    if isinstance(value, str):
        cell.value = ILLEGAL_CHARACTERS_RE.sub("\ufffd", value) or None
        if value:  # or =1+1 would be a formula, and 007 a number once it is edited
            cell.data_type, cell.number_format = "s", "@"
    elif not pd.isna(value):
        cell.value, cell.number_format = value, "#,##0" + f".{'0' * (places or 0)}" * bool(places)
