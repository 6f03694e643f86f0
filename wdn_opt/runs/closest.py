"""When nothing is feasible, what is left of the budget and the time finds the closest design."""

from dataclasses import replace

import numpy as np

from wdn_opt.arrays import Designs
from wdn_opt.assessment.examiner import Examiner
from wdn_opt.assessment.supply import starved_nodes
from wdn_opt.deadline import Deadline, OutOfTime
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.metrics.scores import COST, DEFICIT, EXCESS, UNSOLVED
from wdn_opt.problem.decisions import generous_designs, nearest_to_existing
from wdn_opt.problem.model import Problem
from wdn_opt.progress import reporting_to
from wdn_opt.results.confirmed import Confirmed
from wdn_opt.runs import easing
from wdn_opt.search.archive import closest_of
from wdn_opt.search.runner import Runner

_TITLES = "Finding the closest design", "Finding the closest design, with eased limits"
_LAST_LOOK = 3.0  # s for the known designs, which may beat all that a short search has found


class ClosestSearch:
    """For a design that wastes no money on limits that cannot be met.

    First the hopeless limits are set aside. If that is not enough, the rest are eased too.
    """

    def __init__(self, runner: Runner, examiner: Examiner, deadline: Deadline) -> None:
        self._runner, self._examiner, self._deadline = runner, examiner, deadline
        self.was_interrupted = False

    def design(self) -> Designs:
        ledger, problem = self._runner.ledger, self._runner.ledger.problem
        closest, others = (
            ledger.archive.closest,
            np.vstack([nearest_to_existing(problem), generous_designs(problem)]),
        )
        for more in (others, others[:0]):
            if self.was_interrupted or ledger.remaining <= 0:
                break
            if not (tried := self._converged(np.vstack([closest, more]))):
                break
            if not self._deadline.left:
                violation = tried.scores[:, DEFICIT] + tried.scores[:, EXCESS]
                return tried.designs[[closest_of(tried.scores[:, COST], violation)]]
            archive = self._search(
                self._eased(tried, is_first=len(more) > 0), tried.designs, _TITLES[not len(more)]
            ).ledger.archive
            if len(archive.designs):
                return archive.designs[:1]
            closest = archive.closest if archive.least_violation < UNSOLVED else closest
        return closest

    def _converged(self, designs: Designs) -> Confirmed | None:
        try:
            with self._deadline.enforced(), reporting_to(lambda _: None):
                found = self._examiner.confirmed(designs)
        except OutOfTime:
            return None
        return (
            found.only(np.flatnonzero(found.has_converged)) if found.has_converged.any() else None
        )

    def _eased(self, tried: Confirmed, *, is_first: bool) -> Problem:
        problem = self._runner.ledger.problem
        if not is_first:
            return easing.with_limits_achieved(problem, tried)
        is_starved = (
            False if problem.has_equipment else starved_nodes(tried.details[0].built, tried)
        )
        return easing.without_hopeless_limits(problem, tried, is_starved)

    def _search(self, problem: Problem, known: Designs, title: str) -> Runner:
        """It starts afresh, since the `known` designs may be very expensive."""
        first, ledger = self._runner, self._runner.ledger
        problem = replace(
            problem, config=problem.config.model_copy(update={"objectives": ["cost"]})
        )
        threads, engine = ledger.evaluator.workers.count, ledger.evaluator.engine.name
        evaluator = Evaluator(
            problem.with_search(evaluations=ledger.remaining), engine, threads=threads
        )
        second = Runner(evaluator, is_judged=ledger.is_judged, payer=ledger)
        self.was_interrupted = second.run(self._deadline, title) == "interrupted"
        first.seconds += second.seconds
        with Deadline(_LAST_LOOK).enforced():
            second.ledger.make_sure(known)
        return second
