"""Standby power. A station's generators must cover the rated power of the pumps that they feed."""

from collections.abc import Iterator, Sequence
from itertools import repeat

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from wdn_opt.arrays import Bools, Designs, Floats
from wdn_opt.errors import InputError
from wdn_opt.network.energy import pump_energy
from wdn_opt.network.fittings import Fittings
from wdn_opt.network.model import Network
from wdn_opt.problem.config.decisions import StandbyKeys
from wdn_opt.problem.equipment.draft import Draft
from wdn_opt.problem.equipment.model import Item, Part, Row
from wdn_opt.units import POWER, WATER_POWER

_ONE_STATION = 200.0  # m of pipe between two pumps' inlets, and their outlets: a cable can span it
_MOST_GENERATORS = 100  # at one station: more means a wrong unit


class Station:
    """Its pumps are listed with all their candidates. Powers are in kW."""

    def __init__(
        self, pumps: list[str], stated: dict[str, float], generators: Floats, unit: str
    ) -> None:
        """`generators` is by [model, power or cost or carbon]."""
        self.pumps, self.unit, self._stated, self._generators = pumps, unit, stated, generators
        self.rating, self._sets = np.zeros(0), [(0.0, 0.0, 0.0, "")]

    def bind(self, network: Network) -> None:
        if len(self.rating):
            return
        self.links = np.array([network.link_index[name] for name in self.pumps])
        drawn = _at_design_point(network)
        self.rating = np.array([self._stated.get(name, drawn[name]) for name in self.pumps])
        is_new = network.is_candidate[self.links]
        most = self.rating[~is_new].sum() + 2 * (~is_new).sum() * self.rating[is_new].max(initial=0)
        if most > _MOST_GENERATORS * self._generators[:, 0].max():
            raise InputError(
                f"standby: the generators are far too small for pump {self.pumps[0]}, of "
                f"{self.rating[0] / POWER[self.unit]:,.0f} {self.unit}. Set power under [units]."
            )
        self._sets = _cheapest_sets(self._generators, most, POWER[self.unit])
        self._capacity, *self._prices = np.array([found[:3] for found in self._sets]).T

    def covered(self, fittings: Fittings) -> Floats:
        """[..., pump]"""
        return self.rating * (fittings.has_standby & ~fittings.is_absent)[..., self.links]

    def price(self, power: Floats) -> Floats:
        """[cost or carbon, ...]"""
        return np.array(self._prices)[:, self._capacity.searchsorted(power - 1e-9)]

    def generators(self, power: float) -> str:
        return self._sets[self._capacity.searchsorted(power - 1e-9)][3]


class Standby(Item):
    """`pumps` are one pump, or the candidates for one place. It pays by its share of the power."""

    kind, action = "pump", "standby"

    def __init__(self, pumps: list[str], station: Station) -> None:
        self.id, self._pumps, self._station = pumps[0], pumps, station
        self._own = [station.pumps.index(name) for name in pumps]
        self.parts = (Part(("", "yes"), (0, 1), (0.0, 0.0), 0, 1),)

    @property
    def roles(self) -> set[str]:
        return {f"standby power of pump {self.id}"}

    def bind(self, network: Network) -> None:
        self._station.bind(network)
        self._exported = [network.candidates.replacing.get(name, name) for name in self._pumps]

    def fit(self, options: Designs, out: Fittings) -> None:
        out.has_standby[:, self._station.links[self._own]] = options == 1

    def is_idle(self, fittings: Fittings) -> Bools:
        return np.asarray(fittings.is_absent[:, self._station.links[self._own]].all(axis=1))

    def share(self, fittings: Fittings) -> Floats:
        covered = self._station.covered(fittings)
        power = covered.sum(axis=-1)
        return self._station.price(power) * covered[..., self._own].sum(axis=-1) / power.clip(1e-9)

    def row(self, options: Sequence[int], fittings: Fittings) -> Row | None:
        covered, unit = self._station.covered(fittings), self._station.unit
        if not (own := covered[self._own]).any():
            return None
        rating, total = (x.sum() / POWER[unit] for x in (own, covered))
        generators = self._station.generators(covered.sum())
        value = f"{rating:.4g} of its station's {total:.4g} {unit}, on {generators} {unit}"
        return Row(self.kind, self._exported[own.argmax()], self.action, value, 0.0)

    def is_named(self, kind: str, name: str, action: str) -> bool:
        return (kind, action) == (self.kind, self.action) and name in self._exported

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
    generators = np.array(list(sizes))
    stated = draft.ratings | {name: x * POWER[unit] for name, x in keys.rated_power.items()}
    for pumps in [names] if keys.together else _stations(network, names):
        both = ((draft.in_place_of(name), draft.duplicating.get(name)) for name in pumps)
        places = [place for pair in both for place in pair if place]
        station = Station([name for place in places for name in place], stated, generators, unit)
        draft.candidate(standby=station.pumps)
        yield from (Standby(place, station) for place in places)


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


def _at_design_point(network: Network) -> dict[str, float]:
    """By pump: the kW that it draws at the middle of its curve."""
    efficiency, found = {x.link: np.array(x.efficiency).T for x in pump_energy(network)}, {}
    for pump in network.pumps:
        flow = pump.curve[len(pump.curve) // 2][0] if len(pump.curve) else 0.0
        percent = float(np.interp(flow, *efficiency[pump.link]).clip(1, 100))
        found[network.link_ids[pump.link]] = pump.water_power * WATER_POWER * 100 / percent
    return found


def _cheapest_sets(
    generators: Floats, most: float, unit: float
) -> list[tuple[float, float, float, str]]:
    """By rising power, to `most` at least: the power, cost, carbon and sizes of each best buy."""
    sets = latest = [(0.0, 0.0, 0.0, "")]
    while latest:
        grown = [
            (power + more[0], cost + more[1], carbon + more[2], f"{more[0] / unit:g} + {sizes}")
            for power, cost, carbon, sizes in latest
            if power < most
            for more in generators.tolist()
        ]
        best: list[tuple[float, float, float, str]] = []
        for found in sorted([*sets, *grown], key=lambda each: (-each[0], each[1], len(each[3]))):
            best += [found] * (not best or found[1] < best[-1][1] or not found[0])
        sets, latest = best[::-1], [found for found in best if found not in sets]
    return [(*found[:3], found[3].removesuffix(" + ")) for found in sets]
