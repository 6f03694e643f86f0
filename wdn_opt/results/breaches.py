"""Every limit that one design misses, each at the time or in the scenario where it is worst."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress, groupby
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Floats, Ints
from wdn_opt.network.conditions import clock, day_and_time
from wdn_opt.network.model import Network
from wdn_opt.problem.backlog import Count, allowed_backlog
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.limits import LIMITS
from wdn_opt.problem.model import NONE
from wdn_opt.units import GALLON, figure


class Breach(NamedTuple):
    """A row of the table `breaches`."""

    load_case: str
    kind: str
    id: str
    value: float
    limit: float
    unit: str
    when: str


class Missed(NamedTuple):
    """One kind of limit in one load case. Arrays are by item that misses it, in SI units."""

    case: int
    kind: str
    items: Ints
    ids: tuple[str, ...]
    excess: Floats
    value: Floats
    bound: Floats
    when: Ints  # the time, or the scenario's number in its sweep, or NONE

    def only(self, is_kept: Bools) -> "Missed":
        ids = tuple(compress(self.ids, is_kept))
        return Missed._make([*self[:2], self.items[is_kept], ids, *(x[is_kept] for x in self[4:])])


@dataclass(frozen=True, eq=False)
class Breaches:
    built: BuiltDesign
    missed: tuple[Missed, ...]  # by load case
    backlog: Count = Count()  # what remains of today's failures

    def rows(self) -> list[Breach]:
        """By load case, and worst first."""
        rows = [Breach("", "equipment", x, np.nan, np.nan, "", "") for x in self._conflicts()]
        if self._backlog_in_words():
            allowed = allowed_backlog(self.built.problem)
            rows.append(Breach("", "backlog", "", sum(self.backlog), allowed, "", ""))
        for _, of_case in groupby(self.missed, lambda missed: missed.case):
            rows += [row for _, row in sorted(x for missed in of_case for x in self._rows(missed))]
        return rows

    def in_words(self) -> list[str]:
        """The worst of each kind in each load case. After a grave one, the rest means little."""
        words = self._conflicts() + self._backlog_in_words()
        for number, of_case in groupby(self.missed, lambda missed: missed.case):
            kinds, name = list(of_case), self.built.problem.load_cases[number].name
            grave = [missed for missed in kinds if not LIMITS[missed.kind].quantity]
            words += [f"in load case {name}, {self._in_words(x)}" for x in grave[:1] or kinds]
        return words

    def with_years(self) -> list[str]:
        """In words; in a plan, each with its year."""
        since = self.built.problem.stage.when("from year {}, ")
        return [since + words for words in self.in_words()]

    @property
    def summary(self) -> str:
        """The first two kinds in words, with the lowest pressure itself if that is one."""
        problem, words = self.built.problem, "; ".join(self.in_words()[:2])
        for missed in self.missed[:1]:
            if missed.kind == "min_pressure":
                pressure = missed.value[missed.excess.argmax()] / problem.unit["pressure"]
                words += f". That node has {figure(pressure, 4)} {problem.unit_name('pressure')}"
        return words

    def larger_than(self, noise: float) -> "Breaches":
        """Without the breaches of a pressure or a velocity that are no more than this."""
        is_noisy = ("pressure", "velocity")
        rest = (
            x.only(x.excess > noise) if LIMITS[x.kind].quantity in is_noisy else x
            for x in self.missed
        )
        return replace(self, missed=tuple(missed for missed in rest if missed.ids))

    def _backlog_in_words(self) -> list[str]:
        """Where none is allowed, each is a breach of its own."""
        count, allowed = sum(self.backlog), allowed_backlog(self.built.problem)
        if not 0 < allowed < count:
            return []
        return [f"{count:,} of today's failures remain, and its backlog allows {allowed:,}"]

    def _conflicts(self) -> list[str]:
        problem = self.built.problem
        found = problem.choices.equipment.conflicts(self.built.options[None], problem.stage.year)
        return [words for words, (size,) in found if size > 0]

    def _rows(self, missed: Missed) -> Iterator[tuple[tuple[float, int, str, int], Breach]]:
        """Each with a key to sort by."""
        problem, quantity = self.built.problem, LIMITS[missed.kind].quantity
        name, unit = problem.load_cases[missed.case].name, problem.unit[quantity]
        word = problem.unit_name(quantity)
        labels = {when: self._label(missed.case, when) for when in set(missed.when.tolist())}
        for item, label, excess, value, bound, when in zip(*missed[2:]):
            sizes = (value / unit, bound / unit) if quantity else (np.nan, np.nan)
            row = Breach._make([name, missed.kind, label, *sizes, word, labels[when]])
            yield (-excess / unit, when, missed.kind, item), row

    def _label(self, number: int, when: int) -> str:
        problem = self.built.problem
        if when == NONE:
            return ""
        case = problem.load_cases[number]
        return case.scenario(problem.network, when).name if case.sweep else clock(when)

    def _in_words(self, missed: Missed) -> str:
        problem, limit = self.built.problem, LIMITS[missed.kind]
        case, worst = problem.load_cases[missed.case], np.lexsort((missed.when, -missed.excess))[0]
        label, excess = self._label(missed.case, missed.when[worst]), missed.excess[worst]
        when = ""
        if label and case.sweep:
            when = f" (at worst in {label})"
        elif label and case.conditions.is_repeated:
            when = f" on {day_and_time(missed.when[worst])}"
        may_flutter = problem.runs_through_time[missed.case] and problem.network.tanks
        unit = problem.unit[limit.quantity]
        return limit.breach.format(
            key=limit.key,
            place=f"{limit.item} {missed.ids[worst]}",
            value=f"{missed.value[worst] / unit:g}",
            excess=f"{figure(excess / unit, 4)} {problem.unit_name(limit.quantity)}",
            volume=volume(problem.network, excess),
            side="short of" if limit.is_least else "above",
            when=when,
            exactly_when=when or (f" at {label}" if label else ""),
            flutter=", or tanks switch back and forth without end" if may_flutter else "",
        )


def volume(network: Network, cubic_metres: float) -> str:
    unit, size = ("m3", 1.0) if network.height_unit == "m" else ("gal", GALLON)
    return f"{figure(cubic_metres / size, 3)} {unit}"
