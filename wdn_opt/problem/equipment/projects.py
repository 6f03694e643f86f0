"""Works that the engineer has drawn in the file. They are absent until they are built."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import numpy as np

from wdn_opt.arrays import Designs
from wdn_opt.errors import InputError, blaming, check_ids, listing, suggestion
from wdn_opt.network import operation as op
from wdn_opt.network.fittings import Fittings
from wdn_opt.network.model import LinkKind, Network
from wdn_opt.network.project_edits import opened
from wdn_opt.network.reader import reread
from wdn_opt.problem.config import Config
from wdn_opt.problem.config.decisions import ProjectKeys
from wdn_opt.problem.equipment.model import Conflict, Item, Label, Part, Row

BUILT = 1  # its option
_OF_LINKS = op.FLOW, op.STATUS, op.SETTING  # what a premise may look at
_BROKEN_RULE = 10.0  # m of violation, so that no saving is worth it for long


class DrawnProject(Item):
    kind, action = "project", "build"

    def __init__(self, keys: ProjectKeys, links: list[str], years: tuple[float, float]) -> None:
        """`years` are those of the first stage that may have it, and of the first that must."""
        self.id, self.keys, self.links, self._years = keys.project, keys, links, years
        self.duplicates: list[str] = []  # that may stand beside its pumps
        self.fixed_cost = keys.fixed_cost or 0.0
        self.parts = (Part(("", "yes"), (0, 1), (0.0, keys.cost), 0, int(not keys.excludes)),)

    def bind(self, network: Network) -> None:
        self.is_own, self._is_bypassed = map(network.are_links, (self.links, self.keys.closes))
        self._is_duplicate = network.are_links(self.duplicates)
        self._tanks = list(map(network.tank_ids.index, self.keys.tanks))
        self._works = ", ".join(_works(network, self.keys, self.links))

    def fit(self, options: Designs, out: Fittings) -> None:
        is_built = options == BUILT
        out.is_absent[:, self.is_own] = ~is_built
        out.is_absent[:, self._is_duplicate] |= ~is_built
        out.is_built[:, self._tanks] = is_built
        out.is_shut[:, self._is_bypassed] |= is_built

    def broken_rules(self, options: dict[str, Designs], year: float) -> Iterator[Conflict]:
        """`options` are by project, then design. The existing network breaks none."""
        is_built, name, (first, last) = options[self.id] == BUILT, f"project {self.id}", self._years
        for other in self.keys.requires:
            yield (
                f"{name} is built without {other}",
                _BROKEN_RULE * (is_built & (options[other] != BUILT)),
            )
        for other in self.keys.excludes:
            yield (
                f"{name} is built beside {other}",
                _BROKEN_RULE * (is_built & (options[other] == BUILT)),
            )
        if year < first:
            yield f"{name} is built before year {self.keys.earliest:g}", _BROKEN_RULE * is_built
        if last < np.inf and not year < last:
            yield (
                f"{name} is not built by year {self.keys.latest:g}",
                _BROKEN_RULE * (options[self.id] == 0),
            )

    def row(self, options: Sequence[int], fittings: Fittings) -> Row | None:
        row = super().row(options, fittings)
        return row and row._replace(value=Label(row.value, self._works))

    def options_for(self, action: str, value: str) -> list[int]:
        return [int(value.strip().lower() not in ("no", "false", "0"))]


def drawn_projects(
    config: Config, network: Network, notes: list[str]
) -> tuple[Network, list[DrawnProject]]:
    """Also the network with their links open, as they are once built."""
    listed, projects, owners = config.decisions_of(ProjectKeys), [], dict[str, str]()
    names = [keys.project for keys in listed.values()]
    for number, keys in listed.items():
        with blaming(f"decisions[{number}]."):
            _check_names(keys, names)
            links = project_links(keys, network)
            for link in links:
                if (other := owners.setdefault(link, keys.project)) != keys.project:
                    raise InputError(
                        f"links: {link} is in project '{other}' too. Give it to one, and let the "
                        f"other require that one."
                    )
            _check_rules(keys, links, network)
            projects.append(DrawnProject(keys, links, _years(keys, config)))
    for number, keys in listed.items():
        if new := [link for link in keys.closes if link in owners]:
            raise InputError(
                f"decisions[{number}].closes: {listing(new)} is itself part of a project. List "
                f"only links that exist."
            )
    _check_order(listed)
    if closed := [link for link in owners if network.is_shut[network.link_index[link]]]:
        notes.append(
            f"link {listing(closed)} is drawn closed. It is open once its project is built"
        )
        network = replace(
            reread(network, opened(network.inp, closed)), as_in_file=network.as_in_file or network
        )
    return network, projects


def project_links(keys: ProjectKeys, network: Network) -> list[str]:
    """With every link of its tanks."""
    for key in ("links", "closes"):
        check_ids(getattr(keys, key), network.link_index, "link", key)
    check_ids(keys.tanks, network.tank_ids, "tank", "tanks")
    tanks = [network.node_index[name] for name in keys.tanks]
    at_tanks = np.flatnonzero(np.isin(network.start, tanks) | np.isin(network.end, tanks))
    return list(dict.fromkeys([*keys.links, *(network.link_ids[link] for link in at_tanks)]))


def _check_names(keys: ProjectKeys, names: list[str]) -> None:
    if names.count(keys.project) > 1:
        raise InputError(f"project: two are named '{keys.project}'. Rename one.")
    others = [name for name in names if name != keys.project]
    for key in ("requires", "excludes"):
        for name in getattr(keys, key):
            if name not in others:
                advice = suggestion(name, others) if others else "Remove this key."
                raise InputError(f"{key}: there is no other project '{name}'. {advice}")


def _check_rules(keys: ProjectKeys, links: list[str], network: Network) -> None:
    """A control that watches an unbuilt tank is simply left out. A rule may have other work too."""
    tanks = {network.node_index[name] for name in keys.tanks}
    for rule in network.rules:
        is_outside = any(network.link_ids[action.link] not in links for action in rule.actions)
        if is_outside and any(
            x.variable not in _OF_LINKS and x.subject in tanks for x in rule.premises
        ):
            raise InputError(
                f"tanks: rule {rule.name} operates an existing link by a tank that may not be "
                "built. Write it as controls, which act only once that tank is there."
            )


def _check_order(listed: dict[int, ProjectKeys]) -> None:
    """No project may require itself, or exclude what it requires, through any others."""
    by_name = {keys.project: (number, keys) for number, keys in listed.items()}
    try:
        order = list(
            TopologicalSorter({x.project: x.requires for x in listed.values()}).static_order()
        )
    except CycleError as error:
        circle = error.args[1][::-1]
        raise InputError(
            f"decisions[{by_name[circle[0]][0]}].requires: it goes in a circle: "
            f"{' requires '.join(circle)}. Make them one project, or remove one requires."
        ) from None
    needed: dict[str, set[str]] = {}
    for name in order:
        number, keys = by_name[name]
        needed[name] = {name}.union(*(needed[other] for other in keys.requires))
        for own in sorted(needed[name]):
            if barred := needed[name].intersection(by_name[own][1].excludes):
                raise InputError(
                    f"decisions[{number}].requires: '{name}' can never be built, since '{own}' "
                    f"excludes '{min(barred)}'. Remove one requires or excludes."
                )


def _years(keys: ProjectKeys, config: Config) -> tuple[float, float]:
    """Without stages, all is built in year 0."""
    earliest, latest = keys.earliest or 0, np.inf if keys.latest is None else keys.latest
    stages = [stage.year for stage in config.stages or ()] or [0]
    if not (years := [year for year in stages if earliest <= year <= latest]):
        raise InputError(
            f"{'earliest' if keys.earliest else 'latest'}: no stage lies within those years. "
            f"Works are built in year {listing(f'{year:g}' for year in stages)}: allow one."
        )
    return years[0] if keys.earliest else -np.inf, np.inf if keys.latest is None else years[-1]


def _works(network: Network, keys: ProjectKeys, links: list[str]) -> Iterator[str]:
    """In words."""
    kinds = {name: max(network.kind[network.link_index[name]], LinkKind.PIPE) for name in links}
    for kind in (LinkKind.PUMP, LinkKind.VALVE):
        if own := [name for name in links if kinds[name] == kind]:
            yield f"{kind.name.lower()} {listing(own)}"
    if keys.tanks:
        yield f"tank {listing(keys.tanks)}"
    if pipes := [name for name in links if kinds[name] == LinkKind.PIPE]:
        yield f"pipe {listing(pipes, 3)}"
    if keys.closes:
        yield f"closing {listing(keys.closes, 3)}"
