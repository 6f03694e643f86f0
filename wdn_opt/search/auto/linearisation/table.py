"""The changes open to a design, and a table of what each does to the limits that are watched."""

from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints, Singles
from wdn_opt.compiled import kernel
from wdn_opt.hydraulics.sensitivity.estimates import Estimates
from wdn_opt.problem.equipment.projects import BUILT
from wdn_opt.problem.model import Problem
from wdn_opt.search.auto import tuning
from wdn_opt.search.auto.linearisation.knapsack import Knapsack
from wdn_opt.search.auto.linearisation.margins import Margins, Solved

_VECTOR = 16  # the table is padded to whole vectors


class Changes(NamedTuple):
    """By column, in order of decision. Column 0 changes nothing."""

    decision: Ints
    option: Ints
    cost: Floats

    def applied(self, design: Designs, chosen: Ints) -> Designs:
        return np.where(chosen > 0, self.option[chosen], design).astype(np.uint8)


class MoveLimits:
    def __init__(self, problem: Problem) -> None:
        choices = problem.choices
        self._options = np.arange(choices.cost.shape[1])
        self._sized = choices.equipment.sized  # pipes that are there only with their project
        self._exists = self._options < choices.sizes[:, None]
        # A new pipe beside an old one, or in its place, is of use only if it is large enough.
        may_leave = [any(o.action == "none" for o in d.options) for d in choices.decisions]
        self._reach = np.zeros((len(choices.sizes), 1), int)  # equipment has no estimates
        self._reach[choices.of_pipes, 0] = np.where(may_leave, len(self._options), tuning.REACH)

    def changes(self, design: Designs, cost: Floats, locked: Ints, only_adds: bool) -> Changes:
        steps = np.abs(self._options - design[:, None].astype(int))
        steps[locked] = 0
        project, pipe, _ = self._sized.T
        steps[pipe[design[project] != BUILT]] = 0
        if only_adds:
            steps[cost <= cost[np.arange(len(design)), design, None]] = 0
        decision, option = np.nonzero(self._exists & (steps <= self._reach) & (steps > 0))
        decision, option = np.append(0, decision), np.append(design[0], option)
        return Changes(decision, option, cost[decision, option] - cost[decision, design[decision]])


class Table:
    """Grows by the limits that it is told to watch, after the `first` effects that it is given.

    A limit is counted through all moments.
    """

    def __init__(
        self,
        margins: Margins,
        estimates: Estimates,
        solved: Solved,
        changes: Changes,
        first: Singles,
    ) -> None:
        self._margins, self._estimates, self._solved = margins, estimates, solved
        self._changes = changes
        self.limits = np.zeros(0, int)
        self._effect, self._first = first, first.shape[1]

    def watch(self, limits: Ints, safety: float) -> Knapsack:
        """Every gain is taken as smaller, and every loss as larger, by the share `safety`."""
        changes, estimates, known = self._changes, self._estimates, self._first + len(self.limits)
        self.limits = np.append(self.limits, limits)
        effect = np.zeros(
            (len(changes.cost), max(1, -(-(known + len(limits)) // _VECTOR)) * _VECTOR), np.float32
        )
        effect[:, :known] = self._effect[:, :known]
        self._effect = effect
        probes, own, moved = self._margins.probes(self._solved, limits)
        pushes = estimates.influence(probes), estimates.push, probes.moment
        _tabulate(*pushes, estimates.first_corridor, changes, safety, known, effect)
        for probe in np.flatnonzero(own >= 0):
            first, last = np.searchsorted(changes.decision[1:], own[probe] + np.arange(2)) + 1
            effect[first:last, known + probe] += moved[probe, changes.option[first:last]]
        return Knapsack(changes.decision, changes.cost, effect)


@kernel
def _tabulate(
    influence: Singles,
    push: Singles,
    moment: Ints,
    first_corridor: Ints,
    changes: Changes,
    safety: float,
    offset: int,
    out: Singles,
) -> None:
    share = np.float32(safety)
    for column in range(1, len(out)):
        decision, effect = changes.decision[column], out[column][offset:]
        for corridor in range(first_corridor[decision], first_corridor[decision + 1]):
            pushed, felt = push[corridor, changes.option[column]], influence[corridor]
            if len(pushed) == 1:  # the usual case, which needs no gathering
                for limit in range(len(felt)):
                    effect[limit] += felt[limit] * pushed[0]
            else:
                for limit in range(len(felt)):
                    effect[limit] += felt[limit] * pushed[np.uint64(moment[limit])]
        for limit in range(len(effect)):
            effect[limit] -= share * abs(effect[limit])
