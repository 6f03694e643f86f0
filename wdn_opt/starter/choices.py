"""What a first config should say: which pipes, which sizes, which load case and which limits."""

import math
from typing import Any, NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Floats
from wdn_opt.assessment.assessment import EXISTING_NAME, Assessment
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.assessment.solutions import Solutions
from wdn_opt.errors import listing
from wdn_opt.network.conditions import usual_period
from wdn_opt.network.model import Network
from wdn_opt.network.topology import unsupplied
from wdn_opt.problem.model import Problem
from wdn_opt.problem.tanks import EMPTY

USUAL_PRESSURE = {"m": 20, "psi": 30}
TANK_RESERVE, TANK_DRAWDOWN = 0.1, 0.05  # of a tank's range
_CENTIMETRES = 0.1  # m that even the shallowest tank may end lower
_USUAL_SIZES = {
    "mm": [50, 80, 100, 150, 200, 250, 300, 350, 400, 450, 500, 600, 700, 800, 900, 1000, 1200],
    "in": [2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20, 24, 30, 36, 42, 48],
}
_SMALL = {"mm": 80, "in": 4}
_MOST_DRAWN_SIZES = 24
_HAIRLINE, _CULVERT, _SHORT, _STUB = 0.01, 2.4, 100.0, 0.5  # m


class Limits(NamedTuple):
    exempt: list[str]
    own: dict[str, float]  # the pressures as drawn
    warning: str
    highest: float  # as drawn, where water is drawn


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


def sizes(drawn: Floats, unit: str, factor: float) -> list[float]:
    """The network's own sizes if they are few, and the usual ones up to beyond its largest."""
    own, usual = (
        np.unique((drawn[drawn >= _HAIRLINE] / factor).round(1)),
        np.array(_USUAL_SIZES[unit], float),
    )
    if not len(own):
        return usual.tolist()
    usual = usual[(usual >= min(_SMALL[unit], 0.6 * own[0])) & (usual <= 1.6 * own[-1])]
    own = own if len(own) <= _MOST_DRAWN_SIZES else own[-1:]
    is_new = np.abs(usual[:, None] / own - 1).min(axis=1) > 0.05
    return sorted([*own.tolist(), *usual[is_new].tolist()])


def load_case(network: Network) -> tuple[dict[str, Any], str]:
    """Its keys, and the reason for them."""
    if network.tanks:
        hours = usual_period(network) / 3600
        keys = {"name": "period", "extended": True}
        reason = (
            f"The network has tanks, so a design must hold, and refill them, over {hours:g} hours"
        )
        return keys | ({} if network.duration else {"duration": hours}), reason
    if network.loading.varies:
        return {
            "name": "peak",
            "time": "peak",
        }, "Demand varies and nothing is stored, so the peak is enough"
    return {"name": "base"}, "Demand is constant, so one moment is enough"


def tank_exceptions(problem: Problem) -> TankExceptions:
    """For the tanks that miss the usual limits as drawn, at today's demand."""
    network, found = (
        problem.network,
        confirm(problem, problem.choices.existing[None]),
    )
    exceptions = TankExceptions([], {}, {})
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
        if allowed > TANK_DRAWDOWN:
            exceptions.tank_drawdown_at[name] = min(math.ceil(100 * allowed) / 100, 1.0)
    return exceptions


def limits(problem: Problem) -> Limits:
    """For the junctions that miss the usual minimum as drawn, and that no pipe can help."""
    found = Assessment(Solutions(problem), problem.choices.existing, EXISTING_NAME)
    found.require_advancing_time()
    breaches, network = found.breaches, problem.network
    pressure = (found.confirmed.highest_head[0, 0] - network.elevation)[: network.junctions]
    highest = pressure[network.has_demand].max(initial=0) / problem.unit["pressure"]
    is_grave = breaches.kind.isin(["cut_off", "unsolved"]) | (breaches.value < 0)
    if is_grave.any():
        return Limits([], {}, _failure(found, breaches[is_grave].id), highest)
    hopeless, drawn = found.beyond_help, breaches.set_index("id").value
    own = {name: float(drawn[name]) for name in hopeless.id[hopeless.draws_water]}
    return Limits(hopeless.id[~hopeless.draws_water].tolist(), own, "", highest)


def _failure(found: Assessment, nodes: Any) -> str:
    when = ""
    for table in found.timelines.values():
        failing = table.hour[table.lowest_pressure < 0]
        if len(table):
            when = f" after {(failing.min() if len(failing) else table.hour.max()):.3g} hours"
    what = (
        f"all pressure is lost at {listing(filter(None, nodes), 3)}"
        if any(nodes)
        else "its hydraulics do not converge"
    )
    return (
        f"As drawn, the network fails{when}: {what}. "
        "Pipes alone may not cure that: see `wdn-opt check`"
    )
