"""One design of a run beside the existing network: what a client is given."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wdn_opt.arrays import Ints
from wdn_opt.assessment import projects
from wdn_opt.assessment.assessment import EXISTING_NAME, Assessment
from wdn_opt.assessment.confirmation import Confirmed
from wdn_opt.errors import listing
from wdn_opt.output.bursts import burst_comparison, next_valve_table
from wdn_opt.output.equipment_tables import pump_table, tank_table
from wdn_opt.output.plans import baseline_summary, priority_table, readable, stage_summary
from wdn_opt.output.prices import price_table
from wdn_opt.output.style import in_config_units, shown_columns
from wdn_opt.output.tables import Tables, case_number, frame
from wdn_opt.runs.run import Run


class Handover:
    def __init__(self, run: Run, number: int, load_case: str | None = None) -> None:
        problem = self.problem = run.problem
        self.run = run
        self.after, self.before = run.assessment(number), run.assessment(0)
        case = None if load_case is None else case_number(problem, load_case)
        both = Confirmed.joined([self.after.confirmed, self.before.confirmed])
        self.number, self.tables = number, Tables(problem, both, case, self.after.years[None])

    @property
    def pipes(self) -> pd.DataFrame:
        return frame(self.tables.pipes, 0)

    @cached_property
    def project_of(self) -> Ints:
        """By link: its project, or 0."""
        return projects.project_numbers(self.after.built, self.after.projects)

    @cached_property
    def schedule(self) -> pd.DataFrame:
        """The work on each pipe. Its flow and velocity are the new pipe's."""
        pipes, header = self.pipes, self.tables.header
        laid, unit = pipes[header("new diameter", "diameter")], self.problem.config.units.diameter
        sizes = [
            name or f"{bore:g} {unit}" * (bore > 0)
            for name, bore in zip(pipes.get("size", [""] * len(laid)), laid)
        ]
        columns: dict[str, Any] = {"project": self.project_of[self.tables.links]}
        columns |= {"year": pipes.year} if "year" in pipes else {}
        columns |= {
            name: pipes[name]
            for name in (
                "pipe",
                "from",
                "to",
                "action",
                header("length", "length"),
                header("old diameter", "diameter"),
            )
        }
        columns |= {"new size": sizes, "cost": pipes.cost}
        for name in ("flow", "velocity"):
            own, parallel = header(name, name), pipes.get(header(f"parallel {name}", name), np.nan)
            columns[f"new pipe's {own}"] = (
                pipes[own].where(pipes.action != "duplicate", parallel).abs()
            )
        return pd.DataFrame(columns).query("project > 0").sort_values("project", kind="stable")

    @cached_property
    def projects(self) -> pd.DataFrame:
        found, unit = self.after.projects, self.problem.unit["length"]
        columns = {
            "project": range(1, len(found) + 1),
            **({"year": [x.year for x in found]} if self.problem.stage else {}),
            "work": [x.work for x in found],
            "pipes": [len(x.pipes) for x in found],
            self.tables.header("length", "length"): [
                self.problem.network.length[x.pipes].sum() / unit for x in found
            ],
            "cost": [x.cost for x in found],
        }
        return pd.DataFrame(columns).assign(serves=self.after.purposes)

    @property
    def planning(self) -> dict[str, pd.DataFrame]:
        """By title. Those of a plan cover all its stages."""
        tables = {
            "Stages": stage_summary(self.run, self.number),
            "Other ways to plan": baseline_summary(self.run),
            "What comes first": readable(priority_table(self.run, self.number)),
        }
        return {title: table for title, table in tables.items() if len(table)}

    @property
    def bursts(self) -> dict[str, pd.DataFrame]:
        """By title."""
        if not self.problem.segments:
            return {}
        return {
            "Worst bursts": burst_comparison(self.after, self.before),
            "Where a valve helps most": next_valve_table(self.after),
        }

    @property
    def prices(self) -> dict[str, pd.DataFrame]:
        return {name: price_table(self.problem, name) for name in self.problem.config.catalogues}

    @property
    def plant(self) -> dict[str, pd.DataFrame]:
        tables = {"Tanks": tank_table, "Pumps": pump_table}
        found = {name: table(self.after, self.before) for name, table in tables.items()}
        return {name: table for name, table in found.items() if len(table)}

    @property
    def nodes(self) -> pd.DataFrame:
        return frame(self.tables.nodes, 0)

    @property
    def quantities(self) -> pd.DataFrame:
        """Its costs add up to the design's."""
        table = frame(self.tables.quantities, 0).query("pipes > 0")
        rows, total = table.to_dict("records"), self.after.confirmed.scores[0, 0]
        rows += [{"action": name, "cost": x[0]} for name, x in self.tables.other_costs.items()]
        if self.problem.config.energy:
            rows.append({"action": "pumping energy", "cost": total - sum(r["cost"] for r in rows)})
        return pd.DataFrame(rows, columns=table.columns)

    @property
    def duty_points(self) -> pd.DataFrame:
        units = {
            "flow": self.tables.header("flow", "flow"),
            "head": f"head ({self.problem.network.height_unit})",
        }
        return self.after.duty_points.rename(columns=units | {"load_case": "load case"})

    @cached_property
    def hydrants(self) -> pd.DataFrame:
        return hydrant_comparison(self.after, self.before)

    @property
    def summary(self) -> pd.DataFrame:
        figures = self.tables.summary
        figures["Meets every limit"][0] = self.after.verdict.word
        rows = [(name, *values) for name, values in figures.items()]
        if len(self.hydrants):
            rows.append(("Hydrants short of flow", *map(short_hydrants, (self.after, self.before))))
        return pd.DataFrame(rows, columns=["figure", self.after.name, EXISTING_NAME])

    @property
    def front(self) -> pd.DataFrame:
        unit = self.problem.config.units.pressure
        names = {"deficit": f"deficit ({unit})", "spare_pressure_m": f"least spare ({unit})"}
        names["carbon"] = "carbon (t)"
        front = shown_columns(self.problem, self.run.front)
        return in_config_units(self.problem, front).rename(columns=names)

    @property
    def reservations(self) -> list[str]:
        return plan_reservations(self.run, self.number) + reservations(self.after)

    @property
    def flow_case(self) -> str:
        """In words: the state whose flows the tables give."""
        case = self.problem.load_cases[self.tables.case]
        state = case.scenario(
            self.problem.network, self.after.confirmed.incident[0, self.tables.case]
        )
        return f"load case {state.name}" + ", at its peak demand" * bool(case.conditions.extended)

    @property
    def remarks(self) -> list[str]:
        """Whatever a reader must know before relying on the figures."""
        return [
            *self.reservations,
            f"Pressures and flows are EPANET's. Flows are for {self.flow_case}",
            *filter(None, [self.after.water_age_in_words]),
            *(f"Note: {note}" for note in self.after.hydrant_notes),
        ]


