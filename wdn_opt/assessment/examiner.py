"""Everything that is solved about a problem's designs. Each solution is found once, and kept."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from wdn_opt import deadline
from wdn_opt.arrays import Bools, Designs
from wdn_opt.assessment.confirmation import confirm, judged
from wdn_opt.assessment.screening import Screen, has_large_sweep
from wdn_opt.assessment.second_opinions import Opinion, condensed, is_shown, opinions
from wdn_opt.evaluation.engine_choice import choose_engine
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.hydraulics.engine import Engine
from wdn_opt.hydraulics.epanet.engine import EpanetEngine
from wdn_opt.hydraulics.epanet.exported import ExportedFiles
from wdn_opt.metrics.plans import overspending_excess, plan_scores
from wdn_opt.metrics.scores import COLUMN_OF, EXCESS
from wdn_opt.problem.audit import audits
from wdn_opt.problem.model import Advisory, LoadCase, Problem
from wdn_opt.problem.plan import Plan
from wdn_opt.problem.scenarios import advisory_cases, as_sought, at_todays_demand, has_forecast
from wdn_opt.progress import stage
from wdn_opt.results.confirmed import Confirmed

Result = TypeVar("Result")
_MOST_FILES = 40  # each takes as long to write and open as a hundred solutions
# The ways in which a design is solved again, for a second opinion.
_FROM_FILES, _BY_FILE_OPTIONS, _BY_NATIVE = "exported files", "the file's options", "native"


class Examiner:
    """Its rows are designs, or plans. A plan is confirmed stage by stage, and holds if all do."""

    def __init__(
        self,
        problem: Problem,
        threads: int | None = None,
        engine: str | None = None,
        *,
        with_own: bool = False,
    ) -> None:
        self.problem, self.threads, self.plan = problem, threads, Plan(problem)
        self.stages = [
            StageExaminer(own, threads, engine, with_own=with_own) for own in problem.in_stages
        ]

    def by_stage(self, rows: Designs) -> list[Confirmed]:
        return list(map(StageExaminer.confirmed, self.stages, self.plan.by_stage(rows)))

    def confirmed(self, rows: Designs) -> Confirmed:
        return joined_stages(self.plan, rows, self.by_stage(rows))

    def holds_as_exported(self, rows: Designs) -> Bools:
        by_stage = map(StageExaminer.holds_as_exported, self.stages, self.plan.by_stage(rows))
        return np.all(list(by_stage), axis=0)

    def halts_as_exported(self, row: Designs) -> bool:
        """As far as is known."""
        return any(opinion.halts for opinion in self.on_export(row))

    def on_export(self, row: Designs) -> list[Opinion]:
        by_stage = map(StageExaminer.on_export, self.stages, self.plan.by_stage(row[None])[:, 0])
        return [opinion for opinions in by_stage for opinion in opinions]


def joined_stages(plan: Plan, rows: Designs, stages: list[Confirmed]) -> Confirmed:
    """The rows' own scores, with the heads and flows of their last stage."""
    last = replace(stages[-1], designs=rows)
    if not len(rows):
        return last
    scores, overspent = plan_scores(plan, plan.by_stage(rows), np.array([x.scores for x in stages]))
    scores[:, EXCESS] += overspending_excess(overspent)
    return judged(last, scores)


