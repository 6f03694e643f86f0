"""The areas that a GeoJSON file outlines."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Floats
from wdn_opt.errors import InputError
from wdn_opt.files.reading import read_text

_ON_EDGE = 1e-6  # of its length: what rounding the coordinates explains
SUFFIXES = ".geojson", ".json"
Polygon = list[Floats]  # its outline, and then any holes; each by [corner, x or y]


class Area(NamedTuple):
    polygon: Polygon
    labels: list[str]  # the values of its feature's properties


def read_areas(path: Path) -> list[Area]:
    try:
        found = [
            Area(
                [np.array([corner[:2] for corner in ring], float).reshape(-1, 2) for ring in rings],
                labels,
            )
            for rings, labels in _polygons_in(json.loads(read_text(path).content), [])
        ]
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as reason:
        raise InputError(
            f"{path}: not valid GeoJSON ({reason}). Export it again from your GIS."
        ) from None
    if not found:
        raise InputError(f"{path}: it holds no polygon. Draw the zone as an area.")
    return found


def are_inside(points: Floats, polygons: list[Polygon]) -> Bools:
    """By point. One is inside a polygon if it is on an edge, or a ray crosses an odd number."""
    (x, y), is_inside = points.T, np.zeros(len(points), bool)
    for rings in polygons:
        is_odd = np.zeros(len(points), bool)
        for ring in rings:
            for (x0, y0), (x1, y1) in zip(ring, np.roll(ring, 1, axis=0)):
                is_inside |= _is_on_edge(points - [x0, y0], np.array([x1 - x0, y1 - y0]))
                if y0 != y1:
                    is_odd ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
        is_inside |= is_odd
    return is_inside


def _is_on_edge(points: Floats, edge: Floats) -> Bools:
    """Both are measured from the edge's first corner."""
    length = np.hypot(*edge)
    along = (points @ edge / max(length**2, 1e-300)).clip(0, 1)
    return np.hypot(*(points - along[:, None] * edge).T) <= _ON_EDGE * length


def _polygons_in(thing: dict[str, Any], labels: list[str]) -> Iterator[tuple[Any, list[str]]]:
    labels = [str(value) for value in (thing.get("properties") or {}).values()] or labels
    if thing["type"] == "Polygon":
        yield thing["coordinates"], labels
    elif thing["type"] == "MultiPolygon":
        yield from ((rings, labels) for rings in thing["coordinates"])
    for part in (*thing.get("features", ()), *thing.get("geometries", ()), thing.get("geometry")):
        yield from _polygons_in(part, labels) if part else ()
