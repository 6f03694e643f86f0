"""How stale a design makes the water, through its first ordinary period."""

from collections.abc import Iterator

from wdn_opt.errors import listing
from wdn_opt.evaluation.ages import ordinary_periods, water_age
from wdn_opt.network.model import LinkKind
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.tanks import EMPTY
from wdn_opt.progress import stage
from wdn_opt.results.confirmed import Confirmed
from wdn_opt.results.parts import WaterAge
from wdn_opt.results.verdict import Reservation

AGE = "Water age"
_MUCH_WORSE, _MUCH_OLDER = 1.25, 3.0  # times the existing age, and hours more: beyond a day's swing


@stage("Finding the water's age")
def reported_age(built: BuiltDesign) -> WaterAge | None:
    """That of the first ordinary period."""
    return water_age(built, ordinary_periods(built.problem)[0])


def much_older(hours: float) -> float:
    return max(_MUCH_WORSE * hours, hours + _MUCH_OLDER)


def staleness(own: WaterAge | None, drawn: WaterAge | None, name: str) -> Iterator[Reservation]:
    if own and drawn and own.mean > much_older(drawn.mean):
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
