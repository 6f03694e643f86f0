"""Every design's cost, limit violations and benefits, from its solution."""

import threading
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats, Ints
from wdn_opt.compiled import kernel, part
from wdn_opt.compiled.blocks import by_design, lane_array, look_up
from wdn_opt.compiled.lanes import LANES, load, store, where
from wdn_opt.hydraulics.engine import BILL, LEAK, MEANS, POWER, Solution
from wdn_opt.metrics.entropy import balance_nodes, flow_entropy
from wdn_opt.metrics.limit_kernels import pressure_excess, pressure_shortfall, velocity_excess
from wdn_opt.metrics.measures import measurings, outcome_of
from wdn_opt.metrics.own_functions import OwnFunctions
from wdn_opt.metrics.resilience import pump_power, resilience_indices, uniformity
from wdn_opt.network.model import LinkKind
from wdn_opt.problem.config import MAX_OWN_OBJECTIVES
from wdn_opt.problem.limits import LEAST_BREACH, LIMITS
from wdn_opt.problem.model import NONE, Incidents, LoadCase, Problem, Sweep

# The columns of a score matrix. SHORTFALL sums the pressure shortfalls of which DEFICIT is the
# largest; EXCESS sums the breaches of all other limits, among them OWN_EXCESS, that of own
# constraints. Own objectives come last.
COST, CARBON, DEFICIT, SHORTFALL, EXCESS, ENTROPY, RESILIENCE, TODINI, FAILURE_TOLERANCE = range(9)
ROBUSTNESS, OWN_EXCESS, FIRST_OWN = range(FAILURE_TOLERANCE + 1, FAILURE_TOLERANCE + 4)
COLUMNS = FIRST_OWN + MAX_OWN_OBJECTIVES
COLUMN_OF = {
    "cost": COST,
    "carbon": CARBON,
    "deficit": DEFICIT,
    "entropy": ENTROPY,
    "resilience": RESILIENCE,
    "todini": TODINI,
    "failure_tolerance": FAILURE_TOLERANCE,
    "robustness": ROBUSTNESS,
}
UNSOLVED = 1e12  # each violation of a design that did not converge
_JOINS = "sum", "min", "max", "first"  # of the load cases' entropies
VELOCITY_WEIGHT = LIMITS["max_velocity"].weight
_COMPILED = "min_pressure", "max_pressure", "min_velocity", "max_velocity"  # for speed


def columns_of(problem: Problem, objectives: Iterable[str]) -> list[int]:
    own = {name: FIRST_OWN + place for place, name in enumerate(problem.own_objectives)}
    return [(COLUMN_OF | own)[name] for name in objectives]


class Layout(NamedTuple):
    start: Ints
    end: Ints
    pumps: Ints
    first_pipe: Ints  # by junction: its place in `pipes`
    pipes: Ints
    decision: Ints
    diameter: Floats  # [link, option]


class Criteria(NamedTuple):
    """Arrays by load case."""

    wants_entropy: bool
    wants_resilience: bool
    has_velocity_limits: bool
    min_head: Floats
    max_head: Floats
    required_head: Floats
    min_velocity: Floats
    max_velocity: Floats
    is_pipe: Floats  # by link only
    may_close: Floats


class Work(NamedTuple):
    diameter: Floats
    evenness: Floats
    drawn: Floats
    passed_on: Floats


