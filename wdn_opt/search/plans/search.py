"""The default search for a plan. It starts from the baselines, and then changes all stages at once.

Descents by sensitivities and walks of annealing take turns, and share their best plan.
"""

import numpy as np

from wdn_opt import deadline
from wdn_opt.arrays import Designs
from wdn_opt.metrics.plans import OVERSPENDING
from wdn_opt.metrics.scores import COST
from wdn_opt.search.auto import tuning
from wdn_opt.search.auto.equipment.starts import aimed_along_front, usual_start
from wdn_opt.search.auto.equipment.walker import Start, Walker
from wdn_opt.search.auto.iterated_local_search import IteratedLocalSearch
from wdn_opt.search.auto.least_cost import first_steps
from wdn_opt.search.auto.neighbourhood import Neighbourhood
from wdn_opt.search.base import Search
from wdn_opt.search.ladder import SHORT, WHOLE
from wdn_opt.search.ledger import Ledger
from wdn_opt.search.plans.baselines import Baselines
from wdn_opt.search.plans.budgets import fitted_to_budgets
from wdn_opt.search.plans.changes import PlanChanges, PlanPerturbation
from wdn_opt.search.plans.linearisation import PlanLinearisation
from wdn_opt.search.plans.turns import ALL_NOW
from wdn_opt.search.pruning import Pruning

_MOST_STEPS = 0.2  # for each evaluation of this part of the budget, of which a step counts two
_LEAST_COUNTED = 0.5  # of a round's batch: new plans take time even if all their stages are known


