"""How stale a design makes the water, through its first ordinary period."""

from collections.abc import Iterator

import numpy as np

from wdn_opt.errors import InputError, listing
from wdn_opt.hydraulics.epanet.age import hourly_ages
from wdn_opt.network.edits import with_stub
from wdn_opt.network.inp import InpFile
from wdn_opt.network.model import LinkKind, Network
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.model import Problem
from wdn_opt.problem.tanks import EMPTY
from wdn_opt.progress import stage
from wdn_opt.results.confirmed import Confirmed
from wdn_opt.results.parts import WaterAge
from wdn_opt.results.verdict import Reservation
from wdn_opt.units import DAY, HOUR

AGE = "Water age"
_SETTLED = 0.05  # of the mean age, gained from one day to the next: pumps' cycles move it as much
_MUCH_WORSE, _MUCH_OLDER = 1.25, 3.0  # times the existing age, and hours more: beyond a day's swing


@stage("Finding the water's age")
def water_age(built: BuiltDesign) -> WaterAge | None:
    """None if EPANET cannot finish the period."""
    try:
        return _age(built, ordinary_periods(built.problem)[0])
    except InputError:
        return None


def staleness(own: WaterAge | None, drawn: WaterAge | None, name: str) -> Iterator[Reservation]:
    if own and drawn and own.mean > max(_MUCH_WORSE * drawn.mean, drawn.mean + _MUCH_OLDER):
        yield Reservation(
            "The water grows older",
            f"{name} makes the water much older: {own.mean:.1f} hours on average, against "
            f"{drawn.mean:.1f} hours now",
            meaning="Its disinfectant may then not last",
        )


def remark_on_spilling(tanks: list[str]) -> Reservation:
    return Reservation(
        AGE,
        f"Water age is not given: tank {listing(tanks)} spills, and EPANET 2.2 then works out far "
        "too high an age. EPANET 2.3 does not",
    )


def age_remark(built: BuiltDesign, own: WaterAge, drawn: WaterAge | None) -> Reservation:
    remark = _age_remark(own, drawn, built.problem.load_case(own.load_case).conditions.is_repeated)
    if not (built.network.kind == LinkKind.CHECK_VALVE_PIPE).any():
        return remark
    lower = "EPANET alone shows less, since it gives a pipe with a check valve no volume"
    return remark._replace(finding=f"{remark.finding}. {lower}")


def _age_remark(own: WaterAge, drawn: WaterAge | None, is_repeated: bool) -> Reservation:
    mean, oldest = (f" ({x:.1f} now)" for x in drawn[1:3]) if drawn else ("", "")
    words = (
        f"Water is {own.mean:.1f} hours old on average{mean}, and at most "
        f"{own.oldest:.1f} hours{oldest}, at node {own.at_node}"
    )
    if own.has_settled and (not drawn or drawn.has_settled):
        return Reservation(AGE, words)
    if is_repeated:
        return Reservation(AGE, f"{words}. It is still rising after {own.period / 24:g} days")
    return Reservation(
        AGE,
        f"{words}. The {own.period:g} hours of load case {own.load_case} are too short for age to "
        "settle, so it will be higher",
        "Add repeat = true to that case",
    )


def spilling_tanks(built: BuiltDesign, confirmed: Confirmed) -> list[str]:
    """EPANET 2.2 keeps what a tank spills in the water that it mixes, which grows too old."""
    highest = confirmed.highest_head[0, ordinary_periods(built.problem)[0]]
    tanks = built.network.built_tanks.items()
    return [name for name, x in tanks if x.overflows and highest[x.node] > x.full - EMPTY]


def _with_volume_behind_check_valves(inp: InpFile, network: Network) -> InpFile:
    """In EPANET, water passes a pipe with a check valve in no time. So the valve gets a stub."""
    names = {line.fields[0] for line in inp.rows("PIPES") if line.words[6:][-1:] == ["CV"]}
    inp = inp.edited("PIPES", lambda x: x.with_field(-1, "Open") if x.fields[0] in names else x)
    stubs = set()
    for name in sorted(names):
        inp, stub = with_stub(inp, network, name, at_end=False)
        stubs.add(stub)
    return inp.edited("PIPES", lambda x: x.with_field(6, "CV") if x.fields[0] in stubs else x)


def ordinary_periods(problem: Problem) -> list[int]:
    return [
        number
        for number, case in enumerate(problem.load_cases)
        if problem.runs_through_time[number] and case.conditions.is_ordinary and not case.sweep
    ]


def _age(built: BuiltDesign, number: int) -> WaterAge | None:
    network, case, timing = built.network, built.load_cases[number], built.problem.timings[number]
    found = hourly_ages(
        _with_volume_behind_check_valves(built.inp(case), network), network.junctions, timing
    )
    last_two_days = [ages for ages in found if ages.time > timing.end - 2 * DAY]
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
