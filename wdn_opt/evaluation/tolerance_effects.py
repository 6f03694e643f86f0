"""What each option is estimated to do to failure tolerance."""

import numpy as np

from wdn_opt.arrays import Designs, Floats
from wdn_opt.compiled.blocks import by_design
from wdn_opt.evaluation.closures import Closures
from wdn_opt.evaluation.workers import Workers
from wdn_opt.hydraulics.native.setup import build_system
from wdn_opt.hydraulics.sensitivity.estimates import Sensitivities
from wdn_opt.metrics.reliability import failure_odds, tolerance_of

_SCREENED = 64  # closures whose sensitivities are taken: those that lose most


class ToleranceEffects:
    """An option changes what arrives under each closure, and how often its own pipe fails."""

    def __init__(self, closures: Closures) -> None:
        self._closures, self._alone = closures, Workers(1)
        problem = closures.problem
        self._sensitivities = Sensitivities(problem, build_system(problem, closures.law))
        self._odds = failure_odds(problem.choices.diameter[closures.pipes])

    def __call__(self, design: Designs) -> Floats:
        """[decision, option], in the load case that is least tolerant."""
        closures, choices = self._closures, self._closures.problem.choices
        found = closures.deliveries(design[None], self._alone)
        case = int(closures.measures(design[None], found)[1].argmin())
        delivered, decision = np.nan_to_num(found.failed[0, case]), choices.decision_of[found.pipes]
        odds = self._odds[np.arange(len(decision)), np.append(design, 0)[decision]]

        def if_changed(by_option: Floats, now: Floats) -> Floats:
            total = np.zeros((len(design) + 1, by_option.shape[1]))
            np.add.at(total, decision, by_option - now[:, None])
            return now.sum() + total[:-1]

        all_sound = np.exp(-if_changed(np.log1p(self._odds), np.log1p(odds)))
        surplus = if_changed(self._odds * (delivered[:, None] - 0.5), odds * (delivered - 0.5))
        loss = odds * (1 - delivered) * np.isfinite(found.failed[0, case])
        worst = np.argsort(-loss, kind="stable")[: min(_SCREENED, np.count_nonzero(loss))]
        if len(worst):
            surplus += self._through_heads(design, case, found.pipes[worst], odds[worst])
        return tolerance_of(all_sound, surplus)

    def _through_heads(
        self, design: Designs, case: int, closed: np.ndarray, odds: Floats
    ) -> Floats:
        count = len(closed)
        solution = self._closures.solve(np.tile(design, (count, 1)), closed)
        head, flow = (by_design(array, count) for array in (solution.head, solution.flow))
        slope = self._closures.slopes(head)[:, case]
        by_head = np.zeros(head[:, case].shape)
        by_head[:, : slope.shape[1]] = slope * odds[:, None]
        heads, flows = (np.ascontiguousarray(array[:, case]) for array in (head, flow))
        estimates = self._sensitivities.at(design, heads, flows, np.full(count, case))
        effects = estimates.effects(np.arange(count), by_head, np.zeros(flow[:, case].shape))
        room = odds * (1 - self._closures.shares(solution, count)[:, case])  # shares end at 0 and 1
        return effects.clip((room - odds)[:, None, None], room[:, None, None]).sum(axis=0)
