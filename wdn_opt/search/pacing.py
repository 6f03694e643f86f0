"""How much work evaluations and guided steps are, so that budgets need no clock.

The unit of work is one link in one solution by the native engine.
"""

import numpy as np

from wdn_opt.compiled.lanes import LANES
from wdn_opt.problem.model import NONE, Problem
from wdn_opt.problem.scenarios import as_sought, first_days
from wdn_opt.problem.uncertainty import Draw, covered_cases, sample_count
from wdn_opt.search.tracking import always_solved

_SLOWNESS = {"native": 1, "epanet": 16}
_DEFAULT_WORK = 400_000_000  # about half a minute of one core
_EVALUATIONS_PER_DECISION, _FEWEST_EVALUATIONS = 10_000, 2000
_ANNEALING_SHARE = 0.3  # of that work, in the default search for least cost
_TRACKING_ALLOWANCE = 4  # a problem with very many scenarios may take this much longer
_BURSTS_TRACKED = 0.9  # of the segments, since each leaves dead ends of its own
# Where the search is by trial. Seeds agree after so many trials, unless the wait would be too long.
_TRIALS, _TRIALS_PER_PART, _TRIALS_PER_PIPE, _MOST_TRIAL_WORK = 10_000, 2_500, 150, 12
_TIME_LIMIT_ALLOWANCE = 3  # times that budget, if a time limit leaves room
_FEWEST_TRIALS = 500  # two short walks
_SLOW_IN_FULL, _SLOW_TRIALS = 3_000_000, 2700  # a plan then takes seconds to make sure of
_TRIED_DAYS = 6  # on average
_ROUND_WORK, _MOST_BLOCKS = 64_000, 4  # a smaller round would be mostly Python's time
_TRIAL_STEP_WORK, _ROUNDS = 4_000_000, (2, 25)  # about half a second, between two checkpoints
_EQUIPMENT_ALLOWANCE = 3  # for the other searches
_LATER_STEP = 0.5  # of a period, which starts from the step before
_CLOSURE, _QUICK_TIME, _TOLERANCE_ALLOWANCE = 1.5, 0.15, 4
_SAMPLED = 0.6  # of the designs that are tried: those that hold without any uncertainty
_AFTER_STAND_IN = 0.5  # of the usual budget: for robustness, it finds most of the front
_SLOW = 20_000  # an evaluation beside which a guided step is nothing
_STEP_WORK, _STEP_WORK_PER_LINK, _STEP_WORK_PER_SCENARIO = 25_000, 13, 3


_EVALUATIONS_TO_BEGIN = 600  # a few dozen steps of a block of descents
_GUIDED_WORK, _GUIDED_WORK_PER_LINK = 50_000, 100  # through a period, with its tanks


