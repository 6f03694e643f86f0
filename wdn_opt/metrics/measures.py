"""The measure of each limit: what designs achieve there, beside what they should.

Scores, breaches and the purposes of projects all come from these.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Designs, Floats
from wdn_opt.compiled.blocks import by_design
from wdn_opt.hydraulics.engine import (
    FIRST_HEAD,
    MOST_STARTS,
    PEAK_POWER,
    TIME_EMPTY,
    TIME_FULL,
    Solution,
)
from wdn_opt.metrics.storage import steady_fall
from wdn_opt.network.fittings import Fittings
from wdn_opt.network.headloss import head_loss
from wdn_opt.network.model import Network
from wdn_opt.problem.limits import LIMITS, Limit
from wdn_opt.problem.model import Choices, LoadCase, Problem
from wdn_opt.problem.tanks import FALLS, FULL, TankLimits
from wdn_opt.units import HOUR

_FILLING_UP = 0.1  # m of violation, for a tank that only just gets full
_REFINEMENTS = 30  # of the flow at a given head loss; each takes nine tenths off the error


class Outcome:
    """Rows in one load case: several designs, or the steps of one. `read` gives a `Solution`'s
    array of that name, by row. A single design serves all rows."""

    def __init__(
        self, problem: Problem, case: LoadCase, designs: Designs, read: Callable[[str], Floats]
    ) -> None:
        self.problem, self.network, self.case = problem, problem.network, case
        self.designs, self.read = designs, lru_cache(None)(read)

    def chosen(self, table: np.ndarray) -> np.ndarray:
        return self.problem.choices.of(table, self.designs)

    @cached_property
    def tank_limits(self) -> TankLimits:
        """A new tank has the limits of its candidate, at the same shares of its own range."""
        if not self.network.candidates.unbuilt:
            return self.case.tanks
        empty, full, is_built = self.fittings.empty, self.fittings.full, self.fittings.is_built
        return self.case.tanks.moved(self.network.tanks, empty, full, is_built)

    @cached_property
    def fittings(self) -> Fittings:
        return self.problem.choices.equipment.fittings(self.designs)


def outcome_of(
    problem: Problem, number: int, designs: Designs, solution: Solution, column: int
) -> Outcome:
    """Of the load case with that number, which is in that column of the solution."""

    def read(name: str) -> Floats:
        return by_design(getattr(solution, name)[:, column], len(designs))

    return Outcome(problem, problem.load_cases[number], designs, read)


class Measure(NamedTuple):
    """By [row, item], in SI units. NaN is not checked."""

    value: Floats
    bound: Floats | float
    scale: Floats | float = 1.0  # what its excess is multiplied by, in a score
    surcharge: Floats | float = 0.0  # in a score, for any breach: it tells bad from worse
    ids: tuple[str, ...] = ()  # of the items, unless they are the network's

    def excess(self, limit: Limit) -> Floats:
        with np.errstate(invalid="ignore"):
            beyond = self.bound - self.value if limit.is_least else self.value - self.bound
        return np.fmax(beyond, 0.0)

    def severity(self, limit: Limit) -> Floats:
        """In metres of head."""
        excess = self.excess(limit)
        return limit.weight * self.scale * excess + self.surcharge * (excess > 0)


class Measuring(NamedTuple):
    limit: Limit
    measure: Callable[[Outcome], Measure]
    applies: Callable[[Problem, LoadCase], object]
    is_of_period: bool  # no single step shows it


MEASURINGS: list[Measuring] = []


def measurings(problem: Problem, case: LoadCase) -> Iterator[Measuring]:
    return (each for each in MEASURINGS if each.applies(problem, case))


def _measure_of(
    key: str,
    applies: Callable[[Problem, LoadCase], object] | None = None,
    *,
    of_period: bool = False,
) -> Callable[[Callable[[Outcome], Measure]], None]:
    """By default it applies where the load case sets its number."""

    def is_set(problem: Problem, case: LoadCase) -> bool:
        return 0 < case.bounds[key] < np.inf

    return lambda f: MEASURINGS.append(Measuring(LIMITS[key], f, applies or is_set, of_period))


def _pressure(outcome: Outcome, name: str, bound: Floats) -> Measure:
    elevation = outcome.network.elevation[: len(bound)]
    return Measure(outcome.read(name)[:, : len(bound)] - elevation, bound - elevation)


@_measure_of("min_pressure", lambda *_: True)
def _least_pressure(outcome: Outcome) -> Measure:
    return _pressure(outcome, "lowest_head", outcome.case.least_head)


@_measure_of("max_pressure", lambda _, case: np.isfinite(case.max_head).any())
def _greatest_pressure(outcome: Outcome) -> Measure:
    return _pressure(outcome, "highest_head", outcome.case.max_head)


def _velocity(outcome: Outcome, flow: Floats) -> Floats:
    diameter = outcome.chosen(outcome.problem.choices.diameter) * outcome.network.is_pipe
    return abs(flow) / np.where(diameter > 0, np.pi / 4 * diameter**2, np.nan)


@_measure_of("min_velocity")
def _least_velocity(outcome: Outcome) -> Measure:
    case, flow = outcome.case, outcome.read("slowest_flow")
    flow = np.where(case.may_close & (flow == 0), np.nan, flow)
    return Measure(_velocity(outcome, flow), case.bounds["min_velocity"])


@_measure_of("max_velocity")
def _greatest_velocity(outcome: Outcome) -> Measure:
    velocity = _velocity(outcome, outcome.read("fastest_flow"))
    return Measure(velocity, outcome.case.bounds["max_velocity"])


@_measure_of("max_headloss")
def _headloss(outcome: Outcome) -> Measure:
    """Per unit of length. It is slow to work out, so only the pipes that are too steep have it."""
    network, choices, bound = (
        outcome.network,
        outcome.problem.choices,
        outcome.case.bounds["max_headloss"],
    )
    flow = abs(outcome.read("fastest_flow"))
    steep = np.nonzero(flow > outcome.chosen(_flow_at_headloss(network, choices, bound)))
    sizes = (
        np.broadcast_to(outcome.chosen(x), flow.shape)[steep]
        for x in (choices.diameter, choices.roughness)
    )
    slope, links = np.full(flow.shape, np.nan), steep[1]
    slope[steep] = head_loss(network, links, flow[steep], *sizes) / network.length[links]
    return Measure(slope, bound, 1 / bound)


@lru_cache(4)
def _flow_at_headloss(network: Network, choices: Choices, slope: float) -> Floats:
    """[link, option]. Infinite for a pipe that is not new."""
    links = np.nonzero(choices.is_laid)[0]
    diameter, roughness = choices.diameter[choices.is_laid], choices.roughness[choices.is_laid]
    flow, table = diameter**2, np.full(choices.is_laid.shape, np.inf)
    for _ in range(_REFINEMENTS):
        loss = head_loss(network, links, flow, diameter, roughness)
        flow = flow * np.sqrt(slope * network.length[links] / loss)
    table[choices.is_laid] = flow
    return table


@_measure_of("pressure_rating", lambda problem, _: problem.choices.has_ratings)
def _pressure_in_pipes(outcome: Outcome) -> Measure:
    """At the end where it is higher. A reservoir's pipe is taken to be at its surface."""
    network = outcome.network
    pressure = outcome.read("highest_head") - network.elevation
    higher = np.maximum(pressure[:, network.start], pressure[:, network.end])
    return Measure(higher, outcome.chosen(outcome.problem.choices.rating))


