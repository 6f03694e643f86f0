"""Primal-dual gradient ascent on entropy, in which every pipe moves at once.

Flow directions decide most of the entropy, and small changes seldom turn a flow round. So each
ascent starts from a design in which mains have been laid or cut at random, with entropy smoothed
and overpriced. Every pipe has a position between its options. The nearest design is solved, and the
positions follow the gradient of the Lagrangian by Adam (Kingma and Ba, arXiv:1412.6980).
"""

from typing import NamedTuple

import numpy as np

from wdn_opt import deadline
from wdn_opt.arrays import Designs, Floats
from wdn_opt.compiled.lanes import LANES
from wdn_opt.evaluation.evaluator import Simulation
from wdn_opt.evaluation.feasibility import violation_of
from wdn_opt.hydraulics.sensitivity.slopes import Derivatives
from wdn_opt.metrics.entropy_gradient import EntropyGradient
from wdn_opt.metrics.scores import COST, DEFICIT, ENTROPY, EXCESS, UNSOLVED
from wdn_opt.search.archive import Archive
from wdn_opt.search.auto import tuning
from wdn_opt.search.auto.ascent_kernels import adam_step, lay_mains, nearest, steer_multipliers
from wdn_opt.search.auto.linearisation.step import Linearisation
from wdn_opt.search.auto.neighbourhood import Neighbourhood
from wdn_opt.search.ladder import BRANCHES
from wdn_opt.search.ledger import Ledger
from wdn_opt.search.resumable import Resumable


class _Start(NamedTuple):
    """By ascent."""

    position: Floats  # by decision
    speed: Floats  # in options a step
    price: Floats  # the cost that a unit of entropy is worth
    overpricing: Floats
    smoothing: Floats


class GradientAscent(Resumable):
    """Ascents run in waves, and each wave starts from the `front` of those before it.

    That front admits designs just beyond a limit, at a penalty, for annealing to repair.
    """

    saved = ("front", "waves")

    def __init__(
        self, ledger: Ledger, model: Linearisation, near: Neighbourhood, budget: float
    ) -> None:
        self._ledger, self._model, self._near = ledger, model, near
        self._entropy, self._last = EntropyGradient(ledger.problem), near.sizes - 1
        ascents = int(budget / (2 * tuning.ASCENT_STEPS * BRANCHES))  # a step counts two
        blocks = max(ascents // (tuning.FEWEST_WAVES * LANES), 1)
        self._count = min(blocks * LANES, ascents, tuning.MOST_ASCENTS)  # in a branch's wave
        self.planned = round(ascents / self._count) if ascents else 0
        self.front, self.waves = Archive(ledger.problem), 0

    def wave(self, random: np.random.Generator) -> None:
        archive, ends = self._ledger.archive, {}
        self.front.add(archive.designs, archive.scores)

        def ascend(branch: Ledger, number: int, random: np.random.Generator) -> None:
            ends[number] = self._ascend(branch, self._start(random))

        self._ledger.in_branches(ascend, random)
        for designs, scores in (ends[number] for number in range(BRANCHES)):
            scores[:, COST] *= 1 + tuning.BREACH_PRICE * violation_of(scores)
            scores[scores[:, EXCESS] < UNSOLVED, DEFICIT:ENTROPY] = 0
            self.front.add(designs[: len(scores)], scores)
        self.front.add(archive.designs, archive.scores)
        self.waves += 1

    def _start(self, random: np.random.Generator) -> _Start:
        """The first wave has nearly one size throughout, so that no route is favoured."""
        count, last, (cost, entropy) = self._count, self._last, self.front.scores.T[[COST, ENTROPY]]

        def spread(between: tuple[float, float]) -> Floats:
            return tuning.log_uniform(between, random, count)

        cheapest = np.mean(self.front.designs[0] / last.clip(1))
        level = cheapest + (1 - cheapest) * random.uniform(*tuning.START_LEVELS, (count, 1))
        position = random.normal(level * last).clip(0, last)
        # The cheapest design may build next to nothing.
        capital = self._ledger.problem.choices.capital(position.astype(np.uint8)).mean()
        price = spread(tuning.ENTROPY_PRICES) * max(cost[0], capital / 10) / max(entropy[0], 0.1)
        best = (cost - np.outer(price * spread(tuning.START_PRICES), entropy)).argmin(axis=1)
        if self.waves:
            position[:] = self.front.designs[best]
        lay_mains(self._near.seeded(random), tuning.MOST_MAINS, position)
        others = tuning.OVERPRICING, tuning.SMOOTHING
        return _Start(position, spread(tuning.FIRST_SPEEDS), price, *map(spread, others))

    def _ascend(self, ledger: Ledger, start: _Start) -> tuple[Designs, Floats]:
        """Returns the last designs that were solved, and their scores."""
        state = np.stack([start.position, *np.zeros((2, *start.position.shape))])
        designs, multipliers = np.empty(state.shape, np.uint8), np.zeros((self._count, 0, 0))
        for step in range(tuning.ASCENT_STEPS):
            nearest(state[0], self._last, designs)
            found, rows = ledger.simulate_for_sensitivities(designs[0], limits_only=True)
            if not len(rows) or ledger.remaining <= 0 or deadline.current().is_overdue:
                break
            margin = self._model.margins.of(
                designs[0], found.head, found.lowest_head, found.scenarios
            )
            if multipliers.shape != margin.shape:  # more scenarios are tracked
                growth = np.subtract(margin.shape, multipliers.shape)
                multipliers = np.pad(multipliers, [(0, more) for more in growth])
            steer_multipliers(multipliers, margin, found.scores)
            age = step / tuning.ASCENT_STEPS
            gain = self._gain(
                start, designs, found, multipliers, max(0, 1 - age / tuning.SETTLED_AT)
            )
            speed = start.speed ** (1 - age) * tuning.LAST_SPEED**age
            adam_step(self._near.cost, designs, gain, found.scores, step, speed, state)
        return designs[0], found.scores

    def _gain(
        self, start: _Start, designs: Designs, found: Simulation, multipliers: Floats, youth: float
    ) -> Floats:
        """[ascent, decision]: what entropy and the margins are worth above, less below."""
        (solved, above, below), price = designs, start.price * start.overpricing**youth
        by_flow, carried = self._entropy(
            solved, found.flow, found.scenarios, start.smoothing * youth, price
        )
        by_head, gain = self._model.margins.derivatives(designs, found, multipliers)
        if carried.size:
            gain += self._entropy.splitting(above, carried) - self._entropy.splitting(
                below, carried
            )
        solution = found.head, found.flow, found.scenarios[:, 0]
        differences = self._model.sensitivities.differences
        return gain + differences((solved, above, below), *solution, Derivatives(by_head, by_flow))
