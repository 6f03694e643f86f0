"""One step of sequential linearisation over all stages at once.

A column of its knapsack is a pipe with an option and a stage. It acts on the limits of that stage
and all later ones, and on the budgets. So it sees where a larger main now saves a second one later.
"""

from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints, Singles
from wdn_opt.metrics.scores import COST, EXCESS, UNSOLVED
from wdn_opt.search.auto import tuning
from wdn_opt.search.auto.linearisation.knapsack import Knapsack
from wdn_opt.search.auto.linearisation.knapsack_passes import solved_knapsack
from wdn_opt.search.auto.linearisation.margins import Solved
from wdn_opt.search.auto.linearisation.step import Linearisation, Request, Step, Watch, most_binding
from wdn_opt.search.auto.linearisation.table import Changes
from wdn_opt.search.ladder import SHORT, WHOLE
from wdn_opt.search.ledger import Ledger

_STAGES_OFFERED = 3  # for each pipe, so that the columns do not grow with the stages
_SPARE_MONEY = 1e-6  # of the capital: the knapsack adds up in single precision


class SolvedPlan(NamedTuple):
    plan: Designs
    cost: float
    stages: list[Solved]


class _Columns(NamedTuple):
    """In order of pipe. Column 0 changes nothing."""

    pipe: Ints
    option: Ints
    stage: Ints


