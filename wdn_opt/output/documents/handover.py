"""One design of a run beside the existing network: what a client is given."""

from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wdn_opt.arrays import Ints
from wdn_opt.findings import statement_of
from wdn_opt.output.bursts import burst_comparison, next_valve_table
from wdn_opt.output.columns import LENGTH, NEW_DIAMETER, OLD_DIAMETER, Column
from wdn_opt.output.equipment_tables import equipment_table, pump_table, tank_table
from wdn_opt.output.hydrants import hydrant_comparison, short_hydrants
from wdn_opt.output.plans import (
    backlog_summary,
    baseline_summary,
    failing_years,
    priority_table,
    readable,
    stage_summary,
)
from wdn_opt.output.prices import price_table
from wdn_opt.output.projects import project_table
from wdn_opt.output.style import capitalised, in_config_units, shown_columns
from wdn_opt.output.tables import COLLAPSED, Tables, case_number, frame
from wdn_opt.problem.equipment.projects import DrawnProject
from wdn_opt.problem.model import Option
from wdn_opt.results.assessment import Assessment, least_sound
from wdn_opt.results.projects import project_numbers
from wdn_opt.results.result import Result
from wdn_opt.results.verdict import Verdict, merged

WHOLE_PLAN = Column("Present worth of the whole plan", "money")
_MOST_BREACHES = 5


