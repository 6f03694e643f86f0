"""Write a load case into an .inp file."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from wdn_opt.network import pump_edits
from wdn_opt.network.conditions import Conditions, clock, demands_of, extra_demand_factor, timing_of
from wdn_opt.network.edits import stub_line, unused_id, unused_series_id, with_stub
from wdn_opt.network.equipment_edits import with_first_levels, with_reserves_open
from wdn_opt.network.inp import InpFile, Line, new_line, starts_with
from wdn_opt.network.model import LinkKind, Network
from wdn_opt.network.rule_edits import asking_another_after, hours
from wdn_opt.network.time_edits import following_the_phase
from wdn_opt.units import FLOW

_SINK = 300.0  # m below its junction


def with_conditions(inp: InpFile, network: Network, conditions: Conditions) -> InpFile:
    """The file that is under these conditions from their time to its last step."""
    timing = timing_of(network, conditions)
    inp = following_the_phase(inp, network, timing)
    if conditions.growth:
        inp = with_growth(inp, network, conditions.growth)
    inp = with_new_demands(inp, network, conditions.new_demand)
    if conditions.first_levels:
        inp = with_first_levels(inp, conditions.first_levels)
    if conditions.multiplier != 1:
        multiplier = extra_demand_factor(network, conditions)
        inp = inp.with_setting("OPTIONS", "DEMAND MULTIPLIER", multiplier)
    if conditions.draws_in_full:
        inp = inp.with_setting("OPTIONS", "DEMAND MODEL", "DDA")
    if conditions.uses_reserves:
        inp = with_reserves_open(inp, network)
    if conditions.dry:
        inp = _with_demands_stopped(inp, network, conditions)
        names = {network.node_ids[node] for node in conditions.dry}
        extra = {name: x for name, x in conditions.extra_demand.items() if name not in names}
        conditions = replace(conditions, extra_demand=extra)
    if conditions.extra_demand:
        inp = _with_extra_demands(inp, network, conditions)
    if conditions.extended and timing.onset:
        for name in conditions.closed:
            inp = _with_link_closed_at(inp, network, name, timing.onset)
        for name in conditions.running:
            inp = _with_pump_running_from(inp, network, name, timing.onset)
    else:
        inp = with_links_held(inp, network, conditions)
    if not conditions.extended or conditions.duration is not None:
        inp = inp.with_setting("TIMES", "DURATION", clock(timing.last_end))
    if timing.report_step != network.report_step:  # which may have been what kept the steps short
        inp = inp.with_setting("TIMES", "REPORT TIMESTEP", clock(timing.report_step))
        inp = inp.with_setting("TIMES", "HYDRAULIC TIMESTEP", clock(timing.hydraulic_step))
    return _reporting_every_time(inp)


def with_links_held(inp: InpFile, network: Network, conditions: Conditions) -> InpFile:
    """Closed or running from the start, whatever patterns, controls and rules would do."""
    for name in conditions.running:
        inp = pump_edits.never_stopping(inp, network, network.pump(name))
    return with_links_closed(inp, conditions.closed) if conditions.closed else inp


def _reporting_every_time(inp: InpFile) -> InpFile:
    """A late start of the report, or one of averages, would hide the load case."""
    inp = inp.without("TIMES", lambda x: starts_with(x, "STAT") and x.words[-1] != "NONE")
    return inp.without(
        "TIMES", lambda x: starts_with(x, "REPO", "STAR", "") and bool(x.fields[2].strip("0:."))
    )


def with_growth(inp: InpFile, network: Network, factors: Sequence[float]) -> InpFile:
    growth = dict(zip(network.node_ids, factors))

    def grown(line: Line, place: int) -> Line:
        factor, demand = (
            growth.get(line.fields[0], 1),
            float("".join(line.fields[place : place + 1]) or 0),
        )
        return line.with_field(place, demand * factor) if demand > 0 and factor != 1 else line

    return inp.edited("JUNCTIONS", lambda x: grown(x, 2)).edited("DEMANDS", lambda x: grown(x, 1))


def with_new_demands(inp: InpFile, network: Network, flows: Mapping[str, float]) -> InpFile:
    """In the place of each junction's first demand, which is 0. So it follows that pattern."""
    unit = FLOW[network.flow_unit] * network.demand_multiplier
    waiting = {name: flow / unit for name, flow in flows.items()}

    def given(line: Line, place: int) -> Line:
        if line.fields[0] not in waiting:
            return line
        line = line.with_field(1, 0) if len(line.fields) < place else line
        return line.with_field(place, waiting.pop(line.fields[0]))

    if not flows:
        return inp
    return inp.edited("DEMANDS", lambda x: given(x, 1)).edited("JUNCTIONS", lambda x: given(x, 2))


