"""Whether a design that is feasible also holds in the advisory scenarios."""

from collections.abc import Iterator

from wdn_opt.arrays import Designs
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.assessment.examiner import StageExaminer
from wdn_opt.assessment.second_opinions import ROUNDING
from wdn_opt.metrics.scores import DEFICIT, EXCESS
from wdn_opt.problem.model import Advisory, LoadCase
from wdn_opt.problem.scenarios import with_only
from wdn_opt.progress import stage
from wdn_opt.results.breaches import Breaches
from wdn_opt.results.verdict import Reservation


def advisory_findings(
    examiner: StageExaminer, design: Designs, cases: list[LoadCase], role: Advisory, name: str
) -> Iterator[Reservation]:
    """Those that a search designs for are solved by its engine, and the others by EPANET."""

    @stage(f"Checking {role.subject}")
    def breaches(design: Designs) -> Breaches | None:
        engine = examiner.quick_engine if role.is_sought else "epanet"
        problem, threads = with_only(examiner.problem, cases), examiner.threads
        found = confirm(problem, design[None], threads=threads, engine=engine, objectives=["cost"])
        holds = found.is_solved[0] and found.scores[0, [DEFICIT, EXCESS]].max() <= ROUNDING
        return None if holds else found.details[0].breaches

    existing = examiner.problem.choices.existing
    if missed := examiner.kept(role, design, lambda: breaches(design)):
        if role.excuses_existing and (
            theirs := examiner.kept(role, existing, lambda: breaches(existing))
        ):
            missed = missed.beyond(theirs)
        if words := "; ".join(missed.in_words()[:2]):
            yield Reservation(role.heading, f"{name} {role.finding}: {words}", role.advice)
