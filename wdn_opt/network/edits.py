"""Write pipe sizes, parallel pipes and operating conditions into an .inp file."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import count
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Floats, Ints
from wdn_opt.network.inp import InpFile, Line, new_line, starts_with
from wdn_opt.network.model import LinkKind, Network
from wdn_opt.units import FLOW

_MAX_ID_BYTES = 31
_SINK = 300.0  # m below its junction
_LEAST_MULTIPLIER = 1e-9  # EPANET refuses zero


@dataclass(frozen=True)
class Conditions:
    """How a network is loaded and operated. The default is the file at time zero."""

    multiplier: float = 1.0
    extra_demand: Mapping[str, float] = field(default_factory=dict)  # m3/s by junction
    closed: tuple[str, ...] = ()
    time: int = 0  # s
    extended: bool = False
    duration: int | None = None  # s, if extended; by default the file's


class Timing(NamedTuple):
    """In seconds."""

    duration: int
    hydraulic_step: int
    report_step: int
    offset: int  # where nothing depends on the past, the patterns simply start this much later


def with_parallel_pipes(network: Network, originals: Ints) -> Network:
    """The network with a closed twin, appended to its links, for each of these pipes."""
    taken = set(network.link_ids)
    names = tuple(_unused_id(network.link_ids[link], "_dup", taken) for link in originals)
    added = len(originals)

    def extended(values: np.ndarray, new: float | None = None) -> np.ndarray:
        return np.append(
            values, values[originals] if new is None else np.full(added, new, values.dtype)
        )

    return replace(
        network,
        as_in_file=network,
        link_ids=network.link_ids + names,
        kind=extended(network.kind, LinkKind.PIPE),
        start=extended(network.start),
        end=extended(network.end),
        length=extended(network.length),
        diameter=extended(network.diameter),
        roughness=extended(network.roughness),
        minor_loss=extended(network.minor_loss, 0),
        is_open=extended(network.is_open, False),
        is_one_way=extended(network.is_one_way, False),
    )


def with_pipes(network: Network, diameter: Floats, roughness: Floats) -> InpFile:
    """The file with these pipes. A diameter of 0 leaves a twin out, and closes any other."""
    changes = (
        (4, diameter, network.diameter, network.diameter_unit),
        (5, roughness, network.roughness, 1),
    )
    is_changed = [~np.isclose(new, old, rtol=1e-10, atol=0) for _, new, old, _ in changes]

    def resize(line: Line) -> Line:
        link = network.link_index[line.fields[0]]
        for (position, new, _, unit), changed in zip(changes, is_changed):
            if changed[link] and diameter[link] > 0:
                line = line.with_field(position, new[link] / unit)
        return line

    in_file = network.links_in_file
    parallel = (
        new_line(
            network.link_ids[link],
            network.node_ids[network.start[link]],
            network.node_ids[network.end[link]],
            network.length[link] / network.length_unit,
            diameter[link] / network.diameter_unit,
            *(roughness[link], 0, "Open"),
            comment="new parallel pipe",
        )
        for link in range(in_file, len(diameter))
        if diameter[link] > 0
    )
    unbuilt = np.flatnonzero((network.is_pipe & (diameter == 0))[:in_file])
    closures = (new_line(network.link_ids[link], "Closed", comment="not built") for link in unbuilt)
    inp = network.inp.edited("PIPES", resize).appended("PIPES", parallel)
    return inp.appended("STATUS", closures)


def with_conditions(inp: InpFile, network: Network, conditions: Conditions) -> InpFile:
    """The file whose last time step, or whole period if extended, is under these conditions."""
    multiplier = extra_demand_factor(network, conditions)
    if conditions.multiplier != 1:
        inp = inp.without("DEMANDS", lambda line: starts_with(line, "MULTIPLY"))
        inp = inp.with_setting("OPTIONS", "DEMAND MULTIPLIER", multiplier)
    timing, loading = timing_of(network, conditions), network.loading
    run_up = 0 if conditions.extended else timing.duration
    # Under [DEMANDS], EPANET takes any such ID for the demand multiplier.
    reads_as_keyword = any(name.upper().startswith("MULT") for name in conditions.extra_demand)
    if reads_as_keyword or (run_up and (loading.start + run_up) % loading.step):
        inp = _with_outlets(inp, network, conditions.extra_demand, run_up)
    elif conditions.extra_demand:
        unit = FLOW[network.flow_unit] * multiplier
        demands = {name: flow / unit for name, flow in conditions.extra_demand.items()}
        inp = _with_extra_demands(
            inp, demands, (loading.start + run_up) // loading.step if run_up else 0
        )
    if conditions.closed:
        inp = _with_links_closed(inp, set(conditions.closed))
    if not conditions.extended or conditions.duration is not None:
        inp = inp.with_setting("TIMES", "DURATION", clock(timing.duration))
    if timing.report_step != network.report_step:  # which may have been what kept the steps short
        inp = inp.with_setting("TIMES", "REPORT TIMESTEP", clock(timing.report_step))
        inp = inp.with_setting("TIMES", "HYDRAULIC TIMESTEP", clock(timing.hydraulic_step))
    if timing.offset:
        inp = inp.with_setting("TIMES", "PATTERN START", clock(loading.start + timing.offset))
    return inp


def timing_of(network: Network, conditions: Conditions) -> Timing:
    """EPANET always steps on a reporting time, so the end is made one."""
    duration = conditions.time if network.has_memory else 0
    if conditions.extended:
        duration = network.duration if conditions.duration is None else conditions.duration
    is_own = conditions.extended and conditions.duration is None
    report = network.report_step if is_own or not duration % network.report_step else duration
    offset = 0 if network.has_memory else conditions.time
    return Timing(duration, min(network.hydraulic_step, report), report, offset)


def demands_of(network: Network, conditions: Conditions, time: int) -> Floats:
    demand = network.loading.demands(time) * conditions.multiplier
    for name, flow in conditions.extra_demand.items():
        demand[network.node_index[name]] += flow
    return demand


def peak_of(network: Network, conditions: Conditions) -> int:
    """The time of a case's greatest demand."""
    duration = timing_of(network, conditions).duration
    return (
        network.loading.peak_time(duration) if conditions.extended and duration else conditions.time
    )


