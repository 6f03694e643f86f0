"""The data that the report's scripts draw from. The existing network follows the last design."""

import base64
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from wdn_opt import deadline
from wdn_opt.arrays import Ints
from wdn_opt.assessment.assessment import EXISTING_NAME, Assessment
from wdn_opt.assessment.confirmation import spare_head
from wdn_opt.assessment.duty_points import curve_points, new_pumps
from wdn_opt.network.model import LinkKind
from wdn_opt.output import style
from wdn_opt.output.bursts import burst_comparison, by_link, next_valve_table
from wdn_opt.output.documents.handover import hydrant_comparison
from wdn_opt.output.equipment_tables import fullness, pump_table, reserves, tank_table
from wdn_opt.output.maps.geometry import equipment_places, halfway, on_the_ground, town_view
from wdn_opt.output.plans import baseline_summary, priority_table, readable, stage_summary
from wdn_opt.output.tables import Columns, Tables
from wdn_opt.runs.run import Run
from wdn_opt.runs.tables import summary_table

_MOST_BYTES = 5_000_000  # of tables; a larger front is sampled
_PIPE_BYTES, _PRESSURE_BYTES = 14, 2  # in each design, roughly
_MOST_PERIODS = 8
_AXES = (
    "entropy",
    "resilience",
    "todini",
    "deficit",
    "spare_pressure_m",
    "alfa_share",
    "travel_time_h",
    "failure_tolerance",
    "carbon",
    "reliability",
)


def report_content(run: Run) -> dict[str, Any]:
    shown = _shown(run)
    confirmed = run.beside_existing(shown)
    run.prepare_report()
    _ = run.assessment(min(run.headlines.values())).priorities
    with deadline.expired():
        return _content(run, shown, Tables(run.problem, confirmed, None, run.years[shown]))


def _content(run: Run, shown: Ints, tables: Tables) -> dict[str, Any]:
    problem, before = run.problem, run.assessment(0)
    # A run that an earlier release saved is judged afresh.
    front = style.shown_columns(problem, run.front).iloc[shown]
    front = front if run.whole else front.assign(feasible=tables.confirmed.is_feasible[:-1])
    if run.failures is not None:
        front = front.assign(**run.failures.table.drop(columns="design"))
    axes = [n for n in (*problem.own_objectives, *_AXES) if n in front and front[n].notna().any()]
    axes = axes or ["deficit"]  # a design that cuts junctions off has no figure at all
    drawn = style.shown_columns(
        problem, summary_table(before.problem, before.confirmed, [EXISTING_NAME])
    )
    front = style.in_config_units(problem, pd.concat([front, drawn]))
    scale, cost_label = style.cost_axis(problem.money, run.front.cost.max())
    spare = spare_head(problem, tables.confirmed) / problem.unit["pressure"]
    bill = tables.confirmed.scores[:, 0] - problem.choices.capital(tables.confirmed.designs)
    energy = {"pumping energy": bill} if problem.config.energy else {}
    return {
        "front": _lists(front),
        "total": len(run.front),
        "plan": _plan(run, shown),
        "priorities": {
            int(shown.searchsorted(n - 1)): _columns(readable(priority_table(run, n)))
            for n in [min(run.headlines.values())]
        },
        "headlines": run.headlines,
        "history": _lists(run.history),
        "axes": {"cost": cost_label} | {name: style.axis_label(problem, name) for name in axes},
        "firstAxis": run.second_objective if run.second_objective in axes else axes[0],
        "costScale": scale,
        "units": problem.config.units.model_dump()
        | {"height": problem.network.height_unit, "currency": problem.money},
        "colours": list(style.SERIES),
        "cases": [case.name for case in problem.load_cases],
        "flowCase": problem.load_cases[tables.case].name,
        "summary": _columns(pd.DataFrame(tables.summary)),
        "quantities": _packed(tables.quantities),
        "pipes": _packed(tables.pipes),
        "nodes": _packed(tables.nodes),
        "marks": _packed(
            {
                "changed": tables.is_changed,
                "critical": spare.argmin(axis=2),
                "spare": spare.min(axis=2),
            }
        ),
        "otherCosts": {
            name: costs.tolist() for name, costs in (tables.other_costs | energy).items()
        },
        "details": _details(run, shown, tables.links),
        "verdicts": [
            _verdict(run.assessment(number), run.info.get("warnings", ()))
            for number in [*shown + 1, 0]
        ],
        "map": _map(tables),
    }


