"""Every breach of one design, with the member of a sweep or the time at which it is worst."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wdn_opt.arrays import Designs, Floats
from wdn_opt.compiled.blocks import by_design
from wdn_opt.confirmation import TOLERANCE, Stranded
from wdn_opt.diagnosis.breaches import Extremes, Measure, measures, tank_measures
from wdn_opt.evaluator import Evaluator, Piece
from wdn_opt.hydraulics.engine import Solution
from wdn_opt.hydraulics.epanet.engine import EpanetEngine
from wdn_opt.metrics.scores import DEFICIT, UNSOLVED
from wdn_opt.network.edits import clock, demands_of, timing_of
from wdn_opt.problem.model import NONE, LoadCase, Problem

COLUMNS = ["load_case", "kind", "id", "value", "limit", "unit", "when"]
Row = tuple[Any, ...]  # kind, ID, value, limit, unit and excess
_UNSOLVED: Row = "unsolved", "", np.nan, np.nan, "", np.inf


def breach_table(evaluator: Evaluator, design: Designs) -> pd.DataFrame:
    """By load case, worst first. Each breach stands once."""
    problem = evaluator.problem
    worst: dict[tuple[int, str, str], Row] = {}
    is_traced = np.array([c.conditions.extended and not c.sweep for c in problem.load_cases])
    scenarios = problem.scenarios[problem.sets_limits & ~is_traced[problem.scenarios[:, 0]]]
    finder = _Finder(problem, design)
    found: list[Iterable[tuple[int, str, Row]]] = list(
        map(finder.through_period, np.flatnonzero(is_traced).tolist())
    )
    found += evaluator.each(design[None], scenarios, finder.in_piece) if len(scenarios) else []
    for number, when, (kind, name, *figures, excess) in (row for rows in found for row in rows):
        if excess > worst.get((number, kind, name), (0,))[0]:
            worst[number, kind, name] = excess, *figures, when
    ordered = sorted(worst.items(), key=lambda item: (item[0][0], -item[1][0]))
    rows = [(problem.load_cases[key[0]].name, *key[1:], *values[1:]) for key, values in ordered]
    return pd.DataFrame(rows, columns=COLUMNS)


class _Finder:
    def __init__(self, problem: Problem, design: Designs) -> None:
        self._problem, self._design, self._stranded = problem, design, Stranded(problem)

    def in_piece(
        self, piece: Piece, scores: Floats, solution: Solution
    ) -> list[tuple[int, str, Row]]:
        problem, found = self._problem, []
        arrays = [by_design(x, len(piece.rows)) for x in (solution.last_head, *solution[2:7])]
        for at in np.ndindex(scores.shape[:2]):
            number = int(piece.cases[at[1]])
            member = NONE if piece.members is None else int(piece.members[at[0]])
            case = problem.load_cases[number].member(problem.network, member)
            last, flow, *state = (array[at] for array in arrays)
            rows = [
                *self._in_state(case, flow, Extremes(*state)),
                *_rows(tank_measures(problem, number, state[0], last)),
            ]
            rows = [_UNSOLVED] if scores[at][DEFICIT] >= UNSOLVED else rows
            found += [(number, case.name if member != NONE else "", row) for row in rows]
        return found

    def through_period(self, number: int) -> Iterator[tuple[int, str, Row]]:
        problem, case, time = self._problem, self._problem.load_cases[number], -1
        duration = timing_of(problem.network, case.conditions).duration
        for time, head, flow in EpanetEngine(problem).steps(self._design, number):
            now = replace(case, demand=demands_of(problem.network, case.conditions, time))
            last = head if time >= duration else np.full(len(head), np.inf)
            rows = (
                *self._in_state(now, flow, Extremes(head, head, flow, flow)),
                *_rows(tank_measures(problem, number, head, last)),
            )
            yield from ((number, clock(time), row) for row in rows)
        if time < duration:
            yield number, clock(max(time, 0)), _UNSOLVED

    def _in_state(self, case: LoadCase, flow: Floats, state: Extremes) -> Iterable[Row]:
        """Nothing else counts while demand is cut off."""
        lost, ids = self._stranded(flow), self._problem.network.node_ids
        if len(thirsty := lost[case.demand[lost] != 0]):
            return [("cut_off", ids[node], np.nan, np.nan, "", np.inf) for node in thirsty]
        if len(lost):  # a dry zone has no pressure
            is_dry = np.isin(np.arange(len(ids)), lost)
            low, high = (np.where(is_dry, np.nan, head) for head in state[:2])
            state = state._replace(lowest_head=low, highest_head=high)
        return _rows(measures(self._problem, self._design, case, state))


def _rows(found: Iterable[Measure]) -> Iterator[Row]:
    for measure in found:
        excess = measure.excess
        for item in np.flatnonzero(excess > TOLERANCE):
            figures = float(measure.value[item]), float(measure.limit[item]), measure.unit
            yield measure.kind, measure.ids[item], *figures, excess[item]
