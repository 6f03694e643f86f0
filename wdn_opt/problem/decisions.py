"""The config's decisions, as tables of what each option does to each link."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.errors import InputError, blaming, listing
from wdn_opt.network.edits import with_parallel_pipes
from wdn_opt.network.headloss import flow_exponent, head_loss
from wdn_opt.network.model import Network
from wdn_opt.problem.config import Config
from wdn_opt.problem.config.catalogues import Catalogue
from wdn_opt.problem.config.decisions import MAX_OPTIONS, PipeKeys
from wdn_opt.problem.equipment.build import equipment_items
from wdn_opt.problem.equipment.model import Equipment
from wdn_opt.problem.equipment.operation import Schedule
from wdn_opt.problem.equipment.projects import DrawnProject
from wdn_opt.problem.equipment.table import unchanged
from wdn_opt.problem.equipment.tanks import NewTank
from wdn_opt.problem.model import Choices, Decision, Option, Problem
from wdn_opt.problem.pipe_selection import SAME_SIZE, cost_factors, selected_pipes
from wdn_opt.problem.values import repeated
from wdn_opt.units import DIAMETER, LENGTH, PRESSURE

LEAVE, UNBUILT = Option("none", None, None, 0.0), Option("none", 0.0, None, 0.0)
NOT_YET = UNBUILT._replace(is_interim=True)
_CONVEYANCE = 2.63  # the power of the diameter that flow goes as
_LONG = 100_000  # links times steps, where sloshing would take more than a few seconds


def build_choices(config: Config, network: Network, notes: list[str]) -> tuple[Network, Choices]:
    """The network with its candidates and possible parallel pipes, and the choices open in it."""
    network, items = equipment_items(config, network, notes)
    decisions = [
        decision
        for number, keys in config.decisions_of(PipeKeys).items()
        for decision in _decide(config, keys, f"decisions[{number}]", network, notes)
    ]
    if twice := repeated(network.link_ids[pipe] for d in decisions for pipe in d.pipes):
        raise InputError(f"decisions: pipe {listing(twice)} is listed twice. List each pipe once.")
    duplicated = [p for d in decisions if _offers(d, "duplicate") for p in d.pipes]
    links = len(network.link_ids)
    network = with_parallel_pipes(network, np.array(duplicated, int))
    twin_of = np.full(len(network.link_ids), -1)
    twin_of[duplicated] = links + np.arange(len(duplicated))

    for item in items:
        item.bind(network)
    cycles = [n for x in items if isinstance(x, Schedule) for n in (len(x.parts), len(x.speeds))]
    steps = math.lcm(*cycles) if cycles else 0
    equipment = Equipment(items, len(decisions), network, steps)
    equipment = replace(equipment, sized=_sized_in_projects(equipment, decisions))
    sizes = np.array([*(len(decision.options) for decision in decisions), *equipment.sizes], int)
    columns = sizes.max(initial=0) + 1
    diameter = np.repeat(network.diameter[:, None], columns, axis=1)
    diameter[links:] = 0
    choices = Choices(
        decisions=tuple(decisions),
        equipment=equipment,
        sizes=sizes,
        cost=np.zeros((len(sizes), columns)),
        carbon=np.zeros((len(sizes), columns)),
        decision_of=np.full(len(twin_of), -1),
        twin_of=twin_of,
        diameter=diameter,
        roughness=np.repeat(network.roughness[:, None], columns, axis=1),
        price=np.zeros(diameter.shape),
        is_laid=np.zeros(diameter.shape, bool),
        rating=np.full(diameter.shape, np.inf),
    )
    _tabulate(choices, network)
    _tabulate_equipment(choices, network)
    _leave_out_unbuilt(choices, network)
    is_new = network.is_pipe & ~choices.are_present(choices.existing[None])[0]
    new_pipes = frozenset(compress(network.link_ids[:links], is_new & ~network.is_candidate))
    return replace(network, candidates=network.candidates._replace(new_pipes=new_pipes)), choices


def nearest_to_existing(problem: Problem) -> Designs:
    """The design that leaves what it can as it is, and gives the rest their nearest size."""

    def nearest(decision: Decision) -> int:
        drawn = problem.network.diameter[decision.pipes[0]]
        diameters = (drawn if o.diameter is None else o.diameter for o in decision.options)
        gaps = [-1 if o == LEAVE else abs(d - drawn) for o, d in zip(decision.options, diameters)]
        return gaps.index(min(gaps))

    options = map(nearest, problem.choices.decisions)
    return np.array([*options, *unchanged(problem.choices.equipment)], np.uint8)


def generous_designs(problem: Problem) -> Designs:
    """What pipes can do at best, with the largest last, and with ample equipment."""
    pipes, parts = _generous_pipes(problem), problem.choices.equipment.parts
    ample = np.array([part.generous for part in parts], np.uint8)
    return np.hstack([pipes, np.tile(ample, (len(pipes), 1))])


def _generous_pipes(problem: Problem) -> Designs:
    """Larger is not always better.

    Between tanks, huge mains make EPANET's levels slosh from step to step. So through a period,
    pipes that exist are first only doubled in width, and in a long one no more than that.
    """
    network, choices = problem.network, problem.choices
    largest = (choices.sizes[choices.of_pipes] - 1).astype(np.uint8)
    if len(network.tanks) < 2 or not len(largest) or not problem.runs_through_time.any():
        return largest[None]
    pipes, options = [d.pipes[0] for d in choices.decisions], np.arange(choices.cost.shape[1])
    twins = choices.twin_of[pipes]
    beside = choices.diameter[twins] * (twins >= 0)[:, None]
    conveyance = choices.diameter[pipes] ** _CONVEYANCE + beside**_CONVEYANCE
    is_ample = conveyance >= (2 * network.diameter[pipes, None]) ** _CONVEYANCE
    is_ample &= (leaving_option(problem) >= 0)[choices.of_pipes, None]
    ample = (is_ample | (options >= largest[:, None])).argmax(axis=1).astype(np.uint8)
    is_long = max(t.end // t.hydraulic_step for t in problem.timings) * len(network.kind) > _LONG
    return ample[None] if is_long or (ample == largest).all() else np.vstack([ample, largest])


def leaving_option(problem: Problem) -> Ints:
    """By decision: the option that leaves its pipes as they are, or -1."""
    options = [
        d.options.index(LEAVE) if LEAVE in d.options else -1 for d in problem.choices.decisions
    ]
    return np.array(options + [-1] * len(problem.choices.equipment.parts), int)


def same_size(first: float | Floats, second: float | Floats) -> np.ndarray:
    return np.abs(first - second) <= SAME_SIZE * np.abs(second)


def _offers(decision: Decision, action: str) -> bool:
    return any(option.action == action for option in decision.options)


def _decide(
    config: Config, keys: PipeKeys, place: str, network: Network, notes: list[str]
) -> Iterator[Decision]:
    with blaming(f"{place}."):
        pipes = selected_pipes(keys, config, network)
        factors = cost_factors(keys.cost_factor_at or {}, config, network)
    catalogue = config.catalogue(keys.catalogue, "diameter", f"{place}.catalogue")
    barred = _not_plain(pipes, keys, network, place, notes)
    plain_only = {"action": [a for a in keys.action if a != "duplicate"], "optional": False}
    offers = [_options(k, catalogue, config) for k in (keys, keys.model_copy(update=plain_only))]
    if len(offers[0]) > MAX_OPTIONS:
        raise InputError(
            f"{place}: {len(offers[0])} choices for a pipe is over the limit of {MAX_OPTIONS}. "
            "Offer fewer sizes or actions."
        )
    if keys.action == ["duplicate"]:
        pipes = [pipe for pipe in pipes if pipe not in barred]
    may_wait = len(config.stages or ()) > 1 and keys.action == ["size"] and not keys.optional
    is_ordered = "replace" not in keys.action and not keys.clean
    for group in [tuple(pipes)] if keys.together else [(pipe,) for pipe in pipes]:
        options = offers[0] if barred.isdisjoint(group) else offers[1]
        if not keys.narrower:
            least = network.diameter[list(group)].max() * (1 - SAME_SIZE)
            options = tuple(
                o for o in options if o.action != "replace" or (o.diameter or 0) >= least
            )
        options = options if is_ordered else _by_capacity(options, network, group[0])
        if keys.cost_factor_at:
            options = _priced(
                options, np.average(factors[list(group)], weights=network.length[list(group)])
            )
        is_plain = may_wait and (network.is_open & ~network.is_switching)[list(group)].all()
        yield Decision(group, (NOT_YET, *options) if is_plain else options)


def _priced(options: tuple[Option, ...], factor: float) -> tuple[Option, ...]:
    """The factor is on the catalogue's prices alone."""
    factor = round(float(factor), 12)
    return tuple(
        x._replace(price=x.price * factor, factor=factor) if x.diameter else x for x in options
    )


