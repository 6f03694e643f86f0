"""Write a load case into an .inp file."""

from collections import defaultdict
from collections.abc import Collection, Mapping

import numpy as np

from wdn_opt.network.conditions import Conditions, clock, extra_demand_factor, timing_of
from wdn_opt.network.edits import stub_line, unused_id, with_stub
from wdn_opt.network.equipment_edits import with_links_renamed, with_reserves_open
from wdn_opt.network.inp import InpFile, Line, new_line, starts_with
from wdn_opt.network.model import LinkKind, Network
from wdn_opt.units import FLOW

_SINK = 300.0  # m below its junction


def with_conditions(inp: InpFile, network: Network, conditions: Conditions) -> InpFile:
    """The file that is under these conditions from their time to its last step."""
    if conditions.multiplier != 1:
        multiplier = extra_demand_factor(network, conditions)
        inp = inp.without("DEMANDS", lambda line: starts_with(line, "MULTIPLY"))
        inp = inp.with_setting("OPTIONS", "DEMAND MULTIPLIER", multiplier)
    if conditions.draws_in_full:
        inp = inp.with_setting("OPTIONS", "DEMAND MODEL", "DDA")
    if conditions.uses_reserves:
        inp = with_reserves_open(inp, network)
    timing = timing_of(network, conditions)
    if conditions.extra_demand:
        inp = _with_extra_demands(inp, network, conditions)
    if conditions.extended and timing.onset:
        inp = _with_links_closed_at(inp, network, conditions.closed, timing.onset)
        inp = _with_pumps_running_from(inp, network, conditions.running, timing.onset)
    else:
        inp = with_status(inp, conditions.running, "Open")
        inp = with_status(inp, conditions.closed, "Closed")
    if not conditions.extended or conditions.duration is not None:
        inp = inp.with_setting("TIMES", "DURATION", clock(timing.last_end))
    if timing.report_step != network.report_step:  # which may have been what kept the steps short
        inp = inp.with_setting("TIMES", "REPORT TIMESTEP", clock(timing.report_step))
        inp = inp.with_setting("TIMES", "HYDRAULIC TIMESTEP", clock(timing.hydraulic_step))
    if timing.offset:
        start = network.loading.start + timing.offset
        inp = inp.with_setting("TIMES", "PATTERN START", clock(start))
    return inp


