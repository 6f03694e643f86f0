"""The best designs of several lineages, and the descents that try to better them."""

from collections.abc import Sequence

import numpy as np

from wdn_opt.arrays import Designs
from wdn_opt.search.auto.descents import INFEASIBLE, Descents
from wdn_opt.search.auto.guide import Guide
from wdn_opt.search.auto.kicks import Kicks
from wdn_opt.search.auto.neighbours import Terrain
from wdn_opt.search.ledger import Ledger
from wdn_opt.search.resumable import Resumable

_STEPS_PER_DESCENT_SLOT, _FEWEST_SLOTS, _MOST_SLOTS = 200, 2, 16
_MOST_LINEAGES = 8
_LAST_ONE_FROM = 0.77  # of the steps


class Elite(Resumable):
    """Iterated local search for least cost. The worse lineages get fewer and fewer descents."""

    saved = ("descents", "designs", "merit", "lineage", "steps")

    def __init__(
        self, ledger: Ledger, guide: Guide, terrain: Terrain, steps: int, kicks: Sequence[str]
    ) -> None:
        slots = min(max(steps // _STEPS_PER_DESCENT_SLOT, _FEWEST_SLOTS), _MOST_SLOTS)
        slots = max(slots, ledger.pacing.least_batch)
        count = min(slots, _MOST_LINEAGES)
        self._kicks, self._names, self._planned = Kicks(ledger.problem, terrain), kicks, steps
        self._tracking = ledger.tracking
        self.descents = Descents(ledger, guide, slots)
        self.designs = np.zeros((count, len(terrain.sizes)), np.uint8)
        self.merit = np.full(count, np.inf)
        self.lineage = np.arange(slots) % count  # of each descent
        self.steps = 0

    def begin(self, designs: Designs, random: np.random.Generator) -> None:
        """The lineages start from these designs, in turn."""
        self.designs[:] = np.resize(designs, self.designs.shape)
        for slot, lineage in enumerate(self.lineage):
            self._start(slot, "stay", self.designs[lineage], random)

    def offer(self, design: Designs, merit: float) -> None:
        """A design from elsewhere takes the lead if it is better than all."""
        if merit < self.merit.min():
            worst = self.merit.argmax()
            self.designs[worst], self.merit[worst] = design, merit

    def step(self, random: np.random.Generator) -> None:
        self.steps += len(self.lineage)
        tracked = len(self._tracking.added)
        ended = self.descents.step(random)
        if len(self._tracking.added) > tracked:
            self.merit[self.merit >= INFEASIBLE] = np.inf
        for slot in ended:
            if (merged := self._harvest(slot)) is not None:
                self._start(slot, "stay", merged, random)
                continue
            progress = min(1, self.steps / (_LAST_ONE_FROM * self._planned))
            leaders = np.argsort(self.merit, kind="stable")[
                : round(len(self.merit) ** (1 - progress))
            ]
            self.lineage[slot] = random.choice(leaders[: max(1, np.isfinite(self.merit).sum())])
            name = str(random.choice(self._names))
            self._start(slot, name, self.designs[self.lineage[slot]], random)

    def _harvest(self, slot: int) -> Designs | None:
        """Keep what a descent found. If its lineage has gained meanwhile, returns both gains."""
        lineage, state = self.lineage[slot], self.descents.progress[slot]
        better, worse = self.descents.best[slot], self.designs[lineage].copy()
        have_both_gained = max(state["best"], self.merit[lineage]) < state["parent"] < np.inf
        if state["best"] < self.merit[lineage]:
            self.designs[lineage], self.merit[lineage] = better, state["best"]
        else:
            better, worse = worse, better
        merged = np.where(better != self.descents.parents[slot], better, worse)
        return merged if have_both_gained and not np.array_equal(merged, better) else None

    def _start(self, slot: int, name: str, design: Designs, random: np.random.Generator) -> None:
        lineage, mate = self.lineage[slot], self.designs[random.integers(len(self.designs))]
        kick = self._kicks(name, design, mate, random)
        self.descents.start(slot, kick, self.designs[lineage], self.merit[lineage], random)
