"""How much water still arrives when one pipe is closed, or with valves its whole segment."""

import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled.blocks import by_design
from wdn_opt.compiled.lanes import LANES
from wdn_opt.evaluation.engine_choice import open_engine
from wdn_opt.evaluation.workers import Workers
from wdn_opt.hydraulics.engine import DemandLaw, Solution
from wdn_opt.hydraulics.native.outflow import share_slope
from wdn_opt.hydraulics.native.setup import build_demands
from wdn_opt.metrics.entropy import NO_FLOW
from wdn_opt.metrics.reliability import failure_odds, tolerance_of
from wdn_opt.network.conditions import demands_of, peak_of
from wdn_opt.network.segments import CutOff
from wdn_opt.problem.model import NONE, Incidents, Problem
from wdn_opt.problem.valves import shutdowns_of

_LARGEST_PIECE = 100_000  # links times solutions


class Deliveries(NamedTuple):
    """Shares of the demand that are delivered. NaN where the solver did not converge."""

    intact: Floats  # [design, load case]
    failed: Floats  # [design, load case, pipe]
    pipes: Ints


class Closures:
    """Solves designs with each pipe closed in turn, and demand that falls with pressure."""

    def __init__(self, problem: Problem, engine: str, law: DemandLaw | None = None) -> None:
        self.problem = problem = problem.without_sweeps
        self.law: DemandLaw = law or ("logistic" if engine == "native" else "power")
        self.engine, network = open_engine(problem, engine, self.law), problem.network
        self.pipes, self._demands = (
            np.flatnonzero(network.is_pipe),
            build_demands(problem, self.law),
        )
        self._first_pipes, self._group = self.pipes, np.arange(len(self.pipes))
        if segments := problem.segments:
            self.pipes, has_inflows = segments.pipes, (network.loading.base < 0).any()
            _, first, self._group = np.unique(segments.of_link[self.pipes], True, True)
            self._first_pipes = self.pipes[first]
            beyond = None if has_inflows else CutOff(segments, ~network.is_shut)
            self._shutdowns = shutdowns_of(segments, beyond)
        conditions = [case.conditions for case in problem.load_cases]
        self._demand = np.array(
            [demands_of(network, c, peak_of(network, c)) for c in conditions]
        ).clip(0)
        # What the drawing junctions receive is a fixed sum over the links, plus or minus each flow.
        draws = np.pad(self._demand > 0, ((0, 0), (0, len(network.node_ids) - network.junctions)))
        self._weight = draws[:, network.end].astype(float) - draws[:, network.start]
        self.solves, self._lock = 0, threading.Lock()

    def deliveries(
        self,
        designs: Designs,
        workers: Workers,
        progress: Callable[[int, int], None] = lambda *_: None,
    ) -> Deliveries:
        choices, links = self.problem.choices, np.append(NONE, self._first_pipes)
        is_built = choices.of(choices.diameter, designs)[:, links] > 0
        is_built[:, 0] = True
        place, row = np.nonzero(
            is_built.T
        )  # by closure, which the `epanet` engine may need to open
        shares = np.empty((len(designs), len(links), len(self._demand)))
        size = LANES * max(
            1, _LARGEST_PIECE // (LANES * len(self.pipes) * int(self.problem.steps.sum()))
        )

        def solve(first: int) -> None:
            rows, places = row[first : first + size], place[first : first + size]
            shares[rows, places] = self.shares(self.solve(designs[rows], links[places]), len(rows))
            progress(min(first + size, len(row)), len(row))

        workers.map(solve, range(0, len(row), size))
        with self._lock:
            self.solves += len(row) * int(self.problem.steps.sum())
        shares = np.where(is_built[..., None], shares, shares[:, :1])
        by_emitters = self._demand.sum(axis=1) <= NO_FLOW
        intact = shares[:, :1, by_emitters].clip(NO_FLOW)
        shares[..., by_emitters] = (shares[..., by_emitters].clip(0) / intact).clip(max=1)
        return Deliveries(shares[:, 0], np.moveaxis(shares[:, 1 + self._group], 1, 2), self.pipes)

    def solve(self, designs: Designs, closed: Ints) -> Solution:
        """Each design without one pipe, or NONE."""
        incidents = Incidents.none(len(closed))._replace(outage=closed)
        if segments := self.problem.segments:
            segment = np.append(segments.of_link, NONE)[closed]
            incidents = Incidents.none(len(closed))._replace(
                shutdown=segment, shutdowns=self._shutdowns
            )
        return self.engine.solve(designs, None, incidents)

    def shares(self, solution: Solution, count: int) -> Floats:
        """[row, load case]. Where nothing but emitters draws water, it is their outflow."""
        emitters, node = self._demands.emitters, self._demands.emitters["node"]
        delivered = by_design(np.einsum("bckl,ck->bcl", solution.flow, self._weight), count)
        pressure = by_design(solution.head[:, :, node], count) - emitters["base"]
        emitted = np.sign(pressure) * (abs(pressure) / emitters["resistance"]) ** (
            1 / emitters["exponent"]
        )
        # An emitter's outflow is no demand, and what one sucks in below ground is no supply.
        delivered = delivered - (emitted * (self._demand[:, node] > 0) + (-emitted).clip(0)).sum(
            axis=2
        )
        total = self._demand.sum(axis=1)
        sprinkled = emitted.clip(0).sum(axis=2) if len(node) else 1.0
        share = np.where(
            total > NO_FLOW, (delivered / np.maximum(total, NO_FLOW)).clip(0, 1), sprinkled
        )
        return np.where(by_design(solution.converged, count) > 0, share, np.nan)

    def slopes(self, head: Floats) -> Floats:
        """From heads by [..., load case, node]: the share gained by a metre at each junction."""
        demands = self._demands
        head = np.nan_to_num(head[..., : len(demands.base)])
        slope = share_slope(demands, head, np.arange(len(self._demand)))
        return slope * self._demand / np.maximum(self._demand.sum(axis=1, keepdims=True), NO_FLOW)

    def measures(self, designs: Designs, found: Deliveries) -> tuple[Floats, Floats]:
        """Reliability and failure tolerance, both by [design, load case]."""
        choices = self.problem.choices
        odds = failure_odds(choices.of(choices.diameter, designs)[:, found.pipes])
        all_sound = np.exp(-np.log1p(odds).sum(axis=1, keepdims=True))
        surplus = np.einsum("dcp,dp->dc", np.nan_to_num(found.failed) - 0.5, odds)
        tolerance = tolerance_of(all_sound, surplus)
        return all_sound * np.nan_to_num(found.intact) + (1 - all_sound) * tolerance, tolerance