class Pacing:
    def __init__(self, problem: Problem, engine: str) -> None:
        self._problem, links = problem, len(problem.network.link_ids)
        first, count = len(always_solved(problem)), len(problem.scenarios)
        self._tracked = first + min(count - first, round(3 * (count - first) ** 0.5))  # a guess
        sweeps = (case.sweep.incidents for case in problem.load_cases if case.sweep)
        bursts = sum(len({*own.shutdown.tolist()} - {NONE}) for own in sweeps)
        self._tracked = max(self._tracked, round(_BURSTS_TRACKED * bursts))
        steps = float(np.mean(problem.steps[problem.scenarios[:, 0]]))
        steps = 1 + (steps - 1) * _LATER_STEP
        self._evaluation = links * self._tracked * steps * _SLOWNESS[engine]
        self._quick, self.quick_share = self._evaluation, 0.0
        if "failure_tolerance" in problem.config.objectives:
            closing = _CLOSURE * links * int(problem.steps[problem.ordinary_cases].sum())
            self._evaluation += links * closing * _SLOWNESS[engine]
        if problem.needs_samples:
            solves = sample_count(problem, Draw.SEARCH) * len(covered_cases(problem))
            self._evaluation += links * solves * _SAMPLED * _SLOWNESS[engine]
        if self._evaluation > self._quick and problem.config.search.method == "auto":
            ratio = _QUICK_TIME * self._evaluation / self._quick
            self.quick_share = ratio / (1 + ratio)  # of the budget goes to a stand-in
        per_link = _STEP_WORK_PER_LINK + _STEP_WORK_PER_SCENARIO * self._tracked
        self._step = _STEP_WORK + links * per_link + self._evaluation
        self.is_quick = self._evaluation <= _SLOW and self._evaluation == self._quick
        is_repeated = any(case.conditions.until_settled for case in problem.load_cases)
        self.is_by_trial = problem.has_equipment or is_repeated
        self._trial = self._evaluation  # most trials see only the first days of a repeated case
        if is_repeated:
            self._trial *= first_days(problem, _TRIED_DAYS).steps.sum() / problem.steps.sum()
        # One design through all days of every load case, from each of its other starts.
        in_full = links * int(as_sought(problem).steps.sum()) * _SLOWNESS[engine]
        self.is_slow = problem.is_plan and is_repeated and in_full > _SLOW_IN_FULL
        native = self._trial / _SLOWNESS[engine]
        self.batch = LANES * int(np.clip(_ROUND_WORK / LANES // native, 1, _MOST_BLOCKS))
        self.rounds_in_a_step = int(np.clip(_TRIAL_STEP_WORK / self._trial / self.batch, *_ROUNDS))
        self.tried_at_once = _free_lanes(problem) if engine == "native" else 2
        # The lanes of two threads, where a solve is so slow that none should be spare.
        is_slow = engine == "native" and steps > 1 and self._evaluation > _SLOW
        self.least_batch = 2 * _free_lanes(first_days(problem, 1)) if is_slow else 1

    @property
    def evaluations_to_begin(self) -> int:
        """After about so many, its design is a sensible one."""
        return _EVALUATIONS_TO_BEGIN * len(self._problem.in_stages) * (1 + self.is_by_trial)

    def guided_steps(self, solutions: int) -> float:
        """So many take about as long as a block of designs that each need these solutions."""
        links = len(self._problem.network.link_ids)
        return LANES * links * solutions / (_GUIDED_WORK + _GUIDED_WORK_PER_LINK * links)

    def steps_as_long_as(self, evaluations: float) -> int:
        return int(evaluations * self._evaluation / self._step)

    @property
    def default_budget(self) -> int:
        """In step with the number of decisions, until the wait would grow long."""
        config = self._problem.config
        work = _DEFAULT_WORK * min(_TRACKING_ALLOWANCE, max(1, self._tracked / 12))
        if self.is_by_trial and config.search.method == "auto":
            return self._trials()
        if self._problem.has_equipment:
            work *= _EQUIPMENT_ALLOWANCE
        elif config.objectives == ["cost"] and config.search.method == "auto":
            work *= _ANNEALING_SHARE
        if "failure_tolerance" in config.objectives:
            work *= _TOLERANCE_ALLOWANCE
        work /= 1 - self.quick_share
        wanted = (
            _EVALUATIONS_PER_DECISION
            * len(self._problem.choices.sizes)
            * (1 + 2 * self.quick_share)
        )
        wanted *= _AFTER_STAND_IN if self._problem.needs_samples else 1
        fewest = np.clip(round(5 * _DEFAULT_WORK / self._evaluation, -2), 100, _FEWEST_EVALUATIONS)
        return int(max(fewest, float(f"{min(wanted, work / self._evaluation):.2g}")))

    def _trials(self) -> int:
        config, choices = self._problem.config, self._problem.choices
        wanted = _TRIALS + _TRIALS_PER_PART * len(choices.equipment.parts)
        wanted += _TRIALS_PER_PIPE * len(choices.decisions)
        wanted *= len(config.objectives) ** 0.5 * self.batch / LANES
        trials = max(min(wanted, _MOST_TRIAL_WORK * _DEFAULT_WORK / self._trial), _FEWEST_TRIALS)
        trials = min(trials, _SLOW_TRIALS) if self.is_slow else trials
        return int(float(f"{trials:.2g}")) * (
            _TIME_LIMIT_ALLOWANCE if config.search.time_limit else 1
        )


def _free_lanes(problem: Problem) -> int:
    """So many designs take not much longer than one. A sweep fills the lanes by itself."""
    steps = problem.steps[problem.scenarios[:, 0]]
    swept = steps[problem.scenarios[:, 1] != NONE].sum()
    return int(np.clip(LANES * (steps.sum() - swept) / max(swept, 1), 1, LANES))
