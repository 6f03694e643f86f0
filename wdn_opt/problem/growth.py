"""How much each junction draws in a load case or a stage, beside what the file gives it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.errors import InputError, check_ids
from wdn_opt.network.model import Network
from wdn_opt.problem.config import Config
from wdn_opt.problem.config.load_cases import LoadCaseKeys
from wdn_opt.problem.config.stages import StageKeys
from wdn_opt.units import FLOW


class Demand(NamedTuple):
    """As `Conditions` has them. The default is today's."""

    growth: tuple[float, ...] = ()
    new: Mapping[str, float] = {}

    def by_junction(self, network: Network) -> Floats:
        """Base demands, in m3/s."""
        demand = _base_demands(network) * np.array(self.growth or 1.0)
        demand[[network.node_index[name] for name in self.new]] = list(self.new.values())
        return demand


def demand_of(keys: LoadCaseKeys | StageKeys, config: Config, network: Network) -> Demand:
    """The keys name junctions, and no zones. Where there is a demand, a new one is more growth."""
    if keys.growth is None and not keys.growth_at and not keys.new_demand_at:
        return Demand()
    usual, base, new = 1.0 if keys.growth is None else keys.growth, _base_demands(network), {}
    growth = [keys.growth_at.get(name, usual) for name in network.node_ids[: network.junctions]]
    for name, flow in (keys.new_demand_at or {}).items():
        node, flow = network.node_index[name], flow * FLOW[str(config.units.flow)]
        if base[node]:
            growth[node] += float(flow / base[node])
        elif flow:
            new[name] = flow
    return Demand(tuple(growth), new)


def shared_out(
    flows: Mapping[str, float] | None, config: Config, network: Network, place: str
) -> dict[str, float]:
    """`new_demand_at` by junction. A zone shares its flow by its demands, or else evenly."""
    base, loading, shared = _base_demands(network), network.loading, dict[str, float]()
    junctions = dict.fromkeys(network.node_ids[: network.junctions])
    check_ids(flows, junctions | dict.fromkeys(config.zones), "junction or zone", place)
    inflows = set(loading.node[loading.base < 0].tolist())
    for name, flow in (flows or {}).items():
        nodes = [network.node_index[junction] for junction in config.junctions_of(name)]
        if not (nodes := [node for node in nodes if base[node] or node not in inflows]):
            raise InputError(f"{place}: {name} is an inflow. Name a junction beside it.")
        weights = base[nodes] if base[nodes].any() else np.ones(len(nodes))
        for node, share in zip(nodes, (weights / weights.sum()).tolist()):
            shared[network.node_ids[node]] = shared.get(network.node_ids[node], 0.0) + flow * share
    return shared


def _base_demands(network: Network) -> Floats:
    loading = network.loading
    return np.bincount(loading.node, loading.base.clip(0), network.junctions).astype(float)
