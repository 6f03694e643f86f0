"""The junctions and hydrants that lack pressure today, some of which a stage may leave failing."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Floats
from wdn_opt.problem.model import LoadCase, Problem


class Shortages(NamedTuple):
    """Of the existing network in one load case, at today's demand.

    A junction is one if it is short without any fire. A hydrant is one if it, or any other
    junction, is short while it burns.
    """

    junctions: Bools
    hydrants: Bools  # by junction
    floors: Mapping[int, Floats]  # by incident, then junction: its head where short; else infinite


@dataclass(frozen=True, eq=False)
class Backlog:
    allowed: int
    today: Callable[[], Shortages]


class Count(NamedTuple):
    junctions: int = 0
    hydrants: int = 0


def todays_backlog(problem: Problem) -> Count:
    """In any load case of any stage."""
    cases = (case for stage in problem.stages for case in stage.load_cases)
    found = [case.backlog.today()[:2] for case in cases if case.backlog]
    return Count(*np.any(found, axis=0).sum(axis=1).tolist()) if found else Count()


def allowed_backlog(problem: Problem) -> int:
    return min((case.backlog.allowed for case in problem.load_cases if case.backlog), default=0)


def as_waived(case: LoadCase, incident: int) -> LoadCase:
    """A case without a sweep, with today's heads as the minima where they may stay short."""
    if not (case.backlog and case.backlog.allowed):
        return case
    floors = case.backlog.today().floors.get(incident, np.inf)
    return replace(case, min_head=np.minimum(case.min_head, floors))