def usual_period(network: Network) -> int:
    """The file's duration, or else a day or the longest pattern."""
    return network.duration or max(86_400, network.loading.cycle)


def extra_demand_factor(network: Network, conditions: Conditions) -> float:
    """The multiplier that EPANET will apply, by which an extra demand must be divided."""
    return network.demand_multiplier * max(conditions.multiplier, _LEAST_MULTIPLIER)


def switching_links(network: Network) -> Bools:
    """The links that open and close by themselves: check valves, and what controls operate."""
    names = [name for line in network.inp.rows("CONTROLS") for name in line.fields[1:2]]
    names += [line.fields[2] for line in _rule_actions(network.inp)]
    return (network.kind == LinkKind.CHECK_VALVE_PIPE) | np.isin(network.link_ids, names)


def _with_outlets(inp: InpFile, network: Network, flows: Mapping[str, float], time: int) -> InpFile:
    """Extra demands that begin within a pattern period. Finer patterns would change every step.

    At that time a control sets a flow control valve, between the junction and a far lower sink.
    """
    nodes, links = set(network.node_ids), set(network.link_ids)
    lines: dict[str, list[Line]] = defaultdict(list)
    bore = 1 / network.diameter_unit
    roughness = network.roughness[network.is_pipe].max(initial=0.01)
    for name, flow in flows.items():
        near, far, sink = (_unused_id(name, suffix, nodes) for suffix in ("_a", "_b", "_sink"))
        first, valve, last = (_unused_id(name, suffix, links) for suffix in ("_a", "_extra", "_b"))
        level = (
            network.elevation[network.node_index[name]] - np.sign(flow) * _SINK
        ) / network.length_unit
        lines["JUNCTIONS"] += [
            new_line(node, level, comment="extra demand") for node in (near, far)
        ]
        lines["RESERVOIRS"].append(new_line(sink, level))
        lines["PIPES"] += [
            new_line(first, name, near, 1, bore, roughness),
            new_line(last, far, sink, 1, bore, roughness),
        ]
        lines["VALVES"].append(
            new_line(valve, *(near, far)[:: 1 if flow > 0 else -1], bore, "FCV", 0)
        )
        setting = abs(flow) / FLOW[network.flow_unit]
        lines["CONTROLS"].append(
            new_line("LINK", valve, setting, "AT", "TIME", (time + 0.01) / 3600)
        )
    for section, added in lines.items():
        inp = inp.appended(section, added)
    return inp


