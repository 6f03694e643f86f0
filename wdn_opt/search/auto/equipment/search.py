"""Iterated local search over sets of equipment, which are compared only once each is fitted.

No walk depends on the budget or the clock, so the search can be stopped after any step.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from wdn_opt import deadline
from wdn_opt.arrays import Designs, Floats
from wdn_opt.compiled.lanes import LANES
from wdn_opt.evaluation.feasibility import is_feasible
from wdn_opt.metrics.scores import COST, UNSOLVED
from wdn_opt.problem.decisions import nearest_to_existing
from wdn_opt.search.auto.base import GuidedSearch
from wdn_opt.search.auto.equipment.changes import Changes
from wdn_opt.search.auto.equipment.elite import Elite
from wdn_opt.search.auto.equipment.phase import Phase
from wdn_opt.search.auto.equipment.pipes_first import PipesFirst
from wdn_opt.search.auto.equipment.starts import Starts
from wdn_opt.search.auto.equipment.vital_projects import with_vital_projects
from wdn_opt.search.auto.equipment.walker import Guides, Walker
from wdn_opt.search.ladder import BRANCHES, SHORT
from wdn_opt.search.ledger import Ledger

_STEP_SHARE = 0.02  # of the work so far, for each walker: so the last step fits any budget
_FEWEST_ROUNDS = 2  # in a step, after which the walkers wait for each other
_FOR_A_BLOCK = 1000  # evaluations, after each of which a batch may grow by a block of lanes


class _Ended(NamedTuple):
    """The best of one walk."""

    design: Designs
    scores: Floats


class EquipmentSearch(GuidedSearch):
    saved = (*GuidedSearch.saved, "walkers", "starts", "elite", "revision", "phase", "pipes_first")

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        changes, guides = Changes(self.problem, self.near), Guides()
        self.elite, self.phase, self.revision = Elite(self.problem.choices), Phase(ledger), 0
        self.pipes_first = PipesFirst(ledger, self.near, self.random)
        seeds = self.random.integers(2**63, size=BRANCHES)
        self.walkers = [Walker(self.problem, changes, guides, seed) for seed in seeds]
        self.starts = [
            Starts(ledger, self.near, changes, self.elite, walker.random) for walker in self.walkers
        ]

    def step(self) -> None:
        """The walkers go on side by side, and then share what they have found."""
        ledger = self.ledger
        if not self.pipes_first.is_over:
            self.pipes_first.step(self._first_design)
            return
        if not self.phase.work:
            design = self.pipes_first.best if self.pipes_first.steps else self._first_design()
            for number, walker in enumerate(self.walkers):
                walker.begin(self.starts[number].first(design, number))
        elif ledger.revision > self.revision:
            self._score_anew()
        self.revision = ledger.revision
        ended, work = zip(
            *ledger.side_by_side(partial(self._walk, self._work_in_a_step()), self.random)
        )
        for walk in (walk for own in ended for walk in own if not self._was_rejected(walk)):
            self.elite.add(walk.design, walk.scores)
        Starts.share(self.starts)
        self.phase.note(sum(work))
        self.is_finished |= ledger.progress > self.patience

    def _first_design(self) -> Designs:
        """The network that exists, unless the search was given a design."""
        archive = self.ledger.archive
        if len(archive.designs):
            return archive.designs[0]
        if archive.least_violation < UNSOLVED:
            return with_vital_projects(self.ledger, archive.closest[0])
        return with_vital_projects(self.ledger, nearest_to_existing(self.problem))

    def _work_in_a_step(self) -> float:
        """The same for both walkers, so that neither waits for the other."""
        ladder = self.ledger.ladders[0]
        longest = max(ladder.steps(walker.rung) for walker in self.walkers)
        fewest, most = _FEWEST_ROUNDS, self.ledger.pacing.rounds_in_a_step
        rounds = np.clip(_STEP_SHARE * self.phase.work / ladder.steps(SHORT), fewest, most)
        return max(rounds * ladder.steps(SHORT), longest)

    def _walk(
        self, allowed: float, branch: Ledger, number: int, _: object
    ) -> tuple[list[_Ended], float]:
        """Until it has done about so much work. Returns that too."""
        walker, steps, ended, work = self.walkers[number], branch.ladders[0].steps, [], 0.0
        batch = min(branch.pacing.batch, LANES * (1 + branch.evaluations // _FOR_A_BLOCK))
        while branch.remaining and not deadline.current().is_overdue:
            work += steps(walker.rung)
            walker.round(branch, batch)
            if walker.is_over:
                if walker.now["least_merit"] < np.inf:
                    ended.append(_Ended(walker.best, walker.now["best_scores"]))
                walker.begin(self.starts[number].next(walker, number, self.phase.rung))
            if work + steps(walker.rung) / 2 > allowed:
                break
        return ended, work

    def _was_rejected(self, walk: _Ended) -> bool:
        """By EPANET or in another scenario. Later walks then start from a design that held."""
        archive = self.ledger.archive
        if self.ledger.is_shortened or not len(archive.designs):
            return False
        if is_rejected := is_feasible(walk.scores) and walk.scores[COST] < archive.scores[0, COST]:
            self.elite.add(archive.designs[0], archive.scores[0])
        return bool(is_rejected)

    def _score_anew(self) -> None:
        """On the ladder as it now is."""
        designs = np.vstack([self.ledger.archive.designs[:1], self.elite.designs])
        self.elite.hold(designs, self.ledger.score(designs, rung=SHORT, tries=0))
        for walker in self.walkers:
            walker.forget(self.starts[0].to_beat)
