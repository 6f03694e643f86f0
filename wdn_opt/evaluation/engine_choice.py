"""Which engine solves a problem, and why."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wdn_opt import deadline
from wdn_opt.arrays import Bools, Designs, Floats
from wdn_opt.compiled.blocks import by_design
from wdn_opt.evaluation.workers import Workers
from wdn_opt.hydraulics.engine import DemandLaw, Engine
from wdn_opt.hydraulics.epanet.engine import EpanetEngine
from wdn_opt.hydraulics.native.engine import NativeEngine
from wdn_opt.network.conditions import Timing
from wdn_opt.network.model import LinkKind
from wdn_opt.problem.decisions import generous_designs, nearest_to_existing
from wdn_opt.problem.model import LoadCase, Problem
from wdn_opt.units import figure

_TRIAL_DESIGNS, _TRIAL_CASES = 6, 6
_LONG = 100  # steps of a period, beyond which any rounding may shift when pumps switch
_TRIAL_WORK = 500_000  # links times solutions, which EPANET takes a second or two over
_AGREEMENT, _RELATIVE_AGREEMENT = 0.01, 1e-3  # m; and of the range of the heads
_CLEARLY_SHORT = 3.0  # m: where both engines find a junction so low, they agree on what matters
_STANDING = 1e-6  # m3/s. Where no water moves, closed links may leave the head undefined


def choose_engine(problem: Problem, wanted: str) -> tuple[str, str]:
    """The engine's name, and the reason for it."""
    if wanted != "auto":
        return wanted, "as requested"
    if not (
        problem.network.features
        or problem.has_equipment
        or (problem.network.tanks and problem.runs_through_time.any())
    ):  # plain pipes have one solution
        return "native", "it models everything in this network"
    try:
        if difference := _disagreement(problem):
            return "epanet", difference
    except deadline.OutOfTime:
        return "native", "there was no time to compare it with EPANET, which confirms the result"
    return "native", "it agrees with EPANET on trial designs"


def open_engine(problem: Problem, wanted: str, law: DemandLaw = "fixed") -> Engine:
    name, _ = choose_engine(problem, wanted)
    return NativeEngine(problem, law) if name == "native" else EpanetEngine(problem, law)


def _disagreement(problem: Problem) -> str:
    """How the native engine differs from EPANET on a few designs, in words; or nothing."""
    designs, problem = _trial_designs(problem), _shortened(problem)
    cases = np.linspace(0, len(problem.load_cases) - 1, _TRIAL_CASES).round().astype(int)
    engines = NativeEngine(problem), EpanetEngine(problem)
    return next(
        filter(None, (_difference(problem, engines, designs, c) for c in np.unique(cases))), ""
    )


