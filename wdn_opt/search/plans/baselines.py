"""The plans that a planner would make by hand, each from searches of ordinary problems."""

from collections.abc import Mapping

import numpy as np

from wdn_opt import deadline
from wdn_opt.arrays import Designs
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.search.ledger import Ledger
from wdn_opt.search.plans.turns import ALL_NOW, NAMES, PUT_OFF, WAYS, problem_of_turn, turns_of
from wdn_opt.search.resumable import Resumable
from wdn_opt.search.runner import Runner

_OFFERS = 3  # times as many evaluations between two offers of the final design, which take long
_MOST_IDLE_STEPS = 10  # with most jobs settled, a turn soon has nothing new to try


class Baselines(Resumable):
    """Their searches take turns. Each has a share of the budget, and of any time limit."""

    saved = ("designs", "turn", "budget", "offered_at", "is_starved")

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._plan = ledger, ledger.plan
        self._turns = turns_of(
            self._plan, is_by_trial=ledger.pacing.is_by_trial, is_slow=ledger.pacing.is_slow
        )
        self.designs = np.tile(self._plan.undone, (len(WAYS), len(ledger.ladders), 1))
        self.are_all = len(ledger.ladders) == 1 and not self._plan.has_budgets  # that is needed
        self.turn = self.budget = self.offered_at = 0
        self.is_starved = np.zeros(len(WAYS), bool)  # of time, so that its failure says nothing
        self.start: Designs | None = None  # for the final design
        self._runner: Runner | None = None
        self._end: deadline.Deadline | None = None

    @property
    def are_done(self) -> bool:
        return self.turn == len(self._turns)

    @property
    def share_of_budget(self) -> float:
        return sum(turn.share for turn in self._turns)

    @property
    def plans(self) -> dict[int, Designs]:
        """Those that are complete, by their way to plan."""
        begun = {turn.way for turn in self._turns[: self.turn]}
        waiting = {turn.way for turn in self._turns[self.turn :]}
        plans = self._plan.of_stages(self.designs.swapaxes(0, 1))
        return {way: plans[way] for way in sorted(begun - waiting)}

    @property
    def all_now(self) -> Designs:
        """The final design built at once, even before each stage has its own operation."""
        return self._plan.of_stages(self.designs[ALL_NOW][:, None])[0]

    @property
    def to_report(self) -> dict[str, Designs]:
        return {
            NAMES[way]: plan
            for way, plan in self.plans.items()
            if way in NAMES and not self.is_starved[way]
        }

    def step(self) -> None:
        ledger, runner = self._ledger, self._runner or self._begin()
        if not self._end:
            self._end = deadline.current().share(self._share_of_the_rest)
            runner.ledger.keep_pace(self._end.left)
        if not runner.is_finished:
            runner.step()
        is_over = runner.is_finished or runner.idle_steps > _MOST_IDLE_STEPS or not self._end.left
        if is_over or not ledger.remaining:
            self._end_turn(runner)
        elif (
            len(runner.ledger.archive.designs)
            and runner.ledger.evaluations > _OFFERS * self.offered_at
        ):
            self.offered_at = runner.ledger.evaluations
            self.offer()

    def offer(self) -> None:
        """The final design as it stands, so that a run cut short has a plan."""
        if (runner := self._runner) and not self.turn:
            count = max(len(runner.ledger.archive.designs), 1)
            self._ledger.make_sure(self._plan.all_now(self._found(runner)[:count]))

    def cut_short(self) -> None:
        if self._runner and not self.turn:
            self._runner.ledger.promote()
            self.offer()

    def state(self, prefix: str = "") -> dict[str, np.ndarray]:
        own = self._runner.state(f"{prefix}runner.") if self._runner else {}
        return super().state(prefix) | own

    def restore(self, state: Mapping[str, np.ndarray], prefix: str = "") -> None:
        super().restore(state, prefix)
        if self.budget:
            self._begin(is_fresh=False).restore(state, f"{prefix}runner.")

    @property
    def _share_of_the_rest(self) -> float:
        if self.are_all:
            return 1.0
        spent = sum(turn.share for turn in self._turns[: self.turn])
        return self._turns[self.turn].share / (1 - spent)

    def _begin(self, *, is_fresh: bool = True) -> Runner:
        ledger, turn = self._ledger, self._turns[self.turn]
        self.budget = self.budget or max(int(self._share_of_the_rest * ledger.remaining), 1)
        self._restriction, start = problem_of_turn(self._plan, turn, self.designs)
        start = start if self.turn else self.start
        evaluator = Evaluator(
            self._restriction.problem.with_search(evaluations=self.budget, time_limit=None),
            ledger.evaluator.engine.name,
            threads=ledger.evaluator.workers.count,
        )
        effort = 1 if self.are_all else turn.share
        self._runner = Runner(
            evaluator, is_judged=ledger.is_judged, payer=ledger, effort=effort, is_last=False
        )
        if start is not None and is_fresh:
            self._runner.ledger.adopt(self._restriction.reduced(start)[None])
        return self._runner

    def _found(self, runner: Runner) -> Designs:
        """The cheapest first."""
        archive = runner.ledger.archive
        designs = np.vstack([archive.designs, archive.reserves])
        return self._restriction.whole(designs if len(archive.designs) else archive.closest)

    def _end_turn(self, runner: Runner) -> None:
        runner.ledger.promote()
        is_late = bool(self._end and not self._end.left)
        turn, found, ledger = self._turns[self.turn], self._found(runner), self._ledger
        self.designs[turn.way, turn.stage] = found[0]
        self.is_starved[turn.way] |= is_late and not len(runner.ledger.archive.designs)
        if not self.turn:
            self.designs[[ALL_NOW, PUT_OFF]] = found[0]
            ledger.make_sure(self._plan.all_now(found))
        self.turn, self.budget, self._runner, self._end = self.turn + 1, 0, None, None
        if turn.way in self.plans:
            ledger.make_sure(self.plans[turn.way][None])
        ledger.adopt(ledger.archive.designs[:0])
