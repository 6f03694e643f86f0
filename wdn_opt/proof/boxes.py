"""A box is a set of designs: some options of each decision, and an interval for each flow."""

from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Floats, Ints
from wdn_opt.compiled import kernel
from wdn_opt.proof.curves import Curves

_ROUNDING = 1e-11  # m3/s, added to each interval that is worked out from others
_WORTH_A_PASS = 0.02  # of an interval's width


class Box(NamedTuple):
    allowed: Bools  # [decision, option]
    low: Floats  # by corridor
    high: Floats

    def copy(self) -> "Box":
        return Box(self.allowed.copy(), self.low.copy(), self.high.copy())


def whole_box(curves: Curves) -> Box:
    """With one source, no pipe carries more than all the demand. A branch carries just its own."""
    most = np.where(curves.exists[curves.decision, :, None], curves.most_flow, -1).max(axis=1)
    network = curves.network
    if len(network.node_ids) == network.junctions + 1:
        total = abs(curves.demand).reshape(-1, len(network.node_ids)).sum(axis=1) + _ROUNDING
        most = np.minimum(most, total.repeat(curves.per_scenario)[:, None])
    return Box(curves.exists.copy(), -most[:, 1].clip(0), most[:, 0].clip(0))


class Continuity:
    """What leaves a junction by one corridor is what the others leave over."""

    def __init__(self, curves: Curves) -> None:
        nodes, count = np.append(curves.start, curves.end), len(curves.start)
        order, junctions = np.argsort(nodes, kind="stable"), np.flatnonzero(curves.is_junction)
        first, last = (nodes[order].searchsorted(junctions, side) for side in ("left", "right"))  # type: ignore[call-overload]
        self._tables = (
            first,
            last,
            order % count,
            np.where(order < count, -1.0, 1.0),
            curves.demand[junctions],
        )

    def narrow(self, box: Box) -> bool:
        """In place. Returns False if no flows fit."""
        return _narrow(*self._tables, box.low, box.high)


@kernel
def _narrow(
    first: Ints,
    last: Ints,
    corridors: Ints,
    inward: Floats,
    demand: Floats,
    low: Floats,
    high: Floats,
) -> bool:
    has_gained = True
    while has_gained:
        has_gained = False
        for junction in range(len(demand)):
            for entry in range(first[junction], last[junction]):
                least = most = demand[junction]  # of what this one brings
                for other in range(first[junction], last[junction]):
                    if other != entry:
                        ends = (
                            inward[other] * low[corridors[other]],
                            inward[other] * high[corridors[other]],
                        )
                        least, most = least - max(ends), most - min(ends)
                own, ends = corridors[entry], (inward[entry] * least, inward[entry] * most)
                width = high[own] - low[own]
                low[own], high[own] = (
                    max(low[own], min(ends) - _ROUNDING),
                    min(high[own], max(ends) + _ROUNDING),
                )
                if low[own] > high[own]:
                    return False
                has_gained |= high[own] - low[own] < (1 - _WORTH_A_PASS) * width - _ROUNDING
    return True
