"""Solve the parts of an assessment that are asked for, as far as the deadline allows."""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wdn_opt import deadline
from wdn_opt.arrays import Designs
from wdn_opt.assessment import endurance, water_age
from wdn_opt.assessment.advisory import advisory_findings
from wdn_opt.assessment.audit import audit_findings, hazards_in_load_cases
from wdn_opt.assessment.bursts import bursts
from wdn_opt.assessment.diagnosis import diagnosis
from wdn_opt.assessment.examiner import Examiner, StageExaminer
from wdn_opt.assessment.headroom import headroom
from wdn_opt.assessment.hydrants import available_flows
from wdn_opt.assessment.priorities import priorities
from wdn_opt.assessment.purposes import purposes
from wdn_opt.assessment.reservations import evident_reservations, mispriced_energy, throttles
from wdn_opt.evaluation.ages import as_it_is_today, ordinary_periods
from wdn_opt.evaluation.workers import Workers
from wdn_opt.problem.audit import OTHER_HOURS
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.limits import LIMITS
from wdn_opt.problem.plan import stage_in
from wdn_opt.problem.scenarios import PREVIOUS_DEMAND, has_forecast
from wdn_opt.results.assessment import EXISTING_NAME, Assessment, design_name, least_sound
from wdn_opt.results.parts import EVERYTHING, Diagnosis, Part, WaterAge
from wdn_opt.results.verdict import Reservation, Verdict

UNCHECKED, _FRAGILE = "Some checks were not made", "It is fragile"
Changes = dict[str, Any]  # to the fields of an assessment


def unassessed(examiner: Examiner, row: Designs, label: object | None) -> list[Assessment]:
    """By stage, with only the confirmation. Without a label, the row is the existing network."""
    plan, count = examiner.plan, len(examiner.stages)
    if label is None:
        designs, years, overspending = [row] * count, np.full(len(row), np.nan), np.zeros(count)
    else:
        designs, (years,) = list(plan.by_stage(row[None])[:, 0]), plan.years_of(row[None])
        overspending = plan.overspending(plan.spent(row[None]))[:, 0]
    assessments = []
    for stage, design, beyond in zip(examiner.stages, designs, overspending):
        with deadline.lifted():
            confirmed = stage.confirmed(design[None])
        name = EXISTING_NAME if label is None else design_name(stage.problem, label)
        so_far = np.where(years <= stage.problem.stage.year, years, np.nan)
        assessments.append(Assessment(name, confirmed, Diagnosis(confirmed), so_far, float(beyond)))
    return assessments


def assessed(examiner: StageExaminer, found: Assessment, parts: Collection[Part]) -> Assessment:
    """With these parts too. Unless the checks are among them, they use what is solved already."""
    name = "the existing network" if found.built.is_existing else found.name
    if {Part.CHECKS, Part.AGE} <= set(parts) - found.solved:
        found = _with_checks_and_ages(examiner, found, name)
    if Part.CHECKS not in found.solved:
        with nullcontext() if Part.CHECKS in parts else deadline.expired():
            found = _checked(examiner, found, name)
    for part in _SOLVERS:
        if part in parts and part not in found.solved:
            found = _with_part(examiner, found, part)
    return replace(found, verdict=_verdict(found, name))


def _with_checks_and_ages(examiner: StageExaminer, found: Assessment, name: str) -> Assessment:
    """Side by side, since each is a long run of EPANET on one core."""
    if not ordinary_periods(found.problem):
        return found
    tasks = partial(_checked, examiner, found, name), partial(_with_part, examiner, found, Part.AGE)
    checked, aged = Workers(examiner.threads).map(lambda task: task(), tasks)
    return replace(aged, checked=checked.checked, solved=aged.solved | checked.solved)


def _with_part(examiner: StageExaminer, found: Assessment, part: Part) -> Assessment:
    try:
        changes = _SOLVERS[part](examiner, found)
    except deadline.OutOfTime:
        return replace(found, left_out=found.left_out | {part})
    return replace(found, **changes, solved=found.solved | {part}, left_out=found.left_out - {part})


