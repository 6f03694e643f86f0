"""Zones that draw more water than they are given, and tanks that no pipe can keep.

A zone is what pipes and valves join. Pumps lead from one to another.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Floats
from wdn_opt.assessment.head_bounds import highest_heads
from wdn_opt.errors import listing
from wdn_opt.findings import Finding
from wdn_opt.network.conditions import demands_of, drawing_water, tanks_under
from wdn_opt.network.model import LinkKind, Network
from wdn_opt.network.operation import ValveKind
from wdn_opt.network.topology import islands
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.limits import TOLERANCE
from wdn_opt.problem.remedies import any_of
from wdn_opt.problem.tanks import EMPTY
from wdn_opt.results.breaches import volume
from wdn_opt.results.confirmed import Confirmed, Trace, spare_head
from wdn_opt.units import DAY

_NOTICEABLE = 0.01  # of a zone's demand. Less may be where in their cycle its tanks happen to end
_NONSTOP = 0.98  # of the time


class ShortZone(NamedTuple):
    """Volumes are in m3 a day, with the most generous pipes that were tried."""

    load_case: str
    tanks: list[str]
    pumps: dict[str, float]  # those that feed it, and the share of the time for which each runs
    reservoirs: list[str]  # that pipes join it to
    inflows: list[str]  # junctions with a negative demand
    junctions: list[str]
    drawn: float  # by its junctions, and by pumps to other zones
    shortfall: float  # what its tanks lose, and the demand that is cut off
    is_proven: bool

    def in_words(self, network: Network, pipes: str) -> str:
        name = f"tank {listing(self.tanks)}" if self.tanks else f"junction {self.junctions[0]}"
        pumps = listing(
            f"{pump} (on {share:.0%} of the time)" for pump, share in self.pumps.items()
        )
        feeds = [f"pump {pumps}"] * bool(pumps)
        feeds += [f"reservoir {listing(self.reservoirs)}"] * bool(self.reservoirs)
        feeds += [f"the inflow at {listing(self.inflows)}"] * bool(self.inflows)
        outlook = "No pipes can cure that" if self.is_proven else "Pipes are unlikely to cure that"
        remedy = f"it needs {'more pumping or ' * bool(pumps)}another source"
        if not self.is_proven and min(self.pumps.values(), default=1) < _NONSTOP:
            remedy = "look at when its pumps run, and at their sizes"
        return (
            f"In load case {self.load_case}, the zone of {name} lacks supply. It has "
            f"{len(self.junctions):,} junction{'s' * (len(self.junctions) != 1)}, and is fed by "
            f"{' and '.join(feeds) or 'nothing'}. It draws {volume(network, self.drawn)} a "
            f"day, and {pipes} is {volume(network, self.shortfall)} a day short. "
            f"{outlook}: {remedy}"
        )


class _Volumes(NamedTuple):
    """Means over a period, in m3/s."""

    demand: Floats  # by node
    unserved: Floats  # by node: the demand less what arrives. A tank's is what it loses
    flow: Floats  # by link
    running: Floats  # by link: the share of the time for which it carries water


def short_zones(built: BuiltDesign, tried: Confirmed) -> list[ShortZone]:
    """`tried` holds a design, and then any with large pipes. A zone must fail in all of them."""
    network, found = built.network, []
    for number, case in enumerate(built.load_cases):
        if (
            case.sweep
            or not case.conditions.extended
            or case.conditions.is_emergency
            or case.conditions.power_cut
        ):
            continue
        zone = islands(network, (network.kind != LinkKind.PUMP) & ~case.is_closed)
        failing = [set(zone[nodes]) for nodes in _run_short(built, tried, number)]
        labels = sorted(set.intersection(*failing)) if failing else []
        if labels and number in tried.details[-1].traces:
            volumes = _volumes(built, tried.details[-1].traces[number], number)
            found += [_zone(built, number, zone == label, volumes) for label in labels]
    found = [zone for zone in found if zone.shortfall > _NOTICEABLE * zone.drawn]
    is_evidence = len(tried.designs) > 1 or not len(built.problem.choices.sizes)
    found = [zone for zone in found if is_evidence or zone.is_proven]
    return sorted(found, key=lambda zone: -zone.shortfall)


def starved_nodes(built: BuiltDesign, tried: Confirmed) -> Bools:
    """[load case, node]: short zones' tanks, and their junctions if a tank always runs empty."""
    network, names = built.network, [case.name for case in built.load_cases]
    is_starved = np.zeros((len(names), len(network.node_ids)), bool)
    for zone in short_zones(built, tried):
        number, tanks = (
            names.index(zone.load_case),
            [t for t in network.tanks if network.node_ids[t.node] in zone.tanks],
        )
        is_empty = tried.lowest_head[:, number, [t.node for t in tanks]] < [
            t.empty + EMPTY for t in tanks
        ]
        nodes = zone.tanks + zone.junctions * bool(is_empty.any(axis=1).all())
        is_starved[number, [network.node_index[name] for name in nodes]] = True
    return is_starved


