"""How equipment is run: pumps' hours, and valves' settings."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from wdn_opt.arrays import Designs
from wdn_opt.errors import InputError
from wdn_opt.network.conditions import clock
from wdn_opt.network.fittings import UNSCHEDULED, Fittings
from wdn_opt.network.model import Network
from wdn_opt.network.solver_input import foreign_pressure_unit, solver_pressure_unit
from wdn_opt.problem.config.decisions import ScheduleKeys, ValveKeys
from wdn_opt.problem.equipment.draft import Draft
from wdn_opt.problem.equipment.levels import trigger
from wdn_opt.problem.equipment.model import Conflict, Item, Part, Row
from wdn_opt.problem.equipment.pumps import RULED, ruled_links
from wdn_opt.units import DAY, FLOW, PRESSURE


class Schedule(Item):
    """A part for each pattern step of a day. A pump's replacements and duplicates share it."""

    kind, action = "schedule", "set"

    def __init__(self, pumps: list[str], is_on: Sequence[int], max_starts: int | None) -> None:
        self.id, self._pumps, self._max_starts = pumps[0], pumps, max_starts
        self.parts = tuple(Part(("off", "on"), (0, 1), (0.0, 0.0), int(on), 1) for on in is_on)

    def bind(self, network: Network) -> None:
        names = [network.link_ids[pump.link] for pump in network.pumps]
        self._rows, self._step = list(map(names.index, self._pumps)), network.loading.step

    def fit(self, options: Designs, out: Fittings) -> None:
        out.schedule[:, self._rows] = np.where(options > 1, UNSCHEDULED, options.astype(int))[
            :, None
        ]

    def conflicts(self, fittings: Fittings) -> Iterator[Conflict]:
        if most := self._max_starts:
            is_on = fittings.schedule[:, self._rows[0]] > 0
            starts = (is_on & ~np.roll(is_on, 1, axis=1)).sum(axis=1)
            yield f"pump {self.id} starts more than {most} times a day", (starts - most).clip(0.0)

    def row(self, options: Sequence[int], fittings: Fittings) -> Row | None:
        edges = np.flatnonzero(np.diff([0, *options, 0])) * self._step
        spans = [f"{clock(start)}-{clock(end)}" for start, end in edges.reshape(-1, 2).tolist()]
        return Row(
            self.kind, self.id, self.action, f"on {', '.join(spans)}" if spans else "off", 0.0
        )

    def options_for(self, action: str, value: str) -> list[int]:
        times = {clock(n * self._step): n for n in range(len(self.parts) + 1)}
        spans = re.findall(r"([\d:]+)\s*-\s*([\d:]+)", value)
        is_sound = all(times.get(a, np.inf) < times.get(b, -1) for a, b in spans)
        if not is_sound or not (spans or value.strip().lower() == "off"):
            raise InputError(
                f"write 'off', or whole pattern steps like 'on 0:00-{clock(self._step)}'."
            )
        return [
            int(any(times[a] <= n < times[b] for a, b in spans)) for n in range(len(self.parts))
        ]


class ValveSetting(Item):
    kind, action = "valve", "set"

    def __init__(self, name: str, part: Part, is_drawn_offered: bool) -> None:
        self.id, self.parts, self._is_drawn_offered = name, (part,), is_drawn_offered

    def bind(self, network: Network) -> None:
        self._link = network.link_index[self.id]

    def fit(self, options: Designs, out: Fittings) -> None:
        out.setting[:, self._link] = self.parts[0].at(options[:, 0])

    def row(self, options: Sequence[int], fittings: Fittings) -> Row | None:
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
    why = "is operated by rules or by a pressure", RULED[1] + " on tanks or times, or remove them"
    for name in draft.chosen("schedules", keys.schedules, pumps, unfit | ruled_links(network), why):
        is_on = np.resize(loading.patterns[pumps[name].pattern] > 0, DAY // loading.step)
        family = [*draft.in_place_of(name), *draft.duplicating.get(name, ())]
        yield Schedule(family, is_on.tolist(), keys.max_starts)


def valve_settings(draft: Draft, keys: ValveKeys) -> Iterator[Item]:
    inp, units = draft.network.inp, draft.config.units
    valves = {line.fields[0]: line for line in inp.rows("VALVES")}
    unfit = [name for name, line in valves.items() if line.words[4] == "GPV"]
    why = "has a curve, and no setting", "List other valves"
    pressure = (
        PRESSURE[str(units.pressure)]
        / PRESSURE[foreign_pressure_unit(inp) or solver_pressure_unit(inp)]
    )
    factors = {"FCV": FLOW[str(units.flow)] / FLOW[draft.network.flow_unit], "TCV": 1.0}
    overridden = {line.fields[0] for line in inp.rows("STATUS")}
    for name in draft.chosen("valves", keys.valves, valves, unfit, why):
        line, settings = valves[name], sorted(set(keys.settings))
        part = Part.free(
            "", settings, 0, factors.get(line.words[4], pressure * draft.network.specific_gravity)
        )
        gaps = np.abs(np.subtract(part.values, float(line.fields[5])))
        drawn = int(gaps.argmin())
        is_offered = gaps[drawn] < 1e-9 and name not in overridden
        yield ValveSetting(name, part._replace(drawn=drawn, generous=drawn), is_offered)
