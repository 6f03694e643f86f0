"""Standby power. A station's generators must cover its pumps' ratings, and what they draw."""

import re
from collections.abc import Iterator, Sequence
from itertools import compress, repeat
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from wdn_opt.arrays import Bools, Designs, Floats, Ints
from wdn_opt.errors import InputError, listing
from wdn_opt.network.energy import PumpEnergy, energy_by_model
from wdn_opt.network.fittings import Fittings
from wdn_opt.network.model import Network
from wdn_opt.network.pumps import Pump
from wdn_opt.problem.config.decisions import MAX_OPTIONS, StandbyKeys
from wdn_opt.problem.equipment.draft import Draft
from wdn_opt.problem.equipment.model import Item, Load, Part, Row
from wdn_opt.units import POWER, WATER_POWER

_ONE_STATION = 200.0  # m of pipe between two pumps' inlets, and their outlets: a cable can span it
_MOST_GENERATORS = 100  # at one station: more means a wrong unit
_POINTS, _BETWEEN_POINTS = 40, 1.05  # at which a curve is tried for its peak; and what that misses
_ROUNDING = 1 - 1e-6


class _Set(NamedTuple):
    power: float
    cost: float
    carbon: float
    sizes: str


class Generators(Item):
    """Of one station. The first option goes by its pumps' ratings, and the others are sets.

    Powers are in kW. A rating that is not stated is what the pump draws at its design point.
    """

    kind = "generators"

    def __init__(self, stated: dict[str, list[float | None]], catalogue: Floats, unit: str) -> None:
        """`stated` is by pump and model, and `catalogue` by [size, power or cost or carbon]."""
        self.id, self.unit, self.pumps = next(iter(stated)), unit, list(stated)
        self._given, self._catalogue = stated, catalogue

    def bind(self, network: Network) -> None:
        names, energy = [network.link_ids[x.link] for x in network.pumps], energy_by_model(network)
        self._places = np.array([names.index(name) for name in self.pumps])
        self._links = [network.link_index[name] for name in self.pumps]
        widest = max(map(len, self._given.values()))
        self._stated, self._rating, peak = np.zeros((3, len(self.pumps), widest))
        for row, (place, given) in enumerate(zip(self._places, self._given.values())):
            for model, pump in enumerate(network.models_of(network.pumps[place])):
                at_design, peak[row, model] = _draws(network, pump, energy[place][model])
                self._stated[row, model] = given[model] or 0.0
                self._rating[row, model] = given[model] or at_design
        utmost = _MOST_GENERATORS * self._catalogue[:, 0].max()
        if (rated := self._rating.max(axis=1).sum()) > utmost:
            raise InputError(
                f"standby: the generators are far too small for pump {self.id}, of "
                f"{self._rating[0, 0] / POWER[self.unit]:,.0f} {self.unit}. "
                "Set power under [units]."
            )
        most = np.clip(np.maximum(peak, self._rating).max(axis=1).sum(), rated, utmost)
        self._sets = _cheapest_sets(self._catalogue, most, POWER[self.unit])
        self._power, *self._prices = np.array([found[:3] for found in self._sets]).T
        labels, count = [found.sizes for found in self._sets], len(self._sets)
        self.parts = (Part(labels, [np.nan, *self._power[1:]], [0.0] * count, 0, count - 1),)

    def fit(self, options: Designs, out: Fittings) -> None:
        out.generators[:, self._places] = self.parts[0].at(options)

    def is_idle(self, fittings: Fittings) -> Bools:
        return np.asarray(~self._is_fed(fittings).any(axis=-1))

    def loads(self, fittings: Fittings, peaks: Floats) -> Iterator[Load]:
        drawn = (peaks[:, self._places] * self._is_fed(fittings)).sum(axis=1)
        yield Load(self.id, drawn, self._power[self.chosen(fittings)])

    def row(self, options: Sequence[int], fittings: Fittings) -> Row | None:
        """Its pumps' rows tell of it."""
        return None

    def is_named(self, kind: str, name: str, action: str) -> bool:
        return (kind, action) == (Standby.kind, Standby.action) and name in self.pumps

    def read(self, action: str, value: str, options: Designs) -> None:
        if sizes := re.search(r"\bon (\d[\d. +]*)", value):
            power = sum(map(float, re.findall(r"\d+\.?\d*", sizes[1]))) * POWER[self.unit]
            enough = min(self._power.searchsorted(power * _ROUNDING), len(self._sets) - 1)
            options[0] = max(options[0], enough)

    def chosen(self, fittings: Fittings) -> Ints:
        """The set of each design. It is never smaller than the ratings that are stated."""
        stated, rated = (
            self._of_fed(x, fittings).sum(axis=-1) for x in (self._stated, self._rating)
        )
        power = fittings.generators[..., self._places[0]]
        power = np.where(np.isnan(power), rated, np.maximum(power, stated) * (rated > 0))
        return np.asarray(self._power.searchsorted(power - 1e-9))

    def share_of(self, pump: str, fittings: Fittings) -> Floats:
        """[cost or carbon, ...]: each pump pays by its rating."""
        rating = self._of_fed(self._rating, fittings)
        share = rating[..., self.pumps.index(pump)] / rating.sum(axis=-1).clip(1e-9)
        return np.array(self._prices)[:, self.chosen(fittings)] * share

    def in_words(self, pump: str, fittings: Fittings) -> str:
        """For one design. Empty if this pump has no standby power."""
        is_fed, own = self._is_fed(fittings), self.pumps.index(pump)
        stated = self._of_fed(self._stated, fittings) / POWER[self.unit]
        words = f"on {self._sets[self.chosen(fittings)].sizes} {self.unit}"
        if stated[is_fed].all():
            words = f"{stated[own]:.4g} of its station's {stated.sum():.4g} {self.unit}, {words}"
        elif others := [name for name in compress(self.pumps, is_fed) if name != pump]:
            words = f"with pump {listing(others)}, {words}"
        return words * bool(is_fed[own])

    def _is_fed(self, fittings: Fittings) -> Bools:
        return fittings.has_standby[..., self._places] & ~fittings.is_absent[..., self._links]

    def _of_fed(self, by_model: Floats, fittings: Fittings) -> Floats:
        """[..., pump]"""
        own = by_model[np.arange(len(by_model)), fittings.model[..., self._places]]
        return own * self._is_fed(fittings)


