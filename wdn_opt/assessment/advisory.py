"""Whether a design that is feasible also holds in the advisory scenarios."""

from collections.abc import Iterator

from wdn_opt.arrays import Designs
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.assessment.examiner import StageExaminer
from wdn_opt.assessment.second_opinions import ROUNDING
from wdn_opt.metrics.scores import DEFICIT, EXCESS
from wdn_opt.problem.model import Advisory, LoadCase
from wdn_opt.problem.scenarios import ACTING_RULES, with_only
from wdn_opt.progress import stage
from wdn_opt.results.breaches import Breaches
from wdn_opt.results.verdict import Reservation


def advisory_findings(
    examiner: StageExaminer, design: Designs, cases: list[LoadCase], role: Advisory, name: str
) -> Iterator[Reservation]:
    """Sweeps, and those that a search designs for, are solved by its engine."""

    @stage(f"Checking {role.subject}")
    def breaches() -> Breaches | None:
        is_quick = role.is_sought or any(case.sweep for case in cases)
        problem, threads = with_only(examiner.problem, cases), examiner.threads
        engine = examiner.quick_engine if is_quick else "epanet"
        found = confirm(problem, design[None], threads=threads, engine=engine, objectives=["cost"])
        if found.is_solved[0] and found.scores[0, [DEFICIT, EXCESS]].max() <= ROUNDING:
            return None
        if role is not ACTING_RULES:
            return found.details[0].breaches
        moved = abs(found.last_head[..., problem.network.tank_nodes] - found.first_head)
        return found.details[0].breaches.larger_than(ROUNDING + moved.max(initial=0))

    if (missed := examiner.kept(role, design, breaches)) and missed.summary:
        yield Reservation(role.heading, f"{name} {role.finding}: {missed.summary}", role.advice)