def _with_demands_stopped(inp: InpFile, network: Network, conditions: Conditions) -> InpFile:
    """In an emergency, each gets a pattern that ends with the last whole step before the onset."""
    names, timing = [network.node_ids[n] for n in conditions.dry], timing_of(network, conditions)
    stopped, loading, taken = set(names), network.loading, inp.ids("PATTERNS")
    inp = inp.edited(
        "JUNCTIONS", lambda x: x.with_field(2, 0) if x.fields[0] in stopped and x.fields[2:] else x
    )
    inp = inp.edited("DEMANDS", lambda x: x.with_field(1, 0) if x.fields[0] in stopped else x)
    if not (conditions.extended and timing.onset):
        return inp
    ordinary = replace(conditions, dry=(), extra_demand={})
    times = np.arange(-loading.start, timing.last_end + 1, loading.step)
    unit = FLOW[network.flow_unit] * extra_demand_factor(network, conditions)
    flows = np.array([demands_of(network, ordinary, max(time, 0)) for time in times.tolist()])
    flows = flows[:, conditions.dry] * (times + loading.step <= timing.onset)[:, None] / unit
    for name, factors in zip(names, flows.T):
        if factors.any():
            pattern = unused_series_id(name, "_until_shut", taken)
            inp = inp.appended("PATTERNS", pump_edits.pattern_lines(pattern, factors))
            inp = inp.appended("DEMANDS", [new_line(name, 1, pattern, comment="until shut off")])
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
    pattern = unused_id("extra", "_demand", inp.ids("PATTERNS"))
    # A junction's first [DEMANDS] line replaces its [JUNCTIONS] demand, so that must be repeated.
    unlisted = set(demands) - inp.ids("DEMANDS")
    own = (line.fields for line in inp.rows("JUNCTIONS") if line.fields[0] in unlisted)
    lines = [new_line(fields[0], *fields[2:4]) for fields in own if len(fields) > 2]
    lines += [new_line(name, flow, pattern, comment="extra") for name, flow in demands.items()]
    inp = inp.appended("PATTERNS", pump_edits.pattern_lines(pattern, np.array(factors)))
    return inp.appended("DEMANDS", lines)


def _with_link_closed_at(inp: InpFile, network: Network, name: str, time: int) -> InpFile:
    """A link that something could open again is also isolated, as by a valve beside it."""
    link = network.link_index[name]
    shut = [name] if network.kind[link] != LinkKind.CHECK_VALVE_PIPE else []
    if network.is_switching[link]:
        inp, stub = with_stub(inp, network, name, at_end=True)
        inp = asking_another_after(inp, name, stub, time, "STATUS")
        shut.append(stub)
    return inp.appended("CONTROLS", (_timer(each, "CLOSED", time) for each in shut))


def _with_pump_running_from(inp: InpFile, network: Network, name: str, time: int) -> InpFile:
    """No control can be made to lapse. So a double obeys them until then, and is isolated."""
    pump = network.pump(name)
    if not network.is_switching[pump.link]:
        return inp.appended("CONTROLS", [_timer(name, pump.usual_speed, time)])
    double = unused_id(name, "_mains", inp.ids("PIPES", "PUMPS", "VALVES"))
    has_one_speed = network.speeds(pump) <= {pump.usual_speed}
    inp = pump_edits.with_link_renamed(inp, name, double)
    inp = pump_edits.with_copy(inp, double, name, is_operated=not has_one_speed)
    inp = asking_another_after(inp, double, name, time, "STATUS", "FLOW", "SETTING")
    inp, stub = with_stub(inp, network, double, at_end=True)
    timers = [_timer(link, "CLOSED", time) for link in (double, stub)]
    if has_one_speed:
        inp = inp.appended("STATUS", [new_line(name, 0)])
        return inp.appended("CONTROLS", [*timers, _timer(name, pump.usual_speed, time)])
    # Its speed must go on changing, so it turns from the start, behind a closed pipe.
    inp, gate = with_stub(pump_edits.never_stopping(inp, network, pump), network, name, at_end=True)
    inp = inp.appended("STATUS", [new_line(gate, "Closed")])
    return inp.appended("CONTROLS", [*timers, _timer(gate, "OPEN", time)])


def _timer(link: str, setting: str | float, time: int) -> Line:
    return new_line("LINK", link, setting, "AT", "TIME", hours(time))


def with_links_closed(inp: InpFile, links: Collection[str]) -> InpFile:
    def without_check_valve(line: Line) -> Line:
        is_check_valve = line.fields[0] in links and line.words[6:][-1:] == ["CV"]
        return line.with_field(-1, "Closed") if is_check_valve else line

    def in_rule(x: Line) -> list[Line]:
        return [x.with_field(3, "STATUS").with_field(5, "CLOSED") if x.fields[2] in links else x]

    pumps = sorted(inp.ids("PUMPS").intersection(links))
    for name in pumps:
        inp = pump_edits.without_pattern(inp, name)
    inp = inp.edited("PIPES", without_check_valve).with_rule_actions(in_rule)
    inp = inp.edited("CONTROLS", lambda x: x.with_field(2, "CLOSED") if x.fields[1] in links else x)
    # EPANET 2.2 leaves a closed pump its speed, and would end a step to take that away.
    lines = [new_line(name, "Closed") for name in sorted(set(links))]
    return inp.appended("STATUS", lines + [new_line(name, 0) for name in pumps])
