"""Enlarge a tank, or build one at a choice of sites."""

from collections.abc import Iterator, Sequence
from itertools import product, repeat

import numpy as np

from wdn_opt.arrays import Designs, Floats
from wdn_opt.errors import InputError, listing
from wdn_opt.network.edits import unused_id
from wdn_opt.network.fittings import Fittings
from wdn_opt.network.inp import new_line
from wdn_opt.network.model import Network
from wdn_opt.problem.config import Config
from wdn_opt.problem.config.decisions import PricedKeys, SiteKeys, TankKeys
from wdn_opt.problem.equipment.draft import Draft
from wdn_opt.problem.equipment.model import Conflict, Item, Part, Row
from wdn_opt.units import DAY, DIAMETER, LENGTH, PRESSURE, VOLUME

_DEPTH, _RISER_LENGTH = 5.0, 30.0  # m, where the config gives none
_PLAUSIBLE = 0.005, 20.0  # times a day's demand. Gallons for m3 are out by 264 times


class Enlargement(Item):
    kind, action = "tank", "enlarge"

    def __init__(self, name: str, volumes: Part) -> None:
        labels, values, cost = ["", *volumes.labels], [0.0, *volumes.values], [0.0, *volumes.cost]
        self.id, self.parts = (
            name,
            (Part(labels, values, cost, 0, len(labels) - 1, [0.0, *volumes.carbon]),),
        )

    def bind(self, network: Network) -> None:
        self._tank = network.tank_ids.index(self.id)

    def fit(self, options: Designs, out: Fittings) -> None:
        depth = out.full[:, self._tank] - out.empty[:, self._tank]
        out.area[:, self._tank] += self.parts[0].at(options[:, 0], 0.0) / depth


class NewTank(Item):
    """Its first part is a site with a riser's size, or no tank. The others are its dimensions."""

    kind, action = "tank", "build"

    def __init__(
        self,
        name: str,
        parts: Sequence[Part],
        risers: dict[str, str],
        walls: Floats,
        keys: SiteKeys,
    ) -> None:
        """`walls` is by [roughness or rating, option after the first]."""
        self.walls = walls
        self.id, self.parts, self.risers, self._keys = name, tuple(parts), risers, keys

    def bind(self, network: Network) -> None:
        self._tank, self._unit = network.tank_ids.index(self.id), network.length_unit
        sizes = (len(self.parts[0].labels) - 1) // len(self.risers)
        places = [(network.node_index[s], network.link_index[r]) for s, r in self.risers.items()]
        none = np.full((1, 2), -1)
        self._site, self.link = np.vstack([none, np.repeat(places, sizes, axis=0), none]).T

    def fit(self, options: Designs, out: Fittings) -> None:
        rows = np.flatnonzero(self._site[options[:, 0]] >= 0)
        own, at = options[rows].T, (rows, self._tank)
        volume, top, depth, reserve = (part.at(n) for part, n in zip(self.parts[1:], own[1:]))
        share = _first_share(self._keys)
        out.floor[at], out.empty[at], out.full[at] = top - depth - reserve, top - depth, top
        out.first[at], out.area[at] = top - depth + share * depth, volume / (depth + reserve)
        out.site[at], out.is_absent[rows, self.link[own[0]]] = self._site[own[0]], False

    def counted(self, options: Designs) -> Designs:
        as_drawn = [len(part.labels) for part in self.parts]
        return np.where(options[:, :1] > 0, options, as_drawn).astype(np.uint8)

    def conflicts(self, fittings: Fittings) -> Iterator[Conflict]:
        site, area = fittings.site[:, self._tank], fittings.area[:, self._tank]
        shares_site = (fittings.site[:, : self._tank] == site[:, None]).any(axis=1)
        yield f"tank {self.id} shares its site with another", 1.0 * (shares_site & (site >= 0))
        if widths := self._keys.widths:
            width = (4 * area / np.pi) ** 0.5 / self._unit
            beyond = abs(width - width.clip(*widths)) * self._unit * (site >= 0)
            yield f"tank {self.id} is not {widths[0]:g} to {widths[1]:g} wide", beyond

    def row(self, options: Sequence[int], fittings: Fittings) -> Row | None:
        return self._row(options) if options[0] else None


def _first_share(keys: SiteKeys) -> float:
    return 0.5 if keys.first_level is None else keys.first_level


def enlargements(draft: Draft, keys: TankKeys) -> Iterator[Item]:
    network, volumes = draft.network, _volumes(draft, keys, "")
    tanks = dict(zip(network.tank_ids, network.tanks))
    unfit = [name for name, tank in tanks.items() if not tank.area or tank.full <= tank.empty]
    reason = "has a volume curve or no range of levels, so it cannot be widened"
    remedy = "Draw it as a cylinder, or offer a new tank with sites"
    for name in draft.chosen("tanks", keys.tanks, tanks, unfit, (reason, remedy)):
        yield Enlargement(name, volumes)


