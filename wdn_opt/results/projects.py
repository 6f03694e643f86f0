"""Work on pipes that adjoin is one project, and so is each purchase."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Floats, Ints
from wdn_opt.errors import listing
from wdn_opt.network.topology import islands
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.equipment.model import Item, Row
from wdn_opt.problem.equipment.projects import DrawnProject


class Project(NamedTuple):
    decisions: Ints
    pipes: Ints  # none, for a purchase
    work: str  # in words
    cost: float
    year: float  # NaN without a plan


def projects_of(built: BuiltDesign, years: Floats) -> list[Project]:
    """By year, pipes before equipment, and the most expensive first. `years` is by decision."""
    found = [*_of_pipes(built, years), *_of_equipment(built, years)]
    return sorted(found, key=lambda x: (np.nan_to_num(x.year), not len(x.pipes), -x.cost))


def project_numbers(built: BuiltDesign, projects: list[Project]) -> Ints:
    """By link: its project, counted from 1; or 0."""
    numbers = np.zeros(len(built.diameter), int)
    for number, project in enumerate(projects, 1):
        numbers[project.pipes] = number
    return numbers


def _of_pipes(built: BuiltDesign, years: Floats) -> Iterator[Project]:
    network, choices, design = built.problem.network, built.problem.choices, built.options
    design = choices.equipment.counted(design)
    is_work = [
        chosen < len(options) and options[chosen].action != "none"
        for (_, options), chosen in zip(choices.decisions, design)
    ]
    for year in np.unique(years[np.flatnonzero(is_work)]):
        own = np.flatnonzero(is_work & np.isclose(years[: len(is_work)], year, equal_nan=True))
        groups = [choices.decisions[number].pipes for number in own]
        island = islands(network, np.isin(np.arange(len(built.diameter)), np.concatenate(groups)))
        for starts in (network.start[list(group)] for group in groups if len(group) > 1):
            island[np.isin(island, island[starts])] = island[starts[0]]  # a group stays together
        label = island[network.start[[group[0] for group in groups]]]
        for members in (own[label == each] for each in np.unique(label)):
            pipes = np.sort(np.concatenate([choices.decisions[n].pipes for n in members]))
            work = (
                f"pipe{'s' * (len(pipes) > 1)} {listing((network.link_ids[k] for k in pipes), 3)}"
            )
            yield Project(members, pipes, work, choices.cost[members, design[members]].sum(), year)


def _of_equipment(built: BuiltDesign, years: Floats) -> Iterator[Project]:
    equipment, jobs = built.problem.choices.equipment, dict[Item, list[Row]]()
    for item, row in equipment.listed(built.options):
        if item.is_purchase:
            jobs.setdefault(item.job, []).append(row)
    for job, rows in jobs.items():
        own = np.r_[tuple(columns for item, columns in equipment.columns if item.job is job)]
        work = f"{rows[0].kind} {listing(row.id for row in rows)}: {rows[0].action}"
        work = job.id if isinstance(job, DrawnProject) else work
        yield Project(own, own[:0], work, sum(row.cost for row in rows), years[own[0]])
