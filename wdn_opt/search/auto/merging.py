"""The default search where a design takes so long to solve that few rounds can be afforded.

One chain of simulated annealing tries a whole batch of changes in each round. A town's zones
hardly affect each other, so the changes that gained are tried together in the next round, which can
thus make many. Sequential linearisation proposes the changes to pipes. The penalty goes in cycles,
so that the chain crosses the limits again and again. For a front, the weight on the benefits grows
from round to round, and the archive keeps what the chain passes.
"""

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.evaluation.evaluator import Simulation
from wdn_opt.metrics.scores import COST, DEFICIT, EXCESS, UNSOLVED
from wdn_opt.search.archive import TOLERANCE, violation_of
from wdn_opt.search.auto import moves, tuning
from wdn_opt.search.auto.base import GuidedSearch
from wdn_opt.search.auto.linearisation.margins import Solved
from wdn_opt.search.auto.linearisation.objectives import Benefits
from wdn_opt.search.auto.linearisation.step import Request
from wdn_opt.search.ledger import BRANCHES, Ledger
from wdn_opt.search.penalty import steered

_MERGED = 2, 3, 5, 8, 13, 32  # the best so many changes, in each of these children
_SPARE_DRAWS = 3  # times a batch, since many changes to equipment have no effect


class MergingSearch(GuidedSearch):
    saved = (
        *GuidedSearch.saved,
        "design",
        "is_locked",
        "proposals",
        "penalty",
        "rounds",
        "watched",
    )

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        self._benefits = Benefits(ledger.evaluator, self.model.sensitivities.corridors)
        self._equipment = self.problem.choices.equipment
        self.design = np.zeros(len(self.sizes), np.uint8)
        self.is_locked = np.zeros(len(self.sizes), bool)
        self.proposals = np.zeros((0, len(self.sizes)), np.uint8)
        self.rounds, self.watched = 0, np.zeros(0, np.int64)
        self.penalty, strict = tuning.MERGING_PENALTIES
        cycle = min(
            tuning.CYCLE_ROUNDS, ledger.budget / tuning.MERGING_BATCH / tuning.FEWEST_CYCLES
        )
        self._rate = (strict / self.penalty) ** (1 / max(cycle, 1)) - 1

    def step(self) -> None:
        if not self.rounds:
            self.design = self._equipment.settled(self.starting_design()[None])[0]
        self.rounds += 1
        if not len(designs := self._batch()[: self.ledger.remaining]):
            return
        found = self.ledger.simulate(designs)
        energy = self._energies(found.scores)
        heat = self._temperature() * self.random.exponential(size=len(designs))
        heat[0] = 0
        chosen = int(np.where(energy != energy[0], energy - heat, energy[0]).argmin())
        self.proposals = self._merged(designs, energy, chosen)
        self.design, scores = designs[chosen], found.scores[chosen]
        self._look_further(designs, found, chosen)
        if self.rounds % tuning.GUIDED_EVERY == 0 and scores[EXCESS] < UNSOLVED:
            self.proposals = np.vstack([self.proposals, self._guided(designs, found, chosen)])
        self._oscillate(scores)
        self.is_finished |= self.ledger.progress > self.patience

    def _oscillate(self, scores: Floats) -> None:
        """Under a low penalty the chain roams, and under a high one it mends its breaches.

        So it rises in every round. Once it is strict, the best design known starts the next cycle.
        """
        archive, (low, strict) = self.ledger.archive, tuning.MERGING_PENALTIES
        self.penalty = steered(self.penalty, self._rate, low)
        if self.penalty > strict and len(archive.designs):
            values = archive.scores[:, [COST, *self._benefits.columns]] @ self._weights(scores)
            best = values.argmin()
            self._give_up_dear_items(archive.designs[best], archive.scores[best, COST])
            self.proposals = self.proposals[:0]
            self.penalty = tuning.log_uniform(tuning.RELAXED_PENALTIES, self.random)
        self.is_locked = self.is_locked & (self.penalty < tuning.LOCKED_UNTIL)

    def _give_up_dear_items(self, design: Designs, cost: float) -> None:
        """Doing without a tank takes several changes at once, so for a while it is not allowed."""
        decisions, prices = np.arange(len(design)), self.problem.choices.cost
        prices = np.where(np.arange(prices.shape[1]) < self.sizes[:, None], prices, np.inf)
        share = (prices[decisions, design] - prices.min(axis=1)) / max(cost, 1e-9)
        odds = np.minimum((share / tuning.COSTLY_SHARE) ** 2, tuning.GIVING_UP)
        self.is_locked = self.random.random(len(design)) < odds * (
            decisions >= self._equipment.first
        )
        self.design = np.where(self.is_locked, prices.argmin(axis=1), design).astype(np.uint8)

    def _look_further(self, designs: Designs, found: Simulation, chosen: int) -> None:
        """Keep near misses in reserve, and learn of other scenarios before all is feasible."""
        tracking, violation = self.ledger.tracking, violation_of(found.scores)
        if (is_sound := violation <= TOLERANCE).any() and len(self.ledger.archive.designs):
            self.ledger.archive.reserve(designs[is_sound], found.scores[is_sound, COST])
        is_current = found.by_scenario.shape[1] == len(tracking.scenarios)
        is_due = (
            self.rounds % tuning.IN_FULL_EVERY == 0
            and found.scores[chosen, DEFICIT] < tuning.NEARLY_SOUND
        )
        if is_due and is_current and not tracking.is_complete:
            tracking.in_full(designs[[chosen]], found.by_scenario[[chosen]])

    def _batch(self) -> Designs:
        """The design itself, as a new scenario may fail it; the proposals; random changes."""
        count, near = tuning.MERGING_BATCH, self.near.seeded(self.random)
        parents = np.zeros(_SPARE_DRAWS * count, np.int64)
        drawn = moves.varied(near, self.design[None], parents, moves.numbered(tuning.MERGING_MOVES))
        designs = np.vstack([self.design, self.proposals, drawn])
        designs = self._equipment.settled(np.where(self.is_locked, self.design, designs))
        effective = self._equipment.effective(designs)
        _, first = np.unique(effective.view(f"V{len(self.design)}"), return_index=True)
        return designs[np.sort(first)[:count]]

    def _merged(self, designs: Designs, energy: Floats, chosen: int) -> Designs:
        """The chosen design with more and more of the other gains. The better of two prevails."""
        gains = [row for row in np.argsort(energy, kind="stable") if energy[row] < energy[0]]
        merged, children = designs[chosen], []
        for count, row in enumerate((row for row in gains if row != chosen), 2):
            merged = np.where(merged == designs[0], designs[row], merged)
            children += [merged] * (count in _MERGED)
        return np.array([*children, merged])

    def _guided(self, designs: Designs, found: Simulation, row: int) -> Designs:
        """Whole steps of sequential linearisation, and single districts of them."""
        solved, random = Solved.of(designs, found, row), self.random
        if not self.problem.choices.decisions:
            return designs[:0]
        self.ledger.evaluations += min(1, self.ledger.remaining)
        safeties = tuning.log_uniform(tuning.MERGING_SAFETY, random, BRANCHES)
        weights = self._weights(found.scores[row])

        def step(safety_and_seed: tuple[float, int]) -> tuple[Designs, Ints]:
            estimates, cost = self.model.estimates(solved), self.problem.choices.cost
            if weights[1:].any():
                cost = cost - self._benefits(solved, estimates, -weights[1:] / weights[0])
            request = Request(cost, *safety_and_seed, watched=self.watched)
            taken = self.model.step(solved, request, estimates)
            return taken.design, taken.watched

        requests = list(zip(safeties.tolist(), random.integers(2**63, size=BRANCHES).tolist()))
        wholes, watched = zip(*self.ledger.evaluator.workers.map(step, requests))
        self.watched, pool = watched[0], np.array([wholes[0], solved.design, wholes[1]])
        parents, graft = np.ones(tuning.GUIDED_DISTRICTS, np.int64), moves.numbered(["graft"])
        return np.vstack([wholes, moves.varied(self.near.seeded(random), pool, parents, graft)])

    def _energies(self, scores: Floats) -> Floats:
        """As shares of the first design's cost."""
        values = scores[:, [COST, *self._benefits.columns]] @ self._weights(scores[0])
        return values + self.penalty * violation_of(scores)

    def _weights(self, scores: Floats) -> Floats:
        """Of cost and each benefit, which counts by its share of itself."""
        names, (low, high) = self._benefits.names, tuning.BENEFIT_WEIGHTS
        beyond = (self.ledger.progress - tuning.CHEAP_END_SHARE) / (1 - tuning.CHEAP_END_SHARE)
        weight = low * (high / low) ** beyond if beyond > 0 and names else 0.0
        least_cost = max(scores[COST], self.problem.choices.cost.max() / 100, 1e-9)
        sizes = np.append(least_cost, np.abs(scores[self._benefits.columns]).clip(1e-9))
        shares = weight * self.problem.signs(names) / max(len(names), 1)
        return np.append(1, shares) / sizes / (1 + weight)

    def _temperature(self) -> float:
        """It falls through each cycle, as the penalty rises."""
        return np.exp(
            np.interp(
                np.log(self.penalty),
                *np.log([tuning.MERGING_PENALTIES, tuning.MERGING_TEMPERATURES]),
            )
        )
