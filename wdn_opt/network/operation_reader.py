"""Let EPANET say how a file operates its pumps and valves."""

import ctypes
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wdn_opt.network import operation as op
from wdn_opt.network import toolkit as en
from wdn_opt.network.headloss import pump_power_unit
from wdn_opt.network.inp import Line, speed_of
from wdn_opt.network.model import LinkKind, Network
from wdn_opt.network.operation import Action, Control, Premise, Rule, RuleAction, Status, ValveKind
from wdn_opt.network.pumps import Points, Pump
from wdn_opt.network.solver_input import (
    foreign_pressure_unit,
    solver_flow_factor,
    solver_pressure_unit,
)
from wdn_opt.units import FLOW, PRESSURE

_OR, _SYSTEM = 3, 8  # EPANET's numbers for these words of a rule
_INT, _DOUBLE = ctypes.c_int, ctypes.c_double


def with_operation(network: Network, project: en.Project) -> Network:
    """`network` has the nodes and links of the open project."""
    read = _Reader(network, project)
    network = replace(network, controls=read.controls(), rules=read.rules())
    pumps = (pump._replace(usual_speed=_usual_speed(network, pump)) for pump in read.pumps())
    valves = (v._replace(usual_setting=_usual_setting(network, v)) for v in read.valves())
    return replace(network, pumps=tuple(pumps), valves=tuple(valves))


def _usual_speed(network: Network, pump: Pump) -> float:
    """The highest of its pattern. Else one that is spelt out: speed 1 is often a mere default."""
    if pump.pattern and (fastest := network.loading.patterns[pump.pattern].max()) > 0:
        return float(fastest)
    if given := set(network.settings_given(pump.link)) - {0.0, 1.0}:
        return max(given)
    name, inp = network.link_ids[pump.link], network.inp
    (words,) = (line.words for line in inp.rows("PUMPS") if line.fields[0] == name)
    stated = [value for word, value in zip(words[3::2], words[4::2]) if word.startswith("SPEE")]
    stated += [line.words[1] for line in inp.rows("STATUS") if line.fields[0] == name]
    return next((speed for speed in map(speed_of, reversed(stated)) if speed > 0), 1.0)


def _usual_setting(network: Network, valve: op.Valve) -> float:
    """The one that it starts with, unless it starts shut or wide open."""
    if valve.kind == ValveKind.GPV:
        return np.nan
    if valve.setting or (given := max(network.settings_given(valve.link), default=0.0)):
        return valve.setting or given
    name = network.link_ids[valve.link]
    (stated,) = (line.fields[5] for line in network.inp.rows("VALVES") if line.fields[0] == name)
    return float(stated) * valve.unit if valve.setting is None else 0.0


