"""Each kind of limit, beside what a design achieves there."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.hydraulics.engine import MOST_STARTS, PEAK_POWER, Solution
from wdn_opt.metrics.design_codes import pressure_in_pipes
from wdn_opt.metrics.storage import steady_fall
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.model import LoadCase


class Extremes(NamedTuple):
    """Of a moment or a period, by [..., node or link]."""

    lowest_head: Floats
    highest_head: Floats
    slowest_flow: Floats
    fastest_flow: Floats


class Measure(NamedTuple):
    """One kind of limit by [..., item], in the config's units. NaN is not checked."""

    kind: str
    noun: str
    ids: tuple[str, ...]
    value: Floats
    limit: Floats | float
    unit: str

    @property
    def is_least(self) -> bool:
        return self.kind.startswith(("min", "tank"))

    @property
    def excess(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.fmax(
                self.limit - self.value if self.is_least else self.value - self.limit, -np.inf
            )


def measures(built: BuiltDesign, case: LoadCase, state: Extremes) -> Iterator[Measure]:
    network, units, unit = built.network, built.problem.config.units, built.problem.unit
    elevation = network.elevation[: network.junctions]
    for kind, head, limit in (
        ("min_pressure", state.lowest_head, case.least_head),
        ("max_pressure", state.highest_head, case.max_head),
    ):
        value, bound = (
            (x[..., : network.junctions] - elevation) / unit["pressure"] for x in (head, limit)
        )
        yield Measure(kind, "node", network.node_ids, value, bound, str(units.pressure))

    def of_pipes(
        kind: str, value: Floats, limit: Floats | float, size: float, word: Any
    ) -> Measure:
        return Measure(kind, "pipe", network.link_ids, value / size, limit / size, word)

    area = np.where(network.is_pipe & (built.diameter > 0), np.pi / 4 * built.diameter**2, np.nan)
    speed = unit["velocity"], units.velocity
    if case.min_velocity:
        slowest = np.where(
            case.may_close & (state.slowest_flow == 0), np.nan, abs(state.slowest_flow)
        )
        yield of_pipes("min_velocity", slowest / area, case.min_velocity, *speed)
    if case.max_velocity < np.inf:
        yield of_pipes("max_velocity", abs(state.fastest_flow) / area, case.max_velocity, *speed)
    if case.max_headloss < np.inf:
        slope = built.headloss(state.fastest_flow)
        yield of_pipes("max_headloss", slope, case.max_headloss, 0.001, "per 1,000")
    if np.isfinite(built.rating).any():
        pressure = pressure_in_pipes(network, state.highest_head)
        yield of_pipes("pressure_rating", pressure, built.rating, unit["pressure"], units.pressure)


def tank_measures(
    built: BuiltDesign, case: LoadCase, first: Floats, lowest: Floats, last: Floats
) -> Iterator[Measure]:
    """`first` is by tank, and the other heads are by node."""
    network, nodes = built.network, built.network.tank_nodes
    reserve, empty, drawdown, recovery = case.tanks
    pairs = (lowest, reserve), (lowest, empty), (last, first - drawdown), (last, first - recovery)
    for kind, (head, least) in zip(case.tanks._fields, pairs) if case.tanks.apply else ():
        level, limit = (
            (x - network.elevation[nodes]) / network.length_unit for x in (head[..., nodes], least)
        )
        yield Measure(kind, "tank", network.tank_ids, level, limit, network.height_unit)


def period_measures(built: BuiltDesign, case: LoadCase, solution: Solution) -> Iterator[Measure]:
    """Those that no single step shows. The `solution` is of one scenario."""
    problem, network, duty = built.problem, built.problem.network, solution.duty
    if case.must_settle.any():
        fall = steady_fall(solution.storage) * case.must_settle / network.length_unit
        yield Measure(
            "still_falling", "tank", network.tank_ids, fall[None], 0.0, network.height_unit
        )
    if case.max_starts < np.inf and network.pumps:
        pumps = tuple(network.link_ids[pump.link] for pump in network.pumps)
        yield Measure(
            "max_starts", "pump", pumps, duty[None, MOST_STARTS], case.max_starts, "a day"
        )
    if network.candidates.standby:
        ids, *powers = zip(
            *problem.choices.equipment.loads(built.options[None], duty[None, PEAK_POWER])
        )
        drawn, capacity = (np.transpose(x) / problem.unit["power"] for x in powers)
        unit = str(problem.config.units.power)
        yield Measure("generators", "the station of pump", ids, drawn, capacity, unit)
