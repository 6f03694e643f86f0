"""A load case's pumps, valves, tanks and controls as tables, from EPANET's reading of the file."""

import ctypes
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Ints
from wdn_opt.hydraulics.native import system as s
from wdn_opt.hydraulics.native.tanks import EMPTY, FULL
from wdn_opt.network import headloss
from wdn_opt.network import toolkit as en
from wdn_opt.network.edits import switching_links
from wdn_opt.network.model import Network
from wdn_opt.network.solver_input import solver_flow_factor
from wdn_opt.units import FOOT, US_FLOW

_CONSTANT_POWER, _POWER_FUNCTION = 0, 1  # EPANET's kinds of pump
_BELOW, _ABOVE, _TIMER, _CLOCK = range(4)  # and of control
_HORSEPOWER = 8.814  # in feet of head times cubic feet per second
_KILOWATTS = 0.7457  # in a horsepower
_DAY = 86_400


class _Control(NamedTuple):
    kind: int
    link: int
    node: int
    level: float
    status: float
    setting: float


def device_links(network: Network) -> Ints:
    at_source = np.maximum(network.start, network.end) >= network.junctions
    at_tank = at_source & (network.is_tank[network.start] | network.is_tank[network.end])
    return np.flatnonzero(~network.is_pipe | switching_links(network) | at_tank)


