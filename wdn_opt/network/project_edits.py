"""Write into an .inp file which of the works that it draws are in service."""

from collections.abc import Collection
from itertools import compress

import numpy as np

from wdn_opt.network.condition_edits import with_links_closed
from wdn_opt.network.inp import InpFile, Line
from wdn_opt.network.model import Network
from wdn_opt.network.topology import islands

# By section: the field that names a link, and that which names a node.
_NAMING_LINKS = {
    **{"PIPES": 0, "PUMPS": 0, "VALVES": 0, "STATUS": 0, "VERTICES": 0},
    **{"CONTROLS": 1, "ENERGY": 1},
}
_NAMING_NODES = (
    *("JUNCTIONS", "RESERVOIRS", "TANKS", "DEMANDS", "EMITTERS"),
    *("QUALITY", "SOURCES", "MIXING", "COORDINATES"),
)


def opened(inp: InpFile, links: Collection[str]) -> InpFile:
    """A project is often drawn closed, so that the file still shows today's network."""

    def open_pipe(line: Line) -> Line:
        is_closed = line.fields[0] in links and line.words[6:][-1:] == ["CLOSED"]
        return line.with_field(-1, "Open") if is_closed else line

    return inp.edited("PIPES", open_pipe).without("STATUS", lambda x: x.fields[0] in links)


def out_of_service(inp: InpFile, links: Collection[str], tanks: Collection[str]) -> InpFile:
    """These links are closed for good, and no control watches these tanks."""

    def is_idle(control: Line) -> bool:
        watches_tank = control.words[3] == "IF" and control.fields[5] in tanks
        return watches_tank or control.fields[1] in links

    inp = inp.dropping("CONTROLS", is_idle) if tanks or links else inp
    return with_links_closed(inp, links) if links else inp


def without_unbuilt(inp: InpFile, network: Network) -> InpFile:
    """What a design has not built becomes comments, with the nodes that only it would reach.

    It all stays, closed, if it is the only way to a junction that has other links or a demand, or
    if a rule names it. EPANET would refuse the file otherwise.
    """
    links = network.candidates.absent - network.candidates.links
    if not links:
        return inp
    nodes, island = (
        set(compress(network.node_ids, network.is_node_absent)),
        islands(network, ~network.is_absent),
    )
    is_stranded = ~np.isin(island, island[network.junctions :]) & ~network.is_node_absent
    demands = [x.fields[:1] + x.fields[2:3] for x in inp.rows("JUNCTIONS")]
    demands += [line.fields[:2] for line in inp.rows("DEMANDS")]
    has_demand = any(name in nodes and float("".join(flow) or 0) for name, *flow in demands)
    joined = {
        end
        for x in inp.rows("PIPES", "PUMPS", "VALVES")
        if x.fields[0] not in links
        for end in x.fields[1:3]
    }
    named = {field for line in inp.rows("RULES", "REPORT", "OPTIONS") for field in line.fields[1:]}
    named |= {x.fields[5] for x in inp.rows("CONTROLS") if x.words[3] == "IF"}
    if is_stranded.any() or has_demand or nodes & (joined | named) or links & named:
        return inp
    for section, place in _NAMING_LINKS.items():
        inp = _without(inp, section, place, links)
    for section in _NAMING_NODES:
        inp = _without(inp, section, 0, nodes)
    for section in ("TAGS", "REACTIONS"):
        inp = inp.dropping(
            section,
            lambda x: (
                "".join(x.fields[1:2]) in (nodes if x.words[0] in ("NODE", "TANK") else links)
            ),
        )
    return inp


def _without(inp: InpFile, section: str, place: int, names: Collection[str]) -> InpFile:
    return inp.dropping(section, lambda line: "".join(line.fields[place : place + 1]) in names)