def _not_plain(
    pipes: list[int], keys: PipeKeys, network: Network, place: str, notes: list[str]
) -> set[int]:
    """A check valve, a closure or a control can be neither bypassed nor left out."""
    if not (keys.optional or "duplicate" in keys.action):
        return set()
    is_plain = network.is_open & ~network.is_switching
    barred = [pipe for pipe in pipes if not is_plain[pipe]]
    if names := listing(network.link_ids[pipe] for pipe in barred):
        reason = f"{place}: pipe {names} is closed, controlled or has a check valve"
        if barred == pipes or keys.is_by_name:
            raise InputError(
                f"{reason}, so it cannot be optional. Make it a plain, open pipe in the network."
                if keys.optional
                else f"{reason}, which a parallel pipe would bypass. Use replace instead."
            )
        notes.append(f"{reason}, so it is not {'optional' if keys.optional else 'duplicated'}")
    return set(barred)


def _options(keys: PipeKeys, catalogue: Catalogue, config: Config) -> tuple[Option, ...]:
    unit, length = DIAMETER[str(config.units.diameter)], LENGTH[str(config.units.length)]
    count, pressure = len(catalogue.diameter), PRESSURE[str(config.units.pressure)]

    def by_size(values: list[Any], default: Any) -> list[Any]:
        return values if len(values) == count else [values[0] if values else default] * count

    sizes = zip(
        catalogue.diameter,
        catalogue.cost,
        by_size(catalogue.roughness, None),
        by_size(catalogue.name, ""),
        by_size(catalogue.max_pressure, np.inf),
        by_size(catalogue.carbon, 0.0),
        range(count),
    )
    options = [UNBUILT] if keys.optional else [] if keys.action == ["size"] else [LEAVE]
    title = next(key for key, listed in config.catalogues.items() if listed is catalogue)
    for diameter, cost, roughness, name, rating, carbon, place in sorted(
        sizes, key=lambda x: x[:2]
    ):
        laid = diameter * unit, roughness, cost / length, name, rating * pressure, carbon / length
        options += [Option(action, *laid, listed_at=(title, place)) for action in keys.action]
    if keys.clean:
        options.append(Option("clean", None, keys.clean.roughness, keys.clean.cost / length))
    fixed = keys.fixed_cost or 0.0
    return tuple(o if o.action == "none" else o._replace(fixed_cost=fixed) for o in options)


