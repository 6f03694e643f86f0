"""What every search has in common."""

from typing import ClassVar

import numpy as np

from wdn_opt.arrays import Designs, Floats
from wdn_opt.evaluation.feasibility import violation_of
from wdn_opt.metrics.scores import COST
from wdn_opt.problem.decisions import generous_designs, nearest_to_existing
from wdn_opt.search.ledger import Ledger
from wdn_opt.search.resumable import Resumable

_UNIFORM_DESIGNS = 12


class Search(Resumable):
    """A search advances in short steps, between which it can be saved and stopped."""

    saved: ClassVar[tuple[str, ...]] = ("ledger", "random", "is_finished")

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.problem = ledger, ledger.problem
        self.settings, self.sizes = ledger.problem.config.search, ledger.sizes
        self.random = np.random.default_rng(self.settings.seed)
        self.is_finished = False  # set by a search that has its own stopping rule

    @property
    def patience(self) -> float:
        """The share of its budget and its time that it may use."""
        return 1.0

    @property
    def may_be_replaced(self) -> bool:
        """By trying every design."""
        return True

    @property
    def baselines_found(self) -> dict[str, Designs]:
        """By name: plans to compare the result with."""
        return {}

    def step(self) -> None:
        raise NotImplementedError

    def finish(self) -> None:
        """Offer the ledger whatever is still under way, as the search is being stopped."""

    def random_designs(self, count: int) -> Designs:
        shape = count, len(self.sizes)
        return self.random.integers(self.sizes.astype(np.uint8), size=shape, dtype=np.uint8)

    def uniform_designs(self, count: int) -> Designs:
        """From all-largest pipes to all-smallest, with ample equipment."""
        designs, pipes = generous_designs(self.problem)[[-1] * count], self.problem.choices.of_pipes
        designs[:, pipes] = np.rint(np.linspace(1, 0, count)[:, None] * designs[:, pipes])
        return self.ledger.plan.all_now(designs)

    def plain_designs(self) -> Designs:
        """The uniform designs, and last the one nearest to the existing network."""
        return np.vstack(
            [self.uniform_designs(_UNIFORM_DESIGNS), nearest_to_existing(self.problem)]
        )


def soundest(scores: Floats) -> int:
    """The position of the cheapest feasible design, or else of the least infeasible."""
    return int(np.lexsort((scores[:, COST], violation_of(scores)))[0])
