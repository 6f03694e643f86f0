"""Search for a front, confirm it, and save it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from wdn_opt.api.problems import load_problem
from wdn_opt.errors import InputError
from wdn_opt.output.run_folder import illustrate
from wdn_opt.problem.objectives import Constraint, Objective, without_functions
from wdn_opt.progress import OnProgress, quietly, reporting_to
from wdn_opt.runs import folder as folders
from wdn_opt.runs.execution import execute
from wdn_opt.runs.problems import Source, check_searchable, search_keys_for, with_overrides
from wdn_opt.runs.run import Run


def run(
    source: Source,
    *,
    settings: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    algorithm: Any = None,
    objectives: Sequence[str | Objective] | None = None,
    constraints: Sequence[Constraint] = (),
    evaluations: int | None = None,
    time_limit: float | None = None,
    seed: int | None = None,
    engine: str | None = None,
    threads: int | None = None,
    start_from: str | Path | pd.DataFrame | None = None,
    resume: bool = False,
    overwrite: bool = False,
    report: bool = True,
    progress: OnProgress = quietly,
) -> Run:
    """Find the trade-off between cost and the other objectives.

    `source` and `settings` are as for `load_problem`, and the other options are those of
    `wdn-opt run`. Nothing is written unless `out` names a folder.

    `algorithm` may also be one of pymoo's, or a function of a pymoo problem and a seed.

    >>> best = run("two-loop", objectives=["cost"], evaluations=10_000)
    >>> float(best.front.cost[0])
    419000.0
    """
    own_algorithm = None if isinstance(algorithm, str) else algorithm
    given = {
        "evaluations": evaluations,
        "time_limit": time_limit,
        "seed": seed,
        "engine": engine,
    }
    overrides: dict[str, Any] = {"search": {k: v for k, v in given.items() if v is not None}}
    if algorithm is not None:
        overrides["search"] |= search_keys_for(algorithm)
    if constraints:
        overrides["constraints"] = constraints
    if objectives is not None:
        words = objectives.replace(",", " ").split() if isinstance(objectives, str) else objectives
        overrides["objectives"] = list(words)
    overrides, functions = without_functions(overrides)
    folder = None if out is None else Path(out)
    if resume and (folder is None or overwrite):
        raise InputError(
            "resume continues the run in the folder `out`. Give out, without overwrite."
        )
    if resume and start_from is not None:
        raise InputError(
            "a resumed run goes on from its own designs. Leave out start_from, or resume."
        )
    problem = load_problem(source, settings=settings)
    problem = replace(
        problem, functions={**problem.functions, **functions}, algorithm=own_algorithm
    )
    check_searchable(with_overrides(problem, overrides))
    if resume and folder and not folder.is_dir():
        raise InputError(f"{folder}: no run.json here. Name a folder that `wdn-opt run` made.")
    with folders.locked(folder), reporting_to(progress):
        how = {"resume": resume, "overwrite": overwrite, "for_report": report and bool(folder)}
        result = execute(problem, overrides, folder, threads=threads, start_from=start_from, **how)
        if folder:
            illustrate(result, folder, with_report=report)
        return result