def _by_capacity(options: tuple[Option, ...], network: Network, pipe: int) -> tuple[Option, ...]:
    """Searches step between neighbouring options, so neighbours should carry like flows."""
    own = network.diameter[pipe], network.roughness[pipe]
    diameter = np.array([own[0], *(option.diameter or own[0] for option in options)])
    roughness = np.array([own[1], *(option.roughness or own[1] for option in options)])
    flow = np.array(own[0] ** 2)
    loss = head_loss(network, np.array(pipe), flow, diameter, roughness)
    old, *new = loss ** (-1 / flow_exponent(network))
    capacity = [c + old * (option.action == "duplicate") for c, option in zip(new, options)]
    capacity = [0 if option == UNBUILT else c for c, option in zip(capacity, options)]
    return tuple(options[index] for index in np.argsort(capacity, kind="stable"))


def _tabulate(choices: Choices, network: Network) -> None:
    alike: dict[tuple[Option, ...], list[int]] = {}
    for number, decision in enumerate(choices.decisions):
        alike.setdefault(decision.options, []).extend(decision.pipes)
        for pipe in decision.pipes:
            choices.decision_of[pipe] = number
    for options, members in alike.items():
        pipes = np.array(members)
        for column, option in enumerate(options):
            links = choices.twin_of[pipes] if option.action == "duplicate" else pipes
            choices.decision_of[links] = choices.decision_of[pipes]
            choices.price[pipes, column] = option.price
            choices.is_laid[links, column] = bool(option.diameter)
            choices.rating[links, column] = option.rating
            if option.diameter is not None:
                choices.diameter[links, column] = option.diameter
            if option.roughness:
                choices.roughness[links, column] = option.roughness
        choices.is_laid[pipes, len(options)] = any(o.action == "size" for o in options)
        choices.price[pipes, len(options)] = _as_drawn(options, network.diameter[pipes], "price")
        carbon = _as_drawn(options, network.diameter[pipes], "carbon") * network.length[pipes]
        np.add.at(choices.carbon[:, len(options)], choices.decision_of[pipes], carbon)
    decided = choices.decision_of >= 0
    cost = choices.price * network.length[:, None]
    np.add.at(choices.cost, choices.decision_of[decided], cost[decided])
    for number, (group, options) in enumerate(choices.decisions):
        choices.cost[number, : len(options)] += [option.fixed_cost for option in options]
        carbon = [option.carbon for option in options]
        choices.carbon[number, : len(options)] = network.length[list(group)].sum() * np.array(
            carbon
        )