def _shortened(problem: Problem) -> Problem:
    """Later on, the engines part even where they model the same thing."""

    def shortened(case: LoadCase, timing: Timing) -> LoadCase:
        longest = _LONG * timing.hydraulic_step // timing.report_step * timing.report_step
        own, sweep = case.conditions, case.sweep
        if sweep and own.starts:
            own = replace(own, starts=min(own.starts, 2 + longest // own.spacing))
            early = sweep.incidents.only(
                np.flatnonzero(sweep.incidents.time <= timing.onsets[own.starts - 1])
            )
            return replace(case, conditions=own, sweep=sweep._replace(incidents=early))
        if timing.end - timing.onset > longest > 0:
            return replace(case, conditions=replace(own, duration=longest, until_settled=False))
        return case

    cases = tuple(map(shortened, problem.load_cases, problem.timings))
    return problem if cases == problem.load_cases else replace(problem, load_cases=cases)


def _difference(problem: Problem, engines: Sequence[Engine], designs: Designs, case: int) -> str:
    deadline.current().check()
    affordable = _TRIAL_WORK // (problem.steps[case] * len(problem.network.kind))
    designs = designs[: max(affordable, 1)]
    sweep, incidents = problem.load_cases[case].sweep, None
    if sweep:
        spread = np.linspace(0, len(sweep.incidents.flow) - 1, len(designs))
        incidents = sweep.incidents.only(spread.astype(int))
    solutions = Workers().map(
        lambda each: each.solve(designs, np.array([case]), incidents), engines
    )
    ours, theirs = (
        [
            by_design(array[:, 0], len(designs))
            for array in (s.converged, s.lowest_head, s.fastest_flow)
        ]
        for s in solutions
    )
    if incidents:  # a junction that is shut off has no head to agree on
        ours[1] = np.where(incidents.is_dry(ours[1].shape[1]), theirs[1], ours[1])
    rows = np.flatnonzero(theirs[0])
    found = [
        _in_words(problem, case, [x[row] for x in ours], [x[row] for x in theirs]) for row in rows
    ]
    differences = list(filter(None, found))
    # In a period, one pump that switches a step later is enough to part the two in the odd design.
    allowed = len(rows) // 2 if problem.runs_through_time[case] else 0
    return differences[0] if len(differences) > allowed else ""


def _in_words(problem: Problem, number: int, ours: list[Floats], theirs: list[Floats]) -> str:
    """For one design: whether it converged, its lowest heads and its fastest flows."""
    network, case = problem.network, problem.load_cases[number]
    (has_converged, our_head, our_flow), (_, head, flow) = ours, theirs
    if not has_converged:
        return "the native engine does not converge on a trial design that EPANET solves"
    moves = np.maximum(np.abs(flow), np.abs(our_flow)) > _STANDING
    moves |= (network.kind == LinkKind.PUMP) & (flow != 0)
    nodes = np.append(network.start[moves], network.end[moves])
    nodes = nodes[_matters(problem, case, np.array([head, our_head]))[nodes]]
    if case.conditions.extended:  # in which any link may stand idle
        nodes, higher = (
            np.append(np.flatnonzero(case.is_checked), network.tank_nodes),
            np.maximum(head, our_head),
        )
        if (case.min_head - higher[: network.junctions]).max() > _CLEARLY_SHORT:
            return ""
        nodes = nodes[higher[nodes] > network.elevation[nodes]]
    gap = np.abs(our_head - head)[nodes]
    if len(gap) and gap.max() > _AGREEMENT + _RELATIVE_AGREEMENT * np.ptp(head[nodes]):
        return (
            f"on a trial design the native engine differs from it by {figure(gap.max(), 3)} m "
            f"at node {network.node_ids[nodes[gap.argmax()]]}, so there may be several solutions"
        )
    return ""


def _matters(problem: Problem, case: LoadCase, heads: Floats) -> Bools:
    """By node, from each engine's heads. One that draws no water matters only near a limit.

    The outlet of a pump of constant power has almost any head while little flows.
    """
    network, own = problem.network, heads[:, : problem.network.junctions]
    is_near = np.zeros(network.junctions, bool)
    for limit in (case.least_head, case.max_head):
        is_near |= (own.min(axis=0) - _CLEARLY_SHORT < limit) & (
            limit < own.max(axis=0) + _CLEARLY_SHORT
        )
    return np.append(is_near | (case.demand != 0), network.is_tank[network.junctions :])


def _trial_designs(problem: Problem) -> Designs:
    """From the existing network to large pipes, changing more and more of them."""
    drawn, random = nearest_to_existing(problem), np.random.default_rng(0)
    most, shape = generous_designs(problem)[0], (_TRIAL_DESIGNS - 1, len(drawn))
    low, high = np.sort([drawn, most], axis=0).astype(int)
    is_changed = random.random(shape) < np.linspace(0, 1, shape[0])[:, None] ** 2
    larger = np.where(is_changed, random.integers(low, high + 1, shape), drawn)
    return np.vstack([larger, most]).astype(np.uint8)
