"""Score a stage that may leave some of today's failures: how many remain, and whether any is worse.

An item is a junction or a hydrant that fails today. Beyond the usual columns, a scenario's scores
get the shortfall of its hydrant, and that of each such junction. The largest few are forgiven.
"""

import zlib

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats, Ints
from wdn_opt.compiled.blocks import by_design, lane_array
from wdn_opt.compiled.lanes import LANES
from wdn_opt.hydraulics.engine import Solution
from wdn_opt.metrics.scores import COLUMNS, DEFICIT, EXCESS
from wdn_opt.problem.backlog import Count, allowed_backlog
from wdn_opt.problem.limits import TOLERANCE
from wdn_opt.problem.model import NONE, Problem

_HOLDS = -1e3  # m: the shortfall of an item that a scenario says nothing of
_EACH = 0.2  # m more for each item too many, so that a cure counts for more than a near one
_WHIM = 0.3  # spread of the logarithm of a shortfall, when a step chooses what to leave failing
_NEAR, _SWAPPING = 2.0, 0.3  # m to spare; and the odds that one such item may fail for another


def missed_by_scenario(by_scenario: Floats) -> Floats:
    """In m, with what a backlog forgives."""
    forgiven = by_scenario[..., COLUMNS:].max(axis=-1, initial=0)
    return by_scenario[..., DEFICIT] + by_scenario[..., EXCESS] + forgiven


class Waivers:
    def __init__(self, problem: Problem) -> None:
        self._problem, self.allowed = problem, allowed_backlog(problem)
        cases = dict(enumerate(problem.load_cases))
        self._today = {n: case.backlog.today() for n, case in cases.items() if case.backlog}
        self._least = {n: cases[n].least_head for n in self._today}
        counted = [x.junctions for n, x in self._today.items() if not cases[n].advisory]
        self._junctions = np.flatnonzero(np.any(counted, axis=0))
        self.columns = 1 + len(self._junctions)

    def applied(self, solution: Solution, cases: Ints, incidents: Ints) -> tuple[Solution, Floats]:
        """With each item's head raised by what it lacks today. Also the further columns of scores.

        `incidents` are by row.
        """
        count, lowest = len(incidents), lane_array(*solution.lowest_head.shape[:-1])
        lowest[:], junctions = solution.lowest_head, self._problem.network.junctions
        owed = np.full((count, len(cases), self.columns), _HOLDS)
        for column, number in enumerate(cases.tolist()):
            floors = self._today[number].floors if number in self._today else {}
            rows = np.array([row for row, x in enumerate(incidents.tolist()) if x in floors], int)
            if not len(rows):
                continue
            lacking = np.array([self._lacking(number, incident) for incident in incidents[rows]])
            head = by_design(lowest[:, column, :junctions], count)[rows]
            if not self._problem.load_cases[number].advisory:
                with np.errstate(invalid="ignore"):
                    short = np.where(
                        lacking > 0, np.fmax(self._least[number] - head, _HOLDS), _HOLDS
                    )
                is_own = self._is_of_hydrant(number, incidents[rows])
                owed[rows, column, 0] = np.where(is_own, short, _HOLDS).max(axis=1)
                owed[rows, column, 1:] = np.where(is_own, _HOLDS, short)[:, self._junctions]
            if self.allowed:
                lowest[rows // LANES, column, :junctions, rows % LANES] += lacking
        return solution._replace(lowest_head=lowest), owed

    def excess(self, by_scenario: Floats, scenarios: Ints) -> Floats:
        """By design, in m. Where none is allowed, each is an ordinary shortfall already."""
        if not self.allowed:
            return np.zeros(len(by_scenario))
        beyond = -np.sort(-self._by_item(by_scenario, scenarios))[:, self.allowed :]
        return np.where(beyond > TOLERANCE, beyond + _EACH, 0).sum(axis=1)

    def counts(self, by_scenario: Floats, scenarios: Ints) -> list[Count]:
        """By design: the items that still fail."""
        fails, first = self._by_item(by_scenario, scenarios) > TOLERANCE, len(self._junctions)
        return [Count(int(own[:first].sum()), int(own[first:].sum())) for own in fails]

    def forgive(
        self, lowest: Floats, moments: Ints, designs: Designs, by_scenario: Floats, scenarios: Ints
    ) -> None:
        """For sensitivities: in place, raise the heads of the items that are best left failing.

        `lowest` is by [design, moment, node]. A step then cures the other items.
        """
        if not self.allowed:
            return
        is_left = np.array(list(map(self._left, designs, self._by_item(by_scenario, scenarios))))
        junctions, first = self._problem.network.junctions, len(self._junctions)
        is_junction_left = np.zeros((len(designs), junctions), bool)
        is_junction_left[:, self._junctions] = is_left[:, :first]
        for moment, (number, incident) in enumerate(moments.tolist()):
            if number in self._today and incident in self._today[number].floors:
                one = np.array([incident])
                hydrant = self._problem.load_cases[number].incidents_of(one).hydrant
                is_own = self._is_of_hydrant(number, one)
                is_forgiven = np.where(is_own, is_left[:, first + hydrant], is_junction_left)
                lowest[:, moment, :junctions] += is_forgiven * self._lacking(number, incident)

    def _left(self, design: Designs, shortfalls: Floats) -> Bools:
        """Mostly those that lack most. But the largest is not always the most expensive to cure."""
        random = np.random.default_rng(zlib.crc32(design.tobytes()))
        rank = shortfalls * random.lognormal(0, _WHIM, len(shortfalls))
        cured = np.flatnonzero((shortfalls <= TOLERANCE) & (shortfalls > -_NEAR))
        if len(cured) and random.random() < _SWAPPING:
            rank[random.choice(cured)] = np.inf
        return np.isin(np.arange(len(rank)), np.argsort(-rank, kind="stable")[: self.allowed])

    def _by_item(self, by_scenario: Floats, scenarios: Ints) -> Floats:
        """[design, item]: the junctions, and then every junction as a hydrant."""
        hydrants = np.full((len(by_scenario), self._problem.network.junctions), _HOLDS)
        for number in self._today:
            places = np.flatnonzero((scenarios[:, 0] == number) & (scenarios[:, 1] != NONE))
            nodes = self._problem.load_cases[number].incidents_of(scenarios[places, 1]).hydrant
            np.maximum.at(
                hydrants.T, nodes[nodes != NONE], by_scenario[:, places[nodes != NONE], COLUMNS].T
            )
        return np.hstack([by_scenario[..., COLUMNS + 1 :].max(axis=1), hydrants])

    def _lacking(self, number: int, incident: int) -> Floats:
        """By junction, today."""
        return (self._least[number] - self._today[number].floors[incident]).clip(0)

    def _is_of_hydrant(self, number: int, incidents: Ints) -> Bools:
        """[incident, junction]: whether its shortfall counts against the hydrant that burns."""
        hydrant = self._problem.load_cases[number].incidents_of(incidents).hydrant[:, None]
        is_burning = hydrant == np.arange(self._problem.network.junctions)
        return (hydrant != NONE) & (is_burning | ~self._today[number].junctions)
