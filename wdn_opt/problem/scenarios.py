"""The scenarios that the config does not state, and the same problem under other scenarios.

The config's load cases are required: they decide what is feasible. Advisory ones are derived from
them here. A design that fails in one of those is still feasible, and gets a warning.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from wdn_opt.arrays import Bools, Floats
from wdn_opt.network.conditions import clock, demands_of, tanks_under, timing_of
from wdn_opt.network.model import LinkKind, Network
from wdn_opt.network.topology import Routes, unsupplied
from wdn_opt.problem.config.load_cases import Limits
from wdn_opt.problem.load_cases import build_load_cases
from wdn_opt.problem.model import Advisory, LoadCase, Problem
from wdn_opt.problem.tanks import stated_tank_limits
from wdn_opt.units import DAY

SHIFTS = {"lower": -0.1, "higher": 0.1}  # of each tank's range: less than a day's usual swing
_RULE_STEPS = 2  # so that one rule can set off another
_CLEAR_OF_LIMIT = 0.02  # of its range: no start is moved to within this of a tank's reserve


OTHER_LEVELS = Advisory(
    "other first levels",
    "It depends on the tanks' first levels",
    "depends on where its tanks start",
    "Search for longer, or add a load case with those first_levels",
    is_sought=True,
)
PREVIOUS_DEMAND = Advisory(
    "the previous stage's demand",
    "It fails under the previous stage's demand",
    "fails under the demand that it meets first, that of today or of the stage before",
    "Search for longer, or add a stage between the two",
    is_sought=True,
)
ACTING_RULES = Advisory(
    "the rules that would act",
    "A rule would act",
    "is checked at one moment, and fails minutes later, once the file's rules have acted",
    "Add extended = true and a duration to that load case",
)
STANDBY = Advisory(
    "the standby pumps",
    "It fails on its standby pumps",
    "fails with its standby pumps running",
    "Add a load case with that link under closed, and those pumps under running",
)


def advisory_cases(
    problem: Problem, *, only_sought: bool = False
) -> dict[Advisory, list[LoadCase]]:
    """Only the roles that have any. The audit's are in `problem.audit`."""
    makers = {
        OTHER_LEVELS: _other_levels,
        PREVIOUS_DEMAND: _previous_demand,
        ACTING_RULES: _minutes_later,
        STANDBY: _on_standby,
    }
    if only_sought and problem.config.search.previous_demand is False:
        del makers[PREVIOUS_DEMAND]
    cases = {
        role: [replace(x, advisory=role, max_mean_age=None) for x in make(problem)]
        for role, make in makers.items()
        if role.is_sought or not only_sought
    }
    return {role: own for role, own in cases.items() if own}


def as_sought(problem: Problem) -> Problem:
    """With the advisory cases that a search designs for."""
    sought = [x for cases in advisory_cases(problem, only_sought=True).values() for x in cases]
    return replace(problem, load_cases=(*problem.load_cases, *sought)) if sought else problem


def with_allowances(problem: Problem) -> Problem:
    """With the longer `time_step`, and `spare_pressure` and `spare_level` to cover its error."""
    search, network = problem.config.search, problem.network
    spare = (search.spare_pressure or 0) * problem.unit["pressure"]
    level = (search.spare_level or 0) * network.length_unit
    if search.time_step:
        network = with_step(network, min(round(60 * search.time_step), network.report_step))

    def stricter(case: LoadCase) -> LoadCase:
        sweep = case.sweep and case.sweep._replace(min_head=case.sweep.min_head + spare)
        tanks = case.tanks.stricter(level)
        backlog = (
            case.backlog if case.backlog and case.backlog.allowed else None
        )  # no need to count
        return replace(
            case, min_head=case.min_head + spare, sweep=sweep, tanks=tanks, backlog=backlog
        )

    return replace(problem, network=network).with_load_cases(
        lambda stage: map(stricter, stage.load_cases)
    )


def with_step(network: Network, seconds: int) -> Network:
    """With this hydraulic step, as far as its patterns allow."""
    step = min(seconds, network.loading.step)
    report_step = max(step, network.report_step)
    inp = network.inp.with_setting("TIMES", "HYDRAULIC TIMESTEP", clock(step))
    inp = inp.with_setting("TIMES", "REPORT TIMESTEP", clock(report_step))
    return replace(network, inp=inp, hydraulic_step=step, report_step=report_step)


