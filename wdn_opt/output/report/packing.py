"""Tables as the JSON that the report's scripts read."""

import base64
import math
from typing import Any

import numpy as np
import pandas as pd

from wdn_opt.output.columns import heading
from wdn_opt.output.tables import Columns
from wdn_opt.problem.model import Problem


def as_columns(table: pd.DataFrame, decimals: int = 9) -> list[tuple[str, list[Any]]]:
    """Unlike an object's keys, these keep their order."""
    return list(as_lists(table, decimals).items())


def as_lists(table: pd.DataFrame, decimals: int = 9) -> dict[str, list[Any]]:
    """JSON has no NaN or infinity."""

    def cell(value: Any) -> Any:
        if isinstance(value, float):
            return round(value, decimals) if math.isfinite(value) else None
        return None if value is pd.NA else value

    return {name: list(map(cell, column.tolist())) for name, column in table.items()}


def packed(problem: Problem, columns: Columns) -> list[dict[str, Any]]:
    """Each column as its distinct values, and for each cell the number of one of them."""
    packed = []
    for name, cells in columns.items():
        cells = cells.round(2 if name == "cost" else 3) if cells.dtype.kind == "f" else cells
        codes, values = pd.factorize(cells.ravel(), use_na_sentinel=False)
        codes = codes.astype(np.min_scalar_type(len(values)).newbyteorder("<"))
        packed.append(
            {
                "name": heading(problem, name),
                "rows": cells.shape[-1],
                "varies": cells.ndim > 1,
                "values": as_lists(pd.DataFrame({"": values}))[""],
                "width": codes.itemsize,
                "codes": base64.b64encode(codes.tobytes()).decode(),
            }
        )
    return packed
