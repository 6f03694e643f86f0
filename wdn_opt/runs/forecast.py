"""How long confirming will take. No time limit cuts that short, so the user should know early."""

from contextlib import suppress

import numpy as np

from wdn_opt.deadline import Deadline, OutOfTime, clock, expired
from wdn_opt.hydraulics.engine import Steps
from wdn_opt.hydraulics.epanet.engine import EpanetEngine
from wdn_opt.problem.model import Problem
from wdn_opt.progress import Notice, Progress, report

_LITTLE_WORK = 100_000  # links times steps, which EPANET takes well under a second over
_WORTH_SAYING = 1.0  # s
_PASSES = 2  # one careful, and one as exported


def announce_confirming(problem: Problem) -> None:
    steps = int(problem.steps[problem.scenarios[:, 0]].sum())
    if steps * len(problem.network.link_ids) < _LITTLE_WORK:
        return
    if (seconds := _PASSES * steps * _seconds_per_step(problem)) >= _WORTH_SAYING:
        words = (
            f"After the search, EPANET should take about {seconds:,.0f} s to confirm each design"
        )
        report(Progress(Notice(words)))


def _seconds_per_step(problem: Problem) -> float:
    """Of a regular step, from the start of the existing network's longest load case."""
    engine, case, times = EpanetEngine(problem), int(problem.steps.argmax()), [0]
    given = problem.choices.existing[None], np.array([case])

    def watch(row: int, number: int, steps: Steps) -> None:
        times.extend(steps.time[[0, -1]].tolist())

    with suppress(OutOfTime), expired():  # this only opens the file
        engine.solve(*given)
    began = clock()
    with suppress(OutOfTime), Deadline(0).enforced():
        engine.solve(*given, watcher=watch)
    done = 1 + (times[-1] - min(times[1:], default=0)) / problem.timings[case].hydraulic_step
    return (clock() - began) / done
