"""Valves, controls and rules, as EPANET reads them.

A setting is a pump's speed, a pressure valve's metres of head, a flow control valve's m3/s or a
throttle's loss coefficient.
"""

import math
from enum import IntEnum
from typing import NamedTuple

from wdn_opt.network.pumps import Points


class ValveKind(IntEnum):
    """In EPANET's numbering of links."""

    PRV = 3
    PSV = 4
    PBV = 5
    FCV = 6
    TCV = 7
    GPV = 8


class Status(IntEnum):
    """In the numbering of EPANET's rules."""

    OPEN = 1
    CLOSED = 2
    ACTIVE = 3


class Valve(NamedTuple):
    link: int
    kind: ValveKind
    setting: float | None  # None if it begins held open or closed, or has a curve
    unit: float  # the setting that 1 in the file stands for
    curve: Points  # of a GPV: its head loss
    usual_setting: float = math.nan  # the one that a design may change, wherever the file gives it

    def is_usual(self, setting: float | None) -> bool:
        return setting is not None and math.isclose(setting, self.usual_setting, rel_tol=1e-9)


class Action(NamedTuple):
    link: int
    status: Status
    setting: float | None  # None for a pipe, and for a valve that is then held open or closed


class Trigger(IntEnum):
    """In EPANET's numbering."""

    BELOW = 0
    ABOVE = 1
    TIME = 2
    CLOCK_TIME = 3


class Control(NamedTuple):
    action: Action
    trigger: Trigger
    node: int  # -1 if it acts at a time
    threshold: float  # the node's head, or the time in seconds

    @property
    def is_timed(self) -> bool:
        return self.trigger >= Trigger.TIME


# What a premise looks at, and how it compares that, in EPANET's numbering.
DEMAND, HEAD, GRADE, LEVEL, PRESSURE, FLOW, STATUS, SETTING, _, TIME, CLOCK_TIME = range(11)
FILL_TIME, DRAIN_TIME, SYSTEM_DEMAND, CONSTANT = range(11, 15)
EQUAL, UNEQUAL, AT_MOST, AT_LEAST, BELOW, ABOVE = range(6)


class Premise(NamedTuple):
    """It compares the variable, less `base` and in this `unit`, with the `value` in the file."""

    is_or: bool
    variable: int
    relation: int
    subject: int  # a node, or for FLOW, STATUS and SETTING a link
    base: float
    unit: float
    value: float


class RuleAction(NamedTuple):
    """Unlike a control, a rule gives either a status or a setting."""

    link: int
    is_else: bool
    status: Status | None
    setting: float | None


class Rule(NamedTuple):
    name: str
    priority: float
    premises: tuple[Premise, ...]
    actions: tuple[RuleAction, ...]
