"""The ledger of a search for plans. A plan's stages are solved, and remembered, one by one."""

from dataclasses import replace

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats
from wdn_opt.compiled.lanes import LANES
from wdn_opt.evaluation.evaluator import Evaluator, Simulation
from wdn_opt.evaluation.feasibility import is_feasible
from wdn_opt.metrics.plans import OVERSPENDING, overspending_excess, plan_scores
from wdn_opt.metrics.scores import COST, DEFICIT, EXCESS, SHORTFALL, UNSOLVED
from wdn_opt.problem.plan import Plan
from wdn_opt.search.archive import Archive
from wdn_opt.search.ledger import Ledger
from wdn_opt.search.plans.stage_scores import StageScores

_TIE_BREAK = 1e-6  # so that the cheaper wins, of two plans that overspend alike
_TRIES = 2  # if the best plan of a batch fails in full, so many in all are tried


class PlanLedger(Ledger):
    """Only plans within the budgets reach the archive, so its closest is within them too.

    Until one of those is feasible, `overspent` keeps the plan that meets the limits for the least
    money beyond the budgets.
    """

    saved = ("evaluations", "solves", "adopted", "archive", "overspent", "stages")

    def __init__(self, evaluator: Evaluator, *, is_judged: bool = False) -> None:
        super().__init__(evaluator)
        self.plan, self.is_judged, config = Plan(self.problem), is_judged, self.problem.config
        engine, threads = evaluator.engine.name, evaluator.workers.count
        self.stages = [
            StageScores(
                Evaluator(own, engine, threads=threads, from_other_starts=True), is_judged=is_judged
            )
            for own in self.plan.stages
        ]
        least_cost = config.model_copy(update={"objectives": ["cost"]})
        self.overspent = Archive(replace(self.problem, config=least_cost))
        self.is_ordinary = len(self.stages) == 1 and np.isnan(self.plan.budgets[0])

    @property
    def tracked(self) -> int:
        return sum(len(stage.tracking.added) for stage in self.stages)

    @property
    def beyond_budgets(self) -> Designs:
        found = np.vstack([self.overspent.designs, self.overspent.reserves])
        return found[:0] if len(self.archive.designs) else found

    @property
    def closest(self) -> Designs:
        """Within the budgets, unless the pipes that must be built alone exceed them."""
        is_known = self.archive.least_violation < np.inf or self.overspent.least_violation == np.inf
        return self.archive.closest if is_known else self.overspent.closest

    def forget(self) -> None:
        for stage in self.stages:
            stage.cache.forget()

    def score(
        self,
        designs: Designs,
        most: int | None = None,
        overspending: float = OVERSPENDING,
        tries: int = _TRIES,
    ) -> Floats:
        """In each stage, the first `most` designs that are new to it are solved."""
        by_stage, most = self.plan.by_stage(designs), min(most or self.remaining, self.remaining)
        found = np.array([stage.quick(own, most) for stage, own in zip(self.stages, by_stage)])
        self.evaluations += max(stage.fresh for stage in self.stages)
        return self._booked(designs, by_stage, found, tries, overspending)

    def score_thoroughly(self, designs: Designs) -> Floats:
        return self.score(designs, tries=len(designs))

    def take_in(self, plans: Designs) -> Floats:
        """Solve in full, even beyond the budget, plans that were paid for already."""
        by_stage = self.plan.by_stage(plans)
        found = np.array([stage.in_full(own) for stage, own in zip(self.stages, by_stage)])
        return self._booked(plans, by_stage, found, None, OVERSPENDING)

    def adopt(self, designs: Designs, evaluations: int, solves: int) -> None:
        self.take_in(designs)
        self.evaluations, self.solves, self.adopted = evaluations, solves, evaluations

    def simulate_stages(
        self, plans: Designs, sure_below: Floats
    ) -> tuple[Floats, list[Simulation]]:
        """For as many as the budget allows. Each counts twice, for its sensitivities."""
        plans = plans[: self.remaining]
        by_stage = self.plan.by_stage(plans)
        simulations = [stage.simulate(own) for stage, own in zip(self.stages, by_stage)]
        self.evaluations += min(2 * len(plans), self.remaining)
        found, sure_below = np.array([own.scores for own in simulations]), sure_below[: len(plans)]
        return self._booked(plans, by_stage, found, _TRIES, OVERSPENDING, sure_below), simulations

    def _booked(
        self,
        plans: Designs,
        by_stage: Designs,
        found: Floats,
        tries: int | None,
        overspending: float,
        sure_below: Floats | float = -np.inf,
    ) -> Floats:
        """Plans that matter are solved in full, in so many `tries`. With None, all have been."""
        is_sure = np.full(len(plans), tries is None or all(own.is_exact for own in self.stages))
        scores, overspent = plan_scores(self.plan, by_stage, found)
        for _ in range(0 if is_sure.all() else tries or 0):
            if not (is_due := self._would_take(scores, overspent, sure_below) & ~is_sure).any():
                break
            for stage, designs, own in zip(self.stages, by_stage, found):
                own[is_due] = stage.in_full(designs[is_due])
                self.evaluations += min(stage.surcharge, self.remaining)
            is_sure |= is_due
            scores, overspent = plan_scores(self.plan, by_stage, found)
        for archive, is_its, its_scores in self._offers(scores, overspent):
            if (is_its := is_its & is_sure).any():
                archive.add(plans[is_its], its_scores[is_its])
        self.solves += sum(stage.take_solves() for stage in self.stages)
        scores[:, EXCESS] += overspending_excess(overspent, overspending)
        return scores

    def _would_take(self, scores: Floats, overspent: Floats, sure_below: Floats | float) -> Bools:
        """Also the next best, which take no longer, since they fill the lanes."""
        is_sound = (is_feasible(scores)) & (overspent == 0)
        record = self.archive.scores[:, COST].min(initial=np.inf)
        is_due = is_sound & (scores[:, COST] < np.maximum(sure_below, record))
        is_due[np.argsort(np.where(is_due, scores[:, COST], np.inf))[LANES:]] = False
        for archive, is_its, its_scores in self._offers(scores, overspent):
            if is_its.any():
                is_due[is_its] |= archive.would_take(its_scores[is_its])
        return is_due

    def _offers(self, scores: Floats, overspent: Floats) -> list[tuple[Archive, Bools, Floats]]:
        """Each archive, with the plans that are for it, and the scores by which it ranks them."""
        within, is_solved = scores.copy(), scores[:, COST] < UNSOLVED
        if not self.archive.allows_deficit:  # so that every stage counts towards the closest
            within[:, DEFICIT] = within[:, SHORTFALL]
        offers = [(self.archive, is_solved & (overspent == 0), within)]
        if not len(self.archive.designs):
            beyond = scores.copy()
            beyond[:, COST] = overspent * (1 + _TIE_BREAK * np.log1p(scores[:, COST]))
            offers.append((self.overspent, is_solved & (overspent > 0), beyond))
        return offers
