"""Solve given designs, or the existing network."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wdn_opt.api.problems import load_problem
from wdn_opt.arrays import Floats
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.assessment.examiner import joined_stages
from wdn_opt.errors import InputError
from wdn_opt.evaluation.engine_choice import choose_engine
from wdn_opt.metrics.scores import COLUMN_OF
from wdn_opt.problem.load_cases import CUT_OFF_PRESSURE
from wdn_opt.problem.model import NONE, Problem
from wdn_opt.problem.plan import Plan, stage_in
from wdn_opt.results.assessment import EXISTING_NAME, overspending_in_words
from wdn_opt.results.confirmed import Confirmed
from wdn_opt.results.front_tables import own_columns, summary_table
from wdn_opt.results.plan_tables import joined_tables
from wdn_opt.runs.given_designs import GivenDesigns, given_designs
from wdn_opt.runs.problems import Source


@dataclass(frozen=True, eq=False)
class Evaluation:
    """`pressure` (m) and `flow` (m3/s) have a row per design and load case, and a column per ID.

    The flow in a link that the design does not have is NaN. So is the pressure at a junction
    that is cut off from every source, and the deficit of its design.
    """

    summary: pd.DataFrame
    pressure: pd.DataFrame
    flow: pd.DataFrame
    breaches: dict[Any, list[str]]  # by design, in words
    engine: str
    notes: tuple[str, ...] = ()  # on the tables of designs

    def records(self) -> list[dict[str, Any]]:
        """What `wdn-opt evaluate --json` prints."""
        columns = ("design", "cost", "deficit", "feasible", "entropy", "resilience", "todini")
        return [
            {name: row[name] for name in columns}
            | {"load_cases": [self._case(row, name) for name in self.flow.loc[row["design"]].index]}
            for row in self.summary.to_dict("records")
        ]

    def _case(self, row: dict[str, Any], name: str) -> dict[str, Any]:
        return {
            "name": name,
            "entropy": row[f"entropy_{name}"],
            "pressure_m": self.pressure.loc[row["design"], name].to_dict(),
            "flow_m3s": self.flow.loc[row["design"], name].dropna().to_dict(),
        }


def evaluate(
    source: Source,
    designs: GivenDesigns = None,
    *,
    equipment: GivenDesigns = None,
    year: float | None = None,
    settings: Mapping[str, Any] | None = None,
    engine: str = "auto",
    threads: int | None = None,
) -> Evaluation:
    """Cost, deficit, entropy and resilience, with every pressure and flow.

    `designs` is a table or CSV file like designs.csv, or a matrix of option numbers such as a
    pymoo result holds. `equipment` is a table like equipment.csv: by default the one beside the
    file. The figures are EPANET's unless `engine` is "native". Of a plan, the summary covers all
    stages, and the pressures and flows are those of `year`, or else of the last stage.

    >>> round(float(evaluate("bengali-camp").pressure["26"].iloc[0]), 2)
    27.18
    """
    problem = load_problem(source, settings=settings)
    if engine not in ("auto", "native", "epanet"):
        raise InputError(f"engine: '{engine}' is not valid. Choose from: auto, native, epanet.")
    notes: list[str] = []
    labels, options = given_designs(problem, designs, equipment, notes)
    name = closing = "epanet" if engine == "auto" else engine
    if engine == "auto" and problem.takes_many_solves:
        closing, _ = choose_engine(problem, problem.config.search.engine)
    objectives = [*COLUMN_OF, *problem.own_objectives]
    how = {"threads": threads, "engine": name, "objectives": objectives, "closing_engine": closing}
    number = -1 if year is None else stage_in(problem, year)
    problems, by_stage = problem.in_stages, options[None]
    if is_plan := problem.is_plan and labels != [EXISTING_NAME]:
        by_stage = Plan(problem).by_stage(options)
    else:
        problems, number = (problems[number],), 0
    stages = [confirm(own, rows, **how) for own, rows in zip(problems, by_stage)]  # type: ignore[arg-type]
    tables = [
        summary_table(own, found, labels).assign(**own_columns(own, found))
        for own, found in zip(problems, stages)
    ]
    summary, plan = tables[0], Plan(problem)
    overspending = np.zeros((len(stages), len(labels)))
    if is_plan:
        summary = joined_tables(plan, joined_stages(plan, options, stages), stages, tables)
        overspending = plan.overspending(plan.spent(options))
    breaches = {
        labels[row]: _breaches(stages, row, overspending[:, row])
        for row in np.flatnonzero(~summary.feasible).tolist()
    }
    pressure, flow = _pressures_and_flows(problems[number], stages[number], labels)
    return Evaluation(summary, pressure, flow, breaches, name, tuple(notes))


def _breaches(stages: list[Confirmed], row: int, overspending: Floats) -> list[str]:
    words = []
    for stage, amount in zip(stages, overspending):
        built, breaches, _ = stage.details[row]
        words += overspending_in_words(built.problem, amount)
        words += [] if stage.is_feasible[row] else breaches.with_years()
    return words


def _pressures_and_flows(
    problem: Problem, confirmed: Confirmed, labels: list[Any]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    options = confirmed.designs
    network, choices = problem.network, problem.choices
    cases = [case.name for case in problem.load_cases]
    index = pd.MultiIndex.from_arrays(
        [[label for label in labels for _ in cases], cases * len(labels)],
        names=["design", "load_case"],
    )
    pressure = (confirmed.head - network.elevation)[..., : network.junctions]
    pressure[(confirmed.cut_off != NONE)[..., None] & (pressure < CUT_OFF_PRESSURE)] = np.nan
    is_absent = (choices.of(choices.diameter, options) == 0) & network.is_pipe
    is_absent |= choices.equipment.fittings(options).is_absent
    flow = np.where(is_absent[:, None], np.nan, confirmed.flow)
    return (
        pd.DataFrame(np.concatenate(pressure), index, network.node_ids[: network.junctions]),
        pd.DataFrame(np.concatenate(flow), index, network.link_ids),
    )
