"""Let EPANET say what an .inp file means."""

import ctypes
from pathlib import Path

import numpy as np

from wdn_opt.arrays import Floats, Ints
from wdn_opt.files.reading import LEGACY_ENCODINGS, LEGACY_NOTE, decode, read_bytes
from wdn_opt.network import toolkit as en
from wdn_opt.network.inp import InpFile
from wdn_opt.network.loading import Loading
from wdn_opt.network.model import Emitters, Formula, LinkKind, Network, PowerLaw, Tank
from wdn_opt.network.operation_reader import with_operation
from wdn_opt.network.repair import repair
from wdn_opt.network.solver_input import flow_unit, foreign_pressure_unit, solver_flow_factor
from wdn_opt.network.topology import unsupplied
from wdn_opt.units import DIAMETER, FLOW, FOOT, LENGTH, default_units

MAX_LINKS = 500_000
_WATER_VISCOSITY = 1.1e-5 * FOOT**2
_TANK = 2
_ONE_WAY = 0, 2, 3, 4  # check valves, pumps, PRVs and PSVs


def read_network(path: Path) -> Network:
    return parse_network(read_bytes(path), str(path))


def parse_network(source: bytes, name: str) -> Network:
    text = decode(source, name)
    inp = InpFile.parse(text, name)
    _check_size(inp)
    inp, notes = repair(inp)
    if text.encoding in LEGACY_ENCODINGS:
        notes.append(LEGACY_NOTE)
    if unit := foreign_pressure_unit(inp):
        notes.append(f"read valve and control pressures in {unit}, as EPANET 2.3 does")
    with en.Project(inp) as project:
        network = _network(project, source, inp, tuple(f"{name}: {note}" for note in notes))
    _check_pipes(network)
    _check_connected(network)
    return network


def reread(network: Network, inp: InpFile) -> Network:
    """The same source with an edited text."""
    with en.Project(inp) as project:
        return _network(project, network.source, inp, network.notes)


def _check_size(inp: InpFile) -> None:
    links = len(inp.rows("PIPES", "PUMPS", "VALVES"))
    if not links or not inp.rows("JUNCTIONS"):
        absent = "JUNCTIONS" if links else "PIPES"
        raise inp.error(
            None, f"no [{absent}] found. Export the network from EPANET as an .inp file."
        )
    if links > MAX_LINKS:
        raise inp.error(
            None, f"{links:,} links is over the limit of {MAX_LINKS:,}. Skeletonise the model."
        )


def _network(project: en.Project, source: bytes, inp: InpFile, notes: tuple[str, ...]) -> Network:
    nodes, links = project.count(en.NODE_COUNT), project.count(en.LINK_COUNT)
    junctions = nodes - project.count(en.TANK_COUNT)
    unit = next(name for name in FLOW if flow_unit(inp).startswith(name))
    units = default_units(unit)
    types = project.column("getlinktype", links, kind=ctypes.c_int)
    kind = np.minimum(types, LinkKind.VALVE)
    is_tank = project.column("getnodetype", nodes, kind=ctypes.c_int) == _TANK
    tanks = np.flatnonzero(is_tank)
    start, end = _ends(project, links)

    def of_links(code: int) -> Floats:
        return project.column("getlinkvalue", links, code)

    loading = _loading(project, junctions, nodes, solver_flow_factor(unit), LENGTH[units["length"]])
    has_demand = np.bincount(loading.node, loading.base > 0, junctions) > 0
    emitters = _emitters(project, junctions, solver_flow_factor(unit))
    has_emitter = np.isin(np.arange(junctions), emitters.node)
    states_rule_step = any(line.words[0].startswith("RULE") for line in inp.rows("TIMES"))
    network = Network(
        source=source,
        inp=inp,
        notes=notes,
        flow_unit=unit,
        formula=Formula(int(project.get("getoption", en.HEAD_LOSS_FORMULA))),
        viscosity=project.get("getoption", en.VISCOSITY) * _WATER_VISCOSITY,
        demand_multiplier=project.get("getoption", en.DEMAND_MULTIPLIER),
        loading=loading,
        report_step=project.seconds(en.REPORT_STEP),
        hydraulic_step=project.seconds(en.HYDRAULIC_STEP),
        duration=project.seconds(en.DURATION),
        rule_step=project.seconds(en.RULE_STEP) if states_rule_step else None,
        clock_start=project.seconds(en.START_TIME),
        specific_gravity=project.get("getoption", en.SPECIFIC_GRAVITY),
        tanks=tuple(_tank(project, node, LENGTH[units["length"]]) for node in tanks.tolist()),
        emitters=emitters,
        power_law=power_law_of(project),
        node_ids=project.ids("getnodeid", nodes),
        junctions=junctions,
        elevation=project.column("getnodevalue", nodes, en.ELEVATION) * LENGTH[units["length"]],
        is_tank=is_tank,
        # Beside demands, emitters usually stand for leaks. Alone, they are what must be served.
        has_demand=has_demand if has_demand.any() else has_emitter,
        link_ids=project.ids("getlinkid", links),
        kind=kind.astype(np.int8),
        start=start,
        end=end,
        length=of_links(en.LENGTH) * LENGTH[units["length"]],
        diameter=of_links(en.DIAMETER) * DIAMETER[units["diameter"]],
        roughness=of_links(en.ROUGHNESS),
        minor_loss=of_links(en.MINOR_LOSS),
        is_open=of_links(en.INITIAL_STATUS) > 0,
        is_one_way=np.isin(types, _ONE_WAY),
    )
    return with_operation(network, project)