def _verdict(found: Assessment, name: str) -> Verdict:
    built, confirmed = found.built, found.confirmed
    reservations = [*evident_reservations(built, confirmed, name), *found.checked]
    has_age_limit = any(case.max_mean_age for case in built.problem.load_cases)
    if found.meets_limits and not (built.is_existing or has_age_limit):
        reservations += water_age.staleness(*found.ages, name)
    reservations += [
        *throttles(built, name),
        *mispriced_energy(built, confirmed, name),
    ]
    return Verdict(found.is_feasible, tuple(reservations))


def _checked(examiner: StageExaminer, found: Assessment, name: str) -> Assessment:
    """A check that is not made leaves a reservation."""
    reservations, unmade = list[Reservation](), []
    for subject, check in _checks(examiner, found, name):
        try:
            reservations += check()
        except deadline.OutOfTime:
            unmade.append(subject)
    if unmade and found.meets_limits:
        finding = f"{name} has not been checked for {' or '.join(unmade)}"
        reservations.append(Reservation(UNCHECKED, finding, "`wdn-opt check` does that"))
    solved = found.solved if unmade else found.solved | {Part.CHECKS}
    return replace(found, checked=tuple(reservations), solved=solved)


def _checks(
    examiner: StageExaminer, found: Assessment, name: str
) -> Iterator[tuple[str, Callable[[], Iterable[Reservation]]]]:
    """Each with what it looks for."""
    problem, design, is_existing = examiner.problem, found.built.options, found.built.is_existing
    yield "its exported file", partial(_as_exported, examiner, found, name)
    if not found.meets_limits:
        return
    if problem.network.features:
        yield "other solutions", partial(_other_solution, examiner, design, name)
    for role, cases in examiner.advisory_cases.items():
        if not (is_existing and role is PREVIOUS_DEMAND):
            yield role.subject, partial(advisory_findings, examiner, design, cases, role, name)
    yield (
        "unsound pressures and velocities",
        partial(hazards_in_load_cases, examiner, found.confirmed, name),
    )
    for audit in examiner.audits:
        subject = (audit.advisory or OTHER_HOURS).subject
        yield subject, partial(audit_findings, examiner, design, audit, name)


def _as_exported(examiner: StageExaminer, found: Assessment, name: str) -> Iterator[Reservation]:
    """Of the many designs of a front, it is enough that they ran under the file's options."""
    design = found.built.options
    try:
        examiner.run_export(design)
    except deadline.OutOfTime:
        if not examiner.has_run_by_file_options(design):
            raise
    if found.meets_limits and (doubt := _export_doubt(examiner, design)):
        finding = f"{name} is fragile. As EPANET runs the exported file, {doubt}"
        yield Reservation(_FRAGILE, finding)
    for opinion in examiner.on_export(design):
        for scenario, words in opinion.warnings:
            finding = f"on {name} in load case {scenario}, EPANET warns: {words}"
            yield Reservation("EPANET warns", finding)


def _export_doubt(examiner: StageExaminer, design: Designs) -> str:
    return next((each.doubt for each in sorted(examiner.on_export(design)) if each.doubt), "")


def _other_solution(examiner: StageExaminer, design: Designs, name: str) -> Iterator[Reservation]:
    if not _export_doubt(examiner, design) and (doubt := examiner.by_native(design).doubt):
        finding = f"{name} is fragile: there may be several solutions. In another, {doubt}"
        yield Reservation(_FRAGILE, finding)


def _diagnosis(examiner: StageExaminer, found: Assessment) -> Changes:
    result = diagnosis(examiner, found.confirmed)
    if found.overspending:
        result = result._replace(advice=[str(LIMITS["budget"].remedy), *result.advice])
    return {"diagnosis": result}


