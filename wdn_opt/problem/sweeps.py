"""A load case that stands for each hydrant's fire, each pipe's outage or each hour, in turn."""

from collections.abc import Sequence

import numpy as np

from wdn_opt.arrays import Bools, Floats, Ints
from wdn_opt.errors import InputError, listing, suggestion
from wdn_opt.findings import Finding
from wdn_opt.network.conditions import Timing
from wdn_opt.network.model import Network
from wdn_opt.network.topology import Routes, pump_suctions
from wdn_opt.problem.config import Units
from wdn_opt.problem.config.load_cases import MAX_SCENARIOS, LoadCaseKeys, Selection
from wdn_opt.problem.model import NONE, Incident, Incidents, Shutdowns
from wdn_opt.units import DIAMETER, FLOW


def hydrants_of(
    keys: LoadCaseKeys, network: Network, units: Units, place: str, notes: list[str]
) -> dict[int, float]:
    """The fire flow in m3/s, by junction."""
    chosen, ids = keys.hydrants, network.node_ids[: network.junctions]
    if isinstance(chosen, Selection) and chosen.min_diameter is not None:
        least = chosen.min_diameter * DIAMETER[str(units.diameter)] * (1 - 2e-3)
        wide = network.is_pipe & ~network.is_candidate & (network.diameter >= least)
        wide[network.links_in_file :] = False
        is_new = network.are_links(network.candidates.new_pipes)
        on_any, wide = np.union1d(network.start[wide], network.end[wide]), wide & ~is_new
        ends = np.union1d(network.start[wide], network.end[wide])
        found = [ids[node] for node in ends if node < network.junctions]
        if names := listing(ids[n] for n in np.setdiff1d(on_any, ends) if n < network.junctions):
            notes.append(
                Finding(
                    f"{place}.hydrants: min_diameter picks only existing pipes, so no fire is "
                    f"checked at {names}",
                    "To check those too, list them in a load case of their own",
                )
            )
        if chosen.tag:
            tagged = set(_named(chosen, ids, network, "junction", f"{place}.hydrants"))
            found = [name for name in found if name in tagged]
        suctions = {ids[node] for node in pump_suctions(network)} - set(keys.fire_flow_at)
        if names := listing(n for n in found if n in suctions and n not in keys.except_hydrants):
            notes.append(f"{place}.hydrants: no fire is checked at a pump's suction: {names}")
        found = [name for name in found if name not in suctions]
        if not found:
            raise InputError(
                f"{place}.hydrants: no junction is on so wide a pipe. Lower min_diameter."
            )
    else:
        found = _named(chosen or [], ids, network, "junction", f"{place}.hydrants")
    left_out = _named(keys.except_hydrants, ids, network, "junction", f"{place}.except_hydrants")
    found = [name for name in found if name not in left_out]
    if left_out and not found:
        raise InputError(f"{place}: except_hydrants leaves no hydrant. Remove some, or the case.")
    if stray := set(keys.fire_flow_at) - set(found):
        raise InputError(
            f"{place}.fire_flow_at: {listing(sorted(stray))} is not among the hydrants. Add it."
        )
    if keys.fire_flow is None and (dry := [n for n in found if n not in keys.fire_flow_at]):
        raise InputError(f"{place}: hydrant {listing(dry)} has no fire flow. Add fire_flow.")
    flows = (keys.fire_flow_at.get(name, keys.fire_flow or 0) for name in found)
    return {network.node_index[n]: flow * FLOW[str(units.flow)] for n, flow in zip(found, flows)}


def outages_of(keys: LoadCaseKeys, network: Network, is_candidate: Bools, place: str) -> list[int]:
    """`is_candidate` marks the links that "all" and a tag may stand for."""
    if lists_segments(keys, network):
        return []
    if isinstance(keys.outages, list) and keys.outages != ["all"]:
        pumps = [network.link_ids[pump.link] for pump in network.pumps]
        if "pumps" in keys.outages and not pumps:
            raise InputError(f"{place}.outages: the network has no pumps. List pipes instead.")
        words = {"pumps": pumps} if "pumps" not in network.link_index else {}
        listed = [name for word in keys.outages for name in words.get(word, [word])]
        names = _named(listed, network.link_ids, network, "link", f"{place}.outages")
    else:
        pipes = [network.link_ids[link] for link in np.flatnonzero(is_candidate)]
        names = _named(keys.outages or [], pipes, network, "pipe", f"{place}.outages")
    return [network.link_index[name] for name in names]