def _with_extra_demands(inp: InpFile, demands: Mapping[str, float], delay: int) -> InpFile:
    """Add constant demands that start after `delay` pattern periods."""
    pattern = _unused_id("extra", "_demand", {line.fields[0] for line in inp.rows("PATTERNS")})
    # A junction's first [DEMANDS] line replaces its [JUNCTIONS] demand, so that must be repeated.
    unlisted = set(demands) - {line.fields[0] for line in inp.rows("DEMANDS")}
    own = (line.fields for line in inp.rows("JUNCTIONS") if line.fields[0] in unlisted)
    lines = [new_line(fields[0], *fields[2:4]) for fields in own if len(fields) > 2]
    lines += [new_line(name, flow, pattern, comment="extra") for name, flow in demands.items()]
    factors = (new_line(pattern, factor) for factor in [0] * delay + [1])
    return inp.appended("PATTERNS", factors).appended("DEMANDS", lines)


def _with_links_closed(inp: InpFile, closed: Collection[str]) -> InpFile:
    def without_check_valve(line: Line) -> Line:
        is_check_valve = line.fields[0] in closed and line.words[6:][-1:] == ["CV"]
        return line.with_field(-1, "Closed") if is_check_valve else line

    def without_speed_pattern(line: Line) -> Line:
        keywords = [word[:4] for word in line.words[3:-1:2]]
        if line.fields[0] not in closed or "PATT" not in keywords:
            return line
        place = 3 + 2 * keywords.index("PATT")
        return line.with_field(place, "SPEED").with_field(place + 1, 1)

    def never_opening(line: Line) -> Line:
        return line.with_field(2, "CLOSED") if line.fields[1] in closed else line

    actions = {line for line in _rule_actions(inp) if line.fields[2] in closed}
    inp = inp.edited("PIPES", without_check_valve).edited("PUMPS", without_speed_pattern)
    inp = inp.edited("CONTROLS", never_opening)
    inp = inp.edited(
        "RULES", lambda x: x.with_field(3, "STATUS").with_field(5, "CLOSED") if x in actions else x
    )
    return inp.appended("STATUS", (new_line(name, "Closed") for name in sorted(closed)))


def _rule_actions(inp: InpFile) -> Iterable[Line]:
    acting = False
    for line in inp.rows("RULES"):
        acting = line.words[0] in ("THEN", "ELSE") or (acting and line.words[0] == "AND")
        if acting and len(line.fields) > 5:
            yield line


def _unused_id(stem: str, suffix: str, taken: set[str]) -> str:
    """A legal ID that is not in `taken`, to which it is added."""
    letters = stem.replace(" ", "_").encode()
    for attempt in count(1):
        ending = suffix + (str(attempt) if attempt > 1 else "")
        name = letters[: _MAX_ID_BYTES - len(ending)].decode(errors="ignore") + ending
        if name not in taken:
            break
    taken.add(name)
    return name


def clock(seconds: int) -> str:
    return f"{seconds // 3600}:{seconds // 60 % 60:02}" + (
        f":{seconds % 60:02}" if seconds % 60 else ""
    )
