"""Every limit that one design misses, each at the time or in the scenario where it is worst."""

from collections.abc import Iterable, Iterator
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Floats, Ints
from wdn_opt.assessment.measures import Extremes, Measure, measures, period_measures, tank_measures
from wdn_opt.hydraulics.engine import Solution
from wdn_opt.metrics.scores import UNSOLVED
from wdn_opt.network.conditions import clock, day_and_time
from wdn_opt.network.model import Network
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.model import NONE, LoadCase
from wdn_opt.units import GALLON, figure

NOTICEABLE = 1e-8  # below the solution's accuracy, since many small breaches add up to a failure
_LIMIT_WORDS = {
    "generators": "generators' power",
    "tanks_recover": "level to recover to",
    "tank_drawdown": "least final level",
}


class Breach(NamedTuple):
    """A row of the table `breaches`."""

    load_case: str
    kind: str
    id: str
    value: float
    limit: float
    unit: str
    when: str


class States(NamedTuple):
    """Steps of a period, or one scenario: arrays by [state, node or link]."""

    when: Ints  # the time, or the scenario's number in its sweep, or NONE
    extremes: Extremes
    last_head: Floats  # infinite before the end
    is_thirsty: Bools  # by junction: it draws water, and no open link joins it to a source


class _Worst:
    """One kind of limit in one load case: for each item, when it is missed by most."""

    def __init__(self, measure: Measure) -> None:
        self.noun, self.ids, self.unit, self.is_least = (
            measure.noun,
            measure.ids,
            measure.unit,
            measure.is_least,
        )
        count = measure.value.shape[-1]
        self.excess, self.when = np.full(count, NOTICEABLE), np.full(count, NONE)
        self.value, self.limit = np.zeros((2, count))

    def note(self, measure: Measure, excess: Floats, when: Ints) -> None:
        """Of equal breaches the earliest stands, whichever thread finds it."""
        at = excess.argmax(axis=0), np.arange(excess.shape[1])
        limit = np.broadcast_to(measure.limit, excess.shape)
        found = excess[at], when[at[0]], measure.value[at], limit[at]
        is_worse = (found[0] > self.excess) | ((found[0] == self.excess) & (found[1] < self.when))
        for kept, new in zip((self.excess, self.when, self.value, self.limit), found):
            kept[is_worse] = new[is_worse]


