"""One design through the period of an extended load case, step by step."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from wdn_opt.arrays import Designs
from wdn_opt.confirmation import TOLERANCE, confirm, spare_head
from wdn_opt.errors import listing
from wdn_opt.hydraulics.epanet.engine import EpanetEngine
from wdn_opt.network.conditions import clock, usual_period
from wdn_opt.problem.config.load_cases import LoadCaseKeys
from wdn_opt.problem.load_cases import build_load_cases
from wdn_opt.problem.model import Problem
from wdn_opt.problem.tanks import EMPTY


def timeline(problem: Problem, design: Designs, number: int) -> pd.DataFrame:
    """By hour, in the config's units: the lowest pressure, its limit and place; tank levels."""
    network, rows = problem.network, []
    case, required = problem.load_cases[number], problem.load_cases[number].required_head
    # Those under `min_pressure_elsewhere` would hide the junctions that draw water.
    checked = np.flatnonzero(case.is_checked & (case.min_head >= required))
    checked = checked if len(checked) else np.arange(network.junctions)
    for time, head, _ in EpanetEngine(problem).period(design, number):
        height = head - network.elevation
        node = checked[height[checked].argmin()]
        pressures = np.array([head[node], required[node]]) - network.elevation[node]
        lowest = *pressures / problem.unit["pressure"], network.node_ids[node]
        rows.append((time / 3600, *lowest, *height[network.tank_nodes] / network.length_unit))
    tanks = [f"level_{network.node_ids[node]}" for node in network.tank_nodes]
    return pd.DataFrame(rows, columns=["hour", "lowest_pressure", "minimum", "at_node", *tanks])


def unchecked_period(
    problem: Problem, design: Designs, name: str, threads: int | None
) -> Iterator[str]:
    """Where only moments were checked: what goes wrong through the period, and not as drawn."""
    network, config = problem.network, problem.config
    has_period = any(c.conditions.extended and c.conditions.is_ordinary for c in problem.load_cases)
    if has_period or not (network.tanks or network.loading.varies):
        return
    first = config.load_cases[problem.ordinary_cases[0]] if config.load_cases else None
    own = (
        first.model_dump(include={"min_pressure", "min_pressure_at", "exempt", "pressure_nodes"})
        if first
        else {}
    )
    keys = LoadCaseKeys(**own, name="day", extended=True, duration=usual_period(network) / 3600)
    cases = build_load_cases(config.model_copy(update={"load_cases": [keys]}), network, [])
    day = replace(problem, config=config.model_copy(update={"energy": None}), load_cases=cases)
    found = confirm(day, np.vstack([problem.choices.as_drawn, design]), threads=threads)
    drawn, spare = spare_head(day, found)[:, 0]
    is_short, faults = (spare < -TOLERANCE) & (drawn >= -TOLERANCE), []
    if is_short.any():
        node = np.where(is_short, spare, 0).argmin()
        amount = f"{-spare[node] / problem.unit['pressure']:,.1f} {config.units.pressure}"
        faults.append(f"node {network.node_ids[node]} falls {amount} short")
    is_empty = found.lowest_head[:, 0, network.tank_nodes] < [
        t.empty + EMPTY for t in network.tanks
    ]
    is_empty &= ~np.isin(network.tank_ids, list(network.candidates.tanks))
    if names := listing(np.array(network.tank_ids, object)[is_empty[1] & ~is_empty[0]]):
        faults.append(f"tank {names} runs empty")
    if found.is_solved[0] and not found.is_solved[1] and not faults:
        faults.append("demand is cut off, or the hydraulics do not converge")
    if faults:
        yield (
            f"{name} fails through the period of {clock(usual_period(network))} hours, where the "
            f"network as drawn does not: {' and '.join(faults)}. The config does not check that "
            "period: add a load case with extended = true, tank_reserve and tank_drawdown"
        )