def new_tanks(draft: Draft, keys: SiteKeys) -> Iterator[Item]:
    network, unit = draft.network, draft.network.length_unit
    sites = draft.chosen("sites", keys.sites, network.node_ids[: network.junctions])
    tops = keys.top_levels or sorted({round(tank.full / unit, 2) for tank in network.tanks})
    if not tops:
        raise InputError("top_levels: the network has no tank to take them from. List some heads.")
    dimensions = [
        _volumes(draft, keys, "volume"),
        Part.free("top", sorted(tops), len(tops) // 2, unit),
        *(
            Part.free(word, sorted(values), len(values) // 2, unit)
            for word, values in (
                ("depth", keys.depths or [round(_DEPTH / unit)]),
                ("reserve", keys.reserves or [0]),
            )
        ),
    ]
    length = keys.riser_length * unit if keys.riser_length else _RISER_LENGTH
    placement, walls = _placements(draft, keys, sites, length)
    count, options = keys.count or 1, len(placement.labels) - 1
    for number in range(count):
        name = unused_id("new", "_tank", draft.nodes)
        risers = {site: unused_id(f"{name}_{site}", "_riser", draft.links) for site in sites}
        floor, bore = tops[0] - _DEPTH / unit, placement.values[1] / network.diameter_unit
        levels = np.array([_first_share(keys), 0, 1]) * _DEPTH / unit
        draft.add("TANKS", [new_line(name, floor, *levels, 10, 0, comment="new tank")])
        pipe = length / unit, bore, walls[0, 0], 0, "Open"
        draft.add(
            "PIPES", [new_line(r, s, name, *pipe, comment="riser") for s, r in risers.items()]
        )
        draft.candidate(links=risers.values(), tanks=[name])
        yield NewTank(
            name,
            [placement._replace(generous=options * (number + 1) // count), *dimensions],
            risers,
            walls,
            keys,
        )


def _placements(
    draft: Draft, keys: SiteKeys, sites: list[str], length: float
) -> tuple[Part, Floats]:
    """Each site with each size of riser, whose diameter is the value. Also their walls."""
    units, network = draft.config.units, draft.network
    catalogue = draft.catalogue(keys.riser, "diameter", "riser")
    usual, count = float(np.median(network.roughness[network.is_pipe])), len(catalogue.diameter)
    stated = (
        catalogue.carbon or [0.0],
        catalogue.roughness or [usual],
        catalogue.max_pressure or [np.inf],
    )
    sizes = sorted(zip(catalogue.diameter, catalogue.cost, *(np.resize(x, count) for x in stated)))
    labels, values, cost, carbon, walls = [""], [0.0], [0.0], [0.0], []
    for site, (diameter, price, emitted, roughness, rating) in product(sites, sizes):
        labels.append(f"site {site}, riser {diameter:g}")
        values.append(diameter * DIAMETER[str(units.diameter)])
        cost.append(price * length / LENGTH[str(units.length)])
        carbon.append(emitted * length / LENGTH[str(units.length)])
        walls.append((roughness, rating * PRESSURE[str(units.pressure)]))
    return Part(labels, values, cost, 0, 0, carbon), np.transpose(walls)


def _volumes(draft: Draft, keys: PricedKeys, word: str) -> Part:
    catalogue = draft.catalogue(keys.catalogue, "volume")
    rows = zip(catalogue.volume, catalogue.cost, catalogue.carbon or repeat(0.0))
    volumes, cost, carbon = zip(*sorted(rows))
    part = Part.free(word, volumes, 0, VOLUME[str(draft.config.units.volume)])
    _check_unit(draft.config, draft.network, part)
    return part._replace(cost=cost, generous=len(cost) // 2, carbon=carbon)


def _check_unit(config: Config, network: Network, volumes: Part) -> None:
    stored = [tank.volume(tank.full) - tank.volume(tank.empty) for tank in network.tanks]
    daily, unit = network.loading.average(network.duration) * DAY, str(config.units.volume)
    is_tiny = volumes.values[-1] < _PLAUSIBLE[0] * min([daily, *(10 * x for x in stored)])
    if daily and (is_tiny or volumes.values[0] > _PLAUSIBLE[1] * max([daily, *stored])):
        sizes = listing(f"{value / VOLUME[unit]:,.0f}" for value in volumes.values)
        raise InputError(
            f"catalogue: tanks of {sizes} {unit} do not suit a network that draws "
            f"{daily / VOLUME[unit]:,.0f} {unit} a day. Set volume under [units]."
        )
