"""The default search, for a trade-off."""

import numpy as np

from wdn_opt.arrays import Designs, Ints
from wdn_opt.metrics.fronts import normalised
from wdn_opt.metrics.scores import COLUMN_OF, COST
from wdn_opt.search.auto import moves
from wdn_opt.search.auto.annealing import Annealing
from wdn_opt.search.auto.base import AutoSearch
from wdn_opt.search.auto.climbs import Climbs
from wdn_opt.search.auto.elite import Elite
from wdn_opt.search.ledger import Ledger

_CHEAP_END_TIME = 0.15  # of the budget's
_FEWEST_STEPS, _MOST_GUIDED = 400, 0.1  # the second, for each evaluation of the budget
_CLIMBING_TIME, _CLIMBS_AT_ONCE, _FRONT_CLIMBS = 0.6, 16, 0.3
_FIRST_HEAT = 0.5
_POLISH_FROM, _EARLY_POLISH, _LATE_POLISH = 0.7, 0.1, 0.8


class FrontSearch(AutoSearch):
    """Descents find the cheap end, walkers spread out from it, and polishing fills the gaps."""

    saved = (*AutoSearch.saved, "elite", "annealing", "stage", "climbed")

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        affordable = max(
            _FEWEST_STEPS, ledger.pacing.steps_as_long_as(_CHEAP_END_TIME * ledger.budget)
        )
        self._steps = (
            min(affordable, int(_MOST_GUIDED * ledger.budget)) if self.parts.descents else 0
        )
        self.elite = Elite(ledger, self.guide, self.terrain, max(self._steps, 1), self.parts.kicks)
        kinds = np.repeat(
            self.parts.moves, [2 if m == moves.GRAFT else 1 for m in self.parts.moves]
        )
        self.annealing = Annealing(ledger, self.terrain, kinds, _FIRST_HEAT, self.random)
        self._climbs = Climbs(ledger, self.guide)
        affordable = min(
            ledger.pacing.steps_as_long_as(_CLIMBING_TIME * ledger.budget),
            int(_MOST_GUIDED * ledger.budget),
        )
        self._planned_climbs = affordable if self._climbs.benefits and self.parts.climbs else 0
        self.stage = self.climbed = 0

    def advance(self) -> None:
        polish = _EARLY_POLISH if self.ledger.progress < _POLISH_FROM else _LATE_POLISH
        can_polish = self.parts.polishing and len(self.ledger.archive.designs)
        if self.stage == 0:
            self.elite.begin(self.starting_design(), self.random)
            self.stage = 1
        elif self.elite.steps < self._steps:
            self.elite.step(self.random)
        elif self.stage == 1:
            designs = self._scattered()
            self.annealing.walkers.place(
                np.arange(len(designs)), designs, self.ledger.score(designs)
            )
            self.stage = 2
        else:
            is_polishing = can_polish and self.random.random() < polish
            if (
                self.climbed < self._planned_climbs * self.ledger.progress
                and self.annealing.rescalings
            ):
                self.climbed += _CLIMBS_AT_ONCE
                self._climb_front() if can_polish and self.random.random() < max(
                    polish, _FRONT_CLIMBS
                ) else self._climb_walkers()
            elif is_polishing:
                self._polish()
            else:
                self.annealing.step(self.random)

    def _climb_walkers(self) -> None:
        walkers = self.annealing.walkers
        chosen = self.random.permutation(len(walkers.designs))[:_CLIMBS_AT_ONCE]
        columns = [COLUMN_OF[name] for name in self._climbs.benefits]
        prices = -walkers.prices[chosen][:, columns] / walkers.prices[chosen][:, [COST]]
        children = self._climbs.children(walkers.designs[chosen], prices, self.random)
        walkers.take_better(chosen, children, self.ledger.score(children))

    def _climb_front(self) -> None:
        """A benefit is worth about what it costs on that stretch of the front."""
        archive, random = self.ledger.archive, self.random
        parents = self._beside_gaps(_CLIMBS_AT_ONCE)
        reach = 1 + len(archive.scores) // 20
        low, high = (
            archive.scores[(parents + side).clip(0, len(archive.scores) - 1)]
            for side in (-reach, reach)
        )
        columns = [COLUMN_OF[name] for name in self._climbs.benefits]
        rise = np.abs(high - low)
        prices = (rise[:, [COST]] + 1e-9) / (rise[:, columns] + 1e-9) / len(columns)
        prices *= random.lognormal(0, 0.4, prices.shape)
        self.ledger.score(self._climbs.children(archive.designs[parents], prices, random))

    def _scattered(self) -> Designs:
        """From the cheapest designs up to the largest."""
        shape = self.annealing.walkers.designs.shape
        cheap = np.resize(self.elite.designs[np.argsort(self.elite.merit, kind="stable")], shape)
        growth = np.linspace(-0.1, 1, shape[0]).clip(0)[:, None]
        designs = np.floor(cheap + growth * (self.sizes - 1 - cheap) + self.random.random(shape))
        if self.ledger.adopted and len(known := self.ledger.archive.designs) >= shape[0]:
            return known[np.linspace(0, len(known) - 1, shape[0]).astype(int)]
        return designs.clip(0, self.sizes - 1).astype(np.uint8)

    def _polish(self) -> None:
        parents, kinds = self._beside_gaps(self.annealing.batch), np.array(self.parts.moves)
        pool = self.ledger.archive.designs
        self.ledger.score(self.annealing.varied(pool, parents, kinds, self.random))

    def _beside_gaps(self, count: int) -> Ints:
        """Places on the front, more often those beside a gap."""
        points = self.ledger.archive.points
        gaps = np.sqrt(np.abs(np.diff(normalised(points, points), axis=0)).sum(axis=1))
        end = 3 * gaps.mean() if len(gaps) else 1.0
        odds = np.cumsum(np.append(gaps, end) + np.append(end, gaps))
        return np.searchsorted(odds, np.sort(self.random.random(count)) * odds[-1])
