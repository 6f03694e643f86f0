"""What the report says of single designs. Each result is by the design's row in the report."""

from typing import Any

import numpy as np
import pandas as pd

from wdn_opt.arrays import Ints
from wdn_opt.output.bursts import burst_comparison, by_link, next_valve_table
from wdn_opt.output.columns import headed
from wdn_opt.output.equipment_tables import fullness, pump_table, reserves, tank_table
from wdn_opt.output.hydrants import hydrant_comparison
from wdn_opt.output.report.packing import as_columns, as_lists
from wdn_opt.results.assessment import Assessment
from wdn_opt.results.duty_points import curve_points, new_pumps
from wdn_opt.results.verdict import merged

_MOST_PERIODS = 8  # load cases
_FEWEST_STEPS = 24
_MOST_NUMBERS = 500_000  # in the periods of all designs: about 3 MB


def verdict_content(found: Assessment) -> dict[str, Any]:
    verdict = found.verdict
    warnings = [(each.kind, each.words) for each in merged(verdict.reservations)]
    return {"text": verdict.sentence, "isSound": verdict.is_sound, "warnings": warnings}


def details_content(found: Assessment, before: Assessment, links: Ints) -> dict[str, Any]:
    """This takes more solving, so only the headline designs and the existing network have it."""
    return {
        "hydrants": as_columns(headed(found.problem, hydrant_comparison(found, before))),
        "pumps": _pumps(found),
        "bursts": _bursts(found, before, links),
        "age": found.water_age_in_words,
        "tanks": as_columns(headed(found.problem, tank_table(found, before))),
        "pumpTable": as_columns(headed(found.problem, pump_table(found, before))),
    }


def periods_content(designs: list[Assessment], first: list[int], share: float) -> list[Any]:
    """Thinned until all fit in this `share` of the room. The rows `first` get half of it."""
    periods = []
    for row, found in enumerate(designs):
        names = list(found.timelines)[:_MOST_PERIODS]
        rivals = len(first) if row in first else len(designs)
        room = share * _MOST_NUMBERS / 2 / rivals / max(len(names), 1)
        periods.append({name: _period(found, name, room) for name in names})
    return periods


def _thinned(timeline: pd.DataFrame, numbers: float) -> pd.DataFrame:
    """It keeps the lowest pressure of each stretch of time, and each tank's extremes."""
    levels = timeline.filter(regex="^level_").dropna(axis="columns", how="all")
    rows = max(int(numbers / (3 + levels.shape[1])), _FEWEST_STEPS)
    if len(timeline) <= rows:
        return timeline
    stretch = np.arange(len(timeline)) * (rows // 2) // len(timeline)
    pressure = timeline.lowest_pressure.fillna(-np.inf).groupby(stretch)
    kept = {*pressure.idxmin(), *pressure.idxmax(), *levels.idxmin(), *levels.idxmax()}
    return timeline.loc[sorted({*kept, *timeline.index[[0, -1]]})]


def _period(found: Assessment, name: str, room: float) -> dict[str, Any]:
    timeline = _thinned(found.timelines[name], room)
    tanks = as_columns(fullness(found.built, name, timeline), 1)
    pressures = as_lists(timeline[["hour", "lowest_pressure", "minimum"]], 2)
    return pressures | {"tanks": tanks, "reserves": list(reserves(found.built, name).items())}


def _bursts(found: Assessment, before: Assessment, links: Ints) -> dict[str, Any] | None:
    if not len(found.bursts.segments):
        return None
    pipes = by_link(found).iloc[links]
    lost = (pipes.demand_inside + pipes.demand_cut_off).fillna(0).round(3).tolist()
    worst, valves = burst_comparison(found, before), next_valve_table(found)
    return {
        "lost": lost,
        "worst": as_columns(headed(found.problem, worst)),
        "valves": as_columns(headed(found.problem, valves)),
    }


def _pumps(found: Assessment) -> list[dict[str, Any]]:
    pumps = []
    for name, pump in new_pumps(found.built.network).items():
        own = found.duty_points[found.duty_points.pump == name]
        curve = curve_points(found.problem, pump, own).round(3).tolist()
        pumps.append({"name": name, "curve": curve, "duties": as_lists(own[["flow", "head"]], 3)})
    return pumps
