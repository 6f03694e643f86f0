"""The fire flow that each hydrant can draw, and how long a fire that is too large holds."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import count
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from wdn_opt import deadline
from wdn_opt.arrays import Bools, Floats, Ints
from wdn_opt.assessment.endurance import Holding, least_heads
from wdn_opt.compiled.blocks import by_design
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.hydraulics.epanet.engine import EpanetEngine
from wdn_opt.metrics.scores import UNSOLVED
from wdn_opt.network.edits import without_emitters
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.model import NONE, Incidents
from wdn_opt.progress import stage
from wdn_opt.results.parts import HYDRANT_COLUMNS, Hydrants

Result = TypeVar("Result")

_PRECISION, _NO_FLOW, _MOST = 1e-3, 1e-4, 1024.0  # the last two in needed flows
_LOSS_EXPONENT = 1.85  # head falls about as this power of the flow
_AS_HEAD = 10.0  # m that a pipe has to spare while it stands still, to rank it among the nodes
_GUESSES = 8  # rounds, after which it only halves the gap
_AT_ONCE = {"native": 64, "epanet": 8}  # fires, between which Ctrl-C is heard


def available_flows(evaluator: Evaluator, built: BuiltDesign, *, is_feasible: bool) -> Hydrants:
    """With outages, a hydrant has the least of its flows."""
    problem, rows, set_aside = evaluator.problem, [], set()
    ids, unit = problem.network.node_ids, problem.unit["flow"]
    for number, case in enumerate(problem.load_cases):
        if not case.sweep:
            continue
        least = {}
        if len(case.hydrants):
            fires = _Fires(evaluator, built, number, case.sweep.incidents)
            least, failing = (
                fires.weakest(is_feasible),
                fires.is_set_aside[:, : len(ids)].any(axis=0),
            )
            set_aside |= set(np.flatnonzero(failing).tolist())
        lost = case.sweep.cut_off
        for node, flow, segment in zip(lost.hydrant, lost.flow, lost.shutdown):
            if segment == NONE or node not in least:  # every hydrant is shut off by some segment
                least[node] = flow, 0.0, node, 0.0 if case.conditions.extended else np.nan
        rows += [
            (case.name, ids[node], round(needed / unit, 9), available / unit, ids[limiting], holds)
            for node, (needed, available, limiting, holds) in least.items()
            if not built.is_on_unbuilt_works[node]
        ]
    return Hydrants(
        pd.DataFrame(rows, columns=HYDRANT_COLUMNS), [ids[node] for node in sorted(set_aside)]
    )


class _Trial(NamedTuple):
    """By fire, at the flow that was tried."""

    holds: Bools
    tightest: Ints  # a node; for a pipe that runs too fast, its end
    guess: Floats  # of the flow that just holds
    sucks: Bools  # [fire, emitter]


class _Fires:
    """The incidents of one sweep. A junction or tank that fails without a fire limits none."""

    def __init__(
        self, evaluator: Evaluator, built: BuiltDesign, number: int, fires: Incidents
    ) -> None:
        self._evaluator, self._number, self._fires = evaluator, number, fires
        self._design, self._case = built.options, built.load_cases[number]
        self._least, self._built = least_heads(built, number), built
        most = self._case.bounds["max_velocity"] * np.pi / 4 * built.diameter.clip(1e-9) ** 2
        self._capped = np.flatnonzero(
            built.network.is_pipe & (built.diameter > 0) & np.isfinite(most)
        )
        self._most_flow = most[self._capped]
        _, rows, self._unlit_of = np.unique(
            np.column_stack([fires.outage, fires.time, fires.shutdown]), True, True, axis=0
        )
        unlit = fires.only(rows)._replace(
            hydrant=np.full(len(rows), NONE), flow=np.zeros(len(rows))
        )
        self._unlit = np.concatenate(self._each(unlit, lambda _, spare: spare))
        has_limit = np.append(np.isfinite(self._least), np.ones(len(self._capped), bool))
        self.is_set_aside = (self._unlit < 0) & has_limit

    def weakest(self, is_feasible: bool) -> dict[int, tuple[float, float, int, float]]:
        """By hydrant: the flow needed and available, the limiting node, and the minutes."""
        fires, incidents = self._fires, np.flatnonzero(self._fires.hydrant != NONE)
        incidents = incidents[~self._built.is_on_unbuilt_works[fires.hydrant[incidents]]]
        available, limiting, sucks = self._available(incidents)
        if is_feasible:  # EPANET has drawn the needed flow, and it has the last word
            available = available.clip(fires.flow)
        if sucks.any():
            affected = np.flatnonzero(sucks.any(axis=1))
            flow, node, _ = self._without_emitters(sucks.max(axis=0))._available(affected)
            lower = affected[flow[affected] < available[affected]]
            available[lower], limiting[lower] = flow[lower], node[lower]
        least: dict[int, int] = {}
        for incident, node in zip(incidents.tolist(), fires.hydrant[incidents].tolist()):
            least[node] = min(least.get(node, incident), incident, key=available.__getitem__)
        minutes = self._minutes([m for m in least.values() if available[m] < fires.flow[m]])
        return {
            node: (fires.flow[m], available[m], limiting[m], minutes.get(m, np.nan))
            for node, m in least.items()
        }

    def _without_emitters(self, is_sealed: Bools) -> "_Fires":
        """In EPANET an emitter below zero pressure sucks water in, which no leak can do."""
        problem = self._evaluator.problem
        problem = replace(problem, network=without_emitters(problem.network, is_sealed))
        return _Fires(
            Evaluator(
                problem,
                self._evaluator.engine.name,
                threads=self._evaluator.workers.count,
                law="fixed",
            ),
            self._built,
            self._number,
            self._fires,
        )

    @stage("Finding each hydrant's flow")
    def _available(self, incidents: Ints) -> tuple[Floats, Ints, Bools]:
        """By incident: the flow, the limiting node, and the emitters that then suck water in.

        Each round narrows the gap between a flow that holds and one that fails.
        """
        needed, emitters = self._fires.flow, len(self._built.network.emitters.node)
        low, high = np.zeros(len(needed)), np.full(len(needed), np.inf)
        limiting, trial = np.full(len(low), NONE), needed.copy()
        sucks = np.zeros((len(low), emitters), bool)
        for round_number in count():
            if not len(incidents):
                break
            found = self._tried(incidents, trial[incidents])
            holds = found.holds
            low[incidents[holds]] = trial[incidents[holds]]
            high[incidents[~holds]] = trial[incidents[~holds]]
            sucks[incidents[holds]] = found.sucks[holds]
            is_news = ~holds | np.isinf(high[incidents])
            limiting[incidents[is_news]] = found.tightest[is_news]

            guess = np.full(len(low), np.nan)
            guess[incidents] = found.guess * (1 + np.where(holds, 0.45, -0.45) * _PRECISION)
            halved = np.where(
                np.isinf(high), 2 * low, np.where(low > 0, (low + high) / 2, high / 4)
            )
            is_likely = (low < guess) & (guess < np.minimum(high, _MOST * needed))
            trial = np.where(is_likely & (round_number < _GUESSES), guess, halved)
            is_open = (high - low > _PRECISION * low) & (high > _NO_FLOW * needed)
            incidents = incidents[(is_open & (low < _MOST * needed))[incidents]]
        return low, limiting, sucks

    def _tried(self, incidents: Ints, flow: Floats) -> "_Trial":
        network = self._built.network
        nodes = np.append(np.arange(len(self._least)), network.end[self._capped])
        tanks, emitters = network.tank_nodes, network.emitters.node

        def judged(rows: Ints, spare: Floats) -> _Trial:
            unlit = self._unlit[self._unlit_of.ravel()[incidents[rows]]]
            sucks = spare[:, emitters] + self._floor[emitters] < network.elevation[emitters]
            spare = np.where(self._is_judged(incidents[rows]), spare, np.inf)
            with np.errstate(invalid="ignore", divide="ignore"):
                share = np.where(spare < unlit, unlit / (unlit - spare), np.inf).clip(0)
            guess = flow[rows] * np.fmin.reduce(share, axis=1) ** (1 / _LOSS_EXPONENT)
            # Once a tank is empty, the pressures that it held up mean nothing.
            spare[:, tanks] = np.where(spare[:, tanks] < 0, -np.inf, spare[:, tanks])
            spare = np.nan_to_num(spare, nan=-UNSOLVED)
            return _Trial(spare.min(axis=1) >= 0, nodes[spare.argmin(axis=1)], guess, sucks)

        parts = self._each(self._fires.only(incidents)._replace(flow=flow), judged)
        return _Trial._make(map(np.concatenate, zip(*parts)))

    @cached_property
    def _floor(self) -> Floats:
        """By node: the least head, or its ground where it has none."""
        least = self._least.copy()
        least[self._case.hydrants] = self._case.least_head[self._case.hydrants]
        return np.where(np.isfinite(least), least, self._built.network.elevation)

    def _is_judged(self, incidents: Ints) -> Bools:
        """[incident, node or capped pipe]. A hydrant always answers for its own pressure."""
        is_judged = ~self.is_set_aside[self._unlit_of.ravel()[incidents]]
        is_judged[:, : len(self._least)] &= np.isfinite(self._least)
        hydrant = self._fires.hydrant[incidents]
        is_judged[np.arange(len(incidents)), hydrant] = np.isfinite(self._case.least_head[hydrant])
        return is_judged

    def _each(self, fires: Incidents, use: Callable[[Ints, Floats], Result]) -> list[Result]:
        """`use` gets some rows of `fires`, and what each node and capped pipe has to spare, in m.

        That is NaN where they did not converge.
        """
        engine, total = self._evaluator.engine, len(fires.flow)

        def solve(rows: Ints) -> Result:
            deadline.current().check()
            designs = np.tile(self._design, (len(rows), 1))
            solution = engine.solve(designs, np.array([self._number]), fires.only(rows))
            arrays = (
                solution.converged,
                solution.lowest_head,
                solution.fastest_flow[:, :, self._capped],
            )
            converged, head, flow = (by_design(x[:, 0], len(rows)) for x in arrays)
            head = np.where(fires.only(rows).is_dry(head.shape[1]), np.inf, head)
            slower = _AS_HEAD * (1 - (abs(flow) / self._most_flow) ** _LOSS_EXPONENT)
            spare = np.hstack([head - self._floor, slower])
            return use(rows, np.where(converged[:, None] > 0, spare, np.nan))

        size = _AT_ONCE[engine.name]
        return self._evaluator.workers.map(
            solve, np.split(np.arange(total), range(size, total, size))
        )

    @stage("Timing the fires that fail")
    def _minutes(self, incidents: list[int]) -> dict[int, float]:
        if not (self._case.conditions.extended and incidents):
            return {}
        engine = EpanetEngine(self._evaluator.problem)

        def minutes(incident: int) -> float:
            rows, tanks = np.array([incident]), self._evaluator.problem.network.tank_nodes
            least = np.where(self._is_judged(rows)[0, : len(self._floor)], self._floor, -np.inf)
            least[self._fires.only(rows).is_dry(len(least))[0]] = -np.inf
            holding, case = Holding(least, tanks), np.array([self._number])
            engine.solve(self._design[None], case, self._fires.only(rows), watcher=holding)
            return holding.seconds / 60

        return dict(zip(incidents, self._evaluator.workers.map(minutes, incidents)))
