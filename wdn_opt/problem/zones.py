"""Named sets of junctions. A zone's name stands for its junctions in lists and in `_at` tables."""

from collections.abc import Iterable, Mapping
from itertools import compress
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from wdn_opt.errors import InputError, blaming, listing, suggestion
from wdn_opt.files import polygons
from wdn_opt.files.reading import read_text
from wdn_opt.files.tables import Column, read_table
from wdn_opt.findings import Finding
from wdn_opt.network.model import Network
from wdn_opt.problem.config import Config, ZoneSource
from wdn_opt.problem.values import Keys

Table = TypeVar("Table", bound=Keys)
_LISTS = "exempt", "hydrants", "except_hydrants", "sites"
_TABLES = "min_pressure_at", "max_pressure_at", "fire_flow_at", "growth_at"
_ID = {"id": Column(("junction", "node", "name", "junction id", "node id", "junctions", "nodes"))}


class _Picker(NamedTuple):
    """Takes one zone's entries from a file that may hold several zones."""

    zones: list[str]
    notes: list[str]

    def are_of_zone(self, labels: list[list[str]], zone: str, path: Path) -> list[bool]:
        """By row or area: those that are labelled with its name, or else all."""
        if not any(is_named := [_names_one(own, [zone]) for own in labels]):
            if len(set(map(tuple, labels))) > 1:
                self._note(
                    f"{path}: nothing in it is labelled '{zone}', so all {len(labels):,} entries "
                    "make that zone",
                    "To take some only, name the zone as they are labelled",
                )
            return [True] * len(labels)
        # A mistyped label would otherwise take a junction's growth away unseen.
        if spare := [", ".join(own) for own in labels if not _names_one(own, self.zones)]:
            self._note(
                f"{path}: {len(spare):,} of its {len(labels):,} entries are labelled with the name "
                f"of no zone, and are left out: {listing(map(repr, dict.fromkeys(spare)))}",
                "If that is a slip, correct their labels",
            )
        return is_named

    def _note(self, statement: str, advice: str) -> None:
        if (note := Finding(statement, advice)) not in self.notes:
            self.notes.append(note)


def _names_one(labels: list[str], zones: list[str]) -> bool:
    return any(label.strip().casefold() == zone.casefold() for label in labels for zone in zones)


def read_zones(config: Config, network: Network, notes: list[str]) -> dict[str, list[str]]:
    """Each as its junctions' IDs, so that a run folder needs no other file."""
    zones, picker = {}, _Picker(list(config.zones), notes)
    for name, source in config.zones.items():
        with blaming(f"zones.{name}: "):
            if name in network.node_index or name == "all":
                what = "a word with a meaning of its own" if name == "all" else "the ID of a node"
                raise InputError(f"that is {what}. Give the zone another name.")
            zones[name] = list(dict.fromkeys(_junctions(name, source, network, picker)))
            if not zones[name]:
                raise InputError("it has no junction. List some, or remove the zone.")
    return zones


def without_zones(keys: Table, config: Config, place: str) -> Table:
    """The same keys, with each zone's junctions in the place of its name."""
    zones = {name: ids for name, ids in config.zones.items() if isinstance(ids, list)}
    changes: dict[str, object] = {}
    for key in _LISTS if zones else ():
        if isinstance(names := getattr(keys, key, None), list):
            changes[key] = list(dict.fromkeys(x for name in names for x in zones.get(name, [name])))
    for key in _TABLES if zones else ():
        if values := getattr(keys, key, None):
            with blaming(f"{place}.{key}: "):
                changes[key] = _by_junction(values, zones)
    return keys.model_copy(update=changes)


def _by_junction(values: Mapping[str, float], zones: Mapping[str, list[str]]) -> dict[str, float]:
    """A junction's own entry comes before its zone's."""
    zone_of: dict[str, str] = {}
    for zone in (name for name in values if name in zones):
        for junction in (x for x in zones[zone] if x not in values):
            if values[other := zone_of.setdefault(junction, zone)] != values[zone]:
                raise InputError(
                    f"junction {junction} is in both {other} and {zone}, whose values differ. "
                    "Take it out of one, or give it an entry of its own."
                )
    own = {name: value for name, value in values.items() if name not in zones}
    return {junction: values[zone] for junction, zone in zone_of.items()} | own


def _junctions(
    zone: str, source: list[str] | ZoneSource, network: Network, picker: _Picker
) -> Iterable[str]:
    known = dict.fromkeys(network.node_ids[: network.junctions])
    if isinstance(source, list):
        if unknown := [name for name in source if name not in known]:
            advice = suggestion(unknown[0], known)
            raise InputError(f"the network has no junction '{unknown[0]}'. {advice}")
        return source
    if source.tag is not None:
        tags = network.tags("NODE")
        if not (tagged := [name for name in tags.get(source.tag, ()) if name in known]):
            advice = suggestion(source.tag, tags) if tags else "Add it under [TAGS]."
            raise InputError(f"no junction is tagged '{source.tag}'. {advice}")
        return tagged
    path = Path(str(source.file))
    is_area = path.suffix.lower() in polygons.SUFFIXES
    return _within(path, zone, network, picker) if is_area else _listed(path, zone, known, picker)


def _within(path: Path, zone: str, network: Network, picker: _Picker) -> list[str]:
    from wdn_opt.network.layout import drawn_positions, stated_positions  # slow to import

    areas, ids = polygons.read_areas(path), network.node_ids[: network.junctions]
    is_own = picker.are_of_zone([area.labels for area in areas], zone, path)
    points = stated_positions(network)
    if unplaced := list(compress(ids, np.isnan(points[:, 0]))):
        between = drawn_positions(network)
        points = points if between is None else between
        fate = "is in no zone" if between is None else "is placed among its neighbours"
        picker.notes.append(
            Finding(
                f"zone {zone}: junction {listing(unplaced)} has no coordinates, so it {fate}",
                "Add it under [COORDINATES]",
            )
        )
    is_inside = polygons.are_inside(points, [area.polygon for area in compress(areas, is_own)])
    if not is_inside[: network.junctions].any():
        raise InputError(
            f"{path}: no junction lies inside. Draw it in the network's own coordinates."
        )
    return list(compress(ids, is_inside))


def _listed(path: Path, zone: str, known: Mapping[str, None], picker: _Picker) -> list[str]:
    """A plain list needs no header."""
    if path.suffix.lower() in (".csv", ".txt"):
        names = [line.strip() for line in read_text(path).content.splitlines() if line.strip()]
        if all(name in known for name in names):
            return names
    table = read_table(path, _ID)
    labels = [[cells[row] for cells in table.unused.values()] for row in range(len(table.lines))]
    rows = list(compress(enumerate(table.text("id")), picker.are_of_zone(labels, zone, path)))
    for row, name in rows:
        if name not in known:
            raise table.error(
                row, f"the network has no junction '{name}'. {suggestion(name, known)}"
            )
    return [name for _, name in rows]