class Breaches:
    """It is filled as the design is solved."""

    def __init__(self, built: BuiltDesign) -> None:
        self._built = built
        self._worst: dict[int, dict[str, _Worst]] = {}  # by load case and kind

    def note(self, number: int, case: LoadCase, first_head: Floats, states: States) -> None:
        """Nothing but the tanks counts while demand is cut off."""
        built, (low, high, slow, fast) = self._built, states.extremes
        is_void = states.is_thirsty.any(axis=1, keepdims=True)
        heads = (np.where(is_void, np.nan, head) for head in (low, high))
        flows = (np.where(is_void, np.nan, flow) for flow in (slow, fast))
        found = [
            _grave("cut_off", built.network.node_ids, states.is_thirsty),
            *measures(built, case, Extremes(*heads, *flows)),
            *tank_measures(built, case, first_head, low, states.last_head),
        ]
        self._add(number, states.when, found)

    def excuse(self, number: int, is_dry: Bools) -> None:
        """Only the end of a period shows which nodes were dry throughout."""
        for worst in self._worst.get(number, {}).values():
            if worst.noun == "node" and worst.unit:
                worst.excess[is_dry[: len(worst.excess)]] = 0

    def beyond(self, other: "Breaches | None") -> "Breaches":
        """Without those that the other design has too."""
        rest = Breaches(self._built)
        rest._worst = deepcopy(self._worst)
        for number, kinds in rest._worst.items():
            for kind, theirs in other._worst.get(number, {}).items() if other else ():
                if kind in kinds:
                    kinds[kind].excess[theirs.excess > NOTICEABLE] = 0
        return rest

    def note_unsolved(self, number: int, when: int) -> None:
        self._add(number, np.array([when]), [_grave("unsolved", ("",), np.ones((1, 1), bool))])

    def note_unaccounted(self, number: int, made: Floats) -> None:
        measure = Measure(
            "unaccounted", "tank", self._built.network.tank_ids, abs(made)[None], 0.0, "m3"
        )
        self._add(number, np.array([NONE]), [measure])

    def note_period(self, number: int, case: LoadCase, when: int, solution: Solution) -> None:
        self._add(number, np.array([when]), period_measures(self._built, case, solution))

    def rows(self) -> list[Breach]:
        """By load case, and worst first."""
        rules = [
            Breach("", "equipment", words, np.nan, np.nan, "", "") for words in self._conflicts()
        ]
        return rules + [
            row for number in sorted(self._worst) for _, row in sorted(self._rows(number))
        ]

    def in_words(self) -> list[str]:
        """The worst breach of each limit in each load case."""
        cases = self._built.problem.load_cases
        return self._conflicts() + [
            f"in load case {cases[number].name}, {words}"
            for number in sorted(self._worst)
            for words in self._in_words(number)
        ]

    def _add(self, number: int, when: Ints, found: Iterable[Measure]) -> None:
        for measure in found:
            if ((excess := measure.excess) > NOTICEABLE).any():
                kinds = self._worst.setdefault(number, {})
                if measure.kind not in kinds:
                    kinds[measure.kind] = _Worst(measure)
                kinds[measure.kind].note(measure, excess, when)

    def _conflicts(self) -> list[str]:
        found = self._built.problem.choices.equipment.conflicts(self._built.options[None])
        return [words for words, (size,) in found if size > NOTICEABLE]

    def _rows(self, number: int) -> Iterator[tuple[tuple[float, int, str, int], Breach]]:
        """Each with a key to sort by."""
        name = self._built.problem.load_cases[number].name
        for kind, worst in self._worst[number].items():
            items = np.flatnonzero(worst.excess > NOTICEABLE).tolist()
            labels = {when: self._label(number, when) for when in set(worst.when[items].tolist())}
            for item in items:
                value, limit = (
                    (worst.value[item], worst.limit[item]) if worst.unit else (np.nan, np.nan)
                )
                row = Breach(
                    name, kind, worst.ids[item], value, limit, worst.unit, labels[worst.when[item]]
                )
                yield (-worst.excess[item], worst.when[item], kind, item), row

    def _label(self, number: int, when: int) -> str:
        problem = self._built.problem
        if when == NONE:
            return ""
        case = problem.load_cases[number]
        return case.scenario(problem.network, when).name if case.sweep else clock(when)

    def _in_words(self, number: int) -> Iterator[str]:
        """Where there is no solution, or demand is cut off, the rest means little."""
        network, kinds = self._built.network, self._worst[number]
        is_sweep = self._built.problem.load_cases[number].sweep is not None
        is_repeated = not is_sweep and self._built.load_cases[number].conditions.is_repeated
        for kind in [grave for grave in ("unsolved", "cut_off") if grave in kinds][:1] or kinds:
            if not ((worst := kinds[kind]).excess > NOTICEABLE).any():
                continue
            item = int(np.lexsort((worst.when, -worst.excess))[0])
            place, label = f"{worst.noun} {worst.ids[item]}", self._label(number, worst.when[item])
            scenario = f" (at worst in {label})" * bool(is_sweep and label)
            if is_repeated and label and kind != "cut_off":
                scenario = f" on {day_and_time(worst.when[item])}"
            if kind == "unsolved":
                may_flutter = self._built.problem.runs_through_time[number] and network.tanks
                flutter = ", or tanks switch back and forth without end" * bool(may_flutter)
                yield f"the hydraulics do not converge{flutter}{scenario}"
            elif kind == "cut_off":
                time = f" at {label}" * bool(label and not is_sweep)
                time = f" on {day_and_time(worst.when[item])}" if is_repeated else time
                yield f"{place} is cut off from every source{scenario}{time}"
            elif kind == "unaccounted":
                amount = volume(network, worst.value[item])
                yield f"the water in {place} does not add up, by {amount}"
            elif kind == "tank_empty":
                yield f"{place} runs empty{scenario}"
            elif kind == "still_falling":
                fall = f"{figure(worst.value[item], 3)} {worst.unit}"
                yield f"{place} is still falling, by {fall} in the last quarter{scenario}"
            elif kind == "max_starts":
                yield f"{place} starts {worst.value[item]:g} times in a day{scenario}"
            else:
                side, limit = (
                    "short of" if worst.is_least else "above",
                    _LIMIT_WORDS.get(kind, kind),
                )
                amount = f"{figure(worst.excess[item], 4)} {worst.unit}"
                yield f"{place} is {amount} {side} its {limit}{scenario}"


def volume(network: Network, cubic_metres: float) -> str:
    unit, size = ("m3", 1.0) if network.height_unit == "m" else ("gal", GALLON)
    return f"{figure(cubic_metres / size, 3)} {unit}"


def _grave(kind: str, ids: tuple[str, ...], applies: Bools) -> Measure:
    """A breach that has no size, and comes before all others."""
    return Measure(kind, "node", ids, np.where(applies, UNSOLVED, 0.0), 0.0, "")
