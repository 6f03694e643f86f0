"""What a first config should say: which pipes, which sizes, which load case and which limits."""

import math
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Floats
from wdn_opt.assessment.assess import assessed, unassessed
from wdn_opt.assessment.beyond_help import short_of_supply
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.assessment.examiner import Examiner
from wdn_opt.errors import listing
from wdn_opt.network.cycles import true_cycle, varies
from wdn_opt.network.model import LinkKind, Network
from wdn_opt.network.topology import unsupplied
from wdn_opt.problem.conditions import can_repeat, lasting_count
from wdn_opt.problem.model import Problem
from wdn_opt.problem.tanks import EMPTY
from wdn_opt.results.assessment import Assessment
from wdn_opt.results.breaches import Breach
from wdn_opt.results.parts import Part
from wdn_opt.units import HOUR

USUAL_PRESSURE = {"m": 20, "psi": 30}
TANK_RESERVE, TANK_DRAWDOWN = 0.1, 0.05  # of a tank's range
_CENTIMETRES = 0.1  # m that even the shallowest tank may end lower
_USUAL_SIZES = {
    "mm": [50, 80, 100, 150, 200, 250, 300, 350, 400, 450, 500, 600, 700, 800, 900, 1000, 1200],
    "in": [2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20, 24, 30, 36, 42, 48],
}
_SMALL = {"mm": 80, "in": 4}
_BALANCED = 0.01  # of all storage, gained or lost in four weeks
_MOST_DRAWN_SIZES = 24
_EASY_VELOCITY = 1.0  # m/s, at which a main loses little head
_HAIRLINE, _CULVERT, _SHORT, _STUB = 0.01, 2.4, 100.0, 0.5  # m


class Limits(NamedTuple):
    proven: dict[str, float]  # junctions that no size can bring up to the minimum: their pressures
    unproven: dict[str, float]  # those that larger pipes did not
    warning: str
    highest: float  # as drawn, where water is drawn
    highest_at: dict[str, float]  # where it is forced in, and none is drawn
    fastest: Floats  # by link, in m/s


class TankExceptions(NamedTuple):
    """Named as the config's keys."""

    may_run_empty: list[str]
    tank_reserve_at: dict[str, float]
    tank_drawdown_at: dict[str, float]


def dummy_pipes(network: Network) -> Bools:
    """Links that only the model needs: huge connectors, stubs, hairlines and closed pipes."""
    is_hairline = network.diameter < _HAIRLINE
    is_closed = ~network.is_open & ~network.is_switching
    lost = unsupplied(network, ~(is_hairline & network.is_pipe))
    is_hairline &= not network.has_demand[lost].any()  # or else they wait to be sized
    is_connector = (network.diameter > _CULVERT) & (network.length < _SHORT)
    is_dummy = network.is_pipe & (is_hairline | is_closed | is_connector | (network.length < _STUB))
    return is_dummy if (network.is_pipe & ~is_dummy).any() else np.zeros_like(is_dummy)


def sizes(drawn: Floats, flow: float, unit: str, factor: float) -> list[float]:
    """The network's own sizes if they are few, and the usual ones up to beyond its largest.

    They also reach the size that its greatest `flow` needs.
    """
    own, usual = (
        np.unique((drawn[drawn >= _HAIRLINE] / factor).round(1)),
        np.array(_USUAL_SIZES[unit], float),
    )
    if not len(own):
        return usual.tolist()
    needed = usual.searchsorted((4 / np.pi * flow / _EASY_VELOCITY) ** 0.5 / factor)
    largest = max(1.6 * own[-1], usual[min(needed, len(usual) - 1)])
    usual = usual[(usual >= min(_SMALL[unit], 0.6 * own[0])) & (usual <= largest)]
    own = own if len(own) <= _MOST_DRAWN_SIZES else own[-1:]
    is_new = np.abs(usual[:, None] / own - 1).min(axis=1) > 0.05
    return sorted([*own.tolist(), *usual[is_new].tolist()])


