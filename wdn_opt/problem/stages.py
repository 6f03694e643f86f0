"""The config's stages, each as the load cases that its works must serve."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from wdn_opt.errors import InputError, blaming, check_ids, listing, suggestion
from wdn_opt.findings import Finding
from wdn_opt.network.model import Network
from wdn_opt.network.topology import unsupplied
from wdn_opt.problem.config import Energy
from wdn_opt.problem.config.load_cases import LoadCaseKeys
from wdn_opt.problem.config.stages import StageKeys
from wdn_opt.problem.growth import Demand, demand_of, shared_out
from wdn_opt.problem.load_cases import build_load_cases
from wdn_opt.problem.model import LoadCase, Problem, Stage
from wdn_opt.problem.zones import without_zones


def with_stages(problem: Problem) -> Problem:
    config, notes = problem.config, list(problem.notes)
    if not config.stages:
        return problem
    if len(config.stages) > 1 and not config.plan:
        notes.append("[plan] gives no discount_rate, so nothing is gained by building later")
    years = tuple(keys.year for keys in config.stages)
    stages = tuple(_stage(problem, n, years, notes) for n in range(len(years)))
    notes = list(dict.fromkeys([*notes, *_falling_demands(problem.network, stages)]))
    return replace(problem, load_cases=stages[-1].load_cases, stages=stages, notes=tuple(notes))


def _falling_demands(network: Network, stages: tuple[Stage, ...]) -> Iterator[str]:
    """Each stage's growth counts from today, and inherits nothing from the one before."""
    for stage in stages[1:]:
        falls = stage.demand.by_junction(network) < stage.previous_demand.by_junction(network)
        if names := listing(compress(network.node_ids, falls)):
            yield Finding(
                f"the demand at {names} falls in year {stage.year:g}",
                "If it should not, repeat the earlier growth or growth_at in that stage",
            )


def _stage(problem: Problem, number: int, years: tuple[float, ...], notes: list[str]) -> Stage:
    config, network, keys = problem.config, problem.network, _by_junction(problem, number)
    with blaming(f"stages[{number + 1}]: "):
        cases = list(_load_cases(problem, keys))
        changes = {
            "load_cases": cases,
            "energy": _energy(config.energy, years[number:]),
            "stages": None,
        }
        built = build_load_cases(
            config.model_copy(update=changes), network, notes, problem.segments
        )
    previous = demand_of(_by_junction(problem, number - 1), config, network) if number else Demand()
    stated = (config.stages or [])[number]
    return Stage(number, years, stated, demand_of(keys, config, network), previous, changes, built)


def _by_junction(problem: Problem, number: int) -> StageKeys:
    """A stage's keys without zones. A new demand stays until a later stage gives that place
    another."""
    config, network, new = problem.config, problem.network, dict[str, float]()
    for count, keys in enumerate((config.stages or [])[: number + 1], 1):
        place = f"stages[{count}]"
        shared_out(keys.new_demand_at, config, network, f"{place}.new_demand_at")
        new |= keys.new_demand_at or {}
    keys = without_zones(keys, config, place)
    check_ids(
        keys.growth_at, set(network.node_ids[: network.junctions]), "junction", f"{place}.growth_at"
    )
    return keys.model_copy(update={"new_demand_at": shared_out(new, config, network, place)})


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
            yield _grown(
                serving, stage, shared_out(keys.new_demand_at, config, problem.network, "")
            )
    if not count:
        raise InputError("all its fires are in a district that has no demand yet. Add a load case.")


def _grown(keys: LoadCaseKeys, stage: StageKeys, new: dict[str, float]) -> LoadCaseKeys:
    own, more = 1.0 if keys.growth is None else keys.growth, stage.general_growth
    at = {
        name: keys.growth_at.get(name, own) * stage.growth_at.get(name, more)
        for name in keys.growth_at | stage.growth_at
    }
    general = keys.growth if more == 1 else own * more
    new = new | {
        name: new.get(name, 0) + flow for name, flow in (stage.new_demand_at or {}).items()
    }
    return keys.model_copy(
        update={"growth": general, "growth_at": at, "new_demand_at": new or None}
    )


def _still_to_come(problem: Problem, stage: StageKeys) -> set[str]:
    """The junctions that only new works can reach, and whose demand has not come yet."""
    network, config = problem.network, problem.config
    may_lack = (network.is_pipe & (problem.choices.diameter[:, 0] == 0)) | network.is_drawn
    new = {network.node_ids[node] for node in unsupplied(network, ~may_lack)}
    named = (name for keys in config.stages or () for name in keys.new_demand_at or ())
    awaited = {junction for name in named for junction in config.junctions_of(name)}
    return {
        name
        for name in new
        if not (stage.new_demand_at or {}).get(name)
        and (
            stage.growth_at.get(name, stage.growth) == 0
            or (name in awaited and not network.has_demand[network.node_index[name]])
        )
    }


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
