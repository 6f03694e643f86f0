"""The multiple-choice knapsack: one option for each decision, whose effects on margins add up.

Bednarczuk, Miroforidis and Pyzel state the problem (doi:10.1007/s10589-018-9988-z). Here it is only
an estimate, and posed often, so a good answer in a millisecond beats the best in a hundred.
Each limit has a penalty for every metre by which it is missed. That falls while the limit holds,
until some saving is worth a breach, and then rises until the cheapest repair is worth its cost.
"""

from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Floats, Ints, Singles
from wdn_opt.compiled import kernel, part, reordered
from wdn_opt.compiled.blocks import copy_row
from wdn_opt.compiled.random import below, uniform
from wdn_opt.search.auto.tuning import LOCAL_COLUMNS, TOUCHING
from wdn_opt.search.penalty import steered


class Knapsack(NamedTuple):
    """Columns are changes to the design. Column 0 is no change, and belongs to every decision."""

    decision: Ints
    cost: Floats
    effect: Singles  # [column, limit]: on its margin


class Answer(NamedTuple):
    chosen: Ints  # by decision: a column
    best: Ints  # the cheapest choice so far that meets the limits
    costs: Floats  # of those two
    margin: Singles  # by limit
    penalty: Singles
    floor: Singles  # under the penalty
    multiplier: Singles  # its recent mean, counting 0 while the limit holds
    random: Ints


class Pass(NamedTuple):
    sweeps: int  # each tries as many columns as there are, and then steers the penalties
    rate: float  # at which penalties move
    noise: float  # on costs, relative
    closing: float  # after this share of the sweeps, no penalty falls while any limit is missed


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
def improve(k: Knapsack, a: Answer, columns: Ints, how: Pass) -> None:
    for sweep in range(how.sweeps):
        owed = _owed(a.margin, a.penalty, k.effect[0], k.effect[0])
        for _ in range(len(columns)):
            column = columns[below(a.random, len(columns))]
            old = a.chosen[k.decision[column]]
            new = 0 if old == column else column
            added_cost = k.cost[new] - k.cost[old]
            seeming = added_cost * (1 + how.noise * (2 * uniform(a.random) - 1))
            if seeming >= owed:
                continue
            after = _owed(a.margin, a.penalty, k.effect[old], k.effect[new])
            if seeming + after < owed:
                _exchange(k, a, k.decision[column], new)
                owed = after
                if owed <= 0 and a.costs[0] < a.costs[1] - 1e-6:
                    a.costs[1] = a.costs[0]
                    copy_row(a.chosen, a.best)
        _steer_penalties(a, how, bool(owed > 0) and sweep > how.closing * how.sweeps)


@part
def _focus_on(k: Knapsack, a: Answer, penalty: Singles, limit: int, ranked: Ints, out: Ints) -> int:
    """Go back to the best choice, and list the first few columns that touch one limit."""
    for decision in range(len(a.chosen)):
        if a.chosen[decision] != a.best[decision]:
            _exchange(k, a, decision, a.best[decision])
    copy_row(penalty, a.penalty)
    count = 0
    for column in ranked:
        touches = abs(k.effect[column, limit]) * penalty[limit] > TOUCHING * abs(k.cost[column])
        if touches and uniform(a.random) < 0.7 and count < LOCAL_COLUMNS:
            out[count] = column
            count += 1
    return count


@kernel
def improve_locally(
    k: Knapsack, a: Answer, penalty: Singles, foci: Ints, ranked: Ints, few: Ints, how: Pass
) -> None:
    """Near one limit at a time: all at once, what one corner gains another would lose."""
    for limit in foci:
        improve(k, a, few[: _focus_on(k, a, penalty, limit, ranked, few)], how)


@part
def _exchange(k: Knapsack, a: Answer, decision: int, new: int) -> None:
    old, a.chosen[decision] = a.chosen[decision], new
    a.costs[0] += k.cost[new] - k.cost[old]
    gained, lost = k.effect[new], k.effect[old]
    for limit in range(len(a.margin)):
        a.margin[limit] += gained[limit] - lost[limit]


@part
def _steer_penalties(a: Answer, how: Pass, is_closing: bool) -> None:
    rise, fall = (2 * how.rate, 0.0) if is_closing else (how.rate, -how.rate)
    for limit in range(len(a.margin)):
        is_missed, penalty = a.margin[limit] < 0, a.penalty[limit]
        a.multiplier[limit] += 3 / how.sweeps * (penalty * is_missed - a.multiplier[limit])
        a.penalty[limit] = steered(penalty, rise if is_missed else fall, a.floor[limit])


@reordered
def _owed(margin: Singles, penalty: Singles, lost: Singles, gained: Singles) -> np.float32:
    total = np.float32(0)
    for limit in range(len(margin)):
        total -= penalty[limit] * min(margin[limit] + (gained[limit] - lost[limit]), np.float32(0))
    return total