def terms_of_search(problem: Problem) -> list[str]:
    """In words: whatever a search asks beyond the limits. Its claims hold only on these terms."""
    search = problem.config.search
    keys = [key for key in ("spare_pressure", "spare_level", "time_step") if getattr(search, key)]
    roles = (role for own in problem.in_stages for role in advisory_cases(own, only_sought=True))
    return [*keys, *dict.fromkeys(role.subject for role in roles)]


def with_only(problem: Problem, cases: Iterable[LoadCase]) -> Problem:
    """To see whether a design meets the hydraulic limits of these load cases."""
    unset = dict.fromkeys(("energy", "uncertainty", "own_constraints"))
    config = problem.config.model_copy(update=unset | {"objectives": ["cost"]})
    ageless = (replace(case, max_mean_age=None) if case.max_mean_age else case for case in cases)
    return replace(problem, config=config, load_cases=tuple(ageless))


def grown(problem: Problem, factor: float) -> Problem:
    """With this times as much water drawn everywhere. Fires stay as they are."""
    return with_only(problem, (grown_case(x, problem.network, factor) for x in problem.load_cases))


def without_demand(problem: Problem, is_stopped: Bools) -> Problem:
    """These junctions, by [load case, junction], draw nothing. Nor do their fires."""

    def stopped(case: LoadCase, nodes: Bools) -> LoadCase:
        names = set(compress(problem.network.node_ids, nodes))
        extra = {n: flow for n, flow in case.conditions.extra_demand.items() if n not in names}
        case = replace(case, conditions=replace(case.conditions, extra_demand=extra))
        if sweep := case.sweep:
            flow = sweep.incidents.flow * ~np.append(nodes, False)[sweep.incidents.hydrant]
            case = replace(
                case, sweep=sweep._replace(incidents=sweep.incidents._replace(flow=flow))
            )
        return grown_case(case, problem.network, np.where(nodes, 0.0, 1.0))

    return replace(problem, load_cases=tuple(map(stopped, problem.load_cases, is_stopped)))


def has_forecast(problem: Problem) -> bool:
    """Whether a load case draws another demand than today's."""
    return any(case.conditions.growth or case.conditions.new_demand for case in problem.load_cases)


def at_todays_demand(problem: Problem) -> Problem:
    """Without any growth. What the existing network cannot reach draws nothing."""
    network, choices = problem.network, problem.choices
    is_new = np.zeros(network.junctions, bool)
    is_new[unsupplied(network, choices.are_present(choices.existing[None])[0])] = True

    def today(case: LoadCase) -> LoadCase:
        growth = tuple(min(factor, 1.0) for factor in case.conditions.growth)
        conditions = replace(case.conditions, growth=growth, new_demand={})
        return replace(case, conditions=conditions, backlog=None)

    problem = with_only(problem, map(today, problem.load_cases))
    return without_demand(problem, np.tile(is_new, (len(problem.load_cases), 1)))


def grown_case(case: LoadCase, network: Network, factor: Floats | float) -> LoadCase:
    own, factors = case.conditions, np.broadcast_to(factor, network.junctions)
    new = {name: x * float(factors[network.node_index[name]]) for name, x in own.new_demand.items()}
    growth = tuple((factors * (own.growth or 1.0)).tolist())
    conditions = replace(own, growth=growth, new_demand={name: x for name, x in new.items() if x})
    return replace(
        case, conditions=conditions, demand=demands_of(network, conditions, conditions.time)
    )


def _previous_demand(problem: Problem) -> Iterator[LoadCase]:
    """With less demand, pressures are higher, pipes slower, and pumps switch at other times."""
    stage = problem.stage
    before, after = (x.by_junction(problem.network) for x in (stage.previous_demand, stage.demand))
    share = np.where(before < after, before / after.clip(1e-30), 1.0)
    for case in problem.load_cases if (share < 1).any() else ():
        is_capped = problem.choices.has_ratings or np.isfinite(case.max_head).any()
        if not case.sweep and (case.is_period or case.bounds["min_velocity"] or is_capped):
            earlier = grown_case(case, problem.network, share)
            yield replace(earlier, name=f"{case.name}, before the growth")


