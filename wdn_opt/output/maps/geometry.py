"""What the maps in figures, in the report and in map files have in common."""

from collections.abc import Iterable

import numpy as np

from wdn_opt.arrays import Bools, Floats, Ints
from wdn_opt.network.layout import are_degrees, drawn_positions, node_positions
from wdn_opt.network.model import Network
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.decisions import same_size
from wdn_opt.problem.equipment.model import Row
from wdn_opt.problem.equipment.projects import DrawnProject
from wdn_opt.problem.model import Problem

_BOW = 0.14  # of its length: how far a parallel link bends aside
_OUTLYING, _FAR = 0.03, 2.0  # this share of the nodes may lie so many times farther out
_TO_SCALE, _MOST_PIPES = 0.15, 0.7  # so many are drawn within so much of one scale, bends aside
_DWARFING = 1.5  # how much wider than the town the whole must be for a closer view


def link_paths(start: Ints, end: Ints, points: Floats) -> Floats:
    """[link, 3, 2]: both ends and a midpoint, which bends aside where links run in parallel."""
    low, high = np.sort([start, end], axis=0)
    order = np.lexsort((high, low))
    key = (low * len(points) + high)[order]
    rank = np.empty(len(order))
    rank[order] = np.arange(len(order)) - np.searchsorted(key, key)
    aside = (points[high] - points[low])[:, ::-1] * [1, -1]
    bend = _BOW * np.ceil(rank / 2) * (-1) ** rank
    middle = (points[start] + points[end]) / 2 + bend[:, None] * aside
    return np.stack([points[start], middle, points[end]], axis=1)


def routes(problem: Problem, *, bowed: bool = True) -> tuple[Floats, list[Floats]]:
    """Each node's position, and each link's path through its vertices. A twin follows its pipe."""
    network, points = problem.network, node_positions(problem.network)
    paths = list(link_paths(network.start, network.end, points)[:, :: 1 if bowed else 2])
    for link, vertices in _vertices(network).items():
        paths[link] = np.vstack([paths[link][0], vertices, paths[link][-1]])
        if (twin := problem.choices.twin_of[link]) >= 0:
            paths[twin] = paths[link]
    for pump in np.flatnonzero(network.is_candidate & ~network.is_pipe):
        beside = (network.start == network.start[pump]) & (network.end == network.end[pump])
        paths[pump] = paths[beside.argmax()]
    return points, paths


def on_the_ground(problem: Problem) -> tuple[Floats, list[Floats], bool]:
    """As `routes`, but in metres if the coordinates agree with the pipes' lengths. Also whether."""
    network, (points, paths) = problem.network, routes(problem)
    if drawn_positions(network) is None:
        return points, paths, False
    pipes = np.flatnonzero(
        network.is_pipe[: network.links_in_file] & ~network.is_candidate[: network.links_in_file]
    )
    plain, stretches = routes(problem, bowed=False)[1], [np.ones(2)]
    if are_degrees(points):
        stretches.insert(0, np.array([np.cos(np.radians(points[:, 1].mean())), 1]))
    for stretch in stretches:
        drawn = np.array([np.hypot(*(np.diff(plain[k], axis=0) * stretch).T).sum() for k in pipes])
        ratios = network.length[pipes][drawn > 0] / drawn[drawn > 0]
        if len(ratios) and (abs(ratios / np.median(ratios) - 1) < _TO_SCALE).mean() > _MOST_PIPES:
            factor = stretch * np.median(ratios)
            return points * factor, [path * factor for path in paths], True
    return points, paths, False


def equipment_places(
    built: BuiltDesign, rows: Iterable[Row], points: Floats, paths: list[Floats]
) -> Floats:
    """[row, 2]. A new tank is shown at its junction."""
    network = built.problem.network

    def place(row: Row) -> Floats:
        if row.kind == DrawnProject.kind:
            return _heart(built, row.id, points, paths)
        if row.action == "build":
            return points[built.site_of(row.id)]
        is_tank = row.kind == "tank"
        return (
            points[network.node_index[row.id]]
            if is_tank
            else halfway(paths[network.link_index[row.id]])
        )

    return np.reshape(list(map(place, rows)), (-1, 2))


def _heart(built: BuiltDesign, name: str, points: Floats, paths: list[Floats]) -> Floats:
    """Of a project: its tank, or else its pump or valve, or else its middle pipe."""
    network, items = built.problem.network, built.problem.choices.equipment.items
    (project,) = (x for x in items if isinstance(x, DrawnProject) and x.id == name)
    if project.keys.tanks:
        return points[network.node_index[project.keys.tanks[0]]]
    links = [network.link_index[link] for link in project.links or project.keys.closes]
    devices = [link for link in links if not network.is_pipe[link]]
    return halfway(paths[devices[0] if devices else links[len(links) // 2]])


def halfway(path: Floats) -> Floats:
    along = np.append(0, np.cumsum(np.hypot(*np.diff(path, axis=0).T)))
    return np.array([np.interp(along[-1] / 2, along, axis) for axis in path.T])


def town_view(points: Floats) -> Floats:
    """[low or high, x or y]: all the nodes, unless a few far ones would dwarf the rest."""
    whole = np.array([points.min(axis=0), points.max(axis=0)])
    distance = np.abs(points - np.median(points, axis=0)).max(axis=1)
    usual = np.sort(distance)[-1 - min(max(2, int(_OUTLYING * len(points))), len(points) // 4)]
    near = points[distance <= _FAR * usual]
    core = np.array([near.min(axis=0), near.max(axis=0)])
    is_dwarfed = 0 < _DWARFING * np.ptp(core, axis=0).max() < np.ptp(whole, axis=0).max()
    return core if is_dwarfed else whole


def changed_options(problem: Problem) -> Bools:
    """[link, option]: whether the link then differs from the existing network."""
    choices, network = problem.choices, problem.network
    is_twin = np.isin(np.arange(len(choices.twin_of)), choices.twin_of)
    is_twin = (is_twin | network.is_candidate)[:, None]
    is_resized = ~same_size(choices.diameter, network.diameter[:, None])
    is_changed = is_resized | ~np.isclose(choices.roughness, network.roughness[:, None])
    for decision in choices.decisions:
        is_new = not choices.diameter[decision.pipes[0], len(decision.options)]
        for column, option in enumerate(decision.options):
            if option.action == "replace" or (option.diameter and is_new):
                is_changed[list(decision.pipes), column] = True
    return np.where(is_twin, choices.diameter > 0, is_changed)


def _vertices(network: Network) -> dict[int, list[list[float]]]:
    """They mean nothing beside a computed layout."""
    found: dict[int, list[list[float]]] = {}
    for line in network.inp.rows("VERTICES") if drawn_positions(network) is not None else ():
        name, *xy = line.fields[:3]
        found.setdefault(network.link_index[name], []).append([float(value) for value in xy])
    return found