class Standby(Item):
    """Whether one pump runs on its station's generators."""

    kind, action = "pump", "standby"

    def __init__(self, name: str, station: Generators) -> None:
        self.id, self._station = name, station
        self.parts = (Part(("", "yes"), (0, 1), (0.0, 0.0), 0, 1),)

    @property
    def job(self) -> Item:
        return self._station

    @property
    def roles(self) -> set[str]:
        return {f"standby power of pump {self.id}"}

    def bind(self, network: Network) -> None:
        self._link = network.link_index[self.id]
        self._pump = [pump.link for pump in network.pumps].index(self._link)

    def fit(self, options: Designs, out: Fittings) -> None:
        out.has_standby[:, self._pump] = options[:, 0] == 1

    def is_idle(self, fittings: Fittings) -> Bools:
        return fittings.is_absent[:, self._link]

    def share(self, fittings: Fittings) -> Floats:
        return self._station.share_of(self.id, fittings)

    def row(self, options: Sequence[int], fittings: Fittings) -> Row | None:
        value = self._station.in_words(self.id, fittings)
        return Row(self.kind, self.id, self.action, value, 0.0) if value else None

    def is_named(self, kind: str, name: str, action: str) -> bool:
        return (kind, name, action) == (self.kind, self.id, self.action)

    def options_for(self, action: str, value: str) -> list[int]:
        return [int(value.strip().lower() not in ("no", "false", "0"))]


