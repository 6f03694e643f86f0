"""A matrix of designs to a matrix of scores, and the heads and flows behind them."""

import time
from collections.abc import Callable, Collection, Iterator
from copy import copy
from functools import partial
from itertools import compress
from typing import NamedTuple, TypeVar

import numpy as np

from wdn_opt import deadline
from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled.blocks import by_design, scatter
from wdn_opt.compiled.lanes import LANES
from wdn_opt.evaluation.closures import Closures
from wdn_opt.evaluation.engine_choice import open_engine
from wdn_opt.evaluation.robustness import Robustness
from wdn_opt.evaluation.supply import Supply
from wdn_opt.evaluation.workers import LARGEST_PIECE, Workers
from wdn_opt.hydraulics.engine import DemandLaw, Engine, Solution, Steps, Watcher
from wdn_opt.hydraulics.native.engine import NativeEngine
from wdn_opt.hydraulics.native.setup import build_system
from wdn_opt.hydraulics.sensitivity.estimates import Sensitivities
from wdn_opt.metrics.age import AgeBound, age_excess, estimated_age
from wdn_opt.metrics.backlog import Waivers
from wdn_opt.metrics.measures import outcome_of
from wdn_opt.metrics.scores import (
    COLUMNS,
    DEFICIT,
    ENTROPY,
    EXCESS,
    FAILURE_TOLERANCE,
    ROBUSTNESS,
    UNSOLVED,
    Scorer,
)
from wdn_opt.metrics.storage import TankStates, tank_states
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.limits import TOLERANCE
from wdn_opt.problem.model import NONE, Problem
from wdn_opt.problem.uncertainty import Draw, covered_cases

Result = TypeVar("Result")
CUT_OFF_WEIGHT = 0.01  # m for each such junction. As a rule its pressure counts far more
_NEARLY_FEASIBLE = 3.0  # m
_SAMPLES = 12  # of a period: enough to follow a day's pumping, and within one block of lanes
_PROMPT = 0.3  # s: a batch that ends within this is never cut short
_WORTH_A_THREAD = {"native": 6_000, "epanet": 400}


class Course(NamedTuple):
    """One design through one extended scenario, at moments that each stand for as long."""

    design: int
    case: int
    head: Floats  # [moment, node]
    flow: Floats
    tanks: TankStates


class Simulation(NamedTuple):
    """A scenario is one moment. An extended one is its peak, and then also its tightest step."""

    scores: Floats  # [design, column]
    head: Floats  # [design, moment, node]
    flow: Floats  # [design, moment, link]
    lowest_head: Floats  # over the period; infinite where the other moment is lower
    scenarios: Ints  # by moment
    courses: list[Course]  # of the extended scenarios that have limits on tanks
    by_scenario: Floats  # [design, scenario, column]


class Piece(NamedTuple):
    """Work for one call of the engine. Each row is solved under each of the cases."""

    rows: Ints  # of the designs
    cases: Ints
    incidents: Ints | None  # by row, for a sweep
    places: Ints  # [row, case]: among the scenarios