def _tank_level(key: str, outcome: Outcome) -> Measure:
    """The lowest against a least head, or the last against a greatest fall."""
    nodes, storage = outcome.network.tank_nodes, outcome.read("storage")
    floor, bound = outcome.network.elevation[nodes], getattr(outcome.tank_limits, key)
    if key in FALLS:
        least = storage[:, FIRST_HEAD] - bound
        return Measure(outcome.read("last_head")[:, nodes] - floor, least - floor)
    surcharge = 1 + storage[:, TIME_EMPTY] / HOUR if key == "tank_empty" else 0.0
    return Measure(outcome.read("lowest_head")[:, nodes] - floor, bound - floor, 1.0, surcharge)


def _limits_tanks(key: str, problem: Problem, case: LoadCase) -> bool:
    return bool(np.isfinite(getattr(case.tanks, key)).any())


for _key in TankLimits._fields:
    _measure_of(_key, partial(_limits_tanks, _key))(partial(_tank_level, _key))


@_measure_of("tank_freeboard", lambda _, case: case.freeboard is not None)
def _highest_level(outcome: Outcome) -> Measure:
    """A full tank rises no further, so the hours for which it stays full tell bad from worse."""
    nodes, tanks = outcome.network.tank_nodes, outcome.fittings
    room = np.maximum((outcome.case.freeboard or 0) * (tanks.full - tanks.empty), FULL)
    level = np.where(tanks.is_built, outcome.read("highest_head")[:, nodes] - tanks.floor, np.nan)
    surcharge = _FILLING_UP + outcome.read("storage")[:, TIME_FULL] / HOUR
    is_full = level > tanks.full - tanks.floor - FULL
    return Measure(level, tanks.full - tanks.floor - room, 1.0, surcharge * is_full)


@_measure_of("still_falling", lambda _, case: case.must_settle.any(), of_period=True)
def _steady_fall(outcome: Outcome) -> Measure:
    fall = steady_fall(outcome.read("storage").swapaxes(0, 1))
    return Measure(fall * outcome.case.must_settle, 0.0)


@_measure_of("max_starts", of_period=True)
def _starts(outcome: Outcome) -> Measure:
    return Measure(outcome.read("duty")[:, MOST_STARTS], outcome.case.bounds["max_starts"])


@_measure_of("generators", lambda problem, _: problem.network.candidates.standby, of_period=True)
def _load_on_generators(outcome: Outcome) -> Measure:
    peaks = np.nan_to_num(outcome.read("duty")[:, PEAK_POWER])
    ids, *powers = zip(*outcome.problem.choices.equipment.loads(outcome.designs, peaks))
    drawn, capacity = map(np.transpose, powers)
    return Measure(drawn, capacity, 1 / drawn.clip(1e-9), ids=ids)
