"""The highest head that each node could have, whatever pipes are laid. Proofs rest on it."""

import numpy as np

from wdn_opt.arrays import Bools, Floats
from wdn_opt.hydraulics.native.device_tables import DeviceTables
from wdn_opt.hydraulics.native.system import OPEN, PUMP
from wdn_opt.network.conditions import demands_of, tanks_under
from wdn_opt.network.model import Network
from wdn_opt.network.operation import ValveKind
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.model import LoadCase

_BOUNDLESS = 1e4  # m: a head that only pumps in a loop, or of constant power, add up to


def highest_heads(built: BuiltDesign, number: int) -> Floats:
    """By node: the head that it would have if no link lost any, at any time of this load case."""
    network, case = built.network, built.load_cases[number]
    return _without_losses(network, _highest_sources(network, case), ~case.is_closed)


def _highest_first_heads(built: BuiltDesign, number: int) -> Floats:
    """The same as a period begins, when the tanks' levels are known, and which pumps are off."""
    network, case = built.network, built.load_cases[number]
    head, conditions = _highest_sources(network, case), case.conditions
    if conditions.time or conditions.starts:
        return _without_losses(network, head, ~case.is_closed)
    head[network.tank_nodes] = [tank.first for tank in tanks_under(network, conditions)]
    is_usable = ~case.is_closed
    if not built.problem.has_equipment and not conditions.first_levels:
        tables = DeviceTables(network)
        devices = tables.after_first_controls(conditions)
        is_off = (devices["kind"] == PUMP) & (devices["status"] < OPEN)
        is_off[tables.pressure_controls(conditions)["device"]] = False
        is_usable[devices["link"][is_off]] = False
    return _without_losses(network, head, is_usable)


def highest_lasting_heads(built: BuiltDesign, number: int) -> Floats:
    """By node: a head that no pipes let it exceed through the whole of this load case."""
    return np.minimum(_highest_first_heads(built, number), _under_a_lone_tank(built, number))


def _under_a_lone_tank(built: BuiltDesign, number: int) -> Floats:
    """Where fixed inflows feed one tank, the balance of water gives its level whatever the pipes.

    While no water flows in, that tank is the only source.
    """
    network, case = built.network, built.load_cases[number]
    head, conditions = np.full(len(network.node_ids), -np.inf), case.conditions
    is_lone = len(network.tanks) == 1 == len(network.node_ids) - network.junctions
    has_fixed_flows = not (network.power_law or len(network.emitters.node))
    is_given = case.is_period and conditions.is_ordinary and not built.problem.has_equipment
    if not (is_lone and has_fixed_flows and is_given):
        return -head
    times = network.loading.changes(built.problem.timings[number].span or 1)
    demands = np.array([demands_of(network, conditions, time) for time in times])
    (tank,) = tanks_under(network, conditions)
    drawn = np.cumsum([0, *(demands.sum(axis=1)[:-1] * np.diff(times))])
    if not (is_alone := (demands >= 0).all(axis=1)).any():
        return -head
    volume = tank.volume(tank.first) - drawn[is_alone].max()
    head[tank.node] = np.interp(volume, *tank.shape.T[::-1])
    return _without_losses(network, head, ~case.is_closed)


def _without_losses(network: Network, head: Floats, is_usable: Bools) -> Floats:
    gain, ceiling, is_two_way = _links(network)
    links = np.flatnonzero(is_usable)
    back = links[is_two_way[links]]
    tail = np.append(network.start[links], network.end[back])
    tip = np.append(network.end[links], network.start[back])
    gain = np.append(gain[0, links], gain[1, back])
    ceiling = np.append(ceiling[links], np.full(len(back), np.inf))
    is_free = tip < network.junctions
    for _ in range(2 * len(head)):
        new = head.copy()
        np.maximum.at(new, tip[is_free], np.minimum(head[tail] + gain, ceiling)[is_free])
        new[new > _BOUNDLESS] = np.inf
        if np.array_equal(new, head):
            return head
        head = new
    return np.full(len(head), np.inf)


def _highest_sources(network: Network, case: LoadCase) -> Floats:
    """By node. Water that is forced in has any head, and an emitter sucks it in at ground level."""
    loading, head = network.loading, np.full(len(network.node_ids), -np.inf)
    head[network.emitters.node] = network.elevation[network.emitters.node]
    head[: network.junctions][case.demand < 0] = np.inf
    head[network.junctions :] = loading.source_heads(0)
    if case.conditions.extended or case.conditions.time or case.conditions.first_levels:
        extremes = np.array([(factors.min(), factors.max()) for factors in loading.patterns]).T
        head[loading.node[(loading.base * extremes[:, loading.pattern] < 0).any(axis=0)]] = np.inf
        sources = loading.source_head * extremes[:, loading.source_pattern]
        head[network.junctions :] = sources.max(axis=0)
        head[network.tank_nodes] = [tank.full for tank in network.tanks]
    return head


def _links(network: Network) -> tuple[Floats, Floats, Bools]:
    """The most that each gains forward and backward, the most beyond it, and if it can reverse."""
    gain, ceiling = np.zeros((2, len(network.kind))), np.full(len(network.kind), np.inf)
    is_two_way, is_controlled = ~network.is_one_way, network.is_switching
    for pump in network.pumps:
        gain[0, pump.link] = min(pump.shutoff, 10 * _BOUNDLESS) * network.top_speed(pump) ** 2
    for link, kind, setting, *_ in network.valves:
        is_two_way[link] |= is_controlled[link] or setting is None  # it may be held open
        if kind == ValveKind.PRV and not is_two_way[link]:
            ceiling[link] = network.elevation[network.end[link]] + setting
        elif kind == ValveKind.PBV:  # it keeps its drop even against the flow
            gain[1, link] = 10 * _BOUNDLESS if is_controlled[link] else max(setting or 0, 0)
    return gain, ceiling, is_two_way
