"""Segments: what a burst takes out of service, once the nearest valves are shut."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from wdn_opt.arrays import Bools, Floats, Ints
from wdn_opt.network.dominators import dominated_ranges
from wdn_opt.network.model import Network
from wdn_opt.network.topology import Routes


class Segments:
    """Those with a pipe can burst. They are numbered first, in the order of their pipes.

    `has_valve` is by [link, start or end]. A link that `is_valve` is itself one, and cannot burst.
    """

    def __init__(self, network: Network, has_valve: Bools, is_valve: Bools) -> None:
        self.network, self.is_valve = network, is_valve
        self.has_valve = has_valve | is_valve[:, None]
        self.ends, links = np.column_stack([network.start, network.end]), len(network.link_ids)
        self.pipes = np.flatnonzero(network.is_pipe & ~is_valve)
        label = self.joined(~self.has_valve)
        first = np.full(label.max() + 1, len(label))
        np.minimum.at(first, label[self.pipes], self.pipes)
        label = np.argsort(np.argsort(first, kind="stable"))[label]
        self.of_link, self.of_node = label[:links], label[links:]
        self.count = int((first < len(label)).sum())

    def joined(self, is_open: Bools) -> Ints:
        """By link and then by node: a label for all that these ends of links join."""
        (link, side), size = np.nonzero(is_open), len(self.ends) + len(self.network.node_ids)
        pairs = link, len(self.ends) + self.ends[link, side]
        return connected_components(csr_array((np.ones(len(link)), pairs), (size, size)))[1]

    @cached_property
    def links(self) -> list[Ints]:
        """By segment."""
        return _grouped(self.of_link, self.count)

    @cached_property
    def nodes(self) -> list[Ints]:
        return _grouped(self.of_node, self.count)

    def valves(self, is_built: Bools) -> list[list[str]]:
        """By segment: those to shut. One with the same segment on both sides may stay open."""
        network, found = self.network, [list[str]() for _ in range(self.count)]
        for link, side in np.argwhere(self.has_valve & is_built[:, None]).tolist():
            name, node = network.link_ids[link], self.ends[link, side]
            sides = {self.of_node[node], self.of_link[link]}
            if self.is_valve[link]:
                sides = set() if side else set(self.of_node[self.ends[link]])
            else:
                name = f"{name} at {network.node_ids[node]}"
            for segment in sides if len(sides) > 1 else ():
                if segment < self.count:
                    found[segment].append(name)
        return found

    def closed_with(self, links: Ints, nodes: Ints) -> Bools:
        """By link: these, and all that touch these nodes."""
        is_dry = np.zeros(len(self.network.node_ids), bool)
        is_dry[nodes] = True
        is_closed = is_dry[self.network.start] | is_dry[self.network.end]
        is_closed[links] = True
        return is_closed


class CutOff:
    """What lies beyond each segment, and has no other way to a source through the `usable` links.

    A cell is a part of a segment in which water can go everywhere. Most segments are one cell, and
    cut off the cells that it dominates. For the others, the ways are traced one by one.
    """

    def __init__(self, segments: Segments, usable: Bools) -> None:
        network, links = segments.network, len(usable)
        self._segments, self.routes = segments, Routes(network, usable)
        cell = segments.joined(~segments.has_valve & (usable & ~network.is_one_way)[:, None])
        root, both_ways = cell.max() + 1, usable & ~network.is_one_way
        (start, end), own = cell[links + segments.ends].T, cell[:links]
        sources = cell[links + network.junctions :]
        tail = start[usable], own[usable], end[both_ways], own[both_ways], 0 * sources + root
        head = own[usable], end[usable], own[both_ways], start[both_ways], sources
        pairs = np.concatenate(tail), np.concatenate(head)
        first, last = dominated_ranges(
            csr_array((np.ones(len(pairs[0])), pairs), (root + 1,) * 2), root
        )
        place = first[cell[links : links + network.junctions]]
        self._in_a_row = np.argsort(place, kind="stable")
        self.is_supplied = place >= 0
        label = np.append(segments.of_link, segments.of_node)
        low, high = np.full(len(label), root), np.full(len(label), -1)
        np.minimum.at(low, label, cell)
        np.maximum.at(high, label, cell)
        self._is_one_cell, low = (low == high)[: segments.count], low[: segments.count]
        self._span = place[self._in_a_row].searchsorted([first[low] + 1, np.maximum(last[low], 0)])

    def junctions(self, segment: int) -> Ints:
        segments = self._segments
        if self._is_one_cell[segment]:
            return self._in_a_row[slice(*self._span[:, segment])]
        is_closed = segments.closed_with(segments.links[segment], segments.nodes[segment])
        is_lost = self.lost_without(is_closed)
        return np.flatnonzero(is_lost & (segments.of_node[: len(is_lost)] != segment))

    def lost_without(self, is_closed: Bools) -> Bools:
        """By junction."""
        return self.is_supplied & ~self.routes.reach(is_closed)[: len(self.is_supplied)]

    def demand(self, by_junction: Floats) -> Floats:
        """By segment."""
        total = np.append(0, np.cumsum(by_junction[self._in_a_row]))
        found = (total[self._span[1]] - total[self._span[0]]).clip(0)
        for segment in np.flatnonzero(~self._is_one_cell).tolist():
            found[segment] = by_junction[self.junctions(segment)].sum()
        return found


def _grouped(label: Ints, count: int) -> list[Ints]:
    order = np.argsort(label, kind="stable")
    return [*np.split(order, label[order].searchsorted(np.arange(1, count + 1)))[:count]]
