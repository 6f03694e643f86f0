"""The data that the report's script draws from."""

import base64
from typing import Any

import numpy as np
import pandas as pd

from wdn_opt.arrays import Ints
from wdn_opt.confirmation import confirm, spare_head
from wdn_opt.network.layout import node_positions
from wdn_opt.output import style
from wdn_opt.output.drawing import changed_options, link_paths
from wdn_opt.problem.model import Problem
from wdn_opt.result.run import Run
from wdn_opt.result.tables import summary_table

_MOST_BYTES = 6_000_000  # of designs and pressures; a larger front is sampled
_AXES = (
    "entropy",
    "resilience",
    "todini",
    "deficit",
    "spare_pressure_m",
    "alfa_share",
    "travel_time_h",
    "failure_tolerance",
    "reliability",
)
_UNCHECKED = 2**15 - 1


def report_content(run: Run) -> dict[str, Any]:
    problem, shown = run.problem, _shown(run)
    front = run.front.iloc[shown]
    if run.failures is not None:
        front = front.assign(**run.failures.table.drop(columns="design"))
    axes = [name for name in _AXES if name in front and front[name].notna().any()]
    confirmed = run.solved(shown).joined(confirm(problem, problem.choices.as_drawn[None]))
    drawn = summary_table(problem, confirmed.only(np.array([-1])), ["as drawn"])
    spare = spare_head(problem, confirmed)[:-1]
    spare[np.isnan(spare)] = -np.inf
    centimetres = np.where(spare == np.inf, _UNCHECKED, np.rint(spare * 100).clip(-32000, 32000))
    scale, cost_label = style.cost_axis(problem.config.units.currency, front.cost.max())
    return {
        "front": _columns(front),
        "total": len(run.front),
        "drawn": _columns(drawn),
        "headlines": run.headlines,
        "history": _columns(run.history),
        "axes": {"cost": cost_label} | {name: style.axis_label(problem, name) for name in axes},
        "firstAxis": run.second_objective if run.second_objective in axes else axes[0],
        "costScale": scale,
        "units": problem.config.units.model_dump(),
        "metresPerPressure": problem.unit["pressure"],
        "cases": [case.name for case in problem.load_cases],
        "closed": [np.flatnonzero(case.is_closed).tolist() for case in problem.load_cases],
        "colours": list(style.SERIES),
        "decisions": run.options.shape[1],
        "options": _packed(run.options[shown]),
        "spare": _packed(centimetres.astype("<i2")),
        "unchecked": _UNCHECKED,
        "criticalNode": spare.argmin(axis=2).tolist(),
        "leastSpare": np.nan_to_num(spare.min(axis=2).round(3), posinf=0, neginf=0).tolist(),
        **_network(problem),
    }


def _shown(run: Run) -> Ints:
    problem, count = run.problem, len(run.front)
    each = run.options.shape[1] + 2 * problem.network.junctions * len(problem.load_cases)
    sample = np.linspace(0, count - 1, min(count, _MOST_BYTES // each)).round().astype(int)
    return np.union1d(sample, np.array(list(run.headlines.values())) - 1)


def _network(problem: Problem) -> dict[str, Any]:
    """Links whose options are alike share one entry of `kinds`."""
    network, choices, unit = problem.network, problem.choices, problem.unit
    points = node_positions(network)
    points = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1)
    diameter = (choices.diameter / unit["diameter"]).round(4)
    is_changed = changed_options(problem)
    options = {pipe: d.options for d in choices.decisions for pipe in d.pipes}
    kinds: dict[tuple[Any, ...], int] = {}
    kind = []
    for link, decision in enumerate(choices.decision_of):
        size = choices.sizes[decision] if decision >= 0 else 1
        key = (
            tuple(diameter[link, :size]),
            tuple(is_changed[link, :size].tolist()),
            options.get(link, ()),
        )
        kind.append(kinds.setdefault(key, len(kinds)))
    return {
        "nodes": {
            "id": network.node_ids,
            "junctions": network.junctions,
            "xy": points.round(5).tolist(),
        },
        "links": {
            "id": network.link_ids,
            "kind": kind,
            "isPipe": network.is_pipe.tolist(),
            "decision": choices.decision_of.tolist(),
            "length": (network.length / unit["length"]).round(6).tolist(),
            "path": link_paths(network.start, network.end, points).round(5).tolist(),
        },
        "kinds": [
            {
                "diameter": sizes,
                "changed": changes,
                "work": [
                    (
                        o.action,
                        round((o.diameter or 0) / unit["diameter"], 4),
                        o.price * unit["length"],
                    )
                    for o in work
                ],
            }
            for sizes, changes, work in kinds
        ],
    }


def _columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    table = table.round(9).replace([np.inf, -np.inf], np.nan)
    return table.astype(object).where(table.notna(), None).to_dict("list")


def _packed(array: np.ndarray) -> str:
    return base64.b64encode(array.tobytes()).decode()
