"""The tables that the solver reads, and the scratch space that it writes. All in SI units."""

from typing import Any, NamedTuple

import numpy as np

from wdn_opt.arrays import Floats, Ints
from wdn_opt.compiled.blocks import lane_zeros
from wdn_opt.units import FOOT

CLOSED_GRADIENT = 1e8 / FOOT**2  # as in EPANET, a closed link is a very high resistance
LEAST_GRADIENT = 1e-7
LEAST_FLOW = 1e-10

# The kinds of device, in EPANET's numbering.
CHECK_VALVE, PIPE, PUMP, PRV, PSV, PBV, FCV, TCV, GPV = range(9)
CLOSED, PAUSED, OPEN, ACTIVE = 0.0, 1.0, 2.0, 3.0  # a paused link is tried again at each check
FAILED = -1.0  # closed, and nothing reopens it
ABSENT = -2.0  # a pump that is not built, which does not even leak as a closed link does
NO_SETTING = -1e10  # of a valve that is held open or closed
# What a design may give a device: the heads of tanks at its two ends; which model a pump is, and
# that model's shutoff head and first flow; a valve's usual setting.
START_EMPTY, START_FULL, END_EMPTY, END_FULL, MODEL, SHUTOFF, FIRST_FLOW, USUAL, FITTED_ROWS = (
    range(9)
)
Record = Any  # for annotations: one row of an array of the types below

DEVICE = np.dtype(
    [
        *((name, np.int64) for name in ("link", "kind", "start", "end")),
        ("status", float),
        # A pump's speed. The head that a PRV or PSV holds, a PBV's drop, an FCV's flow, a TCV's
        # resistance.
        ("setting", float),
        ("minor", float),  # a valve's resistance when it is wide open
        ("first_point", np.int64),  # of a GPV's curve
        ("points", np.int64),
        ("first_model", np.int64),  # of a pump
        ("models", np.int64),
        ("pattern", np.int64),  # of its speed
        ("idle_speed", float),  # where that would be 0: still 0, unless its load case runs it
        ("is_at_tank", np.int64),
        ("fitted", float, FITTED_ROWS),  # as drawn. A tank's heads are infinite at any other node
    ],
)
# A curve of straight pieces, or else a gain of shutoff - coefficient * flow^exponent.
PUMP_MODEL = np.dtype(
    [
        *((name, np.int64) for name in ("first_point", "points")),
        *((name, float) for name in ("shutoff", "coefficient", "exponent", "first_flow")),
    ]
)
# The status and setting that a device is given. Its usual setting may differ from lane to lane.
EFFECT = [("status", float), ("setting", float), ("is_usual", np.int64)]
# It acts if `side` * (the node's head - `head`) is not negative.
CONTROL = np.dtype(
    [("device", np.int64), ("node", np.int64), ("side", float), ("head", float), *EFFECT]
)
# Acts when a source's volume is on that `side`. Without a source: at a time, daily if `side` is 1.
# One that is due at the very end of a repeated period acts as the next begins.
TIMED_CONTROL = np.dtype(
    [
        *((name, np.int64) for name in ("device", "source", "time", "acts_at_end", "line")),
        *((name, float) for name in ("side", "volume")),
        *EFFECT,
    ]
)
# pressure = resistance * flow^exponent
EMITTER = np.dtype([("node", np.int64), *((n, float) for n in ("base", "resistance", "exponent"))])


class Pipes(NamedTuple):
    """Arrays by link."""

    formula: int
    has_minor_losses: bool
    is_pipe: Ints
    is_twin: Ints  # it lies beside another pipe, so unbuilt it need not even leak
    start: Ints
    end: Ints
    decision: Ints
    resistance: Floats  # [link, option]; 0 where the link is not built
    minor: Floats
    reynolds: Floats  # per unit of flow
    roughness: Floats  # relative


class Demands(NamedTuple):
    law: Ints  # by load case
    exponent: float  # the power law: pressure goes as the share drawn to this power
    full: Floats  # [load case, junction]
    base: Floats  # by junction: the head at which it draws nothing
    per_pressure: Floats  # [load case, junction]: 1 over the further head to draw in full
    emitters: np.ndarray


class Equipment(NamedTuple):
    devices: np.ndarray  # [load case, device]
    controls: np.ndarray  # [load case, control]: those that watch a junction
    curves: Floats  # [point, flow or head]
    models: np.ndarray  # of the pumps


class Start(NamedTuple):
    """Arrays by [load case, link or node]."""

    is_open: Floats
    head: Floats
    flow: Floats


class PipeWork(NamedTuple):
    """The tables of `Pipes` for one block of designs: [link, lane], in single precision."""

    resistance: Floats  # negative while the pipe is switched off
    minor: Floats
    reynolds: Floats
    roughness: Floats

    @classmethod
    def blank(cls, links: int) -> "PipeWork":
        return cls._make(lane_zeros(links, dtype=np.float32) for _ in cls._fields)


class Tangents(NamedTuple):
    """Each link's law as a straight line: [link, lane]."""

    admittance: Floats  # in single precision, which changes the way to the solution but not its end
    offset: Floats  # a pipe's flow between equal heads is less than its flow now by this share
    trial_flow: Floats  # the next flow if no head changed


class States(NamedTuple):
    """What each lane keeps besides heads and flows: [device, junction or emitter; lane]."""

    status: Floats
    setting: Floats
    fitted: Floats  # [device, START_EMPTY or another of those rows, lane]
    demand: Floats  # in full
    share: Floats
    emitted: Floats
    emitter_trial: Floats  # as in `Tangents`
    emitter_slope: Floats
    iterations: Floats  # one row: those spent on the moment under way