def _ends(project: en.Project, links: int) -> tuple[Ints, Ints]:
    first, second = ctypes.c_int(), ctypes.c_int()
    ends = np.empty((2, links), np.int64)
    for link in range(links):
        project.call("getlinknodes", link + 1, ctypes.byref(first), ctypes.byref(second))
        ends[:, link] = first.value - 1, second.value - 1
    return ends[0], ends[1]


def _loading(
    project: en.Project, junctions: int, nodes: int, flow: float, length: float
) -> Loading:
    def whole(function: str, *arguments: int) -> int:
        return project.get(function, *arguments, kind=ctypes.c_int)

    def pattern(number: int) -> Floats:
        periods = range(1, whole("getpatternlen", number) + 1)
        return np.array([project.get("getpatternvalue", number, period) for period in periods])

    def of_sources(code: int) -> Floats:
        return np.array([project.get("getnodevalue", n + 1, code) for n in range(junctions, nodes)])

    counts = project.column("getnumdemands", junctions, kind=ctypes.c_int).astype(int)
    demands = [(node, n + 1) for node, count in enumerate(counts, 1) for n in range(count)]
    base = np.array([project.get("getbasedemand", *demand) for demand in demands])
    return Loading(
        patterns=(np.ones(1), *map(pattern, range(1, project.count(en.PATTERN_COUNT) + 1))),
        step=project.seconds(en.PATTERN_STEP),
        start=project.seconds(en.PATTERN_START),
        junctions=junctions,
        node=np.repeat(np.arange(junctions), counts),
        base=base * flow * project.get("getoption", en.DEMAND_MULTIPLIER),
        pattern=np.array([whole("getdemandpattern", *demand) for demand in demands], int),
        source_head=(of_sources(en.ELEVATION) + of_sources(en.TANK_LEVEL)) * length,
        source_pattern=of_sources(en.PATTERN).astype(int),
    )


def _tank(project: en.Project, node: int, length: float) -> Tank:
    def value(code: int) -> float:
        return project.get("getnodevalue", node + 1, code)

    levels = 0, value(en.MIN_LEVEL), value(en.TANK_LEVEL), value(en.MAX_LEVEL)
    floor, empty, first, full = ((value(en.ELEVATION) + level) * length for level in levels)
    dead_volume, overflows = value(en.MIN_VOLUME) * length**3, bool(value(en.CAN_OVERFLOW))
    if curve := int(value(en.VOLUME_CURVE)):
        points = np.array(project.curve(curve)) * [length, length**3] + [floor, 0]
        return Tank(node, floor, empty, first, full, 0.0, dead_volume, overflows, points)
    area = np.pi / 4 * (value(en.TANK_DIAMETER) * length) ** 2
    return Tank(node, floor, empty, first, full, area, dead_volume, overflows)


def _emitters(project: en.Project, junctions: int, flow: float) -> Emitters:
    coefficient = project.column("getnodevalue", junctions, en.EMITTER)
    nodes, exponent = (
        np.flatnonzero(coefficient > 0),
        1 / project.get("getoption", en.EMITTER_EXPONENT),
    )
    resistance = project.pressure_unit() / (coefficient[nodes] * flow) ** exponent
    return Emitters(nodes, resistance, exponent)


def power_law_of(project: en.Project) -> PowerLaw | None:
    is_driven, least, required, exponent = project.several(
        "getdemandmodel", (), ctypes.c_int, *[ctypes.c_double] * 3
    )
    unit = project.pressure_unit()
    return PowerLaw(least * unit, required * unit, exponent) if is_driven else None


def _check_pipes(network: Network) -> None:
    """EPANET 2.2 lets these pass, and then solves nonsense."""
    is_smooth = (network.roughness == 0) & (network.formula == Formula.DARCY_WEISBACH)
    is_sound = (network.length > 0) & (network.diameter > 0) & ((network.roughness > 0) | is_smooth)
    for link in np.flatnonzero(network.is_pipe & ~is_sound):
        name = network.link_ids[link]
        line = next((x for x in network.inp.rows("PIPES") if x.fields[0] == name), None)
        raise network.inp.error(line, f"give pipe {name} a length, diameter and roughness above 0.")


def _check_connected(network: Network) -> None:
    if len(lost := unsupplied(network, np.ones(len(network.link_ids), bool))):
        name = network.node_ids[lost[0]]
        line = next((x for x in network.inp.rows("JUNCTIONS") if x.fields[0] == name), None)
        raise network.inp.error(
            line,
            f"no link leads from a reservoir or tank to junction {name} "
            f"({len(lost)} such in all). Connect or delete it.",
        )