class StageExaminer:
    """What it does not know yet raises `OutOfTime` if the current deadline is overdue.

    `engine` is the one that the search trusted, if there was a search. `with_own` also finds the
    values of the user's own objectives.
    """

    def __init__(
        self,
        problem: Problem,
        threads: int | None = None,
        engine: str | None = None,
        *,
        with_own: bool = False,
    ) -> None:
        self.problem, self.threads, self._engine = problem, threads, engine
        self._own = problem.own_objectives * with_own
        self._known: dict[tuple[Hashable, bytes], Any] = {}

    @cached_property
    def advisory_cases(self) -> dict[Advisory, list[LoadCase]]:
        return advisory_cases(self.problem)

    @cached_property
    def audits(self) -> list[LoadCase]:
        return audits(self.problem)

    @cached_property
    def today(self) -> Confirmed:
        """The existing network, at today's demand."""
        existing, cases = self.problem.choices.existing[None], self.problem.load_cases
        if not (has_forecast(self.problem) or any(case.backlog for case in cases)):
            return self.confirmed(existing)
        deadline.current().check()
        problem = at_todays_demand(self.problem)
        screen = Screen(problem, self.threads) if self._screen else None
        return confirm(problem, existing, threads=self.threads, objectives=["cost"], screen=screen)

    def remember(self, confirmed: Confirmed) -> None:
        """Of one design, from an earlier sitting."""
        self._keep("confirmed", confirmed.designs, [confirmed])

    @cached_property
    def quick_engine(self) -> str:
        """For figures that take many solves: the native engine, wherever it is trusted."""
        return self._engine or choose_engine(self.problem, self.problem.config.search.engine)[0]

    @cached_property
    def quick_evaluator(self) -> Evaluator:
        """Under all that a search designs for."""
        return Evaluator(
            as_sought(self.problem),
            self.quick_engine,
            threads=self.threads,
            objectives=["cost"],
            law="fixed",
        )

    def kept(self, question: Hashable, design: Designs, answer: Callable[[], Result]) -> Result:
        key = question, design.tobytes()
        if key not in self._known:
            deadline.current().check()
            self._known[key] = answer()
        return self._known[key]

    def confirmed(self, designs: Designs) -> Confirmed:
        """EPANET's most careful solution, with its known faults corrected."""
        is_existing = (designs == self.problem.choices.existing).all(axis=1)
        # The existing network may be no design, which an own objective need not expect.
        for alike in [designs[is_existing], designs[~is_existing]] if self._own else [designs]:
            if len(new := self._unknown("confirmed", alike)):
                found = self._confirm(
                    new, self._own * (not (new[0] == self.problem.choices.existing).all())
                )
                self._keep("confirmed", new, [found.only(slice(n, n + 1)) for n in range(len(new))])
        if not len(designs):
            return confirm(self.problem, designs)
        return Confirmed.joined([self._known["confirmed", design.tobytes()] for design in designs])

    def holds_as_exported(self, designs: Designs) -> Bools:
        """A few designs are run from their files. Many are put into one, under its options."""
        if len(designs) * len(self.problem.load_cases) <= _MOST_FILES:
            for design in designs:
                self.run_export(design)
        elif len(new := self._unknown(_BY_FILE_OPTIONS, designs)):
            self._keep(
                _BY_FILE_OPTIONS,
                new,
                self._opinions(new, self._plain_engine, self.problem.sets_limits),
            )
        return np.array(
            [all(found.holds for found in self.on_export(design)) for design in designs], bool
        )

    def on_export(self, design: Designs) -> list[Opinion]:
        """The opinions on its export that are known so far."""
        keys = ((way, design.tobytes()) for way in (_FROM_FILES, _BY_FILE_OPTIONS))
        return [self._known[key] for key in keys if key in self._known]

    def has_run_by_file_options(self, design: Designs) -> bool:
        return (_BY_FILE_OPTIONS, design.tobytes()) in self._known

    def run_export(self, design: Designs) -> None:
        """From the files that `export` writes. The rest of a sweep runs under their options."""
        confirmed = self.confirmed(design[None])
        in_files = is_shown(self.problem, confirmed)

        def from_files() -> Opinion:
            files = ExportedFiles(confirmed.details[0].built)
            (opinion,) = self._opinions(design[None], files, in_files)
            warned = sorted(item for item in files.warnings.items() if item[1])
            return opinion._replace(warnings=tuple((name, condensed(x)) for (_, name), x in warned))

        self.kept(_FROM_FILES, design, from_files)
        if (rest := self.problem.sets_limits & ~in_files).any() and confirmed.meets_other_limits[0]:
            self.kept(
                _BY_FILE_OPTIONS,
                design,
                lambda: self._opinions(design[None], self._plain_engine, rest)[0],
            )

    def by_native(self, design: Designs) -> Opinion:
        """Where it does not converge, it has no doubt to offer."""

        def solve() -> Opinion:
            ours = self.confirmed(design[None])
            other = self._solved_again(design[None], "native", is_shown(self.problem, ours))
            return (
                opinions(self.problem, ours, other)[0]
                if other.has_converged[0]
                else Opinion(True, "")
            )

        return self.kept(_BY_NATIVE, design, solve)

    @cached_property
    def _plain_engine(self) -> Engine:
        return EpanetEngine(self.problem, is_plain=True)

    @cached_property
    def _screen(self) -> Screen | None:
        is_useful = has_large_sweep(self.problem) and self.quick_engine == "native"
        return Screen(self.problem, self.threads) if is_useful else None

    def _unknown(self, question: str, designs: Designs) -> Designs:
        rows = {design.tobytes(): row for row, design in enumerate(designs)}
        new = designs[[row for key, row in rows.items() if (question, key) not in self._known]]
        if len(new):
            deadline.current().check()
        return new

    def _keep(self, question: str, designs: Designs, answers: list[Any]) -> None:
        self._known |= zip(((question, design.tobytes()) for design in designs), answers)

    @stage("Confirming with EPANET")
    def _confirm(self, designs: Designs, own: list[str]) -> Confirmed:
        closing = self.quick_engine if self.problem.takes_many_solves else None
        return confirm(
            self.problem,
            designs,
            threads=self.threads,
            objectives=[*COLUMN_OF, *own],
            closing_engine=closing,
            screen=self._screen,
        )

    def _opinions(self, designs: Designs, engine: Engine, is_due: Bools) -> list[Opinion]:
        return opinions(
            self.problem, self.confirmed(designs), self._solved_again(designs, engine, is_due)
        )

    @stage("Running the designs in other ways")
    def _solved_again(self, designs: Designs, engine: str | Engine, is_due: Bools) -> Confirmed:
        scenarios = self.problem.scenarios[is_due]
        is_screened = isinstance(engine, EpanetEngine)
        return confirm(
            self.problem,
            designs,
            threads=self.threads,
            engine=engine,
            objectives=["cost"],
            scenarios=scenarios,
            screen=self._screen if is_screened else None,
        )
