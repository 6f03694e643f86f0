"""The config's stages, each as the load cases that its works must serve."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from wdn_opt.errors import InputError, blaming, listing, suggestion
from wdn_opt.findings import Finding
from wdn_opt.network.model import Network
from wdn_opt.network.topology import unsupplied
from wdn_opt.problem.conditions import growth_by_junction
from wdn_opt.problem.config import Energy
from wdn_opt.problem.config.load_cases import LoadCaseKeys
from wdn_opt.problem.config.stages import StageKeys
from wdn_opt.problem.load_cases import build_load_cases, check_ids
from wdn_opt.problem.model import LoadCase, Problem, Stage
from wdn_opt.problem.zones import without_zones


def with_stages(problem: Problem) -> Problem:
    config, notes = problem.config, list(problem.notes)
    if not config.stages:
        return problem
    if len(config.stages) > 1 and not config.plan:
        notes.append("[plan] gives no discount_rate, so nothing is gained by building later")
    years = tuple(keys.year for keys in config.stages)
    stages = tuple(_stage(problem, n, years, keys, notes) for n, keys in enumerate(config.stages))
    notes = list(dict.fromkeys([*notes, *_falling_demands(problem.network, stages)]))
    return replace(problem, load_cases=stages[-1].load_cases, stages=stages, notes=tuple(notes))


def _falling_demands(network: Network, stages: tuple[Stage, ...]) -> Iterator[str]:
    """Each stage's growth counts from today, and inherits nothing from the one before."""
    for stage in stages[1:]:
        falls = np.array(stage.growth or 1.0) < np.array(stage.previous_growth or 1.0)
        if names := listing(compress(network.node_ids, falls & network.has_demand)):
            yield Finding(
                f"the demand at {names} falls in year {stage.year:g}",
                "If it should not, repeat the earlier growth or growth_at in that stage",
            )


def _stage(
    problem: Problem, number: int, years: tuple[float, ...], keys: StageKeys, notes: list[str]
) -> Stage:
    network, place = problem.network, f"stages[{number + 1}]"
    at = without_zones(keys, problem.config, place).growth_at
    junctions = dict.fromkeys(network.node_ids[: network.junctions])
    check_ids(at, junctions, "junction", f"{place}.growth_at")
    with blaming(f"{place}: "):
        cases = list(_load_cases(problem, keys.model_copy(update={"growth_at": at})))
        energy = _energy(problem.config.energy, years[number:])
        changes = {"load_cases": cases, "energy": energy, "stages": None}
        built = build_load_cases(
            problem.config.model_copy(update=changes), network, notes, problem.segments
        )
    previous = _growth(problem, number - 1) if number else ()
    return Stage(number, years, keys, _growth(problem, number), previous, changes, built)


def _growth(problem: Problem, number: int) -> tuple[float, ...]:
    keys = (problem.config.stages or [])[number]
    at = without_zones(keys, problem.config, f"stages[{number + 1}]").growth_at
    return growth_by_junction(keys.growth, at, problem.network)


def _energy(energy: Energy | None, years: tuple[float, ...]) -> Energy | None:
    """From this stage's year to the next one's, or to the end."""
    if not energy or not energy.years:
        return energy
    return energy.model_copy(update={"years": (*years, energy.years)[1] - years[0]})


def _load_cases(problem: Problem, stage: StageKeys) -> Iterator[LoadCaseKeys]:
    config, names = problem.config, [case.name for case in problem.load_cases]
    for name in stage.load_cases or ():
        if name not in names:
            raise InputError(
                f"load_cases: there is no load case '{name}'. {suggestion(name, names)}"
            )
    to_come, count = _still_to_come(problem, stage), 0
    for keys, case in zip(config.load_cases or [LoadCaseKeys()], problem.load_cases):
        keys = without_zones(keys, config, case.name).model_copy(update={"name": case.name})
        if case.name in (stage.load_cases or names) and (
            serving := _without_fires(problem, keys, case, to_come)
        ):
            count += 1
            yield _grown(serving, stage)
    if not count:
        raise InputError("all its fires are in a district that has no demand yet. Add a load case.")


def _grown(keys: LoadCaseKeys, stage: StageKeys) -> LoadCaseKeys:
    own, more = 1.0 if keys.growth is None else keys.growth, stage.general_growth
    at = {
        name: keys.growth_at.get(name, own) * stage.growth_at.get(name, more)
        for name in keys.growth_at | stage.growth_at
    }
    general = keys.growth if more == 1 else own * more
    return keys.model_copy(update={"growth": general, "growth_at": at})


def _still_to_come(problem: Problem, stage: StageKeys) -> set[str]:
    """The junctions that only new pipes can reach, and that have no growth yet."""
    network, choices = problem.network, problem.choices
    may_lack = network.is_pipe & (choices.diameter[:, 0] == 0)
    new = (network.node_ids[node] for node in unsupplied(network, ~may_lack))
    return {name for name in new if stage.growth_at.get(name, stage.growth) == 0}


def _without_fires(
    problem: Problem, keys: LoadCaseKeys, case: LoadCase, junctions: set[str]
) -> LoadCaseKeys | None:
    """At these junctions. None if that leaves a sweep no hydrant."""
    hydrants = np.array(problem.network.node_ids, object)[case.hydrants].tolist()
    if hydrants and junctions.issuperset(hydrants):
        return None
    changes = {
        "except_hydrants": [*keys.except_hydrants, *(x for x in hydrants if x in junctions)],
        "fire_flow_at": {x: flow for x, flow in keys.fire_flow_at.items() if x not in junctions},
        "extra_demand": {x: flow for x, flow in keys.extra_demand.items() if x not in junctions},
    }
    return keys.model_copy(update=changes)