def first_flows(problem: Problem) -> Floats:
    """By link, in the existing network at time zero. They are 0 if it has no solution."""
    found = confirm(problem, problem.choices.existing[None])
    return found.flow[0, 0] * found.has_converged[0]


def peak_factor(network: Network) -> float:
    """The greatest demand over that at time zero."""
    first, most = network.loading.totals(np.array([0, network.loading.peak_time(0)]))
    return float(most / first) if first else 1.0


def has_tanks_for_sources(network: Network, flow: Floats) -> bool:
    """A steady model may draw its sources as tanks, whose sizes then mean nothing."""
    has_inflow = (network.loading.base < 0).any() or not network.is_tank[network.junctions :].all()
    outflow = -network.net_inflow(flow)
    is_token = (
        HOUR * outflow[x.node] > x.volume(x.full) - x.volume(x.empty) for x in network.tanks
    )
    return not network.duration and bool(network.tanks) and (not has_inflow or any(is_token))


def load_case(network: Network, flow: Floats) -> tuple[dict[str, Any], str]:
    """Its keys, and the reason for them."""
    if has_tanks_for_sources(network, flow):
        peak = round(peak_factor(network), 3)
        reason = "The model is steady and its tanks stand for sources, so one moment is checked"
        return {"name": "base"} | ({"multiplier": peak} if peak > 1 else {}), reason
    period = true_cycle(network)
    hours, keys = f"{period / HOUR:g} hours", {"name": "period", "extended": True}
    if not (network.tanks or varies(network)):
        return {"name": "base"}, "Nothing varies, so one moment is enough"
    if obstacle := _against_repeating(network, period):
        keys |= {} if network.duration == period else {"duration": period / HOUR}
        return keys, f"{obstacle}, so a design must hold only once, over {hours}"
    if network.tanks:
        reason = f"The network has tanks, so a design must hold as its {hours} come again and again"
    else:
        reason = f"Demand or operation varies, so a design must hold through all its {hours}"
    return keys | {"repeat": True}, reason


def _against_repeating(network: Network, period: int) -> str:
    loading = network.loading
    if not can_repeat(period, network):
        return "The network's period is no whole number of pattern steps"
    if not network.tanks:
        return ""
    drawn = sum(loading.demands(time).sum() for time in range(0, period, loading.step))
    storage = sum(tank.volume(tank.full) - tank.volume(tank.empty) for tank in network.tanks)
    drift = drawn * loading.step * lasting_count(period) / max(storage, 1e-9)
    can_spill = drift < 0 and any(tank.overflows for tank in network.tanks)
    if network.is_tank[network.junctions :].all() and abs(drift) > _BALANCED and not can_spill:
        return "The network has no reservoir, and its inflows do not balance its demands"
    return ""


def tank_exceptions(today: Assessment, *, is_repeated: bool) -> TankExceptions:
    """For the tanks that miss the usual limits in the existing network, at today's demand."""
    network, found, exceptions = today.problem.network, today.confirmed, TankExceptions([], {}, {})
    for name, tank in zip(network.tank_ids, network.tanks) if found.has_converged[0] else ():
        heads = found.lowest_head[0, 0, tank.node], tank.first, found.last_head[0, 0, tank.node]
        span = max(tank.full - tank.empty, EMPTY)
        lowest, first, last = ((head - tank.empty) / span for head in heads)
        if lowest * span < EMPTY:
            exceptions.may_run_empty.append(name)
        elif lowest < TANK_RESERVE:
            exceptions.tank_reserve_at[name] = math.floor(50 * lowest) / 100  # half of it
        # Where in its cycle a tank ends is chance, so it may end at the lowest that it reaches.
        allowed = max(TANK_DRAWDOWN, _CENTIMETRES / span)
        allowed += (first - lowest) * (first - last > allowed)
        if allowed > TANK_DRAWDOWN and not is_repeated:
            exceptions.tank_drawdown_at[name] = min(math.ceil(100 * allowed) / 100, 1.0)
    return exceptions


