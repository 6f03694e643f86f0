"""Write tanks, control levels and valve settings into an .inp file."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import compress, count

import numpy as np

from wdn_opt.arrays import Floats, Ints
from wdn_opt.network.edits import unused_series_id
from wdn_opt.network.inp import InpFile, Line, new_line
from wdn_opt.network.model import LinkKind, Network, Tank
from wdn_opt.network.operation import Valve
from wdn_opt.network.pump_edits import without_links

_ASIDE = 0.03  # of the map's width: how far from its junction a new tank is drawn
_FIRST_LEVEL, _LEAST_LEVEL, _DIAMETER, _DEAD_VOLUME, _CURVE = (
    2,
    3,
    5,
    6,
    7,
)  # fields of a tank's line


def with_tanks(inp: InpFile, network: Network, tanks: Sequence[Tank], sites: Ints) -> InpFile:
    unit, changed = network.length_unit, {}
    for name, old, new, site in zip(network.tank_ids, network.tanks, tanks, sites):
        if site >= 0 or new.area != old.area:
            changed[name] = new, site

    def rebuild(line: Line) -> Line:
        if line.fields[0] not in changed:
            return line
        new, site = changed[line.fields[0]]
        levels = new.floor, new.first - new.floor, new.empty - new.floor, new.full - new.floor
        for place, level in enumerate(levels if site >= 0 else (), 1):
            line = line.with_field(place, round(level / unit, 9))
        if len(line.fields) > _DEAD_VOLUME and float(line.fields[_DEAD_VOLUME]):
            line = line.with_field(_DEAD_VOLUME, new.dead_volume / unit**3)
        return line.with_field(_DIAMETER, (4 * new.area / np.pi) ** 0.5 / unit)

    built = {name: network.node_ids[site] for name, (_, site) in changed.items() if site >= 0}
    inp = inp.edited("TANKS", rebuild)
    return inp.appended("COORDINATES", _beside(inp, built)) if built else inp


def _beside(inp: InpFile, sites: dict[str, str]) -> Iterable[Line]:
    rows = (line.fields for line in inp.rows("COORDINATES"))
    points = {row[0]: np.array(row[1:3], float) for row in rows if len(row) > 2}
    for name, site in sites.items():
        if site in points:
            aside = _ASIDE * np.ptp(list(points.values()), axis=0).max()
            yield new_line(name, *points[site] + aside)


def with_first_levels(inp: InpFile, shares: Mapping[str, float]) -> InpFile:
    def edit(line: Line) -> Line:
        if line.fields[0] not in shares:
            return line
        low, high = map(float, line.fields[_LEAST_LEVEL : _LEAST_LEVEL + 2])
        share = shares[line.fields[0]]
        return line.with_field(
            _FIRST_LEVEL,
            line.fields[_LEAST_LEVEL + int(share)]
            if share in (0, 1)
            else low + share * (high - low),
        )

    return inp.edited("TANKS", edit)


def with_reserves_open(inp: InpFile, network: Network) -> InpFile:
    """A tank that is no cylinder below its least level gets a volume curve."""
    tanks, unit = dict(zip(network.tank_ids, network.tanks)), network.length_unit
    taken, curves = inp.ids("CURVES"), list[Line]()

    def opened(line: Line) -> Line:
        tank = tanks.get(line.fields[0])
        if tank is None or (new := tank.with_reserve_open()) is tank:
            return line
        line = line.with_field(_LEAST_LEVEL, 0).with_field(_DEAD_VOLUME, 0)
        if new.curve is None:
            return line
        name = unused_series_id(line.fields[0], "_volume", taken)
        points = (new.curve - [tank.floor, 0]) / [unit, unit**3]
        curves.extend(new_line(name, *point) for point in points.tolist())
        return line.with_field(_CURVE, name)

    return inp.edited("TANKS", opened).appended("CURVES", curves)


def with_control_levels(inp: InpFile, levels: Floats) -> InpFile:
    number = count()

    def move(line: Line) -> Line:
        level = levels[next(number)]
        return (
            line if np.isnan(level) or level == float(line.fields[7]) else line.with_field(7, level)
        )

    return inp.edited("CONTROLS", move)


def with_rule_levels(inp: InpFile, levels: Mapping[str, float]) -> InpFile:
    """For rules that we added, whose first premise is a level. With NaN, the rule goes."""
    level: float | None = None

    def edit(line: Line) -> list[Line]:
        nonlocal level
        level = levels.get(line.fields[1]) if line.words[0] == "RULE" else level
        if level is None:
            return [line]
        if np.isnan(level):
            return []
        return [line.with_field(5, level) if line.words[0] == "IF" else line]

    return inp.expanded("RULES", edit) if levels else inp


def with_setting(inp: InpFile, name: str, valve: Valve, setting: float) -> InpFile:
    """Wherever the file gives the valve its usual setting. Other settings and statuses stay."""

    def edit(line: Line, of_id: int, of_value: int) -> Line:
        with suppress(ValueError):  # OPEN or CLOSED
            if line.fields[of_id] == name and valve.is_usual(
                float(line.fields[of_value]) * valve.unit
            ):
                return line.with_field(of_value, setting)
        return line

    if valve.is_usual(setting * valve.unit):
        return inp
    inp = inp.edited("VALVES", lambda x: edit(x, 0, 5)).edited("STATUS", lambda x: edit(x, 0, 1))
    inp = inp.edited("CONTROLS", lambda x: edit(x, 1, 2))
    return inp.with_rule_actions(lambda x: [edit(x, 2, 5)])


def as_exported(inp: InpFile, network: Network) -> InpFile:
    """Without a trace of what was added, and is not built."""
    found = network.candidates
    pumps = {*compress(network.link_ids, network.kind == LinkKind.PUMP)} - found.drawn  # if retired
    inp = without_links(inp, found.absent & (found.links | pumps))
    return inp.dropping("TANKS", lambda line: line.fields[0] in found.unbuilt & found.tanks)
