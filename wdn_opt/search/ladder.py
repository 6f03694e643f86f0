"""One stage's scores: cheaply for most designs, and with certainty for those that matter.

Of many scenarios only a few bind, so only those are tracked. Of many days the first few settle
most changes. To be sure, a design is solved under everything, and then perhaps by EPANET.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.evaluation.evaluator import Evaluator, Simulation
from wdn_opt.evaluation.feasibility import is_feasible
from wdn_opt.metrics.scores import COST, DEFICIT, EXCESS, UNSOLVED
from wdn_opt.problem.limits import TOLERANCE
from wdn_opt.problem.model import NONE, Problem
from wdn_opt.problem.scenarios import as_sought, first_days
from wdn_opt.search.cache import Cache
from wdn_opt.search.resumable import Resumable

# The rungs: the first days, and all. They are one where a short one would save little.
SHORT = 0
WHOLE = -1
BRANCHES = 2  # whatever the number of threads, on which no result may depend
_FEW = 8  # so many scenarios are all solved every time
_CONSIDERED = 400  # of a design's failing scenarios, at one time
_FIRST_DAYS = 4  # in two or three, draining a tank seems a saving
_LEAST_SHORTENING = 2  # times fewer steps, for a short rung to be worth having
_SURE_REMEMBERED = 4000  # designs


def always_solved(problem: Problem) -> Ints:
    """The scenarios that the benefits come from, or else one to start with."""
    required = np.flatnonzero([not problem.load_cases[n].advisory for n in problem.scenarios[:, 0]])
    if len(required) <= _FEW:
        return required
    if problem.benefits:
        return np.arange(len(problem.ordinary_cases))
    is_priced = (problem.scenarios == (problem.energy_case, NONE)).all(axis=1)
    return np.flatnonzero(is_priced if is_priced.any() else problem.sets_limits)[:1]


class Ladder(Resumable):
    saved = ("added", "caches", "sure_cache", "mispricing")

    def __init__(self, stage: Problem, like: Evaluator, remembered: int, is_judged: bool) -> None:
        """It has the engine and threads of `like`. If it `is_judged`, EPANET has the last word."""

        def evaluator(problem: Problem, engine: str = like.engine.name) -> Evaluator:
            is_same = problem is like.problem and engine == like.engine.name
            how = {"threads": like.workers.count, "closing_engine": like.engine.name}
            made = like if is_same else Evaluator(problem, engine, **how)  # type: ignore[arg-type]
            made.forgives_deadline = True
            return made

        self.problem = problem = as_sought(stage)
        self.rungs, short = [evaluator(problem)], first_days(problem, _FIRST_DAYS)
        if short.steps.sum() * _LEAST_SHORTENING <= problem.steps.sum():
            config = problem.config.model_copy(
                update={"objectives": ["cost"], "own_objectives": None}
            )
            self.rungs.insert(SHORT, evaluator(replace(short, config=config)))
        self._judge = evaluator(problem, "epanet") if is_judged else None
        self._first, self._branch = always_solved(problem), 0
        self.added = np.zeros(0, np.int64)  # only ever grows, so a scenario keeps its place
        decisions = len(problem.choices.sizes)
        self.caches = [Cache(decisions, remembered, BRANCHES) for _ in self.rungs]
        self.sure_cache = Cache(decisions, min(remembered, _SURE_REMEMBERED), 1)
        self.mispricing = 0.0  # what the first days' energy lacked, when last compared
        threads = -(-like.workers.count // BRANCHES)
        self._rungs_of = [[x.with_threads(threads) for x in self.rungs] for _ in range(BRANCHES)]

    @property
    def scenarios(self) -> Ints:
        """Those that are tracked."""
        return self.problem.scenarios[self._tracked]

    def is_exact(self, rung: int) -> bool:
        """Whether its scores need no making sure."""
        is_complete = len(self._first) + len(self.added) == len(self.problem.scenarios)
        return is_complete and not self._judge and self.rungs[rung] is self.rungs[WHOLE]

    def branch(self, number: int) -> "Ladder":
        """For one thread, which may score and simulate, but not make sure."""
        branch = copy(self)
        branch._branch, branch.rungs = number, self._rungs_of[number]
        return branch

    def take_solves(self) -> int:
        return sum(rung.take_solves() for rung in self.rungs)

    def forget(self) -> None:
        for cache in (*self.caches, self.sure_cache):
            cache.forget()

    def score(self, designs: Designs, rung: int, most: int) -> tuple[Floats, int]:
        """Of those that are not known, the first `most` are solved. Also how many that were."""
        solved = []

        def evaluate(fresh: Designs) -> Floats:
            solved.append(len(fresh))
            return self.rungs[rung](fresh, self.scenarios)

        scores = self.caches[rung].through(designs, evaluate, most, self._branch)
        return self._corrected(designs, scores, rung), sum(solved)

    def simulate(self, designs: Designs, rung: int, *, tolerance: bool) -> Simulation:
        found = self.rungs[rung].simulate(designs, self.scenarios, tolerance=tolerance)
        return found._replace(scores=self._corrected(designs, found.scores, rung))

    def sure(self, designs: Designs) -> Floats:
        """Some of the scenarios that fail are tracked from now on."""
        tracked, (cheap, _) = len(self.added), self.score(designs, SHORT, 0)
        scores = self.sure_cache.through(designs, self._solved_in_full, len(designs), 0)
        is_comparable = is_feasible(scores) & (cheap[:, COST] < UNSOLVED)
        if len(self.rungs) > 1 and is_comparable.any():
            self.mispricing += float((scores - cheap)[is_comparable, COST].mean())
        if len(self.added) > tracked:
            for cache in self.caches:
                cache.forget()
        return scores

    @property
    def _tracked(self) -> Ints:
        return np.concatenate([self._first, self.added])

    def _corrected(self, designs: Designs, scores: Floats, rung: int) -> Floats:
        """By the sure scores, where those are known."""
        if self.is_exact(rung):
            return scores
        if self.rungs[rung] is not self.rungs[WHOLE]:
            scores[scores[:, COST] < UNSOLVED, COST] += self.mispricing
        known = self.sure_cache.through(designs, self._solved_in_full, 0, 0)
        return np.where(known[:, [COST]] < UNSOLVED, known, scores)

    def _solved_in_full(self, designs: Designs) -> Floats:
        whole, everything = self.rungs[WHOLE], self.problem.scenarios
        if self._judge and len(self._tracked) == len(everything):
            return self._judge(designs)
        by_scenario = whole.by_scenario(designs, everything)
        breach = (by_scenario[..., DEFICIT] + by_scenario[..., EXCESS]) * self.problem.sets_limits
        for design, missed in zip(designs, breach):
            self._track_worst(design, missed)
        return (
            self._judge(designs) if self._judge else whole.joined(designs, by_scenario, everything)
        )

    def _track_worst(self, design: Designs, missed: Floats) -> None:
        """One scenario for each part of the network that runs short."""
        problem, tracked = self.problem, self._tracked
        worst = np.argsort(-missed, kind="stable")[
            : min(_CONSIDERED, int((missed > TOLERANCE).sum()))
        ]
        is_new = ~np.isin(worst, tracked)
        if not is_new.any():
            return
        simulation = self.rungs[WHOLE].simulate(
            design[None], problem.scenarios[worst], tolerance=False
        )
        is_first = np.append(True, np.diff(simulation.scenarios, axis=0).any(axis=1))
        heads = np.minimum.reduceat(simulation.lowest_head[0], np.flatnonzero(is_first))
        is_covered, has_tank = np.zeros(problem.network.junctions, bool), False
        for scenario, head, is_untracked in zip(worst, heads, is_new):
            spare = head[: len(is_covered)] - problem.case_of(scenario).min_head
            if (
                spare.min() >= 0
                and problem.load_cases[problem.scenarios[scenario, 0]].conditions.starts
            ):
                is_new_part, has_tank = not has_tank, True  # the hours around it fail alike
            else:
                is_new_part = spare.min() >= 0 or not is_covered[spare.argmin()]
            if is_new_part:
                is_covered |= spare < 0.5 * min(spare.min(), 0)
                self.added = np.append(self.added, [scenario] * int(is_untracked)).astype(np.int64)