class EquipmentReader:
    """The devices as the case begins, after its speed patterns and the controls that are due.

    Rules play no part: EPANET first tries them after the first moment.
    """

    def __init__(self, network: Network, project: en.Project, links: Ints, time: int) -> None:
        self._network, self._project, self._factors = (
            network,
            project,
            network.loading.factors(time),
        )
        self._head = np.append(np.zeros(network.junctions), network.loading.source_heads(time))
        self._flow_unit = solver_flow_factor(network.flow_unit)
        self._links_in_file = project.count(en.LINK_COUNT)
        stated = {line.fields[0]: line.words[-1] for line in project.inp.rows("STATUS")}
        self._held_open = {name for name, word in stated.items() if word.startswith("OPEN")}
        self.curves: list[tuple[float, float]] = []
        self.first_flow = np.zeros(len(links))  # of a pump at full speed
        self.devices = np.zeros(len(links), s.DEVICE)
        self._number = {link: number for number, link in enumerate(links.tolist())}
        for link, number in self._number.items():
            self._read(link, self.devices[number])
        self.controls = np.array(list(self._apply_or_list_controls()), s.CONTROL)

    def _read(self, link: int, device: s.Record) -> None:
        network = self._network
        device["link"], device["start"], device["end"] = (
            link,
            network.start[link],
            network.end[link],
        )
        device["kind"], device["status"] = s.PIPE, s.OPEN
        self._bar_at_tank(device)
        if link >= self._links_in_file:  # a parallel pipe
            return
        device["kind"] = self._project.get("getlinktype", link + 1, kind=ctypes.c_int)
        device["status"] = s.OPEN if self._value(link, en.INITIAL_STATUS) else s.CLOSED
        if device["kind"] == s.PUMP:
            self._read_pump(link, device)
        elif device["kind"] > s.PUMP:
            self._read_valve(link, device)

    def _read_pump(self, link: int, pump: s.Record) -> None:
        project, number = self._project, self._number[link]
        pump["setting"] = self._value(link, en.INITIAL_SETTING)
        if pattern := int(self._value(link, en.SPEED_PATTERN)):
            pump["setting"] = self._factors[pattern]
            pump["status"] = s.OPEN if pump["setting"] > 0 else s.CLOSED
        kind = project.get("getpumptype", link + 1, kind=ctypes.c_int)
        if kind == _CONSTANT_POWER:
            horsepower = self._value(link, en.PUMP_POWER)
            horsepower /= 1 if self._network.flow_unit in US_FLOW else _KILOWATTS
            cubic_foot = headloss.cubic_foot(self._network)
            pump["coefficient"] = -_HORSEPOWER * horsepower * FOOT * cubic_foot
            pump["shutoff"], pump["exponent"], self.first_flow[number] = 1e10, -1, cubic_foot
            return
        points = self._curve(project.get("getheadcurveindex", link + 1, kind=ctypes.c_int))
        if kind == _POWER_FUNCTION:
            pump["shutoff"], pump["coefficient"], pump["exponent"] = _power_function(points)
            self.first_flow[number] = points[len(points) // 2][0]
        else:
            self._attach(pump, points)
            pump["shutoff"] = points[0][1]
            self.first_flow[number] = (points[0][0] + points[-1][0]) / 2

    def _read_valve(self, link: int, valve: s.Record) -> None:
        network, setting = self._network, self._value(link, en.INITIAL_SETTING)
        valve["minor"] = self._resistance(link, network.minor_loss[link])
        if valve["kind"] == s.GPV:
            self._attach(valve, self._curve(round(setting)))
        elif valve["status"] == s.CLOSED or network.link_ids[link] in self._held_open:
            valve["setting"] = s.NO_SETTING
        else:
            valve["status"], valve["setting"] = s.ACTIVE, self._in_si(valve, setting)

    def _in_si(self, device: s.Record, setting: float) -> float:
        kind, elevation = device["kind"], self._network.elevation
        if kind in (s.PRV, s.PSV, s.PBV):
            base = {s.PRV: elevation[device["end"]], s.PSV: elevation[device["start"]], s.PBV: 0}
            return base[kind] + setting * self._project.pressure_unit()
        if kind == s.TCV:
            return self._resistance(device["link"], setting)
        return setting * self._flow_unit if kind == s.FCV else setting

    def _bar_at_tank(self, device: s.Record) -> None:
        """Of a link between two sources, EPANET looks only at the start."""
        starts_there = device["start"] >= self._network.junctions
        node = int(device["start" if starts_there else "end"])
        if not self._network.is_tank[node]:
            return
        codes = en.MIN_LEVEL, en.TANK_LEVEL, en.MAX_LEVEL, en.CAN_OVERFLOW
        low, level, high, overflows = (
            self._project.get("getnodevalue", node + 1, c) for c in codes
        )
        near = s.HEAD_TOLERANCE / self._network.length_unit
        outward, inward = ("bars_forward", "bars_backward")[:: 1 if starts_there else -1]
        device[inward] = FULL if level >= high - near and not overflows else 0
        device[outward] = EMPTY if level <= low + near else 0

    def _apply_or_list_controls(self) -> Iterator[tuple[float, ...]]:
        network = self._network
        for control in self._controls():
            number, side = self._number[control.link], 1 if control.kind == _ABOVE else -1
            if control.kind <= _ABOVE and control.node < network.junctions:
                head = (
                    network.elevation[control.node] + control.level * self._project.pressure_unit()
                )
                yield number, control.node, side, head, control.status, control.setting
            elif self._is_due(control, side):
                device = self.devices[number]
                was_open, is_open = device["status"] >= s.OPEN, control.status >= s.OPEN
                is_same = was_open == is_open and device["setting"] == control.setting
                if control.status == s.ACTIVE or not is_same:
                    device["status"], device["setting"] = control.status, control.setting

    def _is_due(self, control: _Control, side: int) -> bool:
        network = self._network
        if control.kind == _TIMER:
            return control.level == 0
        if control.kind == _CLOCK:
            return control.level == self._project.seconds(en.START_TIME) % _DAY
        head = network.elevation[control.node] + control.level * network.length_unit
        # EPANET compares volumes, which in a reservoir are all equal.
        return not network.is_tank[control.node] or side * (self._head[control.node] - head) > -1e-9

    def _controls(self) -> Iterator[_Control]:
        kinds = ctypes.c_int, ctypes.c_int, ctypes.c_double, ctypes.c_int, ctypes.c_double
        for index, line in enumerate(self._project.inp.rows("CONTROLS"), 1):
            kind, link, value, node, level = self._project.several("getcontrol", (index,), *kinds)
            device, word = self.devices[self._number[link - 1]], line.words[2]
            status = s.OPEN if value > 0 else s.CLOSED
            if device["kind"] == s.PUMP:
                setting = value
            elif device["kind"] in (s.PIPE, s.GPV):
                status = s.CLOSED if word.startswith("CLOS") else status
                setting = 0.0
            elif word.startswith(("OPEN", "CLOS")):  # the toolkit gives these as settings 1 and 0
                setting = s.NO_SETTING
            else:
                status, setting = s.ACTIVE, self._in_si(device, value)
            yield _Control(kind, link - 1, node - 1, level, status, setting)

    def _curve(self, curve: int) -> list[tuple[float, float]]:
        project, doubles = self._project, (ctypes.c_double, ctypes.c_double)
        count = project.get("getcurvelen", curve, kind=ctypes.c_int)
        points = (project.several("getcurvevalue", (curve, n + 1), *doubles) for n in range(count))
        return [(x * self._flow_unit, y * self._network.length_unit) for x, y in points]

    def _attach(self, device: s.Record, points: list[tuple[float, float]]) -> None:
        device["first_point"], device["points"] = len(self.curves), len(points)
        self.curves += points

    def _resistance(self, link: int, coefficient: float) -> float:
        network = self._network
        return float(
            headloss.minor_resistance(network, network.diameter[link], np.array(coefficient))
        )

    def _value(self, link: int, code: int) -> float:
        return self._project.get("getlinkvalue", link + 1, code)


def _power_function(points: list[tuple[float, float]]) -> tuple[float, float, float]:
    """The curve through three points, or through one and the two that EPANET assumes beside it."""
    if len(points) == 1:
        ((flow, head),) = points
        points = [(0.0, 1.33334 * head), (flow, head), (2 * flow, 0.0)]
    (_, shutoff), (flow, head), (most, least) = points
    exponent = math.log((shutoff - least) / (shutoff - head)) / math.log(most / flow)
    return shutoff, (shutoff - head) / flow**exponent, exponent
