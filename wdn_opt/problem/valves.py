"""Where the isolation valves are, and what shutting each segment off does."""

from pathlib import Path

import numpy as np

from wdn_opt.arrays import Bools
from wdn_opt.errors import InputError, suggestion
from wdn_opt.files.tables import Column, read_table
from wdn_opt.network.model import Network
from wdn_opt.network.segments import CutOff, Segments
from wdn_opt.problem.config.valves import IsolationValves
from wdn_opt.problem.model import Choices, Shutdowns

_COLUMNS = {"link": Column(("pipe", "link id", "pipe id")), "node": Column(("junction", "node id"))}


def without_file(keys: IsolationValves, network: Network) -> IsolationValves:
    """With its rows in its place, so that a run folder needs no other file."""
    if keys.file is None:
        return keys
    table = read_table(Path(keys.file), _COLUMNS)
    links, nodes = table.text("link"), table.text("node")
    for row, (link, node) in enumerate(zip(links, nodes)):
        try:
            _place(network, link, node)
        except InputError as reason:
            raise table.error(row, str(reason)) from None
    return IsolationValves(link=links, node=nodes)


def segments_of(keys: IsolationValves, network: Network, choices: Choices) -> Segments:
    """Whatever a design adds to a network that exists has a valve at each end.

    So has any pipe that may stay unbuilt: then every design has the same segments.
    """
    links = np.arange(len(network.link_ids))
    is_optional = network.is_pipe & (choices.diameter[:, 0] == 0)
    is_new = network.is_candidate | (links >= network.links_in_file) | is_optional
    is_sized = choices.of(choices.is_laid, choices.existing)
    if (network.is_pipe & ~is_new & ~is_sized).any():
        is_new |= is_sized
    has_valve, is_valve = np.zeros((len(links), 2), bool), np.zeros(len(links), bool)
    if keys.open_at_each_junction is not None:
        has_valve = _assumed(network, keys.open_at_each_junction, is_new)
    elif keys.link is None:
        is_valve = _drawn_as_links(keys, network)
    elif not keys.link:
        raise InputError("it lists no valve. Add some, or remove the key.")
    for link, node in zip(keys.link or (), keys.node or ()):
        has_valve[_place(network, link, node)] = True
    return Segments(network, has_valve | is_new[:, None], is_valve)


def shutdowns_of(segments: Segments, beyond: CutOff | None) -> Shutdowns:
    """What is cut off `beyond` a segment is shut off with it, so that it draws no water."""
    closed, dry = [], []
    for number, (links, nodes) in enumerate(zip(segments.links, segments.nodes)):
        nodes = np.append(nodes, beyond.junctions(number)) if beyond else nodes
        closed.append(np.flatnonzero(segments.closed_with(links, nodes)))
        dry.append(nodes[nodes < segments.network.junctions])
    return Shutdowns.of(closed, dry)


def _place(network: Network, link: str, node: str) -> tuple[int, int]:
    if link not in network.link_index:
        raise InputError(f"the network has no link '{link}'. {suggestion(link, network.link_ids)}")
    number = network.link_index[link]
    ends = [network.node_ids[own[number]] for own in (network.start, network.end)]
    if node not in ends:
        raise InputError(f"node '{node}' is no end of link {link}. Write {ends[0]} or {ends[1]}.")
    return number, ends.index(node)


def _drawn_as_links(keys: IsolationValves, network: Network) -> Bools:
    if keys.tag is None:
        kinds = {network.link_ids[valve.link]: valve.kind.name for valve in network.valves}
        if not (names := [name for name, kind in kinds.items() if kind == keys.type]):
            raise InputError(
                f"the network has no {keys.type}. List the valves in a table, or assume them with "
                "open_at_each_junction = 1."
            )
    elif not (names := (tags := network.tags("LINK")).get(keys.tag, [])):
        advice = suggestion(keys.tag, tags) if tags else "Add it under [TAGS]."
        raise InputError(f"no link is tagged '{keys.tag}'. {advice}")
    return np.isin(network.link_ids, names)


def _assumed(network: Network, count: int, is_new: Bools) -> Bools:
    """At each junction, the first `count` pipes of the file have no valve."""
    node = np.column_stack([network.start, network.end]).ravel()
    order = np.lexsort((np.repeat(~network.is_pipe | is_new, 2), node))
    rank = np.empty(len(node), int)
    rank[order] = np.arange(len(node)) - node[order].searchsorted(node[order])
    return ((rank >= count) | (node >= network.junctions)).reshape(-1, 2)
