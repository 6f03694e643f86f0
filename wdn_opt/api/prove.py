"""How much cheaper any design could possibly be."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from wdn_opt.api.problems import load_problem
from wdn_opt.api.run import run as search
from wdn_opt.deadline import Deadline
from wdn_opt.errors import InputError
from wdn_opt.network.topology import in_branches
from wdn_opt.output.run_folder import illustrate
from wdn_opt.progress import OnProgress, quietly, reporting_to
from wdn_opt.proof.bounding import Proof
from wdn_opt.proof.scope import require_provable
from wdn_opt.runs import folder as folders
from wdn_opt.runs.problems import Source
from wdn_opt.runs.proving import proven
from wdn_opt.runs.run import Run
from wdn_opt.runs.storage import load_run, save_run, save_verdicts

_SEARCH_SHARE = 0.25  # of the time, at most
_EVALUATIONS_PER_PIPE_IN_A_LOOP, _FEWEST_EVALUATIONS = 300, 300  # the bound sizes the branches


def prove(
    source: "Source | Run",
    *,
    time_limit: float = 300,
    settings: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    threads: int | None = None,
    progress: OnProgress = quietly,
) -> Proof:
    """A lower bound on the cost, as far as it gets in `time_limit` seconds or until Ctrl-C.

    A run's folder keeps the proof, and any cheaper design. Any other `source` is searched first,
    for least cost, and saved if `out` names a folder.

    >>> prove("two-loop").words
    'proven cheapest'
    """
    if not time_limit > 0:
        raise InputError(f"time_limit: {time_limit:g} is not above 0. Give the seconds to allow.")
    deadline = Deadline(time_limit)
    if isinstance(source, str | Path) and Path(source, "run.json").exists():
        source = load_run(source)
    if isinstance(source, Run) and (settings or out):
        raise InputError("a run is proven as it is, in its own folder. Leave out settings and out.")
    with reporting_to(progress):
        run = (
            source
            if isinstance(source, Run)
            else _searched(source, settings, deadline, out, threads)
        )
        with folders.locked(run.folder):
            after, proof = proven(run, deadline.left, threads)
            if run.folder:
                after.assess_for_report()
                if after.options is run.options:
                    save_verdicts(after, run.folder)
                else:
                    save_run(after, run.folder, ends_search=False)
                illustrate(after, run.folder, with_report=True)
    return proof


def _searched(
    source: Source,
    settings: Mapping[str, Any] | None,
    deadline: Deadline,
    out: str | Path | None,
    threads: int | None,
) -> Run:
    problem = load_problem(source, settings=settings)
    require_provable(problem)
    looped = int((~in_branches(problem.network))[: problem.network.links_in_file].sum())
    evaluations = max(_EVALUATIONS_PER_PIPE_IN_A_LOOP * looped, _FEWEST_EVALUATIONS)
    return search(
        problem,
        out=out,
        objectives=["cost"],
        evaluations=problem.config.search.evaluations or evaluations,
        time_limit=min(_SEARCH_SHARE * deadline.left, 1e9),
        threads=threads,
        report=False,
    )
