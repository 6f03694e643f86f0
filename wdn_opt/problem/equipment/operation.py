"""How equipment is run: pumps' hours, and valves' settings."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats, Ints
from wdn_opt.errors import InputError, listing
from wdn_opt.network.conditions import clock
from wdn_opt.network.fittings import UNSCHEDULED, Fittings
from wdn_opt.network.model import Network
from wdn_opt.network.operation import Trigger, Valve, ValveKind
from wdn_opt.network.pumps import Pump
from wdn_opt.problem.config.decisions import ScheduleKeys, ValveKeys
from wdn_opt.problem.equipment.draft import Draft
from wdn_opt.problem.equipment.levels import ruled_links, trigger
from wdn_opt.problem.equipment.model import Conflict, Item, Part, Row
from wdn_opt.units import DAY, FLOW, PRESSURE


class Schedule(Item):
    """A part for each pattern step of a day. A pump's duplicate shares it."""

    kind, action = "schedule", "set"

    def __init__(
        self, pumps: list[str], speeds: Floats, parts: int, max_starts: int | None
    ) -> None:
        """`speeds` are by pattern step, as the file has them."""
        self.id, self._pumps, self._max_starts, self.speeds = pumps[0], pumps, max_starts, speeds
        is_on = np.resize(speeds > 0, parts)
        self.parts = tuple(Part(("off", "on"), (0, 1), (0.0, 0.0), int(on), 1) for on in is_on)

    def bind(self, network: Network) -> None:
        names, loading = [network.link_ids[pump.link] for pump in network.pumps], network.loading
        self._rows, self._step = list(map(names.index, self._pumps)), loading.step
        self._links = [network.link_index[name] for name in self._pumps]
        self._on = np.where(self.speeds > 0, self.speeds, network.pump(self.id).usual_speed)
        self._clock_ahead = (network.clock_start - loading.start) % DAY

    def fit(self, options: Designs, out: Fittings) -> None:
        steps = out.schedule.shape[2]
        chosen = options[:, np.arange(steps) % len(self.parts)]
        speeds = np.where(
            (chosen > 1) | self._is_left(options)[:, None],
            UNSCHEDULED,
            chosen * np.resize(self._on, steps),
        )
        out.schedule[:, self._rows] = speeds[:, None]

    def is_idle(self, fittings: Fittings) -> Bools:
        """Its pump may be retired, and the duplicate run in its place."""
        return np.asarray(fittings.is_absent[..., self._links].all(axis=-1))

    def _is_left(self, options: Designs) -> Bools:
        """Where a change has a price, the file's own controls apply until that is paid."""
        return ~self.is_changed(options) & (self.fixed_cost > 0)

    def neighbours(self, options: Ints) -> Iterator[Ints]:
        """Start or stop a step sooner or later, switch any step, or move one to another time."""
        switch = np.eye(len(options), dtype=int)
        is_edge = (options != np.roll(options, 1)) | (options != np.roll(options, -1))
        yield options ^ switch[is_edge]
        yield options ^ switch
        for is_open in (is_edge, True):
            on, off = switch[is_open & (options > 0)], switch[is_open & (options == 0)]
            yield (options - on[:, None] + off).reshape(-1, len(options))
        steps = np.flatnonzero(options != np.roll(options, 1))
        yield options ^ switch[steps] ^ switch[steps - 1]
        ends = np.roll(steps, -1)  # a whole run, or a whole pause, comes a step sooner or later
        yield np.vstack([options ^ switch[steps - n] ^ switch[ends - n] for n in (0, 1)])

    def without(self, options: Ints) -> Ints:
        return super().without(options) if self.fixed_cost else 0 * options

    def conflicts(self, options: Designs, fittings: Fittings) -> Iterator[Conflict]:
        if most := self._max_starts:
            is_on = fittings.schedule[:, self._rows[0], : len(self.parts)] > 0
            starts = (is_on & ~np.roll(is_on, 1, axis=1)).sum(axis=1)
            yield f"pump {self.id} starts more than {most} times a day", (starts - most).clip(0.0)

    def row(self, options: Sequence[int], fittings: Fittings) -> Row | None:
        if self._is_left(np.array([options]))[0] or self.is_idle(fittings):
            return None
        edges = np.flatnonzero(np.diff([0, *options, 0])) * self._step
        value = f"on {_spans(edges)}" if len(edges) else "off"
        if self._clock_ahead and len(edges):
            value += f" (that is pattern time; by the clock, {_spans(edges + self._clock_ahead)})"
        return Row(self.kind, self.id, self.action, value, 0.0)

    def options_for(self, action: str, value: str) -> list[int]:
        times = {clock(n * self._step): n for n in range(len(self.parts) + 1)}
        spans = re.findall(r"([\d:]+)\s*-\s*([\d:]+)", value.partition("(")[0])
        is_sound = all(times.get(a, np.inf) < times.get(b, -1) for a, b in spans)
        if not is_sound or not (spans or value.strip().lower() == "off"):
            raise InputError(
                f"write 'off', or whole pattern steps like 'on 0:00-{clock(self._step)}'."
            )
        return [
            int(any(times[a] <= n < times[b] for a, b in spans)) for n in range(len(self.parts))
        ]


