"""Junctions that miss their minimum pressure whatever pipes are laid."""

import json
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from wdn_opt.assessment.confirmation import TOLERANCE, Confirmed, spare_head
from wdn_opt.assessment.head_bounds import highest_heads
from wdn_opt.errors import listing
from wdn_opt.network.topology import pump_suctions
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.model import Problem

_FEW = 25  # junctions; more that fail without proof are no local accident


class Hopeless(NamedTuple):
    load_case: str
    id: str
    best_pressure: float  # of the designs tried, in the config's unit
    is_proven: bool
    draws_water: bool
    reason: str


def beyond_help(built: BuiltDesign, tried: Confirmed) -> list[Hopeless]:
    """`tried` holds a design, and then any with large pipes.

    Larger is not always better, so failing in all is no proof.
    """
    problem = built.problem
    network, spare = built.network, spare_head(problem, tried)
    is_short = spare.max(axis=0) < -TOLERANCE
    is_short &= (tried.cut_off.max(axis=0) < 0)[:, None] & tried.has_converged.all()
    if not is_short.any():
        return []
    found, suctions = [], set(pump_suctions(network).tolist())
    best = (tried.lowest_head.max(axis=0) - network.elevation) / problem.unit["pressure"]
    for number in np.flatnonzero(is_short.any(axis=1)).tolist():
        case = problem.load_cases[number]
        is_proven = highest_heads(built, number)[: network.junctions] < case.least_head - TOLERANCE
        for node in np.flatnonzero(is_short[number] & (is_proven | (len(spare) > 1))).tolist():
            reason = (
                "too high for its sources"
                if is_proven[node]
                else "short even with much larger pipes"
            )
            reason = "a pump's suction" if node in suctions else reason
            facts = float(best[number, node]), bool(is_proven[node]), bool(network.has_demand[node])
            found.append(Hopeless(case.name, network.node_ids[node], *facts, reason))
    return found


def in_words(hopeless: list[Hopeless]) -> list[str]:
    groups: dict[tuple[bool, str], dict[str, None]] = {}
    for junction in hopeless:
        groups.setdefault((junction.is_proven, junction.reason), {})[junction.id] = None
    return [
        f"{'No' if is_proven else 'It is likely that no'} pipe can help {listing(ids)}: {reason}"
        for (is_proven, reason), ids in groups.items()
    ]


def short_of_supply(hopeless: list[Hopeless]) -> list[str]:
    """The load cases in which so many fail that lower limits would only hide the cause."""
    counts = Counter(h.load_case for h in hopeless if h.draws_water and not h.is_proven)
    return [name for name, count in counts.items() if count > _FEW]


def lines_to_paste(problem: Problem, hopeless: list[Hopeless]) -> dict[str, list[str]]:
    """By the place in the config that they go to.

    A junction that draws nothing can be exempt, and be no hydrant. One that draws water keeps what
    pressure it can have.
    """
    starved = short_of_supply(hopeless)
    hopeless = [h for h in hopeless if h.load_case not in starved]
    hopeless = [h for h in hopeless if h.is_proven or h.best_pressure > 0 or not h.draws_water]
    exempt = list(dict.fromkeys(h.id for h in hopeless if not h.draws_water))
    lines = {"[limits]": [f"exempt = {json.dumps(exempt, ensure_ascii=False)}"]} if exempt else {}
    for case in problem.load_cases:
        own = [h for h in hopeless if h.load_case == case.name]
        burning = {problem.network.node_ids[node] for node in case.hydrants}
        added = []
        if lowered := {h.id: h.best_pressure for h in own if h.draws_water}:
            added.append(f"min_pressure_at = {pressure_table(lowered)}")
        if dry := [h.id for h in own if not h.draws_water and h.id in burning]:
            added.append(f"except_hydrants = {json.dumps(dry, ensure_ascii=False)}")
        if added:
            lines[f"load case {case.name}"] = added
    return lines


def pressure_table(pressures: dict[str, float]) -> str:
    """As TOML, rounded down: at the very best a junction can have, every pipe must be huge."""
    pairs = (
        f"{json.dumps(n, ensure_ascii=False)} = {math.floor(p - 0.03 * abs(p))}"
        for n, p in pressures.items()
    )
    return "{ " + ", ".join(pairs) + " }"
