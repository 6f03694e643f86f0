"""Iterated local search for least cost: perturb a good design, descend, and keep the better.

See Lourenço, Martin and Stützle (2003), in the Handbook of Metaheuristics. Here several lineages
each keep their best design, and the worse lineages get fewer and fewer of the descents.
"""

import numpy as np

from wdn_opt.arrays import Designs
from wdn_opt.evaluation.feasibility import INFEASIBLE
from wdn_opt.search.auto import tuning
from wdn_opt.search.auto.linearisation.descents import Descents, Model
from wdn_opt.search.auto.perturbation import Perturbation, Perturbed
from wdn_opt.search.ledger import Ledger
from wdn_opt.search.resumable import Resumable


class IteratedLocalSearch(Resumable):
    saved = ("descents", "designs", "merit", "lineage", "steps", "has_begun")

    def __init__(
        self, ledger: Ledger, model: Model, perturbation: Perturbation, planned: int
    ) -> None:
        """`planned` is how many steps its descents will get in all."""
        count = int(np.clip(planned // tuning.STEPS_PER_DESCENT, *tuning.DESCENTS))
        count = max(count + count % 2, ledger.pacing.least_batch)  # an odd one would idle a thread
        self._ledger, self._perturb, self.planned = ledger, perturbation, planned
        self.descents = Descents(ledger, model, count)
        self.designs = self.descents.designs[: tuning.LINEAGES].copy()
        self.merit = np.full(len(self.designs), np.inf)
        self.lineage = np.arange(count) % len(self.designs)  # of each descent
        self.steps, self.has_begun = 0, False

    def begin(self, designs: Designs, random: np.random.Generator) -> None:
        """From one design, or from several in turn."""
        self.designs[:], self.has_begun = np.resize(designs, self.designs.shape), True
        for slot, lineage in enumerate(self.lineage):
            self._start(slot, Perturbed(self.designs[lineage]), random)

    def offer(self, design: Designs, merit: float) -> None:
        """A design from elsewhere takes the lead if it is better than all."""
        if merit < self.merit.min():
            worst = self.merit.argmax()
            self.designs[worst], self.merit[worst] = design, merit

    def step(self, random: np.random.Generator) -> None:
        self.steps += len(self.lineage)
        revision = self._ledger.revision
        ended = self.descents.step(random)
        if self._ledger.revision > revision:
            self.merit[self.merit >= INFEASIBLE] = np.inf
        for slot in ended:
            if (merged := self._accept(slot)) is not None:
                self._start(slot, Perturbed(merged), random)
                continue
            progress = min(1, self.steps / (tuning.ONE_LINEAGE_FROM * max(self.planned, 1)))
            progress = max(progress, self._ledger.urgency)
            leaders = min(round(len(self.merit) ** (1 - progress)), np.isfinite(self.merit).sum())
            ranked = np.argsort(self.merit, kind="stable")
            self.lineage[slot] = ranked[random.integers(max(leaders, 1))]
            self._start(slot, self._perturb(self.designs[self.lineage[slot]]), random)

    def _accept(self, slot: int) -> Designs | None:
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

    def _start(self, slot: int, at: Perturbed, random: np.random.Generator) -> None:
        lineage = self.lineage[slot]
        self.descents.start(slot, at, self.designs[lineage], self.merit[lineage], random)
