"""Follow a period step by step, and keep its trace."""

import numpy as np

from wdn_opt.arrays import Bools
from wdn_opt.hydraulics.engine import Steps
from wdn_opt.network.model import Network
from wdn_opt.problem.model import LoadCase
from wdn_opt.results.confirmed import Series, Trace


class Tracer:
    def __init__(self, network: Network, case: LoadCase, is_dry: Bools) -> None:
        self._network, self._pumps = network, np.array([pump.link for pump in network.pumps], int)
        # Those under `min_pressure_elsewhere` would hide the junctions that draw water.
        checked = np.flatnonzero(case.is_checked & (case.min_head >= case.required_head) & ~is_dry)
        self._checked = checked if len(checked) else np.arange(network.junctions)
        self._passed, self._running = np.zeros(
            (2, len(network.link_ids))
        )  # by link: m3, and seconds
        self._last = Steps(
            np.zeros(0, int), np.zeros((0, len(network.node_ids))), np.zeros((0, len(self._passed)))
        )
        self._parts = [self._series(self._last)]

    @property
    def trace(self) -> Trace:
        series = Series._make(map(np.concatenate, zip(*self._parts)))
        return Trace(series, self._passed, self._running)

    def add(self, steps: Steps) -> None:
        self._parts.append(self._series(steps))
        seconds, flow = (
            np.diff(np.append(self._last.time, steps.time)),
            np.vstack([self._last.flow, steps.flow[:-1]]),
        )
        self._passed += np.einsum("s,sk->k", seconds, flow)
        self._running += np.einsum("s,sk->k", seconds, flow != 0)
        self._last = Steps._make(array[-1:].copy() for array in steps)

    def _series(self, steps: Steps) -> Series:
        network, (time, head, flow) = self._network, steps
        node = self._checked[(head - network.elevation)[:, self._checked].argmin(axis=1)]
        lift = head[:, network.end[self._pumps]] - head[:, network.start[self._pumps]]
        lowest = head[np.arange(len(node)), node]
        return Series(
            time.copy(), node, lowest, head[:, network.tank_nodes], flow[:, self._pumps], lift
        )
