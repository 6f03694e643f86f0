"""The water's age by EPANET's quality solver, and the limit on it."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from wdn_opt import deadline
from wdn_opt.arrays import Designs, Floats
from wdn_opt.errors import InputError
from wdn_opt.evaluation.workers import Workers
from wdn_opt.hydraulics.epanet.age import Ages, hourly_ages
from wdn_opt.network.conditions import Timing
from wdn_opt.network.edits import with_stub
from wdn_opt.network.inp import InpFile
from wdn_opt.network.model import Network
from wdn_opt.network.topology import unsupplied
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.model import LoadCase, Problem
from wdn_opt.problem.scenarios import at_todays_demand, grown_case, has_forecast
from wdn_opt.results.parts import WaterAge
from wdn_opt.units import DAY, HOUR

_SETTLED = 0.05  # of the mean age, gained from one day to the next: pumps' cycles move it as much
_NO_OLDER = 0.005  # hours, which no report shows
_ROUGH_STEP = "0:20"  # on a town it takes a third of the time, and errs by about a thousandth
_UNKNOWN = 1e4  # hours, for a design whose period EPANET cannot finish
_REMEMBERED = 1000  # ages. Each takes seconds on a town, and the search and the verdict share them
_known: dict[bytes, WaterAge | None] = {}


def with_age_limits(problem: Problem) -> Problem:
    """One under [limits] is on the age that runs report: that of the first ordinary period."""
    config = problem.config
    for number, keys in enumerate(config.load_cases, 1):
        if keys.max_mean_age and (
            keys.time
            or keys.hydrants
            or keys.outages
            or keys.power_cut
            or keys.use_reserves
            or not keys.extended
        ):
            raise InputError(
                f"load_cases[{number}].max_mean_age: water ages through an ordinary period. "
                "Move it to a case with extended = true, and no fire, outage or time."
            )
    if not any(map(ordinary_periods, problem.in_stages)):
        raise InputError(
            "max_mean_age: water ages through an ordinary period. Add a load case with "
            "extended = true and repeat = true."
        )
    return problem.with_load_cases(_limited)


def age_limits(problem: Problem) -> dict[int, float]:
    """In hours, by load case."""
    return {n: x.max_mean_age() for n, x in enumerate(problem.load_cases) if x.max_mean_age}


def ordinary_periods(problem: Problem) -> list[int]:
    cases = enumerate(problem.load_cases)
    return [
        n
        for n, x in cases
        if problem.runs_through_time[n] and x.conditions.is_ordinary and not x.sweep
    ]


def as_it_is_today(problem: Problem) -> BuiltDesign:
    """Under a grown demand the existing network may drain its tanks, and so seem fresh."""
    today = at_todays_demand(problem) if has_forecast(problem) else problem
    return BuiltDesign(today, problem.choices.existing)


def mean_ages(
    problem: Problem, number: int, designs: Designs, workers: Workers, *, is_rough: bool = False
) -> Floats:
    """By design, in hours."""
    ages = workers.map(
        lambda design: water_age(BuiltDesign(problem, design), number, is_rough=is_rough),
        list(designs),
    )
    return np.array([age.mean if age else _UNKNOWN for age in ages])


def water_age(built: BuiltDesign, number: int, *, is_rough: bool = False) -> WaterAge | None:
    """In that load case. None if EPANET cannot finish it. Demand that is cut off draws nothing."""
    network, case, timing = built.network, built.load_cases[number], built.problem.timings[number]
    if len(lost := unsupplied(network, built.is_present)):
        case = grown_case(
            case, network, np.where(np.isin(np.arange(network.junctions), lost), 0.0, 1.0)
        )
    inp = _with_volume_behind_check_valves(built.inp(case), network)
    inp = inp.with_setting("TIMES", "QUALITY TIMESTEP", _ROUGH_STEP) if is_rough else inp
    if (key := hashlib.sha256(case.name.encode() + inp.encoded()).digest()) not in _known:
        try:
            found = list(
                hourly_ages(inp, network.junctions, timing, max(timing.end - 2 * DAY + 1, 0))
            )
        except InputError:
            found = []
        if len(_known) >= _REMEMBERED:
            _known.clear()
        _known[key] = age = _summary(found, network, case, timing)
        return age
    return _known.get(key)


def _limited(stage: Problem) -> Iterator[LoadCase]:
    periods = ordinary_periods(stage)
    for number, (keys, case) in enumerate(zip(stage.config.load_cases, stage.load_cases)):
        general = stage.config.limits.max_mean_age if [number] == periods[:1] else None
        limit = (keys.max_mean_age or general) if number in periods else None
        yield (
            replace(case, max_mean_age=cache(partial(_hours, stage, number, limit)))
            if limit
            else case
        )


def _hours(stage: Problem, number: int, limit: float | str) -> float:
    if not isinstance(limit, str):
        return limit
    with deadline.lifted():
        age = water_age(as_it_is_today(stage), number)
    if not age:
        raise InputError(
            f"{stage.origin}: max_mean_age: EPANET cannot age the existing network's water in load "
            f"case {stage.load_cases[number].name}. Give the limit in hours."
        )
    return age.mean + _NO_OLDER


def _with_volume_behind_check_valves(inp: InpFile, network: Network) -> InpFile:
    """In EPANET, water passes a pipe with a check valve in no time. So the valve gets a stub."""
    names = {line.fields[0] for line in inp.rows("PIPES") if line.words[6:][-1:] == ["CV"]}
    inp = inp.edited("PIPES", lambda x: x.with_field(-1, "Open") if x.fields[0] in names else x)
    stubs = set()
    for name in sorted(names):
        inp, stub = with_stub(inp, network, name, at_end=False)
        stubs.add(stub)
    return inp.edited("PIPES", lambda x: x.with_field(6, "CV") if x.fields[0] in stubs else x)


def _summary(
    last_two_days: list[Ages], network: Network, case: LoadCase, timing: Timing
) -> WaterAge | None:
    if not last_two_days or last_two_days[-1].time <= timing.end - HOUR:
        return None
    time, demand, hours = map(np.array, zip(*last_two_days))
    is_last = time > timing.end - DAY
    if not demand[is_last].any():
        return None
    mean, before = (
        (demand * hours)[rows].sum() / max(demand[rows].sum(), 1e-30)
        for rows in (is_last, ~is_last)
    )
    oldest = (hours * (demand > 0))[is_last].max(axis=0)
    has_settled = bool(mean - before <= _SETTLED * mean) or oldest.max() < timing.end / HOUR / 2
    node = network.node_ids[oldest.argmax()]
    return WaterAge(case.name, mean, oldest.max(), node, timing.end / HOUR, bool(has_settled))
