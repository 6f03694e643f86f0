"""Tanks and pumps, before and after."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from wdn_opt.assessment.assessment import Assessment
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.equipment.levels import level_controls
from wdn_opt.units import WATER_POWER


def tank_table(after: Assessment, before: Assessment) -> pd.DataFrame:
    """Levels are shares of a tank's range: the lowest in any load case, and the worst ending."""
    return _side_by_side("tank", _tanks, after, before)


def pump_table(after: Assessment, before: Assessment) -> pd.DataFrame:
    return _side_by_side("pump", _pumps, after, before)


def fullness(built: BuiltDesign, timeline: pd.DataFrame) -> pd.DataFrame:
    """Each tank's levels in percent, from 0 when it is empty to 100 when it is full."""
    network, columns = built.network, {}
    for name, tank in network.built_tanks.items():
        head = timeline[f"level_{name}"] * network.length_unit + network.elevation[tank.node]
        columns[name] = 100 * (head - tank.empty) / max(tank.full - tank.empty, 1e-9)
    return pd.DataFrame(columns)


def reserves(built: BuiltDesign, load_case: str) -> dict[float, str]:
    """The words for each percentage that tanks must keep."""
    network, names = built.network, [case.name for case in built.load_cases]
    found: dict[float, list[str]] = {}
    least = built.load_cases[names.index(load_case)].tanks.tank_reserve
    for name, tank, head in zip(network.tank_ids, network.tanks, least.tolist()):
        if np.isfinite(head) and tank.full > tank.empty:
            share = round(float(100 * (head - tank.empty) / (tank.full - tank.empty)), 1)
            found.setdefault(share, []).append(name)
    usual = max(found, key=lambda share: len(found[share]), default=None)
    return {x: "reserve" + f" of {', '.join(own)}" * (x != usual) for x, own in found.items()}


def _side_by_side(
    noun: str,
    rows: Callable[[Assessment], dict[str, dict[str, object]]],
    after: Assessment,
    before: Assessment,
) -> pd.DataFrame:
    tables = {"before": pd.DataFrame(rows(before)).T, "after": pd.DataFrame(rows(after)).T}
    columns = {
        "{} {}{}{}".format(name.partition(" (")[0], when, *name.partition(" (")[1:]): table[name]
        for name in tables["after"]
        for when, table in tables.items()
        if name in table
    }
    return pd.DataFrame(columns).infer_objects().rename_axis(noun).reset_index()


def _tanks(found: Assessment) -> dict[str, dict[str, object]]:
    problem, network, confirmed, rows = found.problem, found.built.network, found.confirmed, {}
    is_period = problem.runs_through_time & [c.conditions.is_ordinary for c in problem.load_cases]
    for name, tank in network.built_tanks.items():
        number = network.tank_ids.index(name)
        span = max(tank.full - tank.empty, 1e-9) / 100 if confirmed.has_converged[0] else np.nan
        gain = (confirmed.last_head[0, :, tank.node] - confirmed.first_head[0, :, number])[
            is_period
        ]
        volume = (tank.volume(tank.full) - tank.volume(tank.empty)) / problem.unit["volume"]
        rows[name] = {
            f"volume ({problem.config.units.volume})": round(volume),
            "lowest (% full)": round(
                (confirmed.lowest_head[0, :, tank.node].min() - tank.empty) / span, 1
            ),
        } | ({"gain (% full)": round(gain.min() / span, 1)} if len(gain) else {})
    return rows


def _pumps(found: Assessment) -> dict[str, dict[str, object]]:
    problem, network, rows = found.problem, found.built.network, {}
    units, unit = problem.config.units, problem.unit
    has_standby = found.built.standby
    for pump in network.pumps:
        duty = f"{pump.power * WATER_POWER / unit['power']:,.4g} {units.power}"
        if pump.curve:
            flow, head = pump.design_point
            lift = f"{head / network.length_unit:.4g} {network.height_unit}"
            duty = f"{flow / unit['flow']:,.5g} {units.flow} at {lift}"
        own, most = network.link_ids[pump.link], found.confirmed.fastest_flow[0, :, pump.link].max()
        levels = " to ".join(f"{float(x.fields[7]):.4g}" for x in level_controls(network, own))
        rows[own] = {
            "duty": duty + ", standby" * (own in has_standby),
            f"most flow ({units.flow})": round(most / unit["flow"], 1),
            f"levels ({network.height_unit})": levels,
        }
    return rows