def _leave_out_unbuilt(choices: Choices, network: Network) -> None:
    """The existing network lacks the pipes that may stay unbuilt.

    One whose pipes are all new has nothing to compare with but its drawing.
    """
    is_old = network.is_pipe & ~network.is_absent & ~choices.of(choices.is_laid, choices.existing)
    if not is_old[: network.links_in_file].any():
        return
    for number, (group, options) in enumerate(choices.decisions):
        if options[0].diameter == 0:
            choices.cost[number, len(options)] = choices.carbon[number, len(options)] = 0
            for table in (choices.diameter, choices.price, choices.is_laid):
                table[list(group), len(options)] = 0


def _sized_in_projects(equipment: Equipment, decisions: list[Decision]) -> Ints:
    """`Equipment.sized`"""
    rows = []
    for item, own in equipment.columns:
        for number, (pipes, options) in enumerate(
            decisions if isinstance(item, DrawnProject) else ()
        ):
            assert isinstance(item, DrawnProject)
            if item.is_own[list(pipes)].all():
                rows.append((own.start, number, len(options)))
            elif item.is_own[list(pipes)].any():
                raise InputError(
                    f"decisions: together joins pipes of project '{item.id}' with others. "
                    "Give that project's pipes a decision of their own."
                )
    return np.reshape(rows, (-1, 3)).astype(int)


def _tabulate_equipment(choices: Choices, network: Network) -> None:
    """A riser is a pipe like any other, whose size the place of its tank sets."""
    for number, part in enumerate(choices.equipment.parts, len(choices.decisions)):
        choices.cost[number, : len(part.cost)] = part.cost
        choices.carbon[number, : len(part.carbon)] = part.carbon
    for _, number, unbuilt in choices.equipment.sized:
        choices.cost[number, unbuilt] = choices.carbon[number, unbuilt] = 0
        for table in (choices.price, choices.is_laid):
            table[list(choices.decisions[number].pipes), unbuilt] = 0
    for item, own in choices.equipment.columns:
        for number, risers, sizes in item.riser_options() if isinstance(item, NewTank) else ():
            choices.decision_of[risers], choices.diameter[risers] = own.start + number, 0
            at = risers, 1 + np.arange(len(risers))
            choices.diameter[at], choices.roughness[at], choices.rating[at] = sizes


def _as_drawn(options: tuple[Option, ...], drawn: Floats, rate: str) -> Floats:
    """A pipe to be sized has its listed rate, or one in between; other pipes exist already."""
    listed = sorted((o.diameter, getattr(o, rate)) for o in options if o.action == "size")
    if not listed:
        return np.zeros(len(drawn))
    diameters, prices = np.array(listed).T
    nearest = np.abs(drawn[:, None] - diameters).argmin(axis=1)
    is_listed = same_size(drawn, diameters[nearest])
    return np.where(is_listed, prices[nearest], np.interp(drawn, diameters, prices))
