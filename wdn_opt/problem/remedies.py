"""What could cure each kind of breach. A remedy names only what this network and config have."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from wdn_opt.problem.model import LoadCase, Problem

Remedy = str | Callable[["Problem", "LoadCase"], Iterator[str]]  # a sentence, or things to try


def in_words(remedy: Remedy, problem: "Problem", case: "LoadCase") -> str:
    return remedy if isinstance(remedy, str) else any_of(list(remedy(problem, case))).capitalize()


def any_of(clauses: list[str], word: str = "or") -> str:
    *others, last = clauses
    return f"{', '.join(others)}, {word} {last}" if others else last


def by_pipes_or(other: str) -> Remedy:
    return lambda problem, _: iter([*_by_pipes(problem), other])


def for_a_tank(problem: "Problem", case: "LoadCase") -> Iterator[str]:
    yield from _by_pipes(problem)
    if problem.network.pumps and not case.conditions.power_cut:
        yield "look at the pumps that fill that tank"
    else:
        yield "look at the valves that fill that tank" if problem.network.valves else "add storage"


def for_no_solution(problem: "Problem", case: "LoadCase") -> Iterator[str]:
    if problem.network.controls or problem.network.rules:
        yield "look for controls that undo each other"
    if problem.network.pumps:
        yield "look for pumps with nowhere to deliver"
    yield "check the sizes of its pipes"


def for_lost_supply(problem: "Problem", case: "LoadCase") -> Iterator[str]:
    network, conditions = problem.network, case.conditions
    closed = [network.link_index[name] for name in conditions.closed]
    outages = [k for k in case.sweep.incidents.outage.tolist() if k >= 0] if case.sweep else []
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


def _by_pipes(problem: "Problem") -> list[str]:
    if problem.choices.decisions:
        return ["offer larger pipes", "let more pipes change"]
    return ["let pipes be replaced or duplicated"]
