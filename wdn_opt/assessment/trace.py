"""What is kept of each step of a period. Whole solutions would take too much memory."""

from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Floats, Ints
from wdn_opt.hydraulics.engine import Steps
from wdn_opt.hydraulics.tank_rules import most_pauses
from wdn_opt.network.model import Network
from wdn_opt.problem.model import LoadCase


class Series(NamedTuple):
    """By step."""

    time: Ints
    lowest_node: Ints  # the checked junction with the least pressure
    lowest_head: Floats
    tank_head: Floats  # [step, tank]
    pump_flow: Floats  # [step, pump]
    pump_lift: Floats


class Trace:
    def __init__(self, network: Network, case: LoadCase, is_dry: Bools) -> None:
        self._network, self._pumps = network, np.array([pump.link for pump in network.pumps], int)
        # Those under `min_pressure_elsewhere` would hide the junctions that draw water.
        checked = np.flatnonzero(case.is_checked & (case.min_head >= case.required_head) & ~is_dry)
        self._checked = checked if len(checked) else np.arange(network.junctions)
        self.passed, self.running = np.zeros((2, len(network.link_ids)))  # by link: m3, and seconds
        self._last = Steps(
            np.zeros(0, int), np.zeros((0, len(network.node_ids))), np.zeros((0, len(self.passed)))
        )
        self._parts = [self._series(self._last)]

    @property
    def series(self) -> Series:
        return Series._make(map(np.concatenate, zip(*self._parts)))

    @property
    def stalling_tank(self) -> int | None:
        """If the period ended because time did not advance: the tank that jumped most."""
        series, tanks = self.series, self._network.tanks
        pauses = most_pauses(len(tanks))
        if len(series.time) <= pauses or series.time[-1 - pauses] < series.time[-1]:
            return None
        jumps = np.abs(np.diff(series.tank_head[-1 - pauses :], axis=0)).sum(axis=0)
        return int((jumps / [max(tank.full - tank.empty, 1e-9) for tank in tanks]).argmax())

    def add(self, steps: Steps) -> None:
        self._parts.append(self._series(steps))
        seconds, flow = (
            np.diff(np.append(self._last.time, steps.time)),
            np.vstack([self._last.flow, steps.flow[:-1]]),
        )
        self.passed += np.einsum("s,sk->k", seconds, flow)
        self.running += np.einsum("s,sk->k", seconds, flow != 0)
        self._last = Steps._make(array[-1:].copy() for array in steps)

    def _series(self, steps: Steps) -> Series:
        network, (time, head, flow) = self._network, steps
        node = self._checked[(head - network.elevation)[:, self._checked].argmin(axis=1)]
        lift = head[:, network.end[self._pumps]] - head[:, network.start[self._pumps]]
        lowest = head[np.arange(len(node)), node]
        return Series(
            time.copy(), node, lowest, head[:, network.tank_nodes], flow[:, self._pumps], lift
        )
