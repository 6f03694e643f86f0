"""Whether a design that holds in its load cases also holds on the days that they leave out."""

from collections.abc import Iterator

import numpy as np

from wdn_opt.arrays import Designs
from wdn_opt.assessment.confirmation import Confirmed, confirm
from wdn_opt.assessment.second_opinions import ROUNDING
from wdn_opt.assessment.solutions import Solutions
from wdn_opt.assessment.verdict import Reservation
from wdn_opt.metrics.scores import DEFICIT, EXCESS
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.model import NONE, LoadCase
from wdn_opt.problem.variants import following_days, other_starts, with_only
from wdn_opt.progress import stage

_MISPRICED = 0.03  # of the bill


def on_following_days(solutions: Solutions, design: Designs, name: str) -> Iterator[Reservation]:
    if faults := _faults(solutions, design, following_days(solutions.problem), "epanet"):
        yield Reservation(
            "It fails on later days",
            f"{name} holds for one period, but fails when that comes again: {faults}",
            "Add repeat = true to that load case",
        )


def from_other_starts(solutions: Solutions, design: Designs, name: str) -> Iterator[Reservation]:
    cases = other_starts(solutions.problem)
    if faults := _faults(solutions, design, cases, solutions.quick_engine):
        yield Reservation(
            "It depends on the tanks' first levels",
            f"{name} depends on where its tanks start: {faults}",
            "Search for longer, or add a load case with those first_levels",
        )


def before_the_growth(
    solutions: Solutions, design: Designs, cases: list[LoadCase], name: str
) -> Iterator[Reservation]:
    """With less demand, pressures are higher, pipes slower, and pumps switch at other times."""
    if faults := _faults(solutions, design, cases, solutions.quick_engine):
        yield Reservation(
            "It fails until the demand has grown",
            f"{name} fails while the demand is still that of the stage before: {faults}",
            "Add a stage between the two, or a load case with less demand",
        )


def _faults(solutions: Solutions, design: Designs, cases: list[LoadCase], engine: str) -> str:
    @stage("Running the designs on other days")
    def solve() -> str:
        problem = with_only(solutions.problem, cases)
        found = confirm(
            problem, design[None], threads=solutions.threads, engine=engine, objectives=["cost"]
        )
        holds = found.is_solved[0] and found.scores[0, [DEFICIT, EXCESS]].max() <= ROUNDING
        return "" if holds else "; ".join(found.details[0].breaches.in_words()[:2])

    return solutions.kept(tuple(case.name for case in cases), design, solve)


def mispriced_energy(built: BuiltDesign, confirmed: Confirmed, name: str) -> Iterator[Reservation]:
    """What the tanks gain in a single period is pumped on top of the demand, and only once."""
    network, number = built.network, built.problem.energy_case
    if number == NONE or not (trace := confirmed.details[0].traces.get(number)):
        return
    if built.load_cases[number].conditions.period or not confirmed.is_feasible[0]:
        return
    inflow = network.net_inflow(trace.passed)
    gained, drawn = inflow[network.is_tank].sum(), inflow[: network.junctions].clip(0).sum()
    pumped = min(trace.passed[[pump.link for pump in network.pumps]].sum(), drawn + gained)
    if abs(gained) > _MISPRICED * (pumped - gained) > 0:
        verb, side = ("gain", "high") if gained > 0 else ("lose", "low")
        yield Reservation(
            "The energy bill is inexact",
            f"the energy of {name} is priced on a period in which its tanks {verb} water, so it is "
            f"about {np.abs(gained) / (pumped - gained):.0%} too {side} for the long run",
            f"Add repeat = true to load case {built.load_cases[number].name}",
        )
