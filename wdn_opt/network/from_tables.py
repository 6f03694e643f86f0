"""An .inp file from a pipe table and a node table, as papers publish them."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wdn_opt.errors import InputError, suggestion
from wdn_opt.files.tables import DIAMETER_WORDS, ROUGHNESS_WORDS, Column, Table, read_table
from wdn_opt.network.inp import new_line
from wdn_opt.units import FACTORS, default_units

_NODE_COLUMNS = {
    "node": Column(("id", "node id", "junction")),
    "demand": Column(numeric=True),
    "elevation": Column(("elev", "ground level"), numeric=True, required=False),
    "x": Column(("easting", "east"), numeric=True, required=False),
    "y": Column(("northing", "north"), numeric=True, required=False),
}
_PIPE_COLUMNS = {
    "pipe": Column(("id", "pipe id", "link")),
    "from": Column(("start", "start node", "from node", "node 1")),
    "to": Column(("end", "end node", "to node", "node 2")),
    "length": Column(numeric=True),
    "diameter": Column(DIAMETER_WORDS, numeric=True, required=False),
    "roughness": Column(ROUGHNESS_WORDS, numeric=True, required=False),
}
_UNSTATED_DIAMETER = 0.3  # m; only the existing network uses it


def inp_from_tables(
    pipes: Path,
    nodes: Path,
    *,
    sources: Mapping[str, float],
    headloss: str,
    roughness: float | None,
    units: Mapping[str, str],
    notes: list[str],
) -> bytes:
    """`units` apply to the source heads, and to columns whose header names none."""
    file_units = default_units(units["flow"])

    def column(table: Table, name: str, quantity: str, default: float | None = None) -> np.ndarray:
        si = table.numbers(name, optional=default is not None)
        si = si * table.factor(name, quantity, units[quantity])
        return np.nan_to_num(si, nan=default or 0) / FACTORS[quantity][file_units[quantity]]

    node_table, pipe_table = read_table(nodes, _NODE_COLUMNS), read_table(pipes, _PIPE_COLUMNS)
    notes += [*node_table.notes, *pipe_table.notes]
    if "elevation" not in node_table.cells:
        notes.append(f"{nodes}: no elevation column, so every node lies at 0")
    names = _ids(node_table, "node")
    _check_ends(pipe_table, {*names, *sources}, nodes)
    pipe_roughness = pipe_table.numbers("roughness", optional=True)
    if roughness is None and np.isnan(pipe_roughness).any():
        raise InputError(f"{pipes}: not every pipe has a roughness. Set network.roughness.")
    head_factor = FACTORS["length"][units["length"]] / FACTORS["length"][file_units["length"]]
    junctions = zip(
        names, column(node_table, "elevation", "length", 0), column(node_table, "demand", "flow", 0)
    )
    points = zip(names, *(node_table.numbers(axis, optional=True) for axis in "xy"))
    sections: dict[str, Iterable[Any]] = {
        "JUNCTIONS": [row for row in junctions if row[0] not in sources],
        "RESERVOIRS": [(name, head * head_factor) for name, head in sources.items()],
        "PIPES": zip(
            *(_ids(pipe_table, "pipe"), pipe_table.text("from"), pipe_table.text("to")),
            column(pipe_table, "length", "length"),
            column(pipe_table, "diameter", "diameter", _UNSTATED_DIAMETER),
            np.nan_to_num(pipe_roughness, nan=roughness or 0),
        ),
        "OPTIONS": [("UNITS", units["flow"]), ("HEADLOSS", headloss)],
        "COORDINATES": [point for point in points if np.isfinite(point[1:]).all()],
        "END": [],
    }
    return "\n".join(
        f"[{name}]\n" + "".join(new_line(*row).text + "\n" for row in rows)
        for name, rows in sections.items()
    ).encode()


def _ids(table: Table, column: str) -> list[str]:
    seen = set()
    for row, name in enumerate(table.text(column)):
        if name in seen:
            raise table.error(row, f"{column} {name} is listed twice. Keep one row.")
        if not 0 < len(name.encode()) <= 31 or set(name) & set(' \t\n;"') or name[0] == "[":
            raise table.error(
                row, f"'{name}' is no EPANET ID. Use 1 to 31 letters, without spaces, ; or quotes."
            )
        seen.add(name)
    return table.text(column)


def _check_ends(pipes: Table, known: set[str], nodes: Path) -> None:
    for row, ends in enumerate(zip(pipes.text("from"), pipes.text("to"))):
        for name in set(ends) - known:
            raise pipes.error(
                row, f"node '{name}' is no source and not in {nodes}. {suggestion(name, known)}"
            )
