"""Write pipe sizes, parallel pipes and short connecting pipes into an .inp file."""

from dataclasses import replace
from itertools import count

import numpy as np

from wdn_opt.arrays import Bools, Floats, Ints
from wdn_opt.network.inp import InpFile, Line, new_line
from wdn_opt.network.model import Emitters, LinkKind, Network

MAX_ID_BYTES = 31
_NODES = "JUNCTIONS", "RESERVOIRS", "TANKS"


def with_parallel_pipes(network: Network, originals: Ints) -> Network:
    """The network with a closed twin, appended to its links, for each of these pipes."""
    taken = set(network.link_ids)
    names = tuple(unused_id(network.link_ids[link], "_dup", taken) for link in originals)
    added = len(originals)

    def extended(values: np.ndarray, new: float | None = None) -> np.ndarray:
        return np.append(
            values, values[originals] if new is None else np.full(added, new, values.dtype)
        )

    return replace(
        network,
        as_in_file=network.as_in_file or network,
        twins=added,
        link_ids=network.link_ids + names,
        kind=extended(network.kind, LinkKind.PIPE),
        start=extended(network.start),
        end=extended(network.end),
        length=extended(network.length),
        diameter=extended(network.diameter),
        roughness=extended(network.roughness),
        minor_loss=extended(network.minor_loss, 0),
        is_open=extended(network.is_open, False),
        is_one_way=extended(network.is_one_way, False),
    )


def with_pipes(network: Network, diameter: Floats, roughness: Floats) -> InpFile:
    """The file with these pipes. A diameter of 0 leaves a twin out, and closes any other."""
    changes = (
        (4, diameter, network.diameter, network.diameter_unit),
        (5, roughness, network.roughness, 1),
    )
    is_changed = [~np.isclose(new, old, rtol=1e-10, atol=0) for _, new, old, _ in changes]

    def resize(line: Line) -> Line:
        link = network.link_index[line.fields[0]]
        for (position, new, _, unit), changed in zip(changes, is_changed):
            if changed[link] and diameter[link] > 0:
                line = line.with_field(position, new[link] / unit)
        return line

    in_file = network.links_in_file
    parallel = (
        new_line(
            network.link_ids[link],
            network.node_ids[network.start[link]],
            network.node_ids[network.end[link]],
            network.length[link] / network.length_unit,
            diameter[link] / network.diameter_unit,
            *(roughness[link], 0, "Open"),
            comment="new parallel pipe",
        )
        for link in range(in_file, len(diameter))
        if diameter[link] > 0
    )
    unbuilt = np.flatnonzero((network.is_pipe & (diameter == 0))[:in_file])
    closures = (new_line(network.link_ids[link], "Closed", comment="not built") for link in unbuilt)
    inp = network.inp.edited("PIPES", resize).appended("PIPES", parallel)
    return inp.appended("STATUS", closures)


def with_stub(inp: InpFile, network: Network, name: str, *, at_end: bool) -> tuple[InpFile, str]:
    """A pipe of no resistance between a link and one of its nodes. Also that pipe's ID."""
    lines = inp.rows("PIPES", "PUMPS", "VALVES")
    node = next(line.fields[1 + at_end] for line in lines if line.fields[0] == name)
    nodes = inp.ids(*_NODES)
    links = inp.ids("PIPES", "PUMPS", "VALVES")
    joint, stub = unused_id(name, "_joint", nodes), unused_id(name, "_stub", links)
    for section in ("PIPES", "PUMPS", "VALVES"):
        inp = inp.edited(
            section, lambda x: x.with_field(1 + at_end, joint) if x.fields[0] == name else x
        )
    level = next(x.fields[1:2] for x in inp.rows(*_NODES) if x.fields[0] == node)
    place = [x.with_field(0, joint).text for x in inp.rows("COORDINATES") if x.fields[0] == node]
    inp = inp.appended("JUNCTIONS", [new_line(joint, *level)])
    inp = inp.appended("COORDINATES", map(Line, place))
    return inp.appended("PIPES", [stub_line(network, stub, node, joint)]), stub


def stub_line(network: Network, name: str, start: str, end: str) -> Line:
    roughness = network.roughness[network.is_pipe].max(initial=0.01)
    return new_line(name, start, end, 1, 1 / network.diameter_unit, roughness)


def unused_id(stem: str, suffix: str, taken: set[str], longest: int = MAX_ID_BYTES) -> str:
    """A legal ID that is not in `taken`, to which it is added."""
    letters = stem.replace(" ", "_").encode()
    for attempt in count(1):
        ending = suffix + (str(attempt) if attempt > 1 else "")
        name = letters[: longest - len(ending)].decode(errors="ignore") + ending
        if name not in taken:
            break
    taken.add(name)
    return name


def unused_series_id(stem: str, suffix: str, taken: set[str]) -> str:
    """For a curve or a pattern. At times, EPANET 2.2 loses one whose ID has the full length."""
    return unused_id(stem, suffix, taken, MAX_ID_BYTES - 1)


def without_emitters(network: Network, is_sealed: Bools) -> Network:
    """`is_sealed` is by emitter."""
    node, resistance, exponent = network.emitters
    names = {network.node_ids[number] for number in node[is_sealed]}
    inp = network.inp.without("EMITTERS", lambda line: line.fields[0] in names)
    return replace(
        network, inp=inp, emitters=Emitters(node[~is_sealed], resistance[~is_sealed], exponent)
    )
