"""The network's pumps, valves, tanks' pipes and controls, as tables for each load case."""

import numpy as np

from wdn_opt.arrays import Ints
from wdn_opt.hydraulics.native import system as s
from wdn_opt.network import headloss
from wdn_opt.network.conditions import Conditions, timing_of
from wdn_opt.network.model import Network
from wdn_opt.network.operation import Action, Control, RuleAction, Status, Trigger, Valve, ValveKind
from wdn_opt.network.pumps import Points, Pump
from wdn_opt.network.time_edits import is_overruled, overdue_controls, phases_of
from wdn_opt.problem.model import NONE
from wdn_opt.units import DAY

STATUSES = {Status.OPEN: s.OPEN, Status.CLOSED: s.CLOSED, Status.ACTIVE: s.ACTIVE}


class DeviceTables:
    """A device is any link that is more than a pipe that stays open or closed."""

    def __init__(self, network: Network) -> None:
        self.network, self.links = network, _device_links(network)
        self.number_of = {link: number for number, link in enumerate(self.links.tolist())}
        self.curves: list[tuple[float, float]] = []
        self.models = np.zeros(sum(len(network.models_of(p)) for p in network.pumps), s.PUMP_MODEL)
        self._valves = {valve.link: valve for valve in network.valves}
        self._tanks = {tank.node: tank for tank in network.tanks}
        self._devices = self._as_pipes()
        first_model = 0
        for pump in network.pumps:
            self._describe_pump(pump, self._devices[self.number_of[pump.link]], first_model)
            first_model += len(network.models_of(pump))
        for valve in network.valves:
            self._describe_valve(valve, self._devices[self.number_of[valve.link]])

    def devices(self, conditions: Conditions) -> np.ndarray:
        """As a load case begins, after its speed patterns and before its controls."""
        network, devices = self.network, self._devices.copy()
        offset = timing_of(network, conditions).offset
        for control in (network.controls[n] for n in overdue_controls(network, offset)):
            device = devices[self.number_of[control.action.link]]
            device["status"], device["setting"], _ = self.effect(control.action, conditions)
        factors = network.loading.factors(offset)
        has_pattern = devices["pattern"] > 0
        speed = devices["setting"][has_pattern] = factors[devices["pattern"][has_pattern]]
        devices["status"][has_pattern] = np.where(speed > 0, s.OPEN, s.CLOSED)
        for name, number in zip(conditions.running, self.numbers(conditions.running)):
            pump = devices[number]
            pump["idle_speed"] = network.pump(name).usual_speed
            if pump["status"] != s.OPEN or not pump["setting"]:
                pump["status"], pump["setting"] = s.OPEN, pump["idle_speed"]
        for number in self.numbers(conditions.closed):
            device = devices[number]
            device["status"], device["pattern"] = s.FAILED, 0
            device["setting"] = s.NO_SETTING if device["kind"] > s.PUMP else 0.0
        return devices

    def after_first_controls(self, conditions: Conditions) -> np.ndarray:
        """The `devices` once the controls that are due at time zero have acted."""
        network, devices = self.network, self.devices(conditions)
        for control in self.timed_controls(conditions):
            if control["source"] == NONE:
                is_due = control["time"] == (network.clock_start % DAY if control["side"] else 0)
            else:
                node = network.junctions + control["source"]
                volume = self._volume(node, network.loading.source_head[control["source"]])
                is_due = control["side"] * (volume - control["volume"]) >= -1e-9
            device = devices[control["device"]]
            if is_due and device["status"] > s.FAILED:
                device["status"], device["setting"] = control["status"], control["setting"]
        return devices

    def pressure_controls(self, conditions: Conditions) -> np.ndarray:
        rows = [
            (
                self.number_of[c.action.link],
                c.node,
                _side(c),
                c.threshold,
                *self.effect(c.action, conditions),
            )
            for c in self.network.controls
            if 0 <= c.node < self.network.junctions
        ]
        return np.array(rows, s.CONTROL)

    def timed_controls(self, conditions: Conditions) -> np.ndarray:
        """Those that watch the time, a tank or a reservoir."""
        rows, junctions = list[tuple[float, ...]](), self.network.junctions
        for line, control in enumerate(self.network.controls):
            number, effect = (
                self.number_of[control.action.link],
                self.effect(control.action, conditions),
            )
            if control.is_timed:
                is_daily = control.trigger == Trigger.CLOCK_TIME
                period = (0 if is_daily else conditions.timer_period) or conditions.period
                is_last = period > 0 and period in phases_of(control, self.network, period)
                is_last = is_last and not is_overruled(control, self.network)
                rows.append(
                    (number, NONE, control.threshold, is_last, line, is_daily, 0.0, *effect)
                )
            elif control.node >= junctions:
                volume = self._volume(control.node, control.threshold)
                rows.append(
                    (number, control.node - junctions, 0, 0, line, _side(control), volume, *effect)
                )
        return np.array(rows, s.TIMED_CONTROL)

    def numbers(self, names: tuple[str, ...]) -> list[int]:
        """Of those links that are devices."""
        links = (self.network.link_index[name] for name in names)
        return [self.number_of[link] for link in links if link in self.number_of]

    def kind(self, link: int) -> int:
        return self._devices[self.number_of[link]]["kind"]

    def for_solver(self, link: int, setting: float) -> float:
        """The solver wants the head that a pressure valve holds, and a throttle's resistance."""
        network, kind = self.network, self.kind(link)
        if kind in (s.PRV, s.PSV):
            return (
                network.elevation[(network.end if kind == s.PRV else network.start)[link]] + setting
            )
        return self._resistance(link, setting) if kind == s.TCV else setting

    def effect(self, action: Action | RuleAction, conditions: Conditions) -> tuple[float, ...]:
        """Of a control or a rule. A pump that its load case runs is never stopped."""
        link, status, setting = action.link, action.status or Status.ACTIVE, action.setting
        name, valve = self.network.link_ids[link], self._valves.get(link)
        if name in conditions.running and (status == Status.CLOSED or setting == 0):
            return s.OPEN, self.network.pump(name).usual_speed, False
        if setting is not None:
            is_usual = bool(valve and valve.is_usual(setting))
            return STATUSES[status], self.for_solver(link, setting), is_usual
        has_setting = s.PUMP < self.kind(link) < s.GPV or isinstance(action, RuleAction)
        return STATUSES[status], s.NO_SETTING if has_setting else 0.0, False

    def _as_pipes(self) -> np.ndarray:
        network, links, devices = self.network, self.links, np.zeros(len(self.links), s.DEVICE)
        devices["link"], devices["kind"] = links, network.kind[links]
        devices["start"], devices["end"] = network.start[links], network.end[links]
        is_open = network.is_open[links] | (links >= network.links_in_file)
        devices["status"] = np.where(is_open, s.OPEN, s.CLOSED)
        for device in devices:
            for node, row in ((device["start"], s.START_EMPTY), (device["end"], s.END_EMPTY)):
                tank = self._tanks.get(node)
                device["fitted"][row] = tank.empty if tank else -np.inf
                device["fitted"][row + 1] = tank.full if tank and not tank.overflows else np.inf
                device["is_at_tank"] |= tank is not None
        return devices

    def _describe_pump(self, pump: Pump, device: s.Record, first_model: int) -> None:
        models = self.network.models_of(pump)
        device["setting"], device["pattern"] = pump.speed, pump.pattern
        device["first_model"], device["models"] = first_model, len(models)
        for model, record in zip(models, self.models[first_model:]):
            self._describe_model(model, record)
        device["fitted"][[s.SHUTOFF, s.FIRST_FLOW]] = (
            pump.shutoff,
            self.models["first_flow"][first_model],
        )

    def _describe_model(self, pump: Pump, model: s.Record) -> None:
        model["shutoff"] = pump.shutoff
        if pump.power:
            model["coefficient"], model["exponent"] = -pump.power, -1
            model["first_flow"] = headloss.cubic_foot(self.network.flow_unit)
        elif pump.is_smooth:
            _, model["coefficient"], model["exponent"] = pump.power_function
            model["first_flow"] = pump.design_point[0]
        else:
            self._attach(model, pump.curve)
            model["first_flow"] = (pump.curve[0][0] + pump.curve[-1][0]) / 2

    def _describe_valve(self, valve: Valve, device: s.Record) -> None:
        device["kind"] = valve.kind
        device["minor"] = self._resistance(valve.link, self.network.minor_loss[valve.link])
        device["fitted"][s.USUAL] = self.for_solver(valve.link, valve.usual_setting)
        if valve.kind == ValveKind.GPV:
            self._attach(device, ((0.0, 0.0),) * (len(valve.curve) == 1) + valve.curve)
        elif valve.setting is None:
            device["setting"] = s.NO_SETTING
        else:
            device["status"], device["setting"] = (
                s.ACTIVE,
                self.for_solver(valve.link, valve.setting),
            )

    def _attach(self, device: s.Record, points: Points) -> None:
        device["first_point"], device["points"] = len(self.curves), len(points)
        self.curves += points

    def _resistance(self, link: int, coefficient: float) -> float:
        network = self.network
        return float(
            headloss.minor_resistance(network, network.diameter[link], np.array(coefficient))
        )

    def _volume(self, node: int, head: float) -> float:
        """EPANET's controls compare volumes, which in a reservoir are all equal."""
        return self._tanks[node].volume(head) if node in self._tanks else 0.0


def _device_links(network: Network) -> Ints:
    is_at_tank = network.is_tank[network.start] | network.is_tank[network.end]
    return np.flatnonzero(~network.is_pipe | network.is_switching | is_at_tank)


def _side(control: Control) -> int:
    return 1 if control.trigger == Trigger.ABOVE else -1
