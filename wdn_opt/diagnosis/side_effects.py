"""What a design does that no limit forbids, and that an engineer would hardly accept.

A search takes any saving that the config allows, such as choking a tank's main so that the pumps
raise the pressure everywhere.
"""

from collections.abc import Iterator

import numpy as np

from wdn_opt.arrays import Designs
from wdn_opt.confirmation import confirm
from wdn_opt.errors import listing
from wdn_opt.problem.model import Problem

BURSTING = 250.0  # m: beyond the rating of ordinary mains
_NARROW = 0.8  # of the old bore; a plastic pipe of the same nominal size is wider than this
_HIGHER, _SLACK = 1.2, 10.0  # times the highest pressure as drawn, and m


def side_effects(problem: Problem, designs: dict[int, Designs], threads: int | None) -> list[str]:
    return [*_raised_pressure(problem.without_sweeps, designs, threads), *_choked(problem, designs)]


def _raised_pressure(
    problem: Problem, designs: dict[int, Designs], threads: int | None
) -> Iterator[str]:
    network, unit = problem.network, problem.unit["pressure"]
    if "pumps" not in network.features:
        return
    rows = np.vstack([problem.choices.as_drawn, *designs.values()])
    found = confirm(problem, rows, threads=threads)
    is_free = np.isinf([case.max_head for case in problem.load_cases]) & network.has_demand
    pressure = (found.highest_head - network.elevation)[..., : network.junctions]
    drawn, *others = np.where(is_free, pressure, 0).max(axis=1)
    for number, highest in zip(designs, others):
        if highest.max() > min(_HIGHER * drawn.max() + _SLACK, BURSTING):
            yield (
                f"design {number} has a pressure of {highest.max() / unit:,.0f} "
                f"{problem.config.units.pressure} at node {network.node_ids[highest.argmax()]}; "
                f"the highest as drawn is {drawn.max() / unit:,.0f}. "
                "Look at the pumps, or set max_pressure"
            )


def _choked(problem: Problem, designs: dict[int, Designs]) -> Iterator[str]:
    network = problem.network
    for number, design in designs.items():
        chosen = (
            (pipe, decision.options[option])
            for decision, option in zip(problem.choices.decisions, design)
            for pipe in decision.pipes
        )
        if names := listing(
            network.link_ids[pipe]
            for pipe, new in chosen
            if new.action == "replace" and (new.diameter or 0) < _NARROW * network.diameter[pipe]
        ):
            yield (
                f"design {number} replaces pipe {names} by a narrower one, as a throttle. "
                "To rule that out, add narrower = false to the decision"
            )