def _minutes_later(problem: Problem) -> Iterator[LoadCase]:
    """EPANET tries no rule at the moment that it solves, but only a rule step later."""
    network = problem.network
    seconds = _RULE_STEPS * (network.rule_step or max(network.hydraulic_step // 10, 1))
    for case in problem.load_cases if network.rules else ():
        if not case.conditions.extended:
            conditions = replace(case.conditions, extended=True, duration=seconds)
            yield replace(case, conditions=conditions, tanks=stated_tank_limits(network, Limits()))


def _on_standby(problem: Problem) -> Iterator[LoadCase]:
    network, config = problem.network, problem.config
    for keys, case in zip(config.load_cases, problem.load_cases):
        for link, pumps in standby_for(network, case).items():
            name = f"{case.name}:{network.link_ids[link]}"
            changes = {"name": name, "outages": None, "running": [*keys.running, *pumps]}
            changes["closed"] = [*keys.closed, network.link_ids[link]]
            own = config.model_copy(update={"load_cases": [keys.model_copy(update=changes)]})
            yield from build_load_cases(own, network, [])


def standby_for(network: Network, case: LoadCase) -> dict[int, list[str]]:
    """By dropped outage that they would cover: the pumps that the file has off for good."""
    is_idle = (network.kind == LinkKind.PUMP) & network.is_shut & ~network.is_candidate
    is_idle &= ~np.isin(network.link_ids, case.conditions.closed)
    if not (case.sweep and case.sweep.dropped and is_idle.any()):
        return {}
    routes, draws = Routes(network, ~case.is_closed | is_idle), np.flatnonzero(case.demand > 0)
    pumps = list(compress(network.link_ids, is_idle))
    return {k: pumps for k in case.sweep.dropped if routes.reach(without=k)[draws].all()}


def _other_levels(problem: Problem) -> Iterator[LoadCase]:
    """Each case that is repeated until it settles, from tanks a little lower and a little higher.

    Their pumps then meet the peaks in other states, so a design that was only lucky fails.
    """
    for case in problem.load_cases if problem.network.tanks else ():
        if case.conditions.until_settled and not case.sweep:
            yield from (shifted(case, problem.network, word) for word in SHIFTS)


def shifted(case: LoadCase, network: Network, word: str) -> LoadCase:
    shift = SHIFTS[word]
    tanks = tanks_under(network, case.conditions)
    empty, first, full = np.transpose([(tank.empty, tank.first, tank.full) for tank in tanks])
    share, least = ((x - empty) / (full - empty).clip(1e-9) for x in (first, case.tanks.least_head))
    lowest = np.minimum(share, least.clip(0) + _CLEAR_OF_LIMIT)
    highest = (
        1 if case.freeboard is None else np.maximum(share, 1 - case.freeboard - _CLEAR_OF_LIMIT)
    )
    levels = dict(zip(network.tank_ids, (share + shift).clip(lowest, highest).tolist()))
    name = f"{case.name}, from tanks {abs(shift):.0%} {word}"
    return replace(case, name=name, conditions=replace(case.conditions, first_levels=levels))


def first_days(problem: Problem, days: int) -> Problem:
    """Repeated cases end after these, with the same scenarios. A later emergency comes earlier."""

    def shortened(case: LoadCase) -> LoadCase:
        own, sweep = case.conditions, case.sweep
        length = own.period and max(round(days * DAY / own.period), 1) * own.period
        if own.period and own.starts and sweep:
            onsets = timing_of(problem.network, own).onsets
            incidents = sweep.incidents._replace(time=sweep.incidents.time % length)
            own = replace(own, starts=int((onsets < length).sum()))
            return replace(case, conditions=own, sweep=sweep._replace(incidents=incidents))
        if own.is_repeated and own.period > days * DAY and not problem.config.energy:
            own = replace(own, period=0, duration=days * DAY, until_settled=False)
            return replace(case, conditions=own, tanks=case.tanks.without_falls)
        if own.is_repeated and length < (own.duration or 0):
            own = replace(own, duration=length, until_settled=False)
            return replace(case, conditions=own, tanks=case.tanks.without_falls)
        return case

    return replace(problem, load_cases=tuple(map(shortened, problem.load_cases)))


def origin_of(problem: Problem, number: int) -> int:
    """The load case that this one repeats from other first levels, or else this one itself."""

    def from_any_levels(case: LoadCase) -> object:
        return replace(case.conditions, first_levels={})

    case = problem.load_cases[number]
    if case.advisory is not OTHER_LEVELS:
        return number
    return list(map(from_any_levels, problem.load_cases)).index(from_any_levels(case))
