"""What is physically unsound in a design that has been solved, whatever its limits allow."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Floats
from wdn_opt.network.topology import islands
from wdn_opt.problem.model import LoadCase, Problem
from wdn_opt.results.confirmed import Confirmed
from wdn_opt.results.verdict import Reservation
from wdn_opt.units import figure

BURSTING = 250.0  # m: beyond the rating of ordinary mains
SCOURING = 5.0  # m/s: about twice what utilities allow, and enough for a surge to burst a main
NOISE = 0.02  # m, or m/s: what EPANET's usual accuracy explains
_HIGHER, _SLACK = 1.2, 10.0  # times the highest pressure today, and m


class Hazard(NamedTuple):
    heading: str
    finding: str  # after the design's name
    advice: str
    item: str
    quantity: str
    sign: int = 1  # -1 where less is worse
    is_excusable: bool = True


SUCTION = Hazard(
    "A pressure is below zero",
    "has a pressure of {value} at node {id}",
    "To forbid it, set min_pressure_elsewhere = 0, and exempt no junction",
    *("node", "pressure", -1),
)
BACKFLOW = Hazard(
    "An emitter draws water in",
    "has {value} at node {id}, whose emitter then draws water in, as no leak can",
    "To forbid it, give that junction a min_pressure_at of 0, and do not exempt it",
    *("node", "pressure", -1, False),
)
HIGH_PRESSURE = Hazard(
    "The pressure is very high",
    "has a pressure of {value} at node {id}",
    "Look at the pumps, or set max_pressure, with max_pressure_at where no water is drawn",
    *("node", "pressure"),
)
HIGH_VELOCITY = Hazard(
    "A pipe runs very fast",
    "has a velocity of {value} in pipe {id}",
    "To forbid it, set max_velocity below that",
    *("pipe", "velocity"),
)
HAZARDS = SUCTION, BACKFLOW, HIGH_PRESSURE, HIGH_VELOCITY


class Extremes(NamedTuple):
    """Of one design in one load case, by hazard and then by item. More is worse."""

    case: LoadCase
    values: dict[Hazard, Floats]


def extremes(confirmed: Confirmed) -> list[Extremes]:
    """By load case. Where demand is cut off or unsolved, heads mean nothing."""
    built, found = confirmed.details[0].built, []
    network, count = built.network, built.network.junctions
    area = np.where(network.is_pipe & (built.diameter > 0), np.pi / 4 * built.diameter**2, np.inf)
    has_emitter = np.isin(np.arange(count), network.emitters.node)
    for number, case in enumerate(built.load_cases):
        lowest, highest = (x[0, number] for x in (confirmed.lowest_head, confirmed.highest_head))
        if case.sweep and not case.sweep.incidents.closes_links:  # with the unchecked junctions too
            lowest = np.where(
                highest > -np.inf, np.fmin(lowest, confirmed.last_head[0, number]), lowest
            )
        below = (network.elevation - lowest)[:count]
        is_event = case.sweep or case.conditions.extra_demand or case.conditions.is_emergency
        values = {
            SUCTION: np.where(has_emitter, -np.inf, below),
            BACKFLOW: np.where(has_emitter, below, -np.inf),
            HIGH_PRESSURE: (highest - network.elevation)[:count],
            HIGH_VELOCITY: abs(confirmed.fastest_flow[0, number]) / area * (not is_event),
        }
        if not confirmed.has_converged[0] or confirmed.cut_off[0, number] >= 0:
            values = {hazard: np.full(len(x), -np.inf) for hazard, x in values.items()}
        found.append(Extremes(case, values))
    return found


def may_have_hazards(problem: Problem, own: Extremes) -> bool:
    """If not, the existing network need not be solved to compare it with."""
    is_beyond = (own.values[x] > _bound(x) + NOISE for x in HAZARDS)
    return any(x.any() for x in is_beyond) or bool(_may_rise(problem, own.case).any())


def hazards(
    problem: Problem, own: Extremes, existing: Extremes, name: str
) -> Iterator[Reservation]:
    """The worst of each kind, unless the existing network is real there and no better."""
    network, is_real = problem.network, real_items(problem)
    for hazard in HAZARDS:
        value, before, bound = own.values[hazard], existing.values[hazard], _bound(hazard)
        if hazard is HIGH_PRESSURE and (top := before[network.has_demand].max(initial=0)) > 0:
            usual = min(_HIGHER * top + _SLACK, BURSTING)
            bound = np.where(_may_rise(problem, own.case), usual, BURSTING)
        is_excused = is_real[hazard.item][: len(value)] & (value <= before + NOISE)
        beyond = np.where(is_excused & hazard.is_excusable, 0, value - bound)
        if count := int((beyond > NOISE).sum()):
            worst, ids = (
                beyond.argmax(),
                network.link_ids if hazard.item == "pipe" else network.node_ids,
            )
            size = figure(hazard.sign * value[worst] / problem.unit[hazard.quantity], 4)
            words = hazard.finding.format(
                value=f"{size} {problem.unit_name(hazard.quantity)}", id=ids[worst]
            )
            others = f" (the worst of {count:,} places)" if count > 1 else ""
            yield Reservation(
                hazard.heading, f"{name} {words}{others}", hazard.advice, own.case.name
            )


def real_items(problem: Problem) -> dict[str, Bools]:
    """By kind of item: those that no pipe of a placeholder size, still to be sized, has to feed."""
    network, choices = problem.network, problem.choices
    is_placeholder = choices.of(choices.is_laid, choices.existing)
    island, sources = (
        islands(network, ~is_placeholder),
        np.arange(network.junctions, len(network.node_ids)),
    )
    reservoirs = sources[~network.is_tank[sources]]
    is_real = np.isin(island, island[reservoirs if len(reservoirs) else sources])
    is_real &= not is_placeholder[network.is_pipe].all()
    is_real_link = ~is_placeholder & is_real[network.start] & is_real[network.end]
    pumps = [pump.link for pump in network.pumps]
    return {
        "node": is_real,
        "pipe": is_real_link,
        "tank": is_real[network.tank_nodes],
        "pump": is_real_link[pumps],
    }


def _bound(hazard: Hazard) -> Floats | float:
    return {HIGH_PRESSURE: BURSTING, HIGH_VELOCITY: SCOURING}.get(hazard, 0.0)


def _may_rise(problem: Problem, case: LoadCase) -> Bools:
    """By junction. Narrow pipes make a pump or a fixed inflow raise the pressure."""
    network = problem.network
    is_forced = bool(network.pumps or (network.loading.base < 0).any())
    return np.isinf(case.max_head) & network.has_demand & (is_forced and not case.sweep)
