"""Judge the runs of one case, all by the same objectives and on the same scale."""

from typing import Any

import numpy as np
import pandas as pd

from wdn_opt.arrays import Floats
from wdn_opt.metrics import fronts
from wdn_opt.metrics.scores import joint_entropy
from wdn_opt.study.plan import MILLION, Case, Task
from wdn_opt.study.task import Outcome

_BUDGETS = 50


class CaseResults:
    def __init__(self, case: Case, outcomes: dict[Task, Outcome]) -> None:
        self.case, self.outcomes = case, outcomes
        self.objectives = list(case.problem.config.objectives)
        self._signs = case.problem.signs(self.objectives)
        self.fronts = {t: self._front(t, o) for t, o in outcomes.items() if "error" not in o}
        self.merged = self.best_of(list(self.fronts))

    def best_of(self, tasks: list[Task]) -> pd.DataFrame:
        """The designs that no other design of these runs beats."""
        if not tasks:
            return pd.DataFrame(columns=[*self.objectives, "options"])
        every = pd.concat([self.fronts[task] for task in tasks], ignore_index=True)
        return every.iloc[fronts.non_dominated(self._points(every).round(6))]

    def hypervolume(self, points: Floats) -> float:
        """Against the case's corner; else as a share of its reference front's, or the study's."""
        if len(self.objectives) == 1:
            return np.nan
        points = points.reshape(-1, len(self.objectives))
        if corner := self.case.keys.corner:
            scale = np.append(MILLION, np.ones(len(corner) - 1))
            return fronts.hypervolume(points / scale, np.array(corner) * self._signs)
        given = self.case.reference
        reference = self._points(self.merged) if given is None else given * self._signs
        return fronts.relative_hypervolume(points, reference) if len(reference) else 0.0

    @property
    def share_of_reference(self) -> float:
        """Of its hypervolume, for all runs merged. NaN without a reference front."""
        if self.case.reference is None or len(self.objectives) == 1 or self.merged.empty:
            return np.nan
        reference = self.case.reference * self._signs
        return fronts.relative_hypervolume(self._points(self.merged), reference)

    def progress(self, task: Task) -> pd.DataFrame:
        """A run's history. It has no hypervolume if the run pursued other objectives."""
        outcome, judged = self.outcomes[task], self.case.problem.saved_config()
        is_comparable = all(task.config[k] == judged[k] for k in ("objectives", "joint_entropy"))
        volumes = [
            self.hypervolume(np.array(f)) if is_comparable else np.nan
            for f in outcome["history_fronts"]
        ]
        return pd.DataFrame(outcome["history"]).assign(hypervolume=volumes)

    def by_budget(self, task: Task, measure: str) -> pd.Series:
        """That measure of the design that the run's own objective picks at each budget.

        Budgets span the costs from where every variant has a design to the most expensive of all.
        """
        costs = [front.cost for front in self.fronts.values() if len(front)]
        front = self.fronts[task]
        if not len(front):
            return pd.Series(dtype=float)
        budgets = np.linspace(max(c.min() for c in costs), max(c.max() for c in costs), _BUDGETS)
        last = np.searchsorted(front.cost, budgets, side="right") - 1
        return pd.Series(front[measure].to_numpy()[last], budgets)

    def row(self, task: Task) -> dict[str, Any]:
        outcome, search = self.outcomes[task], task.config["search"]
        algorithm = search.get("own_algorithm", search["algorithm"])
        row = {"case": task.case, "variant": task.variant, "algorithm": algorithm}
        row |= {"settings": task.settings, "seed": search["seed"]}
        if "error" in outcome:
            return row | {"status": "failed", "error": outcome["error"]}
        front = self.fronts[task]
        row |= {
            "status": "complete",
            "designs": len(front),
            "least_cost": front.cost[front.feasible].min(),
        }
        row |= {key: outcome[key] for key in ("engine", "evaluations", "search_seconds")}
        row["hypervolume"] = self.hypervolume(self._points(front))
        if task.reliability:
            row["failure_tolerance"] = self.by_budget(task, "failure_tolerance").mean()
        if self.case.problem.config.uncertainty and "robustness" in front:
            row["robustness"] = self.by_budget(task, "robustness").mean()
        return row | self._success(task, row)

    def _success(self, task: Task, row: dict[str, Any]) -> dict[str, Any]:
        keys = self.case.keys
        if not (keys.target_cost or keys.target_hypervolume):
            return {}

        def is_reached(values: Any) -> Any:
            if keys.target_cost:
                return values["least_cost"] < keys.target_cost + 0.5  # published costs are rounded
            return values["hypervolume"] >= keys.target_hypervolume

        if not is_reached(row):
            return {"success": False}
        history = self.progress(task)
        first = next(iter(history.evaluations[is_reached(history)]), row["evaluations"])
        return {"success": True, "evaluations_to_target": first}

    def _front(self, task: Task, outcome: Outcome) -> pd.DataFrame:
        front, config = pd.DataFrame(outcome["front"]), self.case.problem.config
        front["entropy"] = joint_entropy(
            front.filter(regex="^entropy_").to_numpy(), config.joint_entropy
        )
        front.insert(0, "seed", task.config["search"]["seed"])
        front.insert(0, "variant", task.variant)
        front["options"] = outcome["options"]
        return front if "deficit" in self.objectives else front[front.feasible]

    def _points(self, front: pd.DataFrame) -> Floats:
        return front[self.objectives].to_numpy(float) * self._signs
