"""A catalogue from a price list saved as CSV."""

import re
from pathlib import Path

import numpy as np

from wdn_opt.errors import InputError
from wdn_opt.files.tables import DIAMETER_WORDS, ROUGHNESS_WORDS, Column, Table, read_table
from wdn_opt.network.model import Network
from wdn_opt.problem.config import MAX_SIZES, Catalogue, Units
from wdn_opt.units import DIAMETER, LENGTH, unit_named

_COLUMNS = {
    "diameter": Column(DIAMETER_WORDS, numeric=True),
    "cost": Column(("price", "unit cost", "unit price"), numeric=True),
    "roughness": Column(ROUGHNESS_WORDS, numeric=True, required=False),
}
_MULTIPLE = re.compile(
    r"\b(000s?|k|mn|thousands?|millions?|lakhs?|crores?)\b|(?-i:\bk[A-Z]{3}|[$€£]M\b|\bM[$€£])",
    re.I,
)
_PER = re.compile(r"(?:/|\bper\b)\s*(?:linear |running |unit )?(\d*)\s*([^\W\d]+)", re.I)


def read_price_list(
    catalogue: Catalogue, units: Units, network: Network, notes: list[str]
) -> Catalogue:
    """The catalogue with its file's rows as lists, in the config's units."""
    table = read_table(Path(str(catalogue.file)), _COLUMNS)
    unit = str(units.diameter)
    diameter = table.numbers("diameter") * table.factor("diameter", "diameter", unit)
    cost = table.numbers("cost") * _cost_factor(table, units)
    roughness = table.numbers("roughness", optional=True)
    if unit_named(table.units.get("roughness", ""), "diameter"):  # a Darcy-Weisbach height
        roughness *= table.factor("roughness", "diameter", unit) * 1000 / network.length_unit
    notes += table.notes
    if catalogue.roughness:
        roughness = np.nan_to_num(roughness, nan=catalogue.roughness[0])
    has_roughness = not np.isnan(roughness).all()
    if len(diameter) > MAX_SIZES:
        raise table.error(MAX_SIZES, f"more than {MAX_SIZES} sizes. Keep those you would lay.")
    for row in range(len(diameter)):
        if diameter[row] <= 0 or cost[row] < 0 or (has_roughness and not roughness[row] > 0):
            raise table.error(
                row, "give a diameter and roughness above 0, and a cost of 0 or more."
            )
        if diameter[row] in diameter[:row]:
            raise table.error(row, f"diameter {table.text('diameter')[row]} again. Keep one row.")
    order = np.argsort(diameter)
    return Catalogue(
        diameter=[float(f"{d / DIAMETER[unit]:.12g}") for d in diameter[order]],
        cost=[float(f"{c:.12g}") for c in cost[order]],
        roughness=roughness[order].tolist() if has_roughness else [],
    )


def _cost_factor(table: Table, units: Units) -> float:
    """From the header's "per" length, as in "cost (EUR/ft)", to the config's length."""
    written = table.units["cost"]
    if _MULTIPLE.search(written):
        raise InputError(f"{table.path}, header: cost is in '{written}'. Write the costs in full.")
    stated = _PER.search(written)
    bare = [("", word) for word in re.findall(r"[^\W\d]+", written) if unit_named(word, "length")]
    count, word = stated.groups() if stated else next(iter(bare), ("", "length"))
    if word.lower() == "length":
        return 1.0
    if not (length := unit_named(word, "length")):
        raise InputError(
            f"{table.path}, header: cost is per '{word}'. Give it per {', '.join(LENGTH)}."
        )
    return LENGTH[str(units.length)] / (LENGTH[length] * int(count or 1))
