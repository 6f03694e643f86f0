"""The most likely pipe characteristics and flows (Yassin-Kassab, 1998, chapters 6 and 7).

Maximise the mean flow entropy plus the entropy of the characteristics' shares, subject to
continuity, energy balance, the flow directions and the known heads.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space
from scipy.optimize import minimize
from scipy.special import log_softmax, xlogy
from threadpoolctl import threadpool_limits

from wdn_opt.arrays import Floats, Ints
from wdn_opt.errors import InputError
from wdn_opt.maxent.alfa import alfa_flows
from wdn_opt.maxent.graph import FlowGraph
from wdn_opt.maxent.targets import SOLVER_SLACK

MAX_UNKNOWNS = 1000  # the optimizer's time grows with the cube
_LEAST_FLOW = 1e-7  # of the total
_LOG_RANGE = 30.0  # keeps a wild step finite
_BALANCING_STEPS = 8
# Known heads may give way, at a steep price, so that readings that disagree still get an answer.
_GIVE = 1e-3


class Observation(NamedTuple):
    """One load case."""

    graph: FlowGraph
    pipes: Ints  # which pipe each of the graph's links is
    head: Floats  # by node; NaN where unknown


class Pipes(NamedTuple):
    """Head loss is characteristic * factor * flow^exponent + minor * flow^2."""

    factor: Floats
    minor: Floats
    exponent: float


class Estimate(NamedTuple):
    entropy: float
    characteristic: Floats  # by pipe; without `has_scale`, only their shares mean anything
    has_scale: bool
    flows: list[Floats]  # by load case and link
    head_misfit: float


class _Case:
    """Flows are the alfa flows plus flows round loops, as shares of the total supply."""

    def __init__(self, seen: Observation, pipes: Pipes) -> None:
        graph, links = seen.graph, np.arange(len(seen.pipes))
        self.pipes, self.start, self.total = seen.pipes, graph.start, graph.demand.sum()
        self.demand, self.supply = graph.demand / self.total, graph.supply / self.total
        self.first_flow = alfa_flows(graph, SOLVER_SLACK).flow / self.total
        self.exponent = pipes.exponent
        self.factor = pipes.factor[seen.pipes] * self.total**pipes.exponent
        self.minor = pipes.minor[seen.pipes] * self.total**2
        drop = np.zeros((len(links), len(graph.nodes)))  # heads to head losses
        drop[links, graph.start], drop[links, graph.end] = 1, -1
        is_known = ~np.isnan(seen.head)
        # Scaled so that entropy curves alike in every direction, as the optimizer assumes at first.
        spread = np.sqrt(self.first_flow + _LEAST_FLOW)
        self.loops = spread[:, None] * null_space(drop.T * spread)
        self.routes = null_space(drop[:, ~is_known].T).T  # loops, and paths between known heads
        self.route_drop = self.routes @ drop[:, is_known]
        self.known_drop = self.route_drop @ seen.head[is_known]

    def flow(self, circulation: Floats) -> Floats:
        return np.maximum(self.first_flow + self.loops @ circulation, _LEAST_FLOW / 10)

    def entropy(self, circulation: Floats) -> tuple[float, Floats]:
        flow = self.flow(circulation)
        through = self.demand + np.bincount(self.start, flow, len(self.demand))
        terms = (xlogy(x, x).sum() for x in (flow, self.demand, self.supply))
        gradient = np.log(through[self.start] / flow) @ self.loops
        return float(xlogy(through, through).sum() - sum(terms)), gradient

    def loss(self, characteristic: Floats, circulation: Floats) -> tuple[Floats, Floats, Floats]:
        """Each link's friction loss, its whole loss, and that loss's derivative by flow."""
        flow = self.flow(circulation)
        friction = characteristic[self.pipes] * self.factor * flow**self.exponent
        minor = self.minor * flow**2
        return friction, friction + minor, (self.exponent * friction + 2 * minor) / flow


class _Program:
    """Unknowns: ln(characteristic / typical) by pipe, the loop flows, the known heads' give."""

    def __init__(self, observations: Sequence[Observation], pipes: Pipes, typical: float) -> None:
        self.cases = cases = [_Case(seen, pipes) for seen in observations]
        self.count = len(pipes.factor)
        self.stretch = np.sqrt(self.count)  # for the same reason as the loops' scaling
        loops = [case.loops.shape[1] for case in cases]
        self.splits = np.cumsum([self.count, *loops])
        self.route_drop = block_diag(*(case.route_drop for case in cases))
        self.size = int(self.splits[-1]) + self.route_drop.shape[1]
        self.known_drop = np.concatenate([case.known_drop for case in cases])
        unit_loss = [c.loss(np.ones(self.count), np.zeros(n))[0] for c, n in zip(cases, loops)]
        self.has_scale = bool(np.abs(self.known_drop).max(initial=0) > 1e-9)
        unit_drop = np.concatenate([c.routes @ loss for c, loss in zip(cases, unit_loss)])
        self.typical = (
            np.linalg.norm(self.known_drop) / np.linalg.norm(unit_drop)
            if self.has_scale
            else typical
        )
        self.head_scale = self.typical * np.concatenate(unit_loss).mean()

    def unpack(self, x: Floats) -> tuple[Floats, list[Floats], Floats]:
        logarithm, *circulations, give = np.split(x, self.splits)
        return (
            self.typical * np.exp((self.stretch * logarithm).clip(-_LOG_RANGE, _LOG_RANGE)),
            circulations,
            give,
        )

    def entropy(self, x: Floats) -> tuple[float, Floats]:
        log_share = log_softmax(self.stretch * x[: self.count])
        share = np.exp(log_share)
        own = -share @ log_share
        values, gradients = zip(*map(_Case.entropy, self.cases, self.unpack(x)[1]))
        by_loop = np.concatenate(gradients) / len(values)
        by_pipe = -self.stretch * share * (log_share + own)
        return float(own + sum(values) / len(values)), np.append(by_pipe, by_loop)

    def objective(self, x: Floats) -> tuple[float, Floats]:
        (value, gradient), give = self.entropy(x), self.unpack(x)[2]
        return float(give @ give) / 2 - value, np.concatenate([-gradient, give])

    def imbalance(self, x: Floats) -> Floats:
        characteristic, circulations, give = self.unpack(x)
        losses = [c.routes @ c.loss(characteristic, z)[1] for c, z in zip(self.cases, circulations)]
        return (
            np.concatenate(losses) - self.known_drop
        ) / self.head_scale - _GIVE * self.route_drop @ give

    def imbalance_gradient(self, x: Floats) -> Floats:
        characteristic, circulations, _ = self.unpack(x)
        by_pipe, by_loop = [], []
        for case, circulation in zip(self.cases, circulations):
            friction, _, slope = case.loss(characteristic, circulation)
            by_pipe.append(np.zeros((len(case.routes), self.count)))
            by_pipe[-1][:, case.pipes] = case.routes * friction * self.stretch
            by_loop.append(case.routes * slope @ case.loops)
        losses = np.hstack([np.vstack(by_pipe), block_diag(*by_loop)])
        return np.hstack([losses / self.head_scale, -_GIVE * self.route_drop])

    def balanced(self, logarithms: Floats) -> Floats:
        """A start near these characteristics that has the alfa flows and nearly balances."""
        x = np.zeros(self.size)
        x[: self.count] = logarithms / self.stretch
        rows = len(self.cases[0].routes)
        for _ in range(_BALANCING_STEPS if rows else 0):
            gradient = self.imbalance_gradient(x)[:rows, : self.count]
            step = np.linalg.lstsq(gradient, self.imbalance(x)[:rows])[0]
            x[: self.count] -= step / max(1, 2 * self.stretch * np.abs(step).max())
        return x

    def constraints(self) -> list[dict[str, object]]:
        forward = np.zeros((sum(len(case.pipes) for case in self.cases), self.size))
        forward[:, self.count : self.splits[-1]] = block_diag(*(c.loops for c in self.cases))
        first = np.concatenate([case.first_flow for case in self.cases])
        varies = np.abs(forward).max(axis=1) > 1e-9
        forward, spare = forward[varies], (first - _LEAST_FLOW).clip(0)[varies]
        found: list[dict[str, object]] = []
        if len(self.known_drop):
            found.append({"type": "eq", "fun": self.imbalance, "jac": self.imbalance_gradient})
        if len(spare):
            found.append(
                {"type": "ineq", "fun": lambda x: spare + forward @ x, "jac": lambda _: forward}
            )
        if not self.has_scale:  # or shrinking every characteristic would balance any loop
            mean = (np.arange(self.size) < self.count)[None] / self.count
            found.append({"type": "eq", "fun": lambda x: mean @ x, "jac": lambda _: mean})
        return found


