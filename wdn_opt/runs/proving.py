"""A proof stays with its run, and so does any cheaper design that it found."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wdn_opt.arrays import Designs
from wdn_opt.deadline import Deadline
from wdn_opt.metrics.fronts import non_dominated
from wdn_opt.proof.bounding import Proof, bounded
from wdn_opt.results.front_tables import front_table
from wdn_opt.runs.conclusion import with_verdicts
from wdn_opt.runs.run import Run
from wdn_opt.search.runner import deferred_interrupt


def proven(run: Run, time_limit: float, threads: int | None) -> tuple[Run, Proof]:
    """An earlier bound stands if it is higher."""
    known, deadline = run.options[run.front.feasible][:1], Deadline(time_limit)
    with deferred_interrupt(deadline):
        proof, design = bounded(run.problem, known, deadline, threads)
    saved = run.info.get("proof", {}).get("lower_bound", 0)  # JSON has null for infinity
    earlier = min(np.inf if saved is None else saved, proof.cost)
    proof = replace(proof, lower_bound=max(proof.lower_bound, earlier))
    if design is not None and not (len(known) and np.array_equal(design, known[0])):
        run = _with_design(run, design)
    return replace(run, info=run.info | {"proof": proof.record()}), proof


def _with_design(run: Run, design: Designs) -> Run:
    """In the place of those that it dominates. An own objective's value is not known for it."""
    problem, objectives = run.problem, run.problem.config.objectives
    new = front_table(problem, run.examiner.confirmed(design[None]), range(1))
    front, options = (
        pd.concat([new, run.front], ignore_index=True),
        np.vstack([design, run.options]),
    )
    rows = np.flatnonzero(front.feasible | ("deficit" in objectives and run.is_feasible))
    points = np.nan_to_num(front[objectives].to_numpy(float) * problem.signs(objectives), nan=1e30)
    rows = rows[non_dominated(points[rows])]
    rows = rows[np.argsort(front.cost.to_numpy()[rows], kind="stable")]
    front = front.iloc[rows].reset_index(drop=True).assign(design=range(1, len(rows) + 1))
    front = front.drop(columns="holds_as_exported", errors="ignore")
    outdated = "breaches", "reasons", "water_age", "still_improving", "unfinished"
    info = {key: value for key, value in run.info.items() if key not in outdated}
    info["notes"] = list(
        dict.fromkeys([*info["notes"], "the cheapest design was found by `prove`"])
    )
    return with_verdicts(
        replace(run, options=options[rows], front=front, info=info, failures=None, assessments={})
    )
