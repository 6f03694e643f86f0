"""Some failures need a project, such as a booster for a hill. Pipes would be wasted on those."""

import numpy as np

from wdn_opt.arrays import Designs
from wdn_opt.evaluation.feasibility import violation_of
from wdn_opt.problem.equipment.projects import BUILT, DrawnProject
from wdn_opt.search.ladder import SHORT
from wdn_opt.search.ledger import Ledger

_VITAL = 0.5  # of the violation is left, at most, once such a project is built
_GRAVE = 100.0  # m of violation. With less, pipes may well be the cheaper cure


def with_vital_projects(ledger: Ledger, design: Designs) -> Designs:
    """They are added one at a time, each with those that it requires."""
    columns = ledger.problem.choices.equipment.columns
    projects = {x.id: (x, own.start) for x, own in columns if isinstance(x, DrawnProject)}

    def with_project(row: Designs, name: str) -> Designs:
        project, column = projects[name]
        row = np.where(np.arange(len(row)) == column, BUILT, row).astype(np.uint8)
        for other in project.keys.requires:
            row = with_project(row, other)
        return row

    while lacking := [name for name, (_, column) in projects.items() if design[column] != BUILT]:
        rows = np.array([design, *(with_project(design, name) for name in lacking)])
        rows = np.vstack([rows, rows.max(axis=0)])  # each may be hidden by the lack of another
        ledger.ladders[0].sure(rows[:1], SHORT)  # so that the scenarios that fail are tracked
        now, *after, with_all = violation_of(ledger.score(rows, rung=SHORT, tries=0))
        best = int(np.argmin(after))
        if now < _GRAVE or min(after[best], with_all) > _VITAL * now or after[best] >= now:
            break
        design = rows[1 + best]
    return design
