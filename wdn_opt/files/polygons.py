"""The areas that a GeoJSON file outlines."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from wdn_opt.arrays import Bools, Floats
from wdn_opt.errors import InputError
from wdn_opt.files.reading import read_text

SUFFIXES = ".geojson", ".json"
Polygon = list[Floats]  # its outline, and then any holes; each by [corner, x or y]


def read_polygons(path: Path) -> list[Polygon]:
    try:
        found = [
            [np.array([corner[:2] for corner in ring], float).reshape(-1, 2) for ring in rings]
            for rings in _polygons_in(json.loads(read_text(path).content))
        ]
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as reason:
        raise InputError(
            f"{path}: not valid GeoJSON ({reason}). Export it again from your GIS."
        ) from None
    if not found:
        raise InputError(f"{path}: it holds no polygon. Draw the zone as an area.")
    return found


def are_inside(points: Floats, polygons: list[Polygon]) -> Bools:
    """By point. One is inside a polygon if a ray from it crosses an odd number of edges."""
    (x, y), is_inside = points.T, np.zeros(len(points), bool)
    for rings in polygons:
        is_odd = np.zeros(len(points), bool)
        for ring in rings:
            for (x0, y0), (x1, y1) in zip(ring, np.roll(ring, 1, axis=0)):
                if y0 != y1:
                    is_odd ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
        is_inside |= is_odd
    return is_inside


def _polygons_in(thing: dict[str, Any]) -> Iterator[Any]:
    if thing["type"] == "Polygon":
        yield thing["coordinates"]
    elif thing["type"] == "MultiPolygon":
        yield from thing["coordinates"]
    for part in (*thing.get("features", ()), *thing.get("geometries", ()), thing.get("geometry")):
        yield from _polygons_in(part) if part else ()
