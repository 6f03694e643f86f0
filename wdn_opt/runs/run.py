"""A run: its result, and the means to find out more about its designs."""

from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from wdn_opt import deadline
from wdn_opt.assessment.assess import assessed, checked, unassessed
from wdn_opt.assessment.examiner import Examiner
from wdn_opt.errors import InputError
from wdn_opt.results.check import Check
from wdn_opt.results.parts import BEFORE_AND_AFTER, EVERYTHING, VERDICT, Part
from wdn_opt.results.result import Result
from wdn_opt.runs.saved_assessments import save_assessments


@dataclass(frozen=True, eq=False, repr=False)
class Run(Result):
    """A front of designs, all confirmed by EPANET.

    `front`, `designs`, `equipment` and `history` are the run folder's CSV files, and `info` is its
    run.json. `failures` is there once `reliability` has analysed the run. A plan has `stages`.
    """

    examiner: Examiner = field(kw_only=True)

    def __repr__(self) -> str:
        return f"<Run of {self.problem.name}: {len(self.front)} designs>"

    def export(
        self,
        design: int | str,
        path: str | Path,
        *,
        budget: float | None = None,
        capital_only: bool = False,
        year: float | None = None,
        load_case: str | None = None,
        crs: str | None = None,
        tell: Callable[[str], object] = lambda note: None,
    ) -> int:
        """Write a design as .xlsx, .geojson, .pdf or else an .inp file, and return its number.

        `crs` names the network's coordinate system, for a map layer. `tell` receives any notes.
        Of a plan, it writes the network as it stands in `year`, or else at the end.
        """
        from wdn_opt.output.export import export, needs_evidence

        number = self.pick(design, budget=budget, capital_only=capital_only)
        if needs_evidence(Path(path)):
            self.assess_for_documents([number])
        else:
            self.assess([number], VERDICT)
        self.keep_assessments()
        for note in export(self.in_year(year), number, Path(path), load_case, crs):
            tell(note)
        return number

    def check(self, number: int, *, year: float | None = None) -> Check:
        """As `wdn_opt.check`: of one design, or with 0 of the existing network."""
        self.assess([number], ())
        found = checked(self.examiner, self.assessments[number], year)
        self.keep_assessments()
        return Check(found)

    def assess(self, numbers: Iterable[int], parts: Collection[Part]) -> None:
        """Add these parts to the assessments of these designs, as far as the deadline allows."""
        numbers, existing = list(dict.fromkeys(numbers)), self.problem.choices.existing
        if new := [number - 1 for number in numbers if number and number not in self.assessments]:
            with deadline.lifted():
                is_feasible = self.examiner.confirmed(self.options[new]).is_feasible
            with suppress(deadline.OutOfTime):  # many at once are much quicker
                self.examiner.holds_as_exported(self.options[new][is_feasible])
        for number in numbers:
            row, label = (self.options[number - 1], number) if number else (existing, None)
            stages = self.assessments.get(number) or unassessed(self.examiner, row, label)
            self.assessments[number] = [
                assessed(examiner, found, parts)
                for examiner, found in zip(self.examiner.stages, stages)
            ]

    def assess_for_documents(self, numbers: Collection[int]) -> None:
        """All that a document says of these designs, and of the existing network beside them."""
        self.assess(numbers, VERDICT)
        if self.problem.is_plan:
            self.assess([min(self.headlines.values())], {Part.HEADROOM})
        self.assess(numbers, EVERYTHING)
        self.assess([0], {*BEFORE_AND_AFTER, Part.TODAY})
        stages = zip(self.examiner.stages, self.assessments[0])
        # An existing network that fails needs no second opinion.
        self.assessments[0] = [
            assessed(examiner, found, {Part.CHECKS}) if found.is_feasible else found
            for examiner, found in stages
        ]

    def assess_for_report(self) -> None:
        from wdn_opt.output.report.content import shown_rows

        self.assess_for_documents(self.headlines.values())
        self.assess((shown_rows(self) + 1).tolist(), ())

    def keep_assessments(self) -> None:
        """In its folder, if that can be written to. They can always be made again."""
        if self.folder and self.folder.is_dir():
            with suppress(InputError):
                save_assessments(self, self.folder)
