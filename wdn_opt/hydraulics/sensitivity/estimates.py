"""What a search asks of the sensitivities."""

import threading
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints, Singles
from wdn_opt.compiled import kernel
from wdn_opt.compiled.blocks import block_count, by_design, lane_array, lane_zeros
from wdn_opt.compiled.lanes import LANES
from wdn_opt.hydraulics.native import outflow
from wdn_opt.hydraulics.native.elimination import blank_circuit
from wdn_opt.hydraulics.native.newton import System
from wdn_opt.hydraulics.native.system import PRV, PSV, PUMP, PipeWork
from wdn_opt.hydraulics.sensitivity.slopes import Derivatives, Scratch, differences
from wdn_opt.hydraulics.sensitivity.steps import pushes
from wdn_opt.hydraulics.sensitivity.tangent import Moments, Tangent, linearise, respond
from wdn_opt.problem.model import Problem


class Probes(NamedTuple):
    """Weighted sums of heads, each in one moment. The last three arrays list their terms."""

    moment: Ints
    probe: Ints
    node: Ints
    weight: Floats


class Sensitivities:
    """For one problem, from any thread. A corridor is a decided pipe together with its twin."""

    def __init__(self, problem: Problem, system: System) -> None:
        choices, self.system = problem.choices, system
        pipes = np.array([pipe for decision in choices.decisions for pipe in decision.pipes], int)
        self.corridors = np.column_stack([pipes, choices.twin_of[pipes]])
        self.decision = choices.decision_of[pipes]  # of each corridor, in rising order
        self.pipe_decisions = len(choices.decisions)
        self._options = 1 + choices.sizes[choices.of_pipes].max(initial=0)
        self.first_corridor = np.searchsorted(self.decision, np.arange(len(choices.sizes) + 1))
        row_of, devices = system.mesh.row_of.astype(np.int64), system.equipment.devices[0]
        self.ends = row_of[np.column_stack([system.pipes.start[pipes], system.pipes.end[pipes]])]
        valves = np.flatnonzero(np.isin(devices["kind"], (PRV, PSV)))
        start, end = row_of[devices["start"][valves]], row_of[devices["end"][valves]]
        held = np.where(devices["kind"][valves] == PRV, end, start)
        self.relays = np.column_stack([valves, held, start + end - held])
        self.reverse_relays = self.relays[:, [0, 2, 1]].copy()
        # Controls may have started a pump that its load case begins without.
        settings = system.equipment.devices["setting"]
        self._equipment, self._pumps = choices.equipment, np.flatnonzero(devices["kind"] == PUMP)
        self._settings, speeds = settings.copy(), settings[:, self._pumps]
        usual = [pump.usual_speed for pump in problem.network.pumps]
        self._settings[:, self._pumps] = np.where(speeds > 0, speeds, usual)
        self._is_shut = 1 - system.start.is_open
        self._is_leaky = (system.demands.law != outflow.FIXED).any() or system.demands.emitters.size
        self._per_thread = threading.local()

    def at(self, design: Designs, head: Floats, flow: Floats, cases: Ints) -> "Estimates":
        """`head` and `flow` are by moment, and `cases` gives each moment's load case.

        The result lasts until this thread's next call.
        """
        system, count, moments = (
            self.system,
            len(cases),
            self._moments(design[None], head, flow, cases),
        )
        tangents, period = self._tangents(block_count(count)), min(LANES, _power_of_two(count))
        push = np.empty((len(self.corridors), self._options, count), np.float32)
        for first, t in zip(range(0, count, LANES), tangents):
            rows = np.minimum(first + np.arange(LANES) % period, count - 1)
            linearise(system, design[None], 0, moments, rows, t)
            pushes(system.pipes, self.corridors, t, period, first, push)
        _measure_from(design[self.decision], push)
        return Estimates(self, tangents, period, push)

    def differences(
        self,
        designs: tuple[Designs, Designs, Designs],
        head: Floats,
        flow: Floats,
        cases: Ints,
        derivatives: Derivatives,
    ) -> Floats:
        """[design, decision]: a function with that decision above, less with it below.

        `designs` are as solved, above and below. The arrays are by [design, moment, node or link].
        """
        (count, decisions), (t,), own = designs[0].shape, self._tangents(1), self._per_thread
        head, flow, *by = (x.reshape(-1, x.shape[-1]) for x in (head, flow, *derivatives))
        given = (
            designs,
            self._moments(designs[0], head, flow, np.tile(cases, count)),
            Derivatives(*by),
        )
        out = lane_zeros(block_count(count), decisions)
        differences(self.system, self.corridors, self.reverse_relays, *given, t, own.scratch, out)
        return by_design(out, count)

    def _moments(self, designs: Designs, head: Floats, flow: Floats, cases: Ints) -> Moments:
        head, flow = np.ascontiguousarray(head), np.ascontiguousarray(flow)
        cases = np.ascontiguousarray(cases)
        leakiness = self._leakiness(head, cases)
        models = np.zeros((len(designs), self._settings.shape[1]))
        if self._equipment.network.candidates.models:
            models[:, self._pumps] = self._equipment.fittings(designs).model
        models = models.repeat(len(cases) // len(designs), axis=0)
        return Moments(head, flow, leakiness, cases, self._is_shut, self._settings, models)

    def _leakiness(self, head: Floats, cases: Ints) -> Floats:
        demands, emitters = self.system.demands, self.system.demands.emitters
        if not self._is_leaky:
            return np.zeros((len(head), 0))
        slope = outflow.share_slope(demands, head[:, : len(demands.base)], cases)
        leakiness = slope * demands.full[cases].clip(0)
        pressure = np.abs(head[:, emitters["node"]] - emitters["base"]).clip(1e-3)
        flow = (pressure / emitters["resistance"]) ** (1 / emitters["exponent"])
        leakiness[:, emitters["node"]] += flow / pressure / emitters["exponent"]
        return leakiness

    def _tangents(self, blocks: int) -> list[Tangent]:
        mesh, own = self.system.mesh, self._per_thread
        nodes, links = len(mesh.row_of), len(self.system.pipes.start)
        devices, junctions = self._settings.shape[1], len(self.system.demands.base)
        if not hasattr(own, "tangents"):
            own.tangents, own.inverse = [], lane_zeros(len(mesh.far_row) + 1)
            own.sizes, *others = (PipeWork.blank(links) for _ in range(3))
            circuits = lane_zeros(2, 1, len(mesh.first_edge))
            own.scratch = Scratch._make(
                [np.zeros(LANES, int), *others, lane_zeros(links), *circuits]
            )
        while len(own.tangents) < blocks:
            rows = nodes, links, devices, devices, junctions, links, links, links, devices, links
            shared = blank_circuit(mesh), own.sizes, own.inverse
            own.tangents.append(Tangent._make([*map(lane_zeros, rows), *shared]))
        return own.tangents[:blocks]


def _power_of_two(at_least: int) -> int:
    return 1 << (at_least - 1).bit_length()


class Estimates:
    """An option changes a probe by its corridor's `influence` times its `push`."""

    def __init__(
        self, source: Sensitivities, tangents: list[Tangent], period: int, push: Singles
    ) -> None:
        self._source, self._tangents, self._period = source, tangents, period
        self.push = push  # [corridor, option, moment]
        self.first_corridor = source.first_corridor  # by decision

    def influence(self, probes: Probes) -> Singles:
        """[corridor, probe]. One solve serves every corridor, and sixteen probes."""
        source, copies = self._source, LANES // self._period
        order = np.argsort(probes.moment, kind="stable")
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order)) - probes.moment[order].searchsorted(
            probes.moment[order]
        )
        block, lane = probes.moment // LANES, rank % copies * self._period + probes.moment % LANES
        solves = np.zeros(len(self._tangents), int)
        np.maximum.at(solves, block, rank // copies + 1)
        first = np.append(0, np.cumsum(solves))
        solve = first[block] + rank // copies
        inflows = lane_zeros(first[-1], len(source.system.mesh.first_edge))
        rows = source.system.mesh.row_of[probes.node]
        np.add.at(inflows, (solve[probes.probe], rows, lane[probes.probe]), probes.weight)
        out = np.empty((len(source.ends), len(order)), np.float32)
        _rises(self._respond(inflows, first, source.reverse_relays), source.ends, solve, lane, out)
        return out

    def effects(self, moments: Ints, by_head: Floats, by_flow: Floats) -> Floats:
        """[function, decision, option], for functions with these derivatives, each in one moment.

        `by_flow` must be the same for a pipe and its twin.
        """
        through = self.through(moments, by_head, by_flow)
        by_corridor = through[..., None] * np.moveaxis(self.push[..., moments], -1, 0)
        return self.by_decision(by_corridor, axis=1)

    def by_decision(self, by_corridor: np.ndarray, axis: int = 0) -> np.ndarray:
        """The options follow `axis`. A decision on equipment has no corridor, and gets 0."""
        shape, first = list(by_corridor.shape), self.first_corridor[: self._source.pipe_decisions]
        shape[axis : axis + 2] = (
            len(self.first_corridor) - 1,
            self._source.system.pipes.resistance.shape[1],
        )
        out = np.zeros(shape, by_corridor.dtype)
        if len(first):
            known = (*[slice(None)] * axis, slice(len(first)), slice(by_corridor.shape[axis + 1]))
            out[known] = np.add.reduceat(by_corridor, first, axis=axis)
        return out

    def through(self, moments: Ints, by_head: Floats, by_flow: Floats) -> Floats:
        """[function, corridor]: the same for a unit of push."""
        pipes, admittance = self._source.system.pipes, self.admittance()
        weights = by_head.copy()
        for weight, moment, gradient in zip(weights, moments, by_flow):
            for ends, sign in ((pipes.start, 1), (pipes.end, -1)):
                weight += sign * np.bincount(ends, admittance[moment] * gradient, len(weight))
        probe, node = np.nonzero(weights)
        influence = self.influence(Probes(moments, probe, node, weights[probe, node]))
        return influence.T + by_flow[:, self._source.corridors[:, 0]]

    def response(self, inflow: Floats) -> Floats:
        """The rise in heads for each of several inflows. Both are [inflow, moment, node].

        There must be no more moments than lanes.
        """
        mesh, (count, moments, _) = self._source.system.mesh, inflow.shape
        inflows = lane_zeros(count, len(mesh.first_edge))
        inflows[:, mesh.row_of, :moments] = inflow.transpose(0, 2, 1)
        heads = self._respond(inflows, np.array([0, count]), self._source.relays)
        return heads[:, mesh.row_of, :moments].transpose(0, 2, 1)

    def head_change(self, design: Designs) -> Floats:
        """[moment, node]: the sum of the effects of this design's options, at every node."""
        source, blocks, count = self._source, len(self._tangents), self.push.shape[2]
        mesh = source.system.mesh
        inflows = lane_zeros(blocks, len(mesh.first_edge))
        _inject(self.push, design[source.decision], source.ends, inflows)
        heads = self._respond(inflows, np.arange(blocks + 1), source.relays)
        moments = np.arange(count)[:, None]
        return heads[moments // LANES, mesh.row_of, moments % LANES]

    def admittance(self) -> Floats:
        """[moment, link]: the change in flow for each metre more of head across it."""
        return np.hstack([t.admittance for t in self._tangents]).T[: self.push.shape[2]]

    def _respond(self, inflows: Floats, first: Ints, relays: Ints) -> Floats:
        heads, mesh = lane_array(*inflows.shape[:2]), self._source.system.mesh
        for t, start, end in zip(self._tangents, first, first[1:]):
            respond(mesh, t.circuit, t.tie, relays, inflows[start:end], heads[start:end])
        return heads


@kernel
def _measure_from(options: Designs, push: Singles) -> None:
    for corridor, own in enumerate(options):
        for moment in range(push.shape[2]):
            origin = push[corridor, own, moment]
            for option in range(push.shape[1]):
                push[corridor, option, moment] -= origin


@kernel
def _rises(heads: Floats, ends: Ints, solve: Ints, lane: Ints, out: Singles) -> None:
    for corridor in range(len(ends)):
        start, end = np.uint64(ends[corridor, 0]), np.uint64(ends[corridor, 1])
        for probe in range(len(solve)):
            block, column = np.uint64(solve[probe]), np.uint64(lane[probe])
            out[corridor, probe] = heads[block, end, column] - heads[block, start, column]


@kernel
def _inject(push: Singles, options: Designs, ends: Ints, inflows: Floats) -> None:
    for corridor in range(len(ends)):
        for moment in range(push.shape[2]):
            block, lane = divmod(moment, LANES)
            inflows[block, ends[corridor, 0], lane] -= push[corridor, options[corridor], moment]
            inflows[block, ends[corridor, 1], lane] += push[corridor, options[corridor], moment]
