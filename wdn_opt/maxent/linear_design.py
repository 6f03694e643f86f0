"""The least-cost design that carries given flows (Alperovits and Shamir, 1977).

With the flows fixed, head loss is linear in the share of each pipe laid in each size.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.errors import InternalError
from wdn_opt.maxent.corridors import corridor_flows, option_losses
from wdn_opt.problem.model import Problem

_IDLE = 1e-9  # m3/s
_LARGEST_LOSS = 1e4  # m; more only spoils the scaling
# Per metre, in units of the most expensive design's cost.
_THROTTLE_PRICE, _BOOST_PRICE = 1.0, 10.0


class SplitDesign(NamedTuple):
    share: Floats  # [decision, option]: the part of its length laid in each option
    cost: float
    throttling: float  # m of head that the pipes cannot burn; the real flows will differ
    boost: float  # m of head that no choice of pipes can provide

    def rounded(self, threshold: float = 0.5) -> Designs:
        """One option each: the largest such that it and larger ones make up this much."""
        at_least = np.cumsum(self.share[:, ::-1], axis=1)[:, ::-1]
        return ((at_least >= threshold - 1e-9).sum(axis=1) - 1).clip(0).astype(np.uint8)


class _Equations(NamedTuple):
    """For each link that carries flow: upstream head less downstream head is its loss."""

    heads: sparse.coo_array
    losses: sparse.coo_array
    fixed_loss: Floats
    is_too_fast: Ints


def split_pipe_design(
    problem: Problem, flow: Floats, head: Floats, *, exact_case: int | None = None
) -> SplitDesign:
    """`flow` is [load case, link]. `head` is [load case, node], from any simulation: it gives the
    sources' heads and what pumps and valves add or take.

    In `exact_case`, heads balance round every loop if any design allows it. Elsewhere a pipe may
    lose less than the head across it. A link without flow, such as a tree leaves, binds nothing.
    """
    choices, cases, junctions = problem.choices, problem.load_cases, problem.network.junctions
    is_option = np.arange(choices.cost.shape[1]) < choices.sizes[:, None]
    column = np.cumsum(is_option).reshape(is_option.shape) - 1
    flow = corridor_flows(problem, flow)
    parts = [_equations(problem, n, flow[n], head[n], column) for n in range(len(cases))]
    heads = sparse.block_diag([part.heads for part in parts])
    slack, shares = sparse.eye_array(heads.shape[0]), int(is_option.sum())
    whole = sparse.coo_array((np.ones(shares), (np.nonzero(is_option)[0], np.arange(shares))))
    losses = sparse.vstack([part.losses for part in parts])
    matrix = sparse.block_array([[-losses, heads, -slack, slack], [whole, None, None, None]])

    share_bounds = np.tile([0.0, 1.0], (shares, 1))
    share_bounds[np.concatenate([part.is_too_fast for part in parts]), 1] = 0
    head_bounds = np.stack([head, head], axis=-1)
    head_bounds[:, :junctions] = [np.column_stack([c.min_head, c.max_head]) for c in cases]
    is_exact = np.concatenate(
        [np.full(len(p.fixed_loss), n == exact_case) for n, p in enumerate(parts)]
    )
    price = choices.cost[is_option] / (choices.cost.max(axis=1).sum() or 1)
    result = linprog(
        np.concatenate(
            [
                price,
                np.zeros(head.size),
                is_exact * _THROTTLE_PRICE,
                np.full(len(is_exact), _BOOST_PRICE),
            ]
        )
        * 1e3,
        A_eq=matrix,
        b_eq=np.concatenate([*(part.fixed_loss for part in parts), np.ones(len(is_option))]),
        bounds=np.vstack(
            [share_bounds, *head_bounds, np.tile([0, np.inf], (2 * len(is_exact), 1))]
        ),
    )
    if result.x is None:
        raise InternalError(f"the linear program failed: {result.message}")
    share = np.zeros(is_option.shape)
    share[is_option] = result.x[:shares].clip(0, 1)
    throttling, boost = result.x[shares + head.size :].reshape(2, -1).sum(axis=1)
    return SplitDesign(share, float((share * choices.cost).sum()), throttling, boost)


def _equations(problem: Problem, case: int, flow: Floats, head: Floats, column: Ints) -> _Equations:
    network, choices = problem.network, problem.choices
    links = np.flatnonzero(np.abs(flow) > _IDLE)
    rows, sign = np.arange(len(links)), np.sign(flow[links])
    ends = np.concatenate([network.start[links], network.end[links]])
    heads = sparse.coo_array(
        (np.append(sign, -sign), (np.tile(rows, 2), ends)), (len(links), len(head))
    )
    fixed_loss = sign * (
        head[network.start[links]] - head[network.end[links]]
    )  # right for pumps and valves

    pipe_rows = rows[network.is_pipe[links]]
    loss, velocity = option_losses(problem, case, links[pipe_rows], flow[links[pipe_rows]])
    decision = choices.decision_of[links[pipe_rows]]
    fixed_loss[pipe_rows] = np.where(decision < 0, loss[:, 0], 0)
    size = np.where(decision < 0, 0, choices.sizes[decision])[:, None]
    pipe, option = np.nonzero(np.arange(loss.shape[1]) < size)
    columns = column[decision[pipe], option]
    entries = np.minimum(loss[pipe, option], _LARGEST_LOSS), (pipe_rows[pipe], columns)
    losses = sparse.coo_array(entries, (len(links), choices.sizes.sum()))
    is_too_fast = velocity[pipe, option] > problem.load_cases[case].bounds["max_velocity"]
    return _Equations(
        heads, losses, fixed_loss, columns[is_too_fast & (option < size[pipe, 0] - 1)]
    )
