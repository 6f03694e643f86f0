"""A design as GeoJSON: a line for each pipe and a point for each junction and job on equipment."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wdn_opt.arrays import Floats
from wdn_opt.errors import InputError, listing
from wdn_opt.files.writing import write_bytes
from wdn_opt.network.layout import are_degrees, drawn_positions, stated_positions
from wdn_opt.network.model import Network
from wdn_opt.output.bursts import by_link
from wdn_opt.output.columns import headed
from wdn_opt.output.documents.handover import Handover
from wdn_opt.output.maps.geometry import equipment_places, routes

_BORDER = 0.5  # degrees: towns near the edge of a zone often keep its grid


def write_map_layer(handover: Handover, path: Path, crs: str | None) -> list[str]:
    """Returns notes for the user."""
    network, notes = handover.problem.network, list[str]()
    points, paths = routes(handover.problem, bowed=False)
    if drawn_positions(network) is None:
        if crs:
            raise InputError(f"{path}: the network has no coordinates to convert. Leave out --crs.")
        notes.append("the network has no coordinates, so the layer is a schematic")
    else:
        if crs:
            convert = _to_degrees(crs, points, notes)
            points, paths = convert(points), [convert(line) for line in paths]
        elif not are_degrees(points):
            notes.append(
                "the coordinates are not longitude and latitude, and are kept as they are. "
                "To convert them, add --crs EPSG:CODE"
            )
        points, paths = _without_guesses(network, points, paths, notes)
    work = equipment_places(handover.after.built, handover.after.built.equipment, points, paths)
    links, pipes = handover.tables.links, headed(handover.problem, handover.pipes)
    pipes["project"] = pd.Series(handover.project_of[links], dtype="Int64").replace(0, pd.NA)
    if handover.problem.segments:
        pipes = pipes.join(by_link(handover.after).iloc[links].reset_index(drop=True))
        pipes["segment"] = pipes.segment.astype("Int64")
    features = [
        *_features("LineString", [paths[link] for link in links], pipes),
        *_features("Point", list(points), headed(handover.problem, handover.nodes)),
        *_features("Point", list(work), handover.after.equipment),
    ]
    remarks = [*handover.remarks, *(f"Note: {note}" for note in handover.run.info["notes"])]
    layer = {"type": "FeatureCollection", "remarks": remarks, "features": features}
    write_bytes(path, json.dumps(layer, ensure_ascii=False, allow_nan=False).encode())
    return notes


def _without_guesses(
    network: Network, points: Floats, paths: list[Floats], notes: list[str]
) -> tuple[Floats, list[Floats]]:
    """A drawing may put a node between its neighbours, but on a map that would be a false place."""
    is_unknown = np.isnan(stated_positions(network)[:, 0])
    named = (
        n for n, x in zip(network.node_ids, is_unknown) if x and n not in network.candidates.tanks
    )
    if names := listing(named):
        notes.append(f"node {names} has no coordinates, so it and its pipes have no geometry")
    is_loose = is_unknown[network.start] | is_unknown[network.end]
    points = np.where(is_unknown[:, None], np.nan, points)
    return points, [line * np.nan if loose else line for line, loose in zip(paths, is_loose)]


def _features(kind: str, shapes: list[Floats], table: pd.DataFrame) -> list[dict[str, Any]]:
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    return [
        {
            "type": "Feature",
            "geometry": None
            if np.isnan(shape).any()
            else {"type": kind, "coordinates": shape.round(8).tolist()},
            "properties": row,
        }
        for shape, row in zip(shapes, rows)
    ]


def _to_degrees(crs: str, points: Floats, notes: list[str]) -> Callable[[Floats], Floats]:
    try:
        from pyproj import CRS, Transformer
        from pyproj.exceptions import ProjError
    except ImportError:
        raise InputError("--crs needs pyproj. Install it: pip install pyproj") from None
    try:
        transformer = Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except ProjError:
        raise InputError(
            f"--crs: '{crs}' is no coordinate system. Name one like EPSG:27700."
        ) from None

    def convert(xy: Floats) -> Floats:
        return np.column_stack(transformer.transform(*xy.T.tolist()))

    if not (abs(convert(points)) <= [180, 90]).all():
        raise InputError(f"--crs: the network's coordinates lie outside {crs}. Check the code.")
    area, (east, north) = CRS(crs).area_of_use, np.median(convert(points), axis=0)
    if area:
        width = (area.east - area.west) % 360 or 360
        is_within = (east - area.west + _BORDER) % 360 <= width + 2 * _BORDER
        if not (is_within and area.south - _BORDER <= north <= area.north + _BORDER):
            notes.append(
                f"Warning: {crs} puts the network at longitude {east:.2f}, latitude {north:.2f}, "
                f"outside its area of use ({area.name.partition('. ')[0][:120].rstrip('.')}). "
                "Check the code"
            )
    return convert
