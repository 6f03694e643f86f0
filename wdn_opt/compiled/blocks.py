"""Arrays shaped [block, ..., lane], in which each block holds `LANES` designs."""

import math
from collections.abc import Callable
from ctypes import addressof, c_char

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled import inlined, kernel, part
from wdn_opt.compiled.lanes import LANES, Mask, in_every_lane, load, store, where

_CACHE_LINE = 64


def block_count(designs: int) -> int:
    return -(-designs // LANES)


def lane_array(
    *shape: int, dtype: type = np.float64, allocate: Callable[..., Floats] = np.empty
) -> Floats:
    """An uninitialised array shaped [*shape, LANES] whose rows start on cache lines."""
    size = math.prod(shape) * LANES
    raw = allocate(size + LANES, dtype)
    skip = -addressof(c_char.from_buffer(raw.data)) % _CACHE_LINE // raw.itemsize
    return raw[skip : skip + size].reshape(*shape, LANES)


def lane_zeros(*shape: int, dtype: type = np.float64) -> Floats:
    """A large one takes no memory until it is written to."""
    return lane_array(*shape, dtype=dtype, allocate=np.zeros)


def by_design(blocked: Floats, count: int) -> Floats:
    """[block, ..., lane] to [design, ...]."""
    by_lane = blocked.transpose(0, -1, *range(1, blocked.ndim - 1))
    return by_lane.reshape(len(blocked) * LANES, *blocked.shape[1:-1])[:count]


@kernel
def scatter(blocked: tuple[Floats, ...], rows: Ints, places: Ints, out: tuple[Floats, ...]) -> None:
    """Each [block, column, entry, lane] into its [rows, places, entry].

    `places` is by [row, column], or has one row for all.
    """
    for number in range(len(out)):
        source, target = blocked[number], out[number]
        for row in range(len(rows)):
            for column, place in enumerate(places[min(row, len(places) - 1)]):
                for entry in range(source.shape[2]):
                    target[rows[row], place, entry] = source[
                        row // LANES, column, entry, row % LANES
                    ]


@part
def fill(array: Floats, value: float) -> None:
    for row in range(len(array)):
        store(array, row, value)


@part
def look_up(table: Floats, decision: Ints, designs: Designs, block: int, out: Floats) -> None:
    """Each link's entry of a [link, option] table. Spare lanes repeat the last design."""
    first, last = block * LANES, len(designs) - 1
    for link in range(len(table)):
        column = decision[link]
        if column < 0:
            store(out, link, table[link, 0])
            continue
        for lane in range(LANES):
            design = np.uint64(min(first + lane, last))
            out[link, lane] = table[link, designs[design, np.uint64(column)]]


@part
def into_lane(values: Floats, lane: int, out: Floats) -> None:
    for row in range(len(values)):
        out[row, lane] = values[row]


@part
def copy_row(source: np.ndarray, target: np.ndarray) -> None:
    for position in range(len(source)):
        target[position] = source[position]


@inlined
def rows_differ(first: np.ndarray, second: np.ndarray) -> bool:
    found = False
    for position in range(len(first)):
        found |= first[position] != second[position]
    return found


@part
def copy_where(source: Floats, target: Floats, is_due: Mask) -> None:
    for row in range(0 if in_every_lane(~is_due) else len(source)):
        store(target, row, where(is_due, load(source, row), load(target, row)))
