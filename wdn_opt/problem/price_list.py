"""A catalogue from a supplier's price list."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.errors import InputError, listing
from wdn_opt.files.tables import BORE_WORDS, ROUGHNESS_WORDS, Column, Table, read_table
from wdn_opt.findings import Finding
from wdn_opt.network.model import Network
from wdn_opt.problem.config import Units
from wdn_opt.problem.config.catalogues import MAX_SIZES, Catalogue
from wdn_opt.problem.rates import kilograms, per_length, refuse_multiples, with_column_of_units
from wdn_opt.problem.values import repeated
from wdn_opt.units import DIAMETER, PRESSURE, unit_named

_NOMINAL = ("nominal diameter", "nominal size", "nominal bore", "nominal dia", "dn", "nps", "nb")
_OUTSIDE = ("outside diameter", "outer diameter", "external diameter", "outside dia", "o.?d.?")
CARBON = Column(("co2e?", "co₂e?", "ghg", "embodied carbon"), numeric=True, required=False)
_COLUMNS = {
    "bore": Column((*BORE_WORDS, "i.?d.?(?=\\W+(?:mm|in))"), numeric=True, required="diameter"),
    "outside": Column(_OUTSIDE, numeric=True, required="diameter"),
    "nominal": Column(_NOMINAL, numeric=True, required="diameter"),
    "diameter": Column(("diam", "dia", "pipe diameter"), numeric=True, required="diameter"),
    "name": Column(("size name", "label", "designation", "description", "product"), required=False),
    "size": Column(("pipe size",), numeric=True, required="diameter"),
    "wall": Column(("wall thickness", "thickness", "wt"), numeric=True, required=False),
    "sdr": Column(numeric=True, required=False),
    "carbon": CARBON,
    "cost": Column(("price", "unit cost", "unit price", "rate", "unit rate"), numeric=True),
    "length": Column(
        ("pipe length", "stick length", "laying length", "effective length", "coil length"),
        numeric=True,
        required=False,
    ),
    "roughness": Column(ROUGHNESS_WORDS, numeric=True, required=False),
    "max_pressure": Column(
        ("pressure rating", "rating", "working pressure"), numeric=True, required=False
    ),
    "pn": Column(("pressure class", "class"), numeric=True, required=False),
}
_INCH_SIZES = 0.5  # of a list's sizes: if so many are whole inches, they are nominal


def read_price_list(
    catalogue: Catalogue, units: Units, network: Network, notes: list[str]
) -> Catalogue:
    """The catalogue with its file's rows as lists, in the config's units."""
    table, unit = read_table(Path(str(catalogue.file)), _COLUMNS), str(units.diameter)
    table = with_column_of_units(_with_outside_diameters(table))
    notes += table.notes
    diameter, label = _bores(table, _unit_in_remarks(table, notes) or unit, notes)
    refuse_multiples(table)
    cost = table.numbers("cost") * per_length(table, "cost", str(units.length), notes)
    roughness = table.numbers("roughness", optional=True)
    if unit_named(table.row_units("roughness")[0], "diameter"):  # a Darcy-Weisbach height
        roughness *= table.factor("roughness", "diameter", unit) * 1000 / network.length_unit
    if catalogue.roughness:
        roughness = np.nan_to_num(roughness, nan=catalogue.roughness[0])
    has_roughness = not np.isnan(roughness).all()
    if len(diameter) > MAX_SIZES:
        raise table.error(MAX_SIZES, f"more than {MAX_SIZES} sizes. Keep those you would lay.")
    names, ratings = _names(table, label), _ratings(table, units, notes)
    for row in range(len(diameter)):
        if not diameter[row] > 0 or cost[row] < 0 or (has_roughness and not roughness[row] > 0):
            raise table.error(
                row, "give a diameter and roughness above 0, and a cost of 0 or more."
            )
        if not names and diameter[row] in diameter[:row]:
            raise table.error(
                row, f"diameter {diameter[row] / DIAMETER[unit]:g} again. Keep one row."
            )
    order = np.lexsort((cost, diameter))
    carbon = table.numbers("carbon", optional="carbon" not in table.cells) * kilograms(table)
    carbon *= per_length(table, "carbon", str(units.length), notes)
    return Catalogue(
        carbon=_rounded(carbon[order]) if "carbon" in table.cells else [],
        diameter=_rounded(diameter[order] / DIAMETER[unit]),
        cost=_rounded(cost[order]),
        roughness=roughness[order].tolist() if has_roughness else [],
        name=[names[row] for row in order] if names else [],
        max_pressure=catalogue.max_pressure[:1] if ratings is None else _rounded(ratings[order]),
    )


def _with_outside_diameters(table: Table) -> Table:
    """Cells such as `OD 110` say what their heading does not."""
    for name in ("diameter", "size", "nominal") if "outside" not in table.cells else ():
        if any(re.match(r"o\.?d", cell, re.I) for cell in table.text(name)):
            cells, units, headings = (
                {"outside" if key == name else key: x for key, x in own.items()}
                for own in (table.cells, table.units, table.headings)
            )
            return replace(table, cells=cells, units=units, headings=headings)  # type: ignore[arg-type]
    return table


def _bores(table: Table, unit: str, notes: list[str]) -> tuple[Floats, str | None]:
    """In m. Also the column, if any other, that names the sizes."""

    def metres(column: str) -> Floats:
        return table.numbers(column) * table.factor(column, "diameter", unit)

    stated = [name for name in ("outside", "diameter", "nominal", "size") if name in table.cells]
    label = next(
        (name for name in ("nominal", "size", "diameter", "outside") if name in stated), None
    )
    if "bore" in table.cells:
        return metres("bore"), label
    if stated[0] != "outside" and {"wall", "sdr"} & set(table.cells):
        _question_outside_diameter(table, stated[0], unit, notes)
    if "wall" in table.cells:
        return metres(stated[0]) - 2 * metres("wall"), label
    if "sdr" in table.cells:
        return metres(stated[0]) * (1 - 2 / table.numbers("sdr").clip(1)), label
    if not (plain := [name for name in stated if name != "outside"]):
        raise InputError(
            f"{table.path}: an outside diameter is no bore. "
            "Add a column wall thickness, SDR or bore."
        )
    if plain[0] != "diameter":
        notes.append(
            Finding(
                f"{table.path}: the nominal size is taken as the bore",
                "If they differ, add a column bore",
            )
        )
    return metres(plain[0]), None if label == plain[0] else label


def _question_outside_diameter(table: Table, column: str, unit: str, notes: list[str]) -> None:
    """A plastic pipe's size in mm is its outside diameter. A size in inches is only a name."""
    is_in_inches = (table.factor(column, "diameter", unit) == DIAMETER["in"]).any()
    is_whole = (table.numbers(column) % 1 == 0).mean() >= _INCH_SIZES
    if is_in_inches and (column != "diameter" or is_whole):
        raise InputError(
            f"{table.path}, header: '{table.headings[column]}' seems to be a nominal size, which "
            "in inches is not the outside diameter: 4 in pipe is 4.5 in (IPS) or 4.8 in (DIPS) "
            "across. Add a column bore or outside diameter."
        )
    notes.append(
        Finding(
            f"{table.path}: '{table.headings[column]}' is taken as the outside diameter, as for "
            "plastic pipe",
            "If it is not, add a column bore",
        )
    )


