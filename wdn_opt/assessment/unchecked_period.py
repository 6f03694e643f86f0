"""Where the config checks only moments: what goes wrong through an ordinary day."""

from collections.abc import Iterator

import numpy as np

from wdn_opt.arrays import Designs
from wdn_opt.assessment.confirmation import spare_head
from wdn_opt.assessment.solutions import Solutions
from wdn_opt.assessment.verdict import Reservation
from wdn_opt.errors import listing
from wdn_opt.network.conditions import clock, usual_period
from wdn_opt.problem.config.load_cases import LoadCaseKeys
from wdn_opt.problem.limits import TOLERANCE
from wdn_opt.problem.load_cases import build_load_cases
from wdn_opt.problem.model import Problem
from wdn_opt.problem.tanks import EMPTY
from wdn_opt.problem.variants import with_only


def leaves_period_unchecked(problem: Problem) -> bool:
    has_period = any(c.conditions.extended and c.conditions.is_ordinary for c in problem.load_cases)
    return not has_period and bool(problem.network.tanks or problem.network.loading.varies)


def unchecked_period(solutions: Solutions, design: Designs, name: str) -> Iterator[Reservation]:
    """What fails through the period, and does not in the existing network."""
    problem, existing = solutions.problem, solutions.problem.choices.existing
    network, config = problem.network, problem.config
    day = solutions.kept(
        "the ordinary day", existing, lambda: Solutions(_ordinary_day(problem), solutions.threads)
    )
    found = day.confirmed(np.vstack([existing, design]))
    drawn, spare = spare_head(day.problem, found)[:, 0]
    is_short, faults = (spare < -TOLERANCE) & (drawn >= -TOLERANCE), []
    if is_short.any():
        node = np.where(is_short, spare, 0).argmin()
        amount = f"{-spare[node] / problem.unit['pressure']:,.1f} {config.units.pressure}"
        faults.append(f"node {network.node_ids[node]} falls {amount} short")
    is_empty = found.lowest_head[:, 0, network.tank_nodes] < [
        t.empty + EMPTY for t in network.tanks
    ]
    is_empty &= ~np.isin(network.tank_ids, list(network.candidates.tanks))
    if names := listing(np.array(network.tank_ids, object)[is_empty[1] & ~is_empty[0]]):
        faults.append(f"tank {names} runs empty")
    if found.is_solved[0] and not found.is_solved[1] and not faults:
        faults.append("demand is cut off, or the hydraulics do not converge")
    if faults:
        yield Reservation(
            "It fails at other hours",
            f"{name} fails through the period of {clock(usual_period(network))} hours, where the "
            f"existing network does not: {' and '.join(faults)}",
            "The config does not check that period: add a load case with extended = true"
            + ", repeat = true and tank_reserve" * bool(network.tanks),
        )


def _ordinary_day(problem: Problem) -> Problem:
    network, config = problem.network, problem.config
    first = config.load_cases[problem.ordinary_cases[0]] if config.load_cases else None
    own = (
        first.model_dump(include={"min_pressure", "min_pressure_at", "exempt", "pressure_nodes"})
        if first
        else {}
    )
    if problem.stage:
        own |= problem.stage.keys.model_dump(include={"growth", "growth_at"})
    keys = LoadCaseKeys(**own, name="day", extended=True, duration=usual_period(network) / 3600)
    cases = build_load_cases(config.model_copy(update={"load_cases": [keys]}), network, [])
    return with_only(problem, cases)
