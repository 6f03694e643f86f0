"""Designs' equipment to and from rows of `design, kind, id, action, value, cost`."""

import re
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from wdn_opt.arrays import Designs
from wdn_opt.errors import InputError, listing
from wdn_opt.files.tables import Column, Table, read_table
from wdn_opt.problem.equipment.model import Equipment, Row

if TYPE_CHECKING:
    from wdn_opt.problem.model import Stage

FILE, HEADER = "equipment.csv", ("design", *Row._fields)
YEAR = Column(numeric=True, required=False)
_COLUMNS = {
    "design": Column(required=False),
    "kind": Column(),
    "id": Column(),
    "action": Column(required=False),
    "value": Column(),
}


OnMisfit = Callable[[InputError], object]  # for a row that is sound, but not of this problem


def refuse(misfit: InputError) -> NoReturn:
    raise misfit from None


def equipment_rows(equipment: Equipment, designs: Designs) -> Iterator[tuple[Any, ...]]:
    """Designs count from 1. One that changes nothing has a row with only its number."""
    for label, design in enumerate(designs if equipment.items else (), 1):
        yield from ((label, *row) for row in equipment.rows(design) or [Row("", "", "", "", 0.0)])


def unchanged(equipment: Equipment) -> Designs:
    return np.array([part.drawn for part in equipment.parts], np.uint8)


def read_equipment(
    equipment: Equipment, source: Any, stage: "Stage", on_misfit: OnMisfit
) -> dict[str, Designs]:
    """By label: its columns of the design. What is not listed stays nearest to what exists.

    A purchase stays from its year on. A way to run things holds for its own stage alone.
    """
    table, seen = read_table(source, _COLUMNS | {"year": YEAR}), set()
    years = years_in(table, stage, on_misfit)
    found: dict[str, Designs] = {}
    for row, cells in enumerate(zip(*map(table.text, _COLUMNS))):
        label, kind, name, action, value = cells
        label, kind = whole_label(label), kind.lower()
        options = found.setdefault(label, unchanged(equipment))
        if not (kind or name):
            continue
        words = kind, equipment.network.candidates.former_ids.get(name, name), action.lower()
        named = [(item, own) for item, own in equipment.columns if item.is_named(*words)]
        if not named:
            reason = f"the config decides nothing for {kind} '{name}' in that way. Check the row."
            on_misfit(table.error(row, reason))
            continue
        is_past = years[row] < stage.year and not named[0][0].is_purchase
        if is_past or not stage.has_built(years[row]):
            continue
        if (label, named[0][1].start) in seen:
            on_misfit(table.error(row, f"{kind} {name} is decided in an earlier row. Keep one."))
        seen.add((label, named[0][1].start))
        for item, own in named:
            columns = slice(own.start - equipment.first, own.stop - equipment.first)
            try:
                item.read(action.lower(), value, options[columns])
            except InputError as error:
                on_misfit(table.error(row, str(error)))
    return found


def years_in(table: Table, stage: "Stage", on_misfit: OnMisfit) -> list[float]:
    """By row; NaN where there is none. Without stages, years mean nothing."""
    if not stage.is_dated:
        return [np.nan] * len(table.lines)
    years, known = table.numbers("year", optional=True), listing(f"{x:g}" for x in stage.years)
    is_known = np.isnan(years) | np.isin(years, stage.years)
    try:
        table.require("year", years, is_known, f"Give that of a stage: {known}")
    except InputError as error:
        on_misfit(error)
        under_way = (np.searchsorted(stage.years, years, "right") - 1).clip(0)
        years = np.where(is_known, years, np.take(stage.years, under_way))
    return years.tolist()


def whole_label(label: str) -> str:
    """Spreadsheets save design 1 as 1.0."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", label) or "1"
