"""The config's load cases and limits, as arrays over the network."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from wdn_opt.arrays import Bools, Floats
from wdn_opt.errors import InputError, blaming, check_ids, listing
from wdn_opt.findings import Finding
from wdn_opt.network.conditions import demands_of, drawing_water, timing_of
from wdn_opt.network.cycles import cycle_lengths
from wdn_opt.network.model import Network
from wdn_opt.network.topology import unsupplied
from wdn_opt.problem import sweeps
from wdn_opt.problem.conditions import conditions_of
from wdn_opt.problem.config import Config
from wdn_opt.problem.config.load_cases import Limits, LoadCaseKeys
from wdn_opt.problem.growth import shared_out
from wdn_opt.problem.limits import NUMBERED, Limit
from wdn_opt.problem.model import LoadCase, Sweep, units_of
from wdn_opt.problem.tanks import stated_tank_limits
from wdn_opt.problem.toml import merged
from wdn_opt.problem.values import repeated
from wdn_opt.problem.zones import without_zones
from wdn_opt.units import HOUR, PRESSURE

if TYPE_CHECKING:
    from wdn_opt.network.segments import Segments

# An exempt junction must still get its water. Only one that is cut off falls this low.
CUT_OFF_PRESSURE = -5000.0  # m
_BY_JUNCTION = ("min_pressure_at", "max_pressure_at", "exempt")
_OF_ONE_PERIOD = ("tank_drawdown", "tank_drawdown_at", "tanks_recover")
_BY_TANK = ("tank_reserve_at", "tank_drawdown_at", "may_run_empty")


def build_load_cases(
    config: Config, network: Network, notes: list[str], segments: "Segments | None" = None
) -> tuple[LoadCase, ...]:
    builder = _Builder(config, network, notes, segments)
    cases = tuple(
        builder.case(keys, number, f"load_cases[{number}]" if config.load_cases else "limits")
        for number, keys in enumerate(config.load_cases or [LoadCaseKeys(name="base")], 1)
    )
    if twice := repeated(case.name for case in cases):
        raise InputError(f"load_cases: two have the name {listing(twice)}. Rename one.")
    return cases


class _Builder:
    def __init__(
        self, config: Config, network: Network, notes: list[str], segments: "Segments | None"
    ) -> None:
        self._segments = segments
        config = config.model_copy(
            update={"limits": without_zones(config.limits, config, "limits")}
        )
        self._config, self._network, self._notes = config, network, notes
        self._junctions = dict.fromkeys(network.node_ids[: network.junctions])
        self._links = dict.fromkeys((network.as_in_file or network).link_ids)
        self._links |= dict.fromkeys(network.link_ids[pump.link] for pump in network.pumps)
        self._elevation = network.elevation[: network.junctions]
        self._is_switching = network.is_switching
        self._is_in_file = np.arange(len(network.link_ids)) < network.links_in_file
        self._is_in_file &= ~network.is_candidate
        self._is_shut = network.is_shut
        self._dry: dict[bytes, Bools] = {}
        self._check_nodes(config.limits, "limits")

    def case(self, keys: LoadCaseKeys, number: int, place: str) -> LoadCase:
        config, network = self._config, self._network
        keys = without_zones(keys, config, place)
        new = shared_out(keys.new_demand_at, config, network, f"{place}.new_demand_at")
        keys = keys.model_copy(update={"new_demand_at": new})
        self._check_nodes(keys, place)
        check_ids(keys.growth_at, self._junctions, "junction", f"{place}.growth_at")
        if isinstance(keys.first_levels, dict):
            check_ids(
                keys.first_levels, dict.fromkeys(network.tank_ids), "tank", f"{place}.first_levels"
            )
        if keys.first_levels is not None and not network.tanks:
            raise InputError(f"{place}.first_levels: the network has no tanks. Remove this key.")
        check_ids(keys.extra_demand, self._junctions, "junction", f"{place}.extra_demand")
        check_ids(keys.closed, self._links, "pipe", f"{place}.closed")
        pumps = {network.link_ids[pump.link] for pump in network.pumps}
        check_ids(keys.running, dict.fromkeys(sorted(pumps)), "pump", f"{place}.running")
        if keys.power_cut and not pumps:
            raise InputError(f"{place}.power_cut: the network has no pumps. Remove this key.")
        with blaming(f"{place}."):
            limits, conditions = limits_of(config, keys), conditions_of(keys, config, network)
        is_closed = self._is_shut.copy()
        is_closed[[network.link_index[link] for link in conditions.closed]] = True
        is_closed[[network.link_index[link] for link in conditions.running]] = False

        drawing, exempt = (
            drawing_water(network, conditions),
            self._nodes(limits.exempt or ()),
        )
        elsewhere = limits.min_pressure_elsewhere
        is_checked = drawing | (limits.pressure_nodes != "demand") | (elsewhere is not None)
        is_checked[self._nodes(limits.min_pressure_at)] = True
        is_capped = drawing | (limits.pressure_nodes != "demand")
        is_capped[self._nodes(limits.max_pressure_at)] = True
        is_ignored = self._dry_zone(is_closed, drawing)
        is_ignored[exempt] = True
        least = self._heads(limits.min_pressure or 0.0, limits.min_pressure_at)
        most = self._heads(
            np.inf if limits.max_pressure is None else limits.max_pressure, limits.max_pressure_at
        )
        general = limits.min_pressure or 0.0
        floor = np.where(drawing, general, general if elsewhere is None else elsewhere)
        unchecked = np.where(drawing, self._elevation + CUT_OFF_PRESSURE, -np.inf)
        case = LoadCase(
            name=keys.name or f"case_{number}",
            conditions=conditions,
            demand=demands_of(network, conditions, conditions.time),
            min_head=np.where(
                is_checked & ~is_ignored, self._heads(floor, limits.min_pressure_at), unchecked
            ),
            max_head=np.where(is_capped & ~is_ignored, most, np.inf),
            required_head=least,
            bounds={limit.key: self._bound(limit, limits) for limit in NUMBERED},
            tanks=stated_tank_limits(network, limits),
            tanks_recover=bool(limits.tanks_recover and keys.extended and network.tanks),
            may_run_empty=np.isin(network.tank_ids, limits.may_run_empty or ()),
            is_checked=is_checked & ~is_ignored,
            is_closed=is_closed,
            may_close=is_closed | self._is_switching,
            freeboard=limits.tank_freeboard if network.tanks else None,
        )
        _check_limits(case, network, place)
        if conditions.period and any(conditions.period % x for x in cycle_lengths(network)):
            self._notes.append(
                f"load case {case.name} starts over after {conditions.period / HOUR:g} hours, "
                "before the file's patterns and its clock have all come round"
            )
        is_sweep = keys.hydrants or keys.outages or conditions.starts
        return self._with_sweep(case, keys, most, place) if is_sweep else case

    def _bound(self, limit: Limit, limits: Limits) -> float:
        factor, _ = units_of(self._config, self._network)[limit.quantity]
        return factor * (getattr(limits, limit.key) or (0.0 if limit.is_least else np.inf))

    def _check_nodes(self, limits: Limits, place: str) -> None:
        tanks = dict.fromkeys((self._network.as_in_file or self._network).tank_ids)
        for keys, known, kind in (
            (_BY_JUNCTION, self._junctions, "junction"),
            (_BY_TANK, tanks, "tank"),
        ):
            for key in keys:
                check_ids(getattr(limits, key), known, kind, f"{place}.{key}")

    def _with_sweep(self, case: LoadCase, keys: LoadCaseKeys, most: Floats, place: str) -> LoadCase:
        network = self._network
        fires = sweeps.hydrants_of(keys, network, self._config.units, place, self._notes)
        if sweeps.lists_segments(keys, network):
            with blaming(f"{place}.outages: "):
                return self._with_bursts(case, keys, fires, most)
        may_fail = network.is_pipe & self._is_in_file & ~case.is_closed
        outages = sweeps.outages_of(keys, network, may_fail, place)
        with blaming(f"{place}: "):
            incidents, left_out, cut_off = sweeps.incidents(
                network,
                fires,
                outages,
                case.is_closed,
                case.demand
                + case.conditions.extended
                * drawing_water(network, replace(case.conditions, extra_demand={})),
            )
            if case.conditions.starts:
                incidents = sweeps.from_each_time(incidents, timing_of(network, case.conditions))
        if len(left_out):
            self._notes.append(
                f"load case {case.name} leaves out {len(left_out):,} outages, "
                "which cut off demand whatever is built: "
                + listing(network.link_ids[link] for link in left_out)
            )
        if len(unnoted := np.flatnonzero(~np.isin(cut_off.outage, left_out))):
            pairs = zip(cut_off.hydrant[unnoted], cut_off.outage[unnoted])
            self._notes.append(
                f"load case {case.name} leaves out the fires that an outage cuts off whatever is "
                "built: "
                + listing(f"{network.node_ids[n]} without {network.link_ids[k]}" for n, k in pairs)
            )
        may_close = case.may_close.copy()
        may_close[outages] = True
        sweep = Sweep(incidents, case.required_head, most, cut_off, tuple(left_out.tolist()))
        return replace(case, sweep=sweep, may_close=may_close)

    def _with_bursts(
        self, case: LoadCase, keys: LoadCaseKeys, fires: dict[int, float], most: Floats
    ) -> LoadCase:
        """What a segment cuts off even with every possible link built is excused."""
        from wdn_opt.network.segments import CutOff  # slow to import
        from wdn_opt.problem.valves import shutdowns_of

        if not self._segments:
            raise InputError("segments need isolation_valves. Add that key at the top of the file.")
        if keys.outages != ["segments"]:
            raise InputError('"segments" stands alone. Give the other outages a load case.')
        network, beyond = self._network, CutOff(self._segments, ~case.is_closed)
        incidents, cut_off = sweeps.bursts(fires, shutdowns_of(self._segments, beyond))
        if case.conditions.starts:
            incidents = sweeps.from_each_time(incidents, timing_of(network, case.conditions))
        draws = drawing_water(network, case.conditions)
        lost = beyond.demand(draws.astype(float)).round().astype(int)
        if len(worst := np.argsort(-lost, kind="stable")[: np.count_nonzero(lost)]):
            self._notes.append(
                Finding(
                    f"load case {case.name} excuses the demand that {len(worst):,} segments cut "
                    "off whatever is built: segment "
                    + listing(
                        f"{n + 1} ({lost[n]:,} junction{'s' * int(lost[n] > 1)})" for n in worst
                    ),
                    "See `wdn-opt check` for them all",
                )
            )
        may_close = case.may_close.copy()
        may_close[incidents.shutdowns.links] = True
        sweep = Sweep(incidents, case.required_head, most, cut_off)
        return replace(case, sweep=sweep, may_close=may_close)

    def _dry_zone(self, is_closed: Bools, drawing: Bools) -> Bools:
        """Junctions that closed links shut off, and that draw nothing. They have no pressure."""
        if (key := is_closed.tobytes()) not in self._dry:
            is_dry = self._dry[key] = np.zeros(self._network.junctions, bool)
            if is_closed.any():
                is_dry[unsupplied(self._network, ~is_closed)] = True
            if names := listing(np.array(list(self._junctions))[is_dry & ~drawing]):
                self._notes.append(
                    f"closed links shut off junction {names}; that dry zone draws no water, so its "
                    "pressure is not checked"
                )
        return self._dry[key] & ~drawing

    def _heads(self, general: float | Floats, at: Mapping[str, float]) -> Floats:
        pressure = np.full(len(self._elevation), general)
        pressure[self._nodes(at)] = list(at.values())
        return self._elevation + pressure * PRESSURE[str(self._config.units.pressure)]

    def _nodes(self, names: Iterable[str]) -> list[int]:
        return [self._network.node_index[name] for name in names]


def limits_of(config: Config, keys: LoadCaseKeys) -> Limits:
    """The general limits under the case's own. Only an ordinary period need refill its tanks."""
    general = config.limits.model_dump()
    if keys.is_emergency or keys.power_cut:
        del general["tanks_recover"]
    if keys.is_emergency or keys.power_cut or keys.hydrants or not keys.extended:
        del general["tank_drawdown"], general["tank_drawdown_at"], general["tank_freeboard"]
    if keys.use_reserves:
        general = {key: value for key, value in general.items() if not key.startswith("tank")}
    own = keys.model_dump(include=set(Limits.model_fields), exclude_none=True)
    if keys.repeat is True or keys.repeat > 1:
        general = {key: value for key, value in general.items() if key not in _OF_ONE_PERIOD}
    for key in ("exempt", "may_run_empty"):
        own[key] = [*(general[key] or ()), *own.get(key, ())]
    return Limits(**merged(general, own))


def _check_limits(case: LoadCase, network: Network, place: str) -> None:
    if len(crossed := np.flatnonzero(case.min_head > case.max_head)):
        nodes = listing(network.node_ids[node] for node in crossed)
        raise InputError(f"{place}: min_pressure exceeds max_pressure at {nodes}. Correct one.")
    if case.bounds["min_velocity"] > case.bounds["max_velocity"]:
        raise InputError(f"{place}: min_velocity exceeds max_velocity. Correct one.")
