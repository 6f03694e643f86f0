"""Whether a confirmed design also holds when it is solved in another way.

Confirmation takes EPANET further than a file's own options do, and corrects its faults. An engineer
who opens the exported file gets neither. And some networks have more than one solution.
"""

import re
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Floats
from wdn_opt.metrics.scores import DEFICIT, EXCESS
from wdn_opt.problem.model import NONE, Problem
from wdn_opt.results.confirmed import Confirmed

ROUNDING = 0.005  # m: less than EPANET's two decimals show
_OTHER_SOLUTION = 1.0  # m between two solutions: far more than any accuracy explains
_MOST_WARNINGS = 6  # of EPANET's, each of which may stand for many steps


class Opinion(NamedTuple):
    holds: bool  # it misses no limit by more than our solution does
    doubt: str  # how it differs from ours, if that matters
    warnings: tuple[tuple[str, str], ...] = ()  # by scenario: EPANET's own, condensed
    halts: bool = False  # it does not reach its end, where our solution does


def opinions(problem: Problem, ours: Confirmed, other: Confirmed) -> list[Opinion]:
    """By design. The other solution may cover only some of the scenarios."""
    worse = (other.scores - ours.scores)[:, [DEFICIT, EXCESS]].max(axis=1)
    holds = (worse <= ROUNDING) & (other.cut_off <= ours.cut_off).all(axis=1)
    halts = ours.has_converged & ~other.has_converged
    gaps = np.where(_is_comparable(problem, other), other.head - ours.head, 0.0)
    return [
        Opinion(True, _gap_in_words(problem, gap))
        if is_held
        else Opinion(
            False,
            "; ".join(details.breaches.in_words()[:2]) or "a limit is missed",
            halts=bool(stops),
        )
        for is_held, stops, gap, details in zip(holds, halts, gaps, other.details)
    ]


def is_shown(problem: Problem, confirmed: Confirmed) -> Bools:
    """By scenario: those that an export can show of one design. Of a sweep, that is its worst."""
    case, incident = problem.scenarios.T
    return problem.sets_limits & (incident == confirmed.incident[0, case])


def _is_comparable(problem: Problem, other: Confirmed) -> Bools:
    """[design, load case, node]: the checked junctions of the single moments that it solved."""
    is_checked = np.zeros(other.head.shape[1:], bool)
    is_checked[:, : problem.network.junctions] = [case.is_checked for case in problem.load_cases]
    is_moment = ~problem.runs_through_time & (other.incident == NONE)
    return is_checked & (is_moment & ~np.isnan(other.case_scores[..., DEFICIT]))[..., None]


def _gap_in_words(problem: Problem, gap: Floats) -> str:
    number, node = divmod(int(np.abs(gap).argmax()), gap.shape[1])
    if abs(gap[number, node]) <= _OTHER_SOLUTION:
        return ""
    change = gap[number, node] / problem.unit["pressure"]
    return (
        f"in load case {problem.load_cases[number].name}, node {problem.network.node_ids[node]} "
        f"differs by {change:+.3g} {problem.config.units.pressure}"
    )


def condensed(lines: list[str]) -> str:
    """Each warning once, with the first time at which it is given."""
    times: dict[str, list[str]] = {}
    for line in lines:
        text, *time = re.split(r" at +(\d+:\d\d):\d\d hrs\.?", " ".join(line.split()))
        times.setdefault(text + "".join(time[1:]).rstrip("."), []).extend(time[:1])
    found = [
        text + (f" at {at[0]}" if at else "") + f" and {len(at) - 1} later steps" * (len(at) > 1)
        for text, at in times.items()
    ]
    return "; ".join(found[:_MOST_WARNINGS]) + "; and more" * (len(found) > _MOST_WARNINGS)
