"""An item of equipment is a few decisions, whose options have costs and set its `Fittings`."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats, Ints
from wdn_opt.errors import InputError, listing
from wdn_opt.network.fittings import Fittings
from wdn_opt.network.model import Network
from wdn_opt.units import figure

Conflict = tuple[str, Floats]  # in words, and its size in each design
STEPS = np.array([-8, -4, -2, -1, -1, 1, 1, 2, 4, 8])  # options up or down, most often one


class Label(str):
    """An option as equipment.csv has it. For people, it is `readable`, with its units."""

    readable: str

    def __new__(cls, text: str, readable: str = "") -> Self:
        label = super().__new__(cls, text)
        label.readable = readable or getattr(text, "readable", text)
        return label

    @classmethod
    def joined(cls, labels: Sequence[str]) -> Self:
        return cls("; ".join(labels), "; ".join(cls(label).readable for label in labels))


class Part(NamedTuple):
    """One decision. Neighbouring options are alike."""

    labels: Sequence[str]
    values: Sequence[float]
    cost: Sequence[float]
    drawn: int  # the option nearest to the existing network
    generous: int  # the one likeliest to meet the limits
    carbon: Sequence[float] = ()

    @classmethod
    def free(
        cls, word: str, values: Iterable[float], drawn: int, unit_name: str, unit: float = 1.0
    ) -> "Part":
        stated = list(values)
        labels = [
            Label(f"{word} {x:.10g}".strip(), f"{word} {figure(x)} {unit_name}".strip())
            for x in stated
        ]
        return cls(labels, [value * unit for value in stated], [0.0] * len(stated), drawn, drawn)

    def at(self, options: Designs, as_drawn: float = np.nan) -> Floats:
        return np.append(self.values, as_drawn)[options]


class Row(NamedTuple):
    """As in equipment.csv."""

    kind: str
    id: str
    action: str
    value: str
    cost: float

    @property
    def readable(self) -> "Row":
        return self._replace(value=Label(self.value).readable)


class Load(NamedTuple):
    """On a station's generators: kW by design."""

    id: str
    drawn: Floats
    capacity: Floats


