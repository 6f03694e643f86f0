"""Iterated local search over sets of equipment, which are compared only once each is fitted.

No walk depends on the budget or the clock, so the search can be stopped after any step.
"""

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
from wdn_opt.search.auto.equipment.horizons import horizons
from wdn_opt.search.auto.equipment.pruning import prune
from wdn_opt.search.auto.equipment.starts import Starts
from wdn_opt.search.auto.equipment.trials import Trials, Tried
from wdn_opt.search.auto.equipment.walker import Walker
from wdn_opt.search.base import soundest
from wdn_opt.search.ledger import BRANCHES, Ledger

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
        self._horizons, changes = horizons(ledger.evaluator), Changes(self.problem, self.near)
        self._changes, self.work = changes, np.zeros(len(self._horizons))
        self.elites = [Elite(self.problem.choices) for _ in self._horizons]
        self.walkers = [
            Walker(self.problem, changes, len(self._horizons), seed)
            for seed in self.random.integers(2**63, size=BRANCHES)
        ]
        self.starts = [
            Starts(ledger, self.near, changes, self.elites, walker.random)
            for walker in self.walkers
        ]

    def step(self) -> None:
        """The walkers go on side by side, and then share what they have found."""
        ledger, tracked = self.ledger, len(self.ledger.tracking.added)
        if not self.work.any():
            design = self.starting_design(self._first_scores)
            for number, walker in enumerate(self.walkers):
                walker.begin(self.starts[number].first(design, is_ample=number == 0))
        trials = list(map(self._trials, range(BRANCHES)))
        allowed = self._work_in_a_step()
        ended = ledger.evaluator.workers.map(
            lambda n: self._walk(n, trials[n], allowed), range(BRANCHES)
        )
        for own in trials:
            self._book(own)
        self._offer([batch for own in trials for batch in own.tried])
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
        if len(self._horizons) > 1 and (not len(short.designs) or short.merit[0] < least):
            under_way = [walker.best for walker in self.walkers]
            self.ledger.score_thoroughly(np.vstack([short.designs, *under_way]))
        prune(self.ledger, self._changes)

    def _first_scores(self, designs: Designs) -> Floats:
        """Only the soundest is tried for all days, so that a search cut short has it to show."""
        if len(self._horizons) == 1:
            return self.ledger.score(designs)
        scores = (trials := self._trials(0)).score(designs, 0, len(designs))
        self._book(trials)
        self.ledger.score(designs[[soundest(scores)]])
        return scores

    def _trials(self, number: int) -> Trials:
        ledger, cache = self.ledger, self.walkers[number].cache
        budget = (ledger.remaining + number) // BRANCHES
        batch = min(ledger.pacing.batch, LANES * (1 + ledger.evaluations // _FOR_A_BLOCK))
        return Trials(
            self._horizons, cache, ledger.tracking.scenarios, budget, batch, ledger.branch_threads
        )

    def _work_in_a_step(self) -> float:
        """The same for both walkers, so that neither waits for the other."""
        longest = max(self._horizons[walker.horizon].steps for walker in self.walkers)
        most = self.ledger.pacing.rounds_in_a_step * self._horizons[0].steps
        return max(min(_STEP_SHARE * self.work.sum(), most), longest)

    def _walk(self, number: int, trials: Trials, allowed: float) -> list[_Ended]:
        """Until it has done about the `allowed` work."""
        walker, steps, ended = self.walkers[number], [x.steps for x in self._horizons], []
        while trials.remaining > 0:
            walker.round(trials)
            if walker.is_over:
                if walker.now["least_merit"] < np.inf:
                    ended.append(_Ended(walker.horizon, walker.best, walker.now["best_scores"]))
                walker.begin(self.starts[number].next(walker, self.work + trials.work, number))
            if trials.work.sum() + steps[walker.horizon] / 2 > allowed:
                break
        return ended

    def _book(self, trials: Trials) -> None:
        self.ledger.evaluations += trials.evaluations
        self.ledger.solves += trials.solves()
        self.work = self.work + trials.work

    def _offer(self, batches: list[Tried]) -> None:
        """Near misses are kept in reserve, for when EPANET rejects the best."""
        if not batches:
            return
        tried, archive = Tried(*map(np.concatenate, zip(*batches))), self.ledger.archive
        self.ledger.offer(*tried, tuning.OFFERS)
        if (is_sound := is_feasible(tried.scores)).any() and len(archive.designs):
            archive.reserve(tried.designs[is_sound], tried.scores[is_sound, COST])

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
        trials = self._trials(0)
        for horizon, elite in enumerate(self.elites):
            elite.rescore(trials.score(elite.designs, horizon, len(elite.designs)))
        self._book(trials)
