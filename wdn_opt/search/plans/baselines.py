"""The three plans that a planner would make by hand, each from searches of ordinary problems."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from wdn_opt import deadline
from wdn_opt.arrays import Designs
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.problem.model import LoadCase, Problem
from wdn_opt.search.auto import tuning
from wdn_opt.search.plans.ledger import PlanLedger
from wdn_opt.search.plans.restriction import Restriction
from wdn_opt.search.resumable import Resumable
from wdn_opt.search.runner import Runner

NAMES = "build everything now", "put off parts of that design", "plan each stage alone"
ALL_NOW, PUT_OFF, ALONE = range(3)


class Baselines(Resumable):
    """Their searches take turns: the final design, its parts from the last stage backwards, and
    each stage from the first. Each turn has a share of the budget, and of any time limit."""

    saved = ("designs", "turn", "budget", "offered_at")

    def __init__(self, ledger: PlanLedger) -> None:
        self._ledger, self._plan, count = ledger, ledger.plan, len(ledger.stages)
        self._turns = [(ALL_NOW, count - 1), *((PUT_OFF, n) for n in range(count - 2, -1, -1))]
        self._turns += [(ALONE, n) for n in range(count) if count > 1]
        kinds = [kind for kind, _ in self._turns]
        self._shares = [tuning.BASELINE_SHARES[kind] / kinds.count(kind) for kind in kinds]
        self.designs = np.tile(self._plan.undone, (len(NAMES), count, 1))  # [baseline, stage]
        self.turn = self.budget = self.offered_at = 0
        self._runner: Runner | None = None
        self._end: deadline.Deadline | None = None

    @property
    def are_done(self) -> bool:
        return self.turn == len(self._turns)

    @property
    def plans(self) -> dict[str, Designs]:
        """Those that are complete, by name."""
        done, waiting = ({kind for kind, _ in x} for x in np.split(self._turns, [self.turn]))
        plans = self._plan.of_stages(self.designs.swapaxes(0, 1))
        return {NAMES[kind]: plans[kind] for kind in sorted(done - waiting)}

    def step(self) -> None:
        ledger, runner = self._ledger, self._runner or self._begin()
        self._end = self._end or deadline.current().share(self._share)
        before = runner.ledger.evaluations, runner.ledger.solves
        if not runner.is_finished:
            runner.step()
        is_over = runner.is_finished or not self._end.left
        if is_over and runner.search.budget_to_finish:
            runner.finish()
        ledger.evaluations += min(runner.ledger.evaluations - before[0], ledger.remaining)
        ledger.solves += runner.ledger.solves - before[1]
        if is_over or not ledger.remaining:
            self._end_turn(runner)
        elif not self.turn and runner.ledger.evaluations > 2 * self.offered_at:
            self.offered_at = runner.ledger.evaluations  # so that a run cut short has a plan
            ledger.take_in(self._plan.all_now(self._found(runner)[:1]))

    def state(self, prefix: str = "") -> dict[str, np.ndarray]:
        own = self._runner.state(f"{prefix}runner.") if self._runner else {}
        return super().state(prefix) | own

    def restore(self, state: Mapping[str, np.ndarray], prefix: str = "") -> None:
        super().restore(state, prefix)
        if self.budget:
            self._begin().restore(state, f"{prefix}runner.")

    @property
    def _share(self) -> float:
        """Of what is left."""
        return (
            1.0
            if self._ledger.is_ordinary
            else self._shares[self.turn] / (1 - sum(self._shares[: self.turn]))
        )

    def _begin(self) -> Runner:
        ledger, plan, (kind, stage) = self._ledger, self._plan, self._turns[self.turn]
        self.budget = self.budget or max(int(self._share * ledger.remaining), 1)
        problem, known = plan.stages[stage], plan.undone
        is_fixed = is_either = np.zeros(len(plan.may_wait), bool)
        if kind == ALL_NOW:
            problem = _in_every_stage(plan.problem)
        else:
            config = problem.config.model_copy(update={"objectives": ["cost"]})
            problem = replace(problem, config=config)
        if kind == PUT_OFF:
            known = self.designs[kind, stage + 1]
            is_either = plan.is_done(known[None])[0]
            is_fixed = ~is_either
        elif kind == ALONE and stage:
            known = self.designs[kind, stage - 1]
            is_fixed = plan.is_done(known[None])[0]
        problem = problem.with_search(evaluations=self.budget, time_limit=None)
        self._restriction = Restriction(plan, problem, known, is_fixed, is_either)
        evaluator = Evaluator(
            self._restriction.problem,
            ledger.evaluator.engine.name,
            threads=ledger.evaluator.workers.count,
            from_other_starts=True,
        )
        effort = 1 if ledger.is_ordinary else self._shares[self.turn]
        self._runner = Runner(evaluator, is_judged=ledger.is_judged, effort=effort)
        if known is not plan.undone:
            self._runner.adopt(self._restriction.reduced(known)[None], 0, 0, 0.0)
        return self._runner

    def _found(self, runner: Runner) -> Designs:
        """The cheapest first."""
        archive = runner.ledger.archive
        designs = np.vstack([archive.designs, archive.reserves])
        return self._restriction.whole(designs if len(archive.designs) else archive.closest)

    def _end_turn(self, runner: Runner) -> None:
        (kind, stage), found = self._turns[self.turn], self._found(runner)
        self.designs[kind, stage] = found[0]
        self.turn, self.budget, self._runner, self._end = self.turn + 1, 0, None, None
        if kind == ALL_NOW:
            self.designs[:ALONE] = found[0]
            self._ledger.take_in(self._plan.all_now(found))
        elif NAMES[kind] in self.plans:
            self._ledger.take_in(self.plans[NAMES[kind]][None])
        self._ledger.adopted = self._ledger.evaluations


def _in_every_stage(problem: Problem) -> Problem:
    """One design for all the years: under the last stage, and what else may fail before it."""
    last = {case.name: case for case in problem.load_cases}
    junctions, cases = problem.network.junctions, list(problem.load_cases)

    def growth(case: LoadCase) -> np.ndarray:
        return np.broadcast_to(case.conditions.growth or 1.0, junctions)

    for stage in problem.stages[:-1]:
        for case in stage.load_cases:
            is_capped = case.min_velocity or np.isfinite(case.max_head).any()
            fails_when_idle = is_capped and not (stage.number or problem.has_equipment)
            is_covered = case.name in last and (growth(case) <= growth(last[case.name])).all()
            if fails_when_idle or not is_covered:
                cases.append(replace(case, name=f"{case.name} in year {stage.year:g}"))
    return replace(problem, load_cases=tuple(cases), stages=())
