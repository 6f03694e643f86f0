"""Reliability and failure tolerance: how much water still arrives when one pipe is closed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled.blocks import by_design
from wdn_opt.hydraulics.engine import Engine
from wdn_opt.metrics.entropy import NO_FLOW
from wdn_opt.problem.model import NONE, Incidents, Problem
from wdn_opt.units import INCH
from wdn_opt.workers import Workers

_DESIGNS_AT_ONCE = 256


class Deliveries(NamedTuple):
    """Shares of the demand that are delivered. NaN where the solver did not converge."""

    intact: Floats  # [design, load case]
    failed: Floats  # [design, load case, pipe]
    pipes: Ints


def deliveries(
    problem: Problem,
    designs: Designs,
    flow: Floats,
    engine: Engine,
    workers: Workers,
    after_pipe: Callable[[], None] = lambda: None,
) -> Deliveries:
    """`flow`, [design, load case, link], meets the full demand; `engine` is pressure-driven."""
    network = problem.network
    links = np.arange(len(network.link_ids))
    entries = (
        np.repeat([1.0, -1.0], len(links)),
        (np.append(network.end, network.start), np.tile(links, 2)),
    )
    into = sparse.csr_array(entries, (len(network.node_ids), len(links)))[: network.junctions]
    drawn = (into @ flow.reshape(-1, len(links)).T).T.reshape(*flow.shape[:2], -1)
    demand = drawn.clip(0).sum(axis=2)
    # What the drawing junctions receive is a fixed sum over the links, plus or minus each flow.
    weight = ((drawn.max(axis=0) > NO_FLOW) @ into).astype(float)

    def delivered(link: int) -> Floats:
        parts = []
        for first in range(0, len(designs), _DESIGNS_AT_ONCE):
            chunk = designs[first : first + _DESIGNS_AT_ONCE]
            solution = engine.solve(chunk, None, Incidents.none(len(chunk), link))
            total = np.einsum("bckl,ck->bcl", solution.flow, weight)
            parts.append(by_design(np.where(solution.converged > 0, total, np.nan), len(chunk)))
        after_pipe()
        share = np.concatenate(parts) / np.maximum(demand, NO_FLOW)
        return np.where(demand > NO_FLOW, share.clip(0, 1), 1.0)

    pipes = np.flatnonzero(network.is_pipe)
    intact, *failed = workers.map(delivered, [NONE, *pipes.tolist()])
    return Deliveries(intact, np.stack(failed, axis=2), pipes)


def availability(diameter: Floats) -> Floats:
    """Cullinane, Lansey and Mays (1992). A pipe that is not built cannot fail."""
    inches = np.where(diameter > 0, diameter / INCH, 1.0)
    in_service = 0.21218 * inches**1.462131
    return np.where(diameter > 0, in_service / (0.00074 * inches**0.285 + in_service), 1.0)


def reliability_and_tolerance(found: Deliveries, diameter: Floats) -> tuple[Floats, Floats]:
    """Both by [design, load case]. `diameter` is [design, pipe].

    Two or more failures at once are taken to deliver half, and an unconverged closure nothing.
    """
    available = availability(diameter)
    all_sound = available.prod(axis=1, keepdims=True)
    one_failed = all_sound * (1 - available) / available
    several_failed = 1 - all_sound - one_failed.sum(axis=1, keepdims=True)
    despite_failure = (
        np.einsum("dcp,dp->dc", np.nan_to_num(found.failed), one_failed) + several_failed / 2
    )
    return all_sound * np.nan_to_num(found.intact) + despite_failure, despite_failure / (
        1 - all_sound
    )
