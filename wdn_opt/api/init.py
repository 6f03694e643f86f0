"""Write a first config."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from wdn_opt.api.problems import load_problem
from wdn_opt.assessment.assess import assessed
from wdn_opt.deadline import Deadline, OutOfTime
from wdn_opt.errors import InputError
from wdn_opt.evaluation.workers import Workers
from wdn_opt.files.writing import write_bytes
from wdn_opt.network.cycles import true_cycle
from wdn_opt.problem.model import Problem
from wdn_opt.progress import phase
from wdn_opt.results.parts import Part
from wdn_opt.starter import choices
from wdn_opt.starter.text import Starter
from wdn_opt.units import DAY, HOUR

USUAL_SECONDS = 14.0  # so that with starting up, the config is there within 20 s
_FULL_SHARE = 0.6  # of the time. The rest is for the first day alone, if the whole takes too long


def init(
    network: str | Path,
    path: str | Path | None = None,
    *,
    overwrite: bool = False,
    reinforce: bool = False,
    time_limit: float = USUAL_SECONDS,
    tell: Callable[[str], object] = lambda remark: None,
) -> Path:
    """Write a commented, runnable config for an .inp file, by default beside it.

    It sizes every pipe, or with `reinforce` leaves, renews or duplicates each under growth,
    and offers larger tanks and pumps. `tell` receives a sentence for each thing assumed or chosen.
    It fits the limits to the existing network as far as `time_limit` seconds allow.
    """
    network = Path(network)
    problem = load_problem({"network": str(network)})
    path = network.with_suffix(".toml") if path is None else Path(path)
    if path.exists() and (not overwrite or path.samefile(network)):
        raise InputError(
            f"{path}: already exists. Choose another name with -o, or add --overwrite."
        )
    if not problem.network.is_pipe.any():
        raise InputError(f"{network}: has no pipes to design. Check that it is the right file.")
    starter = Starter(problem, reinforce=reinforce)
    with phase("Running the existing network"):
        _fit(starter, problem, Deadline(time_limit))
    try:
        link = Path(os.path.relpath(network.resolve(), path.resolve().parent))
    except ValueError:  # on another drive
        link = network.resolve()
    write_bytes(path, starter.text(link.as_posix(), path.name).encode())
    for remark in (*problem.notes, *starter.remarks):
        tell(remark)
    return path


def _fit(starter: Starter, problem: Problem, time: Deadline) -> None:
    """To the existing network: through its whole load case, or else through one day of it."""
    first_day = {"repeat": False, "duration": min(true_cycle(problem.network), DAY) / HOUR}
    attempts = (
        [({}, _FULL_SHARE), (first_day, 1.0)] if starter.today.get("extended") else [({}, 1.0)]
    )
    for changes, share in attempts:
        cases = (case | changes for case in starter.cases_to_run)
        problems = [
            load_problem(problem, settings=starter.settings | {"load_cases": [x]}) for x in cases
        ]
        with suppress(OutOfTime):
            with time.share(share).enforced():
                examiners = Workers().map(choices.solved, problems)
            with time.enforced():
                found = Workers().map(choices.existing, examiners)
            starter.fit(found[0], found[-1], is_whole=not changes, is_late=time.is_overdue)
            if starter.wants_age and not changes:
                with time.enforced():
                    starter.limit_age(assessed(examiners[-1].stages[0], found[-1], {Part.AGE}))
            return
    starter.leave_unfitted()
