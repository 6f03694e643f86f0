"""A design's projects, as every format shows them."""

from collections import Counter
from collections.abc import Hashable
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from wdn_opt.output.columns import LENGTH
from wdn_opt.output.style import capitalised, length_in_words
from wdn_opt.problem.equipment.projects import DrawnProject
from wdn_opt.results.assessment import Assessment
from wdn_opt.results.projects import Project
from wdn_opt.units import figure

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


def project_name(found: Assessment, project: Project) -> str:
    """Such as "Duplicate 8 in main from J-4 to J-9, west". A purchase has a name already."""
    if not len(project.pipes):
        return capitalised(project.work)
    problem, network, design = found.problem, found.problem.network, found.built.options
    works = [problem.choices.decisions[n].options[design[n]] for n in project.decisions]
    verbs = " and ".join(dict.fromkeys(_VERBS.get(x.action, x.action) for x in works))
    sizes = sorted({x.diameter / problem.unit["diameter"] for x in works if x.diameter})
    size = " to ".join(dict.fromkeys(figure(x, 4) for x in (*sizes[:1], *sizes[-1:])))
    size = f"{size} {problem.config.units.diameter} " if size else ""
    nodes, pipes_at = np.unique(
        [network.start[project.pipes], network.end[project.pipes]], return_counts=True
    )
    names = [network.node_ids[node] for node in nodes]
    ends = list(compress(names, pipes_at == 1))
    place = f"mains around {names[pipes_at.argmax()]}"
    if len(ends) == 2 and pipes_at.max() <= 2:
        place = f"main from {ends[0]} to {ends[1]}"
    config = problem.config
    zones = [zone for zone in config.zones if set(names) & set(config.junctions_of(zone))]
    return capitalised(", ".join([f"{verbs} {size}{place}", *zones[:1]]))
