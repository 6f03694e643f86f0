"""EPANET's verdict on designs. Every figure that is reported comes from here."""

from dataclasses import dataclass, fields

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats, Ints
from wdn_opt.compiled.blocks import by_design
from wdn_opt.evaluator import chunks
from wdn_opt.hydraulics.choice import open_engine
from wdn_opt.metrics.scores import DEFICIT, EXCESS, UNSOLVED, Scorer
from wdn_opt.network.topology import unsupplied
from wdn_opt.problem.model import Problem
from wdn_opt.workers import Workers

TOLERANCE = 1e-6  # m: the accuracy of the solution
_FORCED_HEAD = 1.0  # m


@dataclass(frozen=True, eq=False)
class Confirmed:
    """Arrays by design. After the first two, the second axis is the load case."""

    designs: Designs
    scores: Floats
    case_scores: Floats
    cut_off: Ints  # a junction whose demand no open link can serve, or -1
    head: Floats
    flow: Floats
    lowest_head: Floats
    highest_head: Floats
    slowest_flow: Floats
    fastest_flow: Floats

    @property
    def is_solved(self) -> Bools:
        return (self.scores[:, DEFICIT] < UNSOLVED) & (self.cut_off < 0).all(axis=1)

    @property
    def meets_other_limits(self) -> Bools:
        return self.is_solved & (self.scores[:, EXCESS] <= TOLERANCE)

    @property
    def is_feasible(self) -> Bools:
        return self.meets_other_limits & (self.scores[:, DEFICIT] <= TOLERANCE)

    def only(self, rows: Ints) -> "Confirmed":
        return Confirmed(*(getattr(self, field.name)[rows] for field in fields(self)))


def confirm(
    problem: Problem, designs: Designs, *, threads: int | None = None, engine: str = "epanet"
) -> Confirmed:
    solver, scorer, workers = open_engine(problem, engine), Scorer(problem), Workers(threads)

    def solve(chunk: Designs) -> list[np.ndarray]:
        solution = solver.solve(chunk)
        by_case = scorer.by_case(chunk, solution)
        arrays = [by_design(array, len(chunk)) for array in (by_case, *solution[1:])]
        return [scorer.joined(chunk, by_case), *arrays]

    parts = workers.map(solve, chunks(problem, designs, workers.count, solver.name))
    scores, case_scores, head, flow, *extremes = (np.concatenate(part) for part in zip(*parts))
    cut_off = _cut_off(problem, head, flow)
    return Confirmed(designs, scores, case_scores, cut_off, head, flow, *extremes)


def spare_head(problem: Problem, confirmed: Confirmed) -> Floats:
    """[design, load case, junction]: head above the minimum; infinite where it is not checked."""
    least = np.array([case.min_head for case in problem.load_cases])
    return confirmed.lowest_head[..., : problem.network.junctions] - least


def _cut_off(problem: Problem, head: Floats, flow: Floats) -> Ints:
    """A closed link carries exactly nothing, and so, harmlessly, may an idle one.

    A solver forces a cut-off demand through the closed links, which takes a head far beyond the
    range of the nodes that are connected.
    """
    network = problem.network
    found = np.full(flow.shape[:2], -1)
    stranded: dict[bytes, Ints] = {}
    for at in np.ndindex(found.shape):
        key = np.packbits(flow[at] != 0).tobytes()
        if key not in stranded:
            stranded[key] = unsupplied(network, flow[at] != 0)
        if len(lost := stranded[key]):
            connected = np.delete(head[at], lost)
            beyond = np.abs(head[at][lost] - head[at][lost].clip(connected.min(), connected.max()))
            if beyond.max() > _FORCED_HEAD:
                found[at] = lost[
                    np.argmax((beyond > _FORCED_HEAD) * (1 + network.has_demand[lost]))
                ]
    return found
