"""Each option of each pipe as a cost, and a curve of head loss against flow.

A corridor is a pipe with any parallel pipe, in one scenario.
"""

from collections.abc import Sequence

import numpy as np

from wdn_opt.arrays import Floats, Ints
from wdn_opt.hydraulics.native.system import CLOSED_GRADIENT
from wdn_opt.network import headloss
from wdn_opt.network.model import Formula
from wdn_opt.network.topology import unsupplied
from wdn_opt.problem.model import Choices, LoadCase, Problem

# Every limit is eased by more than confirmation allows and EPANET's solution errs by together.
SLACK, _RELATIVE_SLACK = 2e-4, 1e-5  # m; and of a velocity or a head loss
_FLOWS, _HALVINGS = (1e-12, 1e5), 60  # m3/s, between which any flow is sought
_MOST_SPLITS = 200  # rounds to share a flow between two pipes; each takes a quarter off the error


class Curves:
    """Nodes and corridors are counted through all scenarios. Arrays are by [corridor, option].

    Corridors with the same `decision` take one option. One that is not decided has its own.
    """

    def __init__(self, problem: Problem, cases: Sequence[LoadCase], heads: Floats) -> None:
        """`heads` is by [scenario, node]. Only those of the sources are used."""
        network = problem.network
        self.network, self.per_scenario = network, network.links_in_file
        # By corridor: its scenario, and its pipe.
        self._case, self._pipe = np.divmod(
            np.arange(len(cases) * self.per_scenario), self.per_scenario
        )
        first_node = self._case * len(network.node_ids)
        self.start = first_node + network.start[self._pipe]
        self.end = first_node + network.end[self._pipe]
        self.is_junction = np.tile(np.arange(len(network.node_ids)) < network.junctions, len(cases))
        self.demand = np.zeros(len(self.is_junction))
        self.demand[self.is_junction] = np.concatenate([own.demand for own in cases])

        self._tabulate_costs(problem.choices)
        self._tabulate_pipes(problem.choices, cases)
        self._resistance = self._joint_resistance()
        self.lowest, self.highest = self._head_bounds(cases, heads)
        # By [corridor, forward or back]: the most head that the end nodes' limits let it lose.
        ends = np.column_stack([self.start, self.end])
        self.room = self.highest[ends] - self.lowest[ends[:, ::-1]]
        self.most_flow = self._most_flow(cases)
        self.convex_from = self._convex_from()

    def loss(self, corridor: Ints, option: Ints, flow: Floats) -> Floats:
        """For flows by [row, point] that are not negative. A closed option gives 0.

        In EPANET a closed pipe leaks, and so takes a little of the flow from one beside it.
        """
        loss, leak = self._tight_loss(corridor, option, flow), self._leak[corridor, option, None]
        return (
            self._tight_loss(corridor, option, (flow - leak * loss).clip(0)) if leak.any() else loss
        )

    def _tight_loss(self, corridor: Ints, option: Ints, flow: Floats) -> Floats:
        if self._resistance is not None:
            return self._resistance[corridor, option, None] * flow ** headloss.flow_exponent(
                self.network
            )
        carries, links = self._carries[corridor, option, None], self._links[corridor]
        sizes = self._diameter[corridor, option, None], self._roughness[corridor, option, None]
        weight, is_pair = carries * np.ones((*flow.shape, 2)), carries.all(axis=2, keepdims=True)
        for _ in range(_MOST_SPLITS):
            share = weight / weight.sum(axis=2, keepdims=True).clip(1e-300)
            parts = share * flow[..., None]
            loss = headloss.head_loss(self.network, links, parts, *sizes)
            # A loss is constant below the least flow, so no share could balance it there.
            is_shared = is_pair & (parts.min(axis=2, keepdims=True) > _FLOWS[0])
            ratio = np.where(is_shared, loss[..., ::-1] / loss, 1.0)
            if abs(ratio - 1).max(initial=0) < 1e-12:
                break
            weight = share * ratio**0.25
        return (loss * carries).max(axis=2) * (flow > 0)

    def _tabulate_costs(self, choices: Choices) -> None:
        """A corridor that is not decided gets a decision with one free option."""
        decision, width = choices.decision_of[self._pipe], choices.sizes.max()
        is_fixed = decision < 0
        self.decision = np.where(is_fixed, len(choices.sizes) + np.cumsum(is_fixed) - 1, decision)
        self.exists = np.arange(width) < np.append(choices.sizes, np.ones(is_fixed.sum()))[:, None]
        self.cost = np.pad(choices.cost[:, :width], ((0, is_fixed.sum()), (0, 0))) * self.exists

    def _tabulate_pipes(self, choices: Choices, cases: Sequence[LoadCase]) -> None:
        """By [corridor, option, pipe or twin]."""
        twin, width = choices.twin_of[self._pipe], self.cost.shape[1]
        links = np.column_stack([self._pipe, np.where(twin < 0, self._pipe, twin)])
        is_open = ~np.array([own.is_closed for own in cases])[self._case[:, None], links]
        is_open[:, 1] &= twin >= 0
        diameter = choices.diameter[links, :width].swapaxes(1, 2)
        self._roughness = choices.roughness[links, :width].swapaxes(1, 2)
        self._is_laid = choices.is_laid[links, :width].swapaxes(1, 2)
        self._carries = (diameter > 0) & is_open[:, None]
        self._diameter, self._links = np.where(diameter > 0, diameter, 1.0), links[:, None]
        self.is_closed = ~self._carries.any(axis=2)
        # [corridor, option]: the flow through its closed pipes, for each metre of head.
        self._leak = (1 + (twin >= 0)[:, None] - self._carries.sum(axis=2)) / CLOSED_GRADIENT

    def _most_flow(self, cases: Sequence[LoadCase]) -> Floats:
        """[corridor, option, forward or back]. It is -1 where the heads forbid that direction."""
        speed = np.array([own.bounds["max_velocity"] for own in cases])[self._case, None, None]
        slope = np.array([own.bounds["max_headloss"] for own in cases])[self._case, None, None]
        by_speed = self._part_loss(np.minimum(speed * np.pi / 4 * self._diameter**2, _FLOWS[1]))
        length = self.network.length[self._pipe, None, None]
        by_slope = np.where(self._is_laid, slope * length, np.inf)
        loss = np.where(self._carries, np.minimum(by_speed, by_slope), np.inf).min(axis=2)
        loss = np.minimum(loss[..., None] * (1 + _RELATIVE_SLACK) + SLACK, self.room[:, None])
        flow = np.stack([self._flow_at(loss[..., side]) for side in (0, 1)], axis=2)
        return np.where(loss < 0, -1.0, flow + self._leak[..., None] * loss)

    def _convex_from(self) -> Floats:
        """The flow above which a curve is convex. For Darcy-Weisbach, it must be turbulent."""
        if self.network.formula != Formula.DARCY_WEISBACH:
            return np.zeros(self.is_closed.shape)
        turbulent = headloss.TURBULENT / headloss.reynolds_per_flow(self.network, self._diameter)
        return self._flow_at((self._part_loss(turbulent) * self._carries).max(axis=2))

    def _joint_resistance(self) -> Floats | None:
        """Where every curve is a power of the flow, which is far quicker."""
        network, power = self.network, headloss.flow_exponent(self.network)
        if network.formula == Formula.DARCY_WEISBACH or network.minor_loss.any():
            return None
        conveyance = (self._part_loss(np.ones(1)) ** (-1 / power) * self._carries).sum(axis=2)
        return np.where(self.is_closed, np.inf, conveyance) ** -power

    def _part_loss(self, flow: Floats) -> Floats:
        return headloss.head_loss(self.network, self._links, flow, self._diameter, self._roughness)

    def _flow_at(self, loss: Floats) -> Floats:
        """Never less than the true one."""
        low, high = (np.full(self._carries.shape, end) for end in _FLOWS)
        for _ in range(_HALVINGS):
            middle = np.sqrt(low * high)
            is_more = self._part_loss(middle) > loss[..., None]
            low, high = np.where(is_more, low, middle), np.where(is_more, middle, high)
        return (high * self._carries).sum(axis=2)

    def _head_bounds(self, cases: Sequence[LoadCase], heads: Floats) -> tuple[Floats, Floats]:
        """No junction lies above all that supply water, nor below all that take it.

        One that a design may leave dry has no limits of its own.
        """
        network, lowest, highest = self.network, heads.copy(), heads.copy()
        is_always_open = ~(self.is_closed & self.exists[self.decision]).any(axis=1)
        for number, (case, low, high) in enumerate(zip(cases, lowest, highest)):
            own, count = self._case == number, network.junctions
            least, most = case.min_head - SLACK, case.max_head + SLACK
            may_be_dry = unsupplied(network, np.pad(is_always_open[own], (0, network.twins)))
            may_be_dry = may_be_dry[case.demand[may_be_dry] == 0]
            least[may_be_dry], most[may_be_dry] = -np.inf, np.inf
            inflow, drawn = -case.demand.clip(max=0).sum(), case.demand.clip(0).sum()
            rise, fall = (
                (self._part_loss(np.array([flow])) * self._carries)[own].max(axis=(1, 2)).sum()
                for flow in (inflow, drawn)
            )
            floor = max(least[case.demand > 0].min(initial=np.inf), low[count:].min() - fall)
            low[:count] = np.maximum(least, min(floor, low[count:].min()))
            high[:count] = np.minimum(most, high[count:].max() + rise)
        return lowest.ravel(), highest.ravel()