def _with_extra_demands(inp: InpFile, network: Network, conditions: Conditions) -> InpFile:
    timing, loading, flows = (
        timing_of(network, conditions),
        network.loading,
        conditions.extra_demand,
    )
    # Under [DEMANDS], EPANET takes any such ID for the demand multiplier.
    reads_as_keyword = any(name.upper().startswith("MULT") for name in flows)
    is_on_a_step = not ((loading.start + timing.onset) % loading.step) and not (
        loading.start and timing.onset % timing.report_step
    )
    if reads_as_keyword or (timing.onset and not is_on_a_step):
        return _with_outlets(inp, network, flows, timing.onset)
    first, last = ((loading.start + time) // loading.step for time in (timing.onset, timing.end))
    factors = [0] * first + [1] * (1 + last - first) if timing.onset else [1]
    unit = FLOW[network.flow_unit] * extra_demand_factor(network, conditions)
    return _with_demands(inp, {name: flow / unit for name, flow in flows.items()}, factors)


def _with_outlets(inp: InpFile, network: Network, flows: Mapping[str, float], time: int) -> InpFile:
    """Extra demands that begin within a pattern period. Finer patterns would change every step.

    At that time a control sets a flow control valve, between the junction and a far lower sink.
    """
    nodes, links = set(network.node_ids), set(network.link_ids)
    lines: dict[str, list[Line]] = defaultdict(list)
    for name, flow in flows.items():
        near, far, sink = (unused_id(name, suffix, nodes) for suffix in ("_a", "_b", "_sink"))
        first, valve, last = (unused_id(name, suffix, links) for suffix in ("_a", "_extra", "_b"))
        level = network.elevation[network.node_index[name]] - np.sign(flow) * _SINK
        level /= network.length_unit
        lines["JUNCTIONS"] += [new_line(n, level, comment="extra demand") for n in (near, far)]
        lines["RESERVOIRS"].append(new_line(sink, level))
        lines["PIPES"] += [
            stub_line(network, first, name, near),
            stub_line(network, last, far, sink),
        ]
        ends = (near, far) if flow > 0 else (far, near)
        lines["VALVES"].append(new_line(valve, *ends, 1 / network.diameter_unit, "FCV", 0))
        lines["CONTROLS"].append(_timer(valve, abs(flow) / FLOW[network.flow_unit], time))
    for section, added in lines.items():
        inp = inp.appended(section, added)
    return inp


def _with_demands(inp: InpFile, demands: Mapping[str, float], factors: list[int]) -> InpFile:
    pattern = unused_id("extra", "_demand", {line.fields[0] for line in inp.rows("PATTERNS")})
    # A junction's first [DEMANDS] line replaces its [JUNCTIONS] demand, so that must be repeated.
    unlisted = set(demands) - {line.fields[0] for line in inp.rows("DEMANDS")}
    own = (line.fields for line in inp.rows("JUNCTIONS") if line.fields[0] in unlisted)
    lines = [new_line(fields[0], *fields[2:4]) for fields in own if len(fields) > 2]
    lines += [new_line(name, flow, pattern, comment="extra") for name, flow in demands.items()]
    inp = inp.appended("PATTERNS", (new_line(pattern, factor) for factor in factors))
    return inp.appended("DEMANDS", lines)


def _with_links_closed_at(
    inp: InpFile, network: Network, closed: Collection[str], time: int
) -> InpFile:
    """A link that something could open again is also isolated, as by a valve beside it."""
    for name in closed:
        link = network.link_index[name]
        shut = [name] if network.kind[link] != LinkKind.CHECK_VALVE_PIPE else []
        if network.is_switching[link]:
            inp, stub = with_stub(inp, network, link, at_end=True)
            shut.append(stub)
        inp = inp.appended("CONTROLS", (_timer(each, "CLOSED", time) for each in shut))
    return inp


def _with_pumps_running_from(
    inp: InpFile, network: Network, pumps: Collection[str], time: int
) -> InpFile:
    """No control can be made to lapse. So a double obeys them until then, and is isolated."""
    taken, is_operated = set(network.link_ids), network.is_switching
    for name in pumps:
        if is_operated[network.link_index[name]]:
            fields = next(line.fields for line in inp.rows("PUMPS") if line.fields[0] == name)
            double = unused_id(network.exported_ids[network.link_index[name]], "_mains", taken)
            efficiency = [x for x in inp.rows("ENERGY") if x.fields[1:2] == [name]]
            inp = with_links_renamed(
                _with_links_closed_at(inp, network, [name], time), {name: double}
            )
            pairs = zip(fields[3::2], fields[4::2])
            curve = [word for pair in pairs if pair[0][:4].upper() != "PATT" for word in pair]
            inp = inp.appended("PUMPS", [new_line(*fields[:3], *curve, comment="in the emergency")])
            inp = inp.appended("STATUS", [new_line(name, "Closed")]).appended("ENERGY", efficiency)
        inp = inp.appended("CONTROLS", [_timer(name, "OPEN", time)])
    return inp


def _timer(link: str, setting: str | float, time: int) -> Line:
    return new_line("LINK", link, setting, "AT", "TIME", (time + 0.01) / 3600)  # EPANET truncates


def with_status(inp: InpFile, links: Collection[str], status: str) -> InpFile:
    """Open or Closed, whatever patterns, controls and rules would do."""

    def without_check_valve(line: Line) -> Line:
        is_check_valve = line.fields[0] in links and line.words[6:][-1:] == ["CV"]
        return line.with_field(-1, "Closed") if is_check_valve else line

    def without_speed_pattern(line: Line) -> Line:
        keywords = [word[:4] for word in line.words[3:-1:2]]
        if line.fields[0] not in links or "PATT" not in keywords:
            return line
        place = 3 + 2 * keywords.index("PATT")
        return line.with_field(place, "SPEED").with_field(place + 1, 1)

    def never_switching(line: Line) -> Line:
        return line.with_field(2, status.upper()) if line.fields[1] in links else line

    if not links:
        return inp
    actions = {line for line in inp.rule_actions() if line.fields[2] in links}
    inp = inp.edited("PIPES", without_check_valve).edited("PUMPS", without_speed_pattern)
    inp = inp.edited("CONTROLS", never_switching)
    inp = inp.edited(
        "RULES",
        lambda x: x.with_field(3, "STATUS").with_field(5, status.upper()) if x in actions else x,
    )
    lines = [new_line(name, status) for name in sorted(set(links))]
    # Or else EPANET would end a step for a control that only sets a closed pump's speed to 0.
    controlled = {x.fields[1] for x in inp.rows("CONTROLS")}.intersection(links)
    pumps = [x.fields[0] for x in inp.rows("PUMPS") if x.fields[0] in controlled]
    return inp.appended("STATUS", lines + [new_line(n, 0) for n in pumps if status == "Closed"])
