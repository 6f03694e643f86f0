"""Which scenarios of a large sweep EPANET need not solve, since they hold with room to spare.

The native engine solves them all, sixteen at a time. EPANET solves each one that fails or nearly
does, the tightest, and a sample of the others. If the two differ on any of those, it solves all.
"""

from dataclasses import replace

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats, Ints
from wdn_opt.compiled.blocks import by_design
from wdn_opt.evaluation import feasibility
from wdn_opt.evaluation.evaluator import Evaluator, Piece
from wdn_opt.hydraulics.engine import Solution
from wdn_opt.problem.limits import LIMITS
from wdn_opt.problem.model import NONE, LoadCase, Problem

_LARGE = 64  # scenarios: EPANET solves fewer in less time than it takes to set up another engine
_ROOM, _RELATIVE_ROOM = 0.2, 0.02  # m, and of other limits: far more than the engines differ by
_TIGHTEST, _SAMPLED = 4, 8  # scenarios of each sweep


def has_large_sweep(problem: Problem) -> bool:
    return any(_is_screened(problem, case) for case in problem.load_cases)


class Screen:
    def __init__(self, problem: Problem, threads: int | None) -> None:
        stricter = replace(problem, load_cases=tuple(map(_stricter, problem.load_cases)))
        self.evaluator = Evaluator(
            stricter, "native", threads=threads, objectives=["cost"], law="fixed"
        )
        self._problem = problem
        self._cases = [n for n, x in enumerate(problem.load_cases) if _is_screened(problem, x)]

    def clear(self, design: Designs, scenarios: Ints) -> tuple[Bools, Floats]:
        """By scenario: whether it may be left to this engine. Also its least spare head, or NaN."""
        is_clear, spare = np.zeros(len(scenarios), bool), np.full(len(scenarios), np.nan)
        swept = np.flatnonzero(np.isin(scenarios[:, 0], self._cases) & (scenarios[:, 1] != NONE))

        def note(piece: Piece, scores: Floats, solution: Solution) -> None:
            places = swept[piece.places[:, 0]]
            is_clear[places] = feasibility.is_feasible(scores[:, 0])
            spare[places] = least_spare(self._problem, piece, solution)

        if len(swept):
            self.evaluator.each(design[None], scenarios[swept], note)
        for case in self._cases:
            own = swept[scenarios[swept, 0] == case]
            own = own[np.argsort(spare[own], kind="stable")]
            is_clear[own[:_TIGHTEST]] = is_clear[own[:: len(own) // _SAMPLED + 1]] = False
        return is_clear, spare


def least_spare(problem: Problem, piece: Piece, solution: Solution) -> Floats:
    """By row of a piece of a sweep: the least head above a minimum."""
    least = problem.load_cases[piece.cases[0]].least_head
    head = by_design(solution.lowest_head[:, 0, : len(least)], len(piece.rows))
    with np.errstate(invalid="ignore"):
        return np.fmin.reduce(head - least, axis=1)


def agree(screened: Floats, confirmed: Floats) -> bool:
    """On spare heads. Far below a limit, it is enough that both find a failure."""
    differ = np.abs(screened.clip(-1) - confirmed.clip(-1)) > _ROOM / 2
    return not differ.any()


def _is_screened(problem: Problem, case: LoadCase) -> bool:
    """Through a period the engines may part, if a pump switches a step later in one."""
    is_large = case.sweep is not None and len(case.sweep.incidents.flow) >= _LARGE
    return is_large and not case.conditions.extended and not problem.choices.has_ratings


def _stricter(case: LoadCase) -> LoadCase:
    case = replace(case, backlog=None)  # what a backlog forgives is for EPANET to solve
    if not (sweep := case.sweep):
        return case
    bounds = {
        key: bound * (1 + _RELATIVE_ROOM if LIMITS[key].is_least else 1 - _RELATIVE_ROOM)
        for key, bound in case.bounds.items()
    }
    sweep = sweep._replace(min_head=sweep.min_head + _ROOM, max_head=sweep.max_head - _ROOM)
    least, most = case.min_head + _ROOM, case.max_head - _ROOM
    return replace(case, sweep=sweep, bounds=bounds, min_head=least, max_head=most)
