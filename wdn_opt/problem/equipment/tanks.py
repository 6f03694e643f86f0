"""Enlarge a tank, or build one at a choice of sites."""

from collections.abc import Iterator, Sequence
from itertools import product, repeat

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.errors import InputError, listing
from wdn_opt.network.edits import unused_id
from wdn_opt.network.fittings import Fittings
from wdn_opt.network.inp import new_line
from wdn_opt.network.model import Network
from wdn_opt.problem.config import Config
from wdn_opt.problem.config.decisions import MAX_OPTIONS, PricedKeys, SiteKeys, TankKeys
from wdn_opt.problem.equipment.draft import Draft
from wdn_opt.problem.equipment.model import STEPS, Conflict, Item, Label, Part, Row, stepped
from wdn_opt.units import DAY, DIAMETER, LENGTH, PRESSURE, VOLUME

_VOLUME, _TOP, _DEPTH, _RESERVE = range(1, 5)  # parts of a new tank
_TOGETHER = (_TOP, _DEPTH, 1), (_DEPTH, _RESERVE, -1), (_VOLUME, _RESERVE, 1), (_VOLUME, _DEPTH, 1)
_USUAL_DEPTH, _RISER_LENGTH = 5.0, 30.0  # m, where the config gives none
_ADJACENT_SITES = 4  # about as many as a junction has pipes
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
    """A place is a site with a riser's size, counted from 1; or 0 for no tank.

    The first part chooses the place, and the next four the dimensions. Where there are more places
    than one part can list, further parts follow, of which a design may use only one.
    """

    kind, action = "tank", "build"

    def __init__(
        self,
        name: str,
        places: Part,
        dimensions: Sequence[Part],
        risers: dict[str, str],
        walls: Floats,
        keys: SiteKeys,
    ) -> None:
        """`walls` is by [roughness or rating, place after the first]."""
        self.id, self.risers, self._keys = name, risers, keys
        self._places, self._walls = places, walls
        self._riser_sizes = (len(places.labels) - 1) // len(risers)
        self._per_part = (MAX_OPTIONS - 1) // self._riser_sizes * self._riser_sizes
        first, *others = map(self._page, range(0, len(places.labels) - 1, self._per_part))
        self.parts = (first, *dimensions, *others)
        self._pages = np.array([0, *range(1 + len(dimensions), len(self.parts))])

    def _page(self, before: int) -> Part:
        """No tank, and the places after so many."""
        places, last = self._places, before + self._per_part
        own = [0, *range(before + 1, min(last + 1, len(places.labels)))]
        values, cost, carbon = (
            np.take(column, own).tolist() for column in (places.values, places.cost, places.carbon)
        )
        generous = own.index(places.generous) if places.generous in own else 0
        return Part([places.labels[n] for n in own], values, cost, 0, generous, carbon)

    def bind(self, network: Network) -> None:
        self._tank, self._unit = network.tank_ids.index(self.id), network.length_unit
        ends = [(network.node_index[s], network.link_index[r]) for s, r in self.risers.items()]
        self._site, self._link = np.vstack([(-1, -1), np.repeat(ends, self._riser_sizes, axis=0)]).T
        self._network, self._nearest = network, dict[int, Ints]()

    def riser_options(self) -> Iterator[tuple[int, Ints, Floats]]:
        """For each part with places: its number, and by option after the first, the riser and
        its [diameter, roughness or rating]."""
        sizes = np.vstack([self._places.values[1:], self._walls])
        for page, part in enumerate(self._pages.tolist()):
            own = slice(page * self._per_part, (page + 1) * self._per_part)
            yield part, self._link[1:][own], sizes[:, own]

    def place(self, options: Ints) -> Ints:
        """By design."""
        own = options[:, self._pages].astype(int)
        is_chosen = (own > 0) & (own < [len(self.parts[n].labels) for n in self._pages])
        return ((own + self._per_part * np.arange(len(self._pages))) * is_chosen).max(axis=1)

    def _at(self, options: Ints, places: Ints) -> Ints:
        """A row of options for each of these places."""
        rows, (page, own) = np.tile(options, (len(places), 1)), divmod(places - 1, self._per_part)
        rows[:, self._pages] = 0
        rows[np.arange(len(rows)), self._pages[page.clip(0)]] = (own + 1) * (places > 0)
        return rows

    def neighbours(self, options: Ints) -> Iterator[Ints]:
        """Another riser or site; one dimension; or two, so that its floor or its width stays."""
        sizes, (place,) = self._riser_sizes, self.place(options[None])
        if not place:
            yield self._at(options, np.arange(1, len(self._site)))
            return
        site, riser = divmod(place - 1, sizes)
        yield self._at(options, 1 + site * sizes + np.clip(riser + STEPS, 0, sizes - 1))
        if site not in self._nearest:
            self._nearest[site] = self._nearest_sites(site)
        yield self._at(options, 1 + self._nearest[site] * sizes + riser)
        yield self._at(options, np.append(1 + np.arange(len(self.risers)) * sizes + riser, 0))
        for part in (_VOLUME, _TOP, _DEPTH, _RESERVE):
            yield stepped(options, {part: STEPS})
        by, other_by = np.array([[1, 1, 2, 2, -1, -1, -2, -2], [1, 2, 1, 2, -1, -2, -1, -2]])
        for one, other, way in _TOGETHER:
            yield stepped(options, {one: by, other: way * other_by})

    def _nearest_sites(self, site: int) -> Ints:
        network, nodes = self._network, self._site[1 :: self._riser_sizes]
        is_there, count = ~network.is_candidate, len(network.node_ids)
        ends = network.start[is_there], network.end[is_there]
        links = sparse.csr_array((np.ones(is_there.sum()), ends), (count, count))
        steps = csgraph.dijkstra(links, directed=False, indices=nodes[site], unweighted=True)
        return np.argsort(steps[nodes], kind="stable")[1 : 1 + _ADJACENT_SITES]

    def outline(self, options: Designs) -> Ints:
        """Its site."""
        return self._site[self.place(options)]

    def without(self, options: Ints) -> Ints:
        return self._at(options, np.zeros(1, int))[0]

    def fit(self, options: Designs, out: Fittings) -> None:
        rows = np.flatnonzero(places := self.place(options))
        at, places = (rows, self._tank), places[rows]
        volume, top, depth, reserve = (
            self.parts[n].at(options[rows, n]) for n in (_VOLUME, _TOP, _DEPTH, _RESERVE)
        )
        share = _first_share(self._keys)
        out.floor[at], out.empty[at], out.full[at] = top - depth - reserve, top - depth, top
        out.first[at], out.area[at] = top - depth + share * depth, volume / (depth + reserve)
        out.is_built[at] = True
        out.site[at], out.is_absent[rows, self._link[places]] = self._site[places], False

    def counted(self, options: Designs) -> Designs:
        as_drawn = [len(part.labels) for part in self.parts]
        return np.where(self.place(options)[:, None] > 0, options, as_drawn).astype(np.uint8)

    def conflicts(self, options: Designs, fittings: Fittings) -> Iterator[Conflict]:
        site, area = fittings.site[:, self._tank], fittings.area[:, self._tank]
        shares_site = (fittings.site[:, : self._tank] == site[:, None]).any(axis=1)
        yield f"tank {self.id} shares its site with another", 1.0 * (shares_site & (site >= 0))
        if len(self._pages) > 1:
            others = (np.count_nonzero(options[:, self._pages], axis=1) - 1).clip(0)
            yield f"tank {self.id} is at several sites", 1.0 * others * (site >= 0)
        if widths := self._keys.widths:
            width = (4 * area / np.pi) ** 0.5 / self._unit
            beyond = abs(width - width.clip(*widths)) * self._unit * (site >= 0)
            yield f"tank {self.id} is not {widths[0]:g} to {widths[1]:g} wide", beyond

    def row(self, options: Sequence[int], fittings: Fittings) -> Row | None:
        if not (place := self.place(np.array([options]))[0]):
            return None
        row = self._row(options)
        labels = [self._places.labels[place]]
        labels += [self.parts[n].labels[options[n]] for n in range(_VOLUME, _RESERVE + 1)]
        return row._replace(value=Label.joined(labels))

    def options_for(self, action: str, value: str) -> list[int]:
        parts = self._places, *self.parts[_VOLUME : _RESERVE + 1]
        place, *dimensions = self._labelled(parts, action, value)
        options = np.zeros(len(self.parts), int)
        options[_VOLUME : _RESERVE + 1] = dimensions
        return list(self._at(options, np.array([place]))[0].tolist())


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
        Part.free("top", sorted(tops), len(tops) // 2, network.height_unit, unit),
        *(
            Part.free(word, sorted(values), len(values) // 2, network.height_unit, unit)
            for word, values in (
                ("depth", keys.depths or [round(_USUAL_DEPTH / unit)]),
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
        floor, bore = tops[0] - _USUAL_DEPTH / unit, placement.values[1] / network.diameter_unit
        levels = np.array([_first_share(keys), 0, 1]) * _USUAL_DEPTH / unit
        draft.add("TANKS", [new_line(name, floor, *levels, 10, 0, comment="new tank")])
        pipe = length / unit, bore, walls[0, 0], 0, "Open"
        draft.add(
            "PIPES", [new_line(r, s, name, *pipe, comment="riser") for s, r in risers.items()]
        )
        draft.candidate(links=risers.values(), tanks=[name])
        yield NewTank(
            name,
            placement._replace(generous=options * (number + 1) // count),
            dimensions,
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
    if count >= MAX_OPTIONS:
        raise InputError(
            f"riser: {count} sizes is over the limit of {MAX_OPTIONS - 1}. List fewer."
        )
    labels, values, cost, carbon, walls = [""], [0.0], [0.0], [0.0], []
    for site, (diameter, price, emitted, roughness, rating) in product(sites, sizes):
        words = f"site {site}, riser {diameter:g}"
        labels.append(Label(words, f"{words} {draft.config.units.diameter}"))
        values.append(diameter * DIAMETER[str(units.diameter)])
        cost.append(price * length / LENGTH[str(units.length)])
        carbon.append(emitted * length / LENGTH[str(units.length)])
        walls.append((roughness, rating * PRESSURE[str(units.pressure)]))
    return Part(labels, values, cost, 0, 0, carbon), np.transpose(walls)


def _volumes(draft: Draft, keys: PricedKeys, word: str) -> Part:
    catalogue = draft.catalogue(keys.catalogue, "volume")
    rows = zip(catalogue.volume, catalogue.cost, catalogue.carbon or repeat(0.0))
    volumes, cost, carbon = zip(*sorted(rows))
    unit = str(draft.config.units.volume)
    part = Part.free(word, volumes, 0, unit if word else f"{unit} more", VOLUME[unit])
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
