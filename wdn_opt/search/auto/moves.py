"""Changes to a design that follow the layout of the network."""

import math

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled import inlined, kernel, part
from wdn_opt.compiled.blocks import copy_row, rows_differ
from wdn_opt.compiled.random import below, uniform, up_to
from wdn_opt.metrics.scores import design_cost
from wdn_opt.search.auto.neighbours import Terrain, district, onward, walk

TRADE, SCATTER, CHAIN, LEVEL, REROUTE, DIFFERENCE, GRAFT = range(7)
_MOST_TRIES = 12


@kernel
def propose(
    t: Terrain, pool: Designs, parents: Ints, moves: Ints, ceiling: Floats, children: Designs
) -> None:
    """Change each parent by one of `moves`. Designs near each other in `pool` are alike.

    A child that costs more than its ceiling would be rejected whatever its hydraulics, so it is
    drawn again.
    """
    for row in range(len(children)):
        place, child = parents[row], children[row]
        for _ in range(_MOST_TRIES):
            copy_row(pool[place], child)
            move = moves[below(t.random, len(moves))]
            if move < DIFFERENCE:
                _mutate(t, move, pool[place], child)
            else:
                _recombine(t, move, pool, place, child)
            is_affordable = ceiling[row] == math.inf or design_cost(t.cost, child) <= ceiling[row]
            if is_affordable and rows_differ(child, pool[place]):
                break
        else:
            copy_row(pool[place], child)


@part
def _mutate(t: Terrain, move: int, parent: Designs, child: Designs) -> None:
    sign = 1 if uniform(t.random) < 0.5 else -1
    decision = _movable(t, parent, sign)
    if move == TRADE:  # head gained in one pipe is spent in one or two along the way
        _set(t, child, decision, parent[decision] + sign)
        for _ in range(1 + (uniform(t.random) < 0.3)):
            other = walk(t, decision, up_to(t.random, min(len(child), 30)))
            _set(t, child, other, child[other] - sign)
    elif move == SCATTER:
        for _ in range(1 + up_to(t.random, 3)):
            _set(t, child, decision, child[decision] + sign)
            sign = -sign
            decision = _movable(t, parent, sign)
    elif move == CHAIN:
        _shift_run(t, parent, child, decision, 1 + up_to(t.random, 10), sign)
    elif move == LEVEL:
        option = parent[decision] + sign * (uniform(t.random) < 0.3)
        _level_run(t, child, decision, 1 + up_to(t.random, 6), option)
    else:  # one route takes over from the next
        end = _shift_run(t, parent, child, decision, up_to(t.random, 8), sign)
        _shift_run(t, parent, child, walk(t, end, below(t.random, 3)), up_to(t.random, 8), -sign)


@part
def _recombine(t: Terrain, move: int, pool: Designs, place: int, child: Designs) -> None:
    """Within one district, copy a mate, or add the difference between two."""
    reach = 1 + up_to(t.random, len(pool))
    low, high = max(0, place - reach), min(len(pool), place + reach + 1)
    towards = pool[low + below(t.random, high - low)]
    origin = pool[place if move == GRAFT else low + below(t.random, high - low)]
    share = 1.0 if move == GRAFT or uniform(t.random) < 0.5 else 0.5
    centre = below(t.random, len(child))
    for _ in range(len(child)):
        if towards[centre] != origin[centre]:
            break
        centre = centre + 1 if centre + 1 < len(child) else 0
    for decision in t.queue[: district(t, centre, 1 + up_to(t.random, len(child)))]:
        if towards[decision] != origin[decision]:
            change = share * (float(towards[decision]) - float(origin[decision]))
            _set(t, child, decision, child[decision] + math.floor(change + uniform(t.random)))


@part
def _shift_run(
    t: Terrain, parent: Designs, child: Designs, decision: int, length: int, by: int
) -> int:
    previous = -1
    for _ in range(length):
        _set(t, child, decision, parent[decision] + by)
        previous, decision = decision, onward(t, decision, previous)
    return decision


@part
def _level_run(t: Terrain, child: Designs, decision: int, length: int, option: int) -> None:
    previous = -1
    for _ in range(length):
        _set(t, child, decision, option)
        previous, decision = decision, onward(t, decision, previous)


@part
def _movable(t: Terrain, design: Designs, sign: int) -> int:
    """Most pipes of a cheap design are already at their smallest."""
    for _ in range(8):
        decision = below(t.random, len(design))
        if sign > 0 or design[decision] > 0:
            break
    return decision


@inlined
def _set(t: Terrain, design: Designs, decision: int, option: int) -> None:
    design[decision] = min(max(int(option), 0), t.sizes[decision] - 1)
