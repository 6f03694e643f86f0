"""Whether a feasible design is sound: in its load cases, and as its file runs on in EPANET."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from wdn_opt.arrays import Designs
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.assessment.examiner import StageExaminer
from wdn_opt.assessment.hazards import NOISE, extremes, hazards, may_have_hazards, real_items
from wdn_opt.hydraulics.epanet.engine import EpanetEngine
from wdn_opt.problem.audit import OTHER_HOURS
from wdn_opt.problem.limits import LIMITS
from wdn_opt.problem.model import LoadCase, Problem
from wdn_opt.problem.scenarios import at_todays_demand, with_only
from wdn_opt.progress import stage
from wdn_opt.results.breaches import Breaches, Missed
from wdn_opt.results.confirmed import Confirmed
from wdn_opt.results.verdict import Reservation


def hazards_in_load_cases(
    examiner: StageExaminer, own: Confirmed, name: str
) -> Iterator[Reservation]:
    problem = examiner.problem
    for number, found in enumerate(extremes(own)):
        if may_have_hazards(problem, found):
            yield from hazards(problem, found, extremes(examiner.today)[number], name)


def audit_findings(
    examiner: StageExaminer, design: Designs, audit: LoadCase, name: str
) -> Iterator[Reservation]:
    """Limits that the config sets on a period are never excused: it asked for them."""
    problem, role = examiner.problem, audit.advisory or OTHER_HOURS
    audited = with_only(problem, [audit])
    own = _run(examiner, design, audited)
    today = partial(_run, examiner, problem.choices.existing, at_todays_demand(audited))
    missed, (found,) = own.details[0].breaches.larger_than(NOISE), extremes(own)
    if missed.missed and role is OTHER_HOURS:
        missed = _unexcused(missed, today())
    if missed.missed:
        yield Reservation(role.heading, f"{name} {role.finding}: {missed.summary}", role.advice)
    elif may_have_hazards(problem, found):
        (existing,) = extremes(today())
        for hazard in hazards(problem, found, existing, name):
            finding = f"as its file runs on, {hazard.finding}"
            advice = hazard.advice + ", in a load case with extended = true and repeat = true"
            yield hazard._replace(finding=finding, advice=advice, load_case="")


def _run(examiner: StageExaminer, design: Designs, problem: Problem) -> Confirmed:
    """By the file's own options, as a user would."""

    @stage("Running the file on")
    def solve() -> Confirmed:
        engine = EpanetEngine(problem, is_plain=True)
        return confirm(problem, design[None], threads=1, engine=engine, objectives=["cost"])

    (case,) = problem.load_cases
    return examiner.kept((case.advisory, str(case.conditions)), design, solve)


def _unexcused(breaches: Breaches, existing: Confirmed) -> Breaches:
    """Nothing excuses a run that does not reach its end, or demand that is cut off."""
    is_real = real_items(breaches.built.problem)
    theirs = {missed.kind: missed for missed in existing.details[0].breaches.missed}

    def unexcused(missed: Missed) -> Missed:
        limit, other = LIMITS[missed.kind], theirs.get(missed.kind)
        if not (other and limit.quantity and limit.item in is_real and existing.is_solved[0]):
            return missed
        before = np.zeros(len(is_real[limit.item]))
        before[other.items] = other.excess + NOISE
        return missed.only(
            ~is_real[limit.item][missed.items] | (missed.excess > before[missed.items])
        )

    return Breaches(breaches.built, tuple(x for x in map(unexcused, breaches.missed) if x.ids))
