"""The config's load cases and limits, as arrays over the network."""

from collections.abc import Iterable, Mapping

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.errors import InputError, listing, suggestion
from wdn_opt.network.edits import Conditions, switching_links
from wdn_opt.network.model import Network
from wdn_opt.problem.config import Config, Limits, LoadCaseKeys, repeated
from wdn_opt.problem.model import LoadCase
from wdn_opt.problem.toml import merged
from wdn_opt.units import FLOW, PRESSURE, VELOCITY

# An exempt junction must still get its water. Only one that is cut off falls this low.
_CUT_OFF_PRESSURE = -5000.0  # m


def build_load_cases(config: Config, network: Network, links_in_file: int) -> tuple[LoadCase, ...]:
    junctions = dict.fromkeys(network.node_ids[: network.junctions])
    links = dict.fromkeys(network.link_ids[:links_in_file])
    for key in ("min_pressure_at", "max_pressure_at", "exempt"):
        _check_ids(getattr(config.limits, key) or (), junctions, "junction", f"limits.{key}")
    cases = []
    for number, keys in enumerate(config.load_cases or [LoadCaseKeys(name="base")], 1):
        place = f"load_cases[{number}]" if config.load_cases else "limits"
        for key in ("min_pressure_at", "max_pressure_at", "exempt", "extra_demand"):
            _check_ids(getattr(keys, key) or (), junctions, "junction", f"{place}.{key}")
        _check_ids(keys.closed, links, "pipe", f"{place}.closed")
        case = _load_case(keys.name or f"case_{number}", keys, config, network, links_in_file)
        _check_limits(case, network, place)
        cases.append(case)
    if twice := repeated(case.name for case in cases):
        raise InputError(f"load_cases: two have the name {listing(twice)}. Rename one.")
    return tuple(cases)


def _check_ids(names: Iterable[str], known: Mapping[str, None], kind: str, place: str) -> None:
    for name in names:
        if name not in known:
            raise InputError(
                f"{place}: the network has no {kind} '{name}'. {suggestion(name, known)}"
            )


def _load_case(
    name: str, keys: LoadCaseKeys, config: Config, network: Network, links_in_file: int
) -> LoadCase:
    own = keys.model_dump(include=set(Limits.model_fields), exclude_none=True)
    limits = Limits(**merged(config.limits.model_dump(), own))
    units = config.units
    drawing = network.drawing_water(keys.extra_demand)
    checked = drawing | (limits.pressure_nodes != "demand")
    exempt = [
        network.node_index[node] for node in (*(config.limits.exempt or ()), *(keys.exempt or ()))
    ]
    elevation = network.elevation[: network.junctions]

    def heads(general: float, at: Mapping[str, float], unchecked: float) -> Floats:
        pressure = np.where(checked, general, unchecked)
        pressure[[network.node_index[node] for node in at]] = list(at.values())
        pressure[exempt] = unchecked
        return elevation + pressure * PRESSURE[str(units.pressure)]

    low = limits.min_pressure or 0.0
    high = np.inf if limits.max_pressure is None else limits.max_pressure
    min_head = heads(low, limits.min_pressure_at, -np.inf)
    min_head[exempt] = np.where(drawing, elevation + _CUT_OFF_PRESSURE, -np.inf)[exempt]
    is_switching = switching_links(network)
    is_closed = ~network.is_open & ~is_switching
    is_closed[links_in_file:] = False  # whether a parallel pipe exists is up to the design
    is_closed[[network.link_index[link] for link in keys.closed]] = True
    extra = {node: flow * FLOW[str(units.flow)] for node, flow in keys.extra_demand.items()}
    return LoadCase(
        name=name,
        conditions=Conditions(
            keys.multiplier, extra, tuple(keys.closed), round(keys.time * 3600), keys.extended
        ),
        min_head=min_head,
        max_head=heads(high, limits.max_pressure_at, np.inf),
        required_head=heads(low, limits.min_pressure_at, low),
        min_velocity=(limits.min_velocity or 0.0) * VELOCITY[str(units.velocity)],
        max_velocity=(limits.max_velocity or np.inf) * VELOCITY[str(units.velocity)],
        is_closed=is_closed,
        may_close=is_closed | is_switching,
    )


def _check_limits(case: LoadCase, network: Network, place: str) -> None:
    if len(crossed := np.flatnonzero(case.min_head > case.max_head)):
        nodes = listing(network.node_ids[node] for node in crossed)
        raise InputError(f"{place}: min_pressure exceeds max_pressure at {nodes}. Correct one.")
    if case.min_velocity > case.max_velocity:
        raise InputError(f"{place}: min_velocity exceeds max_velocity. Correct one.")
