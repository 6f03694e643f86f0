"""Junctions that miss their minimum pressure whatever pipes are laid."""

import json
import math
from collections import Counter

import numpy as np

from wdn_opt.assessment.head_bounds import highest_lasting_heads
from wdn_opt.errors import listing
from wdn_opt.findings import Finding
from wdn_opt.network.headloss import head_loss
from wdn_opt.network.topology import pump_suctions
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.limits import TOLERANCE
from wdn_opt.problem.model import NONE, Problem
from wdn_opt.results.confirmed import Confirmed, spare_head
from wdn_opt.results.parts import Hopeless

_FEW = 25  # junctions; more that fail without proof are no local accident
_BRISK = 1.5  # m/s: a pipe that runs faster loses head that a wider one would keep
_NARROW, _TOO_HIGH = "short even with the largest pipes on offer", "too high for its sources"
_DRAW_A_PROJECT = "Draw a booster or a higher tank in EPANET, and offer it as a project"


def beyond_help(built: BuiltDesign, tried: Confirmed) -> list[Hopeless]:
    """`tried` holds a design, and then any with large pipes.

    Larger is not always better, so failing in all is no proof.
    """
    problem = built.problem
    network, is_sound = built.network, tried.has_converged[:, None] & (tried.cut_off == NONE)
    spare = np.where(is_sound[..., None], spare_head(problem, tried), -np.inf).max(axis=0)
    is_short = (spare < -TOLERANCE) & is_sound.any(axis=0)[:, None]
    found, suctions = [], set(pump_suctions(network).tolist())
    for number in np.flatnonzero(is_short.any(axis=1)).tolist():
        case, has_evidence = problem.load_cases[number], is_sound[1:, number].any()
        highest = highest_lasting_heads(built, number)
        is_proven = (
            highest[: network.junctions] < case.least_head + TOLERANCE
        )  # any flow loses some
        best = tried.lowest_head[is_sound[:, number], number].max(axis=0) - network.elevation
        to_gain = _loss_in_narrow_pipes(tried, number)
        for node in np.flatnonzero(is_short[number] & (is_proven | has_evidence)).tolist():
            reason = (
                _NARROW if to_gain > -spare[number, node] else "short even with much larger pipes"
            )
            reason = _TOO_HIGH if is_proven[node] else reason
            reason = "a pump's suction" if node in suctions else reason
            pressure = float(best[node] / problem.unit["pressure"])
            facts = pressure, bool(is_proven[node]), bool(network.has_demand[node])
            found.append(Hopeless(case.name, network.node_ids[node], *facts, reason))
    return found


def _loss_in_narrow_pipes(tried: Confirmed, number: int) -> float:
    """In the design with the largest: all that still larger pipes could win back."""
    built, flow = tried.details[-1].built, np.abs(tried.fastest_flow[-1, number])
    is_laid = built.network.is_pipe & (built.diameter > 0)
    fast = np.flatnonzero(is_laid & (flow > _BRISK * np.pi / 4 * built.diameter**2))
    sizes = built.diameter[fast], built.roughness[fast]
    return float(head_loss(built.network, fast, flow[fast], *sizes).sum())


def in_words(hopeless: list[Hopeless]) -> list[str]:
    groups: dict[tuple[bool, str], dict[str, None]] = {}
    for junction in hopeless:
        groups.setdefault((junction.is_proven, junction.reason), {})[junction.id] = None
    return [
        Finding(
            f"Junction {listing(ids)} is {reason}", "Offer larger sizes, or let more pipes change"
        )
        if reason == _NARROW
        else Finding(
            f"{'No' if is_proven else 'It is likely that no'} pipe can help {listing(ids)}: "
            f"{reason}",
            _DRAW_A_PROJECT if reason == _TOO_HIGH else "",
        )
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
