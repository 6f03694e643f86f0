"""A pump's curve as EPANET reads it, in SI units."""

import math
from typing import NamedTuple

Points = tuple[tuple[float, float], ...]  # flow and head


class PumpModel(NamedTuple):
    """One of a catalogue. `power` and `curve` are as a pump's."""

    name: str
    power: float
    curve: Points
    efficiency: float | None  # percent; None takes the file's global one


class Pump(NamedTuple):
    link: int
    power: float  # m4/s: its flow times its lift, if that is constant; otherwise 0
    curve: Points
    speed: float  # before any pattern, control or rule acts
    pattern: int  # of its speed; 0 for none
    usual_speed: float = 1.0  # at which it runs if it is switched on where the file has it off
    model: str = ""  # the name of a new pump

    def as_model(self, model: PumpModel) -> "Pump":
        return self._replace(power=model.power, curve=model.curve, model=model.name)

    @property
    def is_smooth(self) -> bool:
        """Whether EPANET fits a power function to the curve, or else joins its points."""
        return len(self.curve) == 1 or (len(self.curve) == 3 and self.curve[0][0] == 0)

    @property
    def power_function(self) -> tuple[float, float, float]:
        """a, b and c in: lift = a - b flow^c. EPANET assumes two points beside a single one."""
        points = self.curve
        if len(points) == 1:
            ((flow, head),) = points
            points = (0.0, 1.33334 * head), (flow, head), (2 * flow, 0.0)
        (_, shutoff), (flow, head), (most, least) = points
        exponent = math.log((shutoff - least) / (shutoff - head)) / math.log(most / flow)
        return shutoff, (shutoff - head) / flow**exponent, exponent

    @property
    def shutoff(self) -> float:
        """The most that it lifts at full speed."""
        if self.power:
            return math.inf
        return self.power_function[0] if self.is_smooth else self.curve[0][1]

    @property
    def curve_end(self) -> float:
        """The flow at full speed beyond which EPANET extrapolates, and warns."""
        if self.power:
            return math.inf
        return self._flow_on_curve(0.0) if self.is_smooth else self.curve[-1][0]

    @property
    def water_power(self) -> float:
        """Flow times lift, at its design point."""
        return self.power or math.prod(self.design_point)

    @property
    def design_point(self) -> tuple[float, float]:
        """The flow and lift at the middle of its curve. Of two points, neither is that."""
        if len(self.curve) != 2:
            return self.curve[len(self.curve) // 2]
        (flow, head), (last_flow, last_head) = self.curve
        return (flow + last_flow) / 2, (head + last_head) / 2

    def lift(self, flow: float) -> float:
        """At full speed."""
        if self.power:
            return self.power / flow
        if self.is_smooth:
            shutoff, coefficient, exponent = self.power_function
            return shutoff - coefficient * flow**exponent
        end = next((n for n, (x, _) in enumerate(self.curve) if n and x > flow), -1)
        (x, head), (next_x, next_head) = self.curve[end - 1], self.curve[end]
        return head + (next_head - head) * (flow - x) / (next_x - x)

    def most_flow(self, lift: float, speed: float) -> float:
        """Against at least this lift."""
        if speed <= 0:
            return 0.0
        if self.power:
            return self.power * speed**3 / lift if lift > 0 else math.inf
        return speed * self._flow_on_curve(lift / speed**2) if lift > -math.inf else math.inf

    def _flow_on_curve(self, lift: float) -> float:
        if lift > self.shutoff:
            return 0.0
        if self.is_smooth:
            shutoff, coefficient, exponent = self.power_function
            return ((shutoff - lift) / coefficient) ** (1 / exponent)
        end = next((n for n, (_, head) in enumerate(self.curve) if head < lift), -1)
        (flow, head), (next_flow, next_head) = self.curve[end - 1], self.curve[end]
        return flow + (next_flow - flow) * (head - lift) / (head - next_head)