def lost_tanks(built: BuiltDesign, tried: Confirmed, explained: list[ShortZone]) -> Iterator[str]:
    """The other tanks that miss their limits in every design tried."""
    network = built.network
    for number in np.flatnonzero(built.problem.guards_tanks & tried.has_converged.all()).tolist():
        name, ids = built.load_cases[number].name, np.array(network.tank_ids, object)
        begins_low = (
            np.array([t.first for t in tanks_under(network, built.load_cases[number].conditions)])
            < built.load_cases[number].tanks.least_head
        )
        begins_low &= not built.load_cases[number].conditions.is_emergency
        if begins_low.any():
            yield Finding(
                f"No pipe can help tank {listing(ids[begins_low])}: it begins below its reserve",
                "Lower that with tank_reserve_at, or list the tank under may_run_empty",
            )
        is_lost = _tank_fails(built, tried, number).all(axis=0) & ~begins_low
        is_lost &= ~np.isin(ids, [t for z in explained if z.load_case == name for t in z.tanks])
        if is_lost.any() and len(tried.designs) > 1:
            aspects = ["at its size", "at its height"]
            aspects[1] += " beside the other tanks" * (len(network.built_tanks) > 1)
            if any(network.is_switching[pump.link] for pump in network.pumps):
                aspects.append("at when its pumps run")
            yield Finding(
                f"In load case {name}, tank {listing(ids[is_lost])} misses its limit even with "
                "much larger pipes",
                f"Look {any_of(aspects, 'and')}",
            )


def _tank_fails(built: BuiltDesign, tried: Confirmed, number: int) -> Bools:
    """[design, tank]"""
    later = (x[:, number, built.network.tank_nodes] for x in (tried.lowest_head, tried.last_head))
    return built.load_cases[number].tanks.excess(tried.first_head[:, number], *later) > TOLERANCE


def _run_short(built: BuiltDesign, tried: Confirmed, number: int) -> Iterator[Bools]:
    """For each design, by node: tanks that fail, and junctions that fail as a tank runs empty."""
    network, nodes = built.network, built.network.tank_nodes
    empty = np.array([tank.empty + EMPTY for tank in network.tanks])
    is_short = spare_head(built.problem, tried)[:, number] < -TOLERANCE
    for row in np.flatnonzero(tried.has_converged):
        lowest, fails = tried.lowest_head[row, number], np.zeros(len(network.node_ids), bool)
        fails[: network.junctions] = (
            is_short[row] & (lowest[nodes] < empty)[network.is_tank_built].any()
        )
        fails[nodes] = _tank_fails(built, tried, number)[row]
        yield fails


def _volumes(built: BuiltDesign, trace: Trace, number: int) -> _Volumes:
    network, conditions, times = (
        built.network,
        built.load_cases[number].conditions,
        trace.series.time,
    )
    demand, seconds = np.zeros(len(network.node_ids)), max(int(np.ptp(times)), 1)
    for before, after in pairwise(times.tolist()):
        demand[: network.junctions] += (after - before) * demands_of(network, conditions, before)
    demand, flow, running = (total / seconds for total in (demand, trace.passed, trace.running))
    return _Volumes(demand, demand - network.net_inflow(flow), flow, running)


