"""The state of a network's tanks, pumps, controls and valves: all that a design does but pipes."""

from dataclasses import replace
from itertools import compress
from typing import NamedTuple, TypeVar

import numpy as np

from wdn_opt.arrays import Bools, Floats, Ints
from wdn_opt.network import equipment_edits as edits
from wdn_opt.network import project_edits, pump_edits
from wdn_opt.network.model import Network, Tank
from wdn_opt.network.operation import Action, Control, RuleAction, Valve

UNSCHEDULED = -1.0  # in a schedule
Setter = TypeVar("Setter", Valve, Action, RuleAction)


class Fittings(NamedTuple):
    """Arrays by [design, ...], or of one design. Heads are in m. NaN leaves a value as drawn."""

    floor: Floats  # by tank
    empty: Floats
    first: Floats
    full: Floats
    area: Floats  # 0 for one with a volume curve
    site: Ints  # the junction of a candidate that is built; otherwise -1
    is_built: Bools  # by tank
    is_absent: Bools  # by link: a duplicate pump, a riser or a project's link that is not built
    is_shut: Bools  # by link: a project has bypassed it
    model: Ints  # by pump: its place in `Network.models_of`
    has_standby: Bools  # by pump
    generators: Floats  # by pump: the kW chosen for its station. NaN goes by the pumps' ratings
    setting: Floats  # by valve: its usual one, as the file would have it
    level: Floats  # by control: the tank level at which it acts, as the file would have it
    rule_level: Floats  # the same for each candidate rule, which NaN leaves out
    schedule: Floats  # [pump, pattern step]: its speed, or UNSCHEDULED

    @classmethod
    def drawn(cls, network: Network, steps: int) -> "Fittings":
        """For one design, with schedules of so many `steps`."""
        tanks = [(t.floor, t.empty, t.first, t.full, t.area) for t in network.tanks]
        floor, empty, first, full, area = np.reshape(tanks, (-1, 5)).T
        pumps = len(network.pumps)
        return cls(
            *(floor, empty, first, full, area),
            site=np.full(len(tanks), -1),
            is_built=network.is_tank_built,
            is_absent=network.is_absent,
            is_shut=np.zeros(len(network.link_ids), bool),
            model=np.zeros(pumps, int),
            has_standby=np.zeros(pumps, bool),
            generators=np.full(pumps, np.nan),
            setting=np.full(len(network.valves), np.nan),
            level=np.full(len(network.controls), np.nan),
            rule_level=np.full(len(network.candidates.rules), np.nan),
            schedule=np.full((pumps, steps), UNSCHEDULED),
        )

    @property
    def is_scheduled(self) -> Bools:
        """By pump."""
        return np.asarray((self.schedule[..., :1] != UNSCHEDULED).any(axis=-1))

    def repeated(self, designs: int) -> "Fittings":
        return Fittings._make(array[None].repeat(designs, axis=0) for array in self)

    def of(self, design: int) -> "Fittings":
        return Fittings._make(array[design] for array in self)


def fitted_tanks(network: Network, f: Fittings) -> tuple[Tank, ...]:
    """Widening adds to a tank's dead volume only what stands on the added floor."""
    sizes = zip(f.floor, f.empty, f.first, f.full, f.area)
    return tuple(
        Tank(
            t.node,
            floor,
            empty,
            first,
            full,
            area,
            t.odd_volume + area * (empty - floor),
            t.overflows,
        )
        if t.area
        else t
        for t, (floor, empty, first, full, area) in zip(network.tanks, sizes)
    )


