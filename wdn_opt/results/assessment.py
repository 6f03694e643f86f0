"""Everything that an engineer asks about one design: its verdict, its tables, and the reasons."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain

import numpy as np
import pandas as pd

from wdn_opt.arrays import Floats
from wdn_opt.errors import listing
from wdn_opt.network.conditions import clock, demands_of, peak_of
from wdn_opt.problem.backlog import Count
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.equipment.model import Row
from wdn_opt.problem.model import NONE, Problem
from wdn_opt.results.breaches import Breach, volume
from wdn_opt.results.confirmed import Confirmed, Trace, spare_head
from wdn_opt.results.duty_points import duty_points
from wdn_opt.results.parts import (
    ENDURANCE_COLUMNS,
    PRIORITY_COLUMNS,
    Bursts,
    Diagnosis,
    Headroom,
    Hopeless,
    Hydrants,
    WaterAge,
)
from wdn_opt.results.projects import Project, projects_of
from wdn_opt.results.verdict import Reservation, Verdict
from wdn_opt.units import HOUR

EXISTING_NAME = "as drawn"  # the existing network, in tables that programs read


@dataclass(frozen=True, eq=False)
class Assessment:
    """Of one design in one stage. Tables are in the config's units.

    The design is always confirmed. Of the other parts, `solved` names those that are there, and
    `left_out` those that a deadline cut off.
    """

    name: str
    confirmed: Confirmed
    diagnosis: Diagnosis
    years: Floats  # by decision: when its job is done. NaN without a plan
    overspending: float = 0.0  # beyond its stage's budget
    verdict: Verdict = Verdict(False, ())
    checked: tuple[Reservation, ...] = ()  # what the checks that take solving have found
    ages: tuple[WaterAge | None, WaterAge | None] = (None, None)  # its own, and the existing one
    age_remark: Reservation = Reservation("", "")
    headroom: Headroom = Headroom()
    priorities: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=PRIORITY_COLUMNS))
    fire_flows: Hydrants = Hydrants()
    bursts: Bursts = Bursts()
    purposes: Sequence[str] = ()  # by project: what it serves
    endurance: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=ENDURANCE_COLUMNS))
    today: pd.DataFrame = field(default_factory=pd.DataFrame)  # `load_cases`, without any growth
    solved: frozenset[str] = frozenset()
    left_out: frozenset[str] = frozenset()

    @property
    def built(self) -> BuiltDesign:
        return self.confirmed.details[0].built

    @property
    def problem(self) -> Problem:
        return self.built.problem

    @property
    def meets_limits(self) -> bool:
        return bool(self.confirmed.is_feasible[0])

    @property
    def is_feasible(self) -> bool:
        return self.meets_limits and not self.overspending

    @property
    def backlog(self) -> Count:
        """What remains of today's failures, in a plan that has a `backlog`."""
        return self.confirmed.details[0].breaches.backlog

    @cached_property
    def breaches(self) -> pd.DataFrame:
        rows = [] if self.meets_limits else self.confirmed.details[0].breaches.rows()
        if self.overspending:
            budget, year = self.problem.stage.keys.budget or 0.0, self.problem.stage.when("year {}")
            money = self.problem.money
            rows.insert(
                0, Breach("", "budget", year, budget + self.overspending, budget, money, "")
            )
        return pd.DataFrame(rows, columns=list(Breach._fields))

    @property
    def breaches_in_words(self) -> list[str]:
        """In a plan, each with its year."""
        words = [] if self.meets_limits else self.confirmed.details[0].breaches.with_years()
        return [*overspending_in_words(self.problem, self.overspending), *words]

    @property
    def beyond_help(self) -> pd.DataFrame:
        return pd.DataFrame(self.diagnosis.hopeless, columns=list(Hopeless._fields))

    @property
    def hydrants(self) -> pd.DataFrame:
        return self.fire_flows.table

    @property
    def title(self) -> str:
        """Its name in a sentence."""
        return "the existing network" if self.name == EXISTING_NAME else self.name

    @cached_property
    def load_cases(self) -> pd.DataFrame:
        problem, network = self.problem, self.problem.network
        cases, spare = problem.load_cases, spare_head(problem, self.confirmed)[0]
        least_spare = np.where(self.confirmed.cut_off[0] == NONE, spare.min(axis=1), np.nan)
        shown = [c.scenario(network, m) for c, m in zip(cases, self.confirmed.incident[0])]
        demand = np.array(
            [
                demands_of(network, c.conditions, peak_of(network, c.conditions)).clip(0).sum()
                for c in shown
            ]
        )
        average, counts = (
            network.loading.average(network.duration),
            self.breaches.load_case.value_counts(),
        )
        return pd.DataFrame(
            {
                "load_case": [case.name for case in cases],
                "demand": demand / problem.unit["flow"],
                "times_average": demand / (average or np.nan),
                "spare_pressure": least_spare / problem.unit["pressure"],
                "at_node": [network.node_ids[node] for node in spare.argmin(axis=1)],
                "worst_member": [m.name if c.sweep else "" for c, m in zip(cases, shown)],
                "breaches": [int(counts.get(case.name, 0)) for case in cases],
            }
        )

    @cached_property
    def equipment(self) -> pd.DataFrame:
        """Its rows of equipment.csv."""
        table = pd.DataFrame(self.built.equipment, columns=list(Row._fields))
        if not (stage := self.problem.stage).is_dated:
            return table
        return table.assign(year=np.nan_to_num(self.years[self._first_decisions], nan=stage.year))

    @property
    def equipment_projects(self) -> list[int | None]:
        """By row of its equipment: the number of its project, if it is a purchase."""
        numbers = {int(x): n for n, own in enumerate(self.projects, 1) for x in own.decisions}
        return [numbers.get(decision) for decision in self._first_decisions]

    @cached_property
    def purchases(self) -> pd.DataFrame:
        """Its equipment, with the limit that needs each purchase."""
        if not (self.meets_limits and self.purposes and len(self.equipment)):
            return self.equipment
        serves = [self.purposes[n - 1] if n else "" for n in self.equipment_projects]
        return self.equipment.assign(serves=serves) if any(serves) else self.equipment

    @cached_property
    def duty_points(self) -> pd.DataFrame:
        return duty_points(self.built, self.confirmed)

    @cached_property
    def timelines(self) -> dict[str, pd.DataFrame]:
        """By extended load case: the lowest pressure, its limit and place, and tank levels."""
        cases, details = enumerate(self.built.load_cases), self.confirmed.details[0]
        return {
            case.name: self._timeline(n, details.traces[n])
            for n, case in cases
            if n in details.traces
        }

    @property
    def hydrant_notes(self) -> list[str]:
        if not (nodes := self.fire_flows.set_aside):
            return []
        fault = "misses its limit without any fire"
        return [f"node {listing(nodes)} {fault}, so it does not limit other hydrants' flows"]

    @cached_property
    def projects(self) -> list[Project]:
        """They are numbered from 1."""
        return projects_of(self.built, self.years)

    @property
    def water_age(self) -> pd.DataFrame:
        """Of this design, and of the existing network."""
        rows = [(name, *age) for name, age in zip((self.name, EXISTING_NAME), self.ages) if age]
        return pd.DataFrame(rows, columns=["design", *WaterAge._fields])

    @property
    def water_age_in_words(self) -> str:
        return self.age_remark.words

    def require_advancing_time(self) -> None:
        """A tank that holds next to nothing is a fault of the file, and not of the design."""
        network = self.built.network
        for trace in self.confirmed.details[0].traces.values():
            if (number := trace.stalling_tank(network)) is not None:
                name, tank = network.tank_ids[number], network.tanks[number]
                line = next(x for x in network.inp.rows("TANKS") if x.fields[0] == name)
                held = volume(network, tank.volume(tank.full) - tank.volume(tank.empty))
                remedy = "Correct its diameter and levels, or draw it as a reservoir"
                if tank.curve is not None:
                    remedy = (
                        f"Correct its curve {line.fields[7]}: each point is a level, then a volume"
                    )
                raise network.inp.error(
                    line,
                    f"time does not advance beyond {clock(int(trace.series.time[-1]))}, since tank "
                    f"{name} holds only {held}, and fills or empties at once. {remedy}.",
                )

    @property
    def _first_decisions(self) -> list[int]:
        """By row of its equipment."""
        equipment = self.problem.choices.equipment
        first = {item: own.start for item, own in equipment.columns}
        return [first[item] for item, _ in equipment.listed(self.built.options)]

    def _timeline(self, number: int, trace: Trace) -> pd.DataFrame:
        network, series = self.built.network, trace.series
        node, required = series.lowest_node, self.built.load_cases[number].required_head
        lowest, minimum = (
            np.array([series.lowest_head, required[node]]) - network.elevation[node]
        ) / self.problem.unit["pressure"]
        levels = (series.tank_head - network.elevation[network.tank_nodes]) / network.length_unit
        columns = {"hour": series.time / HOUR, "lowest_pressure": lowest, "minimum": minimum}
        columns["at_node"] = np.array(network.node_ids, object)[node]
        return pd.DataFrame(
            columns
            | dict(
                zip(
                    (f"level_{name}" for name in network.built_tanks),
                    levels.T[network.is_tank_built],
                )
            )
        )


def design_name(problem: Problem, label: object) -> str:
    return f"design {label}{problem.stage.when()}"


def overspending_in_words(stage: Problem, amount: float) -> list[str]:
    if not amount:
        return []
    excess = f"{np.ceil(amount):,.0f} {stage.money}".strip()
    return [f"the work of year {stage.stage.year:g} exceeds its budget by {excess}"]


def least_sound(stages: list[Assessment]) -> Assessment:
    """Of a plan's stages: the first that fails, or the first with a reservation, or the last."""
    failing = (found for found in stages if not found.is_feasible)
    doubtful = (found for found in stages[:-1] if found.verdict.warnings)
    return next(chain(failing, doubtful), stages[-1])
