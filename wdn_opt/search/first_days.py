"""The first days of a repeated load case stand in for all of them.

Later on, heads drift a little lower or higher. That drift is learnt from designs that were solved
in full, and is added to the first days' heads. Where it is no guide, more days are taken.
"""

from dataclasses import replace

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.evaluation.feasibility import is_feasible
from wdn_opt.metrics.scores import COST, DEFICIT, EXCESS
from wdn_opt.problem.model import Problem
from wdn_opt.problem.scenarios import first_days, origin_of, with_step
from wdn_opt.search.resumable import Resumable
from wdn_opt.units import HOUR

_DAYS = 2, 4, 8  # the first alone owes too much to the tanks' first levels
_PRICED_DAYS = 4  # at least. In two or three, draining a tank seems to save energy
_ROUGH_STEP = HOUR  # where the file has a shorter one
_LEAST_SHORTENING = 2  # times fewer steps, for the first days to be worth having
_MILD_DEFICIT, _MILD_EXCESS = 10.0, 1.0  # m. An empty tank counts for more
_MOST_DRIFT = 1.0  # m, where a junction fails. With more, these days miss its worst state
_COVERED = 0.75  # of the designs drift by less than is allowed for
_SPARE = 0.08  # m more if none held, since the next designs will drift a little differently
_OUTWARD = np.array([-1, 1])[:, None, None]  # for the lowest heads, and for the highest


