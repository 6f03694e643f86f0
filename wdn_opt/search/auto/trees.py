"""Find the tree along which water is cheapest to deliver.

Economy of scale makes cheap networks nearly trees, and single-pipe moves cannot shift a main
from one route to another. So trees are searched on their own, priced without any hydraulic solve.
"""

import math
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Floats, Ints
from wdn_opt.compiled import kernel, part
from wdn_opt.compiled.blocks import copy_row
from wdn_opt.compiled.random import below, uniform, up_to

LEVELS = 96
ROOT = -1
EXPONENT = 1.852


class Layout(NamedTuple):
    """The pipes that a tree may use, and one load case."""

    ends: Ints  # [pipe, 2]
    sizes: Ints
    extra_cost: Floats  # [pipe, option], over the cheapest
    resistance: Floats  # [pipe, option]
    capacity: Floats  # [pipe, option]: the flow at the highest velocity allowed
    demand: Floats  # by node
    head: Floats  # by node: the least it needs, or a root's own
    spacing: float  # m between levels
    penalty: float  # per m of missing head


class Tree(NamedTuple):
    feed: Ints  # by node: the pipe that feeds it, or ROOT
    flow: Floats  # by node: what that pipe carries
    waiting: Ints
    order: Ints
    base: Floats  # by node: the highest head needed at or below it
    table: Floats  # [node, level]: the least cost of all below it, given that much more head


def blank_tree(feed: Ints) -> Tree:
    size = len(feed)
    waiting, order = np.zeros((2, size), np.int64)
    return Tree(feed, np.zeros(size), waiting, order, np.zeros(size), np.zeros((size + 1, LEVELS)))


@kernel
def improve(layout: Layout, tree: Tree, kept: Ints, tries: int, heat: float, random: Ints) -> None:
    """Anneal by swapping one pipe of the tree for another."""
    cost = _price(layout, tree)
    copy_row(tree.feed, kept)
    for attempt in range(tries):
        if _swap(layout, tree.feed, random):
            new = _price(layout, tree)
            if new < cost * (1 - heat * (1 - attempt / tries) ** 3 * math.log(1 - uniform(random))):
                cost = new
                copy_row(tree.feed, kept)
            copy_row(kept, tree.feed)
    _sort_leaves_first(layout, tree)


@part
def _upstream(layout: Layout, feed: Ints, node: int) -> int:
    return layout.ends[feed[node], 0] + layout.ends[feed[node], 1] - node


@part
def _swap(layout: Layout, feed: Ints, random: Ints) -> bool:
    """Feed a node through an unused pipe, and reverse the way above it for a few steps."""
    pipe = node = donor = 0
    for _ in range(20 * len(layout.ends)):
        pipe, side = divmod(below(random, 2 * len(layout.ends)), 2)
        node, donor = layout.ends[pipe, side], layout.ends[pipe, 1 - side]
        if feed[node] != pipe and feed[donor] != pipe and feed[node] != ROOT:
            break
    else:
        return False
    for _ in range(up_to(random, 2 * int(math.sqrt(len(feed))))):
        if feed[node] == ROOT or _is_above(layout, feed, node, donor):
            break
        above = _upstream(layout, feed, node)
        feed[node], pipe, node = pipe, feed[node], above
    return True


@part
def _is_above(layout: Layout, feed: Ints, node: int, other: int) -> bool:
    while other != node and feed[other] != ROOT:
        other = _upstream(layout, feed, other)
    return other == node


@part
def _price(layout: Layout, tree: Tree) -> float:
    """Dynamic programming over head levels, from the leaves to the roots."""
    cost = 0.0
    for node in tree.order[: _sort_leaves_first(layout, tree)]:
        above, through = _upstream(layout, tree.feed, node), tree.table[-1]
        _through_pipe(layout, tree, node, tree.base[above] - tree.base[node], through)
        if tree.feed[above] == ROOT:
            cost += through[0]
        for level in range(LEVELS):
            tree.table[above, level] += through[level]
    return cost


@part
def _sort_leaves_first(layout: Layout, tree: Tree) -> int:
    """Also add up the flows and the heads needed, and clear the table."""
    copy_row(layout.demand, tree.flow)
    copy_row(layout.head, tree.base)
    tree.waiting[:], tree.table[:] = 0, 0.0
    for node in range(len(tree.feed)):
        if tree.feed[node] != ROOT:
            tree.waiting[_upstream(layout, tree.feed, node)] += 1
    count = 0
    for first in range(len(tree.feed)):
        node = first
        while tree.waiting[node] == 0 and tree.feed[node] != ROOT:
            tree.order[count], tree.waiting[node] = node, -1
            count += 1
            above = _upstream(layout, tree.feed, node)
            tree.waiting[above] -= 1
            tree.flow[above] += tree.flow[node]
            if tree.feed[above] != ROOT:
                tree.base[above] = max(tree.base[above], tree.base[node])
            node = above
    return count


@part
def _through_pipe(layout: Layout, tree: Tree, node: int, spare: float, out: Floats) -> None:
    """The least cost of a node's feed and all below it, by the level of head upstream."""
    pipe, flow, own = tree.feed[node], abs(tree.flow[node]), tree.table[node]
    power = flow**EXPONENT
    out[:] = math.inf
    for option in range(layout.sizes[pipe]):
        if flow > layout.capacity[pipe, option] and option < layout.sizes[pipe] - 1:
            continue
        cost = layout.extra_cost[pipe, option]
        shift = (spare - layout.resistance[pipe, option] * power) / layout.spacing
        whole = math.floor(max(shift, -2.0 * LEVELS))
        first, last = min(max(-whole, 0), LEVELS), min(max(LEVELS - 1 - whole, 0), LEVELS)
        for level in range(first):
            out[level] = min(
                out[level], cost + own[0] - layout.penalty * layout.spacing * (level + shift)
            )
        between, low, high = out[first:last], own[first + whole :], own[first + whole + 1 :]
        for level in range(len(between)):
            value = cost + low[level] + (shift - whole) * (high[level] - low[level])
            between[level] = min(between[level], value)
        for level in range(last, LEVELS):
            out[level] = min(out[level], cost + own[-1])
