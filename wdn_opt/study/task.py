"""Do one run of a study, wherever that is. The outcome is plain data, fit for JSON."""

from dataclasses import replace
from typing import Any

from wdn_opt.api.reliability import reliability
from wdn_opt.assessment.examiner import Examiner
from wdn_opt.deadline import Deadline
from wdn_opt.evaluation.engine_choice import choose_engine
from wdn_opt.metrics.fronts import thinned
from wdn_opt.runs.conclusion import conclude
from wdn_opt.runs.problems import Portable
from wdn_opt.runs.record import new_record
from wdn_opt.runs.searching import Findings, new_runner, search, with_closest
from wdn_opt.study.plan import Task

Outcome = dict[str, Any]
_HISTORY_POINTS = 300
_FIRST_TRIAL, _MOST_GROWTH = 3000, 20  # evaluations, and times as many in the next trial
_MOST_TRIALS, _NEAR_ENOUGH = 8, 0.1  # of the time, which is about as near as a clock repeats


def perform(task: Task) -> Outcome:
    own = [each.load() for each in task.imports if each.key != "algorithms"]
    functions = {each.name: each.function for each in own}
    problem = Portable(task.case, task.config, task.network, functions).posed()
    for each in task.imports:
        if each.key == "algorithms":
            problem = replace(problem, algorithm=each.load())
    record = new_record(problem, *choose_engine(problem, problem.config.search.engine), {})
    examiner = Examiner(problem, 1, record["engine"], with_own=True)
    if task.seconds:
        findings = _in_time(examiner, task.seconds)
    else:
        findings = search(
            new_runner(examiner), examiner, Deadline(problem.config.search.time_limit)
        )
    run, runner = conclude(findings, examiner, record, None), findings.runner
    front = run.front
    if task.reliability and (failures := reliability(run, threads=1).failures):
        front = front.assign(**failures.table[["reliability", "failure_tolerance"]])
    fronts = runner.history.fronts()
    return {
        **{key: run.info[key] for key in ("engine", "evaluations", "search_seconds", "versions")},
        "front": front.drop(
            columns=front.filter(regex="^(alfa|critical|spare|travel)_").columns
        ).to_dict("list"),
        "options": [design.tobytes().hex() for design in run.options],
        "history": run.history[["evaluations", "seconds", "least_cost"]].to_dict("list"),
        "history_fronts": [points[thinned(points, _HISTORY_POINTS)].tolist() for points in fronts],
    }


def _in_time(examiner: Examiner, seconds: float) -> Findings:
    """A search plans by its budget, so trial runs find the budget that takes this long."""
    budget = _FIRST_TRIAL
    for _ in range(_MOST_TRIALS):
        runner, deadline = new_runner(examiner, budget), Deadline(seconds)
        ending, spent = runner.run(deadline), runner.ledger.progress
        share = runner.seconds / seconds / max(spent, 1e-9)  # that the whole budget would take
        has_given_up = ending == "complete" and spent < 1 and len(runner.ledger.archive.designs)
        if has_given_up or abs(share - 1) <= _NEAR_ENOUGH:
            break
        budget = max(round(budget / max(share, 1 / _MOST_GROWTH)), 1)
    return with_closest(runner, ending, examiner, deadline)


def failure(error: BaseException) -> Outcome:
    return {"error": f"{type(error).__name__}: {error}"}
