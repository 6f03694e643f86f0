"""Chains of climbs that carry a design from one cost to another.

What makes a design good, such as its flow directions, is found most easily where money is
plentiful, and is often worth keeping where it is not. The way leads through designs that the front
would not keep, and into hollows that no weighted sum reaches.
"""

import numpy as np

from wdn_opt.arrays import Floats, Ints
from wdn_opt.metrics.scores import COST
from wdn_opt.search.auto.climbs import Climbs
from wdn_opt.search.ledger import Ledger
from wdn_opt.search.resumable import Resumable

SLOTS = 16
_SHORTEST, _LONGEST = 10, 60  # steps
_DOWN_ODDS, _FARTHEST = 0.7, 2.5  # the second is a ratio of costs
_STEERING, _PER_METRE = 0.25, 0.01


class Slides(Resumable):
    saved = ("designs", "prices", "cost", "aim", "target", "left")

    def __init__(self, ledger: Ledger, climbs: Climbs) -> None:
        self._ledger, self._climbs = ledger, climbs
        self._columns = climbs.worth.columns
        self.designs = np.zeros((SLOTS, len(ledger.problem.choices.sizes)), np.uint8)
        self.prices = np.ones((SLOTS, len(self._columns)))
        self.cost, self.aim, self.target = np.ones((3, SLOTS))
        self.left = np.zeros(SLOTS, np.int64)

    def step(self, starts: Ints, random: np.random.Generator) -> None:
        """`starts` are places on the front, one for each slide that may have ended."""
        for slot in np.flatnonzero(self.left <= 0).tolist():
            self._start(slot, int(starts[slot]), random)
        self.aim *= (self.target / self.aim) ** (1 / np.maximum(self.left / 2, 1))
        self.prices *= np.exp(_STEERING * np.tanh(30 * np.log(self.aim / self.cost)))[:, None]
        self.designs, cost = self._climbs.best(self.designs, self.prices, _PER_METRE, random)
        self.cost = cost + 1e-9
        self.left -= 1

    def _start(self, slot: int, place: int, random: np.random.Generator) -> None:
        archive = self._ledger.archive
        self.designs[slot], self.prices[slot] = archive.designs[place], self._slope(place)
        self.cost[slot] = self.aim[slot] = archive.scores[place, COST] + 1e-9
        ratio = _FARTHEST ** (random.random() * (-1 if random.random() < _DOWN_ODDS else 1))
        self.target[slot] = max(self.cost[slot] * ratio, archive.scores[0, COST], 1e-9)
        self.left[slot] = _SHORTEST * (_LONGEST / _SHORTEST) ** random.random()

    def _slope(self, place: int) -> Floats:
        """What each benefit costs on that stretch of the front."""
        scores = self._ledger.archive.scores
        reach = 1 + len(scores) // 20
        rise = np.abs(scores[min(place + reach, len(scores) - 1)] - scores[max(place - reach, 0)])
        return (rise[COST] + 1e-9) / (rise[self._columns] + 1e-9) / len(self._columns)