def _spans(edges: Ints) -> str:
    pairs = edges.reshape(-1, 2).tolist()
    return ", ".join(f"{clock(start % DAY)}-{clock((end - 1) % DAY + 1)}" for start, end in pairs)


class ValveSetting(Item):
    kind, action = "valve", "set"

    def __init__(self, name: str, part: Part, is_drawn_offered: bool) -> None:
        self.id, self.parts, self._is_drawn_offered = name, (part,), is_drawn_offered

    def bind(self, network: Network) -> None:
        self._valve = [network.link_ids[valve.link] for valve in network.valves].index(self.id)
        self._link = network.link_index[self.id]

    def is_idle(self, fittings: Fittings) -> Bools:
        return fittings.is_absent[..., self._link]

    def fit(self, options: Designs, out: Fittings) -> None:
        out.setting[:, self._valve] = self.parts[0].at(options[:, 0])

    def row(self, options: Sequence[int], fittings: Fittings) -> Row | None:
        if self.is_idle(fittings):
            return None
        return super().row(options, fittings) if self._is_drawn_offered else self._row(options)


def schedules(draft: Draft, keys: ScheduleKeys) -> Iterator[Item]:
    network, loading = draft.network, draft.network.loading
    if DAY % loading.step:
        raise InputError("schedules: the pattern time step does not divide a day. Change it.")
    pumps = {network.link_ids[pump.link]: pump for pump in network.pumps}
    on_pressure = (x for x in network.inp.rows("CONTROLS") if trigger(x))
    unfit = {
        x.fields[1] for x in on_pressure if network.node_index[x.fields[5]] < network.junctions
    }
    remedy = "Turn them into simple controls on tanks or times, or remove them"
    why = "is operated by rules or by a pressure", remedy
    for name in draft.chosen("schedules", keys.schedules, pumps, unfit | ruled_links(network), why):
        speeds = _speeds_by_step(network, pumps[name])
        yield Schedule(draft.with_duplicate(name), speeds, DAY // loading.step, keys.max_starts)


def _speeds_by_step(network: Network, pump: Pump) -> Floats:
    """By its pattern. Without one: through the first day, by the controls that act at a time."""
    loading = network.loading
    if pump.pattern:
        return loading.patterns[pump.pattern]
    times = (np.arange(0, DAY, loading.step) - loading.start) % DAY
    speeds = np.full(len(times), pump.usual_speed)
    own = [c for c in network.controls if c.action.link == pump.link]
    if own and all(control.is_timed for control in own):
        speeds[:] = pump.speed * network.is_open[pump.link]
        due = [
            c.threshold if c.trigger == Trigger.TIME else (c.threshold - network.clock_start) % DAY
            for c in own
        ]
        for number in np.argsort(due, kind="stable"):
            speeds[times >= due[number]] = own[number].action.setting
    return speeds if own or network.is_open[pump.link] else 0 * speeds


def valve_settings(draft: Draft, keys: ValveKeys) -> Iterator[Item]:
    network, units = draft.network, draft.config.units
    valves = {network.link_ids[valve.link]: valve for valve in network.valves}
    unfit = [name for name, valve in valves.items() if valve.kind == ValveKind.GPV]
    why = "has a curve, and no setting", "List other valves"
    factors = {ValveKind.FCV: FLOW[str(units.flow)], ValveKind.TCV: 1.0}
    unit_names = {ValveKind.FCV: str(units.flow), ValveKind.TCV: "(loss coefficient)"}
    for name in draft.chosen("valves", keys.valves, valves, unfit, why):
        valve = valves[name]
        factor = factors.get(valve.kind, PRESSURE[str(units.pressure)])
        unit = unit_names.get(valve.kind, str(units.pressure))
        settings = sorted(set(keys.settings))
        if keys.fixed_cost and not any(valve.is_usual(x * factor) for x in settings):
            settings.append(round(valve.usual_setting / factor, 9))  # to leave it costs nothing
        part = Part.free("", settings, 0, unit, factor / valve.unit)
        drawn = int(np.abs(np.multiply(part.values, valve.unit) - valve.usual_setting).argmin())
        draft.notes.extend(_unreached_settings(network, valve, factor))
        is_offered = valve.is_usual(part.values[drawn] * valve.unit)
        yield ValveSetting(name, part._replace(drawn=drawn, generous=drawn), is_offered)


def _unreached_settings(network: Network, valve: Valve, unit: float) -> Iterator[str]:
    name, given = network.link_ids[valve.link], network.settings_given(valve.link)
    if valve.setting is None and not given:
        state = "open" if network.is_open[valve.link] else "closed"
        yield f"valve {name} is held {state} under [STATUS], so choosing its setting does nothing"
    if others := sorted({setting for setting in given if setting and not valve.is_usual(setting)}):
        yield (
            f"the setting chosen for valve {name} replaces its {valve.usual_setting / unit:.6g}. "
            f"Its controls or rules still set {listing(f'{x / unit:.6g}' for x in others)}"
        )