class PlanSearch(Search):
    saved = (*Search.saved, "baselines", "local_search", "walker", "overspending", "pruning")

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        self._ledger, self.baselines, pacing = ledger, Baselines(ledger), ledger.pacing
        plan, near = ledger.plan, Neighbourhood.of(self.problem)
        budget = (1 - self.baselines.share_of_budget) * ledger.budget
        share = tuning.PLAN_DESCENT_TIME / len(self.problem.config.objectives) ** 2
        self._first = int(share * tuning.FIRST_PLAN_STEPS * first_steps(ledger)) * pacing.is_quick
        steps = min(max(self._first, pacing.steps_as_long_as(share * budget)), _MOST_STEPS * budget)
        planned = int(steps * (tuning.BY_TRIAL_DESCENTS if pacing.is_by_trial else 1)) * bool(
            plan.pipes
        )
        perturbation = PlanPerturbation(plan, near, self.random)
        self.local_search = IteratedLocalSearch(
            ledger, PlanLinearisation(ledger), perturbation, planned
        )
        seed = int(self.random.integers(2**63))
        self.walker = Walker(self.problem, PlanChanges(plan, near), None, seed)
        self._batch = (tuning.QUICK_PLAN_BATCH if pacing.is_quick else 2) * pacing.batch
        self.overspending = OVERSPENDING  # as the walk under way weighs it
        self.pruning = Pruning(ledger, SHORT)

    @property
    def may_be_replaced(self) -> bool:
        return self.baselines.are_done

    @property
    def baselines_found(self) -> dict[str, Designs]:
        return self.baselines.to_report if len(self._ledger.ladders) > 1 else {}

    def step(self) -> None:
        ledger, baselines, search = self._ledger, self.baselines, self.local_search
        if not (baselines.turn or baselines.budget):
            self._take_given()
        if not self.pruning.is_done:
            is_cut_short = not self.pruning.step()
            self.pruning.is_done |= is_cut_short
            if self.pruning.is_done:
                ledger.promote()
        elif not baselines.are_done:
            is_first, known = not baselines.turn, set(baselines.plans)
            baselines.step()
            for way in set(baselines.plans) - known - {ALL_NOW}:
                self._fit_if_over(baselines.plans[way])
            if is_first and baselines.turn and not baselines.are_all:
                self._fit(baselines.all_now[None])
                self.pruning.begin()  # so that a run cut short has a sensible plan
            self.is_finished = baselines.are_done and baselines.are_all
        elif not search.has_begun:
            starts = np.array(list(baselines.plans.values()))[::-1][:2]
            self._fit(starts)
            search.begin(np.vstack([self._best(), starts]), self.random)
            self.walker.begin(self._next_start())
        elif search.steps < max(min(self._first, search.planned), search.planned * ledger.progress):
            search.step(self.random)
        else:
            self._walk()

    def _take_given(self) -> None:
        """A plan that the search was given is where the final design starts."""
        ledger = self._ledger
        if ledger.has_adopted:
            given = np.vstack([ledger.archive.designs, ledger.beyond_budgets, ledger.closest])[:1]
            self.baselines.start = ledger.plan.by_stage(given)[-1, 0]
            self._fit(given)

    def _fit(self, plans: Designs) -> None:
        """While no plan holds within the budgets, these are made to keep them."""
        ledger = self._ledger
        if ledger.plan.has_budgets and not len(ledger.archive.designs):
            fitted = [fitted_to_budgets(ledger, row) for row in plans]
            ledger.make_sure(np.array([*fitted, ledger.plan.least]))

    def _fit_if_over(self, plan: Designs) -> None:
        ledger = self._ledger
        if (
            ledger.plan.overspending(ledger.plan.spent(plan[None])).any()
            and not deadline.current().is_overdue
        ):
            ledger.make_sure(fitted_to_budgets(ledger, plan)[None])

    def finish(self) -> None:
        self.baselines.cut_short()
        if self._ledger.archive.least_violation == np.inf:
            self._fit(self._ledger.closest)

    def _walk(self) -> None:
        ledger, walker, revision = self._ledger, self.walker, self._ledger.revision
        for _ in range(tuning.ROUNDS if ledger.pacing.is_quick else 1):
            least = ledger.evaluations + int(_LEAST_COUNTED * self._batch)
            walker.round(ledger, self._batch, self.overspending)
            ledger.charge(max(least - ledger.evaluations, 0))
            if walker.is_over:
                walker.begin(self._next_start())
            if walker.is_over or not ledger.remaining or deadline.current().is_overdue:
                break
        if ledger.revision > revision:
            walker.forget()

        if len(ledger.archive.designs):
            self.local_search.offer(ledger.archive.designs[0], ledger.best_merit)

    def _best(self) -> Designs:
        """The cheapest plan, or else the closest."""
        return np.vstack([self._ledger.archive.designs, self._ledger.closest])[0]

    def _next_start(self) -> Start:
        """While no plan fits the budgets, some walks put those first, and others the limits."""
        archive, overspent, random = self._ledger.archive, self._ledger.overspent, self.random
        design = self._best()
        others = np.vstack([self.local_search.designs, *self.baselines.plans.values()])
        self.overspending = OVERSPENDING * tuning.log_uniform(tuning.BUDGET_WEIGHTS, random)
        if not len(archive.designs) and len(overspent.designs) and self.overspending < OVERSPENDING:
            design = overspent.designs[0]
        elif random.random() < tuning.OTHER_PLAN:
            design = random.choice(others)
        to_beat = archive.scores[:, COST].min(initial=np.inf)
        # With few trials to spend, a hot walk would not find its way back to the baseline.
        mending = 1 if self._ledger.pacing.is_quick else tuning.PLAN_MENDING
        unlocked = np.zeros(len(design), bool)
        start = usual_start(self.problem, design, unlocked, to_beat, random, mending)
        start = start._replace(rung=WHOLE if self.problem.benefits else SHORT)
        is_front = len(self.problem.config.objectives) > 1 and len(archive.designs)
        if is_front and random.random() < tuning.FRONT_SHARE:
            return aimed_along_front(self.problem, archive, start, random)
        return start._replace(rounds=max(start.rounds, tuning.FEWEST_PLAN_ROUNDS))
