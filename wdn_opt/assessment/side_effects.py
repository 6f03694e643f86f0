"""What a design does that no limit forbids, and that an engineer would hardly accept.

A search takes any saving that the config allows, such as choking a tank's main so that the pumps
raise the pressure everywhere.
"""

from collections.abc import Iterator

import numpy as np

from wdn_opt.arrays import Bools
from wdn_opt.errors import listing
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.model import Problem
from wdn_opt.results.confirmed import Confirmed
from wdn_opt.results.verdict import Reservation

BURSTING = 250.0  # m: beyond the rating of ordinary mains
_NARROW = 0.8  # of the old bore; a plastic pipe of the same nominal size is wider than this
_HIGHER, _SLACK = 1.2, 10.0  # times the highest existing pressure, and m


def may_raise_pressure(problem: Problem) -> bool:
    return bool(problem.network.pumps and _is_uncapped(problem).any())


def raised_pressure(
    problem: Problem, existing: Confirmed, confirmed: Confirmed, name: str
) -> Iterator[Reservation]:
    """In the load cases that are no sweeps."""
    network, unit = problem.network, problem.unit["pressure"]
    heads = np.vstack([existing.highest_head, confirmed.highest_head])[:, problem.ordinary_cases]
    pressure = (heads - network.elevation)[..., : network.junctions]
    drawn, highest = np.where(_is_uncapped(problem), pressure, 0).max(axis=1)
    usual = _HIGHER * drawn.max() + _SLACK if drawn.max() > 0 else np.inf  # or it has no water
    if highest.max() > min(usual, BURSTING):
        yield Reservation(
            "The pressure rises",
            f"{name} has a pressure of {highest.max() / unit:,.0f} "
            f"{problem.config.units.pressure} at node {network.node_ids[highest.argmax()]}; "
            f"the highest in the existing network is {drawn.max() / unit:,.0f} "
            f"{problem.config.units.pressure}",
            "Look at the pumps, or set max_pressure",
        )


def _is_uncapped(problem: Problem) -> Bools:
    """[ordinary load case, junction]"""
    most = [problem.load_cases[number].max_head for number in problem.ordinary_cases]
    return np.isinf(most) & problem.network.has_demand


def throttles(built: BuiltDesign, name: str) -> Iterator[Reservation]:
    network, choices, design = built.network, built.problem.choices, built.options
    is_narrow = built.is_laid & (built.diameter < _NARROW * network.diameter)
    decided = ((pipe, choices.decision_of[pipe]) for pipe in np.flatnonzero(is_narrow).tolist())
    if names := listing(
        network.link_ids[pipe]
        for pipe, number in decided
        if design[number] < choices.sizes[number]
        and choices.decisions[number].options[design[number]].action == "replace"
    ):
        yield Reservation(
            "A main is narrowed",
            f"{name} replaces pipe {names} by a narrower one, as a throttle",
            "To rule that out, add narrower = false to the decision",
        )
