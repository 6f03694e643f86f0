"""Catalogues of tanks and pumps from a supplier's tables."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from wdn_opt.arrays import Floats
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
    keys = {"volume": volume.tolist(), "cost": table.numbers("cost").tolist()}
    if "carbon" in table.cells:
        keys["carbon"] = (table.numbers("carbon") * kilograms(table)).tolist()
    return validated(Catalogue, keys, str(path))


def read_pump_list(path: Path, units: Units, network: Network, notes: list[str]) -> Catalogue:
    """A row for each point of a curve. A model begins at each new name, or else at each cost."""
    table = _read(path, _PUMPS, notes)
    names, cost = table.text("name"), table.numbers("cost", optional=True)
    is_first = [bool(name) and name not in names[:row] for row, name in enumerate(names)]
    is_curved = "flow" in table.cells
    first = (
        np.flatnonzero(is_first if any(names) else ~np.isnan(cost))
        if is_curved
        else np.arange(len(cost))
    )
    if is_curved and "head" not in table.cells:
        raise InputError(f"{path}: a curve needs a head beside each flow. Add a column head.")
    if not len(first) or first[0] or np.isnan(cost[first]).any():
        row = int(first[np.isnan(cost[first]).argmax()]) if len(first) and not first[0] else 0
        raise table.error(
            row, "a pump begins here. Give its cost, and its name if others have one."
        )
    keys: dict[str, Any] = {
        "cost": cost[first].tolist(),
        "name": [names[n] for n in first if any(names)],
    }
    if is_curved:
        flow = _in_units(table, "flow", "flow", str(units.flow))
        points = np.column_stack([flow, _in_units(table, "head", "pressure", network.height_unit)])
        keys["curve"] = [curve.tolist() for curve in np.split(points, first[1:])]
    else:
        keys["power"] = _in_units(table, "power", "power", str(units.power)).tolist()
    if "efficiency" in table.cells:
        keys["efficiency"] = np.fmax.reduceat(
            table.numbers("efficiency", optional=True), first
        ).tolist()
    if "rated_power" in table.cells:
        factor = table.factor("rated_power", "power", str(units.power)) / POWER[str(units.power)]
        keys["rated_power"] = (table.numbers("rated_power", optional=True) * factor)[first].tolist()
    if "carbon" in table.cells:
        keys["carbon"] = (table.numbers("carbon", optional=True) * kilograms(table))[first].tolist()
    return validated(Catalogue, keys, str(path))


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
