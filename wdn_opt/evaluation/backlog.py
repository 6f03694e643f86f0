"""Find what lacks pressure today, for the stages' `backlog`."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from wdn_opt import deadline
from wdn_opt.arrays import Floats
from wdn_opt.compiled.blocks import by_design
from wdn_opt.evaluation.evaluator import Evaluator, Piece
from wdn_opt.hydraulics.engine import Solution
from wdn_opt.problem.backlog import Backlog, Shortages
from wdn_opt.problem.limits import TOLERANCE
from wdn_opt.problem.load_cases import CUT_OFF_PRESSURE
from wdn_opt.problem.model import NONE, LoadCase, Problem
from wdn_opt.problem.scenarios import at_todays_demand, with_only

_NO_WORSE = 0.005  # m: less than EPANET's two decimals show


def with_backlog(problem: Problem) -> Problem:
    """A stage that gives none allows none. A load case is solved once for all stages."""
    known: dict[tuple[str, bytes], Callable[[], Shortages]] = {}

    def cases(stage: Problem) -> Iterator[LoadCase]:
        for case in stage.load_cases:
            key = case.name, np.array(case.sweep.incidents.columns if case.sweep else ()).tobytes()
            today = known.setdefault(key, cache(partial(_shortages, stage, case)))
            yield replace(case, backlog=Backlog(stage.stage.keys.backlog or 0, today))

    return problem.with_load_cases(cases)


def _shortages(stage: Problem, case: LoadCase) -> Shortages:
    problem, count = at_todays_demand(with_only(stage, [case])), stage.network.junctions
    floors, lowest_served = dict[int, Floats](), stage.network.elevation[:count] + CUT_OFF_PRESSURE

    def note(piece: Piece, _: Floats, solution: Solution) -> None:
        incidents = [NONE] if piece.incidents is None else piece.incidents.tolist()
        heads, converged = (
            by_design(x[:, 0], len(incidents)) for x in (solution.lowest_head, solution.converged)
        )
        for incident, head, is_solved in zip(incidents, heads[:, :count], converged):
            least = case.scenario(stage.network, incident).min_head
            if (
                is_solved
                and (is_short := (head < least - TOLERANCE) & (head > lowest_served)).any()
            ):
                floors[incident] = np.where(is_short, head - _NO_WORSE, np.inf)

    with deadline.lifted():
        evaluator = Evaluator(problem, "epanet", law="fixed")
        evaluator.each(problem.choices.existing[None], problem.scenarios, note)
    fires = dict(zip(floors, case.incidents_of(np.array(list(floors), int)).hydrant.tolist()))
    fires[NONE] = NONE
    junctions, hydrants = np.zeros((2, count), bool)
    for incident in (x for x in floors if fires[x] == NONE):
        junctions |= np.isfinite(floors[incident])
    for incident, node in ((x, fires[x]) for x in floors if fires[x] != NONE):
        is_short = np.isfinite(floors[incident])
        hydrants[node] |= is_short[node] or (is_short & ~junctions).any()
    return Shortages(junctions, hydrants, floors)
