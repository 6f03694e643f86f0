"""What the compiled loop knows of an open EPANET project. Numbers are EPANET's, counted from 1."""

from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Floats, Ints
from wdn_opt.compiled import inlined
from wdn_opt.compiled.blocks import lane_zeros
from wdn_opt.compiled.foreign import call
from wdn_opt.hydraulics.engine import Steps, overdue_flag
from wdn_opt.network.model import Emitters, Network

_STEP_CELLS = 200_000  # heads and flows between two showings: about a fifth of a second

# Levels are as the file has them. Heads are in m, and areas in m2.
TANK = np.dtype(
    [
        ("number", np.int64),
        *((name, float) for name in ("first_level", "least_level", "most_level")),
        *((name, float) for name in ("empty", "full", "area_if_empty", "area_if_full")),
    ]
)
# A pipe at a tank. `outward` is 1 if it starts there, and else -1. Its length is the file's.
RISER = np.dtype([("number", np.int64), ("tank", np.int64), ("outward", float), ("length", float)])
# A link that controls operate. A pump that its load case runs has an `idle_speed` instead of 0.
SWITCH = np.dtype([("link", np.int64), ("kind", np.int64), ("idle_speed", float)])


class Functions(NamedTuple):
    """The addresses of EPANET's `EN_` functions."""

    setpipedata: int
    setlinkvalue: int
    setnodevalue: int
    setoption: int
    settimeparam: int
    setbasedemand: int
    initH: int
    runH: int
    nextH: int
    getstatistic: int
    getnodevalue: int
    getlinkvalue: int


class Pipes(NamedTuple):
    """The links that a design changes, in the file's units."""

    link: Ints
    decision: Ints
    is_optional: Ints
    length: Floats
    minor_loss: Floats
    diameter: Floats  # [pipe, option]
    roughness: Floats


class Extras(NamedTuple):
    """The demands that begin at the onset."""

    nodes: Ints  # the junctions that have one, or may burn
    number: Ints  # by junction: of that demand
    flow: Floats  # by junction, in m3/s
    unit: float


class Model(NamedTuple):
    """One load case, open in EPANET."""

    handle: int
    is_plain: bool  # it runs by the file's own options, and nothing is corrected
    onset: int  # s, as in `Timing`
    end: int
    hydraulic_step: int
    report_step: int
    offset: int
    last_onset: int
    spacing: int
    period: int
    may_settle: bool
    timer_period: int
    most_steps: int
    is_closed: Bools  # by link
    node_number: Ints
    link_number: Ints  # 0 for one that is not in the file, which then reads as closed
    extras: Extras
    tank_nodes: Ints
    tanks: np.ndarray
    risers: np.ndarray
    switches: np.ndarray
    constant_power: Ints  # the numbers of such pumps
    sustaining: Ints  # [pressure-sustaining valve, link or start or end]
    least_head: Floats
    by_pattern: Floats  # all the base demand that follows each
    full_flow_head: Floats  # by junction, if demands are pressure-driven
    elevation: Floats
    emitters: Emitters
    multiplier: float  # the file's options
    damp_limit: float
    pressure_unit: float
    head_unit: float
    flow_unit: float
    value: Floats  # where EPANET writes a number
    clock: Ints  # and a time


class Cursor(NamedTuple):
    """Where one simulation has got to, and the steps that it has not yet shown."""

    head: Floats  # of one moment, in one lane
    flow: Floats
    marks: Floats
    before: Floats  # the heads with which the period under way began
    place: Ints  # see TIME and the names beside it
    steps: Steps  # it has no rows if nobody is watching
    is_overdue: Ints


# The time; the seconds of the last step; the steps taken, and those in a row that took no time;
# whether an outage has closed a link; and the rows of `steps` that are filled.
TIME, LAST_STEP, TAKEN, PAUSES, IS_TAKEN_OUT, FILLED = range(6)


def blank_cursor(network: Network, *, is_watched: bool = False) -> Cursor:
    nodes, links = len(network.node_ids), len(network.link_ids)
    rows = max(_STEP_CELLS // (nodes + links), 1) * is_watched
    steps = Steps(np.empty(rows, np.int64), np.empty((rows, nodes)), np.empty((rows, links)))
    moment = lane_zeros(nodes), lane_zeros(links), lane_zeros(3), lane_zeros(nodes)
    return Cursor(*moment, np.zeros(FILLED + 1, np.int64), steps, overdue_flag())


@inlined
def node_value(f: Functions, model: Model, number: int, code: int) -> float:
    call(f.getnodevalue, model.handle, (number, code, model.value))
    return model.value[0]


@inlined
def link_value(f: Functions, model: Model, number: int, code: int) -> float:
    call(f.getlinkvalue, model.handle, (number, code, model.value))
    return model.value[0]