class Item:
    """`options` are its own columns of some designs. One past a part's last is as drawn."""

    kind: ClassVar[str]
    action: ClassVar[str]
    id: str
    parts: tuple[Part, ...]
    fixed_cost = 0.0  # for changing it at all

    @property
    def roles(self) -> set[str]:
        """What it decides, which no other item may."""
        is_operation = self.kind in ("control", "schedule")
        return {f"{'operation of' if is_operation else self.kind} {self.id}"}

    @property
    def is_purchase(self) -> bool:
        """Whether it is something to buy, and not a way to run what there is."""
        return self.kind in ("tank", "pump", "generators", "project") or self.fixed_cost > 0

    @property
    def job(self) -> "Item":
        """Items with the same job are bought together."""
        return self

    def bind(self, network: Network) -> None:
        """Look up its IDs, once the network has all its candidates."""
        raise NotImplementedError

    def fit(self, options: Designs, out: Fittings) -> None:
        raise NotImplementedError

    def settle(self, options: Designs) -> None:
        """In place: options that cannot go together become the nearest that can."""

    def neighbours(self, options: Ints) -> Iterator[Ints]:
        """From one design's options, for each kind of change: rows of the options it can give.

        They may lie out of range, and need not be settled.
        """
        for number, part in enumerate(self.parts):
            is_few = len(part.labels) <= len(STEPS)
            steps = np.arange(len(part.labels)) - options[number]
            yield stepped(options, {number: np.append(steps, [-1, 1]) if is_few else STEPS})

    def outline(self, options: Designs) -> Ints:
        """By design: what sets one purchase apart from another, without the details."""
        return options[:, 0].astype(int)

    def without(self, options: Ints) -> Ints:
        """With nothing bought."""
        return np.array([part.drawn for part in self.parts]) if self.is_purchase else options

    def counted(self, options: Designs) -> Designs:
        """With the parts that then play no role as drawn, at no cost."""
        return options

    def is_changed(self, options: Designs) -> Bools:
        drawn, sizes = np.transpose([(part.drawn, len(part.labels)) for part in self.parts])
        options = self.counted(options)
        return ((options != drawn) & (options < sizes)).any(axis=1)

    def is_idle(self, fittings: Fittings) -> Bools | bool:
        """By design: whether what it acts on is not built."""
        return False

    def share(self, fittings: Fittings) -> Floats | float:
        """[cost or carbon, design]: its share of what it has in common with other items."""
        return 0.0

    def conflicts(self, options: Designs, fittings: Fittings) -> Iterator[Conflict]:
        """Rules of the config that no choice of one option alone can keep."""
        yield from ()

    def broken_rules(self, options: dict[str, Designs], year: float) -> Iterator[Conflict]:
        """Those that tie it to other projects, and to the years."""
        yield from ()

    def loads(self, fittings: Fittings, peaks: Floats) -> Iterator["Load"]:
        """What it must carry, given the most kW that each pump draws, by [design, pump]."""
        yield from ()

    def row(self, options: Sequence[int], fittings: Fittings) -> Row | None:
        """For one design. None if it leaves the item as it is."""
        if all(option == part.drawn for option, part in zip(options, self.parts)):
            return None
        return self._row(options)

    def _row(self, options: Sequence[int]) -> Row:
        chosen = [(part.labels[n], part.cost[n]) for part, n in zip(self.parts, options)]
        labels, costs = zip(*chosen)
        return Row(self.kind, self.id, self.action, Label.joined(labels), round(sum(costs), 6))

    def is_named(self, kind: str, name: str, action: str) -> bool:
        return (kind, name) == (self.kind, self.id)

    def read(self, action: str, value: str, options: Designs) -> None:
        """Set one design's options from its row."""
        options[:] = written = self.options_for(action, value)
        self.settle(options[None])
        if options.tolist() != written:
            raise InputError(
                f"the levels of {self.id} are out of order, or too close. Correct them."
            )

    def options_for(self, action: str, value: str) -> list[int]:
        """The reverse of `row`."""
        return self._labelled(self.parts, action, value)

    def _labelled(self, parts: Sequence[Part], action: str, value: str) -> list[int]:
        labels = value.split(";") if len(parts) > 1 else [value]
        if action not in ("", self.action) or len(labels) != len(parts):
            raise InputError(
                f"write {self.kind} {self.id} with the action {self.action} and a value like "
                f"'{'; '.join(part.labels[-1] for part in parts)}'."
            )
        return [option_labelled(part.labels, label) for part, label in zip(parts, labels)]


def stepped(options: Ints, steps: dict[int, Ints]) -> Ints:
    """A row for each step. `steps` is by part."""
    rows = np.tile(options, (len(next(iter(steps.values()))), 1))
    for part, by in steps.items():
        rows[:, part] += by
    return rows


def option_labelled(labels: Sequence[str], written: str) -> int:
    def plain(label: str) -> str:  # as spreadsheets save numbers
        return re.sub(r"^(\d+)[.,]0+$", r"\1", " ".join(label.casefold().split())).replace(",", ".")

    if plain(written) not in (known := list(map(plain, labels))):
        offered = listing(filter(None, labels), 12)
        raise InputError(f"'{written.strip()}' is not offered. Choose from: {offered}.")
    return known.index(plain(written))


