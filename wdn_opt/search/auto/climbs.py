"""Guided steps along a front: the benefits, at a price, count against the cost."""

import numpy as np

from wdn_opt.arrays import Designs, Floats
from wdn_opt.hydraulics.sensitivity.estimates import Estimates
from wdn_opt.metrics.fronts import BENEFITS
from wdn_opt.metrics.gradients import Gradient, Gradients
from wdn_opt.metrics.scores import COLUMN_OF, EXCESS, UNSOLVED
from wdn_opt.metrics.tolerance_effects import ToleranceEffects
from wdn_opt.problem.model import NONE
from wdn_opt.search.auto.guide import Brief, Guide
from wdn_opt.search.auto.margins import Solved
from wdn_opt.search.ledger import Ledger

CHILDREN = 4  # a step, and parts of it
_LEAST_CAUTION, _MOST_CAUTION = 0.02, 0.1


class Climbs:
    def __init__(self, ledger: Ledger, guide: Guide) -> None:
        self._ledger, self._guide, problem = ledger, guide, ledger.problem
        self.benefits = [name for name in problem.config.objectives if name in BENEFITS]
        self.columns = [COLUMN_OF[name] for name in self.benefits]
        self._gradients = Gradients(problem, guide.sensitivities.corridors)
        closures = ledger.evaluator.closures
        self._tolerance = ToleranceEffects(closures) if closures else None

    def children(self, parents: Designs, prices: Floats, random: np.random.Generator) -> Designs:
        """`prices` is [parent, benefit]: the cost that a unit of it is worth."""
        ledger = self._ledger
        simulation = ledger.simulate(parents, limits_only=True)
        rows = np.flatnonzero(simulation.scores[:, EXCESS] < UNSOLVED)[: ledger.remaining]
        ledger.count_sensitivities(len(rows))
        seeds = random.integers(2**63, size=len(parents))

        def climb(row: int) -> Designs:
            return self._climb(Solved.of(parents, simulation, row), prices[row], int(seeds[row]))

        children = np.repeat(parents[:, None], CHILDREN, axis=1)
        for row, found in zip(rows, ledger.evaluator.workers.map(climb, rows.tolist())):
            children[row] = found
        return children.reshape(-1, parents.shape[1])

    def _climb(self, solved: Solved, prices: Floats, seed: int) -> Designs:
        design, random = solved.design, np.random.default_rng(seed)
        estimates, choices = self._guide.estimates(solved), self._ledger.problem.choices
        cost = choices.cost - self._worth(solved, estimates, prices)
        cost -= cost[np.arange(len(design)), design, None]
        caution = _LEAST_CAUTION * (_MOST_CAUTION / _LEAST_CAUTION) ** random.random()
        nothing = np.zeros(0, int)
        brief = Brief(
            _few_gains(cost, random), np.zeros(len(design), bool), nothing, caution, -np.inf, seed
        )
        whole = self._guide.propose(solved, brief, estimates).design
        kept = random.random((CHILDREN, len(design))) < np.linspace(1, 0.25, CHILDREN)[:, None]
        return np.where(kept, whole, design)

    def _worth(self, solved: Solved, estimates: Estimates, prices: Floats) -> Floats:
        """[decision, option]: the estimated benefits, in money."""
        worth = np.zeros(self._ledger.problem.choices.cost.shape)
        for name, price in zip(self.benefits, prices):
            if self._tolerance and name == "failure_tolerance":
                worth += price * self._tolerance(solved.design)
                continue
            moments, gradients = zip(*self._counted(name, solved))
            _, by_head, by_flow, by_option = map(np.array, zip(*gradients))
            effects = estimates.effects(np.array(moments), by_head, by_flow)
            effects += np.add.reduceat(by_option, estimates.first_corridor[:-1], axis=1)
            worth += price * effects.sum(axis=0)
        return worth

    def _counted(self, name: str, solved: Solved) -> list[tuple[int, Gradient]]:
        """The load cases that make up a benefit."""
        design, head, flow, _, scenarios, _ = solved
        found = [
            (moment, self._gradients.of(name, design, head[moment], flow[moment], case))
            for moment, (case, member) in enumerate(scenarios)
            if member == NONE and (not moment or scenarios[moment - 1, 0] != case)
        ]
        how = self._ledger.problem.config.joint_entropy if name == "entropy" else "min"
        if how in ("min", "max"):
            return [(min if how == "min" else max)(found, key=lambda term: term[1].value)]
        return found[:1] if how == "first" else found


def _few_gains(cost: Floats, random: np.random.Generator) -> Floats:
    """Gains overlap, so only some decisions keep theirs. Larger gains are likelier to."""
    gain = -cost.min(axis=1)
    count = int((0.7 * len(gain)) ** random.random()) + 1
    is_kept = np.zeros(len(gain), bool)
    is_kept[np.argsort(random.exponential(size=len(gain)) / (gain + 1e-30))[:count]] = True
    return np.where(is_kept[:, None], cost, np.abs(cost))
