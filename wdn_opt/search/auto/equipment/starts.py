"""Where the next walk starts, and what it aims for."""

from collections.abc import Sequence

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats
from wdn_opt.compiled.lanes import LANES
from wdn_opt.evaluation.feasibility import INFEASIBLE
from wdn_opt.metrics.scores import COLUMNS, COST, DEFICIT, columns_of
from wdn_opt.problem.decisions import generous_designs
from wdn_opt.problem.equipment.tanks import NewTank
from wdn_opt.problem.model import Problem
from wdn_opt.search.archive import Archive
from wdn_opt.search.auto import tuning
from wdn_opt.search.auto.equipment.changes import Changes
from wdn_opt.search.auto.equipment.elite import SLOTS, Elite
from wdn_opt.search.auto.equipment.kicks import Kicks
from wdn_opt.search.auto.equipment.walker import Start, Walker
from wdn_opt.search.auto.neighbourhood import Neighbourhood
from wdn_opt.search.ladder import BRANCHES, SHORT, WHOLE
from wdn_opt.search.ledger import Ledger
from wdn_opt.search.resumable import Resumable

_COST_ALONE = np.eye(COLUMNS)[COST]


class Starts(Resumable):
    """For one walker. It only reads the elite and the ledger."""

    saved = ("visits", "mended_at")

    def __init__(
        self,
        ledger: Ledger,
        near: Neighbourhood,
        changes: Changes,
        elite: Elite,
        random: np.random.Generator,
    ) -> None:
        self._ledger, self._problem, self._archive = ledger, ledger.problem, ledger.archive
        self._kicks, self._random = Kicks(ledger.problem, near, changes, random), random
        self._elite, self._unlocked = elite, np.zeros(len(near.sizes), bool)
        self.visits = np.zeros(SLOTS)  # by a hash of its purchases: how often a set was fitted
        self.mended_at = 0  # the ledger's revision

    @staticmethod
    def share(starts: Sequence["Starts"]) -> None:
        visits = np.max([own.visits for own in starts], axis=0)
        for own in starts:
            own.visits = visits.copy()

    def first(self, design: Designs, number: int) -> Start:
        """A front has an expensive end too, from which the second walker starts."""
        if number and self._problem.benefits:
            return self._from_ample()
        return self._start(design, self._unlocked)

    def next(self, walker: Walker, number: int, rung: int) -> Start:
        config, random, elite = self._problem.config, self._random, self._elite
        is_front = len(config.objectives) > 1 and len(self._archive.designs)
        if is_front and random.random() < tuning.FRONT_SHARE:
            return self._on_the_front()
        if not len(elite.designs):
            return self._start(walker.best, self._unlocked)
        if rung == WHOLE and self._ledger.is_shortened:
            design = (
                elite.designs[0] if walker.rung == SHORT and not number else elite.drawn(random)
            )
            return self._start(design, self._unlocked, tuning.MENDING)._replace(rung=WHOLE)
        if not number and self.mended_at < self._ledger.revision:
            self.mended_at = self._ledger.revision
            return self._start(elite.designs[0], self._unlocked, tuning.MENDING)
        odds = tuning.NEW_TANK_ODDS if self._problem.network.candidates.tanks else 0.0
        if number and random.random() < (odds if self.to_beat < np.inf else tuning.AMPLE_ODDS):
            return self._from_ample()
        parent = elite.drawn(random)
        if self._problem.choices.decisions and random.random() < tuning.RACING:
            racers = [self._kicked(parent, elite.drawn(random))[0] for _ in range(LANES)]
            start = self._start(parent, self._unlocked, tuning.MENDING)
            return start._replace(racers=np.unique(racers, axis=0))
        return self._start(*self._kicked(parent, elite.drawn(random)))

    def _from_ample(self) -> Start:
        """A new tank pays only once the pipes have shrunk around it, so at first it stays."""
        design, is_locked = generous_designs(self._problem)[0], self._unlocked.copy()
        for item, own in self._problem.choices.equipment.columns:
            if isinstance(item, NewTank):
                is_locked[own] = item.without(design[own]) != design[own]
        return self._start(design, is_locked)._replace(to_beat=np.inf)

    def _kicked(self, design: Designs, mate: Designs) -> tuple[Designs, Bools]:
        """Of a few draws of one kick, that whose purchases have been fitted least often."""
        names = tuning.KICKS[self._random.integers(len(tuning.KICKS))].split()
        names += ["ease"] * (self._random.random() < tuning.EASING)
        drawn = [self._kicks(design, mate, names) for _ in range(tuning.DRAWN_KICKS)]
        slots = self._elite.slots(np.array([kicked for kicked, _ in drawn]))
        chosen = self.visits[slots].argmin()
        self.visits[slots[chosen]] += 1
        return drawn[chosen]

    @property
    def to_beat(self) -> float:
        best = self._elite.merit.min(initial=self._ledger.best_merit)
        return best if best < INFEASIBLE else np.inf

    def _start(self, design: Designs, is_locked: Bools, mending: int = 1) -> Start:
        start = usual_start(self._problem, design, is_locked, self.to_beat, self._random, mending)
        so_far = self._ledger.evaluations / (BRANCHES * self._ledger.pacing.batch)
        longest = int(tuning.FEWEST_WALK_ROUNDS + tuning.EARLY_WALKS * so_far)
        return start._replace(rounds=min(start.rounds, longest))

    def _on_the_front(self) -> Start:
        archive, random = self._archive, self._random
        start = self._start(archive.designs[0], self._unlocked)
        start = aimed_along_front(self._problem, archive, start, random)
        design, is_locked = self._kicked(start.design, random.choice(archive.designs))
        return start._replace(design=design, is_locked=is_locked, rung=WHOLE)


