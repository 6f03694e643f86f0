"""The fire flow that each hydrant can draw, and how long a fire that is too large holds."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from wdn_opt import deadline
from wdn_opt.arrays import Bools, Floats, Ints
from wdn_opt.assessment.endurance import Holding, least_heads
from wdn_opt.compiled.blocks import by_design
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.hydraulics.epanet.engine import EpanetEngine
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.model import NONE, Incidents
from wdn_opt.progress import stage
from wdn_opt.results.parts import HYDRANT_COLUMNS, Hydrants

_PRECISION, _NO_FLOW, _MOST = 1e-3, 1e-4, 1024.0  # the last two in needed flows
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
            least, failing = fires.weakest(is_feasible), fires.is_set_aside.any(axis=0)
            set_aside |= set(np.flatnonzero(failing).tolist())
        lost = case.sweep.cut_off
        for node, flow, segment in zip(lost.hydrant, lost.flow, lost.shutdown):
            if segment == NONE or node not in least:  # every hydrant is shut off by some segment
                least[node] = flow, 0.0, node, 0.0 if case.conditions.extended else np.nan
        rows += [
            (case.name, ids[node], round(needed / unit, 9), available / unit, ids[limiting], holds)
            for node, (needed, available, limiting, holds) in least.items()
        ]
    return Hydrants(
        pd.DataFrame(rows, columns=HYDRANT_COLUMNS), [ids[node] for node in sorted(set_aside)]
    )


class _Fires:
    """The incidents of one sweep. A junction or tank that fails without a fire limits none."""

    def __init__(
        self, evaluator: Evaluator, built: BuiltDesign, number: int, fires: Incidents
    ) -> None:
        self._evaluator, self._number, self._fires = evaluator, number, fires
        self._design, self._case = built.options, built.load_cases[number]
        self._least = least_heads(built, number)
        _, rows, self._unlit_of = np.unique(
            np.column_stack([fires.outage, fires.time, fires.shutdown]), True, True, axis=0
        )
        unlit = fires.only(rows)._replace(
            hydrant=np.full(len(rows), NONE), flow=np.zeros(len(rows))
        )
        self.is_set_aside = np.concatenate(self._each(unlit, lambda _, head: head < self._least))

    def weakest(self, is_feasible: bool) -> dict[int, tuple[float, float, int, float]]:
        """By hydrant: the flow needed and available, the limiting node, and the minutes."""
        fires, incidents = self._fires, np.flatnonzero(self._fires.hydrant != NONE)
        available, limiting = self._available(incidents)
        if is_feasible:  # EPANET has drawn the needed flow, and it has the last word
            available = available.clip(fires.flow)
        least: dict[int, int] = {}
        for incident, node in zip(incidents.tolist(), fires.hydrant[incidents].tolist()):
            least[node] = min(least.get(node, incident), incident, key=available.__getitem__)
        minutes = self._minutes([m for m in least.values() if available[m] < fires.flow[m]])
        return {
            node: (fires.flow[m], available[m], limiting[m], minutes.get(m, np.nan))
            for node, m in least.items()
        }

    def _available(self, incidents: Ints) -> tuple[Floats, Ints]:
        """Bisection from the needed flow, for all fires at once."""
        needed, rounds = self._fires.flow, 0
        low, high = np.zeros(len(needed)), np.full(len(needed), np.inf)
        limiting, trial = np.full(len(low), NONE), needed.copy()
        while len(incidents):
            with stage(f"Finding each hydrant's flow, round {(rounds := rounds + 1)}"):
                holds, tightest = self._holds(incidents, trial[incidents])
            low[incidents[holds]], high[incidents[~holds]] = (
                trial[incidents[holds]],
                trial[incidents[~holds]],
            )
            is_news = ~holds | np.isinf(high[incidents])
            limiting[incidents[is_news]] = tightest[is_news]
            trial = np.where(np.isinf(high), 2 * low, np.where(low > 0, (low + high) / 2, high / 4))
            is_open = (
                (high - low > _PRECISION * low)
                & (high > _NO_FLOW * needed)
                & (low < _MOST * needed)
            )
            incidents = incidents[is_open[incidents]]
        return low, limiting

    def _holds(self, incidents: Ints, flow: Floats) -> tuple[Bools, Ints]:
        tank_nodes = self._evaluator.problem.network.tank_nodes

        def tightest(rows: Ints, head: Floats) -> Floats:
            spare = np.nan_to_num(head, nan=-1e30) - self._limits(incidents[rows])
            # Once a tank is empty, the pressures that it held up mean nothing.
            tanks = spare[:, tank_nodes]
            spare[:, tank_nodes] = np.where((tanks < 0) & (tanks > -1e29), -np.inf, tanks)
            return np.column_stack([spare.min(axis=1), spare.argmin(axis=1)])

        found = np.concatenate(
            self._each(self._fires.only(incidents)._replace(flow=flow), tightest)
        )
        return found[:, 0] >= 0, found[:, 1].astype(int)

    def _limits(self, incidents: Ints) -> Floats:
        """[incident, node]: the least heads. A hydrant always answers for its own."""
        least = np.where(self.is_set_aside[self._unlit_of.ravel()[incidents]], -np.inf, self._least)
        hydrant = self._fires.hydrant[incidents]
        least[np.arange(len(incidents)), hydrant] = self._case.least_head[hydrant]
        return least

    def _each(
        self, fires: Incidents, use: Callable[[Ints, Floats], np.ndarray]
    ) -> list[np.ndarray]:
        """`use` gets some rows of `fires`, and their lowest heads: NaN if they did not converge."""
        engine, count = self._evaluator.engine, len(fires.flow)

        def solve(rows: Ints) -> np.ndarray:
            deadline.current().check()
            designs = np.tile(self._design, (len(rows), 1))
            solution = engine.solve(designs, np.array([self._number]), fires.only(rows))
            converged, head = (
                by_design(x[:, 0], len(rows)) for x in (solution.converged, solution.lowest_head)
            )
            head = np.where(fires.only(rows).is_dry(head.shape[1]), np.inf, head)
            return use(rows, np.where(converged[:, None] > 0, head, np.nan))

        size = _AT_ONCE[engine.name]
        return self._evaluator.workers.map(
            solve, np.split(np.arange(count), range(size, count, size))
        )

    @stage("Timing the fires that fail")
    def _minutes(self, incidents: list[int]) -> dict[int, float]:
        if not (self._case.conditions.extended and incidents):
            return {}
        engine = EpanetEngine(self._evaluator.problem)

        def minutes(incident: int) -> float:
            rows, tanks = np.array([incident]), self._evaluator.problem.network.tank_nodes
            (least,) = self._limits(rows)
            least[self._fires.only(rows).is_dry(len(least))[0]] = -np.inf
            holding, case = Holding(least, tanks), np.array([self._number])
            engine.solve(self._design[None], case, self._fires.only(rows), watcher=holding)
            return holding.seconds / 60

        return dict(zip(incidents, self._evaluator.workers.map(minutes, incidents)))
