"""Fit the pipes and the operation to a set of equipment, by a short run of simulated annealing.

Each round solves a batch of changes to one design. A town's zones hardly affect each other, so the
changes that gained are tried together in the next round, beside a step of sequential linearisation.
"""

from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats
from wdn_opt.evaluation.evaluator import Evaluator, Simulation
from wdn_opt.evaluation.feasibility import INFEASIBLE, is_feasible, violation_of
from wdn_opt.metrics.plans import OVERSPENDING
from wdn_opt.metrics.scores import COLUMNS, COST, DEFICIT, EXCESS, UNSOLVED
from wdn_opt.problem.limits import TOLERANCE
from wdn_opt.problem.model import Problem
from wdn_opt.search.auto import tuning
from wdn_opt.search.auto.equipment.changes import Changes
from wdn_opt.search.auto.equipment.scouting import refitted
from wdn_opt.search.auto.linearisation.margins import Solved
from wdn_opt.search.auto.linearisation.objectives import Benefits
from wdn_opt.search.auto.linearisation.step import Linearisation, Request
from wdn_opt.search.ledger import Ledger
from wdn_opt.search.penalty import steered
from wdn_opt.search.resumable import Resumable

_MERGED = 2, 3, 5, 8  # the best so many changes, in each of these children; and all in one more
_SPARE_DRAWS = 4  # times a batch, since many changes are known already or cost too much
_LEAST_PENALTY = 1e-4  # of the cost for a metre: with less, a walk would give up everything
_MOST_PENALTY = 100.0, 1.0  # while it fails, and once it holds: more would only take long to fall
_STATE = np.dtype(
    [
        *((name, np.int64) for name in ("rung", "planned", "rounds", "last_gain", "heats")),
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
    rung: int
    rounds: int
    heat: float  # the first temperature, as a share of the cost
    penalty: float  # for a metre, likewise
    weights: Floats  # by column of the scores, in money
    allowance: float  # m of deficit that are no violation
    to_beat: float
    racers: Designs | None = None  # kicks of the design, from the best of which the walk starts


class Guide(NamedTuple):
    """The sensitivities of one rung."""

    model: Linearisation
    benefits: Benefits

    @classmethod
    def of(cls, evaluator: Evaluator) -> "Guide":
        model = Linearisation(evaluator)
        return cls(model, Benefits(evaluator, model.sensitivities.corridors))


class Guides:
    """For the rungs as they now are. May be used from several threads at once."""

    def __init__(self) -> None:
        self._known: dict[Problem, Guide] = {}

    def __call__(self, rung: Evaluator) -> Guide:
        if rung.problem not in self._known:
            self._known[rung.problem] = Guide.of(rung)
        return self._known[rung.problem]


class Walker(Resumable):
    saved = ("now", "design", "best", "is_locked", "proposals", "watched", "random", "guided")

    def __init__(
        self, problem: Problem, changes: Changes, guides: Guides | None, seed: int
    ) -> None:
        self._guides = guides
        self._choices, self._changes = problem.choices, changes
        self.random, decisions = np.random.default_rng(seed), len(changes.sizes)
        self.now = np.zeros((), _STATE)
        self.design, self.best = np.zeros((2, decisions), np.uint8)
        self.is_locked = np.zeros(decisions, bool)
        self.guided = float(tuning.MOST_GUIDED)  # steps in a round: more while they gain
        self.proposals, self.watched = np.zeros((0, decisions), np.uint8), np.zeros(0, np.int64)

    def begin(self, start: Start) -> None:
        now = self.now = np.zeros((), _STATE)
        self.design = self.best = self._changes.settled(start.design[None])[0]
        self.is_locked, self.watched = start.is_locked, self.watched[:0]
        self.proposals = self.proposals[:0]
        if start.racers is not None:
            self.proposals, now["heats"] = self._changes.settled(start.racers), len(tuning.RACERS)
        now["planned"], now["least_merit"] = start.rounds, np.inf
        for name in ("rung", "heat", "penalty", "weights", "allowance", "to_beat"):
            now[name] = getattr(start, name)

    def forget(self, to_beat: float = np.inf) -> None:
        """The ladder has changed, so earlier scores do not compare with later ones."""
        self.now["least_merit"], self.now["to_beat"] = np.inf, to_beat
        self.watched = self.watched[:0]
        if not self.now["heats"]:
            self.proposals = np.vstack([self.best, self.proposals])

    @property
    def rung(self) -> int:
        return int(self.now["rung"])

    @property
    def is_over(self) -> bool:
        """It goes beyond its planned rounds while it gains, and ends early if it is hopeless."""
        now, rounds, planned = self.now, self.now["rounds"], self.now["planned"]
        above = (self._value(now["scores"]) - now["to_beat"]) / max(now["scale"], 1e-9)
        is_stalled = rounds >= now["last_gain"] + tuning.PATIENCE
        is_stalled |= rounds >= tuning.LONGEST_WALK * planned
        return bool(is_stalled and rounds >= (planned / 2 if above > tuning.HOPELESS else planned))

    def round(self, ledger: Ledger, batch: int, overspending: float = OVERSPENDING) -> None:
        now, rung, ladder = self.now, self.rung, ledger.ladders[0]
        guide = (
            self._guides(ladder.rungs[rung]) if self._guides and self._choices.decisions else None
        )
        if guide and now["heats"]:
            self._race(guide, ledger)
            return
        affordable = min(
            tuning.GUIDED_TIME * ledger.pacing.guided_steps(ladder.steps(rung)), self.guided
        )
        is_guided = guide and (affordable >= 1 or now["rounds"] % tuning.GUIDED_EVERY == 0)
        designs = self._candidates(batch)
        if is_guided:
            _, first = np.unique(designs, axis=0, return_index=True)
            designs = designs[np.sort(first)[:batch]][: ledger.remaining]
            scores, (found,) = ledger.simulate(designs, rung=rung)
        else:
            scores = ledger.score(designs, rung=rung, most=batch, overspending=overspending)
        now["rounds"] += 1
        if (is_solved := scores[:, COST] < UNSOLVED)[:1].any():  # none is, after the deadline
            self._move(designs[is_solved], scores[is_solved])
        if guide and is_guided and ledger.remaining:
            ledger.charge(1)
            guided = self._guided(guide, designs, found, max(int(affordable), 1))
            self.proposals = np.vstack([guided, self.proposals])
        self.is_locked = self.is_locked & (2 * now["rounds"] < now["planned"])

    def _race(self, guide: Guide, ledger: Ledger) -> None:
        """One heat. After the last, the walk starts from the winner, and keeps its equipment."""
        now, racers, cost = self.now, self.proposals[: ledger.remaining], self._choices.cost
        _, (found,) = ledger.simulate(racers, rung=self.rung)
        heat, now["heats"] = len(tuning.RACERS) - now["heats"], now["heats"] - 1
        ledger.charge(len(racers))
        racers = refitted(
            guide.model, racers, found, cost, None if heat else self.design, self.random
        )
        self.proposals = racers[: tuning.RACERS[heat]]
        if not now["heats"]:
            self.is_locked = racers[0] != self.design
            self.is_locked[self._choices.of_pipes] = False
            self.design = self.best = racers[0]

    def _candidates(self, batch: int) -> Designs:
        """The design itself, the proposals, and random changes that might pay."""
        now, changes, random = self.now, self._changes, self.random
        drawn = changes.drawn(self.design, self.is_locked, _SPARE_DRAWS * batch, random)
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

    def _move(self, designs: Designs, scores: Floats) -> None:
        """By Metropolis's rule. The penalty rises while the design is infeasible, or falls."""
        now, violation = self.now, self._violation(scores)
        if not now["scale"] or self._is_building:
            least = self._choices.cost.max() / 100
            now["scale"] = max(min(scores[0, COST], now["to_beat"]), least, 1e-9)
        energy = self._energy(scores)
        heat = self._temperature * self.random.exponential(size=len(designs))
        chosen = int(np.where(energy != energy[0], energy - heat, energy[0]).argmin())
        pipes = self._choices.of_pipes
        has_paid = energy[chosen] < energy[0] and (designs[chosen] != designs[0])[pipes].sum() > 1
        self.guided = float(np.clip(self.guided + (1 if has_paid else -0.5), 1, tuning.MOST_GUIDED))
        self.proposals = self._merged(designs, energy, chosen)
        self.design, now["scores"] = designs[chosen], scores[chosen]
        merit = np.where(violation <= TOLERANCE, self._value(scores), INFEASIBLE * (1 + violation))
        if merit.min() < now["least_merit"]:
            is_gain = now["least_merit"] - merit.min() > tuning.LEAST_GAIN * abs(merit.min())
            now["last_gain"] = now["rounds"] if is_gain else now["last_gain"]
            now["least_merit"], now["best_scores"] = merit.min(), scores[merit.argmin()]
            self.best = designs[merit.argmin()]
        rate = tuning.PENALTY_SWING ** (1 / now["planned"]) - 1
        if self._is_building and violation[chosen] > tuning.STUCK * violation[0]:
            rate = max(rate, tuning.BUILDING_RATE)
        is_sound = violation[chosen] <= TOLERANCE
        now["penalty"] = steered(float(now["penalty"]), -rate if is_sound else rate, _LEAST_PENALTY)
        now["penalty"] = min(now["penalty"], _MOST_PENALTY[int(is_sound)])

    def _merged(self, designs: Designs, energy: Floats, chosen: int) -> Designs:
        """The chosen design with more and more of the other gains. The better of two prevails."""
        gains = [row for row in np.argsort(energy, kind="stable") if energy[row] < energy[0]]
        merged, children = designs[chosen], []
        for count, row in enumerate((row for row in gains if row != chosen), 2):
            merged = np.where(merged == designs[0], designs[row], merged)
            children += [merged] * (count in _MERGED)
        return np.array([*children, merged])

    def _guided(self, guide: Guide, designs: Designs, found: Simulation, count: int) -> Designs:
        """Refit the pipes of the best design just solved, with its breaches taken more lightly."""
        (model, benefits), now, random = guide, self.now, self.random
        leniency = tuning.log_uniform(tuning.LENIENCY, random)
        row = int((self._value(found.scores) + leniency * self._fine(found.scores)).argmin())
        if found.scores[row, EXCESS] >= UNSOLVED:
            return designs[:0]
        solved = Solved.of(designs, found, row)
        basis, cost = model.basis(solved), self._choices.cost
        if (prices := -now["weights"][benefits.columns]).any():
            cost = cost - benefits(solved, basis.estimates, prices)
        locked, steps = np.flatnonzero(self.is_locked), []
        for safety in tuning.log_uniform(tuning.GUIDED_SAFETY, random, count):
            request = Request(cost, safety, int(random.integers(2**63)), locked, self.watched, 0.0)
            is_mending = (
                not is_feasible(found.scores[row]) and random.random() < tuning.ONLY_MENDING
            )
            request = request._replace(only_mends=is_mending)
            steps.append(step := model.step(solved, request, basis))
            self.watched = step.watched.astype(np.int64)
        is_taken = random.random((tuning.PARTIAL_STEPS, len(self.design))) < 0.5
        return np.vstack(
            [*(x.design for x in steps), np.where(is_taken, step.design, solved.design)]
        )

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
        """Until a design holds, a cure is worth the share of the violation that it ends."""
        violation = self._violation(scores)
        if self._is_building:
            violation = tuning.BUILDING_SPAN * np.log1p(violation / tuning.BUILDING_SPAN)
        return self.now["penalty"] * self.now["scale"] * violation

    @property
    def _is_building(self) -> bool:
        return bool(min(self.now["least_merit"], self.now["to_beat"]) >= INFEASIBLE)

    def _violation(self, scores: Floats) -> Floats:
        if allowance := self.now["allowance"]:
            return scores[..., EXCESS] + (scores[..., DEFICIT] - allowance).clip(0)
        return violation_of(scores)
