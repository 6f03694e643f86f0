"""The best designs of the walks. No two of them buy the same equipment."""

import zlib

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.evaluation.feasibility import INFEASIBLE, merit, violation_of
from wdn_opt.metrics.scores import COLUMNS, COST
from wdn_opt.problem.model import Choices
from wdn_opt.search.auto import tuning
from wdn_opt.search.resumable import Resumable

SLOTS = 4096  # far more than the walks of a search


class Elite(Resumable):
    """The best comes first. Where no equipment can be bought, any two designs differ."""

    saved = ("designs", "scores")

    def __init__(self, choices: Choices) -> None:
        self._priced = [
            (item, own) for item, own in choices.equipment.columns if choices.cost[own].any()
        ]
        self.designs = np.zeros((0, len(choices.sizes)), np.uint8)
        self.scores = np.zeros((0, COLUMNS))

    @property
    def merit(self) -> Floats:
        return merit(self.scores)

    def slots(self, designs: Designs) -> Ints:
        """A hash of what each buys."""
        outlines = [item.outline(designs[:, own]) for item, own in self._priced]
        bought = np.column_stack(outlines) if outlines else designs
        return np.array([zlib.crc32(row.tobytes()) % SLOTS for row in bought], int)

    def add(self, design: Designs, scores: Floats) -> None:
        self.hold(np.vstack([self.designs, design]), np.vstack([self.scores, scores]))

    def hold(self, designs: Designs, scores: Floats) -> None:
        order = np.argsort(_promise(scores), kind="stable")
        _, first = np.unique(self.slots(designs[order]), return_index=True)
        kept = order[np.sort(first)][: tuning.ELITE]
        self.designs, self.scores = designs[kept], scores[kept]

    def drawn(self, random: np.random.Generator) -> Designs:
        """The nearer to the best, in rank and in cost, the likelier."""
        promise = _promise(self.scores)
        gaps = (promise - promise[0]) / max(promise[0], 1e-9)
        odds = 1 / (1 + gaps / tuning.NEAR_BEST) ** 2 / np.arange(1, len(gaps) + 1)
        return self.designs[random.choice(len(odds), p=odds / odds.sum())]


def _promise(scores: Floats) -> Floats:
    """The merit, except that a design which only just fails counts as if it had been mended."""
    violation, merits = violation_of(scores), merit(scores)
    mended = scores[:, COST] * (1 + tuning.MENDING_PRICE * np.sqrt(violation))
    is_near = (violation < tuning.MENDABLE) & (merits.min(initial=np.inf) < INFEASIBLE)
    return np.where(is_near & (scores[:, COST] > 0), np.minimum(mended, merits), merits)
