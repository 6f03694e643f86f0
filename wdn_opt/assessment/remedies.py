"""What could cure each kind of breach. A remedy names only what this network and config have."""

from collections.abc import Iterator

from wdn_opt.problem.model import NONE, LoadCase, Problem
from wdn_opt.problem.tanks import TankLimits

_FIXED = {
    "max_pressure": "Pipes can do little against high pressure. Raise max_pressure there, or draw "
    "a pressure-reducing valve",
    "min_velocity": "Offer smaller pipes, or lower min_velocity: a dead end has only its demand",
    "max_headloss": "Offer larger pipes, or raise max_headloss",
    "unaccounted": "EPANET has made or lost water in that tank. Try a shorter hydraulic time step",
    "equipment": "Keep to the rules that the config's decisions set",
    "pressure_rating": "Offer a size with a higher max_pressure",
    "generators": "Give that station larger generators",
    "max_starts": "Widen the band between that pump's levels, add storage, or raise max_starts",
}


def remedy(problem: Problem, case: LoadCase, kind: str) -> str:
    return _FIXED.get(kind) or any_of(list(_measures(problem, case, kind))).capitalize()


def any_of(clauses: list[str], word: str = "or") -> str:
    *others, last = clauses
    return f"{', '.join(others)}, {word} {last}" if others else last


def _measures(problem: Problem, case: LoadCase, kind: str) -> Iterator[str]:
    network, conditions = problem.network, case.conditions
    if kind == "unsolved":
        if network.controls or network.rules:
            yield "look for controls that undo each other"
        if network.pumps:
            yield "look for pumps with nowhere to deliver"
        yield "check the sizes of its pipes"
    elif kind == "cut_off":
        yield from _for_lost_supply(problem, case)
    else:
        if problem.choices.decisions:
            yield from ("offer larger pipes", "let more pipes change")
        else:
            yield "let pipes be replaced or duplicated"
        if kind not in (*TankLimits._fields, "still_falling"):
            yield f"{'lower' if kind.startswith('min') else 'raise'} {kind} there"
        elif network.pumps and not conditions.power_cut:
            yield "look at the pumps that fill that tank"
        else:
            yield "look at the valves that fill that tank" if network.valves else "add storage"


def _for_lost_supply(problem: Problem, case: LoadCase) -> Iterator[str]:
    network, conditions = problem.network, case.conditions
    closed = [network.link_index[name] for name in conditions.closed]
    outages = [k for k in case.sweep.incidents.outage.tolist() if k != NONE] if case.sweep else []
    outages += case.sweep.incidents.shutdowns.links.tolist() if case.sweep else []
    if network.is_pipe[closed + outages].any():
        yield "let a pipe be duplicated there"
    if conditions.power_cut:
        yield "give a pump standby power"
    elif closed or outages:
        yield "take the closure out of the load case"
    if network.tanks and problem.runs_through_time.any():
        yield "keep its tanks from running empty"
    yield "give it another link to a source"