class Scorer:
    """Scores solutions, from any thread. Benefits that are not `wanted` are left at zero."""

    def __init__(self, problem: Problem, wanted: Collection[str] = tuple(COLUMN_OF)) -> None:
        self._problem = problem
        self._layout, self._criteria = _layout(problem), _criteria(problem, wanted)
        self.own = OwnFunctions(problem, wanted)
        self._measurings = [
            [each for each in measurings(problem, case) if each.limit.key not in _COMPILED]
            for case in problem.load_cases
        ]
        energy = problem.config.energy
        self._of_pumping = np.array([energy.hours, energy.carbon_per_kw] if energy else [])
        self._carbon = problem.choices.carbon[: None if problem.counts_carbon else 0]
        self._has_more = bool(energy or any(self._measurings))
        self._is_sweep = np.array([case.sweep is not None for case in problem.load_cases])
        self._is_ordinary = np.isin(np.arange(len(self._is_sweep)), problem.ordinary_cases)
        self._per_thread = threading.local()

    def by_case(
        self, designs: Designs, solution: Solution, cases: Ints, incidents: Incidents | None = None
    ) -> Floats:
        """Scores shaped [design, load case, column], with only the pumping as the cost."""
        out = lane_array(*solution.converged.shape[:2], COLUMNS)
        _score_cases(self._layout, self._criteria, self._work(), designs, cases, solution, out)
        scores, count = by_design(out, len(designs)), len(designs)
        for column, number in enumerate(cases.tolist() if incidents or self._has_more else ()):
            case = self._problem.load_cases[number]
            if number == self._problem.energy_case and not incidents:
                means = np.nan_to_num(by_design(solution.pumping[:, column, :MEANS], count))
                scores[:, column, [COST, CARBON]] = means[:, [BILL, POWER]] * self._of_pumping
                scores[:, column, COST] += means[:, LEAK] * self._problem.leak_price
            if case.sweep and incidents:
                _check_burning(case, case.sweep, incidents.hydrant, solution, column, scores)
            if self._measurings[number]:
                outcome = outcome_of(self._problem, number, designs, solution, column)
                for limit, measure, *_ in self._measurings[number]:
                    excess = measure(outcome).severity(limit).sum(axis=1)
                    scores[:, column, EXCESS] += np.nan_to_num(excess)
        if self.own.is_due(cases) and not incidents:
            values, limits = self.own(designs, solution)
            scores[..., columns_of(self._problem, self.own.objectives)] = values[:, None]
            excess = np.where(limits > 0, limits + LEAST_BREACH, 0.0)
            scores[..., OWN_EXCESS] = excess.sum(axis=1, keepdims=True)
        return scores

    def joined(self, designs: Designs, by_scenario: Floats, scenarios: Ints) -> Floats:
        """Scores shaped [design, column], over these scenarios."""
        is_whole = scenarios[:, 1] == NONE
        sets_limits = ~(is_whole & self._is_sweep[scenarios[:, 0]])
        scores, designs = np.zeros((len(designs), COLUMNS)), np.ascontiguousarray(designs, np.uint8)
        how = _JOINS.index(self._problem.config.joint_entropy)
        choices, equipment = self._problem.choices, self._problem.choices.equipment
        _join(
            (choices.cost, self._carbon),
            equipment.counted(designs),
            np.ascontiguousarray(by_scenario),
            sets_limits,
            is_whole & self._is_ordinary[scenarios[:, 0]],
            how,
            scores,
        )
        if self.own.constraints:
            scores[:, EXCESS] += scores[:, OWN_EXCESS]
        if equipment.items:
            scores[:, [COST, CARBON]] += equipment.joint_costs(designs).T
            scores[:, EXCESS] += sum(
                size for _, size in equipment.conflicts(designs, self._problem.stage.year)
            )
        return scores

    def _work(self) -> Work:
        if not hasattr(self._per_thread, "work"):
            network = self._problem.network
            nodes = len(network.node_ids)
            rows = len(network.link_ids), network.junctions, nodes, nodes
            self._per_thread.work = Work(*map(lane_array, rows))
        return self._per_thread.work


