"""Work out a workbook's formulas, as a spreadsheet program would."""

import re

import openpyxl
import pytest

REFERENCE = re.compile(r"'([^']+)'!([$A-Z\d:]+)")
FUNCTIONS = {
    "SUM": sum,
    "SUMIF": lambda keys, wanted, values: sum(x for key, x in zip(keys, values) if key == wanted),
}


class Recalculated:
    def __init__(self, path):
        self.book = openpyxl.load_workbook(path)
        self.saved = openpyxl.load_workbook(path, data_only=True)

    def value(self, sheet, place):
        cell = self.book[sheet][place.replace("$", "")]
        if isinstance(cell, tuple):
            return [self.value(sheet, row[0].coordinate) for row in cell]
        if cell.data_type != "f":
            return cell.value or 0
        python = REFERENCE.sub(r"value('\1', '\2')", cell.value[1:]).replace("^", "**")
        return eval(python, FUNCTIONS | {"value": self.value})

    def column(self, sheet, heading):
        (cells,) = (own for own in self.book[sheet].columns if own[0].value == heading)
        return [self.value(sheet, cell.coordinate) for cell in cells[1:]]

    def agrees_with_saved_values(self):
        """Returns how many formulas there are."""
        cells = (cell for sheet in self.book for row in sheet for cell in row)
        places = [(x.parent.title, x.coordinate) for x in cells if x.data_type == "f"]
        for sheet, place in places:
            saved = pytest.approx(self.saved[sheet][place].value, abs=1e-3)
            assert self.value(sheet, place) == saved, (sheet, place)
        return len(places)
