"""The alfa method, and calibration by maximum entropy."""

from pathlib import Path

import pandas as pd

from wdn_opt.analysis.calibration import Calibration, calibrate_graph, calibrate_network
from wdn_opt.analysis.maximum_entropy import (
    MaxEntropy,
    max_entropy_of_graph,
    max_entropy_of_network,
)
from wdn_opt.api.problems import load_problem
from wdn_opt.errors import InputError, blaming
from wdn_opt.maxent.graph_file import is_graph, read_graph
from wdn_opt.runs.problems import Source


def max_entropy(source: "Source | pd.DataFrame", *, load_case: str | None = None) -> MaxEntropy:
    """The alfa method (Yassin-Kassab, Templeman and Tanyimboh, 1999).

    `source` is a GRAPH.csv file or a table with its columns. It may also be anything that
    `load_problem` takes, whose directions and supplies come from simulating it as drawn.

    >>> rows = [(None, "A", 10), ("A", "B", None), ("A", "B", None), ("B", None, 10)]
    >>> max_entropy(pd.DataFrame(rows, columns=["from", "to", "flow"])).links.flow.tolist()
    [5.0, 5.0]
    """
    if not is_graph(source):
        return max_entropy_of_network(load_problem(source).without_sweeps, load_case)
    return max_entropy_of_graph(read_graph(source), load_case)


def calibrate(
    source: "Source | pd.DataFrame",
    pressures: "str | Path | pd.DataFrame | None" = None,
    *,
    starts: int = 8,
    seed: int = 1,
) -> Calibration:
    """The most likely roughness and flows (Yassin-Kassab, 1998). Read `notes` on its accuracy.

    `source` is as for `max_entropy`. A network takes its measured `pressures` from a table or
    CSV file, and a graph takes its measured heads from its own `head` column.
    """
    if starts < 1 or seed < 0:
        raise InputError("calibration needs at least one start, and a seed of 0 or more.")
    if not is_graph(source):
        return calibrate_network(load_problem(source).without_sweeps, pressures, starts, seed)
    file = read_graph(source)
    with blaming(f"{file.name}: "):
        if pressures is not None:
            raise InputError("a graph has no elevations. Put measured heads in its head column.")
        return calibrate_graph(file, starts, seed)
