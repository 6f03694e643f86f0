"""Gradient ascent on entropy, in which every pipe moves at once.

A pipe has a position between its options. The nearest option is solved, and the position follows
the gradient with momentum, at a speed of its own (Adam). A drift begins fast, with entropy blurred
and overpriced, so that flows can still turn round. It then settles.
"""

import numpy as np

from wdn_opt.arrays import Designs, Floats
from wdn_opt.metrics.scores import COST, DEFICIT, ENTROPY, EXCESS, UNSOLVED
from wdn_opt.search.auto import tolls
from wdn_opt.search.auto.climbs import Climbs
from wdn_opt.search.auto.guide import Guide
from wdn_opt.search.auto.margins import Solved
from wdn_opt.search.ledger import Ledger
from wdn_opt.search.resumable import Resumable

_SLOTS, _STEPS, _REPAIRS = 8, 100, 8
ROUND = _SLOTS * (_STEPS + _REPAIRS)  # guided steps
_PRICES = 0.45, 20.0  # times what the cheapest design pays for each unit of its entropy
_SINKS_BELOW = 7.0  # in those terms; dearer entropy comes from very wide mains
_OVERPRICING, _BLUR, _SETTLED_AT = (3.0, 30.0), (0.01, 0.06), 2 / 3
_LEVELS, _SCATTER = (0.25, 0.55), 0.4  # of a fresh start, on the way to the largest sizes
_DEARER, _GENTLER = (0.7, 8.0), 0.3  # of a start from the front
_FIRST_SPEED, _LAST_SPEED, _SINKING = 3.0, 0.12, 1 / 3  # options in a step
_FORGETTING = 0.25, 0.1  # of the slope and of its square, in a step
_PER_METRE = 1.0


class Drifts(Resumable):
    """Rounds of drifts, each at its own price. The later rounds start from the front."""

    saved = (
        *("position", "momentum", "spread", "tolls", "steps"),
        *("prices", "sinks", "overpricing", "blur"),
    )

    def __init__(self, ledger: Ledger, guide: Guide, climbs: Climbs, rounds: int) -> None:
        self._ledger, self._guide, self._climbs = ledger, guide, climbs
        self._last = ledger.problem.choices.sizes.astype(int) - 1
        self.position, self.momentum, self.spread = np.zeros((3, _SLOTS, len(self._last)))
        self.tolls = np.zeros((0, _SLOTS))
        self.prices, self.sinks = np.ones((_SLOTS, 1)), np.zeros(_SLOTS, bool)
        self.overpricing, self.blur = np.ones((2, _SLOTS))
        self.steps, self.planned = 0, rounds * ROUND

    @property
    def _age(self) -> int:
        return self.steps % ROUND // _SLOTS

    def step(self, random: np.random.Generator) -> None:
        if self._age == 0:
            self._start(random)
        designs = self.position.round().astype(np.uint8)
        if self._age < _STEPS:
            self._drift(designs)
        else:  # tolls bring a design near to the limits, and climbs within them
            self.position[:], _ = self._climbs.best(designs, self.prices, _PER_METRE, random)
        self.steps += _SLOTS

    def _start(self, random: np.random.Generator) -> None:
        """A fresh start has nearly one size throughout, so that no route is favoured."""
        archive, choices = self._ledger.archive, self._ledger.problem.choices
        cost, entropy = archive.scores[:, COST], archive.scores[:, ENTROPY]
        cheapest = np.mean(archive.designs[0] / self._last.clip(1))
        level = cheapest + (1 - cheapest) * random.uniform(*_LEVELS, (_SLOTS, 1))
        self.position = random.normal(level * self._last, _SCATTER).clip(0, self._last)
        self.momentum[:] = self.spread[:] = self.tolls[:] = 0
        # The cheapest design may build next to nothing.
        paid = max(cost[0], choices.capital(self.position.astype(np.uint8)).mean() / 10)
        ratio = _spaced(_PRICES, random)
        self.prices, self.sinks = ratio[:, None] * paid / max(entropy[0], 0.1), ratio < _SINKS_BELOW
        self.overpricing, self.blur = _spaced(_OVERPRICING, random), _spaced(_BLUR, random)
        if self.steps >= self.planned / 2:
            dearer = self.prices * _spaced(_DEARER, random)[:, None]
            self.position[:] = archive.designs[(cost - dearer * entropy).argmin(axis=1)]
            self.overpricing, self.blur = np.sqrt(self.overpricing), _GENTLER * self.blur

    def _drift(self, designs: Designs) -> None:
        ledger = self._ledger
        simulation = ledger.simulate(designs, limits_only=True)
        slots = np.flatnonzero(simulation.scores[:, EXCESS] < UNSOLVED)[: ledger.remaining]
        ledger.count_sensitivities(len(slots))
        missing = len(simulation.scenarios) * self._guide.margins.count - len(self.tolls)
        self.tolls = np.pad(self.tolls, ((0, missing), (0, 0)))
        slope = np.zeros(self.position.shape)
        for slot in slots:
            slope[slot] = self._slope(slot, Solved.of(designs, simulation, slot))
        self.momentum += _FORGETTING[0] * (slope - self.momentum)
        self.spread += _FORGETTING[1] * (slope**2 - self.spread)
        typical = np.sqrt(self.spread / (1 - (1 - _FORGETTING[1]) ** (self._age + 1)))
        move = self.momentum / (typical + 1e-30)
        # Narrowing all pipes alike keeps the flows, which no one pipe's slope can show.
        is_met = simulation.scores[slots, DEFICIT] <= 0
        move[slots] += _SINKING * (self.sinks[slots] & is_met)[:, None]
        speed = _FIRST_SPEED * (_LAST_SPEED / _FIRST_SPEED) ** (self._age / _STEPS)
        self.position = (self.position - speed * move).clip(0, self._last)

    def _slope(self, slot: int, solved: Solved) -> Floats:
        """By decision: what one option up would add to the cost, less benefits and relief."""
        unsettled = max(0, 1 - self._age / _STEPS / _SETTLED_AT)
        estimates, margins = self._guide.estimates(solved), self._guide.margins
        prices = self.prices[slot] * self.overpricing[slot] ** unsettled
        paid = tolls.adjusted(self.tolls[:, slot], margins.at(solved).ravel(), solved.cost)
        self.tolls[:, slot] = paid
        net = self._ledger.problem.choices.cost - tolls.relief(paid, margins, solved, estimates)
        net -= self._climbs.worth(solved, estimates, prices, self.blur[slot] * unsettled)
        rows, option = np.arange(len(net)), solved.design.astype(int)
        up, down = np.minimum(option + 1, self._last), np.maximum(option - 1, 0)
        return (net[rows, up] - net[rows, down]) / (up - down).clip(1)


def _spaced(between: tuple[float, float], random: np.random.Generator) -> Floats:
    """One value for each slot, spread evenly on a logarithmic scale."""
    low, high = between
    return low * (high / low) ** ((random.permutation(_SLOTS) + random.random(_SLOTS)) / _SLOTS)
