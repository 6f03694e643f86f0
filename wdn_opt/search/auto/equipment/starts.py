"""Where the next walk starts, on which horizon, and what it aims for."""

from collections.abc import Sequence

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats
from wdn_opt.metrics.scores import COLUMNS, COST, DEFICIT, columns_of
from wdn_opt.problem.decisions import nearest_to_existing
from wdn_opt.problem.equipment.tanks import NewTank
from wdn_opt.problem.model import Problem
from wdn_opt.search.archive import Archive
from wdn_opt.search.auto import tuning
from wdn_opt.search.auto.equipment.changes import Changes
from wdn_opt.search.auto.equipment.elite import SLOTS, Elite
from wdn_opt.search.auto.equipment.kicks import Kicks
from wdn_opt.search.auto.equipment.walker import Start, Walker
from wdn_opt.search.auto.linearisation.descents import INFEASIBLE
from wdn_opt.search.auto.neighbourhood import Neighbourhood
from wdn_opt.search.ledger import Ledger
from wdn_opt.search.resumable import Resumable

_COST_ALONE = np.eye(COLUMNS)[COST]


class Starts(Resumable):
    """For one walker. It only reads the elites and the archive."""

    saved = ("visits", "promoted")

    def __init__(
        self,
        ledger: Ledger,
        near: Neighbourhood,
        changes: Changes,
        elites: Sequence[Elite],
        random: np.random.Generator,
    ) -> None:
        self._problem, self._archive, self._elites = ledger.problem, ledger.archive, elites
        self._kicks, self._random = Kicks(ledger.problem, near, changes, random), random
        self._unlocked = np.zeros(len(near.sizes), bool)
        # By a hash of its purchases: how often a set was fitted, and the cost below which it
        # is worth trying for all days.
        self.visits, self.promoted = np.zeros(SLOTS), np.full(SLOTS, np.inf)

    @staticmethod
    def share(starts: Sequence["Starts"]) -> None:
        visits = np.max([own.visits for own in starts], axis=0)
        promoted = np.min([own.promoted for own in starts], axis=0)
        for own in starts:
            own.visits, own.promoted = visits.copy(), promoted.copy()

    def first(self, design: Designs, *, is_ample: bool) -> Start:
        """From the design as it is, or with the equipment that exists.

        A new tank pays only once the pipes have shrunk around it, so at first it stays.
        """
        equipment, is_locked = self._problem.choices.equipment, self._unlocked.copy()
        if not is_ample:
            existing = nearest_to_existing(self._problem)
            design = np.append(design[: equipment.first], existing[equipment.first :])
        for item, own in equipment.columns:
            if is_ample and isinstance(item, NewTank):
                is_locked[own] = item.without(design[own]) != design[own]
        return self._start(design, is_locked, 0)

    def next(self, walker: Walker, work: Floats, number: int) -> Start:
        """`work` is what each horizon has had so far."""
        config, random = self._problem.config, self._random
        is_front = len(config.objectives) > 1 and len(self._archive.designs)
        if is_front and random.random() < tuning.FRONT_SHARE:
            return self._on_the_front()
        short, whole = self._elites[0], self._elites[-1]
        if short is not whole and work[1] < self._whole_share * work.sum():
            if len(designs := self._promotions(number)):
                return self._start(designs[0], self._unlocked, 1)._replace(others=designs[1:])
            if whole.merit.min(initial=np.inf) < INFEASIBLE and random.random() < tuning.POLISHING:
                return self._start(whole.drawn(random), self._unlocked, 1)
        if not len(short.designs):
            return self._start(walker.best, self._unlocked, 0)
        parents = whole if len(whole.designs) and random.random() < 0.5 else short
        return self._start(*self._kicked(parents.drawn(random), short.drawn(random)), 0)

    @property
    def _whole_share(self) -> float:
        """Of the time. It is more while a far better design waits to be tried for all days."""
        short, whole = (elite.merit.min(initial=INFEASIBLE) for elite in self._elites)
        return tuning.WHOLE_SHARES[int(short < (1 - tuning.FAR_BETTER) * whole)]

    def _promotions(self, number: int) -> Designs:
        """Those that hold on the short horizon, are new, and might be the best on all days."""
        short, best = self._elites[0], self._elites[1].merit.min(initial=INFEASIBLE)
        slots, bound = (
            short.slots(short.designs),
            min(best * (1 + tuning.PROMOTED_WITHIN), INFEASIBLE),
        )
        due = np.flatnonzero(short.merit < np.minimum(self.promoted[slots], bound))
        if len(due):
            due = due[min(number, len(due) - 1) :]  # the other walker may be taking the first
            self.promoted[slots[due[0]]] = short.merit[due[0]] * (1 - tuning.LEAST_NEWS)
        return short.designs[due]

    def _kicked(self, design: Designs, mate: Designs) -> tuple[Designs, Bools]:
        """Of a few draws of one kick, that whose purchases have been fitted least often."""
        names = tuning.KICKS[self._random.integers(len(tuning.KICKS))].split()
        names += ["ease"] * (self._random.random() < tuning.EASING)
        drawn = [self._kicks(design, mate, names) for _ in range(tuning.DRAWN_KICKS)]
        slots = self._elites[0].slots(np.array([kicked for kicked, _ in drawn]))
        chosen = self.visits[slots].argmin()
        self.visits[slots[chosen]] += 1
        return drawn[chosen]

    def _start(self, design: Designs, is_locked: Bools, horizon: int) -> Start:
        """On a longer horizon a design needs only mending, so the walk is short and cold."""
        best = self._elites[horizon].merit.min(initial=np.inf)
        to_beat, mending = best if best < INFEASIBLE else np.inf, tuning.MENDING if horizon else 1
        start = usual_start(self._problem, design, is_locked, to_beat, self._random, mending)
        return start._replace(horizon=horizon)

    def _on_the_front(self) -> Start:
        archive, random = self._archive, self._random
        start = self._start(archive.designs[0], self._unlocked, 0)
        start = aimed_along_front(self._problem, archive, start, random)
        design, is_locked = self._kicked(start.design, random.choice(archive.designs))
        return start._replace(design=design, is_locked=is_locked, horizon=len(self._elites) - 1)


def usual_start(
    problem: Problem,
    design: Designs,
    is_locked: Bools,
    to_beat: float,
    random: np.random.Generator,
    mending: int = 1,
) -> Start:
    """For least cost, on the first horizon."""
    parts = len(problem.choices.equipment.parts)
    usual = max(tuning.ROUNDS_PER_PART * parts, tuning.FEWEST_WALK_ROUNDS)
    rounds = int(usual * tuning.log_uniform(tuning.WALK_LENGTHS, random) / mending) + 1
    heat = tuning.log_uniform(tuning.WALK_TEMPERATURES, random) / mending
    penalty = tuning.log_uniform(tuning.WALK_PENALTIES, random) * mending
    return Start(design, is_locked, 0, rounds, heat, penalty, _COST_ALONE, 0.0, to_beat)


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
