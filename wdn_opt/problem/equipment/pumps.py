"""Replace or duplicate a pump. Each model that it may get is a candidate beside it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Designs
from wdn_opt.errors import InputError
from wdn_opt.network.edits import unused_id
from wdn_opt.network.fittings import Fittings
from wdn_opt.network.inp import Line, new_line
from wdn_opt.network.model import Network
from wdn_opt.problem.config.catalogues import Catalogue
from wdn_opt.problem.config.decisions import PumpKeys
from wdn_opt.problem.equipment.draft import Draft
from wdn_opt.problem.equipment.model import Item, Part, Row, option_labelled
from wdn_opt.units import FLOW, POWER, US_FLOW, WATER_POWER

RULED = "is operated by rules, which cannot be copied or moved", "Turn them into simple controls"


class _Model(NamedTuple):
    name: str
    cost: float
    power: float  # kW given to the water, at the middle of its curve
    words: tuple[str, str | float]  # that describe it under [PUMPS]
    efficiency: str | None  # a curve
    rating: float | None  # kW
    carbon: float


class PumpChoice(Item):
    kind = "pump"

    def __init__(self, name: str, part: Part, actions: Sequence[str], ids: Sequence[str]) -> None:
        """By option: `actions`, and the `ids` of the candidates."""
        self.id, self.parts, self._actions, self._ids = name, (part,), list(actions), list(ids)

    def bind(self, network: Network) -> None:
        self._links = np.array([network.link_index[name] for name in (*self._ids, self.id)])
        self._replaces = np.array([*self._actions, ""]) == "replace"

    def fit(self, options: Designs, out: Fittings) -> None:
        out.is_absent[:, self._links[-1]] |= self._replaces[options[:, 0]]
        rows = np.flatnonzero(self._links[options[:, 0]] != self._links[-1])
        out.is_absent[rows, self._links[options[rows, 0]]] = False

    def row(self, options: Sequence[int], fittings: Fittings) -> Row | None:
        (part,), (n,) = self.parts, options
        name = self._ids[n] if self._actions[n] == "duplicate" else self.id
        return (
            Row("pump", name, self._actions[n], part.labels[n], part.cost[n])
            if n != part.drawn
            else None
        )

    def is_named(self, kind: str, name: str, action: str) -> bool:
        return (
            kind == "pump"
            and name in self._ids
            and action != "standby"
            and (name != self.id or "replace" in self._actions)
        )

    @property
    def roles(self) -> set[str]:
        return {f"pump {self.id}" + " (duplicate)" * (a == "duplicate") for a in self._actions if a}

    def options_for(self, action: str, value: str) -> list[int]:
        offered = [n for n, own in enumerate(self._actions) if own and own == action]
        if not offered:
            actions = " or ".join(dict.fromkeys(filter(None, self._actions)))
            raise InputError(f"'{action}' is not open to pump {self.id}. Write {actions}.")
        return [offered[option_labelled([self.parts[0].labels[n] for n in offered], value)]]


def ruled_links(network: Network) -> set[str]:
    return {network.link_ids[link] for link in np.flatnonzero(network.is_ruled)}


def pump_choices(draft: Draft, keys: PumpKeys) -> Iterator[Item]:
    network = draft.network
    pumps = {network.link_ids[pump.link]: pump for pump in network.pumps}
    names = draft.chosen("pumps", keys.pumps, pumps, ruled_links(network), RULED)
    models = list(_models(draft, draft.catalogue(keys.catalogue, "curve")))
    for name in names:
        own = pumps[name].water_power * WATER_POWER
        options = [(own, "", 0.0, "", name, 0.0)]
        for action in keys.action:
            for model in models:
                power = model.power + own * (action == "duplicate")
                new = _added(draft, name, model, action)
                options.append((power, model.name, model.cost, action, new, model.carbon))
        powers, labels, costs, actions, ids, carbon = zip(*sorted(options))
        part = Part(labels, powers, costs, ids.index(name), _doubled(powers, own), carbon)
        yield PumpChoice(name, part, actions, ids)


def _doubled(powers: Sequence[float], own: float) -> int:
    """The largest of a catalogue may burst the mains, so generous means about twice the power."""
    return min(int(np.searchsorted(powers, 2 * own)), len(powers) - 1)


def _models(draft: Draft, catalogue: Catalogue) -> Iterator[_Model]:
    units, network = draft.config.units, draft.network
    flow, power = FLOW[str(units.flow)], POWER[str(units.power)]
    own_flow, own_power = (
        FLOW[network.flow_unit],
        POWER["hp" if network.flow_unit in US_FLOW else "kW"],
    )
    for n, cost in enumerate(catalogue.cost):
        efficiency = None
        if stated := catalogue.efficiency:
            efficiency = _curve(draft, "_efficiency", [(1.0, stated[n % len(stated)])])
        if catalogue.power:
            name, size = f"{catalogue.power[n]:g} {units.power}", catalogue.power[n] * power
            words: tuple[str, str | float] = "POWER", size / own_power
        else:
            points = [(q * flow / own_flow, head) for q, head in catalogue.curve[n]]
            (q, head), words = (
                catalogue.curve[n][len(points) // 2],
                ("HEAD", _curve(draft, "_pump", points)),
            )
            name = f"{q:g} {units.flow} at {head:g} {network.height_unit}"
            size = q * flow * head * network.length_unit * WATER_POWER
            name += f" (curve {n + 1})" * (
                sum([q, head] in map(list, c) for c in catalogue.curve) > 1
            )
        name = catalogue.name[n] if catalogue.name else name
        rating = catalogue.rated_power[n] * power if catalogue.rated_power else None
        carbon = catalogue.carbon[n] if catalogue.carbon else 0.0
        yield _Model(name, cost, size, words, efficiency, rating, carbon)


def _curve(draft: Draft, suffix: str, points: list[tuple[float, float]]) -> str:
    name = unused_id("new", suffix, draft.curves)
    draft.add("CURVES", (new_line(name, *point) for point in points))
    draft.candidate(curves=[name])
    return name


def _added(draft: Draft, pump: str, model: _Model, action: str) -> str:
    """It has its neighbour's speed, status, controls and tariff, but an efficiency of its own."""
    inp, is_duplicate = draft.network.inp, action == "duplicate"
    name = unused_id(pump, "_dup" if is_duplicate else "_new", draft.links)
    fields = next(line.fields for line in inp.rows("PUMPS") if line.fields[0] == pump)
    pairs = zip(fields[3::2], fields[4::2])
    speed = [word for pair in pairs if pair[0][:4].upper() in ("SPEE", "PATT") for word in pair]
    comment = f"new pump: {model.name}".replace("\n", " ")
    draft.add("PUMPS", [new_line(name, *fields[1:3], *model.words, *speed, comment=comment)])

    def copies(section: str, place: int) -> list[Line]:
        own = (x for x in inp.rows(section) if x.fields[place : place + 1] == [pump])
        return [Line(line.with_field(place, name).text) for line in own]

    draft.add("STATUS", copies("STATUS", 0))
    draft.add("CONTROLS", copies("CONTROLS", 1))
    energy = [x for x in copies("ENERGY", 1) if not x.words[2].startswith("EFFI")]
    energy += [new_line("PUMP", name, "EFFIC", model.efficiency)] if model.efficiency else []
    draft.add("ENERGY", energy)
    draft.candidate(links=[name])
    if model.rating:
        draft.ratings[name] = model.rating
    if is_duplicate:
        draft.duplicating.setdefault(pump, []).append(name)
    else:
        draft.candidates = draft.candidates._replace(
            replacing={**draft.candidates.replacing, name: pump}
        )
    return name
