"""Choose one option for each decision, taking their effects on the margins to add up.

This is a knapsack problem with many dimensions. It is only an estimate, and it is posed thousands
of times, so a good answer in a millisecond is worth more than a linear program's in a hundred.
Each limit has a price for every metre by which it is missed. The price falls while the limit holds,
until some saving is worth a breach, and then rises until the cheapest repair is worth its cost.
"""

from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Floats, Ints, Singles
from wdn_opt.compiled import kernel, part, reordered
from wdn_opt.compiled.blocks import copy_row
from wdn_opt.compiled.random import below, uniform

_TOUCHING = 0.03  # of a column's cost: what its effect on a limit must be worth to count
_FOCUS_COLUMNS, _FOCUS_ODDS = 32, 0.7


class Knapsack(NamedTuple):
    """Columns are changes to the design. Column 0 is no change, and belongs to every decision."""

    decision: Ints
    cost: Floats
    effect: Singles  # [column, limit]: on its margin


class Packing(NamedTuple):
    chosen: Ints  # by decision: a column
    best: Ints  # the cheapest choice so far that meets the limits
    costs: Floats  # of those two
    margin: Singles  # by limit
    price: Singles
    floor: Singles  # under the price
    paid: Singles  # its recent mean, counting 0 while the limit holds: a Lagrange multiplier
    random: Ints


class Schedule(NamedTuple):
    sweeps: int  # each tries as many columns as there are, and then moves the prices
    rate: float  # at which prices move
    noise: float  # on costs, relative
    closing: float  # after this share of the sweeps, no price falls while any limit is missed


@kernel
def best_gains(k: Knapsack, out: Singles) -> None:
    """By limit: the most margin that any column buys for a unit of cost."""
    for column in range(len(k.cost)):
        if k.cost[column] > 0:
            per_cost, effect = np.float32(1 / k.cost[column]), k.effect[column]
            for limit in range(len(out)):
                gain = effect[limit] * per_cost
                out[limit] = gain if gain > out[limit] else out[limit]


@kernel
def pack(k: Knapsack, p: Packing, columns: Ints, schedule: Schedule) -> None:
    for sweep in range(schedule.sweeps):
        penalty = _penalty(p.margin, p.price, k.effect[0], k.effect[0])
        for _ in range(len(columns)):
            column = columns[below(p.random, len(columns))]
            old = p.chosen[k.decision[column]]
            new = 0 if old == column else column
            dearer = k.cost[new] - k.cost[old]
            seeming = dearer * (1 + schedule.noise * (2 * uniform(p.random) - 1))
            if seeming >= penalty:
                continue
            after = _penalty(p.margin, p.price, k.effect[old], k.effect[new])
            if seeming + after < penalty:
                _exchange(k, p, k.decision[column], new)
                penalty = after
                if penalty <= 0 and p.costs[0] < p.costs[1] - 1e-6:
                    p.costs[1] = p.costs[0]
                    copy_row(p.chosen, p.best)
        _reprice(p, schedule, bool(penalty > 0) and sweep > schedule.closing * schedule.sweeps)


@part
def _focus_on(k: Knapsack, p: Packing, price: Singles, limit: int, ranked: Ints, out: Ints) -> int:
    """Go back to the best choice, and list the first few columns that touch one limit."""
    for decision in range(len(p.chosen)):
        if p.chosen[decision] != p.best[decision]:
            _exchange(k, p, decision, p.best[decision])
    copy_row(price, p.price)
    count = 0
    for column in ranked:
        touches = abs(k.effect[column, limit]) * price[limit] > _TOUCHING * abs(k.cost[column])
        if touches and uniform(p.random) < _FOCUS_ODDS and count < _FOCUS_COLUMNS:
            out[count] = column
            count += 1
    return count


@kernel
def polish(
    k: Knapsack, p: Packing, price: Singles, foci: Ints, ranked: Ints, few: Ints, how: Schedule
) -> None:
    """Repack round one limit at a time. All at once, what one corner gains another would lose."""
    for limit in foci:
        pack(k, p, few[: _focus_on(k, p, price, limit, ranked, few)], how)


@part
def _exchange(k: Knapsack, p: Packing, decision: int, new: int) -> None:
    old, p.chosen[decision] = p.chosen[decision], new
    p.costs[0] += k.cost[new] - k.cost[old]
    gained, lost = k.effect[new], k.effect[old]
    for limit in range(len(p.margin)):
        p.margin[limit] += gained[limit] - lost[limit]


@part
def _reprice(p: Packing, schedule: Schedule, is_closing: bool) -> None:
    rise = 1 + (2 * schedule.rate if is_closing else schedule.rate)
    fall, memory = 1 if is_closing else 1 / rise, 3 / schedule.sweeps
    for limit in range(len(p.margin)):
        is_missed = p.margin[limit] < 0
        p.paid[limit] += memory * ((p.price[limit] if is_missed else 0.0) - p.paid[limit])
        p.price[limit] = min(
            max(p.price[limit] * (rise if is_missed else fall), p.floor[limit]), 1e20
        )


@reordered
def _penalty(margin: Singles, price: Singles, lost: Singles, gained: Singles) -> np.float32:
    total = np.float32(0)
    for limit in range(len(margin)):
        total -= price[limit] * min(margin[limit] + (gained[limit] - lost[limit]), np.float32(0))
    return total