def reservations(found: Assessment) -> list[str]:
    """Nothing, if the design is sound."""
    failure = ["This design does not meet every limit: see `wdn-opt check`"] * (
        not found.is_feasible
    )
    return [
        *failure,
        *found.diagnosis.reasons,
        *(f"Warning: {warning}" for warning in found.verdict.warnings),
    ]


def plan_reservations(run: Run, number: int) -> list[str]:
    """A stage that holds may belong to a plan that does not."""
    if run.stages is None or run.front.feasible[number - 1]:
        return []
    years = run.stages.year[(run.stages.design == number) & ~run.stages.feasible]
    return [f"The plan misses a limit or a budget in year {listing(f'{x:g}' for x in years)}"]


def short_hydrants(found: Assessment) -> int:
    return int((found.hydrants.available_flow < found.hydrants.needed_flow).sum())


def hydrant_comparison(after: Assessment, before: Assessment) -> pd.DataFrame:
    """What there was no time for is blank."""
    unit, table = after.problem.config.units.flow, after.hydrants
    earlier = before.hydrants.reindex(table.index)
    minutes = {
        "holds before (minutes)": earlier.holds_minutes,
        "holds after (minutes)": table.holds_minutes,
    }
    is_timed = any(c.conditions.extended and len(c.hydrants) for c in after.problem.load_cases)
    return pd.DataFrame(
        {
            "hydrant": table.id,
            "load case": table.load_case,
            f"needed flow ({unit})": table.needed_flow,
            f"available before ({unit})": earlier.available_flow,
            f"available after ({unit})": table.available_flow,
            "limiting node": table.limiting_node,
        }
        | (minutes if is_timed else {})
    )
