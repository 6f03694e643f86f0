"""The fire flow that each hydrant can draw before some junction falls to its minimum pressure."""

import numpy as np
import pandas as pd

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled.blocks import by_design
from wdn_opt.evaluator import Evaluator
from wdn_opt.problem.model import NONE, Incidents

COLUMNS = ["load_case", "id", "needed_flow", "available_flow", "limiting_node"]
_PRECISION, _NO_FLOW, _MOST = 1e-3, 1e-4, 1024.0  # the last two in needed flows
_AT_ONCE = 64


def hydrant_table(evaluator: Evaluator, design: Designs) -> pd.DataFrame:
    """In the config's unit of flow. With outages, a hydrant has the least of its flows."""
    problem, rows = evaluator.problem, []
    ids, unit = problem.network.node_ids, problem.unit["flow"]
    for number, case in enumerate(problem.load_cases):
        if case.sweep and len(case.hydrants):
            fires = case.sweep.members
            available, limiting = _available(evaluator, design, number, fires)
            least: dict[int, int] = {}
            for member, node in enumerate(fires.hydrant.tolist()):
                least[node] = min(least.get(node, member), member, key=available.__getitem__)
            rows += [
                (
                    case.name,
                    ids[node],
                    round(fires.flow[m] / unit, 9),
                    available[m] / unit,
                    ids[limiting[m]],
                )
                for node, m in least.items()
            ]
    return pd.DataFrame(rows, columns=COLUMNS)


def _available(
    evaluator: Evaluator, design: Designs, case: int, fires: Incidents
) -> tuple[Floats, Ints]:
    """Bisection from the needed flow, for all fires at once."""
    low, high = np.zeros(len(fires.flow)), np.full(len(fires.flow), np.inf)
    limiting, trial = np.full(len(low), NONE), fires.flow.copy()
    open_ = np.arange(len(low))
    while len(open_):
        tried = fires._replace(flow=trial).only(open_)
        holds, tightest = _holds(evaluator, design, case, tried)
        low[open_[holds]], high[open_[~holds]] = tried.flow[holds], tried.flow[~holds]
        is_news = ~holds | np.isinf(high[open_])
        limiting[open_[is_news]] = tightest[is_news]
        trial = np.where(np.isinf(high), 2 * low, np.where(low > 0, (low + high) / 2, high / 4))
        is_wide = high - low > _PRECISION * low
        open_ = np.flatnonzero(
            is_wide & (high > _NO_FLOW * fires.flow) & (low < _MOST * fires.flow)
        )
    return low, limiting


def _holds(
    evaluator: Evaluator, design: Designs, number: int, fires: Incidents
) -> tuple[np.ndarray, Ints]:
    case = evaluator.problem.load_cases[number]

    def solve(rows: Ints) -> tuple[np.ndarray, Ints]:
        some, each = fires.only(rows), np.arange(len(rows))
        solution = evaluator.engine.solve(np.tile(design, (len(rows), 1)), np.array([number]), some)
        head = by_design(solution.lowest_head, len(rows))[:, 0, : len(case.min_head)]
        spare = np.nan_to_num(head) - case.min_head
        spare[each, some.hydrant] = head[each, some.hydrant] - case.least_head[some.hydrant]
        converged = by_design(solution.converged, len(rows))[:, 0] > 0
        return converged & (spare.min(axis=1) >= 0), spare.argmin(axis=1)

    count = len(fires.flow)
    parts = evaluator.workers.map(solve, np.array_split(np.arange(count), -(-count // _AT_ONCE)))
    holds, tightest = (np.concatenate(part) for part in zip(*parts))
    return holds, tightest
