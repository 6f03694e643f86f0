"""What every option is estimated to do to the benefits and to the pumping bill, in money."""

import numpy as np

from wdn_opt.arrays import Floats, Ints
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.evaluation.tolerance_effects import ToleranceEffects
from wdn_opt.hydraulics.sensitivity.estimates import Estimates
from wdn_opt.metrics.entropy_gradient import EntropyGradient, ordinary_moments
from wdn_opt.metrics.resilience_gradient import ResilienceGradient
from wdn_opt.metrics.scores import columns_of
from wdn_opt.network.model import LinkKind
from wdn_opt.problem.model import NONE
from wdn_opt.search.auto.linearisation.margins import Solved


class Benefits:
    def __init__(self, evaluator: Evaluator, corridors: Ints) -> None:
        problem = evaluator.problem
        self.names, self.columns = problem.benefits, columns_of(problem, problem.benefits)
        self._problem = problem
        self._entropy, self._pumping = EntropyGradient(problem), Pumping(evaluator)
        self._resilience = ResilienceGradient(problem, corridors)
        self._tolerance = ToleranceEffects(evaluator.closures) if evaluator.closures else None

    def __call__(self, solved: Solved, estimates: Estimates, prices: Floats) -> Floats:
        """[decision, option]. `prices` are the costs that a unit of each benefit is worth."""
        effects = (self._effects(name, solved, estimates) for name in self.names)
        return np.sum([price * effect for price, effect in zip(prices, effects)], axis=0)

    def _effects(self, name: str, solved: Solved, estimates: Estimates) -> Floats:
        design, head, flow, _, scenarios, *_ = solved
        moments = ordinary_moments(self._problem, scenarios)
        if self._tolerance and name == "failure_tolerance":
            return self._tolerance(design)
        if name in (*self._problem.own_objectives, "robustness"):  # no gradient: annealing finds it
            return np.zeros(self._problem.choices.cost.shape)
        if name == "carbon":
            return self._pumping.carbon(solved)
        if name == "entropy":
            by_flow, carried = self._entropy(
                design[None], flow[None], scenarios, np.zeros(1), np.ones(1)
            )
            effects = estimates.effects(moments, 0 * head[moments], by_flow[0, moments]).sum(axis=0)
            options = np.indices(effects.T.shape, np.uint8)[0]
            return effects + self._entropy.splitting(options, carried.repeat(len(options), 0)).T
        is_weighted = name == "resilience"
        gradients = [
            self._resilience(design, head[m], flow[m], scenarios[m, 0], is_weighted=is_weighted)
            for m in moments
        ]
        least = np.argmin([gradient.value for gradient in gradients])
        _, by_head, by_flow, by_option = gradients[least]
        effects = estimates.effects(moments[[least]], by_head[None], by_flow[None])[0]
        return effects + estimates.by_decision(by_option)


class Pumping:
    """May be called from several threads at once."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._problem, self._sensitivities = evaluator.problem, evaluator.sensitivities()

    def share(self, solved: Solved) -> Floats:
        """[decision, option]: by how much of itself the energy changes.

        It goes as flow times lift, but over a period the volume is given.
        """
        network, case = self._problem.network, self._problem.energy_case
        head, flow, estimates = self._moments(solved)
        is_pump = network.kind == LinkKind.PUMP
        pumped, lift = flow * is_pump, (head[:, network.end] - head[:, network.start]) * is_pump
        by_head = np.array([network.net_inflow(own) for own in pumped])
        is_steady = not self._problem.load_cases[case].conditions.extended
        change = estimates.effects(np.arange(len(head)), by_head, lift * is_steady).sum(axis=0)
        return change / max((pumped * lift).sum(), 1e-9)

    def bill(self, solved: Solved) -> Floats:
        """[decision, option]: the change in the cost of energy, and of leakage."""
        running = solved.cost - self._problem.choices.capital(solved.design)
        leakage, change = self._leakage(solved) if self._problem.leak_price else (0.0, 0.0)
        return self.share(solved) * max(float(running) - leakage, 0.0) + change

    def _leakage(self, solved: Solved) -> tuple[float, Floats]:
        """Its cost, and how each option changes that."""
        (head, flow, estimates), network = self._moments(solved), self._problem.network
        emitters, by_head = network.emitters, np.zeros(head.shape)
        pressure = (head - network.elevation)[:, emitters.node]
        cost = emitters.outflows(pressure) * self._problem.leak_price / len(head)
        by_head[:, emitters.node] = cost / pressure.clip(1.0) / emitters.exponent
        return cost.sum(), estimates.effects(np.arange(len(head)), by_head, 0 * flow).sum(axis=0)

    def _moments(self, solved: Solved) -> tuple[Floats, Floats, Estimates]:
        """The heads and flows of the load case that is priced, with their sensitivities."""
        case = self._problem.energy_case
        moments = np.flatnonzero((solved.scenarios == (case, NONE)).all(axis=1))
        courses = ((c.head, c.flow) for c in solved.courses if c.case == case)
        head, flow = next(courses, (solved.head[moments], solved.flow[moments]))
        return (
            head,
            flow,
            self._sensitivities.at(solved.design, head, flow, np.full(len(head), case)),
        )

    def carbon(self, solved: Solved) -> Floats:
        """With that of what is built."""
        built = self._problem.choices.carbon
        if not self._problem.config.energy:
            return built
        own = built[np.arange(len(built)), solved.design].sum()
        return built + self.share(solved) * (solved.carbon - own)
