"""Junctions that no open link joins to a source. Only a closed link carries exactly nothing.

One that draws no water is dry: it has no pressure, and so breaks no limit. Any other is cut off.
"""

import numpy as np

from wdn_opt.arrays import Bools, Floats, Ints
from wdn_opt.compiled import kernel
from wdn_opt.compiled.blocks import lane_array
from wdn_opt.compiled.lanes import LANES
from wdn_opt.hydraulics.engine import Solution
from wdn_opt.network.conditions import drawing_water
from wdn_opt.network.topology import islands
from wdn_opt.problem.model import NONE, Incidents, LoadCase, Problem


class Supply:
    """The links that are always open form islands, so only the links between those are followed."""

    def __init__(self, problem: Problem) -> None:
        network, choices = problem.network, problem.choices
        self._network, cases = network, problem.load_cases
        may_close = np.any([case.may_close for case in cases], axis=0) | ~network.is_pipe
        may_close |= network.is_tank[network.start] | network.is_tank[network.end]
        may_close |= (choices.diameter == 0).any(axis=1)
        self._island = islands(network, ~may_close)
        start, end = self._island[network.start], self._island[network.end]
        between = np.flatnonzero(may_close & (start != end))
        self._bridges = np.column_stack([between, start[between], end[between]])
        sources = self._island[network.junctions :]
        self._has_source = np.isin(np.arange(self._island.max() + 1), sources)
        self._is_closed = np.array([self._always_closed(case) for case in cases])
        self._draws = np.array([self._drawing(case) for case in cases])

    def stranded(self, flow: Floats) -> Bools:
        """[row, junction], from flows by [row, link]."""
        is_fed = self._fed(np.ascontiguousarray(flow)[:, None, :, None])
        return ~is_fed[:, 0, self._island[: self._network.junctions], 0]

    def unserved(self, is_laid: Bools) -> Bools:
        """[design, load case, junction]: it draws water, but no link could ever bring it any.

        `is_laid` is by [design, link].
        """
        if self._has_source.all():
            return np.zeros((len(is_laid), *self._draws.shape), bool)
        is_fed = self._fed(1.0 * (is_laid[:, None] & ~self._is_closed)[..., None])
        return ~is_fed[:, :, self._island[: self._network.junctions], 0] & self._draws

    def without_absent_fires(self, incidents: Incidents, is_absent: Bools) -> Incidents:
        """A hydrant on works that are not built is not checked. `is_absent` is by [row, link]."""
        is_fed = self._fed((~is_absent[:, None, :, None]).astype(float))[:, 0, :, 0]
        is_there = is_fed[np.arange(len(is_fed)), self._island[incidents.hydrant]]
        hydrant = np.where(is_there, incidents.hydrant, NONE)
        return incidents._replace(hydrant=hydrant, flow=incidents.flow * is_there)

    def without_dry(
        self, solution: Solution, cases: Ints, incidents: Incidents | None
    ) -> tuple[Solution, Floats | None]:
        """Dry junctions get an infinitely high lowest head, and an infinitely low highest one.

        Also how many are cut off, by [block, load case, lane]. Through a period, both kinds are
        those that never get water.
        """
        if self._has_source.all() or (is_fed := self._fed(solution.fastest_flow)).all():
            return solution, None
        island = self._island[: self._network.junctions]
        nodes = np.flatnonzero(np.take(~is_fed.all(axis=(0, 1, 3)), island))
        is_stranded = ~is_fed[:, :, island[nodes]]
        draws = self._drawing_in_lanes(len(is_fed), cases, nodes, incidents)
        heads = {}
        for name, blank in (("lowest_head", np.inf), ("highest_head", -np.inf)):
            head = heads[name] = lane_array(*solution.head.shape[:-1])
            head[:] = getattr(solution, name)
            head[:, :, nodes] = np.where(is_stranded & ~draws, blank, head[:, :, nodes])
        return solution._replace(**heads), (is_stranded & draws).sum(axis=2)

    def _fed(self, flow: Floats) -> Bools:
        blocks, cases, _, lanes = flow.shape
        is_fed = np.empty((blocks, cases, len(self._has_source), lanes), bool)
        is_fed[:] = self._has_source[:, None]
        _flood(self._bridges, flow, is_fed)
        return is_fed

    def _always_closed(self, case: LoadCase) -> Bools:
        """Whatever a design does: a schedule may start a pump that the file has off."""
        network, conditions = self._network, case.conditions
        is_closed = network.is_shut & network.is_pipe & ~network.is_candidate
        return is_closed | np.isin(
            network.link_ids, () if conditions.is_emergency else conditions.closed
        )

    def _drawing(self, case: LoadCase) -> Bools:
        conditions = case.conditions
        at_times = drawing_water(self._network, conditions)
        draws = (case.demand != 0) | (at_times & conditions.extended)
        draws[list(conditions.dry)] = False
        return draws

    def _drawing_in_lanes(
        self, blocks: int, cases: Ints, nodes: Ints, incidents: Incidents | None
    ) -> Bools:
        """[block, load case, node, lane]. A fire draws water, and a junction shut off does not."""
        draws = self._draws[cases][None, :, nodes, None]
        if not incidents:
            return draws
        rows = np.arange(blocks * LANES).clip(max=len(incidents.flow) - 1).reshape(blocks, LANES)
        burns = incidents.hydrant[:, None] == nodes
        is_shut_off = incidents.is_dry(self._network.junctions)[:, nodes]
        burns, is_shut_off = (x[rows].swapaxes(1, 2)[:, None] for x in (burns, is_shut_off))
        return (draws | burns) & ~is_shut_off


@kernel
def _flood(bridges: Ints, flow: Floats, is_fed: Bools) -> None:
    """Pass water over the open bridges, to and fro, until it reaches no further island."""
    for block, case, lane in np.ndindex(flow.shape[0], flow.shape[1], flow.shape[3]):
        fed, has_spread, way = is_fed[block, case, :, lane], True, 1
        while has_spread:
            has_spread = False
            for link, start, end in bridges[::way]:
                if fed[start] != fed[end] and flow[block, case, link, lane] != 0:
                    fed[start] = fed[end] = has_spread = True
            way = -way
