"""Which pipes a decision is about, and what their place does to their price."""

from collections.abc import Mapping

import numpy as np

from wdn_opt.arrays import Bools, Floats
from wdn_opt.errors import InputError, suggestion
from wdn_opt.network.model import Network
from wdn_opt.problem.config import Config
from wdn_opt.problem.config.decisions import PipeKeys, PipeSelection
from wdn_opt.units import DIAMETER

SAME_SIZE = 2e-3  # relative: 609.6 mm and 610 mm are one size


def selected_pipes(keys: PipeKeys, config: Config, network: Network) -> list[int]:
    """Errors name the key alone. A project's pipe can only be sized, since it is not there yet."""
    if isinstance(keys.pipes, list):
        pipes = _named(keys.pipes, network, "pipes")
    else:
        selection, key = (
            (keys.pipes, "pipes.") if keys.pipes else (PipeSelection(tag=[str(keys.tag)]), "")
        )
        pipes = np.flatnonzero(_are_selected(selection, config, network, key)).tolist()
    left = set(_named(keys.except_pipes, network, "except_pipes"))
    if keys.action != ["size"]:
        if keys.is_by_name and (new := [pipe for pipe in pipes if network.is_drawn[pipe]]):
            raise InputError(
                f"pipes: {network.link_ids[new[0]]} is part of a project, so it cannot be renewed "
                'or duplicated. Give it action = "size".'
            )
        left.update(np.flatnonzero(network.is_drawn).tolist())
    if not (pipes := [pipe for pipe in pipes if pipe not in left]):
        if keys.except_pipes:
            raise InputError("except_pipes leaves no pipe to decide. Remove some.")
        raise InputError("pipes: no pipe meets all of that. Widen the selection.")
    return pipes


def cost_factors(factors: Mapping[str, float], config: Config, network: Network) -> Floats:
    """By link. A pipe's own entry comes before its tag's, and that before its zone's."""
    found, tags = np.ones(len(network.link_ids)), network.tags("LINK")
    for name in factors:
        if not (name in network.link_index or name in tags or name in config.zones):
            advice = suggestion(name, [*tags, *config.zones, *network.link_ids])
            raise InputError(f"cost_factor_at: there is no pipe, tag or zone '{name}'. {advice}")
    zone_of: dict[int, str] = {}
    for zone in (name for name in factors if name in config.zones and name not in tags):
        for pipe in np.flatnonzero(_are_in(zone, config, network)).tolist():
            if factors[other := zone_of.setdefault(pipe, zone)] != factors[zone]:
                raise InputError(
                    f"cost_factor_at: pipe {network.link_ids[pipe]} is in both {other} and {zone}, "
                    "whose factors differ. Make the zones distinct."
                )
            found[pipe] = factors[zone]
    for tag in (name for name in factors if name in tags):
        found[np.isin(network.link_ids, tags[tag])] = factors[tag]
    for name in (name for name in factors if name in network.link_index):
        found[network.link_index[name]] = factors[name]
    return found


def _named(names: list[str], network: Network, key: str) -> list[int]:
    own = np.flatnonzero(network.is_pipe & ~network.is_candidate).tolist()
    if names == ["all"]:
        return own
    pipes = {network.link_ids[link]: link for link in own}
    for name in names:
        if name in network.link_index and name not in pipes:
            raise InputError(f"{key}: '{name}' is a pump or valve. List only pipes.")
        if name not in pipes:
            raise InputError(
                f"{key}: the network has no pipe '{name}'. {suggestion(name, [*pipes, 'all'])}"
            )
    return [pipes[name] for name in names]


def _are_selected(keys: PipeSelection, config: Config, network: Network, key: str) -> Bools:
    is_pipe, size = (
        network.is_pipe & ~network.is_candidate,
        network.diameter / DIAMETER[str(config.units.diameter)],
    )
    is_selected = is_pipe & (size >= (keys.min_diameter or 0) * (1 - SAME_SIZE))
    is_selected &= size <= (keys.max_diameter or np.inf) * (1 + SAME_SIZE)
    tags = {
        tag: np.isin(network.link_ids, names) & is_pipe
        for tag, names in network.tags("LINK").items()
    }
    tags = {tag: is_tagged for tag, is_tagged in tags.items() if is_tagged.any()}
    for tag in keys.tag or ():
        if tag not in tags:
            advice = suggestion(tag, tags) if tags else "Tag pipes in [TAGS], or use pipes."
            raise InputError(f"{key}tag: no pipe is tagged '{tag}'. {advice}")
    for zone in keys.zone or ():
        if zone not in config.zones:
            advice = suggestion(zone, config.zones) if config.zones else "Add it under [zones]."
            raise InputError(f"{key}zone: there is no zone '{zone}'. {advice}")
    if keys.tag:
        is_selected &= np.any([tags[tag] for tag in keys.tag], axis=0)
    if keys.zone:
        is_selected &= np.any([_are_in(zone, config, network) for zone in keys.zone], axis=0)
    return is_selected


def _are_in(zone: str, config: Config, network: Network) -> Bools:
    """By link: whether each junction at its ends is in that zone. A zone holds no source."""
    is_inside = np.isin(network.node_ids, config.junctions_of(zone))[[network.start, network.end]]
    is_source = np.array([network.start, network.end]) >= network.junctions
    return np.asarray((is_inside | is_source).all(axis=0) & is_inside.any(axis=0))
