"""The passes that solve a knapsack: rough over all columns, fine over a core, and then local."""

import numpy as np

from wdn_opt.arrays import Floats, Ints, Singles
from wdn_opt.compiled.random import seeded_state
from wdn_opt.search.auto import tuning
from wdn_opt.search.auto.linearisation.knapsack import (
    Answer,
    Knapsack,
    Pass,
    best_gains,
    improve,
    improve_locally,
)


def solved_knapsack(
    k: Knapsack, margins: Floats, decisions: int, large_saving: float, random: np.random.Generator
) -> Answer:
    """An answer that saves more than `large_saving` gets no local passes."""
    gain = np.full(k.effect.shape[1], 1e-12, np.float32)
    best_gains(k, gain)
    penalty = np.reciprocal(gain)
    answer = _unchanged(margins, penalty, decisions, random)
    rank = np.where(k.cost > 0, -_value(k, penalty) / np.maximum(k.cost, 1e-9), -np.inf)
    count = tuning.ROUGH_COLUMNS + int((k.cost <= 0).sum())
    improve(k, answer, _first_columns(rank, count), Pass(*tuning.ROUGH_PASS))

    value = _value(k, answer.multiplier)
    rank = (k.cost - value) / (np.abs(k.cost) + np.abs(value) + 1e-9)  # a relative reduced cost
    rank += random.normal(0, 0.1, len(rank))
    rank[answer.chosen] = -np.inf
    count = int(tuning.log_uniform(tuning.CORE_COLUMNS, random) + np.count_nonzero(answer.chosen))
    improve(k, answer, _first_columns(rank, count), Pass(*tuning.CORE_PASS))

    if -large_saving < answer.costs[1] < np.inf:
        tightness = answer.multiplier * gain
        count = min(tuning.LOCAL_PASSES, 2 + int((tightness > 0.01).sum()))
        odds = np.cumsum(tightness, dtype=float)
        limits = odds.searchsorted(random.random(count) * odds[-1])
        ranked = _first_columns(rank, tuning.ROUGH_COLUMNS)
        ranked = ranked[np.argsort(rank[ranked], kind="stable")]
        apart = answer._replace(floor=np.zeros_like(gain), multiplier=answer.multiplier.copy())
        how = Pass(*tuning.LOCAL_PASS)
        improve_locally(k, apart, penalty, limits, ranked, np.empty_like(ranked), how)
    return answer


def within_reach(k: Knapsack, margins: Floats) -> tuple[Floats, bool]:
    """A limit that no choice could meet would draw all the money, so only a part of it is asked.

    Also whether all are asked in full.
    """
    if not len(missed := np.flatnonzero(margins < 0)):
        return margins, True
    firsts = np.flatnonzero(np.diff(k.decision[1:], prepend=-1))
    reach = np.maximum.reduceat(k.effect[1:].take(missed, axis=1), firsts).clip(0).sum(axis=0)
    is_beyond, margins = margins[missed] + reach < 0, margins.copy()
    margins[missed[is_beyond]] = -tuning.PART_OF_REACH * reach[is_beyond]
    return margins, not is_beyond.any()


def lowest(values: Floats, count: int) -> Ints:
    if count >= len(values):
        return np.arange(len(values))
    return np.sort(np.argpartition(values, count)[:count])


def _unchanged(
    margins: Floats, penalty: Singles, decisions: int, random: np.random.Generator
) -> Answer:
    margin, is_feasible = np.ones_like(penalty), bool((margins >= 0).all())
    margin[: len(margins)] = margins
    floor, multiplier = np.zeros((2, len(penalty)), np.float32)
    if not is_feasible and random.random() < tuning.UNDISTURBED_ODDS:
        floor[margin > 0] = tuning.UNDISTURBED_FLOOR * penalty[margin > 0]
    chosen, best = np.zeros((2, decisions), np.int64)
    costs, penalty = np.array([0.0, 0.0 if is_feasible else np.inf]), np.maximum(penalty, floor)
    return Answer(chosen, best, costs, margin, penalty, floor, multiplier, seeded_state(random))


def _value(k: Knapsack, penalty: Singles) -> Floats:
    return np.einsum("cl,l->c", k.effect, penalty)  # not BLAS, whose sums depend on its threads


def _first_columns(rank: Floats, count: int) -> Ints:
    return 1 + lowest(rank[1:], count)
