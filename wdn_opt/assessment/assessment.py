"""Everything that an engineer asks about one design: its verdict, its tables, and the reasons."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from itertools import chain
from typing import TypeVar

import numpy as np
import pandas as pd

from wdn_opt import deadline
from wdn_opt.arrays import Designs, Floats
from wdn_opt.assessment import endurance, side_effects
from wdn_opt.assessment.advisory import advisory_findings
from wdn_opt.assessment.beyond_help import Hopeless
from wdn_opt.assessment.bursts import Bursts, bursts
from wdn_opt.assessment.confirmation import spare_head
from wdn_opt.assessment.diagnosis import Diagnosis
from wdn_opt.assessment.duty_points import duty_points
from wdn_opt.assessment.headroom import Headroom, headroom
from wdn_opt.assessment.hydrants import HYDRANT_COLUMNS, Hydrants, available_flows
from wdn_opt.assessment.priorities import PRIORITY_COLUMNS, priorities
from wdn_opt.assessment.projects import Project, projects_of, purposes, violations
from wdn_opt.assessment.reservations import evident_reservations, mispriced_energy
from wdn_opt.assessment.solutions import Solutions
from wdn_opt.assessment.trace import Trace
from wdn_opt.assessment.verdict import Reservation, Verdict
from wdn_opt.assessment.water_age import (
    AGE,
    WaterAge,
    age_remark,
    ordinary_periods,
    spilling_tanks,
    staleness,
    water_age,
)
from wdn_opt.errors import listing
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.network.conditions import clock, demands_of, peak_of
from wdn_opt.network.model import LinkKind
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.equipment.model import Row
from wdn_opt.problem.model import NONE, Problem
from wdn_opt.problem.scenarios import (
    OTHER_HOURS,
    PREVIOUS_DEMAND,
    advisory_cases,
)
from wdn_opt.results.breaches import Breach, volume
from wdn_opt.units import HOUR

EXISTING_NAME = "as drawn"  # the existing network, in tables that programs read
UNCHECKED, _FRAGILE = "Some checks were not made", "It is fragile"
Result = TypeVar("Result")


class Assessment:
    """A view of the `solutions`, which keep all that takes time. Tables are in the config's units.

    The design is always confirmed. Anything else is left out if the deadline has passed before it
    is solved: a table is then empty, and `left_out` names it.
    """

    def __init__(
        self, solutions: Solutions, design: Designs, name: str, years: Floats | None = None
    ) -> None:
        """In a plan, `years` says by decision when its job is done."""
        self.years = np.full(len(design), np.nan) if years is None else years
        self.solutions, self.problem, self.name = solutions, solutions.problem, name
        with deadline.lifted():
            self.confirmed = solutions.confirmed(design[None])
        self.built: BuiltDesign = self.confirmed.details[0].built
        self.is_feasible = bool(self.confirmed.is_feasible[0])
        self.left_out: set[str] = set()

    @property
    def title(self) -> str:
        """Its name in a sentence."""
        return "the existing network" if self.name == EXISTING_NAME else self.name

    @cached_property
    def verdict(self) -> Verdict:
        """A check that is not made leaves a reservation. Only water age is a mere extra."""
        name = "the existing network" if self.built.is_existing else self.name
        found, unmade = evident_reservations(self.built, self.confirmed, name), []
        for subject, check in self._checks(name):
            try:
                found += check()
            except deadline.OutOfTime:
                unmade.append(subject)
        if self.is_feasible and not self.built.is_existing:
            found += staleness(*self._ages, name)
        found += side_effects.throttles(self.built, name)
        found += mispriced_energy(self.built, self.confirmed, name)
        if unmade and self.is_feasible:
            finding = f"{name} has not been checked for {' or '.join(unmade)}"
            found.append(Reservation(UNCHECKED, finding, "`wdn-opt check` does that"))
        return Verdict(self.is_feasible, tuple(found))

    @cached_property
    def diagnosis(self) -> Diagnosis:
        return Diagnosis(self.solutions, self.confirmed)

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
    def breaches(self) -> pd.DataFrame:
        rows = [] if self.is_feasible else self.confirmed.details[0].breaches.rows()
        return pd.DataFrame(rows, columns=list(Breach._fields))

    @property
    def beyond_help(self) -> pd.DataFrame:
        return pd.DataFrame(self.diagnosis.hopeless, columns=list(Hopeless._fields))

    @property
    def breaches_in_words(self) -> list[str]:
        return [] if self.is_feasible else self.confirmed.details[0].breaches.in_words()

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
        if not self.is_feasible or not len(self.equipment):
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
            case.name: self._timeline(n, details.trace(n)) for n, case in cases if case.is_period
        }

    @property
    def hydrants(self) -> pd.DataFrame:
        return self._hydrants.table

    @property
    def hydrant_notes(self) -> list[str]:
        if not (nodes := self._hydrants.set_aside):
            return []
        fault = "misses its limit without any fire"
        return [f"node {listing(nodes)} {fault}, so it does not limit other hydrants' flows"]

    @cached_property
    def endurance(self) -> pd.DataFrame:
        nothing = pd.DataFrame(columns=endurance.COLUMNS)
        if not endurance.timed_cases(self.problem):
            return nothing
        return self._extra(
            "endurance", lambda: endurance.endurance(self.built, self.solutions.threads), nothing
        )

    @cached_property
    def projects(self) -> list[Project]:
        """They are numbered from 1."""
        return projects_of(self.built, self.years)

    @cached_property
    def priorities(self) -> pd.DataFrame:
        """Of its projects; in a plan, of those of this stage."""
        stage, nothing = self.problem.stage, pd.DataFrame(columns=PRIORITY_COLUMNS)
        due = {n: x for n, x in enumerate(self.projects, 1) if not x.year < stage.year}
        if not due:
            return nothing

        def solve() -> pd.DataFrame:
            return priorities(self.solutions.quick_evaluator, self.built.options, due)

        return self._extra("the order of the projects", solve, nothing)

    @cached_property
    def bursts(self) -> Bursts:
        if not (segments := self.problem.segments):
            return Bursts()
        return self._extra("bursts", lambda: bursts(self.solutions, self.built, segments), Bursts())

    @cached_property
    def headroom(self) -> Headroom:
        """NaN if it is not feasible."""
        unknown, design = Headroom(np.nan, ""), self.built.options
        if not self.is_feasible:
            return unknown
        return self._extra(
            "the growth that it can bear", lambda: headroom(self.solutions, design), unknown
        )

    @cached_property
    def purposes(self) -> list[str]:
        """What each project serves."""
        return self._extra(
            "what each project serves",
            lambda: purposes(*self._for_trials(), self.projects),
            [""] * len(self.projects),
        )

    @property
    def water_age(self) -> pd.DataFrame:
        """Of this design, and of the existing network."""
        rows = [(name, *age) for name, age in zip((self.name, EXISTING_NAME), self._ages) if age]
        return pd.DataFrame(rows, columns=["design", *WaterAge._fields])

    @property
    def water_age_in_words(self) -> str:
        return self.water_age_remark.words

    @property
    def water_age_remark(self) -> Reservation:
        age, existing = self._ages
        if self._spilling:
            return Reservation(
                AGE,
                f"Water age is not given: tank {listing(self._spilling)} spills, and EPANET 2.2 "
                "then works out far too high an age. EPANET 2.3 does not",
            )
        has_check_valve = (self.built.network.kind == LinkKind.CHECK_VALVE_PIPE).any()
        lower = ". EPANET alone shows less, since it gives a pipe with a check valve no volume"
        if not age:
            return Reservation(AGE, "")
        is_repeated = self.problem.load_case(age.load_case).conditions.is_repeated
        remark = age_remark(age, existing, is_repeated=is_repeated)
        return remark._replace(finding=remark.finding + lower * bool(has_check_valve))

    def require_advancing_time(self) -> None:
        """A tank that holds next to nothing is a fault of the file, and not of the design."""
        network = self.built.network
        for trace in self.confirmed.details[0].traces.values():
            if (number := trace.stalling_tank) is not None:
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

    def solve_for_report(self) -> None:
        """An existing network that fails needs no second opinion."""
        _ = self.verdict if self.is_feasible or not self.built.is_existing else None
        _ = self._ages, self._hydrants, self.bursts

    @property
    def _first_decisions(self) -> list[int]:
        """By row of its equipment."""
        equipment = self.problem.choices.equipment
        first = {item: own.start for item, own in equipment.columns}
        return [first[item] for item, _ in equipment.listed(self.built.options)]

    def _for_trials(self) -> tuple[Evaluator, BuiltDesign, Callable[[], Floats]]:
        evaluator, built = self.solutions.quick_evaluator, self.built
        built = BuiltDesign(evaluator.problem, built.options)

        def own() -> Floats:
            return self.solutions.kept(
                "violations", built.options, lambda: violations(evaluator, built)
            )

        return evaluator, built, own

    def _checks(self, name: str) -> Iterator[tuple[str, Callable[[], Iterable[Reservation]]]]:
        """Those that take more solving, each with what it looks for."""
        problem, solutions, design = self.problem, self.solutions, self.built.options
        yield "its exported file", lambda: self._as_exported(name)
        if not self.is_feasible:
            return
        if problem.network.features:
            yield "other solutions", lambda: self._other_solution(name)
        for role, cases in advisory_cases(problem).items():
            if not (self.built.is_existing and role in (PREVIOUS_DEMAND, OTHER_HOURS)):
                yield role.subject, partial(advisory_findings, solutions, design, cases, role, name)
        if side_effects.may_raise_pressure(problem) and not self.built.is_existing:
            yield "raised pressure", partial(self._raised_pressure, name)

    def _raised_pressure(self, name: str) -> Iterator[Reservation]:
        existing = self.solutions.confirmed(self.problem.choices.existing[None])
        return side_effects.raised_pressure(self.problem, existing, self.confirmed, name)

    def _as_exported(self, name: str) -> Iterator[Reservation]:
        """Of the many designs of a front, it is enough that they ran under the file's options."""
        try:
            self.solutions.run_export(self.built.options)
        except deadline.OutOfTime:
            if not self.solutions.has_run_by_file_options(self.built.options):
                raise
        if self.is_feasible and self._export_doubt:
            finding = f"{name} is fragile. As EPANET runs the exported file, {self._export_doubt}"
            yield Reservation(_FRAGILE, finding)
        for opinion in self.solutions.on_export(self.built.options):
            for scenario, words in opinion.warnings:
                finding = f"on {name} in load case {scenario}, EPANET warns: {words}"
                yield Reservation("EPANET warns", finding)

    @property
    def _export_doubt(self) -> str:
        opinions = sorted(self.solutions.on_export(self.built.options))
        return next((opinion.doubt for opinion in opinions if opinion.doubt), "")

    def _other_solution(self, name: str) -> Iterator[Reservation]:
        if not self._export_doubt and (doubt := self.solutions.by_native(self.built.options).doubt):
            finding = f"{name} is fragile: there may be several solutions. In another, {doubt}"
            yield Reservation(_FRAGILE, finding)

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

    @cached_property
    def _hydrants(self) -> Hydrants:
        def solve() -> Hydrants:
            evaluator = self.solutions.quick_evaluator
            return available_flows(evaluator, self.built, is_feasible=self.is_feasible)

        nothing = Hydrants(pd.DataFrame(columns=HYDRANT_COLUMNS), [])
        sweeps = (case.sweep for case in self.problem.load_cases if case.sweep)
        if not any(len(sweep.cut_off.flow) or sweep.incidents.flow.any() for sweep in sweeps):
            return nothing
        return self._extra("available fire flows", solve, nothing)

    @cached_property
    def _ages(self) -> tuple[WaterAge | None, WaterAge | None]:
        """Its own, and that of the existing network."""
        if not (self.confirmed.is_solved[0] and ordinary_periods(self.problem)) or self._spilling:
            return None, None
        age = self._extra("water age", lambda: water_age(self.built), None)
        if not age or self.built.is_existing:
            return age, None
        existing = BuiltDesign(self.problem, self.problem.choices.existing)

        def as_it_is() -> WaterAge | None:
            may_spill = any(tank.overflows for tank in existing.network.tanks)
            if may_spill and spilling_tanks(
                existing, self.solutions.confirmed(existing.options[None])
            ):
                return None
            return water_age(existing)

        return age, self._extra("water age", as_it_is, None, existing.options)

    @property
    def _spilling(self) -> list[str]:
        return spilling_tanks(self.built, self.confirmed) if ordinary_periods(self.problem) else []

    def _extra(
        self,
        subject: str,
        solve: Callable[[], Result],
        otherwise: Result,
        design: Designs | None = None,
    ) -> Result:
        try:
            return self.solutions.kept(
                subject, self.built.options if design is None else design, solve
            )
        except deadline.OutOfTime:
            self.left_out.add(subject)
            return otherwise


def design_name(problem: Problem, label: object) -> str:
    return f"design {label}{problem.stage.when()}"


def least_sound(stages: list[Assessment]) -> Assessment:
    """Of a plan's stages: the first that fails, or the first with a reservation, or the last."""
    failing = (found for found in stages if not found.is_feasible)
    doubtful = (found for found in stages[:-1] if found.verdict.warnings)
    return next(chain(failing, doubtful), stages[-1])
