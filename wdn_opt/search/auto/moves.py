"""Random changes to a design that follow the layout of the network.

Lengths are drawn evenly on a logarithmic scale, so their upper bounds matter little.
"""

import math
from collections.abc import Sequence

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled import inlined, kernel, part
from wdn_opt.compiled.blocks import copy_row, rows_differ
from wdn_opt.compiled.random import below, uniform, up_to
from wdn_opt.metrics.scores import design_cost
from wdn_opt.search.auto.neighbourhood import Neighbourhood, district, route

NAMES = "narrow", "relay", "trade", "shift", "reroute", "difference", "graft"
NARROW, RELAY, TRADE, SHIFT, REROUTE, DIFFERENCE, GRAFT = range(len(NAMES))
_MOST_TRIES = 12  # then a design is left as it is, which costs no evaluation


def numbered(names: Sequence[str]) -> Ints:
    return np.array([NAMES.index(name) for name in names])


def varied(
    n: Neighbourhood, pool: Designs, parents: Ints, moves: Ints, ceiling: Floats | None = None
) -> Designs:
    """A child of each of the `parents`, by one of the `moves`. Designs near in `pool` are alike.

    A child that costs more than its `ceiling` is drawn again, as it would be rejected unsolved.
    """
    children = np.empty((len(parents), pool.shape[1]), np.uint8)
    _vary(n, pool, parents, moves, np.zeros(0) if ceiling is None else ceiling, children)
    return children


@kernel
def _vary(
    n: Neighbourhood, pool: Designs, parents: Ints, moves: Ints, ceiling: Floats, children: Designs
) -> None:
    for row in range(len(children)):
        place, child = parents[row], children[row]
        for _ in range(_MOST_TRIES):
            copy_row(pool[place], child)
            move = moves[below(n.random, len(moves))]
            if move < DIFFERENCE:
                _mutate(n, move, pool[place], child)
            else:
                _recombine(n, move, pool, place, child)
            is_affordable = not len(ceiling) or design_cost(n.cost, child) <= ceiling[row]
            if is_affordable and rows_differ(child, pool[place]):
                break
        else:
            copy_row(pool[place], child)


@part
def _mutate(n: Neighbourhood, move: int, parent: Designs, child: Designs) -> None:
    sign = 1 if uniform(n.random) < 0.5 else -1
    decision = _movable(n, parent, sign)
    if move == TRADE:  # head gained in one pipe is spent in one or two along the way
        _set(n, child, decision, parent[decision] + sign)
        for _ in range(up_to(n.random, 2)):
            other = _along(n, decision, up_to(n.random, 30))
            _set(n, child, other, child[other] - sign)
    elif move == NARROW:  # a pipe that was paid for goes down, and often one beside it up
        decision = _paid_for(n, parent)
        _set(n, child, decision, parent[decision] - up_to(n.random, parent[decision]))
        if sign > 0:
            other = _along(n, decision, up_to(n.random, 3))
            _set(n, child, other, child[other] + up_to(n.random, 3))
    elif move == RELAY:  # a route takes any one size, and often a wide one elsewhere is given up
        option = below(n.random, n.sizes[decision])
        for other in n.found[: route(n, decision, up_to(n.random, 3))]:
            _set(n, child, other, option)
        if uniform(n.random) < 0.5:
            _set(n, child, _paid_for(n, parent), 0)
    elif move == SHIFT:
        _shift(n, parent, child, decision, up_to(n.random, 10), sign)
    else:  # one route takes over from the next
        end = _shift(n, parent, child, decision, up_to(n.random, 8), sign)
        _shift(n, parent, child, _along(n, end, up_to(n.random, 3)), up_to(n.random, 8), -sign)


@part
def _recombine(n: Neighbourhood, move: int, pool: Designs, place: int, child: Designs) -> None:
    """Within one district, copy a mate, or add the difference between two."""
    reach = 1 + up_to(n.random, len(pool))
    low, high = max(0, place - reach), min(len(pool), place + reach + 1)
    towards = pool[low + below(n.random, high - low)]
    origin = pool[place if move == GRAFT else low + below(n.random, high - low)]
    share = 1.0 if move == GRAFT or uniform(n.random) < 0.5 else 0.5
    centre = below(n.random, len(child))
    for _ in range(len(child)):
        if towards[centre] != origin[centre]:
            break
        centre = centre + 1 if centre + 1 < len(child) else 0
    for decision in n.found[: district(n, centre, 1 + up_to(n.random, len(child)))]:
        if towards[decision] != origin[decision]:
            change = share * (float(towards[decision]) - float(origin[decision]))
            _set(n, child, decision, child[decision] + math.floor(change + uniform(n.random)))


@part
def _shift(
    n: Neighbourhood, parent: Designs, child: Designs, start: int, length: int, by: int
) -> int:
    """Move a whole route by one size. Returns where it ends."""
    found = n.found[: route(n, start, length)]
    for decision in found:
        _set(n, child, decision, parent[decision] + by)
    return found[-1]


@part
def _along(n: Neighbourhood, start: int, steps: int) -> int:
    """A decision some steps away, or anywhere if this one has no neighbour."""
    length = route(n, start, 1 + steps)
    return n.found[length - 1] if length > 1 else below(n.random, n.pipes)


@part
def _movable(n: Neighbourhood, design: Designs, sign: int) -> int:
    """Most pipes of a cheap design are already at their smallest."""
    if n.focus > 0 and uniform(n.random) < n.focus:
        paid_for = _paid_for(n, design)
        return paid_for if sign < 0 else _along(n, paid_for, up_to(n.random, 4))
    for _ in range(_MOST_TRIES):
        decision = below(n.random, n.pipes)
        if sign > 0 or design[decision] > 0:
            break
    return decision


@part
def _paid_for(n: Neighbourhood, design: Designs) -> int:
    """Any decision that is above its first option, however few there are."""
    chosen = count = 0
    for decision in range(n.pipes):
        if design[decision] > 0:
            count += 1
            chosen = chosen if below(n.random, count) else decision
    return chosen


@inlined
def _set(n: Neighbourhood, design: Designs, decision: int, option: int) -> None:
    design[decision] = min(max(int(option), 0), n.sizes[decision] - 1)
