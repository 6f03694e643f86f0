"""Ways to give a good design other equipment, for a walk to fit the rest to."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from wdn_opt.arrays import Bools, Designs, Ints
from wdn_opt.problem.decisions import generous_designs, nearest_to_existing
from wdn_opt.problem.model import Problem
from wdn_opt.search.auto import moves
from wdn_opt.search.auto.equipment.changes import Changes
from wdn_opt.search.auto.neighbourhood import Neighbourhood
from wdn_opt.search.auto.perturbation import Perturbation


class Kicks:
    """Each changes a design in place, and locks what the walk may not undo at first."""

    def __init__(
        self, problem: Problem, near: Neighbourhood, changes: Changes, random: np.random.Generator
    ) -> None:
        self._choices, self._changes, self._random = problem.choices, changes, random
        self._near, self._columns = near, problem.choices.equipment.columns
        self._of_pipes = Perturbation(problem, near, random)
        self._existing, self._ample = nearest_to_existing(problem), generous_designs(problem)[0]
        self._is_purchase = np.array([item.is_purchase for item, _ in self._columns], bool)

    def __call__(
        self, design: Designs, mate: Designs, names: Sequence[str]
    ) -> tuple[Designs, Bools]:
        design, is_locked = design.copy(), np.zeros(len(design), bool)
        self._make_ample(design, self._changes.odds(design, is_locked) == 0)  # should they be used
        for name in names:
            if name == "cross":
                self._cross(design, mate)
            else:
                getattr(self, f"_{name}")(design, is_locked)
        return design, is_locked

    def _drop(self, design: Designs, is_locked: Bools) -> None:
        """Do without a purchase."""
        if (number := self._a_purchase(design)) is not None:
            item, own = self._columns[number]
            _set(own, item.without(design[own]), design, is_locked)

    def _swap(self, design: Designs, is_locked: Bools) -> None:
        """Another size or site for a purchase."""
        if (number := self._a_purchase(design)) is not None:
            self._vary(number, design, is_locked)

    def _buy(self, design: Designs, is_locked: Bools) -> None:
        """Any neighbour of an item that costs money, or else of any item."""
        if self._columns:
            items = np.flatnonzero(self._is_purchase | (not self._is_purchase.any()))
            self._vary(self._random.choice(items), design, is_locked)

    def _reroute(self, design: Designs, is_locked: Bools) -> None:
        if self._choices.decisions:
            _set(slice(None), self._of_pipes(design).design, design, is_locked)

    def _ease(self, design: Designs, is_locked: Bools) -> None:
        """Fitted operation only just holds, so any other equipment would seem to fail."""
        is_free = np.array([not is_locked[own].any() for _, own in self._columns], bool)
        self._make_ample(design, is_free & ~self._is_purchase)

    def _afresh(self, design: Designs, is_locked: Bools) -> None:
        """Each item is as it exists, or ample."""
        first = self._choices.equipment.first
        design[first:] = self._existing[first:]
        self._make_ample(design, self._random.random(len(self._columns)) < self._random.random())

    def _cross(self, design: Designs, mate: Designs) -> None:
        """Take about half of the items from the mate, and a district of its pipes."""
        for _, own in compress(self._columns, self._random.random(len(self._columns)) < 0.5):
            design[own] = mate[own]
        if pipes := len(self._choices.decisions):
            near, pool = self._near.seeded(self._random), np.array([design, mate])
            grafted = moves.varied(near, pool, np.zeros(1, np.int64), moves.numbered(["graft"]))
            design[:pipes] = grafted[0, :pipes]

    def _a_purchase(self, design: Designs) -> int | None:
        """The more it costs, the likelier. With none, any item that could be done without."""
        rows = np.tile(design, (len(self._columns), 1))
        for row, (item, own) in zip(rows, self._columns):
            row[own] = item.without(design[own])
        savings = (self._choices.capital(design) - self._choices.capital(rows)).clip(0)
        odds = np.sqrt(savings) if savings.any() else 1.0 * (rows != design).any(axis=1)
        return int(self._random.choice(len(odds), p=odds / odds.sum())) if odds.any() else None

    def _vary(self, item: int, design: Designs, is_locked: Bools) -> None:
        if kinds := self._changes.neighbours(design, item):
            _set(self._columns[item][1], self._random.choice(np.vstack(kinds)), design, is_locked)

    def _make_ample(self, design: Designs, by_item: Bools) -> None:
        for _, own in compress(self._columns, by_item):
            design[own] = self._ample[own]


def _set(own: slice, options: Ints, design: Designs, is_locked: Bools) -> None:
    is_locked[own] |= options != design[own]
    design[own] = options
