"""GRAPH.csv: a row with both ends is a link, one without `from` a supply, without `to` a demand."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wdn_opt.arrays import Floats
from wdn_opt.errors import InputError
from wdn_opt.files.tables import Column, Table, read_table
from wdn_opt.maxent.graph import FlowGraph
from wdn_opt.units import unit_named

_COLUMNS = {
    "from": Column(("from node", "start")),
    "to": Column(("to node", "end")),
    "flow": Column(numeric=True),
    "load_case": Column(("case",), required=False),
    **dict.fromkeys(("length", "diameter", "head"), Column(numeric=True, required=False)),
}

_SUFFIXES = ".csv", ".tsv", ".txt", ".xlsx"


class GraphFile(NamedTuple):
    name: str
    graphs: dict[str, FlowGraph]  # by load case
    heads: dict[str, Floats]  # by load case and node; NaN where not measured
    length: Floats | None  # m, by link
    diameter: Floats | None
    flow_unit: str | None


def read_graph(file: Any) -> GraphFile:
    """`file` is a path or a pandas table."""
    table = read_table(file, _COLUMNS)
    ends = list(zip(table.text("from"), table.text("to")))
    flow = table.numbers("flow", optional=True)
    _check_rows(table, ends, flow)
    # Supplies first, in the file's order, since the first source's alfa is the one set to 1.
    names = [end for start, end in ends if not start] + [name for pair in ends for name in pair]
    index = {name: n for n, name in enumerate(dict.fromkeys(filter(None, names)))}
    links = [row for row, pair in enumerate(ends) if all(pair)]
    cases = table.text("load_case")
    for row in (row for row in links if cases[row] != cases[links[0]]):
        raise table.error(row, "links serve every load case. List each once, without a load_case.")
    start, end = (np.array([index[ends[row][side]] for row in links], int) for side in (0, 1))

    graphs: dict[str, FlowGraph] = {}
    heads: dict[str, Floats] = {}
    head = table.numbers("head", optional=True) * table.factor("head", "pressure", "m")
    for row, (case, (source, sink)) in enumerate(zip(cases, ends)):
        if source and sink:
            continue
        case, node = case or "base", index[source or sink]
        if case not in graphs:
            graphs[case] = FlowGraph(tuple(index), start, end, *np.zeros((2, len(index))))
            heads[case] = np.full(len(index), np.nan)
        (graphs[case].demand if source else graphs[case].supply)[node] += flow[row]
        heads[case][node] = np.fmax(heads[case][node], head[row])
    if not graphs:
        raise InputError(
            f"{table.path}: no supplies or demands. Add rows such as ',A,10' and 'B,,10'."
        )
    length, diameter = (_of_links(table, name, links) for name in ("length", "diameter"))
    return GraphFile(
        str(table.path), graphs, heads, length, diameter, unit_named(table.units["flow"], "flow")
    )


def _check_rows(table: Table, ends: list[tuple[str, str]], flow: Floats) -> None:
    for row, (start, end) in enumerate(ends):
        if not start and not end:
            raise table.error(row, "both from and to are empty. Name a node or delete the row.")
        if start and end and not np.isnan(flow[row]):
            raise table.error(row, "a link's flow is what the method finds. Leave it empty.")
        if not (start and end) and not flow[row] >= 0:
            raise table.error(row, "give each supply and demand a flow of 0 or more.")


def _of_links(table: Table, column: str, links: list[int]) -> Floats | None:
    values = (table.numbers(column, optional=True) * table.factor(column, column, "m"))[links]
    if np.isnan(values).all():
        return None
    if not (values > 0).all():
        row = links[int(np.argmin(values > 0))]
        raise table.error(row, f"give every link a {column} above 0, or none of them.")
    return values


def is_graph(source: object) -> bool:
    is_table_file = isinstance(source, str | Path) and Path(source).suffix.lower() in _SUFFIXES
    return is_table_file or isinstance(source, pd.DataFrame)
