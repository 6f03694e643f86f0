"""One stage's scores: cheaply for most designs, and with certainty for those that matter.

Most designs are solved only in the tracked scenarios, and only through the first days. A good one
climbs: to all scenarios, then to all days, and then perhaps to EPANET.
"""

from collections.abc import Mapping
from copy import copy

import numpy as np

from wdn_opt import deadline
from wdn_opt.arrays import Bools, Designs, Floats, Ints
from wdn_opt.evaluation.evaluator import Evaluator, Simulation
from wdn_opt.evaluation.feasibility import is_feasible
from wdn_opt.evaluation.robustness import Robustness
from wdn_opt.metrics.scores import COST, DEFICIT, EXCESS, UNSOLVED
from wdn_opt.problem.limits import TOLERANCE
from wdn_opt.problem.model import NONE, Problem
from wdn_opt.problem.scenarios import as_sought
from wdn_opt.problem.uncertainty import Draw
from wdn_opt.search.age_anchor import AgeAnchor
from wdn_opt.search.cache import Cache
from wdn_opt.search.first_days import FirstDays
from wdn_opt.search.resumable import Resumable
from wdn_opt.search.tracking import always_solved, failures_to_track, worth_tracking

# The rungs: the first days, and all. They are one where a short one would save little.
SHORT, WHOLE = 0, 1
BRANCHES = 2  # whatever the number of threads, on which no result may depend
_SURE_REMEMBERED = 4000  # designs


