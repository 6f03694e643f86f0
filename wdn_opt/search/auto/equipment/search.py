"""Iterated local search over sets of equipment, which are compared only once each is fitted.

No walk depends on the budget or the clock, so the search can be stopped after any step.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Designs, Floats
from wdn_opt.compiled.lanes import LANES
from wdn_opt.evaluation.feasibility import is_feasible
from wdn_opt.metrics.scores import COST
from wdn_opt.search.auto import tuning
from wdn_opt.search.auto.base import GuidedSearch
from wdn_opt.search.auto.equipment.changes import Changes
from wdn_opt.search.auto.equipment.elite import Elite
from wdn_opt.search.auto.equipment.pruning import prune
from wdn_opt.search.auto.equipment.starts import Starts
from wdn_opt.search.auto.equipment.walker import Guide, Walker
from wdn_opt.search.ladder import BRANCHES, SHORT
from wdn_opt.search.ledger import EVERY_TRY, Ledger

_STEP_SHARE = 0.02  # of the work so far, for each walker: so the last step fits any budget
# Kept back for the prune: a share of the evaluations and so many more, but never above a share.
_PRUNING_SHARE, _PRUNING_MORE, _MOST_PRUNING = 0.08, 300, 0.6
_FOR_A_BLOCK = 1000  # evaluations, after each of which a batch may grow by a block of lanes


class _Ended(NamedTuple):
    """The best of one walk."""

    horizon: int
    design: Designs
    scores: Floats


class EquipmentSearch(GuidedSearch):
    saved = (*GuidedSearch.saved, "walkers", "starts", "elites", "work")

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        rungs, changes = ledger.ladders[0].rungs, Changes(self.problem, self.near)
        self._steps = np.array([rung.problem.steps.sum() for rung in rungs])  # a measure of time
        self._changes, self.work = changes, np.zeros(len(rungs))
        self.elites, guides = (
            [Elite(self.problem.choices) for _ in rungs],
            list(map(Guide.of, rungs)),
        )
        self.walkers = [
            Walker(self.problem, changes, guides, seed)
            for seed in self.random.integers(2**63, size=BRANCHES)
        ]
        self.starts = [
            Starts(ledger, self.near, changes, self.elites, walker.random)
            for walker in self.walkers
        ]

    def step(self) -> None:
        """The walkers go on side by side, and then share what they have found."""
        ledger, tracked = self.ledger, self.ledger.tracked
        if not self.work.any():
            design = self.starting_design(partial(ledger.score, rung=SHORT))
            for number, walker in enumerate(self.walkers):
                walker.begin(self.starts[number].first(design, is_ample=number == 0))
        self._allowed = self._work_in_a_step()
        ended, work = zip(*ledger.side_by_side(self._walk, self.random))
        self.work = self.work + sum(work)
        for walk in (walk for own in ended for walk in own if not self._was_rejected(walk)):
            self.elites[walk.horizon].add(walk.design, walk.scores)
        Starts.share(self.starts)
        if ledger.tracked > tracked:
            self._score_anew()
        self.is_finished |= self.budget_to_finish >= ledger.budget
        self.is_finished |= ledger.progress > self.patience

    @property
    def budget_to_finish(self) -> int:
        spent = self.ledger.evaluations
        return spent + int(min(_PRUNING_SHARE * spent + _PRUNING_MORE, _MOST_PRUNING * spent))

    def finish(self) -> None:
        """The best of the short horizon may not yet have been tried for all days."""
        short, least = self.elites[0], self.ledger.archive.scores[:, COST].min(initial=np.inf)
        if len(self.elites) > 1 and (not len(short.designs) or short.merit[0] < least):
            under_way = [walker.best for walker in self.walkers]
            self.ledger.score(np.vstack([short.designs, *under_way]), tries=EVERY_TRY)
        prune(self.ledger, self._changes)

    def _work_in_a_step(self) -> float:
        """The same for both walkers, so that neither waits for the other."""
        longest = max(self._steps[walker.horizon] for walker in self.walkers)
        most = self.ledger.pacing.rounds_in_a_step * self._steps[SHORT]
        return max(min(_STEP_SHARE * self.work.sum(), most), longest)

    def _walk(self, branch: Ledger, number: int, _: object) -> tuple[list[_Ended], Floats]:
        """Until it has done about a step's work. Returns that too, by rung."""
        walker, work, ended = self.walkers[number], np.zeros(len(self._steps)), []
        batch = min(branch.pacing.batch, LANES * (1 + branch.evaluations // _FOR_A_BLOCK))
        while branch.remaining > 0:
            screening = tuning.SCREENED * self._steps[SHORT] if walker.horizon else 0
            work[walker.horizon] += self._steps[walker.horizon] + screening
            walker.round(branch, batch)
            if walker.is_over:
                if walker.now["least_merit"] < np.inf:
                    ended.append(_Ended(walker.horizon, walker.best, walker.now["best_scores"]))
                walker.begin(self.starts[number].next(walker, self.work + work, number))
            if work.sum() + self._steps[walker.horizon] / 2 > self._allowed:
                break
        return ended, work

    def _was_rejected(self, walk: _Ended) -> bool:
        """By EPANET or in another scenario. Later walks then start from a design that held."""
        archive, elite = self.ledger.archive, self.elites[-1]
        if walk.horizon < len(self.elites) - 1 or not len(archive.designs):
            return False
        is_sound = is_feasible(walk.scores)
        if is_rejected := is_sound and walk.scores[COST] < archive.scores[0, COST]:
            elite.add(archive.designs[0], archive.scores[0])
        return bool(is_rejected)

    def _score_anew(self) -> None:
        """Under the scenarios that are now tracked."""
        for walker in self.walkers:
            walker.forget()
        for rung, elite in enumerate(self.elites):
            elite.rescore(self.ledger.score(elite.designs, rung=rung, tries=0))
