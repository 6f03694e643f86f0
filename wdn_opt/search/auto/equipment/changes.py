"""Small changes to one design: to an item of equipment, by its own neighbours, or to some pipes."""

from functools import lru_cache

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats, Ints
from wdn_opt.problem.equipment.model import Item
from wdn_opt.problem.equipment.operation import Schedule
from wdn_opt.problem.model import Problem
from wdn_opt.search.auto import moves, tuning
from wdn_opt.search.auto.neighbourhood import Neighbourhood

_REMEMBERED = 4096  # states of items, with their neighbours


class Changes:
    """May be used from several threads at once."""

    def __init__(self, problem: Problem, near: Neighbourhood) -> None:
        self._near, self._equipment = near, problem.choices.equipment
        self._choices, self.sizes = problem.choices, problem.choices.sizes
        self._columns, self._year = self._equipment.columns, problem.stage.year
        self._remembered = lru_cache(_REMEMBERED)(self._neighbours)
        # An item with many options gets more tries, but not in proportion.
        bits = [np.log2(near.sizes[own]).sum() for _, own in self._columns]
        self._odds = np.sqrt(bits)
        self._schedules = np.array(
            [np.r_[own] for item, own in self._columns if isinstance(item, Schedule)]
        )
        self._idlers = [
            (number, item)
            for number, (item, _) in enumerate(self._columns)
            if type(item).is_idle is not Item.is_idle
        ]

    def settled(self, designs: Designs) -> Designs:
        return self._equipment.settled(designs)

    def capital(self, designs: Designs) -> Floats:
        return self._choices.capital(designs)

    def conflicts(self, designs: Designs) -> Floats | int:
        """The part of their violation that is known without solving."""
        return sum(size for _, size in self._equipment.conflicts(designs, self._year))

    def neighbours(self, design: Designs, item: int) -> list[Designs]:
        """For each kind of change: rows of the item's own options."""
        return self._remembered(item, design[self._columns[item][1]].tobytes())

    def odds(self, design: Designs, is_locked: Bools) -> Floats:
        """By item. There are none for the controls of a pump that is not built."""
        odds = self._odds.copy()
        if self._idlers and self._equipment.network.candidates.absent:
            fittings = self._equipment.fittings(design[None])
            odds[[number for number, item in self._idlers if np.all(item.is_idle(fittings))]] = 0
        return odds * [not is_locked[own].all() for _, own in self._columns]

    def drawn(
        self, design: Designs, is_locked: Bools, count: int, random: np.random.Generator
    ) -> Designs:
        """Each child has a change to its pipes, a few to its equipment, or both."""
        children, odds = np.tile(design, (count, 1)), self.odds(design, is_locked)
        first = self._equipment.first
        paid_for = np.count_nonzero(design[:first])
        for_pipes = tuning.PIPE_ODDS * np.sqrt(1 + paid_for) * bool(first)
        is_piped = random.random(count) * (for_pipes + odds.sum()) < for_pipes
        changes = random.geometric(tuning.ONE_CHANGE, count) - is_piped
        if is_piped.any():
            near, parents = self._near.seeded(random), np.zeros(is_piped.sum(), np.int64)
            # Most pipes of a town never matter. Those that do lie near the ones that were chosen.
            near = near._replace(focus=tuning.FOCUS * float(0 < paid_for < first / 4))
            kinds = moves.numbered(tuning.PIPE_MOVES)
            children[is_piped] = moves.varied(near, design[None], parents, kinds)
        if odds.any():
            rows = np.arange(count).repeat(changes)
            items = np.cumsum(odds).searchsorted(random.random(len(rows)) * odds.sum(), "right")
            for row, item, chance in zip(rows, items, random.random(len(rows)).tolist()):
                self._change(design, children[row], item, chance)
        if len(self._schedules) > 1:
            for row in np.flatnonzero(random.random(count) < tuning.HANDING_OVER):
                self._hand_over(children[row], random)
        return np.where(is_locked, design, children)

    def _hand_over(self, child: Designs, random: np.random.Generator) -> None:
        """Two pumps swap some hours. If they are alike, that only frees starts for other hours."""
        first, second = random.choice(self._schedules, 2, replace=False)
        steps = len(first)
        hours = (random.integers(steps) + np.arange(random.integers(1, steps))) % steps
        child[first[hours]], child[second[hours]] = child[second[hours]], child[first[hours]]

    def _change(self, design: Designs, child: Designs, item: int, chance: float) -> None:
        if kinds := self.neighbours(design, item):
            kind, chance = divmod(chance * len(kinds), 1)
            options, own = kinds[int(kind)], self._columns[item][1]
            chosen = options[int(chance * len(options))]
            np.copyto(child[own], chosen, where=chosen != design[own])

    def _neighbours(self, number: int, state: bytes) -> list[Designs]:
        (item, own), options = self._columns[number], np.frombuffer(state, np.uint8)

        def allowed(rows: Ints) -> Designs:
            rows = rows[((rows >= 0) & (rows < self._near.sizes[own])).all(axis=1)].astype(np.uint8)
            item.settle(rows)
            return rows[(rows != options).any(axis=1)]

        return [rows for rows in map(allowed, item.neighbours(options.astype(int))) if len(rows)]