def standby_power(draft: Draft, keys: StandbyKeys) -> Iterator[Item]:
    network, unit = draft.network, str(draft.config.units.power)
    known = [network.link_ids[pump.link] for pump in network.pumps]
    names = draft.chosen("standby", keys.standby, known)
    draft.chosen("rated_power", list(keys.rated_power), known)
    if not any(case.power_cut for case in draft.config.load_cases):
        raise InputError("standby: no load case needs it. Add one with power_cut = true.")
    listed = draft.catalogue(keys.catalogue, "power")
    sizes = zip(np.multiply(listed.power, POWER[unit]), listed.cost, listed.carbon or repeat(0.0))
    catalogue, own = (
        np.array(list(sizes)),
        {n: x * POWER[unit] for n, x in keys.rated_power.items()},
    )
    for pumps in [names] if keys.together else _stations(network, names):
        pumps = [name for pump in pumps for name in draft.with_duplicate(pump)]
        stated = {name: [own.get(name), *draft.ratings.get(name, ())] for name in pumps}
        station = Generators(stated, catalogue, unit)
        draft.candidate(standby=pumps)
        yield from (*(Standby(name, station) for name in pumps), station)


def _stations(network: Network, pumps: list[str]) -> list[list[str]]:
    pipes, size = network.is_pipe, len(network.node_ids)
    ends = network.start[pipes].astype(np.int32), network.end[pipes].astype(np.int32)
    graph = sparse.csr_array((network.length[pipes], ends), (size, size))
    links = [network.link_index[name] for name in pumps]
    apart = sum(
        csgraph.dijkstra(graph, directed=False, indices=nodes, limit=_ONE_STATION)[:, nodes]
        for nodes in (network.start[links], network.end[links])
    )
    count, station = csgraph.connected_components(np.isfinite(apart))
    return [[pumps[n] for n in np.flatnonzero(station == own)] for own in range(count)]


def _draws(network: Network, pump: Pump, energy: PumpEnergy) -> tuple[float, float]:
    """The kW at its design point, and about the most anywhere on its curve, at its top speed."""
    flow, water_power = np.zeros(1), np.array([pump.power])
    percent = np.array([min((percent for _, percent in energy.efficiency if percent), default=1)])
    if pump.curve:
        flow = np.append(pump.design_point[0], np.linspace(0, pump.most_flow(0, 1), _POINTS))
        water_power = flow * list(map(pump.lift, flow))
        percent = np.interp(flow, *np.transpose(energy.efficiency))
    power = water_power * WATER_POWER * 100 / percent.clip(1, 100)
    faster = network.specific_gravity * max(network.top_speed(pump), 1) ** 3
    return power[0], power.max() * faster * _BETWEEN_POINTS


def _cheapest_sets(catalogue: Floats, most: float, unit: float) -> list[_Set]:
    """The best buys by rising power, to `most` at least."""
    sets = latest = [_Set(0.0, 0.0, 0.0, "")]
    while latest:
        grown = [
            _Set(
                old.power + power,
                old.cost + cost,
                old.carbon + carbon,
                f"{power / unit:g} + {old.sizes}",
            )
            for old in latest
            if old.power < most
            for power, cost, carbon in catalogue.tolist()
        ]
        best: list[_Set] = []
        for found in sorted([*sets, *grown], key=lambda x: (-x.power, x.cost, len(x.sizes))):
            best += [found] * (not best or found.cost < best[-1].cost or not found.power)
        sets, latest = best[::-1], [found for found in best if found not in sets]
    while len(sets) >= MAX_OPTIONS:  # the one goes that saves least against the next
        cost = np.array([found.cost for found in sets[1:]])
        del sets[1 + int((cost[1:] / cost[:-1].clip(1e-9)).argmin())]
    return [found._replace(sizes=found.sizes.removesuffix(" + ")) for found in sets]
