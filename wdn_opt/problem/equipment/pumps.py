"""Replace a pump or put a duplicate beside it, with any model of a catalogue; or retire it."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Designs
from wdn_opt.errors import InputError
from wdn_opt.network.edits import unused_id
from wdn_opt.network.fittings import Fittings
from wdn_opt.network.headloss import pump_power_unit
from wdn_opt.network.model import Network
from wdn_opt.network.pump_edits import with_copy
from wdn_opt.network.pumps import Pump, PumpModel
from wdn_opt.network.versions import power_pump_note
from wdn_opt.problem.config.catalogues import Catalogue
from wdn_opt.problem.config.decisions import PumpKeys
from wdn_opt.problem.equipment.draft import Draft
from wdn_opt.problem.equipment.model import Item, Part, Row, option_labelled
from wdn_opt.units import FLOW, POWER, US_FLOW, WATER_POWER

_TOKEN_COST = 1.0  # of retiring a pump, so that none is retired for no gain


class _Offer(NamedTuple):
    model: PumpModel
    cost: float
    power: float  # kW given to the water, at the middle point of its curve
    rating: float | None  # kW
    carbon: float


class _Option(NamedTuple):
    power: float  # of all that then stands in that place
    label: str
    cost: float
    action: str
    model: int  # counted from 1
    carbon: float


class PumpChoice(Item):
    kind = "pump"

    def __init__(self, name: str, duplicate: str, options: Sequence[_Option]) -> None:
        powers, labels, costs, actions, models, carbon = zip(*options)
        drawn = actions.index("")
        # The largest of a catalogue may burst the mains, so generous means about twice the power.
        generous = min(int(np.searchsorted(powers, 2 * powers[drawn])), len(powers) - 1)
        self.id, self.parts = name, (Part(labels, powers, costs, drawn, generous, carbon),)
        self._duplicate, self._actions, self._models = duplicate, actions, np.array([*models, 0])

    def bind(self, network: Network) -> None:
        pumps = [network.link_ids[pump.link] for pump in network.pumps]
        self._places = [
            (pumps.index(name), network.link_index[name], np.array([*self._actions, ""]) == action)
            for name, action in ((self.id, "replace"), (self._duplicate, "duplicate"))
            if action in self._actions
        ]
        self._link = network.link_index[self.id]
        self._is_retired = np.array([*self._actions, ""]) == "retire"

    def fit(self, options: Designs, out: Fittings) -> None:
        for pump, link, is_there in self._places:
            rows = is_there[options[:, 0]]
            out.model[rows, pump], out.is_absent[rows, link] = self._models[options[rows, 0]], False
        out.is_absent[self._is_retired[options[:, 0]], self._link] = True

    def row(self, options: Sequence[int], fittings: Fittings) -> Row | None:
        (part,), (n,) = self.parts, options
        name = self._duplicate if self._actions[n] == "duplicate" else self.id
        row = Row("pump", name, self._actions[n], part.labels[n], part.cost[n])
        return row if n != part.drawn else None

    def is_named(self, kind: str, name: str, action: str) -> bool:
        is_replaced = name == self.id and not {"replace", "retire"}.isdisjoint(self._actions)
        return kind == "pump" and action != "standby" and (is_replaced or name == self._duplicate)

    @property
    def roles(self) -> set[str]:
        return {f"pump {self.id}" + " (duplicate)" * (a == "duplicate") for a in self._actions if a}

    def options_for(self, action: str, value: str) -> list[int]:
        offered = [n for n, own in enumerate(self._actions) if own and own == action]
        if not offered:
            actions = " or ".join(dict.fromkeys(filter(None, self._actions)))
            raise InputError(f"'{action}' is not open to pump {self.id}. Write {actions}.")
        return [offered[option_labelled([self.parts[0].labels[n] for n in offered], value)]]


def pump_choices(draft: Draft, keys: PumpKeys) -> Iterator[Item]:
    network, catalogue = draft.network, draft.catalogue(keys.catalogue, "curve")
    pumps = {network.link_ids[pump.link]: pump for pump in network.pumps}
    offers = list(_offers(draft, catalogue))
    if catalogue.power and network.flow_unit not in US_FLOW:
        draft.notes.append("a new " + power_pump_note(offer.model.name for offer in offers))
    for name in draft.chosen("pumps", keys.pumps, pumps):
        own, duplicate = _middle_power(pumps[name]), ""
        options = [_Option(own, "", 0.0, "", 0, 0.0)]
        if "retire" in keys.action and _may_retire(draft, name):
            options.append(_Option(0.0, "retired", _TOKEN_COST, "retire", 0, 0.0))
        for action in (action for action in keys.action if action != "retire"):
            if action == "duplicate":
                duplicate = _add_duplicate(draft, name, len(offers))
            place = duplicate if action == "duplicate" else name
            models = {**draft.candidates.models, place: tuple(offer.model for offer in offers)}
            draft.candidates = draft.candidates._replace(models=models)
            draft.ratings[place] = [offer.rating for offer in offers]
            kept = own * (action == "duplicate")
            options += [
                _Option(x.power + kept, x.model.name, x.cost, action, number, x.carbon)
                for number, x in enumerate(offers, 1)
            ]
        yield PumpChoice(name, duplicate, sorted(options))


def _may_retire(draft: Draft, name: str) -> bool:
    """EPANET refuses a file with a node that has no link, or a rule about a missing pump."""
    network, link = draft.network, draft.network.link_index[name]
    ends = np.append(network.start, network.end)
    is_only_link = np.bincount(ends)[[network.start[link], network.end[link]]].min() == 1
    is_in_rule = any(name in line.fields[2:3] for line in network.inp.rows("RULES"))
    if is_only_link or is_in_rule:
        reason = "a rule names it" if is_in_rule else "it is the only link of a node"
        draft.notes.append(f"pump {name} cannot be retired, since {reason}")
    return not (is_only_link or is_in_rule)


def _middle_power(pump: Pump | PumpModel) -> float:
    """It orders the options, whose numbers are in saved checkpoints."""
    return WATER_POWER * (pump.power or math.prod(pump.curve[len(pump.curve) // 2]))


def _offers(draft: Draft, catalogue: Catalogue) -> Iterator[_Offer]:
    units, network = draft.config.units, draft.network
    flow, power = FLOW[str(units.flow)], POWER[str(units.power)]
    in_file = POWER["hp" if network.flow_unit in US_FLOW else "kW"]
    for n, cost in enumerate(catalogue.cost):
        efficiency = (
            catalogue.efficiency[n % len(catalogue.efficiency)] if catalogue.efficiency else None
        )
        if catalogue.power:
            constant = catalogue.power[n] * power / in_file * pump_power_unit(network.flow_unit)
            model = PumpModel(f"{catalogue.power[n]:g} {units.power}", constant, (), efficiency)
        else:
            q, head = catalogue.curve[n][len(catalogue.curve[n]) // 2]
            name = f"{q:g} {units.flow} at {head:g} {network.height_unit}"
            name += f" (curve {n + 1})" * (sum((q, head) in c for c in catalogue.curve) > 1)
            curve = tuple((x * flow, y * network.length_unit) for x, y in catalogue.curve[n])
            model = PumpModel(name, 0.0, curve, efficiency)
        model = model._replace(name=catalogue.name[n]) if catalogue.name else model
        size = catalogue.power[n] * power if catalogue.power else _middle_power(model)
        rating = catalogue.rated_power[n] * power if catalogue.rated_power else None
        yield _Offer(model, cost, size, rating, catalogue.carbon[n] if catalogue.carbon else 0.0)


def _add_duplicate(draft: Draft, pump: str, models: int) -> str:
    """Up to format 3, a duplicate had another ID for each model."""
    name, *former = (unused_id(pump, "_dup", draft.links) for _ in range(models))
    draft.inp, draft.duplicate_of[pump] = with_copy(draft.inp, pump, name), name
    draft.candidate(links=[name])
    ids = {**draft.candidates.former_ids, **dict.fromkeys(former, name)}
    draft.candidates = draft.candidates._replace(former_ids=ids)
    return name
