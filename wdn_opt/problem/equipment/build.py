"""From a config's decisions to items of equipment, and a network that holds their candidates."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from wdn_opt.errors import InputError, blaming, listing
from wdn_opt.network.model import Network
from wdn_opt.network.reader import reread
from wdn_opt.problem.config import Config
from wdn_opt.problem.config.decisions import (
    MAX_OPTIONS,
    ControlKeys,
    DecisionKeys,
    PumpKeys,
    ScheduleKeys,
    SiteKeys,
    StandbyKeys,
    TankKeys,
    ValveKeys,
)
from wdn_opt.problem.equipment.draft import Draft
from wdn_opt.problem.equipment.levels import control_levels
from wdn_opt.problem.equipment.model import Item
from wdn_opt.problem.equipment.operation import schedules, valve_settings
from wdn_opt.problem.equipment.projects import drawn_projects
from wdn_opt.problem.equipment.pumps import pump_choices
from wdn_opt.problem.equipment.standby import Generators, standby_power
from wdn_opt.problem.equipment.tanks import enlargements, new_tanks
from wdn_opt.problem.values import repeated
from wdn_opt.problem.zones import without_zones

# In this order, since how a pump is run applies to its candidates too.
_BUILDERS: dict[type[DecisionKeys], Callable[[Draft, Any], Iterator[Item]]] = {
    TankKeys: enlargements,
    SiteKeys: new_tanks,
    PumpKeys: pump_choices,
    ControlKeys: control_levels,
    ScheduleKeys: schedules,
    ValveKeys: valve_settings,
    StandbyKeys: standby_power,
}
_TOO_MANY = {
    "control": ("step", "Take a longer step"),
    "tank": ("catalogue", "List fewer volumes or levels"),
    "pump": ("catalogue", "List fewer pumps in it"),
    "valve": ("settings", "List fewer"),
}


def equipment_items(
    config: Config, network: Network, notes: list[str]
) -> tuple[Network, tuple[Item, ...]]:
    """The items are not yet bound to the network."""
    network, projects = drawn_projects(config, network, notes)
    draft, items, stations = Draft(config, network, notes), [], []
    for kind, build in _BUILDERS.items():
        for number, keys in config.decisions_of(kind).items():
            with blaming(f"decisions[{number}]."):
                for item in build(draft, without_zones(keys, config, "")):
                    if isinstance(item, Generators):
                        stations.append(item)
                        continue
                    _check_size(item)
                    item.fixed_cost = (keys.fixed_cost or 0) * (
                        item.id not in draft.candidates.links or kind is StandbyKeys
                    )
                    items.append(item)
    if twice := repeated(role for item in items for role in sorted(item.roles)):
        raise InputError(
            f"decisions: {listing(twice)} is decided twice. List it once, and not under both "
            "controls and schedules."
        )
    added = draft.candidates
    if added != network.candidates:
        network = replace(reread(network, draft.inp), as_in_file=network.as_in_file or network)
    drawn = frozenset(link for project in projects for link in project.links)
    candidates = added._replace(
        drawn=drawn,
        bypassed=frozenset(link for project in projects for link in project.keys.closes),
        absent=added.links | drawn,
        unbuilt=added.tanks.union(*(project.keys.tanks for project in projects)),
    )
    for project in projects:
        project.duplicates = [
            draft.duplicate_of[x] for x in project.links if x in draft.duplicate_of
        ]
    # A project comes last, since nothing that is chosen for its works makes them present.
    return replace(network, candidates=candidates), (*items, *stations, *projects)


def _check_size(item: Item) -> None:
    if (most := max(len(part.labels) for part in item.parts)) > MAX_OPTIONS:
        key, remedy = _TOO_MANY[item.kind]
        raise InputError(
            f"{key}: {most} choices for {item.kind} {item.id} is over the limit of {MAX_OPTIONS}. "
            f"{remedy}."
        )