class Handover:
    def __init__(self, run: Result, number: int, load_case: str | None = None) -> None:
        problem = self.problem = run.problem
        self.run = run
        self.after, self.before = run.assessment(number), run.assessment(0)
        case = None if load_case is None else case_number(problem, load_case)
        self.number, self.tables = number, Tables([self.after, self.before], case)

    @property
    def pipes(self) -> pd.DataFrame:
        return frame(self.tables.pipes, 0)

    @cached_property
    def project_of(self) -> Ints:
        """By link: its project, or 0."""
        return project_numbers(self.after.built, self.after.projects)

    @cached_property
    def schedule(self) -> pd.DataFrame:
        """The work on each pipe. Its flow and velocity are the new pipe's."""
        pipes = self.pipes
        laid, unit = pipes[NEW_DIAMETER], self.problem.config.units.diameter
        sizes = [
            name or f"{bore:g} {unit}" * (bore > 0)
            for name, bore in zip(pipes.get("size", [""] * len(laid)), laid)
        ]
        columns: dict[Hashable, Any] = {"project": self.project_of[self.tables.links]}
        columns |= {"year": pipes.year} if "year" in pipes else {}
        columns |= {
            name: pipes[name] for name in ("pipe", "from", "to", "action", LENGTH, OLD_DIAMETER)
        }
        columns |= {"new size": sizes} | dict(frame(self.tables.rates, 0)) | {"cost": pipes.cost}
        for name in ("flow", "velocity"):
            own, parallel = Column(name, name), pipes.get(Column(f"parallel {name}", name), np.nan)
            columns[Column(f"new pipe's {name}", name)] = (
                pipes[own].where(pipes.action != "duplicate", parallel).abs()
            )
        table = pd.DataFrame(columns)
        table = table[table.project > 0].sort_values("project", kind="stable")
        return table.dropna(axis="columns", how="all") if len(table) else table

    @property
    def equipment(self) -> pd.DataFrame:
        """In a plan, also how things are run in the earlier stages."""
        earlier = self.stages[: self.problem.stage.number]
        settings = (_settings(found) for found in earlier)
        own = equipment_table(self.after).assign(project=self.after.equipment_projects)
        table = pd.concat([own, *(x for x in settings if len(x))], ignore_index=True)
        return table.sort_values("year", kind="stable", ignore_index=True) if earlier else table

    @cached_property
    def projects(self) -> pd.DataFrame:
        return project_table(self.after)

    @property
    def planning(self) -> dict[str, pd.DataFrame]:
        """By title. Those of a plan cover all its stages."""
        tables = {
            "Stages": stage_summary(self.run, self.number),
            "Backlog": backlog_summary(self.run, self.number),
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
    def prices_used(self) -> dict[str, pd.DataFrame]:
        """Equipment does not say which catalogue priced it, so with any, those all stay."""
        catalogues = self.problem.config.catalogues
        used = {work.listed_at[0] for work in self.tables.works[0]}
        if any(row.cost and row.kind != DrawnProject.kind for row in self.after.built.equipment):
            used |= {name for name, keys in catalogues.items() if keys.sized_by != "diameter"}
        return {name: table for name, table in self.prices.items() if name in used}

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
        """Its costs add up to the design's; in a plan, to the capital so far."""
        table = frame(self.tables.quantities, 0)
        table = table[table.pipes > 0]
        rows = table.to_dict("records")
        rows += [{"action": name, "cost": x[0]} for name, x in self.tables.other_costs.items()]
        if not self.problem.stage.is_dated:
            rows += [
                {"action": name, "cost": x[0]} for name, x in self.tables.running_costs.items()
            ]
        return pd.DataFrame(rows, columns=table.columns)

    @property
    def sources_of_rates(self) -> tuple[list[int], list[Option]]:
        """For each row of the schedule, its row of the quantities; and for each of those, its
        kind of work."""
        kinds, (chosen, _) = self.tables.works
        used = np.unique(chosen[chosen >= 0])
        rows = used.searchsorted(chosen[self.schedule.index]).tolist()
        return rows, [kinds[n] for n in used]

    @property
    def load_cases(self) -> pd.DataFrame:
        """Where demand grows, the existing network is there twice: today, and under the
        forecast."""
        after, today = self.after.load_cases, self.run.assessments[0][-1].today
        tables = {"before": self.before.load_cases, "after": after}
        columns = {"load case": after.load_case, Column("demand", "flow"): after.demand}
        if len(today):
            today = after[["load_case"]].merge(today, how="left")
            tables = {
                "today": today,
                "forecast without work": self.before.load_cases,
                "after": after,
            }
            columns = {"load case": after.load_case, Column("demand today", "flow"): today.demand}
            columns[Column("forecast demand", "flow")] = after.demand
        for when, table in tables.items():
            spare = table.spare_pressure
            is_lost = spare * self.problem.unit["pressure"] < COLLAPSED
            columns[Column(f"least spare {when}", "pressure")] = (
                spare.astype(object).mask(is_lost, "no supply") if is_lost.any() else spare
            )
            columns[f"limits missed {when}"] = table.breaches
        return pd.DataFrame(columns | {"critical junction after": after.at_node})

    @property
    def duty_points(self) -> pd.DataFrame:
        units = {"flow": Column("flow", "flow"), "head": Column("head", "height")}
        return self.after.duty_points.rename(columns=units | {"load_case": "load case"})

    @cached_property
    def hydrants(self) -> pd.DataFrame:
        return hydrant_comparison(self.after, self.before)

    @property
    def summary(self) -> pd.DataFrame:
        figures = self.tables.summary
        figures["Meets every limit"][0] = self.verdict.word
        rows = [(name, *values) for name, values in figures.items()]
        if self.problem.stage.is_dated:
            worth = self.run.front.cost[self.number - 1]
            rows.insert(0, (WHOLE_PLAN, worth, np.nan))
        if len(self.hydrants):
            rows.append(("Hydrants short of flow", *map(short_hydrants, (self.after, self.before))))
        return pd.DataFrame(rows, columns=["figure", self.after.name, "existing network"])

    @property
    def front(self) -> pd.DataFrame:
        names = {
            "deficit": Column("deficit", "pressure"),
            "spare_pressure_m": Column("least spare", "pressure"),
            "carbon": Column("carbon", "t"),
        }
        front = shown_columns(self.problem, self.run.front)
        return in_config_units(self.problem, front).rename(columns=names)

    @cached_property
    def stages(self) -> list[Assessment]:
        """The design in every stage of its plan, or else just itself."""
        return self.run.assessments[self.number]

    @cached_property
    def verdict(self) -> Verdict:
        """Of all the stages and their budgets."""
        is_feasible = all(found.is_feasible for found in self.stages)
        reservations = (each for found in self.stages for each in found.verdict.reservations)
        return Verdict(is_feasible, tuple(reservations))

    @property
    def failures(self) -> list[str]:
        """What it misses, and what no pipe can cure."""
        worst = least_sound(self.stages)
        breaches = worst.breaches_in_words
        return [
            *filter(None, [failing_years(self.run, self.number)]),
            *breaches[:_MOST_BREACHES],
            *map(statement_of, worst.diagnosis.reasons),
        ]

    @property
    def reservations(self) -> list[str]:
        """Nothing, if the design is sound."""
        failure = [self.verdict.sentence] * (not self.verdict.is_feasible)
        return [*failure, *map(capitalised, self.failures), *self._warnings()]

    def _warnings(self) -> Iterator[str]:
        """Each kind once: as it is in the last year that has it."""
        by_kind: dict[str, list[tuple[float, str]]] = {}
        for found in self.stages:
            for each in merged(found.verdict.reservations):
                by_kind.setdefault(each.kind, []).append((found.problem.stage.year, each.statement))
        for *earlier, (_, statement) in by_kind.values():
            years = " and ".join(f"year {year:g}" for year, _ in earlier)
            yield f"Warning: {statement}" + (f". It is similar in {years}" if years else "")

    @property
    def flow_case(self) -> str:
        """In words: the state whose flows the tables give."""
        case = self.problem.load_cases[self.tables.case]
        state = case.scenario(
            self.problem.network, self.after.confirmed.incident[0, self.tables.case]
        )
        return f"load case {state.name}" + ", at its peak demand" * bool(case.conditions.extended)

    @property
    def notes(self) -> list[str]:
        """On how to read the figures."""
        return [
            f"Pressures and flows are EPANET's. Flows are for {self.flow_case}",
            *filter(None, [self.after.age_remark.finding]),
            *(f"Note: {note}" for note in self.after.hydrant_notes),
        ]

    @property
    def remarks(self) -> list[str]:
        """Whatever a reader must know before relying on the figures."""
        return [*self.reservations, *self.notes]


def _settings(found: Assessment) -> pd.DataFrame:
    """A change that has a price is a purchase, which the stage that is shown lists already."""
    items, rows = found.problem.choices.equipment.listed(found.built.options), found.built.equipment
    table = found.equipment.assign(value=[row.readable.value for row in rows])
    return table[np.array([not item.is_purchase for item, _ in items], bool)]
