"""The default search, for a trade-off."""

from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Designs, Ints
from wdn_opt.metrics.fronts import normalised
from wdn_opt.metrics.scores import COST
from wdn_opt.search.auto import moves
from wdn_opt.search.auto.annealing import Annealing
from wdn_opt.search.auto.base import AutoSearch
from wdn_opt.search.auto.climbs import Climbs
from wdn_opt.search.auto.drifts import ROUND, Drifts
from wdn_opt.search.auto.elite import Elite
from wdn_opt.search.auto.slides import SLOTS, Slides
from wdn_opt.search.ledger import Ledger

# Times are in units of what the budget's evaluations alone would take.
_CHEAP_END_TIME, _CLIMBING_TIME = 0.1, 0.9
_FEWEST_STEPS, _MOST_GUIDED = 400, 0.1  # the second, for each evaluation of the budget
_SLIDING, _ADOPT_FROM, _ADOPTING = 0.5, 0.3, 0.1
_FIRST_HEAT = 0.5
_DRIFTING = 0.85  # of the guided steps, at most
_WALKERS_COPE = 100  # decisions among which they find the best flow directions themselves


class _Plan(NamedTuple):
    polish_from: float  # of the budget
    early_polish: float  # of the steps
    late_polish: float
    fewest_climbs: int


_SMOOTH_FRONT, _RAGGED_FRONT = _Plan(0.7, 0.1, 0.8, 0), _Plan(0.3, 0.3, 0.9, 2500)


class FrontSearch(AutoSearch):
    """Descents and drifts find a first front, walkers and slides spread it, polishing fills it."""

    saved = (*AutoSearch.saved, "elite", "drifts", "annealing", "slides", "stage", "climbed")

    def __init__(self, ledger: Ledger, budget: int | None = None) -> None:
        """`budget` is what is left for this search, if another went first."""
        super().__init__(ledger)
        own = budget or ledger.budget
        most, as_long_as = int(_MOST_GUIDED * own), ledger.pacing.steps_as_long_as
        self._steps = min(max(_FEWEST_STEPS, as_long_as(_CHEAP_END_TIME * own)), most)
        if budget or not self.parts.descents:
            self._steps = 0
        self.elite = Elite(ledger, self.guide, self.terrain, max(self._steps, 1), self.parts.kicks)
        kinds = np.array([*self.parts.moves, moves.GRAFT])  # walkers gain much from each other
        self.annealing = Annealing(ledger, self.terrain, kinds, _FIRST_HEAT, own, self.random)
        self._climbs = Climbs(ledger, self.guide)
        benefits = self._climbs.worth.benefits
        self._plan = _RAGGED_FRONT if "entropy" in benefits else _SMOOTH_FRONT
        climbs = max(as_long_as(_CLIMBING_TIME * own), min(self._plan.fewest_climbs, most // 4))
        climbs = min(climbs, most) if benefits and self.parts.climbs else 0
        may_drift = benefits == ["entropy"] and self.parts.drifts
        rounds = int(_DRIFTING * climbs / ROUND) if may_drift else 0
        self.drifts = Drifts(ledger, self.guide, self._climbs, rounds)
        self._planned_climbs = climbs - self.drifts.planned
        self.slides = Slides(ledger, self._climbs)
        self.stage = self.climbed = 0

    def advance(self) -> None:
        if self.stage == 0:
            self.elite.begin(self.starting_design(), self.random)
            self.stage = 1
        elif self.elite.steps < self._steps:
            self.elite.step(self.random)
        elif self.drifts.steps < self.drifts.planned and len(self.ledger.archive.designs):
            self.drifts.step(self.random)
        elif self.stage == 1:
            designs, walkers = self._scattered(), self.annealing.walkers
            walkers.place(np.arange(len(designs)), designs, self.ledger.score(designs))
            walkers.rescale(self.ledger.archive)
            self.stage = 2
        else:
            self._improve()

    def _improve(self) -> None:
        progress, has_front = self.ledger.progress, len(self.ledger.archive.designs) > 1
        plan = self._plan
        polishing = plan.early_polish if progress < plan.polish_from else plan.late_polish
        draw = self.random.random() if has_front else 1.0
        if self.climbed < self._planned_climbs * progress:
            self.climbed += SLOTS
            if draw < max(polishing, _SLIDING) and self.parts.slides:
                self.slides.step(self.random.permutation(self._beside_gaps(SLOTS)), self.random)
            else:
                self._climb_walkers()
            if draw < _ADOPTING and progress > _ADOPT_FROM:
                self.annealing.walkers.adopt(self.ledger.archive)
        elif draw < polishing and self.parts.polishing:
            self._polish()
        else:
            self.annealing.step(self.random)

    def _scattered(self) -> Designs:
        """Along an inherited or drifted front, or else from the cheapest designs to the largest."""
        shape, known = self.annealing.walkers.designs.shape, self.ledger.archive.designs
        is_ahead = self.ledger.adopted or (self.drifts.steps and shape[1] > _WALKERS_COPE)
        if is_ahead and len(known) >= min(shape[0], 8):
            return known[np.linspace(0, len(known) - 1, shape[0]).astype(int)]
        cheap = np.resize(self.elite.designs[np.argsort(self.elite.merit, kind="stable")], shape)
        growth = np.linspace(-0.1, 1, shape[0]).clip(0)[:, None]
        designs = np.floor(cheap + growth * (self.sizes - 1 - cheap) + self.random.random(shape))
        return designs.clip(0, self.sizes - 1).astype(np.uint8)

    def _climb_walkers(self) -> None:
        walkers = self.annealing.walkers
        chosen = self.random.permutation(len(walkers.designs))[:SLOTS]
        prices = (
            -walkers.prices[chosen][:, self._climbs.worth.columns]
            / walkers.prices[chosen, COST, None]
        )
        children = self._climbs.children(walkers.designs[chosen], prices, self.random)
        walkers.take_better(chosen, children, self.ledger.score(children))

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
