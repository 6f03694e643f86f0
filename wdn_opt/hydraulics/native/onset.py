"""A lane's state as one row of numbers: whether it is sound, and then its part of each array.

Heads and flows only speed up the first solve, so onsets at every hour leave them out.
"""

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.compiled import inlined, part
from wdn_opt.compiled.lanes import LANES
from wdn_opt.hydraulics.engine import LEEWAY, STORED
from wdn_opt.hydraulics.native.system import CLOSED, FAILED, FIRST_FLOW, OPEN, States
from wdn_opt.hydraulics.native.timetable import IS_OVER, KEPT, Running


def onset_size(states: States, now: Running, tanks: int, *, with_flows: bool) -> int:
    least = 1 + 2 * len(states.status) + 3 * len(now.volume) + 2 * tanks
    return least + (len(now.flow) + len(states.demand)) * with_flows


@part
def save_onset(
    kept: Floats, block: int, lane: int, states: States, now: Running, storage: Floats
) -> None:
    """Into the next place of `kept`, which is by [design, onset, number]."""
    if block * LANES + lane < len(kept):
        onset, place = kept[block * LANES + lane, int(now.marks[KEPT, lane])], 1
        onset[0] = 1.0
        for array in (states.status, states.setting) + _carried(now, storage):  # noqa: RUF005
            for row in range(min(len(array), len(onset) - place)):
                onset[place + row] = array[row, lane]
            place += len(array)
    now.marks[KEPT, lane] += 1


@part
def restore_onset(
    onsets: Floats,
    block: int,
    devices: np.ndarray,
    is_open: Floats,
    states: States,
    now: Running,
    storage: Floats,
) -> None:
    """What the load case or an outage closes stays closed, and what it runs is started."""
    for lane in range(LANES):
        onset, place = onsets[min(block * LANES + lane, len(onsets) - 1)], 1 + 2 * len(devices)
        now.marks[IS_OVER, lane] = 1 - onset[0]
        for array in _carried(now, storage):
            for row in range(min(len(array), len(onset) - place) if onset[0] else 0):
                array[row, lane] = onset[place + row]
            place += len(array)
        for number, device in enumerate(devices):
            if is_open[device.link] and states.status[number, lane] > FAILED and onset[0]:
                status, setting = onset[1 + number], onset[1 + len(devices) + number]
                if device.idle_speed:
                    is_on = status > CLOSED and setting > 0
                    status, setting = OPEN, setting if is_on else device.idle_speed
                states.status[number, lane], states.setting[number, lane] = status, setting
                if states.status[number, lane] >= OPEN and not now.flow[device.link, lane]:
                    now.flow[device.link, lane] = states.fitted[number, FIRST_FLOW, lane]


@inlined
def _carried(now: Running, storage: Floats) -> tuple[Floats, ...]:
    junctions = len(now.head) - len(now.volume)
    of_sources = now.head[junctions:], now.volume, now.inflow, storage[STORED], storage[LEEWAY]
    return of_sources + (now.head[:junctions], now.flow)  # noqa: RUF005
