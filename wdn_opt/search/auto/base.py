"""What the default searches for least cost and for a front have in common."""

from typing import ClassVar, NamedTuple

import numpy as np

from wdn_opt.arrays import Designs
from wdn_opt.problem.decisions import leaving_option
from wdn_opt.search.auto import moves
from wdn_opt.search.auto.guide import Guide
from wdn_opt.search.auto.kicks import Kicks
from wdn_opt.search.auto.neighbours import build_terrain
from wdn_opt.search.base import Search, soundest
from wdn_opt.search.ledger import SLOWNESS, Ledger

# The work of a guided step, in links solved by the native engine: a fixed part, and one by size.
_STEP_WORK, _STEP_WORK_PER_LINK = 25_000, 16


class Parts(NamedTuple):
    """What benchmarks/ablation.py switches off, one at a time."""

    descents: bool = True
    climbs: bool = True
    walkers: bool = True
    polishing: bool = True
    kicks: tuple[str, ...] = Kicks.NAMES
    moves: tuple[int, ...] = tuple(range(moves.GRAFT + 1))


class AutoSearch(Search):
    parts: ClassVar[Parts] = Parts()

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        self.terrain, self.guide = build_terrain(self.problem), Guide(ledger.evaluator)

    def steps_as_long_as(self, evaluations: float) -> int:
        """How many guided steps take about as long as this many evaluations."""
        problem = self.problem
        size = len(problem.network.link_ids) * len(problem.load_cases)
        evaluation = problem.effort * SLOWNESS[self.ledger.evaluator.engine.name]
        return int(
            evaluations * evaluation / (_STEP_WORK + _STEP_WORK_PER_LINK * size + evaluation)
        )

    def starting_design(self) -> Designs:
        """The best found before, or else the soundest plain design with nothing laid by choice."""
        plain, leaving = self.plain_designs(), leaving_option(self.problem)
        designs = np.vstack([self.ledger.archive.designs[:1], plain])
        design = designs[soundest(self.ledger.score(designs))]
        return (
            design
            if len(designs) > len(plain)
            else np.where(leaving >= 0, leaving, design).astype(np.uint8)
        )