def lists_segments(keys: LoadCaseKeys, network: Network) -> bool:
    is_word = isinstance(keys.outages, list) and "segments" in keys.outages
    return is_word and "segments" not in network.link_index


def bursts(fires: dict[int, float], shutdowns: Shutdowns) -> tuple[Incidents, Incidents]:
    """Every fire with every segment. Also the fires that are left out, since they are shut off."""
    count, rows, cut_off = len(shutdowns.first_link) - 1, [], []
    _check_count(fires, count)
    for segment in range(count):
        dry = set(shutdowns.dry(segment).tolist() if fires else ())
        burning = [Incident(node, flow, shutdown=segment) for node, flow in fires.items()]
        cut_off += [fire for fire in burning if fire.hydrant in dry]
        rows += [fire for fire in burning if fire.hydrant not in dry] or [
            Incident(shutdown=segment)
        ]
    return Incidents.of(rows)._replace(shutdowns=shutdowns), Incidents.of(cut_off)


def incidents(
    network: Network, fires: dict[int, float], outages: list[int], is_closed: Bools, demand: Floats
) -> tuple[Incidents, Ints, Incidents]:
    """Every fire with every outage. Also what is left out, since no design survives it: outages
    that cut off demand, and fires that an outage cuts off.

    `is_closed` leaves possible parallel pipes open, so an outage that one would cure stays in.
    """
    _check_count(fires, len(outages))
    routes, rows, hopeless, cut_off = Routes(network, ~is_closed), [], [], []
    is_supplied = routes.reach()
    for link in outages or [NONE]:
        is_lost = is_supplied & ~routes.reach(without=link)
        cut_off += [Incident(node, flow, link) for node, flow in fires.items() if is_lost[node]]
        if (is_lost[: network.junctions] & (demand > 0)).any():
            hopeless.append(link)
        else:
            burning = [
                Incident(node, flow, link) for node, flow in fires.items() if not is_lost[node]
            ]
            rows += burning or [Incident(outage=link)]
    return Incidents.of(rows or [Incident()]), np.array(hopeless, int), Incidents.of(cut_off)


def from_each_time(incidents: Incidents, timing: Timing) -> Incidents:
    count, times = len(incidents.flow), timing.onsets
    if count * len(times) > MAX_SCENARIOS:
        raise InputError(
            f"{count:,} fires or outages from each of {len(times):,} times is over the limit of "
            f"{MAX_SCENARIOS:,} combinations. List fewer, or give one time."
        )
    repeated = incidents.only(np.arange(count).repeat(len(times)))
    return repeated._replace(time=np.tile(times, count))


def _check_count(fires: dict[int, float], outages: int) -> None:
    if max(len(fires), 1) * max(outages, 1) > MAX_SCENARIOS:
        raise InputError(
            f"{len(fires):,} hydrants with {outages:,} outages is over the limit of "
            f"{MAX_SCENARIOS:,} combinations. List fewer, or give them separate load cases."
        )


def _named(
    chosen: list[str] | Selection, ids: Sequence[str], network: Network, kind: str, place: str
) -> list[str]:
    if chosen == ["all"]:
        return list(ids)
    known = dict.fromkeys(ids)
    if isinstance(chosen, Selection):
        tags = network.tags("NODE" if kind == "junction" else "LINK")
        tagged = {tag: [name for name in names if name in known] for tag, names in tags.items()}
        if not tagged.get(chosen.tag or ""):
            advice = suggestion(chosen.tag or "", tagged) if tagged else "Add it under [TAGS]."
            raise InputError(f"{place}: no {kind} is tagged '{chosen.tag}'. {advice}")
        chosen = tagged[chosen.tag or ""]
    for name in chosen:
        if name not in known:
            advice = suggestion(name, [*known, "all"])
            raise InputError(f"{place}: the network has no {kind} '{name}'. {advice}")
    return list(dict.fromkeys(chosen))
