"""The limits that a design misses: every one in a table, or the worst in words."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wdn_opt.arrays import Designs, Floats
from wdn_opt.compiled.blocks import by_design
from wdn_opt.confirmation import TOLERANCE, Confirmed, Stranded
from wdn_opt.evaluator import Evaluator, Piece
from wdn_opt.hydraulics.engine import Solution
from wdn_opt.metrics.design_codes import DesignCodes
from wdn_opt.metrics.scores import DEFICIT, UNSOLVED
from wdn_opt.problem.model import NONE, LoadCase, Problem

COLUMNS = ["load_case", "kind", "id", "value", "limit", "unit", "when"]


class Extremes(NamedTuple):
    lowest_head: Floats
    highest_head: Floats
    slowest_flow: Floats
    fastest_flow: Floats


class Measure(NamedTuple):
    """One kind of limit at every junction or link, in the config's units. NaN is not checked."""

    kind: str
    noun: str
    ids: tuple[str, ...]
    value: Floats
    limit: Floats
    unit: str

    @property
    def excess(self) -> Floats:
        side = -1 if self.kind.startswith("min") else 1
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(side * (self.value - self.limit), nan=-np.inf)


def measures(
    problem: Problem, design: Designs, case: LoadCase, state: Extremes
) -> Iterator[Measure]:
    network, choices, units = problem.network, problem.choices, problem.config.units
    junctions, codes = slice(network.junctions), DesignCodes(problem)
    elevation, per_pressure = network.elevation[junctions], 1 / problem.unit["pressure"]
    for kind, head, limit in (
        ("min_pressure", state.lowest_head, case.least_head),
        ("max_pressure", state.highest_head, case.max_head),
    ):
        values = ((x - elevation) * per_pressure for x in (head[junctions], limit))
        yield Measure(
            kind, "node", network.node_ids, next(values), next(values), str(units.pressure)
        )

    def of_pipes(
        kind: str, value: Floats, limit: Floats | float, factor: float, unit: Any
    ) -> Measure:
        limits = np.broadcast_to(limit, value.shape)
        return Measure(kind, "pipe", network.link_ids, value * factor, limits * factor, unit)

    diameter = choices.of(choices.diameter, design)
    area = np.where(network.is_pipe & (diameter > 0), np.pi / 4 * diameter**2, np.nan)
    slowest = np.where(case.may_close & (state.slowest_flow == 0), np.nan, abs(state.slowest_flow))
    speed = 1 / problem.unit["velocity"], units.velocity
    yield of_pipes("min_velocity", slowest / area, case.min_velocity, *speed)
    yield of_pipes("max_velocity", abs(state.fastest_flow) / area, case.max_velocity, *speed)
    if codes.apply:
        slope, rating = (
            codes.headloss(design, state.fastest_flow),
            choices.of(choices.rating, design),
        )
        yield of_pipes("max_headloss", slope, case.max_headloss, 1000, "per 1,000")
        pressure = codes.pressure_in_pipes(state.highest_head)
        yield of_pipes("pressure_rating", pressure, rating, per_pressure, units.pressure)


def breaches(problem: Problem, confirmed: Confirmed, row: int) -> list[str]:
    """The worst breach of each limit in each load case, in words."""
    return [
        f"in load case {case.name}, {breach}"
        for number, case in enumerate(problem.load_cases)
        for breach in _in_words(problem, confirmed, row, number)
    ]


def _in_words(problem: Problem, confirmed: Confirmed, row: int, number: int) -> Iterator[str]:
    case, at = problem.load_cases[number], (row, number)
    worst = case.member(problem.network, confirmed.member[at]).name
    member = f" (at worst in {worst})" if worst != case.name else ""
    if confirmed.case_scores[at][DEFICIT] >= UNSOLVED:
        yield f"the hydraulics do not converge{member}"
    elif confirmed.cut_off[at] != NONE:
        node = problem.network.node_ids[confirmed.cut_off[at]]
        yield f"node {node} is cut off from every source{member}"
    else:
        state = Extremes(*(getattr(confirmed, name)[at] for name in Extremes._fields))
        for measure in measures(problem, confirmed.designs[row], case, state):
            if (amount := measure.excess.max()) > TOLERANCE / 100:
                side = "short of" if measure.kind.startswith("min") else "above"
                place = f"{measure.noun} {measure.ids[measure.excess.argmax()]}"
                yield f"{place} is {amount:.4g} {measure.unit} {side} its {measure.kind}{member}"


def breach_table(evaluator: Evaluator, design: Designs) -> pd.DataFrame:
    """By load case, worst first. In a sweep each breach stands once, at its worst."""
    problem, stranded = evaluator.problem, Stranded(evaluator.problem)

    def of_piece(piece: Piece, scores: Floats, solution: Solution) -> list[tuple[Any, ...]]:
        flow, *extremes = (by_design(array, len(piece.rows)) for array in solution[2:7])
        rows = []
        for at in np.ndindex(scores.shape[:2]):
            number, member = (
                int(piece.cases[at[1]]),
                NONE if piece.members is None else int(piece.members[at[0]]),
            )
            case = problem.load_cases[number].member(problem.network, member)
            when = case.name if member != NONE else ""
            if scores[at][DEFICIT] >= UNSOLVED:
                found = iter([("unsolved", "", np.nan, np.nan, "", np.inf)])
            else:
                found = _rows(
                    problem, design, case, Extremes(*(x[at] for x in extremes)), stranded(flow[at])
                )
            rows += [(number, *row[:-1], when, row[-1]) for row in found]
        return rows

    pieces = evaluator.each(design[None], problem.scenarios[problem.sets_limits], of_piece)
    table = pd.DataFrame([row for rows in pieces for row in rows], columns=[*COLUMNS, "severity"])
    table = table.sort_values(["load_case", "severity"], ascending=[True, False], kind="stable")
    table = table.drop_duplicates(["load_case", "kind", "id"]).reset_index(drop=True)
    table["load_case"] = [problem.load_cases[number].name for number in table.load_case]
    return table[COLUMNS]


def _rows(
    problem: Problem, design: Designs, case: LoadCase, state: Extremes, stranded: np.ndarray
) -> Iterator[tuple[Any, ...]]:
    """Kind, ID, value, limit, unit and excess. Nothing else counts while demand is cut off."""
    if len(thirsty := stranded[case.demand[stranded] != 0]):
        for node in thirsty:
            yield "cut_off", problem.network.node_ids[node], np.nan, np.nan, "", np.inf
        return
    for measure in measures(problem, design, case, state):
        excess = measure.excess
        for item in np.flatnonzero(excess > TOLERANCE):
            figures = float(measure.value[item]), float(measure.limit[item]), measure.unit
            yield measure.kind, measure.ids[item], *figures, excess[item]
