"""Where the isolation valves are, and what shutting each segment off does."""

from collections.abc import Iterator
from itertools import repeat
from pathlib import Path

import numpy as np

from wdn_opt.arrays import Bools
from wdn_opt.errors import InputError, listing, suggestion
from wdn_opt.files.tables import Column, read_table
from wdn_opt.network.condition_edits import with_links_held
from wdn_opt.network.conditions import Conditions
from wdn_opt.network.model import Network
from wdn_opt.network.reader import reread
from wdn_opt.network.segments import CutOff, Segments
from wdn_opt.problem.config.valves import IsolationValves
from wdn_opt.problem.model import Choices, Shutdowns

_COLUMNS = {
    "link": Column(("pipe", "link id", "pipe id")),
    "node": Column(("junction", "node id")),
    "status": Column(("state", "position", "normal position", "valve status"), required=False),
    "operable": Column(("operational", "working", "is operable"), required=False),
}
_SHUT = {"closed", "close", "shut", "normally closed", "nc", "c", "0"}
_OPEN = {"", "open", "opened", "normally open", "no", "o", "1", "active", "in service"}
_BROKEN = {"inoperable", "broken", "stuck", "failed", "stuck open", "out of service"}
_YES, _NO = {"", "yes", "y", "true", "1"}, {"no", "n", "false", "0"}


def without_file(keys: IsolationValves, network: Network, notes: list[str]) -> IsolationValves:
    """With its rows in its place, so that a run folder needs no other file."""
    if keys.file is None:
        return keys
    table = read_table(Path(keys.file), _COLUMNS)
    notes += table.notes
    for row, (link, node, status, operable) in enumerate(zip(*map(table.text, _COLUMNS))):
        try:
            _place(network, link, node)
            _state(status, operable)
        except InputError as reason:
            raise table.error(row, str(reason)) from None
    return IsolationValves.model_validate(table.cells)


def with_valves_shut(keys: IsolationValves, network: Network, notes: list[str]) -> Network:
    """A valve that is shut closes its link, in every load case."""
    if len(network.emitters.node) and (network.loading.base > 0).any():
        notes.append(
            "in a burst, what emitters let out counts as a leak, and not as water delivered"
        )
    if not (shut := [link for link, _, is_shut, _ in _listed(keys, network) if is_shut]):
        return network
    notes.append(
        f"link {listing(dict.fromkeys(shut))} is closed, since its isolation valve is shut"
    )
    return reread(network, with_links_held(network.inp, network, Conditions(closed=tuple(shut))))


def _listed(keys: IsolationValves, network: Network) -> Iterator[tuple[str, str, bool, bool]]:
    """Each valve's link and node, whether it is shut, and whether it can isolate."""
    states = zip(keys.status or repeat(""), keys.operable or repeat(""))
    for link, node, state in zip(keys.link or (), keys.node or (), states):
        _place(network, link, node)
        yield link, node, *_state(*state)


def _state(status: str, operable: str | bool) -> tuple[bool, bool]:
    word, answer = status.strip().lower(), str(operable).strip().lower()
    if word not in _SHUT | _OPEN | _BROKEN:
        raise InputError(f"status '{status}' is not known. Write open, closed or broken.")
    if answer not in _YES | _NO:
        raise InputError(f"operable is '{operable}'. Write yes or no.")
    return word in _SHUT, word in _SHUT or (word in _OPEN and answer in _YES)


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
    for link, node, _, isolates in _listed(keys, network):
        has_valve[_place(network, link, node)] |= isolates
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