def usual_start(
    problem: Problem,
    design: Designs,
    is_locked: Bools,
    to_beat: float,
    random: np.random.Generator,
    mending: int = 1,
) -> Start:
    """For least cost. A walk that is only `mending` is so many times shorter and colder."""
    parts = len(problem.choices.equipment.parts)
    usual = max(tuning.ROUNDS_PER_PART * parts, tuning.FEWEST_WALK_ROUNDS)
    rounds = int(usual * tuning.log_uniform(tuning.WALK_LENGTHS, random) / mending) + 1
    heat = tuning.log_uniform(tuning.WALK_TEMPERATURES, random) / mending
    penalty = tuning.log_uniform(tuning.WALK_PENALTIES, random) * mending
    return Start(design, is_locked, SHORT, rounds, heat, penalty, _COST_ALONE, 0.0, to_beat)


def aimed_along_front(
    problem: Problem, archive: Archive, start: Start, random: np.random.Generator
) -> Start:
    """A short walk, from the design of the archive that is best for a random aim."""
    weights, allowance = _weights(problem, archive, random), 0.0
    if archive.allows_deficit and random.random() < 0.5:
        allowance = tuning.log_uniform(tuning.ALLOWANCES, random)
    is_beyond = archive.scores[:, DEFICIT] > allowance
    return start._replace(
        design=archive.designs[np.lexsort((archive.scores @ weights, is_beyond))[0]],
        rounds=max(start.rounds // tuning.MENDING, tuning.FEWEST_WALK_ROUNDS),
        weights=weights,
        allowance=allowance,
        to_beat=np.inf,
    )


def _weights(problem: Problem, archive: Archive, random: np.random.Generator) -> Floats:
    """A benefit is priced by the front's mean slope, or at first by its own size."""
    names, weights = problem.benefits, _COST_ALONE.copy()
    if names:
        columns, scores = columns_of(problem, names), archive.scores
        spans = np.maximum(np.ptp(scores, axis=0), tuning.LEAST_SPAN * abs(scores).max(axis=0))
        money = max(spans[COST], problem.choices.cost.max())
        prices = tuning.log_uniform(tuning.BENEFIT_PRICES, random) * money
        prices *= random.dirichlet(np.ones(len(names))) / spans[columns].clip(1e-6)
        weights[columns] = prices * problem.signs(names)
    return weights
