"""The state of a network's tanks, pumps, controls and valves: all that a design does but pipes."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Floats, Ints
from wdn_opt.network import equipment_edits as edits
from wdn_opt.network.model import Network, Tank
from wdn_opt.network.operation import Control, Rule, Valve

UNSCHEDULED = -1  # in a schedule


class Fittings(NamedTuple):
    """Arrays by [design, ...], or of one design. Heads are in m. NaN leaves a value as drawn."""

    floor: Floats  # by tank
    empty: Floats
    first: Floats
    full: Floats
    area: Floats  # 0 for one with a volume curve
    site: Ints  # the junction of a candidate that is built; otherwise -1
    is_absent: Bools  # by link: a pump that is replaced or not built, or an unused riser
    has_standby: Bools  # by link
    setting: Floats  # by link: a valve's, as the file would have it
    level: Floats  # by control: the tank level at which it acts, as the file would have it
    rule_level: Floats  # the same for each candidate rule, which NaN leaves out
    schedule: Ints  # [pump, pattern step]: 1 on, 0 off, or UNSCHEDULED

    @classmethod
    def drawn(cls, network: Network, steps: int) -> "Fittings":
        """For one design, with schedules of so many `steps`."""
        tanks = [(t.floor, t.empty, t.first, t.full, t.area) for t in network.tanks]
        floor, empty, first, full, area = np.reshape(tanks, (-1, 5)).T
        links, controls = len(network.link_ids), len(network.controls)
        rules = len(network.candidates.rules)
        setting, level, rule_level = (np.full(n, np.nan) for n in (links, controls, rules))
        rest = network.is_candidate, np.zeros(links, bool), setting, level, rule_level
        schedule = np.full((len(network.pumps), steps), UNSCHEDULED, np.int8)
        return cls(floor, empty, first, full, area, np.full(len(tanks), -1), *rest, schedule)

    def repeated(self, designs: int) -> "Fittings":
        return Fittings._make(array[None].repeat(designs, axis=0) for array in self)

    def of(self, design: int) -> "Fittings":
        return Fittings._make(array[design] for array in self)


def fitted_tanks(network: Network, f: Fittings) -> tuple[Tank, ...]:
    sizes = zip(f.floor, f.empty, f.first, f.full, f.area)
    return tuple(
        tank._replace(floor=floor, empty=empty, first=first, full=full, area=area)
        for tank, (floor, empty, first, full, area) in zip(network.tanks, sizes)
    )


def fitted(network: Network, f: Fittings) -> Network:
    """The network with one design's equipment, in its text too. Nodes and links keep their numbers.

    An absent pump is left out of the text. An unbuilt tank stays, behind risers that are closed.
    """
    tanks, elevation, loading = fitted_tanks(network, f), network.elevation.copy(), network.loading
    elevation[network.tank_nodes], source_head = f.floor, loading.source_head.copy()
    source_head[network.tank_nodes - network.junctions] = f.first
    inp = edits.with_tanks(network.inp, network, tanks, f.floor, f.site)
    inp = edits.with_settings(edits.with_control_levels(inp, f.level), network, f.setting)
    pumps, patterns = [], list(loading.patterns)
    for pump, schedule in zip(network.pumps, f.schedule):
        if len(schedule) and schedule[0] != UNSCHEDULED and not f.is_absent[pump.link]:
            inp = edits.with_schedule(inp, network.link_ids[pump.link], schedule)
            pump = pump._replace(pattern=len(patterns))
            patterns.append(schedule.astype(float))
        pumps += [] if f.is_absent[pump.link] else [pump]
    absent = {network.link_ids[link] for link in np.flatnonzero(f.is_absent)}
    absent_nodes = {
        n for n, site in zip(network.tank_ids, f.site) if site < 0
    } & network.candidates.tanks
    inp = edits.with_rule_levels(inp, dict(zip(network.candidates.rules, f.rule_level)), absent)
    return replace(
        network,
        inp=edits.without_pumps(inp, absent),
        candidates=network.candidates._replace(
            rules=(),
            absent=frozenset(absent),
            unbuilt=frozenset(absent_nodes),
        ),
        tanks=tanks,
        pumps=tuple(pumps),
        valves=tuple(_fitted_valves(network, f)),
        controls=tuple(_fitted_controls(network, f)),
        rules=tuple(_fitted_rules(network, f)),
        loading=replace(loading, source_head=source_head, patterns=tuple(patterns)),
        elevation=elevation,
        is_open=network.is_open & ~f.is_absent,
    )


def _fitted_controls(network: Network, f: Fittings) -> Iterator[Control]:
    """A schedule takes the place of its pump's controls."""
    pumps = zip(network.pumps, f.schedule)
    scheduled = [pump.link for pump, is_on in pumps if len(is_on) and is_on[0] != UNSCHEDULED]
    for control, level in zip(network.controls, f.level):
        if not (f.is_absent[control.action.link] or control.action.link in scheduled):
            head = network.elevation[control.node] + level * network.length_unit
            yield control if np.isnan(level) else control._replace(threshold=head)


def _fitted_rules(network: Network, f: Fittings) -> Iterator[Rule]:
    levels = dict(zip(network.candidates.rules, f.rule_level))
    for rule in network.rules:
        first, *others = rule.premises
        level = levels.get(rule.name, first.value)
        actions = tuple(action for action in rule.actions if not f.is_absent[action.link])
        if rule.name not in levels or (actions and not np.isnan(level)):
            yield rule._replace(premises=(first._replace(value=level), *others), actions=actions)


def _fitted_valves(network: Network, f: Fittings) -> Iterator[Valve]:
    for valve in network.valves:
        setting = f.setting[valve.link] * valve.unit
        yield valve if np.isnan(setting) else valve._replace(setting=setting)


def with_reserves_open(network: Network) -> Network:
    return replace(network, tanks=tuple(tank.with_reserve_open() for tank in network.tanks))