class PlanLinearisation:
    """May be called from several threads at once."""

    def __init__(self, ledger: Ledger) -> None:
        plan, choices = ledger.plan, ledger.problem.choices
        self._plan, self._rung = plan, WHOLE if ledger.problem.benefits else SHORT
        self._models = [Linearisation(ladder.rungs[self._rung]) for ladder in ledger.ladders]
        pipes, self._cost = slice(plan.pipes), choices.cost
        self._options = np.arange(choices.cost.shape[1])
        self._exists = (self._options < choices.sizes[pipes, None]) & (
            self._options >= plan.lowest[pipes, None]
        )
        may_leave = plan.may_wait[pipes] & (plan.lowest[pipes] == 0)
        self._reach = np.where(may_leave, len(self._options), tuning.REACH)[:, None]

    def solve(
        self, ledger: Ledger, designs: Designs, sure_below: Floats
    ) -> tuple[Floats, dict[int, SolvedPlan]]:
        scores, simulations = ledger.simulate(designs, rung=self._rung, sure_below=sure_below)
        ledger.charge(len(scores))  # for their sensitivities
        stages = list(zip(self._plan.by_stage(designs), simulations))
        return scores, {
            row: SolvedPlan(designs[row], scores[row, COST], [Solved.of(*x, row) for x in stages])
            for row in np.flatnonzero(scores[:, EXCESS] < UNSOLVED).tolist()
        }

    def step(self, solved: SolvedPlan, request: Request) -> Step:
        """A watched limit is numbered through all stages in turn."""
        plan, random, count = self._plan, np.random.default_rng(request.seed), len(self._models)
        columns = self._columns(solved.plan, request.locked, random)
        if len(columns.pipe) == 1:
            return Step(solved.plan, solved.cost, False, request.watched)
        watches, rows, cost, (on_budgets, left) = self._effects(solved, columns, request)
        for rounds_left in range(tuning.CUTTING_ROUNDS - 1, -1, -1):
            knapsacks, margins = zip(*(watch.knapsack() for watch in watches))
            effects = [own.effect[row] for own, row in zip(knapsacks, rows)]
            margin = [np.append(x, np.ones(e.shape[1] - len(x))) for x, e in zip(margins, effects)]
            knapsack = Knapsack(columns.pipe, cost, np.hstack([*effects, on_budgets]))
            given = np.concatenate([*margin, left]), plan.pipes, request.large_saving, random
            answer = solved_knapsack(knapsack, *given)
            seems_feasible = answer.costs[1] < np.inf
            chosen = answer.best if seems_feasible else answer.chosen
            proposed, taken = solved.plan.copy(), chosen[chosen > 0]
            proposed[columns.pipe[taken]] = columns.option[taken]
            proposed[plan.when][columns.pipe[taken]] = columns.stage[taken]
            if not (rounds_left and len(taken)):
                break
            if not sum(map(Watch.finds_broken, watches, plan.by_stage(proposed[None])[:, 0])):
                break
        by_stage = np.split(answer.multiplier, np.cumsum(list(map(len, margin))))
        limits, multipliers = zip(*map(Watch.multipliers, watches, by_stage))
        numbered = np.concatenate([own * count + stage for stage, own in enumerate(limits)])
        watched = most_binding(numbered, np.concatenate(multipliers))
        return Step(proposed, solved.cost + cost[taken].sum(), seems_feasible, watched)

    def _columns(self, row: Designs, locked: Ints, random: np.random.Generator) -> _Columns:
        """A job that is planned may move by one stage. Others are offered in a few at random."""
        plan, count = self._plan, len(self._models)
        final, when = (row[own][: plan.pipes, None].astype(int) for own in (plan.final, plan.when))
        undone, stages = plan.undone[: plan.pipes, None], np.arange(count)
        is_drawn = random.permutation(count) < _STAGES_OFFERED
        is_timely = np.where(final != undone, abs(stages - when) <= 1, is_drawn)
        is_timely[~plan.may_wait[: plan.pipes]] = stages == 0
        is_near = self._exists & (abs(self._options - final) <= self._reach)
        is_near[locked] = False
        is_open = is_near[:, :, None] & np.where(
            (self._options == undone)[:, :, None],
            (stages == 0) & (final != undone)[:, None],
            is_timely[:, None],
        )
        is_open[np.arange(plan.pipes), final[:, 0], when[:, 0]] = False
        unchanged = 0, final[0, 0], when[0, 0]
        return _Columns._make(map(np.append, unchanged, np.nonzero(is_open)))

    def _effects(
        self, solved: SolvedPlan, columns: _Columns, request: Request
    ) -> tuple[list[Watch], list[Ints], Floats, tuple[Singles, Floats]]:
        """By stage: its watch, and each column's row in that watch's table. Then the columns'
        present worth, and their effects on the budgets with what is left of those."""
        plan, count, width = self._plan, len(self._models), len(self._options)
        watches, rows, added, bills = [], list[Ints](), [], 0.0
        for stage, (model, own) in enumerate(zip(self._models, solved.stages)):
            now = own.design[columns.pipe]
            then = np.where(columns.stage <= stage, columns.option, plan.undone[columns.pipe])
            distinct, row = np.unique(
                np.where(then == now, -1, columns.pipe * width + then), return_inverse=True
            )
            pipe, option = np.divmod(np.append(own.design[0], distinct[1:]), width)
            watched = request.watched[request.watched % count == stage] // count
            changes = Changes(pipe, option, np.zeros(len(pipe)))
            basis = model.basis(own)
            watches.append(Watch(model, own, changes, request._replace(watched=watched), basis))
            rows.append(row)
            added.append(self._cost[columns.pipe, then] - self._cost[columns.pipe, now])
            if plan.problem.config.energy:
                bill = np.asarray(basis.bill) * plan.energy_discounts[stage]
                bills += bill[columns.pipe, then] - bill[columns.pipe, now]
        spending = np.diff(added, axis=0, prepend=0)
        cost = np.einsum("s,sc->c", plan.discounts, spending) + bills
        return watches, rows, cost, self._on_budgets(solved, spending)

    def _on_budgets(self, solved: SolvedPlan, spending: Floats) -> tuple[Singles, Floats]:
        plan, is_limited = self._plan, np.isfinite(self._plan.budgets)
        spent = plan.spent(solved.plan[None])[:, 0]
        scale, left = max(spent.sum(), abs(spending).max(), 1e-9), plan.budgets - spent
        left = left / scale - _SPARE_MONEY * (left < 0)
        return (-spending[is_limited].T / scale).astype(np.float32), left[is_limited]
