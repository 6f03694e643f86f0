"""How long water takes from the sources to the taps, at steady flow."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from wdn_opt.arrays import Floats
from wdn_opt.network.model import Network

_STAGNANT = 3e-7  # m3/s, as in EPANET


def travel_time(network: Network, diameter: Floats, flow: Floats) -> float:
    """The mean over the demand, in seconds. Water mixes at junctions, and leaves a tank new."""
    links, junctions = np.flatnonzero(np.abs(flow) > _STAGNANT), network.junctions
    ends, size = np.stack([network.start[links], network.end[links]]), np.abs(flow[links])
    above, below = np.where(flow[links] > 0, ends, ends[::-1])
    volume = (np.pi / 4 * diameter**2 * network.length * network.is_pipe)[links]
    nodes, drawn = len(network.node_ids), network.net_inflow(flow)[:junctions]
    inflow = np.bincount(below, size, nodes)[:junctions] + (-drawn).clip(0) + 1e-12
    inner, own = np.maximum(above, below) < junctions, np.arange(junctions)
    places = np.append(own, below[inner]), np.append(own, above[inner])
    mixing = sparse.csc_array((np.append(inflow, -size[inner]), places), (junctions, junctions))
    # What arrives at a junction is as old as where it came from, and each pipe adds its volume.
    age = spsolve(mixing, np.bincount(below, volume, nodes)[:junctions])
    demand = np.where(drawn > _STAGNANT, drawn, 0)
    return float(demand @ np.atleast_1d(age) / demand.sum()) if demand.any() else np.nan
