"""Catalogues of tanks and pumps from a supplier's tables."""

import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from wdn_opt.arrays import Bools, Floats, Ints
from wdn_opt.errors import InputError
from wdn_opt.files.tables import Column, Table, read_table
from wdn_opt.network.model import Network
from wdn_opt.problem.config import Units
from wdn_opt.problem.config.catalogues import Catalogue
from wdn_opt.problem.price_list import CARBON
from wdn_opt.problem.rates import kilograms, refuse_multiples
from wdn_opt.problem.toml import validated
from wdn_opt.units import FACTORS, POWER

_COST = Column(("price",), numeric=True)
_TANKS = {"volume": Column(("capacity", "storage"), numeric=True), "carbon": CARBON, "cost": _COST}
_PUMPS = {
    "name": Column(("model", "pump", "label"), required=False),
    "flow": Column(("discharge",), numeric=True, required="power"),
    "head": Column(("lift",), numeric=True, required=False),
    "rated_power": Column(("rated power", "motor power", "motor"), numeric=True, required=False),
    "power": Column(numeric=True, required="power"),
    "efficiency": Column(numeric=True, required=False),
    "carbon": CARBON,
    "cost": _COST,
}


def read_tank_list(path: Path, units: Units, notes: list[str]) -> Catalogue:
    table = _read(path, _TANKS, notes)
    volume = _in_units(table, "volume", "volume", str(units.volume))
    cost, is_first = table.numbers("cost"), ~np.tril(volume[:, None] == volume, -1).any(axis=1)
    table.require("volume", volume, volume > 0, "It must be above 0")
    table.require("volume", volume, is_first, "An earlier row has that too: keep one")
    table.require("cost", cost, cost >= 0, "It cannot be negative")
    keys = {"volume": volume.tolist(), "cost": cost.tolist()}
    if "carbon" in table.cells:
        keys["carbon"] = (table.numbers("carbon") * kilograms(table)).tolist()
    return validated(Catalogue, keys, str(path))


def read_pump_list(path: Path, units: Units, network: Network, notes: list[str]) -> Catalogue:
    """A row for each point of a curve. A model begins at each new name, or else at each cost."""
    table = _read(path, _PUMPS, notes)
    names = [" ".join(name.split()) for name in table.text("name")]
    first = _first_rows(table, names)

    def by_pump(column: str, values: Floats, is_sound: Bools, remedy: str) -> list[float]:
        table.require(column, values, is_sound | ~np.isin(np.arange(len(values)), first), remedy)
        return values[first].tolist()

    cost = table.numbers("cost", optional=True)
    keys: dict[str, Any] = {
        "cost": by_pump("cost", cost, cost >= 0, "A pump begins here: give its cost")
    }
    keys["name"] = [names[row] for row in first if any(names)]
    if "flow" in table.cells:
        keys["curve"] = _curves(table, first, str(units.flow), network.height_unit)
    else:
        power = _in_units(table, "power", "power", str(units.power))
        keys["power"] = by_pump("power", power, power > 0, "It must be above 0")
    if "efficiency" in table.cells:
        best = table.numbers("efficiency", optional=True)
        best[first] = np.fmax.reduceat(best, first)
        remedy = "Give each pump's in percent, such as 75"
        keys["efficiency"] = by_pump("efficiency", best, (best > 1) & (best <= 100), remedy)
    if "rated_power" in table.cells:
        factor = table.factor("rated_power", "power", str(units.power)) / POWER[str(units.power)]
        rated = table.numbers("rated_power", optional=True) * factor
        keys["rated_power"] = by_pump("rated_power", rated, rated > 0, "Give each pump's, above 0")
    if "carbon" in table.cells:
        carbon = table.numbers("carbon", optional=True) * kilograms(table)
        keys["carbon"] = by_pump("carbon", carbon, carbon >= 0, "Give each pump's")
    return validated(Catalogue, keys, str(path))


def _first_rows(table: Table, names: list[str]) -> Ints:
    """Of each model."""
    named = [row for row, name in enumerate(names) if name]
    if "flow" not in table.cells:
        first = list(range(len(names)))
    elif named:
        first = named[:1] + [row for last, row in pairwise(named) if names[row] != names[last]]
    else:
        first = [row for row, cost in enumerate(table.text("cost")) if cost]
    if first[:1] != [0]:
        raise table.error(0, "a pump begins here. Give its cost, and its name if others have one.")
    for place, row in enumerate(first if named else ()):
        if not names[row] or names[row] in (names[earlier] for earlier in first[:place]):
            raise table.error(row, "give this pump a name of its own, and keep its rows together.")
    return np.array(first)


def _curves(table: Table, first: Ints, flow_unit: str, head_unit: str) -> list[list[list[float]]]:
    if "head" not in table.cells:
        raise table.error(0, "a curve needs a head beside each flow. Add a column head.")
    flow, head = (
        _in_units(table, "flow", "flow", flow_unit),
        _in_units(table, "head", "pressure", head_unit),
    )
    begins = np.isin(np.arange(len(flow)), first)
    is_alone = begins & np.append(begins[1:], True)
    for column, values, sign, word in (("flow", flow, 1, "rise"), ("head", head, -1, "fall")):
        table.require(
            column, values, np.where(is_alone, values > 0, values >= 0), "It must be above 0"
        )
        is_in_order = begins | (sign * np.diff(values, prepend=0) > 0)
        table.require(
            column, values, is_in_order, f"Along a pump's curve, it must {word} from row to row"
        )
    return [curve.tolist() for curve in np.split(np.column_stack([flow, head]), first[1:])]


def _read(path: Path, columns: dict[str, Column], notes: list[str]) -> Table:
    table = read_table(path, columns)
    notes += table.notes
    refuse_multiples(table)
    for written in set(table.row_units("cost")):
        if re.search(r"(/|\bper\b)(?! *(unit|pump|tank|set|each|ea)\b)", written, re.I):
            raise InputError(f"{path}, header: cost is '{written}'. Give each item's whole price.")
    return table


def _in_units(table: Table, column: str, quantity: str, unit: str) -> Floats:
    factor = table.factor(column, quantity, unit) / FACTORS[quantity][unit]
    return (table.numbers(column) * factor).round(9)
