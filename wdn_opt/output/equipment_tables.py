"""Tanks and pumps, before and after."""

from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd

from wdn_opt.network.conditions import tanks_under
from wdn_opt.network.model import Tank
from wdn_opt.output.columns import Column
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.equipment.levels import level_controls
from wdn_opt.results.assessment import Assessment
from wdn_opt.units import WATER_POWER, figure


def tank_table(after: Assessment, before: Assessment) -> pd.DataFrame:
    """A volume is all that a full tank can supply, as in a catalogue. Levels are from its floor."""
    return _side_by_side("tank", _tanks, after, before)


def pump_table(after: Assessment, before: Assessment) -> pd.DataFrame:
    return _side_by_side("pump", _pumps, after, before)


def equipment_table(found: Assessment) -> pd.DataFrame:
    """With the limit that needs each purchase."""
    rows = found.built.equipment
    return found.purchases.assign(value=[row.readable.value for row in rows])


def fullness(built: BuiltDesign, load_case: str, timeline: pd.DataFrame) -> pd.DataFrame:
    """Each tank's levels in percent of its range: 0 when it can give no more, and 100 when full."""
    network, columns = built.network, {}
    for name, tank in _tanks_in(built, load_case).items():
        head = timeline[f"level_{name}"] * network.length_unit + network.elevation[tank.node]
        columns[name] = 100 * (head - tank.empty) / max(tank.full - tank.empty, 1e-9)
    return pd.DataFrame(columns)


def reserves(built: BuiltDesign, load_case: str) -> dict[float, str]:
    """The words for each percentage that tanks must keep."""
    network, names = built.network, [case.name for case in built.load_cases]
    found: dict[float, list[str]] = {}
    least = built.load_cases[names.index(load_case)].tanks.tank_reserve
    for name, tank in _tanks_in(built, load_case).items():
        head = least[network.tank_ids.index(name)]
        if np.isfinite(head) and tank.full > tank.empty:
            share = round(float(100 * (head - tank.empty) / (tank.full - tank.empty)), 1)
            found.setdefault(share, []).append(name)
    usual = max(found, key=lambda share: len(found[share]), default=None)
    return {x: "reserve" + f" of {', '.join(own)}" * (x != usual) for x, own in found.items()}


def _tanks_in(built: BuiltDesign, load_case: str) -> dict[str, Tank]:
    """A load case that uses the reserves draws them lower."""
    network = built.network
    tanks = zip(
        network.tank_ids, tanks_under(network, built.problem.load_case(load_case).conditions)
    )
    return {name: tank for name, tank in tanks if name in network.built_tanks}


def _side_by_side(
    noun: str,
    rows: Callable[[Assessment], dict[str, dict[Hashable, object]]],
    after: Assessment,
    before: Assessment,
) -> pd.DataFrame:
    tables = {"before": pd.DataFrame(rows(before)).T, "after": pd.DataFrame(rows(after)).T}
    columns = {
        (name.at(when) if isinstance(name, Column) else f"{name} {when}"): table[name]
        for name in tables["after"]
        for when, table in tables.items()
        if name in table
    }
    return pd.DataFrame(columns).infer_objects().rename_axis(noun).reset_index()


def _tanks(found: Assessment) -> dict[str, dict[Hashable, object]]:
    problem, network, confirmed = found.problem, found.built.network, found.confirmed
    rows: dict[str, dict[Hashable, object]] = {}
    is_period = problem.runs_through_time & [c.conditions.is_ordinary for c in problem.load_cases]
    uses_reserves = any(case.conditions.uses_reserves for case in problem.load_cases)
    is_known = 1 if confirmed.has_converged[0] else np.nan
    for name, tank in network.built_tanks.items():
        first = confirmed.first_head[0, :, network.tank_ids.index(name)]
        gain = (confirmed.last_head[0, :, tank.node] - first)[is_period]
        levels = {"lowest level": confirmed.lowest_head[0, :, tank.node].min() - tank.floor}
        levels |= {"change of level": gain.min()} if len(gain) else {}
        # Below its least level there may be only the legs of a tower.
        drawn = (
            tank.with_reserve_open() if uses_reserves or name in network.candidates.tanks else tank
        )
        volume = drawn.volume(drawn.full) - drawn.volume(drawn.empty)
        ends = (figure((x - tank.floor) / network.length_unit, 4) for x in (tank.empty, tank.full))
        rows[name] = {
            Column("volume", "volume"): volume / problem.unit["volume"],
            Column("range", "height"): " to ".join(ends),
        } | {
            Column(words, "height"): round(is_known * level / network.length_unit, 2)
            for words, level in levels.items()
        }
    return rows


def _pumps(found: Assessment) -> dict[str, dict[Hashable, object]]:
    problem, network = found.problem, found.built.network
    rows: dict[str, dict[Hashable, object]] = {}
    units, unit = problem.config.units, problem.unit
    has_standby = found.built.standby
    for pump in network.pumps:
        duty = f"{figure(pump.power * WATER_POWER / unit['power'], 4)} {units.power}"
        if pump.curve:
            flow, head = pump.design_point
            lift = f"{figure(head / network.length_unit, 4)} {network.height_unit}"
            duty = f"{figure(flow / unit['flow'], 5)} {units.flow} at {lift}"
        own, most = network.link_ids[pump.link], found.confirmed.fastest_flow[0, :, pump.link].max()
        levels = " to ".join(figure(float(x.fields[7]), 4) for x in level_controls(network, own))
        rows[own] = {
            "duty": duty + ", standby" * (own in has_standby),
            Column("most flow", "flow"): most / unit["flow"],
            Column("switching levels", "height"): levels,
        }
    return rows
