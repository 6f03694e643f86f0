"""From a problem to what a search has found, by a deadline."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Designs
from wdn_opt.assessment.examiner import Examiner, StageExaminer
from wdn_opt.deadline import Deadline, OutOfTime
from wdn_opt.errors import InputError
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.metrics.scores import UNSOLVED
from wdn_opt.problem.decisions import nearest_to_existing
from wdn_opt.problem.scenarios import with_allowances
from wdn_opt.problem.tanks import LEVEL_NOISE
from wdn_opt.runs import folder as folders
from wdn_opt.runs.closest import ClosestSearch
from wdn_opt.search.runner import Ending, Runner

CHECKPOINT_SECONDS = 2.0
_SAVING_SHARE = 0.1  # of the time, at most
_JUDGED_WORK = 1_000_000  # links times steps, beyond which EPANET takes seconds over each gain


class Findings(NamedTuple):
    runner: Runner
    ending: Ending
    closest: Designs  # for when EPANET accepts nothing in the runner's archive
    reported_cost: float = np.inf  # the least that is in the run folder already


def new_runner(examiner: Examiner, budget: int | None = None) -> Runner:
    problem = with_allowances(examiner.problem)
    problem = problem.with_search(evaluations=budget) if budget else problem
    evaluator = Evaluator(problem, examiner.stages[-1].quick_engine, threads=examiner.threads)
    return Runner(evaluator, is_judged=_needs_judging(evaluator, examiner.stages[-1]))


def search(
    runner: Runner, examiner: Examiner, deadline: Deadline, folder: Path | None = None
) -> Findings:
    ending = runner.run(deadline, after_step=_checkpoints(runner, folder))
    is_final = ending == "complete" and len(runner.ledger.archive.designs)
    if folder and (not is_final or runner.seconds > CHECKPOINT_SECONDS):
        with suppress(InputError):
            folders.save_checkpoint(folder, runner)
    if ending == "interrupted" and not len(runner.ledger.archive.designs):
        runner.gather()  # after the checkpoint, so that a resumed search goes the same way
    return with_closest(runner, ending, examiner, deadline)


def with_closest(
    runner: Runner, ending: Ending, examiner: Examiner, deadline: Deadline
) -> Findings:
    archive, problem = runner.ledger.archive, examiner.problem
    if problem.is_plan:
        return Findings(runner, ending, runner.ledger.closest)
    if archive.least_violation >= UNSOLVED:
        return Findings(runner, ending, nearest_to_existing(problem)[None])
    if len(archive.designs) or ending == "interrupted" or problem.config.search.method != "auto":
        return Findings(runner, ending, archive.closest)
    second = ClosestSearch(runner, examiner, deadline)
    closest = second.design()
    return Findings(runner, "interrupted" if second.was_interrupted else ending, closest)


def _checkpoints(runner: Runner, folder: Path | None) -> Callable[[], None]:
    due = time.monotonic() + CHECKPOINT_SECONDS

    def save_if_due() -> None:
        nonlocal due
        if folder and (start := time.monotonic()) >= due:
            with suppress(InputError):  # a file held for a while is no reason to lose the search
                folders.save_checkpoint(folder, runner)
            # On a slow disk, wait longer rather than spend the run saving it.
            due = time.monotonic() + max(
                CHECKPOINT_SECONDS, (time.monotonic() - start) / _SAVING_SHARE
            )

    return save_if_due


def _needs_judging(evaluator: Evaluator, examiner: StageExaminer) -> bool:
    """Whether the engine ends a period with other levels than EPANET, and EPANET is quick.

    Where pumps switch by level, the least difference can grow into another timing. With a
    `time_step` they are meant to differ, and the config's spare margins cover that.
    """
    problem, existing = examiner.problem, examiner.problem.choices.existing[None]
    is_period = (
        np.array([case.sweep is None for case in problem.load_cases]) & problem.runs_through_time
    )
    cases, tanks = np.flatnonzero(problem.guards_tanks & is_period), problem.network.tank_nodes
    work = len(problem.network.link_ids) * problem.steps[problem.scenarios[:, 0]].sum()
    is_exempt = evaluator.engine.name == "epanet" or problem.config.search.time_step
    if is_exempt or not len(cases) or work >= _JUDGED_WORK:
        return False
    try:
        theirs = examiner.confirmed(existing).last_head[0, cases][:, tanks]
        ours = evaluator.engine.solve(existing, cases).last_head[0, ..., 0][:, tanks]
    except OutOfTime:
        return False
    return bool(np.abs(ours - theirs).max() > LEVEL_NOISE)