def _check_burning(
    case: LoadCase, sweep: Sweep, hydrant: Ints, solution: Solution, column: int, scores: Floats
) -> None:
    """Add the limits that a junction has only while it burns."""
    rows = np.flatnonzero(hydrant != NONE)
    node, at = hydrant[rows], (rows // LANES, column, hydrant[rows], rows % LANES)
    low, high = (np.nan_to_num(head[at]) for head in (solution.lowest_head, solution.highest_head))
    short = (sweep.min_head[node] - low).clip(0)
    scores[rows, column, DEFICIT] = np.maximum(scores[rows, column, DEFICIT], short)
    scores[rows, column, SHORTFALL] += short - (case.min_head[node] - low).clip(0)
    above = (high - sweep.max_head[node]).clip(0)
    scores[rows, column, EXCESS] += above - (high - case.max_head[node]).clip(0)


def _layout(problem: Problem) -> Layout:
    network = problem.network
    pipes = np.tile(np.flatnonzero(network.is_pipe), 2)
    nodes = np.concatenate([network.start[network.is_pipe], network.end[network.is_pipe]])
    order = np.argsort(nodes, kind="stable")
    return Layout(
        start=network.start.astype(np.uint32),
        end=network.end.astype(np.uint32),
        pumps=np.flatnonzero(network.kind == LinkKind.PUMP),
        first_pipe=np.searchsorted(nodes[order], np.arange(network.junctions + 1)),
        pipes=pipes[order],
        decision=problem.choices.decision_of,
        diameter=problem.choices.diameter,
    )


def _criteria(problem: Problem, wanted: Collection[str]) -> Criteria:
    cases = problem.load_cases
    return Criteria(
        wants_entropy="entropy" in wanted,
        wants_resilience="resilience" in wanted or "todini" in wanted,
        has_velocity_limits=any(
            c.bounds["min_velocity"] > 0 or c.bounds["max_velocity"] < np.inf for c in cases
        ),
        min_head=np.array([case.min_head for case in cases]),
        max_head=np.array([case.max_head for case in cases]),
        required_head=np.array([case.required_head for case in cases]),
        min_velocity=np.array([case.bounds["min_velocity"] for case in cases]),
        max_velocity=np.array([case.bounds["max_velocity"] for case in cases]),
        is_pipe=problem.network.is_pipe.astype(float),
        may_close=np.array([case.may_close for case in cases], float),
    )


@kernel
def _score_cases(
    layout: Layout,
    criteria: Criteria,
    work: Work,
    designs: Designs,
    cases: Ints,
    solution: Solution,
    out: Floats,
) -> None:
    for block in range(len(out)):
        if criteria.wants_resilience or criteria.has_velocity_limits:
            look_up(layout.diameter, layout.decision, designs, block, work.diameter)
        if criteria.wants_resilience:
            uniformity(layout.first_pipe, layout.pipes, work.diameter, work.evenness)
        for place, case in enumerate(cases):
            scores = out[block, place]
            for column in range(COLUMNS):
                store(scores, column, 0.0)
            _score_limits(criteria, work, solution, (block, place), case, scores)
            head, flow = solution.head[block, place], solution.flow[block, place]
            _score_benefits(layout, criteria, work, case, head, flow, scores)
            converged = load(solution.converged[block], place) > 0.0
            for column in range(DEFICIT, FIRST_OWN):
                fallback = UNSOLVED if column < ENTROPY else 0.0
                store(scores, column, where(converged, load(scores, column), fallback))


@part
def _score_limits(
    criteria: Criteria,
    work: Work,
    solution: Solution,
    at: tuple[int, int],
    case: int,
    scores: Floats,
) -> None:
    largest, total = pressure_shortfall(solution.lowest_head[at], criteria.min_head[case])
    excess = pressure_excess(solution.highest_head[at], criteria.max_head[case])
    if criteria.has_velocity_limits:
        excess += VELOCITY_WEIGHT * velocity_excess(
            solution.slowest_flow[at],
            solution.fastest_flow[at],
            work.diameter,
            criteria.is_pipe,
            criteria.may_close[case],
            criteria.min_velocity[case],
            criteria.max_velocity[case],
        )
    store(scores, DEFICIT, largest)
    store(scores, SHORTFALL, total)
    store(scores, EXCESS, excess)


@part
def _score_benefits(
    layout: Layout,
    criteria: Criteria,
    work: Work,
    case: int,
    head: Floats,
    flow: Floats,
    scores: Floats,
) -> None:
    if criteria.wants_entropy or criteria.wants_resilience:
        balance_nodes(layout.start, layout.end, flow, work.drawn, work.passed_on)
    if criteria.wants_entropy:
        store(scores, ENTROPY, flow_entropy(flow, work.drawn, work.passed_on))
    if criteria.wants_resilience:
        power = pump_power(layout.pumps, layout.start, layout.end, head, flow)
        required = criteria.required_head[case]
        resilience, todini = resilience_indices(head, work.drawn, required, work.evenness, power)
        store(scores, RESILIENCE, resilience)
        store(scores, TODINI, todini)


@kernel
def _join(
    built: tuple[Floats, Floats],
    designs: Designs,
    by_scenario: Floats,
    sets_limits: Bools,
    has_benefits: Bools,
    how: int,
    out: Floats,
) -> None:
    cost, carbon = built
    for row, scores in enumerate(out):
        is_first = True
        for place, own in enumerate(by_scenario[row]):
            scores[COST] += own[COST]
            scores[CARBON] += own[CARBON]
            if sets_limits[place]:
                scores[DEFICIT] = max(scores[DEFICIT], own[DEFICIT])
                scores[SHORTFALL] += own[SHORTFALL]
                scores[EXCESS] += own[EXCESS]
            if has_benefits[place]:
                old, new = scores[ENTROPY], own[ENTROPY]
                joined = old + new, min(old, new), max(old, new), old
                scores[ENTROPY] = new if is_first else joined[how]
                for column in range(RESILIENCE, COLUMNS):
                    scores[column] = own[column] if is_first else min(scores[column], own[column])
                is_first = False
        scores[COST] += design_cost(cost, designs[row])
        scores[CARBON] += design_cost(carbon, designs[row]) if len(carbon) else 0.0


def joint_entropy(by_case: Floats, how: str) -> Floats:
    """Join entropies shaped [design, load case, ...]."""
    return by_case[:, 0] if how == "first" else getattr(np, how)(by_case, axis=1)


@part
def design_cost(cost: Floats, design: Designs) -> float:
    total = 0.0
    for decision in range(len(design)):
        total += cost[decision, design[decision]]
    return total