def _shown(run: Run) -> Ints:
    network, count = run.problem.network, len(run.front)
    pressures = network.junctions * (1 + len(run.problem.load_cases))
    each = _PIPE_BYTES * network.links_in_file + _PRESSURE_BYTES * pressures
    each *= len((run.whole or run).in_stages)
    sample = np.linspace(0, count - 1, min(count, _MOST_BYTES // each)).round().astype(int)
    return np.union1d(sample, np.array(list(run.headlines.values())) - 1)


def _plan(run: Run, shown: Ints) -> dict[str, Any] | None:
    if not (stage := run.problem.stage):
        return None
    return {
        "years": stage.years,
        "year": stage.year,
        "colours": [style.stage_colour(number) for number in range(len(stage.years))],
        "stages": [_columns(stage_summary(run, row + 1)) for row in shown],
        "baselines": _columns(baseline_summary(run)),
    }


def _details(run: Run, shown: Ints, links: Ints) -> dict[int, Any]:
    """What takes more solving is there only for the headline designs and the existing network."""
    rows = {int(shown.searchsorted(n - 1)): n for n in sorted(run.headlines.values())}
    checks = {row: run.assessment(number) for row, number in (rows | {len(shown): 0}).items()}
    return {
        row: {
            "hydrants": _columns(hydrant_comparison(found, run.assessment(0))),
            "pumps": _pumps(found),
            "bursts": _bursts(found, run.assessment(0), links),
            "age": found.water_age_in_words,
            "periods": {
                name: _period(found, name) for name in list(found.timelines)[:_MOST_PERIODS]
            },
            "tanks": _columns(tank_table(found, run.assessment(0))),
            "pumpTable": _columns(pump_table(found, run.assessment(0))),
        }
        for row, found in checks.items()
    }


def _bursts(found: Assessment, before: Assessment, links: Ints) -> dict[str, Any] | None:
    if not len(found.bursts.segments):
        return None
    pipes = by_link(found).iloc[links]
    lost = (pipes.demand_inside + pipes.demand_cut_off).fillna(0).round(3).tolist()
    worst, valves = burst_comparison(found, before), next_valve_table(found)
    return {"lost": lost, "worst": _columns(worst), "valves": _columns(valves)}


def _period(found: Assessment, name: str) -> dict[str, Any]:
    timeline = found.timelines[name]
    tanks = list(_lists(fullness(found.built, timeline).round(2)).items())
    pressures = _lists(timeline[["hour", "lowest_pressure", "minimum"]])
    return pressures | {"tanks": tanks, "reserves": list(reserves(found.built, name).items())}


def _pumps(found: Assessment) -> list[dict[str, Any]]:
    pumps = []
    for name, pump in new_pumps(found.built.network).items():
        own = found.duty_points[found.duty_points.pump == name]
        curve = curve_points(found.problem, pump, own).round(3).tolist()
        pumps.append(
            {"name": name, "curve": curve, "duties": _lists(own[["flow", "head"]].round(3))}
        )
    return pumps


def _verdict(found: Assessment, shown_above: Collection[str]) -> dict[str, Any]:
    verdict = found.verdict
    return {
        "text": verdict.sentence,
        "isSound": verdict.is_sound,
        "warnings": [warning for warning in verdict.warnings if warning not in shown_above],
    }


def _map(tables: Tables) -> dict[str, Any]:
    problem, network = tables.problem, tables.problem.network
    points, paths, _ = on_the_ground(problem)
    is_drawn = ~np.isin(network.node_ids, list(network.candidates.tanks))
    origin, span = points.min(axis=0), np.ptp(points, axis=0).max() or 1

    def scaled(xy: np.ndarray) -> list[Any]:
        return ((xy - origin) / span).round(5).tolist()

    symbols = [
        ("tank" if network.is_tank[node] else "reservoir", network.node_ids[node], points[node])
        for node in range(network.junctions, len(points))
        if is_drawn[node]
    ]
    symbols += [
        ("pump" if kind == LinkKind.PUMP else "valve", network.link_ids[link], halfway(paths[link]))
        for link, kind in enumerate(network.kind)
        if not (network.is_pipe | network.is_candidate)[link]
        and not (problem.segments and problem.segments.is_valve[link])
    ]
    return {
        "junctions": scaled(points[: network.junctions]),
        "paths": [scaled(paths[link]) for link in tables.links],
        "middles": [scaled(halfway(paths[link])) for link in tables.links],
        "devices": [
            scaled(paths[link])
            for link in np.flatnonzero(~(network.is_pipe | network.is_candidate))
        ],
        "symbols": [(kind, name, scaled(point)) for kind, name, point in symbols],
        "closed": [np.flatnonzero(c.is_closed[tables.links]).tolist() for c in problem.load_cases],
        "equipment": [
            list(zip(rows, scaled(equipment_places(problem, rows, points, paths))))
            for rows in tables.equipment
        ],
        "town": scaled(town_view(points)),
    }


def _columns(table: pd.DataFrame) -> list[tuple[str, list[Any]]]:
    return list(_lists(table).items())


def _lists(table: pd.DataFrame) -> dict[str, list[Any]]:
    is_blank = table.isna() | table.isin([np.inf, -np.inf])
    return table.round(9).astype(object).where(~is_blank, None).to_dict("list")


def _packed(columns: Columns) -> list[dict[str, Any]]:
    """Each column as its distinct values, and for each cell the number of one of them."""
    packed = []
    for name, cells in columns.items():
        cells = cells.round(2 if name == "cost" else 3) if cells.dtype.kind == "f" else cells
        codes, values = pd.factorize(cells.ravel(), use_na_sentinel=False)
        codes = codes.astype(np.min_scalar_type(len(values)).newbyteorder("<"))
        packed.append(
            {
                "name": name,
                "rows": cells.shape[-1],
                "varies": cells.ndim > 1,
                "values": _lists(pd.DataFrame({"": values}))[""],
                "width": codes.itemsize,
                "codes": base64.b64encode(codes.tobytes()).decode(),
            }
        )
    return packed
