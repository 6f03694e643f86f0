"""A load case's pumps, valves, tanks and controls as tables, from EPANET's reading of the file."""

import ctypes
import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Ints
from wdn_opt.hydraulics.native import system as s
from wdn_opt.network import headloss
from wdn_opt.network import toolkit as en
from wdn_opt.network.edits import Conditions, switching_links, timing_of, with_conditions
from wdn_opt.network.model import Network
from wdn_opt.network.solver_input import solver_flow_factor
from wdn_opt.problem.model import NONE, Problem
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


def equipment_of(problem: Problem) -> list["EquipmentReader"]:
    """By load case."""
    network, links = problem.network, device_links(problem.network)
    names = {network.link_ids[link] for link in links}

    @cache
    def read(closed: frozenset[str], time: int) -> EquipmentReader:
        inp = with_conditions(network.inp, network, Conditions(closed=tuple(closed)))
        with en.Project(inp) as project:
            return EquipmentReader(network, project, links, time)

    conditions = [case.conditions for case in problem.load_cases]
    return [
        read(frozenset(names.intersection(c.closed)), timing_of(network, c).offset)
        for c in conditions
    ]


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
        self._tanks = {tank.node: tank for tank in network.tanks}
        self._flow_unit = solver_flow_factor(network.flow_unit)
        self._links_in_file = project.count(en.LINK_COUNT)
        stated = {line.fields[0]: line.words[-1] for line in project.inp.rows("STATUS")}
        self._held_open = {name for name, word in stated.items() if word.startswith("OPEN")}
        self.curves: list[tuple[float, float]] = []
        self.devices = np.zeros(len(links), s.DEVICE)
        self._number = {link: number for number, link in enumerate(links.tolist())}
        for link, number in self._number.items():
            self._read(link, self.devices[number])
        self.controls, self.timed_controls = self._sort_controls()
        self._apply_first_controls()

    def _read(self, link: int, device: s.Record) -> None:
        network = self._network
        device["link"], device["start"], device["end"] = (
            link,
            network.start[link],
            network.end[link],
        )
        device["kind"], device["status"] = s.PIPE, s.OPEN
        self._find_tank(device)
        if link >= self._links_in_file:  # a parallel pipe
            return
        device["kind"] = self._project.get("getlinktype", link + 1, kind=ctypes.c_int)
        device["status"] = s.OPEN if self._value(link, en.INITIAL_STATUS) else s.CLOSED
        if device["kind"] == s.PUMP:
            self._read_pump(link, device)
        elif device["kind"] > s.PUMP:
            self._read_valve(link, device)

    def _read_pump(self, link: int, pump: s.Record) -> None:
        project = self._project
        pump["setting"] = self._value(link, en.INITIAL_SETTING)
        if pattern := int(self._value(link, en.SPEED_PATTERN)):
            pump["pattern"], pump["setting"] = pattern, self._factors[pattern]
            pump["status"] = s.OPEN if pump["setting"] > 0 else s.CLOSED
        kind = project.get("getpumptype", link + 1, kind=ctypes.c_int)
        if kind == _CONSTANT_POWER:
            horsepower = self._value(link, en.PUMP_POWER)
            horsepower /= 1 if self._network.flow_unit in US_FLOW else _KILOWATTS
            cubic_foot = headloss.cubic_foot(self._network)
            pump["coefficient"] = -_HORSEPOWER * horsepower * FOOT * cubic_foot
            pump["shutoff"], pump["exponent"], pump["first_flow"] = 1e10, -1, cubic_foot
            return
        points = self._curve(project.get("getheadcurveindex", link + 1, kind=ctypes.c_int))
        if kind == _POWER_FUNCTION:
            pump["shutoff"], pump["coefficient"], pump["exponent"] = _power_function(points)
            pump["first_flow"] = points[len(points) // 2][0]
        else:
            self._attach(pump, points)
            pump["shutoff"] = points[0][1]
            pump["first_flow"] = (points[0][0] + points[-1][0]) / 2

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

    def _find_tank(self, device: s.Record) -> None:
        """Of a link between two sources, EPANET looks only at the start."""
        starts_there = device["start"] >= self._network.junctions
        if tank := self._tanks.get(device["start" if starts_there else "end"]):
            device["tank"], device["outward"] = tank.node, 1 if starts_there else -1
            device["empty"], device["full"] = tank.empty, np.inf if tank.overflows else tank.full

    def _sort_controls(self) -> tuple[np.ndarray, np.ndarray]:
        network, on_pressure, timed = self._network, [], []
        for kind, link, node, level, *action in self._controls():
            number, side = self._number[link], 1 if kind == _ABOVE else -1
            if kind >= _TIMER:
                timed.append((number, NONE, level, kind == _CLOCK, 0, *action))
            elif node < network.junctions:
                head = network.elevation[node] + level * self._project.pressure_unit()
                on_pressure.append((number, node, side, head, *action))
            else:  # EPANET compares volumes, which in a reservoir are all equal
                head, tank = (
                    network.elevation[node] + level * network.length_unit,
                    self._tanks.get(node),
                )
                volume = tank.volume(head) if tank else 0
                timed.append((number, node - network.junctions, 0, side, volume, *action))
        return np.array(on_pressure, s.CONTROL), np.array(timed, s.TIMED_CONTROL)

    def _apply_first_controls(self) -> None:
        network = self._network
        for control in self.timed_controls:
            if control["source"] == NONE:
                is_due = control["time"] == (network.clock_start % _DAY if control["side"] else 0)
            else:
                tank = self._tanks.get(network.junctions + control["source"])
                volume = tank.volume(network.loading.source_head[control["source"]]) if tank else 0
                is_due = control["side"] * (volume - control["volume"]) >= -1e-9
            if is_due:
                device = self.devices[control["device"]]
                device["status"], device["setting"] = control["status"], control["setting"]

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
        points = self._project.curve(curve)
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
