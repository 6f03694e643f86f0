"""How long a network lasts in an emergency, before a pressure or a tank's level fails."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from wdn_opt.arrays import Floats, Ints
from wdn_opt.evaluation.workers import Workers
from wdn_opt.hydraulics.engine import Steps
from wdn_opt.hydraulics.epanet.engine import EpanetEngine
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.model import NONE, Incidents, Problem
from wdn_opt.progress import stage
from wdn_opt.results.parts import ENDURANCE_COLUMNS
from wdn_opt.units import HOUR

_LOOKING_AHEAD = 12 * HOUR  # or twice the duration: longer than most repairs take


class Holding:
    """Follows an emergency, until a head falls below its `least`.

    Between steps, pressure falls no faster than the tanks. The rest is a drop at the end.
    """

    def __init__(self, least: Floats, tanks: Ints) -> None:
        self._least, self._tanks = least, tanks
        self._before: tuple[int, Floats] | None = None
        self.seconds, self.failing_node = 0.0, NONE

    def __call__(self, row: int, case: int, steps: Steps) -> None:
        for time, head in zip(steps.time.tolist(), steps.head):
            if self.failing_node == NONE:
                self._take(time, head)

    def _take(self, time: int, head: Floats) -> None:
        is_short, share = head < self._least, 1.0
        earlier, before = self._before or (time, head)
        if is_short.any():
            fall = before - head
            gradual = fall[is_short].clip(1e-9, max(fall[self._tanks].max(initial=0), 1e-9))
            shares = (before - self._least)[is_short] / gradual
            share, self.failing_node = (
                min(shares.min(), 1),
                int(np.flatnonzero(is_short)[shares.argmin()]),
            )
        self.seconds += share * (time - earlier) if time > earlier else 0.0
        self._before = time, head.copy()


def least_heads(built: BuiltDesign, number: int) -> Floats:
    """By node."""
    network, case = built.network, built.load_cases[number]
    least = np.full(len(network.node_ids), -np.inf)
    least[: network.junctions], least[network.tank_nodes] = case.min_head, case.tanks.least_head
    return least


def timed_cases(problem: Problem) -> list[int]:
    """The emergencies from several times. Sweeps of hydrants have a table of their own."""
    return [
        number
        for number, case in enumerate(problem.load_cases)
        if case.sweep and case.conditions.starts and _varies_only_in_time(case.sweep.incidents)
    ]


@stage("Timing the emergencies")
def endurance(built: BuiltDesign, threads: int | None) -> pd.DataFrame:
    """With no limiting node, it lasts longer."""
    rows = [row for n in timed_cases(built.problem) for row in _by_hour(built, n, threads)]
    return pd.DataFrame(rows, columns=ENDURANCE_COLUMNS)


def _varies_only_in_time(incidents: Incidents) -> bool:
    return bool((incidents.hydrant == NONE).all() and not incidents.closes_links)


def _by_hour(built: BuiltDesign, number: int, threads: int | None) -> Iterator[tuple[object, ...]]:
    network, case = built.network, built.problem.load_cases[number]
    needed, least = case.conditions.duration or 0, least_heads(built, number)
    horizon = max(_LOOKING_AHEAD, 2 * needed)
    longer = replace(case, conditions=replace(case.conditions, duration=horizon))
    engine = EpanetEngine(replace(built.problem, load_cases=(longer,)))

    def held(start: int) -> Holding:
        holding = Holding(least, network.tank_nodes)
        engine.solve(
            built.options[None], None, case.incidents_of(np.array([start])), watcher=holding
        )
        return holding

    first = held(0)  # which runs up to every start, once
    hours = built.problem.timings[number].onsets / HOUR
    for hour, found in zip(hours, [first, *Workers(threads).map(held, range(1, len(hours)))]):
        node, seconds = found.failing_node, found.seconds
        name = network.node_ids[node] if node != NONE else "unsolved" * bool(seconds < horizon)
        yield (
            case.name,
            int(hour) if hour.is_integer() else hour,
            needed / HOUR,
            seconds / HOUR,
            name,
        )
