"""The run by which every headline design is audited, whatever the config asks.

It is the file as a user would run it: its own patterns, clock, controls and rules, never cut or
restarted, under a load case's growth. Only timers that the file lists for its duration come again.
"""

from dataclasses import replace

from wdn_opt.network.conditions import Conditions, loading_of
from wdn_opt.network.cycles import cycle_lengths, timer_period, varies
from wdn_opt.network.model import Network
from wdn_opt.problem.conditions import LASTING, can_repeat, cycle_of, lasting_count
from wdn_opt.problem.config.load_cases import Limits, LoadCaseKeys
from wdn_opt.problem.load_cases import build_load_cases
from wdn_opt.problem.model import Advisory, LoadCase, Problem

LATER_DAYS = Advisory(
    "the following days",
    "It fails on later days",
    "holds for one period, but fails as the file runs on",
    "Give that load case repeat = true, and no duration",
)
OTHER_HOURS = Advisory(
    "the hours that no load case covers",
    "It fails at other hours",
    "fails through the period",
    "The config does not check that period: add a load case with extended = true and repeat = true",
)
_OF_ONE_RUN = {"tank_drawdown", "tank_drawdown_at", "tanks_recover"}


def audits(problem: Problem) -> list[LoadCase]:
    """One for each growth among the ordinary load cases, unless one of them is that very run."""
    pairs = list(zip(problem.config.load_cases or [LoadCaseKeys()], problem.load_cases))
    ordinary = [pair for pair in pairs if _is_everyday(pair[1])] or pairs[:1]
    ordinary.sort(key=lambda pair: (not pair[1].conditions.extended, pair[0].multiplier))
    by_growth: dict[bytes, LoadCase] = {}
    for keys, case in ordinary:
        if (key := loading_of(problem.network, case.conditions).base.tobytes()) not in by_growth:
            by_growth[key] = _audit(problem, keys, case)
    stated = [_as_run(case.conditions) for case in problem.load_cases if not case.sweep]
    return [x for x in by_growth.values() if _as_run(x.conditions) not in stated]


def _is_everyday(case: LoadCase) -> bool:
    own = case.conditions
    has_event = own.extra_demand or own.closed or own.running or own.uses_reserves
    return not (case.sweep or has_event or own.is_emergency)


def _as_run(conditions: Conditions) -> Conditions:
    return replace(conditions, until_settled=False)


def _audit(problem: Problem, keys: LoadCaseKeys, basis: LoadCase) -> LoadCase:
    """A moment's multiplier stands for a peak, which the patterns now give. A period's stays."""
    network, config = problem.network, problem.config
    is_period = _is_everyday(basis) and basis.conditions.extended
    unwanted = _OF_ONE_RUN if is_period else _OF_ONE_RUN | {"min_velocity"}
    general = Limits(**config.limits.model_dump(exclude=unwanted))
    kept = set(Limits.model_fields) - unwanted if _is_everyday(basis) else set()
    stated = keys.model_dump(
        include=kept | {"growth", "growth_at", "new_demand_at"}, exclude_none=True
    )
    stated["multiplier"] = keys.multiplier if is_period else min(keys.multiplier, 1.0) or 1.0
    if not is_period and general.tank_reserve is None:
        stated.setdefault("tank_reserve", 0)
    changes = {"load_cases": [LoadCaseKeys(**stated)], "limits": general}
    (case,) = build_load_cases(config.model_copy(update=changes), network, [])
    conditions = _uncut(case.conditions, network, cycle_of(config, network))
    role = LATER_DAYS if is_period else OTHER_HOURS
    name = basis.name if is_period else "day"
    return replace(
        case,
        name=name,
        conditions=conditions,
        advisory=role,
        backlog=basis.backlog if is_period else None,
    )


def _uncut(conditions: Conditions, network: Network, cycle: int) -> Conditions:
    if not (network.tanks or varies(network)):
        return conditions
    timers = timer_period(network)
    is_whole = not any(cycle % length for length in [*cycle_lengths(network), timers or cycle])
    if not (is_whole and can_repeat(cycle, network)):
        return replace(conditions, extended=True, duration=max(LASTING, cycle), timer_period=timers)
    conditions = replace(conditions, extended=True, duration=cycle, timer_period=timers % cycle)
    if not network.has_memory:
        return conditions
    return replace(
        conditions, duration=lasting_count(cycle) * cycle, period=cycle, until_settled=True
    )