def limits(found: Assessment, today: Assessment) -> Limits:
    """For the junctions that miss the usual minimum, and that no pipe can help.

    Both are of the existing network, `today` without growth. That tells more where it fails
    under growth.
    """
    problem, network = found.problem, found.problem.network
    pressure = (found.confirmed.highest_head[0, 0] - network.elevation) / problem.unit["pressure"]
    highest = pressure[: network.junctions][network.has_demand].max(initial=0)
    forced = {
        *network.end[network.kind == LinkKind.PUMP].tolist(),
        *network.loading.node[network.loading.base < 0].tolist(),
    }
    highest_at = {
        network.node_ids[node]: float(pressure[node])
        for node in sorted(forced)
        if node < network.junctions and not network.has_demand[node]
    }
    is_pipe = network.is_pipe & today.confirmed.is_solved[0]
    area = np.where(is_pipe, np.pi / 4 * network.diameter**2, np.inf)
    fastest = abs(today.confirmed.fastest_flow[0, 0]) / area

    proven, unproven = _exceptions(found)
    if _is_grave(found):
        for own, more in zip((proven, unproven), _exceptions(today)):
            own |= {name: min(x, own.get(name, x)) for name, x in more.items()}
    warning = _failure(found, [*proven, *unproven]) if _is_grave(found) else ""
    return Limits(proven, unproven, warning, highest, highest_at, fastest)


def solved(problem: Problem) -> Examiner:
    """It has run the existing network."""
    examiner = Examiner(problem)
    examiner.confirmed(problem.choices.existing[None])
    return examiner


def existing(examiner: Examiner) -> Assessment:
    (found,) = unassessed(examiner, examiner.problem.choices.existing, None)
    found.require_advancing_time()
    return assessed(examiner.stages[0], found, {Part.DIAGNOSIS})


def _is_grave(found: Assessment) -> bool:
    network, breaches = found.problem.network, found.breaches
    drawing = list(compress(network.node_ids, network.has_demand))
    return not found.confirmed.is_solved[0] or bool(
        (breaches.id.isin(drawing) & (breaches.value < 0)).any()
    )


def _exceptions(found: Assessment) -> tuple[dict[str, float], dict[str, float]]:
    """With a proof, and without one: the pressure that each junction has, or could have."""
    hopeless, breaches = found.diagnosis.hopeless, found.breaches
    pressure = dict(breaches.loc[breaches.kind == "min_pressure", ["id", "value"]].to_numpy())
    if _is_grave(found):
        hopeless = [h for h in hopeless if h.is_proven or not short_of_supply(hopeless)]
        pressure = {}
    pressure = {h.id: float(pressure.get(h.id, h.best_pressure)) for h in hopeless}
    hopeless = [h for h in hopeless if pressure[h.id] > 0 or not h.draws_water]
    proven = {h.id: pressure[h.id] for h in hopeless if h.is_proven}
    return proven, {h.id: pressure[h.id] for h in hopeless if not h.is_proven}


def _failure(found: Assessment, exempt: list[str]) -> str:
    """What fails in the existing network, and what still does with large pipes."""
    when, tried = "", found.diagnosis.tried
    for table in found.timelines.values():
        failing = table.hour[table.lowest_pressure < 0]
        if len(table):
            when = f" after {(failing.min() if len(failing) else table.hour.max()):.3g} hours"
    faults = [_lost_pressure(each.breaches.rows(), exempt) for each in tried.details]
    if not faults[0]:
        return ""
    outlook = "Larger pipes cure that"
    if all(faults):
        outlook = f"Even with large pipes, {faults[-1]}. " * (len(faults) > 1)
        outlook += "This config may have no feasible design: see `wdn-opt check`"
    return f"The existing network fails{when}: {faults[0]}. {outlook}"


def _lost_pressure(breaches: list[Breach], exempt: list[str]) -> str:
    is_lost = (b.kind == "cut_off" or (b.kind == "min_pressure" and b.value < 0) for b in breaches)
    if nodes := [b.id for b in compress(breaches, is_lost) if b.id not in exempt]:
        return f"all pressure is lost at {listing(dict.fromkeys(nodes), 3)}"
    return "its hydraulics do not converge" * any(b.kind == "unsolved" for b in breaches)
