"""An ordinary problem with fewer options, since a plan's other stages have settled the rest."""

from dataclasses import replace
from typing import Any

import numpy as np

from wdn_opt.arrays import Bools, Designs
from wdn_opt.problem.model import Choices, Problem
from wdn_opt.problem.plan import Plan

_BY_DECISION = "cost", "carbon"
_BY_LINK = "diameter", "roughness", "price", "is_laid", "rating"


class Restriction:
    """A job that `is_fixed` is as in `design`. One that `is_either` is so, or not done at all.

    Both are by job. The second kind will be done later anyway, so it costs only the `interest`,
    as a share of its price. `problem` is for a search, and `whole` turns its designs back.
    """

    def __init__(
        self,
        plan: Plan,
        problem: Problem,
        design: Designs,
        is_fixed: Bools,
        is_either: Bools,
        interest: float = 1.0,
    ) -> None:
        self._plan, self._design, choices = plan, design, problem.choices
        self._is_fixed, self._is_either = is_fixed, is_either
        is_last = not problem.stage.is_dated or problem.stage.number == len(plan.stages) - 1
        # [decision, option here]: the option in the plan.
        self._table = np.minimum(np.arange(choices.cost.shape[1]), choices.sizes[:, None])
        sizes, decisions = choices.sizes.copy(), []
        for number, decision in enumerate(choices.decisions):
            offered = list(range(plan.lowest[number] * is_last, sizes[number]))
            if is_fixed[number] or is_either[number]:
                may_wait = not is_fixed[number] and plan.may_wait[number]
                offered = sorted({design[number], *[plan.undone[number]] * bool(may_wait)})
            self._table[number], sizes[number] = choices.sizes[number], len(offered)
            self._table[number, : len(offered)] = offered
            decisions.append(decision._replace(options=tuple(decision.options[n] for n in offered)))
        equipment = replace(choices.equipment, restricted=self._with_equipment_allowed)
        choices = replace(choices, **self._tables(choices), equipment=equipment, sizes=sizes)
        self.problem = replace(problem, choices=replace(choices, decisions=tuple(decisions)))
        self.problem.choices.cost[np.flatnonzero(is_fixed[: plan.pipes])] = 0  # it is paid for
        self.problem.choices.cost[plan.by_decision(is_either[None])[0]] *= interest

    def whole(self, designs: Designs) -> Designs:
        settled = self.problem.choices.equipment.settled(designs)
        return self._table[np.arange(len(self._table)), settled].astype(np.uint8)

    def reduced(self, design: Designs) -> Designs:
        """The reverse, for one design. An option that is not offered becomes the first that is."""
        return (self._table == design[:, None]).argmax(axis=1).astype(np.uint8)

    def _tables(self, choices: Choices) -> dict[str, Any]:
        by_link = np.vstack([self._table, np.arange(self._table.shape[1])])[choices.decision_of]
        return {
            name: np.take_along_axis(getattr(choices, name), options, axis=1)
            for names, options in ((_BY_DECISION, self._table), (_BY_LINK, by_link))
            for name in names
        }

    def _with_equipment_allowed(self, designs: Designs) -> Designs:
        plan, designs = self._plan, designs.copy()
        is_given = self._is_fixed | (self._is_either & plan.is_done(designs))
        own = np.flatnonzero(plan.job_of >= plan.pipes)
        designs[:, own] = np.where(
            is_given[:, plan.job_of[own]], self._design[own], designs[:, own]
        )
        return designs
