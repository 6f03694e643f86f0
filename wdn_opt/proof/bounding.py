"""From a problem and its best designs to a proof."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from wdn_opt.arrays import Designs
from wdn_opt.deadline import Deadline
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.evaluation.workers import Workers
from wdn_opt.problem.decisions import generous_designs
from wdn_opt.problem.model import Problem
from wdn_opt.progress import Progress, report
from wdn_opt.proof.curves import Curves
from wdn_opt.proof.incumbent import Incumbent
from wdn_opt.proof.scope import MOST_SCENARIOS, left_out, require_provable
from wdn_opt.proof.tree import Tree


@dataclass(frozen=True)
class Proof:
    """No design that meets the limits costs less than `lower_bound`.

    `cost` is that of the cheapest that EPANET has confirmed, or infinite if there is none.
    """

    cost: float
    lower_bound: float
    nodes: int = 0
    notes: tuple[str, ...] = ()

    @property
    def is_optimal(self) -> bool:
        return self.cost <= self.lower_bound < math.inf

    @property
    def gap(self) -> float:
        """The most that another design could save, as a share of the cost."""
        return 1 - self.lower_bound / self.cost if self.lower_bound < self.cost else 0.0

    @property
    def words(self) -> str:
        if self.cost == math.inf:
            is_proven = self.lower_bound == math.inf
            return (
                "proven to have no feasible design"
                if is_proven
                else "without a feasible design so far"
            )
        if self.is_optimal or not self.lower_bound:
            return "proven cheapest" if self.is_optimal else "not proven cheapest"
        excess = 100 * (self.cost / self.lower_bound - 1)
        digits = max(1 - math.floor(math.log10(excess)), 0)
        rounded_up = math.ceil(excess * 10**digits) / 10**digits
        return f"at most {rounded_up:.{digits}f}% above the least possible"

    def record(self) -> dict[str, Any]:
        """What `wdn-opt prove --json` prints, and run.json keeps. JSON has no infinity."""
        figures = {name: getattr(self, name) for name in ("cost", "lower_bound", "gap")}
        figures = {name: x if x < math.inf else None for name, x in figures.items()}
        rest = {"is_optimal": self.is_optimal, "words": self.words, "nodes": self.nodes}
        return figures | rest | {"notes": list(self.notes)}


def bounded(
    problem: Problem, known: Designs, deadline: Deadline, threads: int | None = None
) -> tuple[Proof, Designs | None]:
    """Also the cheapest design: one of those `known`, or a better one."""
    require_provable(problem)
    incumbent = Incumbent(problem)
    incumbent.offer(np.vstack([known, generous_designs(problem)]))
    tree = Tree(
        _curves(problem, incumbent), incumbent, Workers(threads), len(problem.choices.sizes)
    )
    notes = left_out(problem)
    with deadline.enforced():
        while not tree.is_finished and deadline.left:
            tree.step()
            gap = Proof(incumbent.cost, min(tree.bound, incumbent.cost)).gap
            report(Progress(f"Proving: the gap is {gap:.3%}"))
    if tree.is_finished and tree.bound < np.inf and deadline.left:
        notes.append("some linear programs ended without an answer, so the bound is weaker")
    cost = round(incumbent.cost, 6)
    return Proof(cost, min(tree.bound, cost), tree.nodes, tuple(notes)), incumbent.design


def _curves(problem: Problem, incumbent: Incumbent) -> Curves:
    """Under the scenarios in which the best design has least pressure to spare."""
    design = generous_designs(problem)[-1] if incumbent.design is None else incumbent.design
    numbers, count = np.flatnonzero(problem.sets_limits), problem.network.junctions
    found = Evaluator(problem, "native", objectives=["cost"], law="fixed").simulate(
        design[None], problem.scenarios[numbers]
    )
    first = np.flatnonzero(np.append(True, np.diff(found.scenarios, axis=0).any(axis=1)))
    cases, heads = list(map(problem.case_of, numbers.tolist())), found.head[0, first]
    spare = [
        np.nanmin(head[:count] - case.min_head, initial=np.inf) for case, head in zip(cases, heads)
    ]
    tightest = np.sort(np.argsort(spare, kind="stable")[:MOST_SCENARIOS])
    return Curves(problem, [cases[n] for n in tightest], np.nan_to_num(heads[tightest]))
