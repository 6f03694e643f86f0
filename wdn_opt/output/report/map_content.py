"""The network's shape, scaled to a unit square, for the report's map."""

from typing import Any

import numpy as np

from wdn_opt.network.model import LinkKind
from wdn_opt.output.maps.geometry import equipment_places, halfway, on_the_ground, town_view
from wdn_opt.output.tables import Tables


def map_content(tables: Tables) -> dict[str, Any]:
    problem, network = tables.problem, tables.problem.network
    points, paths, _ = on_the_ground(problem)
    origin, span = points.min(axis=0), np.ptp(points, axis=0).max() or 1

    def scaled(xy: np.ndarray) -> list[Any]:
        return ((xy - origin) / span).round(5).tolist()

    symbols = [
        ("tank" if network.is_tank[node] else "reservoir", network.node_ids[node], points[node])
        for node in range(network.junctions, len(points))
        if not network.is_node_absent[node]
    ]
    symbols += [
        ("pump" if kind == LinkKind.PUMP else "valve", network.link_ids[link], halfway(paths[link]))
        for link, kind in enumerate(network.kind)
        if not (network.is_pipe | network.is_absent)[link]
        and not (problem.segments and problem.segments.is_valve[link])
    ]
    return {
        "junctions": scaled(points[: network.junctions]),
        "paths": [scaled(paths[link]) for link in tables.links],
        "middles": [scaled(halfway(paths[link])) for link in tables.links],
        "devices": [
            scaled(paths[link]) for link in np.flatnonzero(~(network.is_pipe | network.is_absent))
        ],
        "symbols": [(kind, name, scaled(point)) for kind, name, point in symbols],
        "closed": [np.flatnonzero(c.is_closed[tables.links]).tolist() for c in problem.load_cases],
        "equipment": [
            [
                (row.readable, scaled(place))
                for row, place in zip(
                    built.equipment, equipment_places(built, built.equipment, points, paths)
                )
            ]
            for built in tables.built
        ],
        "town": scaled(town_view(points)),
    }
