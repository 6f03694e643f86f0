"""A design's projects, as every format shows them."""

from collections import Counter
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from wdn_opt.output.columns import LENGTH
from wdn_opt.output.style import length_in_words
from wdn_opt.problem.equipment.projects import DrawnProject
from wdn_opt.results.assessment import Assessment
from wdn_opt.results.projects import Project

_VERBS = {"size": "lay", "standby": "give standby power to", "set": "change"}


def project_table(found: Assessment) -> pd.DataFrame:
    """`serves` is blank if there was no time to find it."""
    problem, projects = found.problem, found.projects
    columns: dict[Hashable, Any] = {
        "project": range(1, len(projects) + 1),
        **({"year": [x.year for x in projects]} if problem.stage.is_dated else {}),
        "work": [x.work for x in projects],
        "pipes": [len(x.pipes) or np.nan for x in projects],
        LENGTH: [
            problem.network.length[x.pipes].sum() / problem.unit["length"] or np.nan
            for x in projects
        ],
        "cost": [x.cost for x in projects],
    }
    return pd.DataFrame(columns).assign(serves=list(found.purposes) or "")


def work_in_words(found: Assessment, projects: list[Project]) -> str:
    """Such as "replace 3 pipes (1,250 m), build 1 tank"."""
    problem, design, lengths = found.problem, found.built.options, found.problem.network.length
    decisions = np.concatenate([[], *(x.decisions for x in projects)]).astype(int)
    pipes: dict[str, list[int]] = {}
    for number in decisions[decisions < len(problem.choices.decisions)]:
        decision = problem.choices.decisions[number]
        pipes.setdefault(decision.options[design[number]].action, []).extend(decision.pipes)
    words = [
        f"{_counted(action, len(own), 'pipe')} ({length_in_words(problem, lengths[own].sum())})"
        for action, own in pipes.items()
    ]
    equipment = problem.choices.equipment
    first = {item: own.start for item, own in equipment.columns}
    bought = [row for item, row in equipment.listed(design) if first[item] in decisions]
    words = [row.id for row in bought if row.kind == DrawnProject.kind] + words
    jobs = Counter((row.action, row.kind) for row in bought if row.kind != DrawnProject.kind)
    return ", ".join([*words, *(_counted(action, n, kind) for (action, kind), n in jobs.items())])


def _counted(action: str, count: int, noun: str) -> str:
    return f"{_VERBS.get(action, action)} {count:,} {noun}{'s' * (count > 1)}"
