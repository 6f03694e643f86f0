"""The passes by which a knapsack is packed: rough over all columns, fine over the likely ones."""

import numpy as np

from wdn_opt.arrays import Floats, Ints, Singles
from wdn_opt.compiled.random import seeded_state
from wdn_opt.search.auto.knapsack import Knapsack, Packing, Schedule, best_gains, pack, polish

_ROUGH = Schedule(sweeps=12, rate=0.35, noise=0.2, closing=1.0)
_FINE = Schedule(sweeps=40, rate=0.12, noise=0.2, closing=0.65)
_FOCUSED = Schedule(sweeps=50, rate=0.25, noise=0.4, closing=0.8)
_MOST_REPAIRS, _SMALLEST_CORE, _LARGEST_CORE, _FOCUS_FROM = 1000, 40, 400, 600  # columns
_MOST_FOCI = 24
_LOCAL_ODDS, _LOCAL_FLOOR = 0.8, 3.0


def packed(
    k: Knapsack, margins: Floats, decisions: int, large_gain: float, random: np.random.Generator
) -> Packing:
    """A packing that saves more than `large_gain` is not worth polishing."""
    gain = np.full(k.effect.shape[1], 1e-12, np.float32)
    best_gains(k, gain)
    price = np.reciprocal(gain)
    p = _unchanged(margins, price, decisions, random)
    rank = np.where(k.cost > 0, -_worth(k, price) / np.maximum(k.cost, 1e-9), -np.inf)
    pack(k, p, _first_columns(rank, _MOST_REPAIRS + int((k.cost <= 0).sum())), _ROUGH)

    worth = _worth(k, p.paid)
    rank = (k.cost - worth) / (np.abs(k.cost) + np.abs(worth) + 1e-9)
    rank += random.normal(0, 0.1, len(rank))
    rank[p.chosen] = -np.inf
    core = _SMALLEST_CORE * (_LARGEST_CORE / _SMALLEST_CORE) ** random.random()
    pack(k, p, _first_columns(rank, int(core + np.count_nonzero(p.chosen))), _FINE)

    if -large_gain < p.costs[1] < np.inf:
        odds = np.cumsum(p.paid * gain, dtype=float)
        count = min(_MOST_FOCI, 2 + int((p.paid * gain > 0.01).sum()))
        foci = odds.searchsorted(random.random(count) * odds[-1])
        ranked = _first_columns(rank, _FOCUS_FROM)
        ranked = ranked[np.argsort(rank[ranked], kind="stable")]
        apart = p._replace(floor=np.zeros_like(gain), paid=p.paid.copy())
        polish(k, apart, price, foci, ranked, np.empty_like(ranked), _FOCUSED)
    return p


def lowest(values: Floats, count: int) -> Ints:
    if count >= len(values):
        return np.arange(len(values))
    return np.sort(np.argpartition(values, count)[:count])


def _unchanged(
    margins: Floats, price: Singles, decisions: int, random: np.random.Generator
) -> Packing:
    margin, is_feasible = np.ones_like(price), bool((margins >= 0).all())
    margin[: len(margins)] = margins
    floor = np.zeros_like(price)
    if not is_feasible and random.random() < _LOCAL_ODDS:
        # Corners that a kick has not disturbed are best left as they are.
        floor[margin > 0] = _LOCAL_FLOOR * price[margin > 0]
    chosen, best = np.zeros((2, decisions), np.int64)
    costs, paid = np.array([0.0, 0.0 if is_feasible else np.inf]), np.zeros_like(price)
    state = seeded_state(random)
    return Packing(chosen, best, costs, margin, np.maximum(price, floor), floor, paid, state)


def _worth(k: Knapsack, price: Singles) -> Floats:
    return np.einsum("cl,l->c", k.effect, price)  # not BLAS, whose sums depend on its threads


def _first_columns(rank: Floats, count: int) -> Ints:
    return 1 + lowest(rank[1:], count)
