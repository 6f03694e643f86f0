"""EPANET's solution of some designs under every scenario, on which each verdict rests."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats, Ints
from wdn_opt.hydraulics.tank_rules import most_pauses
from wdn_opt.metrics.scores import DEFICIT, UNSOLVED
from wdn_opt.network.model import Network
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.model import NONE, Problem
from wdn_opt.results.breaches import Breaches


class Series(NamedTuple):
    """By step."""

    time: Ints
    lowest_node: Ints  # the checked junction with the least pressure
    lowest_head: Floats
    tank_head: Floats  # [step, tank]
    pump_flow: Floats  # [step, pump]
    pump_lift: Floats


class Trace(NamedTuple):
    """What is kept of one period. Whole solutions would take too much memory."""

    series: Series
    passed: Floats  # by link: m3
    running: Floats  # by link: the seconds for which it carries water

    def stalling_tank(self, network: Network) -> int | None:
        """If the period ended because time did not advance: the tank that jumped most."""
        series, tanks = self.series, network.tanks
        pauses = most_pauses(len(tanks))
        if len(series.time) <= pauses or series.time[-1 - pauses] < series.time[-1]:
            return None
        jumps = np.abs(np.diff(series.tank_head[-1 - pauses :], axis=0)).sum(axis=0)
        return int((jumps / [max(tank.full - tank.empty, 1e-9) for tank in tanks]).argmax())


class Details(NamedTuple):
    """Of one design."""

    built: BuiltDesign
    breaches: Breaches
    traces: dict[int, Trace]  # by load case, of the periods that EPANET ran


@dataclass(frozen=True, eq=False)
class Confirmed:
    """Arrays by design. From `case_scores` on, the second axis is the load case.

    A sweep's `head` and `flow` are its worst scenario's, and its extremes are over all of them.
    """

    designs: Designs
    details: np.ndarray  # of `Details`
    scores: Floats
    is_feasible: Bools
    meets_other_limits: Bools
    case_scores: Floats
    incident: Ints  # the worst
    cut_off: Ints  # a junction whose demand no open link can serve, or NONE
    unaccounted: Floats  # by tank: the m3 that it gained beyond what flowed in, or 0
    head: Floats
    flow: Floats
    lowest_head: Floats  # infinite where it was never checked
    highest_head: Floats
    slowest_flow: Floats
    fastest_flow: Floats
    first_head: Floats  # by tank
    last_head: Floats
    power: Floats  # the pumps' mean kW, where energy is priced
    leak: Floats  # the mean m3/s that leave by emitters
    ordinary_flow: Floats  # by the cases of `Problem.without_sweeps`

    @property
    def has_converged(self) -> Bools:
        return self.scores[:, DEFICIT] < UNSOLVED

    @property
    def is_solved(self) -> Bools:
        is_sound = self.has_converged & ~self.unaccounted.any(axis=(1, 2))
        return is_sound & (self.cut_off == NONE).all(axis=1)

    def only(self, rows: Ints | slice) -> "Confirmed":
        return Confirmed(*(getattr(self, field.name)[rows] for field in fields(self)))

    @staticmethod
    def joined(parts: Sequence["Confirmed"]) -> "Confirmed":
        columns = ([getattr(part, field.name) for part in parts] for field in fields(Confirmed))
        return Confirmed(*map(np.concatenate, columns))


def spare_head(problem: Problem, confirmed: Confirmed) -> Floats:
    """[design, load case, junction]: head above the minimum; infinite where it is not checked."""
    least = np.array([case.least_head for case in problem.load_cases])
    return confirmed.lowest_head[..., : problem.network.junctions] - least
