"""Fit the pipes and the operation to a set of equipment, by a short run of simulated annealing.

Each round solves a batch of changes to one design. A town's zones hardly affect each other, so the
changes that gained are tried together in the next round, beside a step of sequential linearisation.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats
from wdn_opt.evaluation.evaluator import Evaluator, Simulation
from wdn_opt.evaluation.feasibility import violation_of
from wdn_opt.metrics.plans import OVERSPENDING
from wdn_opt.metrics.scores import COLUMNS, COST, DEFICIT, EXCESS, UNSOLVED
from wdn_opt.problem.limits import TOLERANCE
from wdn_opt.problem.model import Problem
from wdn_opt.search.auto import tuning
from wdn_opt.search.auto.equipment.changes import Changes
from wdn_opt.search.auto.linearisation.descents import INFEASIBLE
from wdn_opt.search.auto.linearisation.margins import Solved
from wdn_opt.search.auto.linearisation.objectives import Benefits
from wdn_opt.search.auto.linearisation.step import Linearisation, Request
from wdn_opt.search.ladder import SHORT
from wdn_opt.search.ledger import Ledger
from wdn_opt.search.penalty import steered
from wdn_opt.search.resumable import Resumable

_MERGED = 2, 3, 5, 8  # the best so many changes, in each of these children; and all in one more
_SPARE_DRAWS = 4  # times a batch, since many changes are known already or cost too much
_LEAST_PENALTY = 1e-4  # of the cost for a metre: with less, a walk would give up everything
_STATE = np.dtype(
    [
        *((name, np.int64) for name in ("horizon", "planned", "rounds", "last_gain")),
        *((name, float) for name in ("penalty", "heat", "allowance", "to_beat", "least_merit")),
        ("scale", float),  # the cost of which the heat and the penalty are shares
        ("weights", float, COLUMNS),
        ("best_scores", float, COLUMNS),  # of the design with the least merit so far
        ("scores", float, COLUMNS),  # of the present design
    ]
)


class Start(NamedTuple):
    design: Designs
    is_locked: Bools  # by decision: for the first half of the walk
    horizon: int
    rounds: int
    heat: float  # the first temperature, as a share of the cost
    penalty: float  # for a metre, likewise
    weights: Floats  # by column of the scores, in money
    allowance: float  # m of deficit that are no violation
    to_beat: float
    others: Designs | None = None  # to be tried beside it


class Guide(NamedTuple):
    """The sensitivities of one rung."""

    model: Linearisation
    benefits: Benefits

    @classmethod
    def of(cls, evaluator: Evaluator) -> "Guide":
        model = Linearisation(evaluator)
        return cls(model, Benefits(evaluator, model.sensitivities.corridors))


class Walker(Resumable):
    saved = ("now", "design", "best", "is_locked", "proposals", "watched", "random")

    def __init__(
        self, problem: Problem, changes: Changes, guides: Sequence[Guide], seed: int
    ) -> None:
        """It has a guide for each rung, or none at all."""
        self._guides = guides
        self._choices, self._changes = problem.choices, changes
        self.random, decisions = np.random.default_rng(seed), len(changes.sizes)
        self.now = np.zeros((), _STATE)
        self.design, self.best = np.zeros((2, decisions), np.uint8)
        self.is_locked = np.zeros(decisions, bool)
        self.proposals, self.watched = np.zeros((0, decisions), np.uint8), np.zeros(0, np.int64)

    def begin(self, start: Start) -> None:
        now = self.now = np.zeros((), _STATE)
        self.design = self.best = self._changes.settled(start.design[None])[0]
        self.is_locked, self.watched = start.is_locked, self.watched[:0]
        self.proposals = self.proposals[:0] if start.others is None else start.others
        now["planned"], now["least_merit"] = start.rounds, np.inf
        for name in ("horizon", "heat", "penalty", "weights", "allowance", "to_beat"):
            now[name] = getattr(start, name)

    def forget(self) -> None:
        """More scenarios are tracked, so earlier scores do not compare with later ones."""
        self.now["least_merit"] = self.now["to_beat"] = np.inf

    @property
    def horizon(self) -> int:
        return int(self.now["horizon"])

    @property
    def is_over(self) -> bool:
        """It goes beyond its planned rounds while it gains, and ends early if it is hopeless."""
        now, rounds, planned = self.now, self.now["rounds"], self.now["planned"]
        above = (self._value(now["scores"]) - now["to_beat"]) / max(now["scale"], 1e-9)
        if self.horizon > 0 and above > tuning.PROMOTED_WITHIN and rounds >= tuning.PATIENCE:
            return True
        is_stalled = rounds >= now["last_gain"] + tuning.PATIENCE
        is_stalled |= rounds >= tuning.LONGEST_WALK * planned
        return bool(is_stalled and rounds >= (planned / 2 if above > tuning.HOPELESS else planned))

    def round(self, ledger: Ledger, batch: int, overspending: float = OVERSPENDING) -> None:
        now, rung = self.now, self.horizon
        is_guided = bool(self._choices.decisions and self._guides)
        is_guided &= bool(now["rounds"] % tuning.GUIDED_EVERY == 0)
        designs = self._candidates(batch)
        if rung > 0 and now["rounds"]:
            designs = self._screened(designs, ledger, batch)
        if is_guided:
            _, first = np.unique(designs, axis=0, return_index=True)
            designs = designs[np.sort(first)[:batch]][: ledger.remaining]
            scores, (found,) = ledger.simulate(designs, rung=rung)
        else:
            scores = ledger.score(designs, rung=rung, most=batch, overspending=overspending)
        now["rounds"] += 1
        if (is_solved := scores[:, COST] < UNSOLVED)[:1].any():  # none is, after the deadline
            self._move(designs[is_solved], scores[is_solved])
        if is_guided and ledger.remaining:
            ledger.charge(1)
            guided = self._guided(self._guides[rung], designs, found)
            self.proposals = np.vstack([guided, self.proposals])
        self.is_locked = self.is_locked & (2 * now["rounds"] < now["planned"])

    def _candidates(self, batch: int) -> Designs:
        """The design itself, the proposals, and random changes that might pay."""
        now, changes, random = self.now, self._changes, self.random
        count = _SPARE_DRAWS * batch * (2 if now["horizon"] else 1)
        drawn = changes.drawn(self.design, self.is_locked, count, random)
        designs = changes.settled(np.vstack([self.design, self.proposals, drawn]))
        if not now["rounds"] or now["weights"][COST + 1 :].any():
            return designs
        capital, conflicts = changes.capital(designs), changes.conflicts(designs)
        penalty, bill = now["penalty"] * now["scale"], now["scores"][COST] - capital[0]
        hope = random.exponential(tuning.BILL_SAVING * abs(bill) + self._temperature, len(designs))
        may_pay = capital - capital[0] + penalty * conflicts <= hope + self._fine(now["scores"])
        may_pay[: 1 + len(self.proposals)] = True
        may_pay &= capital <= max(capital[0], now["to_beat"] * (1 + tuning.MOST_ABOVE_BEST) - bill)
        return designs[may_pay]

    def _screened(self, designs: Designs, ledger: Ledger, batch: int) -> Designs:
        """Those that may still pay after the short horizon come first."""
        scores = ledger.score(designs, rung=SHORT, most=tuning.SCREENED * batch)
        least = self._choices.capital(designs) + self._fine(scores)
        bill = self.now["scores"][COST] - self._choices.capital(designs[0])
        is_lost = least + (1 - tuning.BILL_SAVING) * bill > self._energy(self.now["scores"])
        is_lost[0] = False
        return designs[np.argsort(is_lost + 1.0 * (scores[:, COST] >= UNSOLVED), kind="stable")]

    def _move(self, designs: Designs, scores: Floats) -> None:
        """By Metropolis's rule. The penalty rises while the design is infeasible, or falls."""
        now, violation = self.now, self._violation(scores)
        if not now["scale"]:
            least = self._choices.cost.max() / 100
            now["scale"] = max(min(scores[0, COST], now["to_beat"]), least, 1e-9)
        energy = self._energy(scores)
        heat = self._temperature * self.random.exponential(size=len(designs))
        chosen = int(np.where(energy != energy[0], energy - heat, energy[0]).argmin())
        self.proposals = self._merged(designs, energy, chosen)
        self.design, now["scores"] = designs[chosen], scores[chosen]
        merit = np.where(violation <= TOLERANCE, self._value(scores), INFEASIBLE * (1 + violation))
        if merit.min() < now["least_merit"]:
            is_gain = now["least_merit"] - merit.min() > tuning.LEAST_GAIN * abs(merit.min())
            now["last_gain"] = now["rounds"] if is_gain else now["last_gain"]
            now["least_merit"], now["best_scores"] = merit.min(), scores[merit.argmin()]
            self.best = designs[merit.argmin()]
        rate = tuning.PENALTY_SWING ** (1 / now["planned"]) - 1
        is_sound = violation[chosen] <= TOLERANCE
        now["penalty"] = steered(float(now["penalty"]), -rate if is_sound else rate, _LEAST_PENALTY)

    def _merged(self, designs: Designs, energy: Floats, chosen: int) -> Designs:
        """The chosen design with more and more of the other gains. The better of two prevails."""
        gains = [row for row in np.argsort(energy, kind="stable") if energy[row] < energy[0]]
        merged, children = designs[chosen], []
        for count, row in enumerate((row for row in gains if row != chosen), 2):
            merged = np.where(merged == designs[0], designs[row], merged)
            children += [merged] * (count in _MERGED)
        return np.array([*children, merged])

    def _guided(self, guide: Guide, designs: Designs, found: Simulation) -> Designs:
        """Refit the pipes of the best design just solved, with its breaches taken more lightly."""
        (model, benefits), now, random = guide, self.now, self.random
        leniency = tuning.log_uniform(tuning.LENIENCY, random)
        row = int((self._value(found.scores) + leniency * self._fine(found.scores)).argmin())
        if found.scores[row, EXCESS] >= UNSOLVED:
            return designs[:0]
        solved = Solved.of(designs, found, row)
        estimates, cost = model.estimates(solved), self._choices.cost
        if (prices := -now["weights"][benefits.columns]).any():
            cost = cost - benefits(solved, estimates, prices)
        safety = tuning.log_uniform(tuning.GUIDED_SAFETY, random)
        seed, locked = int(random.integers(2**63)), np.flatnonzero(self.is_locked)
        step = model.step(solved, Request(cost, safety, seed, locked, self.watched, 0.0), estimates)
        self.watched = step.watched.astype(np.int64)
        is_taken = random.random((tuning.PARTIAL_STEPS, len(self.design))) < 0.5
        return np.vstack([step.design, np.where(is_taken, step.design, solved.design)])

    @property
    def _temperature(self) -> float:
        now = self.now
        cooled = tuning.COOLING ** min(now["rounds"] / now["planned"], 1)
        return float(now["heat"] * now["scale"] / cooled)

    def _energy(self, scores: Floats) -> Floats:
        return self._value(scores) + self._fine(scores)

    def _value(self, scores: Floats) -> Floats:
        return scores @ self.now["weights"]

    def _fine(self, scores: Floats) -> Floats:
        return self.now["penalty"] * self.now["scale"] * self._violation(scores)

    def _violation(self, scores: Floats) -> Floats:
        if allowance := self.now["allowance"]:
            return scores[..., EXCESS] + (scores[..., DEFICIT] - allowance).clip(0)
        return violation_of(scores)
