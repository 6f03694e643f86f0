"""Keep what a search had found when the function of an own objective failed."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from wdn_opt.assessment.examiner import Examiner
from wdn_opt.errors import ObjectiveError, listing
from wdn_opt.metrics.scores import columns_of
from wdn_opt.problem.objectives import Function
from wdn_opt.runs.conclusion import conclude, with_verdicts
from wdn_opt.runs.record import Record
from wdn_opt.runs.run import Run
from wdn_opt.runs.searching import Findings
from wdn_opt.search.runner import Runner


def salvaged(runner: Runner, examiner: Examiner, record: Record, folder: Path | None) -> Run | None:
    """EPANET confirms the designs, but the function's values are those that the search got."""
    problem = examiner.problem
    archive = runner.ledger.archive
    if not len(archive.designs) or problem.is_plan:
        return None
    known = {design.tobytes(): scores for design, scores in zip(archive.designs, archive.scores)}

    def recalled(column: int) -> Function:
        return lambda batch: [known[design.tobytes()][column] for design in batch.options]

    names = [name for name in problem.benefits if name in problem.own_objectives]
    functions = dict(zip(names, map(recalled, columns_of(problem, names))))
    archive.reserves, archive.reserve_cost = archive.reserves[:0], archive.reserve_cost[:0]
    functions |= dict.fromkeys(problem.own_constraints, lambda batch: np.zeros(len(batch)))
    note = "a function failed, so the search was stopped"
    if functions:
        named = listing(functions)
        note = f"a function failed, so the values of {named} are the search's, not EPANET's"
    record = record | {"notes": [*record["notes"], note]}
    recalling = Examiner(
        replace(problem, functions=functions), examiner.threads, record["engine"], with_own=True
    )
    with suppress(ObjectiveError):  # if EPANET rejects them all, no value is known
        run = conclude(Findings(runner, "interrupted", archive.closest), recalling, record, folder)
        return with_verdicts(
            replace(
                run,
                problem=problem,
                assessments={},
                examiner=Examiner(problem, examiner.threads, record["engine"]),
            )
        )
    return None