class Evaluator:
    """Scores designs on all cores. The columns are named in `metrics.scores`.

    A scenario is a row of `Problem.scenarios`. By default, designs are solved under all of them.
    """

    def __init__(
        self,
        problem: Problem,
        engine: str | Engine = "auto",
        *,
        threads: int | None = None,
        objectives: Collection[str] | None = None,
        law: DemandLaw | None = None,
        closing_engine: str | None = None,
    ) -> None:
        """`closing_engine` solves for failure tolerance and robustness. By default the same does.

        Without `objectives` it serves a search. With them, robustness comes from fresh samples.
        """
        law = law or ("power" if problem.config.search.pressure_driven_entropy else "fixed")
        self.problem = problem
        self.engine = open_engine(problem, engine, law) if isinstance(engine, str) else engine
        self.workers = Workers(threads)
        self._solves = 0
        # If it forgives a passed deadline, what is left of a batch counts as unsolved.
        self.forgives_deadline = False
        # [lowest or highest, load case, node]: what is added to a period's extreme heads.
        self.drift: Floats | None = None
        is_sampled = "robustness" in objectives if objectives else problem.needs_samples
        self.robustness = None
        if is_sampled and covered_cases(problem):
            draw = Draw.FRESH if objectives else Draw.SEARCH
            self.robustness = Robustness(problem, closing_engine or self.engine.name, draw)
        self._worth_sampling = UNSOLVED if objectives else TOLERANCE
        objectives = objectives or problem.config.objectives
        self.scorer, self.closures = Scorer(problem, objectives), None
        self.supply = Supply(problem)
        has_backlog = any(case.backlog for case in problem.load_cases)
        self.waivers = Waivers(problem) if has_backlog else None
        self.columns = COLUMNS + (self.waivers.columns if self.waivers else 0)  # by scenario
        self.age_bounds: dict[int, AgeBound] = {}  # by load case. Without one, age is not scored
        existing = BuiltDesign(problem, problem.choices.existing)
        self._may_lack = np.append(existing.is_on_unbuilt_works, False)  # by hydrant, or NONE
        self._worth_closing = UNSOLVED if "deficit" in objectives else _NEARLY_FEASIBLE
        if "failure_tolerance" in objectives and "failure_tolerance" in problem.config.objectives:
            self.closures = Closures(problem, closing_engine or self.engine.name)

    def __call__(self, designs: Designs, scenarios: Ints | None = None) -> Floats:
        scenarios = self.problem.scenarios if scenarios is None else scenarios
        return self.joined(designs, self.by_scenario(designs, scenarios), scenarios)

    def joined(
        self, designs: Designs, by_scenario: Floats, scenarios: Ints, *, tolerance: bool = True
    ) -> Floats:
        """Failure tolerance and robustness are slow, so designs far from feasible skip them."""
        scores = self.scorer.joined(designs, by_scenario[..., :COLUMNS], scenarios)
        if self.waivers:
            scores[:, EXCESS] += self.waivers.excess(by_scenario, scenarios)
        rows = np.flatnonzero(scores[:, DEFICIT] + scores[:, EXCESS] < self._worth_closing)
        if self.closures and tolerance and len(rows):
            with deadline.lifted():  # these designs have been paid for
                found = self.closures.deliveries(designs[rows], self.workers)
            scores[rows, FAILURE_TOLERANCE] = self.closures.measures(designs[rows], found)[1].min(
                axis=1
            )
        if self.robustness and (tolerance or self.robustness.limit):
            rows = np.flatnonzero(scores[:, DEFICIT] + scores[:, EXCESS] < self._worth_sampling)
            with deadline.lifted():
                scores[rows, ROBUSTNESS] = self.robustness(designs[rows], self.workers)
            scores[:, EXCESS] += self.robustness.excess(scores[:, ROBUSTNESS])
            self._solves += len(rows) * self.robustness.solves
        return scores

    def of(self, problem: Problem, engine: str | None = None) -> "Evaluator":
        """For another problem. It works in the same way, and by default on the same engine."""
        name, threads = self.engine.name, self.workers.count
        other = Evaluator(problem, engine or name, threads=threads, closing_engine=name)
        other.forgives_deadline = self.forgives_deadline
        return other

    def with_threads(self, threads: int) -> "Evaluator":
        """The same engine, for use beside this one. It counts its own solves."""
        other = copy(self)
        other.workers, other._solves = Workers(threads), 0
        return other

    def take_solves(self) -> int:
        """The steady solutions since the last call."""
        solves, self._solves = self._solves, 0
        if self.closures:
            solves, self.closures.solves = solves + self.closures.solves, 0
        return solves

    def by_scenario(self, designs: Designs, scenarios: Ints) -> Floats:
        """[design, scenario, column], with only the pumping as the cost."""
        scores = _unsolved(len(designs), len(scenarios), self.columns)
        self.each(designs, scenarios, lambda piece, found, _: _put(scores, piece, found))
        return scores

    def with_extremes(self, designs: Designs, scenarios: Ints) -> tuple[Floats, Floats]:
        """Also heads by [design, lowest or highest, load case, node]. NaN in a sweep."""
        scores, problem = _unsolved(len(designs), len(scenarios), self.columns), self.problem
        shape = len(designs), 2, len(problem.load_cases), len(problem.network.node_ids)
        heads = np.full(shape, np.nan)

        def keep(piece: Piece, found: Floats, solution: Solution) -> None:
            _put(scores, piece, found)
            for side, extreme in enumerate((solution.lowest_head, solution.highest_head)):
                if piece.incidents is None:
                    at = piece.rows[:, None], side, piece.cases
                    heads[at] = by_design(extreme, len(piece.rows))

        self.each(designs, scenarios, keep)
        return scores, heads

    def simulate(
        self, designs: Designs, scenarios: Ints | None = None, *, tolerance: bool = True
    ) -> Simulation:
        """The scores, with the heads and flows behind them."""
        network = self.problem.network
        scenarios = self.problem.scenarios if scenarios is None else scenarios
        nodes, links, cases = len(network.node_ids), len(network.link_ids), self.problem.load_cases
        is_extended = np.array([cases[case].conditions.extended for case in scenarios[:, 0]])
        first = np.cumsum(1 + is_extended) - 1 - is_extended
        by_scenario, moments = (
            _unsolved(len(designs), len(scenarios), self.columns),
            np.repeat(scenarios, 1 + is_extended, axis=0),
        )
        head, flow, lowest = (
            np.zeros((len(designs), len(moments), n)) for n in (nodes, links, nodes)
        )

        courses: dict[tuple[int, int], Course] = {}

        def keep(piece: Piece, scores: Floats, s: Solution) -> None:
            by_scenario[piece.rows[:, None], piece.places] = scores
            later = [(1, (s.tight_head, s.tight_flow, s.lowest_head))] * bool(is_extended.any())
            for shift, found in (*later, (0, (s.head, s.flow, s.lowest_head))):
                places = first[piece.places] + shift * is_extended[piece.places]
                scatter(found, piece.rows, places, (head, flow, lowest))

            for row, place, course in self._courses(piece, s):
                courses[row, place] = course

        self.each(designs, scenarios, keep, with_samples=True)
        for peak in first[is_extended]:
            is_lower = head[:, peak] <= head[:, peak + 1]
            lowest[:, peak][~is_lower] = lowest[:, peak + 1][is_lower] = np.inf
        if self.waivers:
            self.waivers.forgive(lowest, moments, designs, by_scenario, scenarios)
        return Simulation(
            self.joined(designs, by_scenario, scenarios, tolerance=tolerance),
            head,
            flow,
            lowest,
            moments,
            [courses[at] for at in sorted(courses)],
            by_scenario,
        )

    def _courses(self, piece: Piece, solution: Solution) -> Iterator[tuple[int, int, Course]]:
        """Each with its design and its place among the scenarios."""
        problem, count = self.problem, len(piece.rows)
        places = np.broadcast_to(piece.places, (count, len(piece.cases)))
        for column, case in enumerate(piece.cases.tolist()):
            if (
                problem.guards_tanks[case]
                and problem.timings[case].end > problem.timings[case].onset
            ):
                head, flow = (
                    by_design(x[:, column], count)
                    for x in (solution.sample_head, solution.sample_flow)
                )
                tanks = map(
                    TankStates._make, zip(*tank_states(problem.network, solution, column, count))
                )
                courses = map(Course, piece.rows, [case] * count, head, flow, tanks)
                yield from zip(piece.rows, places[:, column], courses)

    def _samples(self, piece: Piece) -> int:
        """No more than there are steps. An emergency is short, and its incidents are many."""
        timings = [
            self.problem.timings[c] for c in piece.cases[self.problem.guards_tanks[piece.cases]]
        ]
        steps = [t.span // t.hydraulic_step or 1 for t in timings if t.end > t.onset]
        most = _SAMPLES if piece.incidents is None else 2
        return min(most, *steps) if steps else 0

    def each(
        self,
        designs: Designs,
        scenarios: Ints,
        use: Callable[[Piece, Floats, Solution], Result],
        *,
        with_samples: bool = False,
        watcher: Watcher | None = None,
    ) -> list[Result]:
        """Solve piece by piece. `use` gets each with its scores, on the thread that solved it.

        The `watcher` follows the extended load cases that are no sweeps.
        """
        designs = np.ascontiguousarray(designs, np.uint8)
        pieces, began = list(self._pieces(len(designs), scenarios)), time.monotonic()
        is_done, shares = np.zeros(len(pieces), bool), [0.0] * len(pieces)

        def watch(number: int, row: int, case: int, steps: Steps) -> None:
            rows, end = pieces[number].rows, self.problem.timings[case].end
            shares[number] = (row + min(steps.time[-1] / max(end, 1), 1)) / len(rows)
            if watcher and self.problem.load_cases[case].is_period:
                watcher(int(rows[row]), case, steps)

        def solve(number: int) -> Result | None:
            try:
                if number and time.monotonic() - began > _PROMPT:
                    deadline.current().check()
                found = self._solved(
                    pieces[number], designs, with_samples, watcher and partial(watch, number)
                )
            except deadline.OutOfTime:
                if self.forgives_deadline:
                    return None
                raise
            is_done[number] = shares[number] = True
            return use(pieces[number], *found)

        is_slow = (
            self.problem.steps[scenarios[:, 0]].max() * len(self.problem.network.kind)
            > LARGEST_PIECE
        )
        # A period that leaves the onsets of others goes before them.
        first = sum(piece.incidents is None for piece in pieces) * any(self.problem.served)
        turns = filter(None, (range(first), range(first, len(pieces))))
        results = [
            x
            for own in turns
            for x in self.workers.map(solve, own, attentive=bool(is_slow), shares=shares)
        ]
        for piece in compress(pieces, is_done):
            self._solves += len(piece.rows) * int(self.problem.steps[piece.cases].sum())
        return [result for result in results if result is not None]

    def _solved(
        self, piece: Piece, designs: Designs, with_samples: bool, watcher: Watcher | None
    ) -> tuple[Floats, Solution]:
        chunk, incidents = designs.take(piece.rows, axis=0), None
        cases = [self.problem.load_cases[case] for case in piece.cases]
        if piece.incidents is not None:
            incidents = cases[0].incidents_of(piece.incidents)
            if self._may_lack[incidents.hydrant].any():
                is_absent = self.problem.choices.equipment.fittings(chunk).is_absent
                incidents = self.supply.without_absent_fires(incidents, is_absent)
        is_watched = watcher and any(case.is_period for case in cases)
        samples = self._samples(piece) if with_samples else 0
        solution = self.engine.solve(
            chunk, piece.cases, incidents, samples, watcher if is_watched else None
        )
        solution, cut_off = self.supply.without_dry(solution, piece.cases, incidents)
        if self.drift is not None and self.drift[:, piece.cases].any():
            solution.lowest_head[:] += self.drift[0, piece.cases, :, None]
            solution.highest_head[:] += self.drift[1, piece.cases, :, None]
        if self.waivers:
            numbers = np.full(len(chunk), NONE) if piece.incidents is None else piece.incidents
            lenient, owed = self.waivers.applied(solution, piece.cases, numbers)
            scores = np.dstack([self.scorer.by_case(chunk, lenient, piece.cases, incidents), owed])
        else:
            scores = self.scorer.by_case(chunk, solution, piece.cases, incidents)
        for column, number in enumerate(piece.cases.tolist() if self.age_bounds else ()):
            if bound := self.age_bounds.get(number):
                outcome = outcome_of(self.problem, number, chunk, solution, column)
                scores[:, column, EXCESS] += age_excess(
                    estimated_age(outcome, bound.horizon), bound.hours
                )
        if cut_off is not None:
            scores[..., EXCESS] += CUT_OFF_WEIGHT * by_design(cut_off, len(chunk))
        return scores, solution

    def sensitivities(self) -> Sensitivities:
        problem, engine = self.problem, self.engine
        system = engine.system if isinstance(engine, NativeEngine) else build_system(problem)
        return Sensitivities(problem, system)

    def _pieces(self, count: int, scenarios: Ints) -> Iterator[Piece]:
        """Whole load cases put designs in the lanes. Sweeps put their incidents there too."""
        (cases, incidents), steps = scenarios.T, self.problem.steps
        links, whole = len(self.problem.network.link_ids), np.flatnonzero(incidents == NONE)
        together = max(1, LARGEST_PIECE // (LANES * links)) if self.engine.name == "native" else 1
        groups = np.split(whole, range(together, len(whole), together))
        if self.scorer.own.names:  # their functions see all ordinary load cases at once
            is_ordinary = np.isin(cases[whole], self.problem.ordinary_cases)
            groups = [whole[is_ordinary], whole[~is_ordinary]]
        for places in filter(len, groups):
            for rows in self._split(count, links * int(steps[cases[places]].sum())):
                yield Piece(rows, cases[places], None, places[None])
        for case in np.unique(cases[incidents != NONE]) if len(whole) < len(cases) else ():
            places = np.flatnonzero((cases == case) & (incidents != NONE))
            # The native engine runs up to an onset for as many designs at once as it is given.
            by_member = self.problem.has_onset[case] and self.engine.name == "native"
            for pairs in self._split(count * len(places), links * int(steps[case])):
                rows, incident = np.unravel_index(
                    pairs, (count, len(places)), "F" if by_member else "C"
                )
                chosen = places[incident]
                yield Piece(rows, np.array([case]), incidents[chosen], chosen[:, None])

    def _split(self, count: int, size: int) -> list[Ints]:
        """Rows of this size, spread evenly over the threads that it is worth waking."""
        name, work = self.engine.name, count * size
        busy = max(1, min(self.workers.count, work // _WORTH_A_THREAD[name]))
        pieces, block = (
            busy * (1 + work // (busy * LARGEST_PIECE)),
            LANES if name == "native" else 1,
        )
        rows = max(1, -(-count // (pieces * block))) * block
        return [np.arange(first, min(first + rows, count)) for first in range(0, count, rows)]


def _unsolved(designs: int, scenarios: int, columns: int) -> Floats:
    scores = np.zeros((designs, scenarios, columns))
    scores[..., DEFICIT:ENTROPY] = UNSOLVED
    return scores


def _put(array: Floats, piece: Piece, values: Floats) -> None:
    array[piece.rows[:, None], piece.places] = values
