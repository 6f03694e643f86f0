"""Open one load case in EPANET, and describe it to the compiled loop."""

import ctypes
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from wdn_opt.arrays import Floats, Ints
from wdn_opt.hydraulics.engine import DemandLaw, full_flow_pressure
from wdn_opt.hydraulics.epanet.model import RISER, SWITCH, TANK, Extras, Functions, Model, Pipes
from wdn_opt.network import toolkit as en
from wdn_opt.network.condition_edits import with_conditions, with_links_held
from wdn_opt.network.conditions import extra_demand_factor, loading_of, tanks_under, timing_of
from wdn_opt.network.edits import with_stub
from wdn_opt.network.inp import InpFile
from wdn_opt.network.model import LinkKind, Network
from wdn_opt.network.operation import ValveKind
from wdn_opt.network.reader import power_law_of
from wdn_opt.network.solver_input import solver_flow_factor, without_zero_settings
from wdn_opt.problem.model import LoadCase, Problem

_PRESSURE_DRIVEN = 1


def addresses() -> Functions:
    functions = (getattr(en.library(), "EN_" + name) for name in Functions._fields)
    return Functions(*(ctypes.cast(function, ctypes.c_void_p).value or 0 for function in functions))


def decided_pipes(problem: Problem, links: Ints) -> Pipes:
    network, choices = problem.network, problem.choices
    return Pipes(
        link=links,
        decision=choices.decision_of[links],
        is_optional=(choices.diameter[links] == 0).any(axis=1).astype(np.int64),
        length=network.length[links] / network.length_unit,
        minor_loss=network.minor_loss[links],
        diameter=choices.diameter[links] / network.diameter_unit,
        roughness=np.maximum(choices.roughness[links], 1e-12),  # the toolkit refuses a smooth 0
    )


def with_tanks_guarded(inp: InpFile, network: Network) -> InpFile:
    """EPANET 2.2 overlooks a tank at the end of a link from a source, and no valve can be choked.

    A stub puts a junction between the two.
    """
    starts_at_source = network.start >= network.junctions
    is_at_tank = network.is_tank[network.start] | network.is_tank[network.end]
    for link in np.flatnonzero(is_at_tank & (network.is_pipe | ~network.is_absent)).tolist():
        is_valve, ends_at_tank = (
            network.kind[link] == LinkKind.VALVE,
            network.is_tank[network.end[link]],
        )
        if starts_at_source[link] and (is_valve or ends_at_tank):
            inp, _ = with_stub(inp, network, network.link_ids[link], at_end=False)
        if is_valve and ends_at_tank:
            inp, _ = with_stub(inp, network, network.link_ids[link], at_end=True)
    return inp


def open_case(
    inp: InpFile, network: Network, case: LoadCase, hydrants: Ints, law: DemandLaw, is_plain: bool
) -> tuple[en.Project, Model]:
    """Its links are held from the start. The compiled loop sets its extra demands."""
    conditions = replace(case.conditions, extra_demand={}, closed=(), running=(), dry=())
    held = case.conditions.with_equipment(
        network.candidates.out_of_service, case.conditions.on_standby
    )
    inp = with_links_held(with_conditions(inp, network, conditions), network, held)
    project = en.Project(without_zero_settings(inp))
    if not is_plain:
        project.call("setoption", en.EXTRA_TRIALS, 0.0)  # neither halt nor freeze the valves
    flow = np.zeros(network.junctions)
    nodes = [network.node_index[name] for name in case.conditions.extra_demand]
    flow[nodes] = list(case.conditions.extra_demand.values())
    nodes = sorted({*nodes, *hydrants.tolist()})
    for node in nodes:
        project.call("adddemand", node + 1, 0.0, b"", b"")
    if law == "power":
        required = full_flow_pressure(network, case) / project.pressure_unit()
        project.call("setdemandmodel", _PRESSURE_DRIVEN, 0.0, required, 0.5)
    return project, model_of(project, network, case, is_plain, nodes, flow)


