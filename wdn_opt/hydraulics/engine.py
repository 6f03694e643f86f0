"""What every engine takes and gives."""

from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple, Protocol

import numpy as np

from wdn_opt import deadline
from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled.blocks import block_count, lane_zeros
from wdn_opt.compiled.lanes import LANES
from wdn_opt.network.conditions import drawing_water
from wdn_opt.network.model import LinkKind, Network
from wdn_opt.problem.model import Incidents, LoadCase

# How much of its demand a junction draws: all of it, or a share that depends on its pressure.
DemandLaw = Literal["fixed", "logistic", "power"]
IDLE = 1e-30  # m3/s, in an open link that carries nothing
LEAST_REQUIRED_PRESSURE = 0.2  # m; EPANET wants a gap between no flow and full flow
# Means: of the bill for an hour, of the kW, and of the m3/s that leak. The next rows hold the same
# as they stood when the period under way began.
BILL, POWER, LEAK, MEANS = range(4)
PUMPING_ROWS = 2 * MEANS
# A pump's most kW, and most starts in a day; and what counting those takes.
PEAK_POWER, MOST_STARTS, STARTS, LAST_DAY, WAS_ON, DUTY_ROWS = range(6)
QUARTERS = 4
# A tank's head as its case begins; all that has flowed in less out since time zero, in m3; by how
# much of that its volume may differ, since steps end on whole seconds; and its seconds empty and
# full. Then the seconds in all, the sum of the stored m3 over them, and all the m3 that moved.
# Last, its highest heads in each quarter of a case that may settle, and its lowest; or else 0.
FIRST_HEAD, STORED, LEEWAY, TIME_EMPTY, TIME_FULL, TIME, HELD, MOVED, TOPS = range(9)
BOTTOMS, STORAGE_ROWS = TOPS + QUARTERS, TOPS + 2 * QUARTERS


class Solution(NamedTuple):
    """Arrays shaped [block, load case, node or link, lane], in SI units.

    For an extended load case, `head` and `flow` are those at peak demand, and the rest are
    extremes and other steps of the period. Otherwise they are `head` and `flow` again.
    """

    converged: Floats  # [block, load case, lane]: 1 or 0
    head: Floats
    flow: Floats  # exactly 0 in a closed link, and in no other
    lowest_head: Floats
    highest_head: Floats
    slowest_flow: Floats
    fastest_flow: Floats
    tight_head: Floats  # at the step with the least spare pressure
    tight_flow: Floats
    last_head: Floats
    pumping: Floats  # [block, load case, BILL or a later row, lane], where pumps are metered
    duty: Floats  # [block, load case, PEAK_POWER or another of those rows, pump, lane]
    storage: Floats  # [block, load case, FIRST_HEAD or another of those rows, tank, lane]
    sample_head: (
        Floats  # [block, load case, sample, node, lane]: amid equal parts of the last period
    )
    sample_flow: Floats

    @classmethod
    def steady(cls, converged: Floats, head: Floats, flow: Floats, network: Network) -> "Solution":
        rest = _of_period(network, head.shape[:2], 0)
        return cls(converged, head, flow, head, head, flow, flow, head, flow, head, *rest)

    @classmethod
    def blank(
        cls, network: Network, designs: int, cases: int, *, steady: bool, samples: int = 0
    ) -> "Solution":
        shape = block_count(designs), cases
        nodes, links = (*shape, len(network.node_ids)), (*shape, len(network.link_ids))
        if steady:
            return cls.steady(lane_zeros(*shape), lane_zeros(*nodes), lane_zeros(*links), network)
        sizes = shape, nodes, links, nodes, nodes, links, links, nodes, links, nodes
        return cls(*(lane_zeros(*size) for size in sizes), *_of_period(network, shape, samples))


def _of_period(network: Network, shape: tuple[int, ...], samples: int) -> Iterator[Floats]:
    tanks, nodes, links = len(network.tanks), len(network.node_ids), len(network.link_ids)
    pumps = np.count_nonzero(network.kind == LinkKind.PUMP)
    sizes = (PUMPING_ROWS,), (DUTY_ROWS, pumps), (STORAGE_ROWS, tanks)
    for size in (*sizes, (samples, nodes), (samples, links)):
        yield np.zeros((*shape, *size, LANES))


class Steps(NamedTuple):
    """Consecutive steps of a period. The arrays are reused, so copy what you keep."""

    time: Ints  # s
    head: Floats  # [step, node]
    flow: Floats  # [step, link]


Watcher = Callable[[int, int, Steps], None]  # it is given a design's row and the load case too


class Engine(Protocol):
    """Engines may be called from several threads at once.

    One that is running through a period raises `OutOfTime` once the current deadline is overdue.
    """

    name: str

    def solve(
        self,
        designs: Designs,
        cases: Ints | None = None,
        incidents: Incidents | None = None,
        samples: int = 0,
        watcher: Watcher | None = None,
    ) -> Solution:
        """Solve each design, with its own incident if given, under each of the cases, or all.

        EPANET shows a `watcher` every step that converges. The native engine has none to show.
        """


def overdue_flag() -> Ints:
    """What a compiled loop reads, to learn that it must stop."""
    return np.frombuffer(deadline.current().flag, np.uint8)


def full_flow_pressure(network: Network, case: LoadCase) -> float:
    """The one pressure at which EPANET's power law delivers in full.

    It is the lowest required where water is drawn, so a feasible design delivers everything.
    """
    drawing = drawing_water(network, case.conditions)
    required = (case.required_head - network.elevation[: network.junctions])[drawing]
    return max(float(np.min(required)) if len(required) else 0.0, LEAST_REQUIRED_PRESSURE)
