"""Designs as users give them: tables, files, or rows of option numbers."""

from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wdn_opt.arrays import Designs
from wdn_opt.errors import InputError
from wdn_opt.files.changes import finish_change
from wdn_opt.findings import Finding
from wdn_opt.problem.decisions import nearest_to_existing
from wdn_opt.problem.design_table import read_designs
from wdn_opt.problem.model import Problem
from wdn_opt.problem.plan import design_sizes
from wdn_opt.results.assessment import EXISTING_NAME
from wdn_opt.runs.problems import require_decisions

GivenDesigns: TypeAlias = str | Path | pd.DataFrame | np.ndarray | None


def given_designs(
    problem: Problem, designs: Any, equipment: Any = None, notes: list[str] | None = None
) -> tuple[list[Any], Designs]:
    if designs is None and equipment is None:
        return [EXISTING_NAME], problem.choices.existing[None]
    require_decisions(problem)
    if isinstance(designs, str | Path | pd.DataFrame | None):
        labels, options = read_designs(problem, designs, equipment, notes)
        are_numbers = all(label.isdecimal() and label == str(int(label)) for label in labels)
        return [int(label) if are_numbers else label for label in labels], options
    matrix, sizes = np.atleast_2d(designs), design_sizes(problem)
    matrix = np.rint(matrix.astype(float)) if matrix.dtype.kind in "iuf" else np.zeros(0)
    matrix = problem.choices.equipment.completed(matrix) if matrix.ndim == 2 else matrix
    if (
        matrix.shape[1:] != sizes.shape
        or not matrix.size
        or not ((matrix >= 0) & (matrix < sizes)).all()
    ):
        raise InputError(f"designs: give rows of {len(sizes)} option numbers, each counted from 0.")
    return list(range(1, len(matrix) + 1)), matrix.astype(np.uint8)


def starting_designs(
    problem: Problem, source: str | Path | pd.DataFrame
) -> tuple[Designs, list[str]]:
    """Those of a run folder or a table, as far as they fit the problem. Also notes on the rest."""
    if isinstance(source, str | Path) and Path(source).is_dir():
        finish_change(Path(source))
        source = Path(source, "designs.csv")
    misfits: list[InputError] = []
    _, designs = read_designs(problem, source, on_misfit=misfits.append)
    if not (reasons := list(dict.fromkeys(map(str, misfits)))):
        return designs, []
    if (designs[:, : len(problem.choices.sizes)] == nearest_to_existing(problem)).all():
        raise InputError(f"nothing in the designs to start from fits this problem. {reasons[0]}")
    note = Finding(
        f"{len(reasons):,} of the rows to start from do not fit, and were adapted or left out",
        f"The first is at {reasons[0].rstrip('.')}",
    )
    return designs, [note]
