"""Junctions that miss their minimum pressure whatever pipes are laid."""

import json
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.confirmation import TOLERANCE, Confirmed, spare_head
from wdn_opt.hydraulics.native.setup import build_system
from wdn_opt.hydraulics.native.system import PRV, PUMP, Record
from wdn_opt.network.edits import switching_links
from wdn_opt.network.model import Network
from wdn_opt.problem.model import LoadCase, Problem

_FEW = 25  # junctions; more that fail without proof are no local accident


class Hopeless(NamedTuple):
    load_case: str
    id: str
    best_pressure: float  # of the designs tried, in the config's unit
    is_proven: bool
    draws_water: bool
    reason: str


def beyond_help(problem: Problem, tried: Confirmed) -> list[Hopeless]:
    """`tried` holds a design, and then the one with the largest pipes if there is any choice.

    Larger is not always better, so failing in both is no proof.
    """
    network, spare = problem.network, spare_head(problem, tried)
    is_short = (spare.max(axis=0) < -TOLERANCE) & (tried.cut_off.max(axis=0) < 0)[:, None]
    if not is_short.any():
        return []
    found, devices = [], build_system(problem).equipment.devices
    best = (tried.lowest_head.max(axis=0) - network.elevation) / problem.unit["pressure"]
    for number in np.flatnonzero(is_short.any(axis=1)):
        case = problem.load_cases[number]
        is_proven = _highest_heads(network, case, devices[number]) < case.least_head - TOLERANCE
        for node in np.flatnonzero(is_short[number] & (is_proven | (len(spare) > 1))).tolist():
            reason = _reason(network, devices[number], node, is_proven[node])
            facts = float(best[number, node]), bool(is_proven[node]), bool(network.has_demand[node])
            found.append(Hopeless(case.name, network.node_ids[node], *facts, reason))
    return found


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


def _reason(network: Network, devices: np.ndarray, node: int, is_proven: bool) -> str:
    if node in devices["start"][devices["kind"] == PUMP]:
        return "a pump's suction"
    return "too high for its sources" if is_proven else "short even with the largest pipes"


def _highest_heads(network: Network, case: LoadCase, devices: np.ndarray) -> Floats:
    """By junction: the head that it would have if no link lost any."""
    head = np.full(len(network.node_ids), -np.inf)
    head[network.junctions :] = _highest_sources(network, case)
    head[: network.junctions][case.demand < 0] = np.inf  # water that is forced in
    gain, ceiling = np.zeros(len(network.kind)), np.full(len(network.kind), np.inf)
    is_controlled = switching_links(network)
    for device in devices:
        gain[device["link"]] = _gain(
            device, is_controlled[device["link"]] or case.conditions.extended
        )
        if device["kind"] == PRV and device["setting"] > -1e9 and not is_controlled[device["link"]]:
            ceiling[device["link"]] = device["setting"]
    links = np.flatnonzero(~case.is_closed)
    back = links[
        ~network.is_one_way[links]
        | is_controlled[links] & ~network.is_pipe[links] & (gain[links] == 0)
    ]
    tail, tip = (
        np.append(network.start[links], network.end[back]),
        np.append(network.end[links], network.start[back]),
    )
    gain, ceiling = (
        np.append(gain[links], 0 * back),
        np.append(ceiling[links], np.full(len(back), np.inf)),
    )
    is_free = tip < network.junctions
    for _ in range(2 * len(head)):
        new = head.copy()
        np.maximum.at(new, tip[is_free], np.minimum(head[tail] + gain, ceiling)[is_free])
        new[new > 1e4] = np.inf  # pumps in a loop
        if np.array_equal(new, head):
            return head[: network.junctions]
        head = new
    return np.full(network.junctions, np.inf)


def _highest_sources(network: Network, case: LoadCase) -> Floats:
    if not (case.conditions.extended or case.conditions.time):
        return network.loading.source_heads(0)
    most = np.array([factors.max() for factors in network.loading.patterns])
    heads = network.loading.source_head * most[network.loading.source_pattern]
    heads[network.tank_nodes - network.junctions] = [tank.full for tank in network.tanks]
    return heads


def _gain(device: Record, may_speed_up: bool) -> float:
    if device["kind"] != PUMP:
        return 0.0
    return 1e5 if may_speed_up else min(device["shutoff"] * device["setting"] ** 2, 1e5)