class _Reader:
    def __init__(self, network: Network, project: en.Project) -> None:
        self._network, self._project = network, project
        self._flow_unit = solver_flow_factor(network.flow_unit)
        self._pressure_unit = project.pressure_unit()
        self._valve_kinds = {
            link: ValveKind(project.get("getlinktype", link + 1, kind=_INT))
            for link in np.flatnonzero(network.kind == LinkKind.VALVE).tolist()
        }

    def pumps(self) -> tuple[Pump, ...]:
        return tuple(map(self._pump, np.flatnonzero(self._network.kind == LinkKind.PUMP).tolist()))

    def valves(self) -> tuple[op.Valve, ...]:
        stated = {line.fields[0]: line.words[-1] for line in self._project.inp.rows("STATUS")}
        held = {name for name, word in stated.items() if word.startswith(("OPEN", "CLOS"))}
        return tuple(
            self._valve(link, self._network.link_ids[link] in held) for link in self._valve_kinds
        )

    def controls(self) -> tuple[Control, ...]:
        lines = self._project.inp.rows("CONTROLS")
        return tuple(self._control(number, line) for number, line in enumerate(lines, 1))

    def rules(self) -> tuple[Rule, ...]:
        return tuple(map(self._rule, range(1, self._project.count(en.RULE_COUNT) + 1)))

    def _pump(self, link: int) -> Pump:
        unit, project = self._network.flow_unit, self._project
        codes = en.PUMP_POWER, en.SPEED_PATTERN, en.INITIAL_SETTING
        power, pattern, speed = (project.get("getlinkvalue", link + 1, code) for code in codes)
        power *= pump_power_unit(unit)
        curve = () if power else self._curve(project.get("getheadcurveindex", link + 1, kind=_INT))
        return Pump(link, power, curve, speed, int(pattern))

    def _valve(self, link: int, is_held: bool) -> op.Valve:
        kind, inp = self._valve_kinds[link], self._network.inp
        stated = self._project.get("getlinkvalue", link + 1, en.INITIAL_SETTING)
        if kind == ValveKind.GPV:
            return op.Valve(link, kind, None, 1.0, self._curve(round(stated)))
        # The solver may have been given other units than the file's.
        pressure = PRESSURE[foreign_pressure_unit(inp) or solver_pressure_unit(inp)]
        units = {ValveKind.FCV: FLOW[self._network.flow_unit], ValveKind.TCV: 1.0}
        unit = units.get(kind, pressure / self._network.specific_gravity)
        return op.Valve(link, kind, None if is_held else stated * self._unit_of(link), unit, ())

    def _control(self, number: int, line: Line) -> Control:
        network, kinds = self._network, (_INT, _INT, _DOUBLE, _INT, _DOUBLE)
        trigger, link, value, node, level = self._project.several("getcontrol", (number,), *kinds)
        action, node = self._action(link - 1, line.words[2], value), node - 1
        if trigger >= op.Trigger.TIME:
            return Control(action, op.Trigger(trigger), -1, level)
        unit = self._pressure_unit if node < network.junctions else network.length_unit
        return Control(action, op.Trigger(trigger), node, network.elevation[node] + level * unit)

    def _action(self, link: int, word: str, value: float) -> Action:
        """The toolkit gives OPEN and CLOSED as the settings 1 and 0."""
        status = Status.OPEN if value > 0 and not word.startswith("CLOS") else Status.CLOSED
        if self._network.kind[link] == LinkKind.PUMP:
            return Action(link, status, value)
        takes_setting = self._valve_kinds.get(link, ValveKind.GPV) != ValveKind.GPV
        if not takes_setting or word.startswith(("OPEN", "CLOS")):
            return Action(link, status, None)
        return Action(link, Status.ACTIVE, value * self._unit_of(link))

    def _rule(self, number: int) -> Rule:
        project = self._project
        premises, thens, elses, priority = project.several(
            "getrule", (number,), *[_INT] * 3, _DOUBLE
        )
        return Rule(
            name=project.id("getruleID", number),
            priority=priority,
            premises=tuple(self._premise(number, place + 1) for place in range(premises)),
            actions=(
                *self._rule_actions(number, thens, is_else=False),
                *self._rule_actions(number, elses, is_else=True),
            ),
        )

    def _premise(self, rule: int, number: int) -> Premise:
        found = self._project.several("getpremise", (rule, number), *[_INT] * 6, _DOUBLE)
        logic, noun, subject, variable, relation, status, value = found
        subject -= 1
        if status:
            variable, value = op.STATUS, status
        elif variable == op.STATUS:  # compared with a number, it is never met
            variable, value = op.CONSTANT, np.nan
        elif variable == op.DEMAND and noun == _SYSTEM:
            variable = op.SYSTEM_DEMAND
        elif variable == op.SETTING and self._network.is_pipe[subject]:
            variable = op.CONSTANT  # its roughness
        elif variable in (op.TIME, op.CLOCK_TIME):
            value = int(value)  # as EPANET does, though 8:20 then comes a second early
        base, unit = self._base_and_unit(variable, subject)
        return Premise(logic == _OR, variable, relation, subject, base, unit, value)

    def _base_and_unit(self, variable: int, subject: int) -> tuple[float, float]:
        network = self._network
        if variable in (op.DEMAND, op.FLOW, op.SYSTEM_DEMAND):
            return 0.0, self._flow_unit
        if variable in (op.HEAD, op.GRADE, op.LEVEL, op.PRESSURE):
            unit = self._pressure_unit if variable == op.PRESSURE else network.length_unit
            return network.elevation[subject] * (variable >= op.LEVEL), unit
        if variable == op.SETTING:
            return 0.0, self._unit_of(subject)
        return -network.roughness[subject] if variable == op.CONSTANT else 0.0, 1.0

    def _rule_actions(self, rule: int, count: int, *, is_else: bool) -> Iterator[RuleAction]:
        function = "getelseaction" if is_else else "getthenaction"
        for number in range(1, count + 1):
            link, status, value = self._project.several(
                function, (rule, number), _INT, _INT, _DOUBLE
            )
            if status > 0:
                yield RuleAction(link - 1, is_else, Status(status), None)
            else:
                yield RuleAction(link - 1, is_else, None, value * self._unit_of(link - 1))

    def _unit_of(self, link: int) -> float:
        """The setting that the solver's 1 stands for."""
        kind = self._valve_kinds.get(link)
        if kind in (ValveKind.PRV, ValveKind.PSV, ValveKind.PBV):
            return self._pressure_unit
        return self._flow_unit if kind == ValveKind.FCV else 1.0

    def _curve(self, number: int) -> Points:
        length = self._network.length_unit
        return tuple((x * self._flow_unit, y * length) for x, y in self._project.curve(number))
