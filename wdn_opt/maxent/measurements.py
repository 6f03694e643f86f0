"""Measured pressures: a table of `node, pressure`, and `load_case` where there are several."""

from typing import Any

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.errors import suggestion
from wdn_opt.files.tables import Column, read_table
from wdn_opt.problem.model import Problem

_COLUMNS = {
    "node": Column(("junction", "node id", "id")),
    "pressure": Column(("measured pressure",), numeric=True),
    "load_case": Column(("case",), required=False),
}


def read_heads(problem: Problem, source: Any) -> Floats:
    """[load case, junction] in m, NaN where nothing was measured."""
    table, network = read_table(source, _COLUMNS), problem.network
    unit = table.factor("pressure", "pressure", str(problem.config.units.pressure))
    cases = [case.name for case in problem.load_cases]
    heads = np.full((len(cases), network.junctions), np.nan)
    rows = zip(table.text("node"), table.text("load_case"), table.numbers("pressure") * unit)
    for row, (name, case, pressure) in enumerate(rows):
        node = network.node_index.get(name, network.junctions)
        if node >= network.junctions:
            advice = suggestion(name, network.node_ids[: network.junctions])
            raise table.error(row, f"the network has no junction '{name}'. {advice}")
        if case not in cases and (case or len(cases) > 1):
            raise table.error(row, f"load_case is '{case}'. {suggestion(case, cases)}")
        at = cases.index(case) if case else 0, node
        if not np.isnan(heads[at]):
            raise table.error(row, f"a second pressure for node {name}. Keep one, or their mean.")
        heads[at] = network.elevation[node] + pressure
    return heads
