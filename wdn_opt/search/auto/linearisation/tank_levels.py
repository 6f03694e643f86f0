"""What each option is estimated to do to the tanks' lowest and last levels.

At a few moments of the period, the sensitivities give each option's effect on the tanks' inflows,
and the effect of each tank's level on them all. That is a linear differential equation for the
change in levels. It is integrated backward from each limit (the adjoint method), by implicit steps.
"""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats, Ints, Singles
from wdn_opt.evaluation.evaluator import Course, Evaluator
from wdn_opt.hydraulics.engine import QUARTERS
from wdn_opt.hydraulics.sensitivity.estimates import Estimates
from wdn_opt.network.fittings import fitted_tanks
from wdn_opt.network.model import Tank
from wdn_opt.problem.tanks import EMPTY, tank_ranges

_MOST_SCENARIOS, _MOST_LIMITS = 3, 16  # the tightest; each scenario takes as long as a whole step
_MOST_JUMP = 3.0  # times a change of level: the rates around a switch are known only roughly
_BARELY_EMPTY = 0.02  # of its range: what a tank lacks if it is empty at none of the moments


class TankEffects(NamedTuple):
    margin: Floats  # by limit, in m
    effect: Singles  # [decision, option, limit]


class TankLevels:
    """May be called from several threads at once."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._problem, network = evaluator.problem, evaluator.problem.network
        self._sensitivities, self._nodes = evaluator.sensitivities(), network.tank_nodes
        nodes = self._nodes[:, None]
        self._into = (network.end == nodes).astype(float) - (network.start == nodes)
        self._measure(network.tanks, np.ones(len(self._nodes), bool))
        self._switched = np.zeros(self._into.shape, bool)  # [tank, link]: by its level
        for control in network.controls:
            self._switched[self._nodes == control.node, control.action.link] = True

    def effects(self, design: Designs, courses: Sequence[Course]) -> TankEffects:
        own = self._of(design) if courses and self._problem.has_equipment else self
        tightest = sorted(courses, key=lambda course: own._margins(course).min())
        found = [own._in_course(design, course) for course in tightest[:_MOST_SCENARIOS]]
        nothing = np.zeros((*self._problem.choices.cost.shape, 0), np.float32)
        return TankEffects(
            np.concatenate([np.zeros(0), *(each.margin for each in found)]),
            np.concatenate([nothing, *(each.effect for each in found)], axis=2),
        )

    def _of(self, design: Designs) -> "TankLevels":
        own, network = copy(self), self._problem.network
        fittings = self._problem.choices.equipment.fittings(design[None]).of(0)
        own._measure(fitted_tanks(network, fittings), fittings.is_built)
        return own

    def _measure(self, tanks: Sequence[Tank], is_built: Bools) -> None:
        self._is_built = is_built
        self._empty, self._full = tank_ranges(tanks)
        area = [np.ptp(tank.shape[:, 1]) / np.ptp(tank.shape[:, 0]) for tank in tanks]
        self._rise = self._into / np.reshape(area, (-1, 1))  # [tank, link]: for a unit of flow

    def _margins(self, course: Course) -> Floats:
        """[lowest or last, tank]. The longer a tank stays empty, the more it lacks."""
        case, (first, lowest, last, _, falling) = (
            self._problem.load_cases[course.case],
            course.tanks,
        )
        limits = case.tanks.moved(
            self._problem.network.tanks, self._empty, self._full, self._is_built
        )
        lacking = (course.head[:, self._nodes] < self._empty + EMPTY).mean(axis=0)
        lacking += _BARELY_EMPTY * (lowest < self._empty + EMPTY)
        lowest = lowest - lacking * (self._full - self._empty)
        margins = [lowest - limits.least_head, last - first + limits.greatest_fall]
        timing = self._problem.timings[course.case]
        in_a_period = falling * QUARTERS * timing.span / (timing.end - timing.onset)
        margins[1] = np.where(case.must_settle & (falling > 0), -in_a_period, margins[1])
        return np.where(self._is_built, margins, np.inf)

    def _in_course(self, design: Designs, course: Course) -> TankEffects:
        (count, nodes), tanks, margins = course.head.shape, len(self._nodes), self._margins(course)
        order = np.argsort(margins, axis=None, kind="stable")[:_MOST_LIMITS]
        is_last, tank = np.divmod(order[np.isfinite(margins.take(order))], tanks)
        lowest_at = course.head[:, self._nodes].clip(self._empty + EMPTY).argmin(axis=0)
        cases, moments = np.full(count, course.case), np.repeat(np.arange(count), tanks)
        estimates = self._sensitivities.at(design, course.head, course.flow, cases)
        by_head, by_flow = np.zeros((len(moments), nodes)), np.tile(self._rise, (count, 1))
        rises = estimates.through(moments, by_head, by_flow).reshape(count, tanks, -1)
        due = np.where(is_last, count - 1, lowest_at[tank])
        felt = np.einsum("mtc,mlt->cml", rises, self._weights(course, estimates, tank, due))
        effect = estimates.push @ felt.astype(np.float32)
        return TankEffects(margins[is_last, tank], estimates.by_decision(effect))

    def _weights(self, course: Course, estimates: Estimates, tank: Ints, due: Ints) -> Floats:
        """[moment, limit, tank]: the seconds for which a faster rise then counts toward a limit.

        Each limit is on one `tank`, at the moment that it is `due`.
        """
        count, timing = len(course.head), self._problem.timings[course.case]
        seconds, identity = timing.span / count, np.eye(len(self._nodes))
        decay = np.linalg.inv(identity - seconds * self._coupling(estimates))
        adjoint, weights = np.zeros((len(tank), len(identity))), []
        for moment in range(count - 1, -1, -1):
            adjoint += identity[tank] * (due == moment)[:, None]
            adjoint *= course.head[moment, self._nodes] < self._full - EMPTY  # a full tank forgets
            adjoint = adjoint @ decay[moment]
            weights.append(seconds * adjoint)
            if moment:
                adjoint += adjoint @ self._jumps(*course.flow[moment - 1 : moment + 1])
        return np.array(weights[::-1])

    def _jumps(self, before: Floats, after: Floats) -> Floats:
        """[tank, other]: a higher level in the other shifts the time at which its pump switches."""
        has_switched, rate = self._switched @ ((before != 0) != (after != 0)), self._rise @ before
        delay = np.divide(1, rate, out=np.zeros_like(rate), where=has_switched & (rate != 0))
        return np.outer(self._rise @ after - rate, delay).clip(-_MOST_JUMP, _MOST_JUMP)

    def _coupling(self, estimates: Estimates) -> Floats:
        """[moment, tank, other]: how much faster a tank rises if the other is a metre higher."""
        network, links = self._problem.network, np.flatnonzero(self._into.any(axis=0))
        start, end = network.start[links], network.end[links]
        admittance = estimates.admittance()[:, links]
        pushed = -self._into[:, None, links] * admittance  # [other, moment, link]
        inflow = np.zeros((*pushed.shape[:2], len(network.node_ids)))
        np.add.at(inflow.T, end, pushed.T)
        np.add.at(inflow.T, start, -pushed.T)
        head = estimates.response(inflow)
        flow = pushed + admittance * (head[..., start] - head[..., end])
        return np.einsum("tk,omk->mto", self._rise[:, links], flow)