class FirstDays(Resumable):
    """It has a few versions of the problem, each longer than the last. Beyond them is the whole."""

    saved = ("version", "least_version", "drift", "mispricing", "is_wanted", "is_frozen")

    def __init__(self, whole: Evaluator) -> None:
        problem = whole.problem
        cases, self._whole = problem.load_cases, whole
        self.origins = np.array([origin_of(problem, number) for number in range(len(cases))])
        is_repeated = np.array([case.conditions.is_repeated and not case.sweep for case in cases])
        self._is_repeated = is_repeated[problem.scenarios[:, 0]]  # by scenario
        # By scenario. The drift stands in for other first levels, unless those fail badly.
        self.is_wanted = self.origins[problem.scenarios[:, 0]] == problem.scenarios[:, 0]
        self._versions = _versions(problem) if is_repeated.any() else []
        self.version = self.least_version = 0
        self.drift = np.zeros((2, len(cases), len(problem.network.node_ids)))
        self.mispricing = 0.0  # what the first days' energy lacks
        self.is_frozen = False
        self._evaluators: dict[tuple[int, bool], Evaluator] = {}

    @property
    def are_all(self) -> bool:
        return self.version >= len(self._versions)

    def evaluator(self) -> Evaluator:
        """With the drift as it is now."""
        if self.are_all:
            return self._whole
        drifting = self._plain.with_threads(self._whole.workers.count)
        drifting.drift = self.drift
        return drifting

    def freeze(self) -> None:
        """With no drift and the true step, a design that fails in these days is sure to fail."""
        self.drift, self.is_frozen = np.zeros_like(self.drift), True

    def vary(self) -> None:
        """On to the next version, or round to the first that has not misled."""
        is_last = self.version + 1 == len(self._versions)
        self.version = self.least_version if is_last else self.version + 1
        self.drift = np.zeros_like(self.drift)

    def learn(self, designs: Designs, by_scenario: Floats, heads: Floats) -> None:
        """From these designs' scores and extreme heads through all days."""
        scenarios, is_mild = self._whole.problem.scenarios, _is_mild(by_scenario)
        is_origin = self._is_repeated & (self.origins[scenarios[:, 0]] == scenarios[:, 0])
        is_sound = is_mild[:, is_origin].all(axis=1)
        while not self.are_all:
            first, first_heads = self._plain.with_extremes(designs, scenarios[is_origin])
            seems_sound = _is_mild(first).all(axis=1)
            is_guide = seems_sound & is_mild[:, self._is_repeated].all(axis=1)
            drifts = self._drifts(heads, first_heads)
            is_blind = self._is_blind(heads, drifts) & self._has_more_days
            is_misled = (seems_sound != is_sound) | is_blind
            if is_misled.sum() <= (is_sound & ~is_misled).sum():
                if is_guide.any():
                    holds = is_feasible(by_scenario)[:, self._is_repeated].all(axis=1)
                    self._set_drift(drifts[is_guide], bool(holds.any()))
                    bills = (by_scenario[:, is_origin, COST] - first[..., COST]).sum(axis=1)
                    self.mispricing = float(bills[is_guide].mean())
                break
            self.version = self.least_version = self.version + 1
            self.drift = np.zeros_like(self.drift)
        self.is_wanted = self.is_wanted | (2 * (~is_mild[is_sound]).sum(axis=0) > is_sound.sum())

    def _drifts(self, heads: Floats, first_heads: Floats) -> Floats:
        """How much further out each extreme lies, from whichever first levels."""
        with np.errstate(invalid="ignore"):  # a dry junction has no head
            moved = np.nan_to_num(
                _OUTWARD * (heads - first_heads[:, :, self.origins]), posinf=0, neginf=0
            )
        for case, origin in enumerate(self.origins):
            moved[:, :, origin] = np.maximum(moved[:, :, origin], moved[:, :, case])
        return moved * (self.origins == np.arange(len(self.origins)))[:, None]

    @property
    def _has_more_days(self) -> bool:
        """Whether the next version has. One with a shorter step would see the same states."""
        this, *later = self._versions[self.version :]
        return bool(later) and later[0].network is this.network

    def _is_blind(self, heads: Floats, drifts: Floats) -> Bools:
        """By design: whether a junction fails in a state that these days do not come near."""
        least = np.array([case.min_head for case in self._whole.problem.load_cases])
        lowest, sag = (x[:, 0, :, : least.shape[1]] for x in (heads, drifts))
        return np.count_nonzero((lowest < least) & (sag > _MOST_DRIFT), axis=(1, 2)) > 0

    def _set_drift(self, drifts: Floats, any_holds: bool) -> None:
        """It only grows while no design holds."""
        size = np.quantile(drifts, _COVERED, axis=0)
        if not any_holds:
            size = np.maximum(size, _OUTWARD * self.drift) + _SPARE * (size != 0)
        self.drift = _OUTWARD * size

    @property
    def _plain(self) -> Evaluator:
        if (key := (self.version, self.is_frozen)) not in self._evaluators:
            problem = self._versions[self.version]
            if self.is_frozen and problem.network is not self._whole.problem.network:
                problem = replace(problem, network=self._whole.problem.network)
            self._evaluators[key] = self._whole.of(problem)
        return self._evaluators[key]


def _versions(whole: Problem) -> list[Problem]:
    """In rough steps, if the file's are shorter, and then in its own."""
    network, cases = whole.network, whole.load_cases
    is_priced = whole.config.energy and cases[whole.energy_case].conditions.is_repeated
    config = whole.config.model_copy(update={"objectives": ["cost"], "own_objectives": None})
    plain = replace(whole, config=config)
    versions = [first_days(plain, days) for days in _DAYS if days >= _PRICED_DAYS or not is_priced]
    versions = list({int(version.steps.sum()): version for version in versions}.values())
    if network.hydraulic_step < min(_ROUGH_STEP, network.loading.step):
        rough = with_step(network, _ROUGH_STEP)
        versions[:-1] = [replace(version, network=rough) for version in versions]
    return [x for x in versions if x.steps.sum() * _LEAST_SHORTENING <= whole.steps.sum()]


def _is_mild(scores: Floats) -> Bools:
    return (scores[..., DEFICIT] < _MILD_DEFICIT) & (scores[..., EXCESS] < _MILD_EXCESS)
