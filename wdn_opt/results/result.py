"""The result of a run, as every output reads it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from wdn_opt.arrays import Designs
from wdn_opt.errors import InputError, suggestion
from wdn_opt.findings import Finding
from wdn_opt.metrics.fronts import knee
from wdn_opt.problem.design_table import design_header, design_rows
from wdn_opt.problem.equipment.table import HEADER, equipment_rows
from wdn_opt.problem.model import Problem
from wdn_opt.problem.plan import Plan, stage_in
from wdn_opt.problem.scenarios import terms_of_search
from wdn_opt.results.assessment import Assessment
from wdn_opt.results.plan_tables import equipment_with_years, pipes_with_years
from wdn_opt.units import figure

_PICKS = ("cheapest", "knee", "best")


@dataclass(frozen=True, eq=False)
class Failures:
    """What closing each pipe in turn does to a run's designs."""

    table: pd.DataFrame  # reliability.csv
    correlations: pd.DataFrame  # of each measure with failure tolerance
    law: str
    engine: str
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """`assessments` has those made so far, by design and stage. Design 0 is the existing one."""

    problem: Problem
    options: Designs  # [design, decision]
    front: pd.DataFrame
    history: pd.DataFrame
    info: dict[str, Any]
    folder: Path | None = None
    failures: Failures | None = None
    stages: pd.DataFrame | None = None
    assessments: dict[int, list[Assessment]] = field(default_factory=dict)
    part_of: "Result | None" = None  # the plan, if this is one of its stages

    @property
    def whole(self) -> "Result":
        return self.part_of or self

    @cached_property
    def in_stages(self) -> list["Result"]:
        """One for each stage, all with the whole's `front`."""
        if not self.problem.is_plan:
            return [self]
        stages = zip(self.problem.in_stages, Plan(self.problem).by_stage(self.options))
        return [
            replace(self, problem=own, options=designs, part_of=self) for own, designs in stages
        ]

    def assessment(self, number: int) -> Assessment:
        """Of one design, or with 0 of the existing network. In a whole plan, of its last stage."""
        return self.assessments[number][self.problem.stage.number]

    @cached_property
    def designs(self) -> pd.DataFrame:
        if self.problem.is_plan:
            return pipes_with_years(Plan(self.problem), self.options)
        return pd.DataFrame(
            design_rows(self.problem, self.options), columns=list(design_header(self.problem))
        )

    @cached_property
    def equipment(self) -> pd.DataFrame:
        if self.problem.is_plan:
            return equipment_with_years(Plan(self.problem), self.options)
        rows = equipment_rows(self.problem.choices.equipment, self.options)
        return pd.DataFrame(rows, columns=list(HEADER))

    def in_year(self, year: float | None) -> "Result":
        """The stage that is under way then, or else the last."""
        return self.in_stages[-1 if year is None else stage_in(self.problem, year)]

    @property
    def is_feasible(self) -> bool:
        """Whether any design meets every limit. If not, the front holds the closest."""
        return bool(self.front.feasible.any())

    @property
    def needs_no_work(self) -> bool:
        """Whether the cheapest design is feasible, and leaves everything as it is."""
        choices, design = self.problem.choices, self.in_year(None).options[0]
        is_left = all(d.options[n].action == "none" for d, n in zip(choices.decisions, design))
        return bool(self.front.feasible[0]) and is_left and not choices.equipment.rows(design)

    @property
    def outcome(self) -> str:
        count = len(self.front)
        if not self.is_feasible:
            return "no feasible design"
        reserved = ", with reservations" * bool(self.info.get("warnings"))
        if self.needs_no_work and count == 1:
            return f"no work is needed, as EPANET confirms{reserved}"
        return f"{count:,} design{'s' * (count > 1)} confirmed by EPANET{reserved}"

    @property
    def cautions(self) -> list[Finding]:
        """What to know before anything else."""
        cautions = []
        if self.info.get("halts_as_exported"):
            words = (
                "No design that was found runs to its end as exported, under the file's own options"
            )
            cautions.append(Finding(words, "Raise its Trials, or set Unbalanced to Continue"))
        if unfinished := self.info.get("unfinished"):
            state = "had barely begun" if unfinished["has_barely_begun"] else "was unfinished"
            fault = "may buy more than it needs" if self.is_feasible else "may be far from the best"
            need = f"It needs about {figure(unfinished['seconds_needed'], 2)} s in all"
            cautions.append(Finding(f"The search {state}, so the design {fault}", need))
        return cautions

    @property
    def optimality(self) -> str:
        """What is known of the cheapest design, in words."""
        if "proof" in self.info:
            return self.info["proof"]["words"]
        if not (self.info.get("tried_every_design") and self.is_feasible):
            return "not proven cheapest"
        if terms := terms_of_search(self.problem):
            return f"the cheapest that holds with {' and '.join(terms)}, as every design was tried"
        return "proven cheapest, as every design was tried"

    @property
    def benefit(self) -> str | None:
        """The first objective that more money can buy."""
        return next(iter(self.problem.benefits), None)

    @property
    def second_objective(self) -> str:
        """The column to show against cost."""
        if not self.is_feasible:
            return "deficit"
        return self.benefit or [*self.problem.config.objectives, "spare_pressure_m"][1]

    @property
    def headlines(self) -> dict[str, int]:
        """The designs to look at first, by what makes each one notable."""
        if not self.is_feasible:
            return {"closest": int(self.front.design[self.front.deficit.fillna(0).idxmin()])}
        if self.benefit is None or len(self.front) == 1:
            return {"cheapest": self.pick("cheapest")}
        best = (
            f"{'highest' if self.problem.signs([self.benefit])[0] < 0 else 'least'} {self.benefit}"
        )
        return dict(zip(("cheapest", "knee", best), map(self.pick, _PICKS)))

    def pick(
        self, design: int | str = "best", *, budget: float | None = None, capital_only: bool = False
    ) -> int:
        """The number of a design: itself, or the `cheapest`, `knee` or `best` feasible one.

        `best` is best in the run's first benefit. With a `budget`, more expensive designs are out.
        It limits their cost, or with `capital_only` their undiscounted capital.
        """
        word, front = str(design).strip().lower(), self.front
        if word.isdecimal() and 1 <= int(word) <= len(front):
            front = front.iloc[[int(word) - 1]]
        elif word in _PICKS:
            front = front[front.feasible]
        else:
            advice = f"This run has designs 1 to {len(front)}."
            advice = advice if word.isdecimal() else f"{suggestion(word, _PICKS)} {advice}"
            raise self._error(f"there is no design '{design}'. {advice}")
        if front.empty:
            raise self._error(
                f"no design is feasible. The closest is number {self.headlines['closest']}."
            )
        front = front if budget is None else self._within(front, budget, capital_only)
        if word == "knee" and self.benefit:
            axes = ["cost", self.benefit]
            return int(front.design.iloc[knee(front[axes].to_numpy() * self.problem.signs(axes))])
        column = self.benefit if word == "best" and self.benefit else "design"
        return int(front.design.iloc[(front[column] * self.problem.signs([column])[0]).argmin()])

    def _within(self, front: pd.DataFrame, budget: float, capital_only: bool) -> pd.DataFrame:
        capital = self.problem.choices.capital(self.in_year(None).options[front.design - 1])
        cost = capital if capital_only else front.cost.to_numpy()
        if not cost.min() <= budget:
            other = ", or limit the capital alone with --capital-only" * bool(
                capital.min() <= budget
            )
            raise self._error(
                f"{budget:,.0f} is too little. Allow {cost.min():,.2f} or more{other}."
            )
        return front[cost <= budget]

    def _error(self, message: str) -> InputError:
        return InputError(f"{self.folder or self.problem.name}: {message}")
