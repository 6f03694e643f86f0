"""Solve designs under every scenario, and keep what a verdict needs."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats, Ints
from wdn_opt.assessment.screening import Screen, agree, least_spare
from wdn_opt.assessment.trace import Tracer
from wdn_opt.assessment.worst import NOTICEABLE, WorstBreaches
from wdn_opt.compiled.blocks import by_design
from wdn_opt.evaluation import feasibility
from wdn_opt.evaluation.ages import age_limits, mean_ages
from wdn_opt.evaluation.evaluator import CUT_OFF_WEIGHT, Evaluator, Piece
from wdn_opt.hydraulics.engine import FIRST_HEAD, LEAK, POWER, STORAGE_ROWS, Engine, Solution, Steps
from wdn_opt.metrics.age import age_excess
from wdn_opt.metrics.backlog import missed_by_scenario
from wdn_opt.metrics.measures import Measure
from wdn_opt.metrics.scores import (
    COLUMN_OF,
    COLUMNS,
    DEFICIT,
    ENTROPY,
    EXCESS,
    OWN_EXCESS,
    ROBUSTNESS,
    SHORTFALL,
)
from wdn_opt.metrics.storage import unaccounted_water
from wdn_opt.network.conditions import demands_of, tanks_under
from wdn_opt.network.topology import unsupplied
from wdn_opt.problem.backlog import Count, as_waived
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.model import NONE, Problem
from wdn_opt.problem.scenarios import without_demand
from wdn_opt.problem.uncertainty import covered_cases
from wdn_opt.results.confirmed import Confirmed, Details

_COLLAPSE = -1e6  # m: the pressure at a junction that is cut off


def confirm(
    problem: Problem,
    designs: Designs,
    *,
    threads: int | None = None,
    engine: str | Engine = "epanet",
    objectives: Sequence[str] = tuple(COLUMN_OF),
    closing_engine: str | None = None,
    scenarios: Ints | None = None,
    screen: Screen | None = None,
) -> Confirmed:
    """By default under every scenario, and with the value of every objective that is built in."""
    scenarios = problem.scenarios if scenarios is None else scenarios
    how: dict[str, Any] = {
        "threads": threads,
        "objectives": objectives,
        "closing_engine": closing_engine,
    }
    evaluator = Evaluator(problem, engine, law="fixed", **how)
    unserved = evaluator.supply.unserved(problem.choices.are_present(designs))
    if not (unserved.any() and isinstance(engine, str)):
        nobody = np.zeros(unserved.shape[1:], bool)
        return _confirmed(problem, evaluator, designs, scenarios, nobody, screen)
    # EPANET would draw their demand through a closed pipe, and so lower every other pressure.
    patterns, group = np.unique(unserved, axis=0, return_inverse=True)
    parts = []
    for number, pattern in enumerate(patterns):
        evaluator = Evaluator(without_demand(problem, pattern), engine, law="fixed", **how)
        parts.append(_confirmed(problem, evaluator, designs[group == number], scenarios, pattern))
    return Confirmed.joined(parts).only(np.argsort(np.argsort(group, kind="stable")))


def _confirmed(
    problem: Problem,
    evaluator: Evaluator,
    designs: Designs,
    scenarios: Ints,
    unserved: Bools,
    screen: Screen | None = None,
) -> Confirmed:
    """The `unserved` junctions, by load case, are cut off, and draw nothing in the evaluator."""
    tally = _Tally(problem, evaluator, designs, len(scenarios))
    if screen:
        _solve_screened(tally, evaluator, screen, designs, scenarios)
    else:
        evaluator.each(designs, scenarios, tally.add, watcher=tally.add_steps)
    found, (case, incident) = tally.confirmed, scenarios.T
    found.scores[:] = evaluator.joined(designs, tally.by_scenario, scenarios)
    for number in np.flatnonzero(unserved.any(axis=1)).tolist():
        tally.cut_off(number, unserved[number])
    # Only EPANET's steps show a junction that is cut off for a while, or water that it has made.
    found.scores[~found.is_solved, EXCESS] += CUT_OFF_WEIGHT
    _check_ages(problem, evaluator, tally)
    _note_robustness(problem, evaluator, tally)
    waivers = evaluator.waivers
    counts = waivers.counts(tally.by_scenario, scenarios) if waivers else [Count()] * len(designs)
    for row, notes in enumerate(tally.notes):
        found.details[row] = notes.details(counts[row])
    for number in np.unique(case):
        is_sweep = problem.load_cases[number].sweep is not None
        limited = tally.by_scenario[:, (case == number) & ((incident != NONE) == is_sweep)]
        found.case_scores[:, number, DEFICIT] = limited[..., DEFICIT].max(axis=1)
        found.case_scores[:, number, SHORTFALL:ENTROPY] = limited[..., SHORTFALL:ENTROPY].sum(
            axis=1
        )
    found.case_scores[:, case[incident == NONE], ENTROPY:] = tally.by_scenario[
        :, incident == NONE, ENTROPY:COLUMNS
    ]
    return judged(found, found.scores)


def _check_ages(problem: Problem, evaluator: Evaluator, tally: "_Tally") -> None:
    found = tally.confirmed
    rows = np.flatnonzero(found.has_converged)
    for number, limit in age_limits(problem).items():
        ages = mean_ages(problem, number, found.designs[rows], evaluator.workers)
        found.scores[rows, EXCESS] += age_excess(ages, limit)
        for row, age in zip(rows, ages):
            tally.notes[row].worst.note_figure(number, "max_mean_age", age, limit)


def _note_robustness(problem: Problem, evaluator: Evaluator, tally: "_Tally") -> None:
    if (sampled := evaluator.robustness) and sampled.limit:
        for notes, share in zip(
            tally.notes, sampled.assured(tally.confirmed.scores[:, ROBUSTNESS])
        ):
            notes.worst.note_figure(
                covered_cases(problem)[0], "min_robustness", share, sampled.limit
            )


def _solve_screened(
    tally: "_Tally", evaluator: Evaluator, screen: Screen, designs: Designs, scenarios: Ints
) -> None:
    def solve(by: Evaluator, row: int, is_due: Bools, use: Callable[..., None]) -> None:
        places = np.flatnonzero(is_due)

        def use_in_place(piece: Piece, *solved: Any) -> None:
            use(piece._replace(rows=piece.rows + row, places=places[piece.places]), *solved)

        def watch(_: int, case: int, steps: Steps) -> None:
            tally.add_steps(row, case, steps)

        if len(places):
            by.each(designs[[row]], scenarios[places], use_in_place, watcher=watch)

    def add(piece: Piece, scores: Floats, solution: Solution) -> None:
        tally.add(piece, scores, solution)
        if piece.incidents is not None:
            confirmed[piece.places[:, 0]] = least_spare(evaluator.problem, piece, solution)

    for row, design in enumerate(designs):
        (is_clear, screened), confirmed = (
            screen.clear(design, scenarios),
            np.full(len(scenarios), np.nan),
        )
        solve(evaluator, row, ~is_clear, add)
        if agree(screened, confirmed):
            solve(screen.evaluator, row, is_clear, tally.add_clear)
        else:
            solve(evaluator, row, is_clear, add)


def judged(confirmed: Confirmed, scores: Floats) -> Confirmed:
    return replace(
        confirmed,
        scores=scores,
        is_feasible=feasibility.is_feasible(scores),
        meets_other_limits=feasibility.meets_other_limits(scores),
    )


class _Notes:
    """What is noted of one design while it is solved."""

    def __init__(self, built: BuiltDesign) -> None:
        self.built, self.worst = built, WorstBreaches(built)
        self.tracers: dict[int, Tracer] = {}

    def details(self, backlog: Count) -> Details:
        traces = {number: tracer.trace for number, tracer in self.tracers.items()}
        return Details(self.built, replace(self.worst.breaches, backlog=backlog), traces)

    def tracer(self, number: int) -> Tracer:
        if number not in self.tracers:
            network, case = self.built.network, self.built.load_cases[number]
            is_dry = np.zeros(network.junctions, bool)
            is_dry[unsupplied(network, self.built.is_present)] = True
            self.tracers[number] = Tracer(network, case, is_dry & (case.demand == 0))
        return self.tracers[number]


class _Tally:
    """Gathers the pieces, in any order and from any thread."""

    def __init__(
        self, problem: Problem, evaluator: Evaluator, designs: Designs, scenarios: int
    ) -> None:
        self._solved, self._own = evaluator.problem.load_cases, evaluator.scorer.own
        shape, network = (len(designs), len(problem.load_cases)), problem.network
        self._problem, self._stranded, self._lock = (
            problem,
            evaluator.supply.stranded,
            threading.Lock(),
        )
        nodes, links = (*shape, len(network.node_ids)), (*shape, len(network.link_ids))
        self.by_scenario = np.zeros((len(designs), scenarios, evaluator.columns))
        self._worst: dict[tuple[int, int], tuple[Any, ...]] = {}
        self.notes = [_Notes(BuiltDesign(problem, design)) for design in designs]
        self.confirmed = Confirmed(
            designs=designs,
            details=np.empty(len(designs), object),
            scores=np.empty((len(designs), COLUMNS)),
            is_feasible=np.zeros(len(designs), bool),
            meets_other_limits=np.zeros(len(designs), bool),
            case_scores=np.full((*shape, COLUMNS), np.nan),
            incident=np.full(shape, NONE),
            cut_off=np.full(shape, NONE),
            unaccounted=np.zeros((*shape, len(network.tanks))),
            head=np.zeros(nodes),
            flow=np.zeros(links),
            lowest_head=np.full(nodes, np.inf),
            highest_head=np.full(nodes, -np.inf),
            slowest_flow=np.zeros(links),
            fastest_flow=np.zeros(links),
            first_head=np.zeros((*shape, len(network.tanks))),
            last_head=np.full(nodes, np.inf),
            power=np.zeros(shape),
            leak=np.zeros(shape),
            ordinary_flow=np.empty((len(designs), len(problem.ordinary_cases), links[-1])),
        )

    def cut_off(self, number: int, nodes: Bools) -> None:
        """In every design. Their heads collapse, as they would if they drew their demand."""
        found, junctions = self.confirmed, np.flatnonzero(nodes)
        collapsed = self._problem.network.elevation[junctions] + _COLLAPSE
        found.cut_off[:, number] = junctions[0]
        found.head[:, number, junctions] = found.lowest_head[:, number, junctions] = collapsed
        found.scores[:, [DEFICIT, SHORTFALL]] -= _COLLAPSE
        for notes in self.notes:
            notes.worst.note_grave(number, "cut_off", np.array([NONE]), nodes[None])

    def add_steps(self, row: int, number: int, steps: Steps) -> None:
        """Of a period, as it runs."""
        notes, found = self.notes[row], self.confirmed
        network, case = notes.built.network, self._solved[number]
        timing, (time, head, flow) = self._problem.timings[number], steps
        is_thirsty = self._stranded(flow)
        for step in np.flatnonzero(is_thirsty.any(axis=1)):
            is_thirsty[step] &= demands_of(network, case.conditions, time[step]) != 0
        last = np.where((time >= timing.end + timing.offset)[:, None], head, np.inf)
        arrays = {"lowest_head": head, "highest_head": head, "last_head": last}
        arrays |= {"slowest_flow": flow, "fastest_flow": flow}
        with self._lock:
            if number not in notes.tracers:
                found.first_head[row, number] = head[0, network.tank_nodes]
            if is_thirsty.any() and found.cut_off[row, number] == NONE:
                found.cut_off[row, number] = np.argwhere(is_thirsty)[0, 1]
            notes.tracer(number).add(steps)
            arrays["storage"] = np.zeros((1, STORAGE_ROWS, len(network.tanks)))
            arrays["storage"][0, FIRST_HEAD] = found.first_head[row, number]
            stated = as_waived(self._problem.load_cases[number], NONE)
            notes.worst.note_states(number, stated, time, arrays, is_thirsty, of_period=False)

    def add(self, piece: Piece, scores: Floats, solution: Solution) -> None:
        arrays = Solution._make(by_design(array, len(piece.rows)) for array in solution)
        with self._lock:
            if piece.incidents is None and scores[..., OWN_EXCESS].any():
                self._note_constraints(piece, solution)
            for place in np.ndindex(scores.shape[:2]):
                incident = NONE if piece.incidents is None else int(piece.incidents[place[0]])
                at = int(piece.rows[place[0]]), int(piece.cases[place[1]])
                self._add(
                    at, incident, scores[place], Solution._make(array[place] for array in arrays)
                )
            self.by_scenario[piece.rows[:, None], piece.places] = scores

    def add_clear(self, piece: Piece, scores: Floats, solution: Solution) -> None:
        """Single moments of one design's sweep, in which it misses no limit."""
        at, count = (int(piece.rows[0]), int(piece.cases[0])), len(piece.rows)
        lowest, highest, flow = (
            by_design(x[:, 0], count)
            for x in (solution.lowest_head, solution.highest_head, solution.flow)
        )
        case, size, links = self._solved[at[1]], abs(flow), np.arange(flow.shape[1])
        unchecked = np.pad(
            case.min_head < case.required_head, (0, lowest.shape[1] - len(case.min_head))
        )
        unchecked = np.tile(unchecked, (count, 1))
        hydrant = case.incidents_of(cast(Ints, piece.incidents)).hydrant
        unchecked[hydrant != NONE, hydrant[hydrant != NONE]] = False
        extremes = solution._replace(
            lowest_head=np.where(unchecked, np.inf, lowest).min(axis=0),
            highest_head=highest.max(axis=0),
            last_head=lowest.min(axis=0),
            slowest_flow=flow[np.where(size > 0, size, np.inf).argmin(axis=0), links],
            fastest_flow=flow[size.argmax(axis=0), links],
        )
        with self._lock:
            self._widen(at, extremes, np.zeros(0, bool))
            self.by_scenario[piece.rows[:, None], piece.places, :COLUMNS] = scores

    def _note_constraints(self, piece: Piece, solution: Solution) -> None:
        _, values = self._own(self.confirmed.designs[piece.rows], solution)
        for row, own in zip(piece.rows, values):
            measure = Measure(own[None], 0.0, ids=tuple(self._own.constraints))
            self.notes[row].worst.note(int(piece.cases[0]), "constraint", np.array([NONE]), measure)

    def _add(self, at: tuple[int, int], incident: int, scores: Floats, solution: Solution) -> None:
        """The `solution` is of one design in one scenario."""
        problem, found, notes = self._problem, self.confirmed, self.notes[at[0]]
        case = self._solved[at[1]]
        if incident == NONE and at[1] in problem.ordinary_cases:
            found.power[at], found.leak[at] = solution.pumping[[POWER, LEAK]]
            found.ordinary_flow[at[0], problem.ordinary_cases.searchsorted(at[1])] = solution.flow
            if case.sweep:
                return
        fire = NONE if notes.built.lacks_hydrant(case, incident) else incident
        case = as_waived(case.scenario(problem.network, fire), fire)
        if problem.network.tanks and solution.converged:
            self._add_tanks(at, solution)
        is_thirsty = self._stranded(solution.tight_flow[None])[0] & (case.demand != 0)
        is_traced = at[1] in notes.tracers
        if not solution.converged:
            when = notes.tracers[at[1]].trace.series.time[-1] if is_traced else incident
            notes.worst.note_grave(at[1], "unsolved", np.array([when]))
        elif scores[DEFICIT] + scores[EXCESS] > NOTICEABLE or is_thirsty.any():
            arrays = {name: array[None] for name, array in solution._asdict().items()}
            states = case, np.array([incident]), arrays, is_thirsty[None] & (not is_traced)
            notes.worst.note_states(at[1], *states, of_period=is_traced or None)
        if is_traced:
            notes.worst.excuse(at[1], np.isinf(solution.lowest_head))
        spare = solution.lowest_head[: len(case.min_head)] - case.min_head
        rank = is_thirsty.any(), missed_by_scenario(scores), -spare.min(), -incident
        if at not in self._worst or rank > self._worst[at]:
            self._worst[at], found.incident[at] = rank, incident
            found.head[at], found.flow[at] = solution.head, solution.flow
            if not is_traced:
                found.cut_off[at] = is_thirsty.argmax() if rank[0] else NONE
        self._widen(at, solution, (case.min_head < case.required_head) & (incident != NONE))

    def _add_tanks(self, at: tuple[int, int], solution: Solution) -> None:
        found, notes = self.confirmed, self.notes[at[0]]
        found.first_head[at] = solution.storage[FIRST_HEAD]
        if not self._problem.runs_through_time[at[1]]:
            return
        network, case = notes.built.network, notes.built.load_cases[at[1]]
        tanks = tanks_under(network, case.conditions)
        made = unaccounted_water(tanks, network.is_tank_built, solution.storage, solution.last_head)
        if made.any():
            np.copyto(found.unaccounted[at], made, where=abs(made) > abs(found.unaccounted[at]))
            notes.worst.note(at[1], "unaccounted", np.array([NONE]), Measure(abs(made)[None], 0.0))

    def _widen(self, at: tuple[int, int], solution: Solution, is_unchecked: Bools) -> None:
        found, lowest = self.confirmed, solution.lowest_head.copy()
        slowest, fastest = solution.slowest_flow, solution.fastest_flow
        lowest[: len(is_unchecked)][is_unchecked] = np.inf
        np.minimum(found.lowest_head[at], lowest, out=found.lowest_head[at])
        np.minimum(found.last_head[at], solution.last_head, out=found.last_head[at])
        np.maximum(found.highest_head[at], solution.highest_head, out=found.highest_head[at])
        np.copyto(found.fastest_flow[at], fastest, where=abs(fastest) > abs(found.fastest_flow[at]))
        old = abs(found.slowest_flow[at])
        is_slower = (slowest != 0) & ((old == 0) | (abs(slowest) < old))
        np.copyto(found.slowest_flow[at], slowest, where=is_slower)