def _ages(examiner: StageExaminer, found: Assessment) -> Changes:
    built = found.built
    if not ordinary_periods(found.problem):
        return {}
    if tanks := water_age.spilling_tanks(built, found.confirmed):
        return {"age_remark": water_age.remark_on_spilling(tanks)}

    def age_of(design: BuiltDesign) -> WaterAge | None:
        if any(tank.overflows for tank in design.network.tanks) and water_age.spilling_tanks(
            design, examiner.confirmed(design.options[None])
        ):
            return None
        question = Part.AGE, design.problem is built.problem
        return examiner.kept(question, design.options, lambda: water_age.reported_age(design))

    if not found.confirmed.is_solved[0]:
        return {}
    designs = [built] if built.is_existing else [built, as_it_is_today(found.problem)]
    age, *others = Workers(examiner.threads).map(age_of, designs)
    if not age:
        return {}
    ages = age, next(iter(others), None)
    return {"ages": ages, "age_remark": water_age.age_remark(built, *ages)}


def _headroom(examiner: StageExaminer, found: Assessment) -> Changes:
    return {"headroom": headroom(examiner, found.built.options)} if found.meets_limits else {}


def _priorities(examiner: StageExaminer, found: Assessment) -> Changes:
    """In a plan, of this stage's projects."""
    year = found.problem.stage.year
    if not (due := {n: x for n, x in enumerate(found.projects, 1) if not x.year < year}):
        return {}
    deadline.current().check()
    return {"priorities": priorities(examiner.quick_evaluator, found.built.options, due)}


def _hydrants(examiner: StageExaminer, found: Assessment) -> Changes:
    sweeps = (case.sweep for case in found.problem.load_cases if case.sweep)
    if not any(len(sweep.cut_off.flow) or sweep.incidents.flow.any() for sweep in sweeps):
        return {}
    deadline.current().check()
    evaluator = examiner.quick_evaluator
    all_hold = found.meets_limits and not sum(found.backlog)
    return {"fire_flows": available_flows(evaluator, found.built, is_feasible=all_hold)}


def _bursts(examiner: StageExaminer, found: Assessment) -> Changes:
    if not (segments := found.problem.segments):
        return {}
    deadline.current().check()
    return {"bursts": bursts(examiner, found.built, segments)}


def _purposes(examiner: StageExaminer, found: Assessment) -> Changes:
    if not found.projects:
        return {}
    deadline.current().check()
    return {"purposes": purposes(examiner.quick_evaluator, found.built.options, found.projects)}


def _endurance(examiner: StageExaminer, found: Assessment) -> Changes:
    if not endurance.timed_cases(found.problem):
        return {}
    deadline.current().check()
    return {"endurance": endurance.endurance(found.built, examiner.threads)}


def _today(examiner: StageExaminer, found: Assessment) -> Changes:
    """Of the existing network. One table serves all stages, so the last has it."""
    stage = found.problem.stage
    if not has_forecast(found.problem) or stage.number < len(stage.years) - 1:
        return {}
    today = Assessment(found.name, examiner.today, Diagnosis(examiner.today), found.years)
    return {"today": today.load_cases}


_SOLVERS: dict[Part, Callable[[StageExaminer, Assessment], Changes]] = {
    Part.DIAGNOSIS: _diagnosis,
    Part.AGE: _ages,
    Part.HEADROOM: _headroom,
    Part.PRIORITIES: _priorities,
    Part.HYDRANTS: _hydrants,
    Part.BURSTS: _bursts,
    Part.PURPOSES: _purposes,
    Part.ENDURANCE: _endurance,
    Part.TODAY: _today,
}


def checked(examiner: Examiner, stages: list[Assessment], year: float | None) -> Assessment:
    """In place, with all parts: the stage of that year, or else the least sound."""
    if year is None:
        stages[:] = (
            assessed(*pair, {Part.CHECKS, Part.AGE}) for pair in zip(examiner.stages, stages)
        )
    number = stages.index(least_sound(stages)) if year is None else stage_in(examiner.problem, year)
    stages[number].require_advancing_time()
    stages[number] = assessed(examiner.stages[number], stages[number], EVERYTHING)
    return stages[number]
