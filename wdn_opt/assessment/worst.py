"""Note each item's worst breach of each limit, as a design is solved."""

from collections.abc import Mapping

import numpy as np

from wdn_opt.arrays import Bools, Floats, Ints
from wdn_opt.metrics.measures import Measure, Outcome, measurings
from wdn_opt.metrics.scores import UNSOLVED
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.limits import LIMITS
from wdn_opt.problem.model import NONE, LoadCase
from wdn_opt.results.breaches import Breaches, Missed

NOTICEABLE = 1e-8  # below the solution's accuracy, since many small breaches add up to a failure


class WorstBreaches:
    def __init__(self, built: BuiltDesign) -> None:
        network, self._built = built.problem.network, built
        pumps = tuple(network.link_ids[pump.link] for pump in network.pumps)
        self._ids = {
            "node": network.node_ids,
            "pipe": network.link_ids,
            "tank": network.tank_ids,
            "pump": pumps,
        }
        self._worst: dict[tuple[int, str], Missed] = {}  # with all items, missed or not

    @property
    def breaches(self) -> Breaches:
        order = list(LIMITS)
        keys = sorted(self._worst, key=lambda key: (key[0], order.index(key[1])))
        missed = (self._worst[key].only(self._worst[key].excess > NOTICEABLE) for key in keys)
        return Breaches(self._built, tuple(each for each in missed if each.ids))

    def note_states(
        self,
        number: int,
        case: LoadCase,
        when: Ints,
        arrays: Mapping[str, Floats],
        is_cut_off: Bools,
        *,
        of_period: bool | None = None,
    ) -> None:
        """`arrays` are a solution's, by row. Only the tanks count while demand is cut off.

        `of_period` chooses the limits that no single step shows, or the others. By default, all.
        """
        problem, is_void = self._built.problem, is_cut_off.any(axis=1, keepdims=True)
        outcome = Outcome(problem, case, self._built.options[None], arrays.__getitem__)
        self.note_grave(number, "cut_off", when, is_cut_off)
        for limit, measure_of, _, is_of_period in measurings(problem, case):
            if of_period in (None, is_of_period):
                measure = measure_of(outcome)
                if limit.item in ("node", "pipe"):
                    measure = measure._replace(value=np.where(is_void, np.nan, measure.value))
                self.note(number, limit.key, when, measure)

    def note_grave(self, number: int, kind: str, when: Ints, applies: Bools | None = None) -> None:
        """At some nodes, or else at none in particular."""
        nowhere = Measure(np.full((1, 1), UNSOLVED), 0.0, ids=("",))
        self.note(
            number,
            kind,
            when,
            nowhere if applies is None else Measure(np.where(applies, UNSOLVED, 0.0), 0.0),
        )

    def note(self, number: int, kind: str, when: Ints, measure: Measure) -> None:
        """Of equal breaches the earliest stands, whichever thread finds it."""
        limit = LIMITS[kind]
        if not ((excess := measure.excess(limit)) > NOTICEABLE).any():
            return
        items = np.arange(excess.shape[1])
        if (number, kind) not in self._worst:
            ids = (measure.ids or self._ids[limit.item])[: len(items)]
            blank = *np.zeros((3, len(items))), np.full(len(items), NONE)
            self._worst[number, kind] = Missed(number, kind, items, ids, *blank)
        worst, at = self._worst[number, kind], (excess.argmax(axis=0), items)
        found = (
            excess[at],
            measure.value[at],
            np.broadcast_to(measure.bound, excess.shape)[at],
            when[at[0]],
        )
        is_worse = (found[0] > worst.excess) | (
            (found[0] == worst.excess) & (found[3] < worst.when)
        )
        for kept, new in zip(worst[4:], found):
            kept[is_worse] = new[is_worse]

    def note_figure(self, case: int, kind: str, value: float, limit: float) -> None:
        """Of a limit on one figure for the whole network."""
        self.note(case, kind, np.array([NONE]), Measure(np.full((1, 1), value), limit, ids=("",)))

    def excuse(self, number: int, is_dry: Bools) -> None:
        """Only the end of a period shows which nodes were dry throughout."""
        for (case, kind), worst in self._worst.items():
            if case == number and LIMITS[kind].item == "node" and LIMITS[kind].quantity:
                worst.excess[is_dry[: len(worst.excess)]] = 0
