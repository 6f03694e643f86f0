"""Tanks and pumps, before and after."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from wdn_opt.network.conditions import tanks_under
from wdn_opt.network.model import Tank
from wdn_opt.network.operation import ValveKind
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.equipment.levels import level_controls
from wdn_opt.problem.equipment.model import Row
from wdn_opt.problem.model import Problem
from wdn_opt.results.assessment import Assessment
from wdn_opt.units import WATER_POWER, figure

_NAMED_NUMBER = re.compile(r"(?:^|\b([a-z]+) )(-?[\d.]+(?:e[+-]\d+)?)(?=$|;)")


def tank_table(after: Assessment, before: Assessment) -> pd.DataFrame:
    """A volume is all that a full tank can supply, as in a catalogue. Levels are from its floor."""
    return _side_by_side("tank", _tanks, after, before)


def pump_table(after: Assessment, before: Assessment) -> pd.DataFrame:
    return _side_by_side("pump", _pumps, after, before)


def with_units(problem: Problem, row: Row) -> Row:
    """A row of equipment.csv, for people to read."""
    network, units = problem.network, problem.config.units
    by_word = dict.fromkeys(("top", "depth", "reserve", "start", "stop"), network.height_unit)
    by_word |= {"riser": str(units.diameter), "volume": str(units.volume)}
    if row.kind == "valve":
        kind = next(x.kind for x in network.valves if network.link_ids[x.link] == row.id)
        by_word[""] = {ValveKind.FCV: str(units.flow), ValveKind.TCV: "(loss coefficient)"}.get(
            kind, str(units.pressure)
        )
    elif row.action == "enlarge":
        by_word[""] = f"{units.volume} more"

    def dressed(found: re.Match[str]) -> str:
        word, unit = found[1] or "", by_word.get(found[1] or "")
        return f"{word} {figure(float(found[2]))} {unit}".lstrip() if unit else found[0]

    value = _NAMED_NUMBER.sub(dressed, row.value) if row.kind != "pump" else row.value
    return row._replace(
        value=value.replace("dear ", "high-tariff ") if row.kind == "control" else value
    )


def equipment_table(found: Assessment) -> pd.DataFrame:
    """With the limit that needs each purchase."""
    rows = found.built.equipment
    return found.purchases.assign(value=[with_units(found.problem, row).value for row in rows])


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
            f"volume ({problem.config.units.volume})": volume / problem.unit["volume"],
            f"range ({network.height_unit})": " to ".join(ends),
        } | {
            f"{words} ({network.height_unit})": round(is_known * level / network.length_unit, 2)
            for words, level in levels.items()
        }
    return rows


def _pumps(found: Assessment) -> dict[str, dict[str, object]]:
    problem, network, rows = found.problem, found.built.network, {}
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
            f"most flow ({units.flow})": most / unit["flow"],
            f"switching levels ({network.height_unit})": levels,
        }
    return rows