@threadpool_limits.wrap(limits=1)  # on matrices this small, BLAS threads are five times slower
def estimate(
    observations: Sequence[Observation], pipes: Pipes, starts: int, seed: int, typical: float = 1.0
) -> Estimate:
    """The best of several seeded starts, since the problem is not convex.

    Where no head gives the scale, the characteristics' geometric mean is `typical`.
    """
    unknowns = len(pipes.factor) + sum(
        max(0, len(seen.pipes) - len(np.unique([seen.graph.start, seen.graph.end])))
        for seen in observations
    )
    if unknowns > MAX_UNKNOWNS:
        raise InputError(
            f"calibration has {unknowns:,} unknowns (pipes, and loops in each load case), over "
            f"the limit of {MAX_UNKNOWNS:,}. Calibrate one district at a time."
        )
    program, random = _Program(observations, pipes, typical), np.random.default_rng(seed)
    solutions = []
    for start in range(starts):
        x = program.balanced(random.normal(0, 1.0 if start else 0.0, program.count))
        result = minimize(
            program.objective,
            x,
            jac=True,
            method="SLSQP",
            constraints=program.constraints(),
            options={"maxiter": 300, "ftol": 1e-7},
        )
        if np.abs(program.imbalance(result.x)).max(initial=0) < 1e-5:
            solutions.append(result)
    if not solutions:
        raise InputError(
            "no roughness fits these heads and flow directions. Check that heads fall along the "
            "flow, and that the pressures are in the stated unit."
        )
    x = min(solutions, key=lambda result: result.fun).x
    characteristic, circulations, give = program.unpack(x)
    return Estimate(
        entropy=float(program.entropy(x)[0]),
        characteristic=characteristic,
        has_scale=program.has_scale,
        flows=[case.flow(z) * case.total for case, z in zip(program.cases, circulations)],
        head_misfit=float(np.abs(give).max(initial=0) * _GIVE * program.head_scale),
    )