class Ladder(Resumable):
    saved = ("added", "caches", "sure_caches", "verdicts", "first_days", "revision", "anchor")

    def __init__(
        self,
        stage: Problem,
        like: Evaluator,
        remembered: int,
        is_judged: bool,
        *,
        is_inner: bool = False,
    ) -> None:
        """It has the engine and threads of `like`. If it `is_judged`, EPANET has the last word."""
        self.problem = problem = as_sought(stage)
        like.forgives_deadline = True
        self._whole = like if problem is like.problem else like.of(problem)
        self._judge = like.of(problem, "epanet") if is_judged else None
        self.first_days = FirstDays(self._whole)
        self.anchor = AgeAnchor(self._whole, has_last_word=not is_inner)
        self._first, self._branch = always_solved(problem), 0
        self.added = np.zeros(0, np.int64)  # only ever grows, so a scenario keeps its place
        self.revision = 0  # scores from before it last grew do not compare with later ones
        decisions, rungs = len(problem.choices.sizes), 1 if self.first_days.are_all else 2
        self.caches = [Cache(decisions, remembered, BRANCHES) for _ in range(rungs)]
        few = min(remembered, _SURE_REMEMBERED)
        self.sure_caches = [Cache(decisions, few, 1) for _ in range(rungs)]
        sampled = self._whole.robustness
        self._trial = None
        if sampled and sampled.limit:
            self._trial = Robustness(problem, like.engine.name, Draw.TRIAL)
        has_verdicts = is_judged or len(self.anchor.ages) or self._trial
        self.verdicts = [Cache(decisions, few, 1)] if has_verdicts else []
        self._set_rungs()

    def scenarios(self, rung: int) -> Ints:
        """Those that are tracked."""
        return self.problem.scenarios[self._tracked[self._is_wanted(rung)[self._tracked]]]

    def steps(self, rung: int) -> int:
        """Of one design in those scenarios: a measure of time."""
        return int(self.rungs[rung].problem.steps[self.scenarios(rung)[:, 0]].sum())

    @property
    def all_steps(self) -> int:
        """Likewise, of every load case through all days."""
        return int(self.problem.steps.sum())

    @property
    def is_shortened(self) -> bool:
        return not self.first_days.are_all

    def is_exact(self, rung: int) -> bool:
        """Whether all its scenarios are tracked."""
        return bool(len(self.scenarios(rung)) == self._is_wanted(rung).sum())

    def branch(self, number: int) -> "Ladder":
        """For one thread, which may score and simulate, but not make sure."""
        branch = copy(self)
        branch._branch, branch.rungs = number, self._rungs_of[number]
        return branch

    def take_solves(self) -> int:
        return sum(rung.take_solves() for rung in self.rungs)

    def forget(self) -> None:
        for cache in (*self.caches, *self.sure_caches, *self.verdicts):
            cache.forget()

    def freeze(self) -> None:
        """From now on, a design that fails on the short rung is sure to fail."""
        if self.is_shortened:
            self.first_days.freeze()
            self._revise()

    def vary(self) -> None:
        """For when its short rung leads to nothing better."""
        if self.is_shortened:
            self.first_days.vary()
            self._revise()

    def restore(self, state: Mapping[str, np.ndarray], prefix: str = "") -> None:
        super().restore(state, prefix)
        self._set_rungs()

    def score(self, designs: Designs, rung: int, most: int) -> tuple[Floats, int]:
        """Of those that are not known, the first `most` are solved. Also how many that were."""
        solved = []

        def evaluate(fresh: Designs) -> Floats:
            solved.append(len(fresh))
            return self.rungs[rung](fresh, self.scenarios(rung))

        cache = self.caches[self._place(rung)]
        scores = cache.through(designs, evaluate, most, self._branch)
        return self._corrected(designs, scores, rung), sum(solved)

    def simulate(self, designs: Designs, rung: int, *, tolerance: bool) -> Simulation:
        found = self.rungs[rung].simulate(designs, self.scenarios(rung), tolerance=tolerance)
        return found._replace(scores=self._corrected(designs, found.scores, rung))

    def sure(self, designs: Designs, rung: int = WHOLE) -> Floats:
        """In all scenarios. Some of those that fail are tracked from now on."""
        revision, is_short = self.revision, self._is_short(rung)
        evaluate = self._in_first_days if is_short else self._in_all_days
        scores = self.sure_caches[self._place(rung)].through(designs, evaluate, len(designs), 0)
        scores = self._corrected(designs, scores, rung)
        self._forget_since(revision)
        return scores

    def judged(self, designs: Designs) -> Floats:
        """For designs that hold by `sure`: EPANET's periods and ages, and a trial on more
        samples."""
        if not self.verdicts:
            return self.sure(designs)
        return self.verdicts[0].through(designs, self._last_word, len(designs), 0)

    @property
    def _tracked(self) -> Ints:
        return np.concatenate([self._first, self.added])

    def _is_short(self, rung: int) -> bool:
        return rung == SHORT and self.is_shortened

    def _place(self, rung: int) -> int:
        """Of its caches."""
        return 0 if self._is_short(rung) else -1

    def _is_wanted(self, rung: int) -> Bools:
        """By scenario."""
        return self.first_days.is_wanted | (not self._is_short(rung))

    def _set_rungs(self) -> None:
        self.rungs = [self.first_days.evaluator(), self._whole]
        for rung in self.rungs:
            rung.age_bounds = self.anchor.bounds(rung)
        threads = -(-self._whole.workers.count // BRANCHES)
        self._rungs_of = [[x.with_threads(threads) for x in self.rungs] for _ in range(BRANCHES)]

    def _revise(self) -> None:
        self.revision += 1
        self._set_rungs()
        self._forget_since(self.revision - 1)

    def _forget_since(self, revision: int) -> None:
        for cache in (*self.caches, *self.sure_caches[:-1]) if self.revision > revision else ():
            cache.forget()

    def _corrected(self, designs: Designs, scores: Floats, rung: int) -> Floats:
        """By the surer scores, where those are known."""
        caches = [] if self.is_exact(WHOLE) and not self._is_short(rung) else self.sure_caches[-1:]
        if self._is_short(rung):
            scores = self._known(self.sure_caches[0], designs, scores)
            scores[scores[:, COST] < UNSOLVED, COST] += self.first_days.mispricing
        for cache in (*caches, *self.verdicts):
            scores = self._known(cache, designs, scores)
        return scores

    def _known(self, cache: Cache, designs: Designs, otherwise: Floats) -> Floats:
        known = cache.through(designs, self._in_all_days, 0, 0)
        return np.where(known[:, [COST]] < UNSOLVED, known, otherwise)

    def _in_first_days(self, designs: Designs) -> Floats:
        short, wanted = self.rungs[SHORT], np.flatnonzero(self._is_wanted(SHORT))
        scenarios = self.problem.scenarios[wanted]
        by_scenario = short.by_scenario(designs, scenarios)
        self._track(short, designs, by_scenario, wanted)
        return short.joined(designs, by_scenario, scenarios)

    def _last_word(self, designs: Designs) -> Floats:
        if self._judge:
            problem = self.problem
            is_period = np.array([case.is_period for case in problem.load_cases])
            is_period[problem.ordinary_cases] = True  # which the benefits come from
            cases, incidents = problem.scenarios.T
            scores = self._judge(designs, problem.scenarios[is_period[cases] & (incidents == NONE)])
        else:
            scores = self.sure_caches[-1].through(designs, self._in_all_days, len(designs), 0)
        if self._trial:
            rows = np.flatnonzero(is_feasible(scores))
            scores[rows, EXCESS] += self._trial.excess(
                self._trial(designs[rows], self._whole.workers)
            )
        for row in np.flatnonzero(is_feasible(scores)) if len(self.anchor.ages) else ():
            with deadline.lifted():  # or the design would be lost
                excess, has_moved = self.anchor.judge(designs[row])
            scores[row, EXCESS] += excess
            if has_moved:
                self.sure_caches[-1].forget()
                self._revise()
        return scores

    def _in_all_days(self, designs: Designs) -> Floats:
        whole, scenarios = self._whole, self.problem.scenarios
        if self.is_shortened:
            by_scenario, heads = whole.with_extremes(designs, scenarios)
            if not (self.first_days.is_frozen or deadline.current().is_overdue):
                self.first_days.learn(designs, by_scenario, heads)
                self.revision += 1
                self._set_rungs()
        else:
            by_scenario = whole.by_scenario(designs, scenarios)
        self._track(self.rungs[SHORT], designs, by_scenario, np.arange(len(scenarios)))
        return whole.joined(designs, by_scenario, scenarios)

    def _track(self, rung: Evaluator, designs: Designs, by_scenario: Floats, solved: Ints) -> None:
        missed = np.zeros((len(designs), len(self.problem.scenarios)))
        missed[:, solved] = by_scenario[..., DEFICIT] + by_scenario[..., EXCESS]
        self._track_backlog(by_scenario, solved)
        cases = self.problem.scenarios[:, 0]
        origins = np.unique(cases, return_index=True)[1][self.first_days.origins[cases]]
        is_variant = self.first_days.origins[cases] != cases
        missed[is_variant & (missed[:, origins] > TOLERANCE)] = 0  # one start shows that
        for design, own in zip(designs, missed * self.problem.sets_limits):
            more = worth_tracking(rung, design, own, self._tracked)
            self.added, self.revision = np.append(self.added, more), self.revision + len(more)

    def _track_backlog(self, by_scenario: Floats, solved: Ints) -> None:
        """If too many of today's failures remain, enough of them are tracked to show that."""
        if not (waivers := self._whole.waivers):
            return
        is_beyond = waivers.excess(by_scenario, self.problem.scenarios[solved]) > 0
        for own in by_scenario[is_beyond]:
            more = failures_to_track(own, solved, self._tracked, waivers.allowed)
            self.added, self.revision = np.append(self.added, more), self.revision + len(more)