def _zone(built: BuiltDesign, number: int, is_inside: Bools, volumes: _Volumes) -> ShortZone:
    network = built.network
    is_pump, is_junction = (
        (network.kind == LinkKind.PUMP) & ~network.is_absent,
        np.arange(len(is_inside)) < network.junctions,
    )
    feeds = is_pump & is_inside[network.end]
    draws = is_pump & is_inside[network.start] & ~is_inside[network.end]
    unserved = max(volumes.unserved[is_inside & is_junction].sum(), 0)
    nodes, links = np.array(network.node_ids, object), np.array(network.link_ids, object)
    return ShortZone(
        load_case=built.load_cases[number].name,
        tanks=[name for name in nodes[is_inside] if name in network.built_tanks],
        pumps=dict(zip(links[feeds], volumes.running[feeds].tolist())),
        reservoirs=list(nodes[is_inside & ~is_junction & ~network.is_tank]),
        inflows=list(nodes[is_inside & (volumes.demand < 0)]),
        junctions=list(nodes[is_inside & is_junction & ~_is_intake(network)]),
        drawn=DAY * (volumes.demand[is_inside].clip(0).sum() + volumes.flow[draws].sum()),
        shortfall=DAY * (unserved + volumes.unserved[is_inside & network.is_tank].sum()),
        is_proven=volumes.demand[is_inside].sum() > _most_supply(built, number, is_inside),
    )


def _is_intake(network: Network) -> Bools:
    """By node: on the way from a reservoir to a pump. It has water, whatever the zone lacks."""
    is_reservoir = (np.arange(len(network.node_ids)) >= network.junctions) & ~network.is_tank
    is_outlet = is_reservoir[network.start] | is_reservoir[network.end]
    is_main = network.kind != LinkKind.PUMP
    island, outlets = islands(network, is_main & ~is_outlet), is_main & is_outlet
    fed = island[np.append(network.start[outlets], network.end[outlets])]
    served = np.append(island[: network.junctions][network.has_demand], island[network.is_tank])
    return np.isin(island, np.setdiff1d(fed, served))


def _most_supply(built: BuiltDesign, number: int, is_inside: Bools) -> float:
    """In m3/s: all that its pumps could give, and that its tanks may lose.

    Water runs downhill from a pump to wherever it is drawn, so the pump must lift it at least to
    the lowest head allowed there. Infinite where that argument does not hold.
    """
    network, case = built.network, built.load_cases[number]
    inside = is_inside[: network.junctions]
    has_reservoir = (is_inside & ~network.is_tank)[network.junctions :].any()
    has_breaker = any(valve.kind == ValveKind.PBV for valve in network.valves)
    if has_reservoir or has_breaker or network.power_law or len(network.emitters.node):
        return np.inf
    limits, stored = built.load_cases[number].tanks, 0.0
    sinks = [*case.min_head[inside & drawing_water(network, case.conditions)]]
    for tank, least, fall in zip(
        tanks_under(network, case.conditions), limits.least_head, limits.greatest_fall
    ):
        if is_inside[tank.node] and network.node_ids[tank.node] in network.built_tanks:
            sinks.append(tank.empty)
            last = max(tank.empty, least, tank.first - fall)
            stored += max(tank.volume(tank.first) - tank.volume(last), 0)
    pumps = [pump for pump in network.pumps if not case.is_closed[pump.link]]
    sinks += [-np.inf for pump in pumps if is_inside[network.start[pump.link]]]
    suction, lowest = highest_heads(built, number)[network.start], min(sinks, default=-np.inf)
    feeding = (pump for pump in pumps if is_inside[network.end[pump.link]])
    pumped = sum(
        p.most_flow(
            np.nan_to_num(lowest - suction[p.link], nan=-np.inf, neginf=-np.inf),
            network.top_speed(p),
        )
        for p in feeding
    )
    return pumped + stored / max(built.problem.timings[number].end, 1)