def _unit_in_remarks(table: Table, notes: list[str]) -> str | None:
    """For diameters whose heading gives none."""
    for line, text in table.remarks.items():
        said = re.search(r"\b(?:dimension|size|diameter)s?\b.*?(?:\bin |\()(\w+)", text, re.I)
        if said and (unit := unit_named(said[1], "diameter")):
            notes.append(
                f"{table.path}, line {line}: sizes without a unit are in {unit}, as it says"
            )
            return unit
    return None


def _names(table: Table, label: str | None) -> list[str]:
    """From a column of names, or else the nominal size and the class. None unless all differ."""
    classes = [name for name in ("pn", "max_pressure", "sdr") if name in table.cells][:1]
    size = label or next(
        name for name in ("diameter", "nominal", "size", "bore") if name in table.cells
    )
    ways = [["name"]] if "name" in table.cells else []
    ways += [[size, *classes]] if label or classes else []
    ways += [["name", size, *classes]] if "name" in table.cells else []
    for columns in ways:
        names = [" ".join(cells).strip() for cells in zip(*(_labels(table, c) for c in columns))]
        if all(names) and not repeated(names):
            return names
    return []


def _labels(table: Table, column: str) -> list[str]:
    prefix = {"pn": "PN", "sdr": "SDR"}.get(column, "")
    is_class = column == "pn" and table.headings[column].lower().startswith(("class", "pressure"))
    return [
        ("class " if is_class else prefix) + cell if cell[:1].isdigit() else cell
        for cell in table.text(column)
    ]


def _ratings(table: Table, units: Units, notes: list[str]) -> Floats | None:
    """In the config's unit. PN is in bar; what another class means depends on the standard."""
    own = str(units.pressure)
    if "max_pressure" in table.cells:
        default = "bar" if table.text("max_pressure")[0].upper().startswith("PN") else own
        return (
            table.numbers("max_pressure")
            * table.factor("max_pressure", "pressure", default)
            / PRESSURE[own]
        )
    if "pn" not in table.cells:
        return None
    is_pn = (
        all(x.upper().startswith("PN") for x in table.text("pn"))
        or "PN" in table.headings["pn"].upper()
    )
    if is_pn or all(unit_named(word, "pressure") for word in table.row_units("pn")):
        return table.numbers("pn") * table.factor("pn", "pressure", "bar") / PRESSURE[own]
    notes.append(
        Finding(
            f"{table.path}: no rating is taken from class "
            f"{listing(dict.fromkeys(table.text('pn')))}",
            "Write it as PN10, or add a column max pressure",
        )
    )
    return None


def _rounded(values: Floats) -> list[float]:
    return [float(f"{value:.12g}") for value in values]