def fitted(network: Network, f: Fittings) -> Network:
    """The network with one design's equipment, in its text too. Nodes and links keep their numbers.

    An absent duplicate pump is left out of the text. An unbuilt tank or project stays, behind
    links that are closed.
    """
    for step in (_with_tanks, _with_levels, _with_settings, _with_pumps):
        network = step(network, f)
    absent, shut = (frozenset(compress(network.link_ids, x)) for x in (f.is_absent, f.is_shut))
    unbuilt = frozenset(compress(network.tank_ids, ~f.is_built))
    is_out, unwatched = f.is_absent | f.is_shut, set(network.tank_nodes[~f.is_built].tolist())
    added = absent & network.candidates.links
    inp = pump_edits.without_links(network.inp, added & network.inp.ids("PUMPS"))
    candidates = network.candidates._replace(
        models={}, rules=(), drawn=frozenset(), bypassed=frozenset()
    )
    return replace(
        network,
        inp=project_edits.out_of_service(inp, (absent - added) | shut, unbuilt),
        candidates=candidates._replace(absent=absent, shut=shut, unbuilt=unbuilt),
        is_open=network.is_open & ~is_out,
        pumps=tuple(
            pump._replace(pattern=0) if f.is_shut[pump.link] else pump
            for pump in network.pumps
            if not f.is_absent[pump.link]
        ),
        controls=tuple(
            c for c in network.controls if not (is_out[c.action.link] or c.node in unwatched)
        ),
        rules=tuple(
            rule._replace(actions=tuple(a for a in rule.actions if not is_out[a.link]))
            for rule in network.rules
        ),
    )


def _with_tanks(network: Network, f: Fittings) -> Network:
    tanks, elevation = fitted_tanks(network, f), network.elevation.copy()
    source_head = network.loading.source_head.copy()
    elevation[network.tank_nodes] = f.floor
    source_head[network.tank_nodes - network.junctions] = f.first
    return replace(
        network,
        inp=edits.with_tanks(network.inp, network, tanks, f.site),
        tanks=tanks,
        elevation=elevation,
        loading=replace(network.loading, source_head=source_head),
    )


def _with_levels(network: Network, f: Fittings) -> Network:
    def moved(control: Control, level: float) -> Control:
        head = network.elevation[control.node] + level * network.length_unit
        return control if np.isnan(level) else control._replace(threshold=head)

    levels, rules = dict(zip(network.candidates.rules, f.rule_level)), []
    for rule in network.rules:
        first, *others = rule.premises
        if rule.name not in levels:
            rules.append(rule)
        elif np.isnan(levels[rule.name]) or f.is_absent[rule.actions[0].link]:
            levels[rule.name] = np.nan
        else:
            rules.append(rule._replace(premises=(first._replace(value=levels[rule.name]), *others)))
    return replace(
        network,
        inp=edits.with_rule_levels(edits.with_control_levels(network.inp, f.level), levels),
        controls=tuple(map(moved, network.controls, f.level)),
        rules=tuple(rules),
    )


def _with_settings(network: Network, f: Fittings) -> Network:
    inp, chosen = network.inp, {}
    for valve, setting in zip(network.valves, f.setting):
        if not np.isnan(setting):
            inp = edits.with_setting(inp, network.link_ids[valve.link], valve, setting)
            chosen[valve.link] = valve, setting * valve.unit

    def reset(it: Setter) -> Setter:
        is_chosen = it.link in chosen and chosen[it.link][0].is_usual(it.setting)
        return it._replace(setting=chosen[it.link][1]) if is_chosen else it

    return replace(
        network,
        inp=inp,
        valves=tuple(map(reset, network.valves)),
        controls=tuple(c._replace(action=reset(c.action)) for c in network.controls),
        rules=tuple(r._replace(actions=tuple(map(reset, r.actions))) for r in network.rules),
    )


def _with_pumps(network: Network, f: Fittings) -> Network:
    """A schedule takes the place of its pump's controls."""
    inp, pumps, patterns = network.inp, list(network.pumps), list(network.loading.patterns)
    for number, pump in enumerate(network.pumps):
        name = network.link_ids[pump.link]
        if f.model[number]:
            model = network.candidates.models[name][f.model[number] - 1]
            inp = pump_edits.with_model(inp, network, name, model)
            pumps[number] = pump.as_model(model)
        if f.is_scheduled[number] and not f.is_absent[pump.link]:
            inp = pump_edits.with_schedule(inp, name, f.schedule[number])
            pumps[number] = pumps[number]._replace(pattern=len(patterns))
            patterns.append(f.schedule[number])
    scheduled = {pump.link for pump in compress(pumps, f.is_scheduled)}
    return replace(
        network,
        inp=inp,
        pumps=tuple(pumps),
        controls=tuple(c for c in network.controls if c.action.link not in scheduled),
        loading=replace(network.loading, patterns=tuple(patterns)),
    )