def model_of(
    project: en.Project,
    network: Network,
    case: LoadCase,
    is_plain: bool,
    extra_nodes: Iterable[int] = (),
    extra_flow: Floats | None = None,
) -> Model:
    network = replace(network, tanks=tanks_under(network, case.conditions))
    project.call("openH")
    nodes, links = (
        {name: n for n, name in enumerate(project.ids(function, project.count(what)), 1)}
        for function, what in (("getnodeid", en.NODE_COUNT), ("getlinkid", en.LINK_COUNT))
    )
    link_number = np.array([links.get(name, 0) for name in network.link_ids])
    flow_unit, law = solver_flow_factor(network.flow_unit), power_law_of(project)
    timing = timing_of(network, case.conditions)
    extras = Extras(
        nodes=np.array(extra_nodes, np.int64),
        number=project.column("getnumdemands", network.junctions, kind=ctypes.c_int).astype(
            np.int64
        ),
        flow=np.zeros(0) if extra_flow is None else extra_flow,
        unit=flow_unit * extra_demand_factor(network, case.conditions),
    )
    return Model(
        project.handle.value or 0,
        is_plain,
        *timing,
        most_steps=timing.most_steps,
        is_closed=case.is_closed,
        node_number=np.array([nodes.get(name, 0) for name in network.node_ids]),
        link_number=link_number,
        extras=extras,
        tank_nodes=network.tank_nodes,
        tanks=_tanks(project, network, nodes),
        risers=np.array([] if is_plain else _risers(project, network, links), RISER),
        switches=_switches(network, case),
        constant_power=link_number[[pump.link for pump in network.pumps if pump.power]],
        sustaining=_sustaining_valves(network),
        least_head=case.min_head,
        by_pattern=loading_of(network, case.conditions).by_pattern,
        full_flow_head=network.elevation[: network.junctions if law else 0]
        + (law.required if law else 0),
        elevation=network.elevation,
        emitters=network.emitters,
        multiplier=project.get("getoption", en.DEMAND_MULTIPLIER),
        damp_limit=project.get("getoption", en.DAMP_LIMIT),
        pressure_unit=project.pressure_unit(),
        head_unit=network.length_unit,
        flow_unit=flow_unit,
        value=np.zeros(1),
        clock=np.zeros(1, ctypes.c_long),
    )


def _tanks(project: en.Project, network: Network, nodes: dict[str, int]) -> np.ndarray:
    """Levels come from the text: a control at the very same level must still find them equal."""
    levels = {line.fields[0]: line.fields[2:5] for line in project.inp.rows("TANKS")}
    rows = []
    for name, tank in zip(network.tank_ids, network.tanks):
        thin = max(1e-3 * (tank.full - tank.empty), 1e-9)
        areas = (
            (tank.volume(x + thin) - tank.volume(x)) / thin for x in (tank.empty, tank.full - thin)
        )
        stated = map(float, levels.get(name, (0, 0, 0)))  # an export lacks what is not built
        rows.append((nodes.get(name, 0), *stated, tank.empty, tank.full, *areas))
    return np.array(rows, TANK)


def _risers(
    project: en.Project, network: Network, links: dict[str, int]
) -> list[tuple[int, int, float, float]]:
    tanks = {name: number for number, name in enumerate(network.tank_ids)}
    return [
        (links[fields[0]], tanks[node], outward, float(fields[3]))
        for fields in (line.fields for line in project.inp.rows("PIPES") if tanks)
        for node, outward in zip(fields[1:3], (1.0, -1.0))
        if node in tanks
    ]


def _switches(network: Network, case: LoadCase) -> np.ndarray:
    links = np.flatnonzero(network.is_switching & (network.kind != LinkKind.CHECK_VALVE_PIPE))
    valves = {valve.link: valve.kind for valve in network.valves}
    idle = {pump.link: pump.usual_speed for pump in map(network.pump, case.conditions.running)}
    rows = [(k, valves.get(k, network.kind[k]), idle.get(k, 0.0)) for k in links.tolist()]
    return np.array(rows, SWITCH)


def _sustaining_valves(network: Network) -> Ints:
    links = [valve.link for valve in network.valves if valve.kind == ValveKind.PSV]
    return np.column_stack([links, network.start[links], network.end[links]]).astype(np.int64)