@dataclass(frozen=True, eq=False)
class Equipment:
    items: tuple[Item, ...]
    first: int  # its first column in a design
    network: Network  # with every candidate
    steps: int = 0  # of a schedule
    # [pipe decision; its project's column, its own, or its option that costs nothing]
    sized: Ints = field(default_factory=lambda: np.zeros((0, 3), int))
    restricted: Callable[[Designs], Designs] = np.copy  # a copy, as a plan's other stages allow it

    @cached_property
    def parts(self) -> list[Part]:
        return [part for item in self.items for part in item.parts]

    @cached_property
    def sizes(self) -> Ints:
        return np.array([len(part.labels) for part in self.parts], int)

    @cached_property
    def columns(self) -> list[tuple[Item, slice]]:
        ends = self.first + np.cumsum([0, *(len(item.parts) for item in self.items)])
        return list(zip(self.items, map(slice, ends.tolist(), ends[1:].tolist())))

    @cached_property
    def _drawn(self) -> Fittings:
        return Fittings.drawn(self.network, self.steps)

    def settled(self, designs: Designs) -> Designs:
        designs = self.restricted(designs)
        for item, own in self.columns:
            item.settle(designs[:, own])
        return designs

    def counted(self, designs: Designs) -> Designs:
        """For pricing. It takes one design, or several."""
        if not self.items:
            return designs
        rows = self.restricted(np.atleast_2d(designs))
        for item, own in self.columns:
            rows[:, own] = item.counted(rows[:, own])
        project, pipe, free = self.sized.T
        rows[:, pipe] = np.where(rows[:, project] == 1, rows[:, pipe], free)
        return rows.reshape(designs.shape)

    def joint_costs(self, designs: Designs) -> Floats:
        """[cost or carbon, ...]: what no one option accounts for. It takes one design, or more."""
        total = sum(
            self._joint_costs(np.atleast_2d(designs)), np.zeros((2, len(np.atleast_2d(designs))))
        )
        return np.reshape(total, (2, *designs.shape[:-1]))

    def _joint_costs(self, designs: Designs) -> Iterator[Floats | float]:
        """By item."""
        is_shared = any(type(item).share is not Item.share for item in self.items)
        fittings = self.fittings(designs) if is_shared else self._drawn
        designs = self.settled(designs) if any(item.fixed_cost for item in self.items) else designs
        for item, own in self.columns:
            fixed = item.fixed_cost and np.outer(
                [item.fixed_cost, 0], item.is_changed(designs[:, own])
            )
            yield fixed + item.share(fittings)

    def fittings(self, designs: Designs) -> Fittings:
        out, designs = self._drawn.repeated(len(designs)), self.settled(designs)
        for item, own in self.columns:
            item.fit(designs[:, own], out)
        return out

    def conflicts(self, designs: Designs, year: float = np.nan) -> list[Conflict]:
        """In the stage of that year, or else once all is built."""
        ruled = [(x, own) for x, own in self.columns if type(x).conflicts is not Item.conflicts]
        fittings = self.fittings(designs) if ruled else self._drawn
        found = [x for item, own in ruled for x in item.conflicts(designs[:, own], fittings)]
        if projects := [(item, own) for item, own in self.columns if item.kind == "project"]:
            designs = self.restricted(designs)
            options = {item.id: designs[:, own.start] for item, own in projects}
            found += [x for item, _ in projects for x in item.broken_rules(options, year)]
        return found

    def loads(self, designs: Designs, peaks: Floats) -> list[Load]:
        fittings = self.fittings(designs)
        return [load for item in self.items for load in item.loads(fittings, peaks)]

    def completed(self, designs: np.ndarray) -> np.ndarray:
        """Designs of format 3 lack the last decisions, on the sizes of generators."""
        is_older = designs.shape[1] == self.first + sum(
            len(item.parts) for item in self.items if item.kind != "generators"
        )
        missing = (self.first + len(self.parts) - designs.shape[1]) * is_older
        return np.pad(designs, ((0, 0), (0, missing)))

    def rows(self, design: Designs) -> list[Row]:
        return [row for _, row in self.listed(design)]

    def listed(self, design: Designs) -> list[tuple[Item, Row]]:
        """The items that the design changes."""
        if (design[self.first :] >= self.sizes).any():
            return []
        fittings, (design,) = self.fittings(design[None]).of(0), self.settled(design[None])
        return [
            (item, row._replace(cost=round(row.cost + float(np.ravel(joint)[0]), 6)))
            for (item, own), joint in zip(self.columns, self._joint_costs(design[None]))
            if (row := item.row(design[own].tolist(), fittings))
        ]
