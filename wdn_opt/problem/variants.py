"""The same problem under other days: more of them, fewer, or from other first levels."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from wdn_opt.network.conditions import demands_of, tanks_under, timing_of
from wdn_opt.network.model import Network
from wdn_opt.problem.conditions import can_repeat, lasting_count
from wdn_opt.problem.model import LoadCase, Problem
from wdn_opt.units import DAY

SHIFTS = {"lower": -0.1, "higher": 0.1}  # of each tank's range: less than a day's usual swing
_CLEAR_OF_LIMIT = 0.02  # of its range: no start is moved to within this of a tank's reserve


def with_only(problem: Problem, cases: Iterable[LoadCase]) -> Problem:
    """To see whether a design holds in these load cases."""
    config = problem.config.model_copy(update={"energy": None, "objectives": ["cost"]})
    return replace(problem, config=config, load_cases=tuple(cases))


def grown(problem: Problem, factor: float) -> Problem:
    """With this times as much water drawn everywhere. Fires stay as they are."""
    network = problem.network

    def more(case: LoadCase) -> LoadCase:
        growth = np.broadcast_to(case.conditions.growth or 1.0, network.junctions) * factor
        own = replace(case.conditions, growth=tuple(growth.tolist()))
        return replace(case, conditions=own, demand=demands_of(network, own, own.time))

    return with_only(problem, map(more, problem.load_cases))


def when_newly_built(problem: Problem) -> list[LoadCase]:
    """A stage's load cases before its growth has come: those that less demand could make fail."""
    if not problem.stage or problem.stage.first_share >= 1:
        return []
    cases = (x for x in problem.load_cases if not x.sweep and (x.is_period or x.fails_when_idle))
    earlier = grown(with_only(problem, cases), problem.stage.first_share)
    return [replace(case, name=f"{case.name}, before the growth") for case in earlier.load_cases]


def following_days(problem: Problem) -> list[LoadCase]:
    """Each ordinary period of a day or more that runs only once, as if it had `repeat = true`."""
    network, found = problem.network, []
    for case, timing in zip(problem.load_cases, problem.timings):
        own, period = case.conditions, timing.end
        is_single = case.is_period and own.is_ordinary and not own.period
        if is_single and network.tanks and period >= DAY and can_repeat(period, network):
            duration = lasting_count(period) * period
            own = replace(own, period=period, duration=duration, until_settled=True)
            unlimited = np.full(len(network.tanks), np.inf)
            tanks = case.tanks._replace(tank_drawdown=unlimited, tanks_recover=unlimited)
            found.append(replace(case, conditions=own, tanks=tanks))
    return found


def other_starts(problem: Problem) -> list[LoadCase]:
    """Each case that is repeated until it settles, from tanks a little lower and a little higher.

    Their pumps then meet the peaks in other states, so a design that was only lucky fails.
    """
    lasting = (case for case in problem.load_cases if case.has_other_starts)
    return [shifted(case, problem.network, word) for case in lasting for word in SHIFTS]


def shifted(case: LoadCase, network: Network, word: str) -> LoadCase:
    shift = SHIFTS[word]
    tanks = tanks_under(network, case.conditions)
    empty, first, full = np.transpose([(tank.empty, tank.first, tank.full) for tank in tanks])
    share, least = ((x - empty) / (full - empty).clip(1e-9) for x in (first, case.tanks.least_head))
    lowest = np.minimum(share, least.clip(0) + _CLEAR_OF_LIMIT)
    levels = dict(zip(network.tank_ids, (share + shift).clip(lowest, 1).tolist()))
    name = f"{case.name}, from tanks {abs(shift):.0%} {word}"
    return replace(case, name=name, conditions=replace(case.conditions, first_levels=levels))


def first_days(problem: Problem, days: int) -> Problem:
    """In whole periods, with the same scenarios. A later emergency comes in these instead."""

    def shortened(case: LoadCase) -> LoadCase:
        own, sweep = case.conditions, case.sweep
        length = own.period and math.ceil(days * DAY / own.period) * own.period
        if own.period and own.starts and sweep:
            onsets = timing_of(problem.network, own).onsets
            incidents = sweep.incidents._replace(time=sweep.incidents.time % length)
            own = replace(own, starts=int((onsets < length).sum()))
            return replace(case, conditions=own, sweep=sweep._replace(incidents=incidents))
        if own.is_repeated and length < (own.duration or 0):
            return replace(case, conditions=replace(own, duration=length, until_settled=False))
        return case

    return replace(problem, load_cases=tuple(map(shortened, problem.load_cases)))
