"""The data that the report's scripts draw from. The existing network follows the last design."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from wdn_opt.arrays import Ints
from wdn_opt.output import style
from wdn_opt.output.columns import Column, headed, heading, money_headings
from wdn_opt.output.plans import (
    backlog_summary,
    baseline_summary,
    other_stages_in_words,
    priority_table,
    readable,
    stage_summary,
)
from wdn_opt.output.projects import project_table
from wdn_opt.output.report.details import details_content, periods_content, verdict_content
from wdn_opt.output.report.map_content import map_content
from wdn_opt.output.report.packing import as_columns, as_lists, packed
from wdn_opt.output.tables import MEAN_PRICE, Tables
from wdn_opt.results.assessment import EXISTING_NAME
from wdn_opt.results.confirmed import spare_head
from wdn_opt.results.front_tables import summary_table
from wdn_opt.results.projects import project_numbers
from wdn_opt.results.result import Result

_MOST_BYTES = 5_000_000  # of tables; a larger front is sampled
_PIPE_BYTES, _PRESSURE_BYTES = 14, 2  # in each design, roughly
_AXES = (
    "entropy",
    "resilience",
    "todini",
    "robustness",
    "deficit",
    "spare_pressure_m",
    "alfa_share",
    "travel_time_h",
    "failure_tolerance",
    "carbon",
    "reliability",
)


def report_content(run: Result) -> list[dict[str, Any]]:
    """By stage."""
    shown = shown_rows(run)
    return [_content(stage, shown) for stage in run.in_stages]


def _content(run: Result, shown: Ints) -> dict[str, Any]:
    problem, designs = run.problem, [run.assessment(number) for number in [*shown + 1, 0]]
    tables = Tables(designs)
    headlines = [int(shown.searchsorted(number - 1)) for number in run.headlines.values()]
    before, first, detailed = designs[-1], headlines[0], [*headlines, len(shown)]
    # A run that an earlier release saved is judged afresh.
    front = style.shown_columns(problem, run.front).iloc[shown]
    front = front if run.part_of else front.assign(feasible=tables.confirmed.is_feasible[:-1])
    if run.failures is not None:
        front = front.assign(**run.failures.table.drop(columns="design"))
    axes = [
        n
        for n in dict.fromkeys((*problem.own_objectives, *_AXES))
        if n in front and front[n].notna().any()
    ]
    axes = axes or ["deficit"]  # a design that cuts junctions off has no figure at all
    existing = style.shown_columns(
        problem, summary_table(before.problem, before.confirmed, [EXISTING_NAME])
    )
    # New pipes have only placeholders for sizes, so such a network neither exists nor has a price.
    is_drawn = bool(problem.choices.capital(problem.choices.existing))
    summary: dict[Hashable, Any] = tables.summary | {
        "Meets every limit": [found.verdict.word for found in designs]
    }
    if is_drawn:
        existing["cost"] = np.nan
        for column in (x for x in summary if isinstance(x, Column) and x.quantity == "money"):
            summary[column] = np.append(summary[column][:-1], np.nan)
    front = style.in_config_units(problem, pd.concat([front, existing]))
    scale, cost_label = style.cost_axis(problem.money, run.front.cost.max())
    spare = spare_head(problem, tables.confirmed) / problem.unit["pressure"]
    energy = {} if problem.stage.is_dated else tables.running_costs
    return {
        "front": as_lists(front),
        "total": len(run.front),
        "plan": _plan(run, shown),
        "projects": {first: as_columns(headed(problem, project_table(designs[first])))},
        "projectOf": {
            first: project_numbers(designs[first].built, designs[first].projects)[
                tables.links
            ].tolist()
        },
        "isDrawn": is_drawn,
        "objectives": [name for name in problem.config.objectives if name in axes],
        "priorities": {first: as_columns(readable(priority_table(run, shown[first] + 1)))},
        "headlines": run.headlines | _most_tolerant(run),
        "headings": money_headings(problem),
        "history": as_lists(run.history),
        "axes": {"cost": cost_label} | {name: style.axis_label(problem, name) for name in axes},
        "firstAxis": run.second_objective if run.second_objective in axes else axes[0],
        "costScale": scale,
        "units": problem.config.units.model_dump()
        | {"height": problem.network.height_unit, "currency": problem.money},
        "colours": list(style.SERIES),
        "cases": [case.name for case in problem.load_cases],
        "flowCase": problem.load_cases[tables.case].name,
        "summary": as_columns(headed(problem, pd.DataFrame(summary))),
        "meanPrice": heading(problem, MEAN_PRICE),
        "quantities": packed(problem, tables.quantities),
        "pipes": packed(problem, tables.pipes),
        "nodes": packed(problem, tables.nodes),
        "marks": packed(
            problem,
            {
                "changed": tables.is_changed,
                "critical": spare.argmin(axis=2),
                "spare": spare.min(axis=2),
            },
        ),
        "otherCosts": {
            name: costs.tolist() for name, costs in (tables.other_costs | energy).items()
        },
        "details": {row: details_content(designs[row], before, tables.links) for row in detailed},
        "periods": periods_content(designs, detailed, 1 / len(run.whole.in_stages)),
        "verdicts": list(map(verdict_content, designs)),
        "map": map_content(tables),
    }


def shown_rows(run: Result) -> Ints:
    network, count = run.problem.network, len(run.front)
    pressures = network.junctions * (1 + len(run.problem.load_cases))
    each = _PIPE_BYTES * network.links_in_file + _PRESSURE_BYTES * pressures
    each *= len(run.in_stages)
    sample = np.linspace(0, count - 1, min(count, _MOST_BYTES // each)).round().astype(int)
    return np.union1d(
        sample, np.array([*run.headlines.values(), *_most_tolerant(run).values()]) - 1
    )


def _most_tolerant(run: Result) -> dict[str, int]:
    """Once its failures have been analysed."""
    if run.failures is None or run.front.feasible.sum() < 2:
        return {}
    table = run.failures.table[run.front.feasible]
    return {"most tolerant": int(table.design.iloc[table.failure_tolerance.fillna(0).argmax()])}


def _plan(run: Result, shown: Ints) -> dict[str, Any] | None:
    if not (stage := run.problem.stage).is_dated:
        return None
    return {
        "years": stage.years,
        "year": stage.year,
        "colours": [style.stage_colour(number) for number in range(len(stage.years))],
        "stages": [as_columns(stage_summary(run, row + 1)) for row in shown],
        "otherStages": [other_stages_in_words(run, row + 1) for row in shown],
        "backlog": [as_columns(backlog_summary(run, row + 1)) for row in shown],
        "baselines": as_columns(baseline_summary(run)),
    }
