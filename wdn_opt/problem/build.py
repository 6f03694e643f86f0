"""Put a problem together from a config and the files that it names."""

from pathlib import Path

from wdn_opt.arrays import Bools
from wdn_opt.errors import InputError, blaming
from wdn_opt.network.energy import pump_energy
from wdn_opt.network.from_tables import inp_from_tables
from wdn_opt.network.leaks import with_leaks
from wdn_opt.network.model import Network
from wdn_opt.network.reader import parse_network, read_network
from wdn_opt.problem.config import Config, NetworkTables, Totals, Units
from wdn_opt.problem.config.catalogues import Catalogue
from wdn_opt.problem.config.decisions import PricedKeys
from wdn_opt.problem.decisions import build_choices
from wdn_opt.problem.equipment.catalogues import read_pump_list, read_tank_list
from wdn_opt.problem.load_cases import build_load_cases
from wdn_opt.problem.model import NONE, Problem
from wdn_opt.problem.plausibility import doubts
from wdn_opt.problem.price_list import read_price_list
from wdn_opt.problem.stages import with_stages
from wdn_opt.problem.zones import read_zones
from wdn_opt.units import FLOW, LENGTH, default_units

_TOTALS_TOLERANCE = 0.005  # papers round their totals


def build_problem(
    config: Config, name: str, origin: str, network: Network | None = None
) -> Problem:
    """`origin` is how errors name the config; `network` stands in for its network key."""
    notes: list[str] = []
    if network is None:
        with blaming(f"{origin}: network: " if origin not in (config.network, "settings") else ""):
            network = _network(config, notes)
    units = _complete(config.units, network.flow_unit)
    catalogues = dict(config.catalogues)
    from_files = tuple(key for key, catalogue in catalogues.items() if catalogue.file)
    for key, catalogue in catalogues.items():
        if catalogue.file:
            with blaming(f"{origin}: catalogues.{key}.file: "):
                catalogues[key] = _read(config, key, units, network, notes)
    with blaming(f"{origin}: "):
        zones = read_zones(config, network, notes)
    config = config.model_copy(update={"units": units, "catalogues": catalogues, "zones": zones})
    notes += [*network.notes, *doubts(config, network)]
    with blaming(f"{origin}: "):
        if valves := config.isolation_valves:
            from wdn_opt.problem import valves as isolation  # slow to import

            with blaming("isolation_valves: "):
                valves = isolation.without_file(valves, network, notes)
                network = isolation.with_valves_shut(valves, network, notes)
            config = config.model_copy(update={"isolation_valves": valves})
        network = _with_leakage(config, network, notes)
        network, choices = build_choices(config, network, notes)
        with blaming("isolation_valves: "):
            segments = isolation.segments_of(valves, network, choices) if valves else None
        load_cases = build_load_cases(config, network, notes, segments)
        problem = Problem(
            name,
            origin,
            config,
            network,
            choices,
            load_cases,
            tuple(notes),
            from_files,
            {},
            segments,
        )
        _check_energy(problem)
        problem = with_stages(problem)
        for number, own in enumerate(problem.in_stages if problem.is_plan else (), 1):
            with blaming(f"stages[{number}]: "):
                _check_energy(own)
    return problem


def _read(config: Config, name: str, units: Units, network: Network, notes: list[str]) -> Catalogue:
    """The decisions that name a table tell what it lists. Unnamed, the only one serves them."""
    names = (name, None) if len(config.catalogues) == 1 else (name,)
    subjects = {
        keys.subject for keys in config.decisions_of(PricedKeys).values() if keys.catalogue in names
    }
    path = Path(str(config.catalogues[name].file))
    if subjects & {"tanks", "sites"}:
        return read_tank_list(path, units, notes)
    if subjects & {"pumps", "standby"}:
        return read_pump_list(path, units, network, notes)
    return read_price_list(config.catalogues[name], units, network, notes)


def _with_leakage(config: Config, network: Network, notes: list[str]) -> Network:
    if not (keys := config.leakage):
        return network
    if keys.price and not config.energy:
        raise InputError(
            "leakage.price: it is summed as energy is. Add [energy] with years, and with "
            "price = 0 if pumping is to be free."
        )
    if keys.share and len(network.emitters.node):
        raise InputError(
            "leakage.share: the network has emitters of its own. Remove one or the other."
        )
    if not keys.share:
        if not network.has_leaks:
            raise InputError(
                "leakage: the network has no leaks. Add share, or give it emitters beside its "
                "demands."
            )
        return network
    notes.append(
        f"{keys.share:.0%} of today's demand is taken to be leakage, and is written as emitters"
    )
    with blaming("leakage.share: "):
        return with_leaks(
            network, keys.share, keys.exponent or 1.0, _is_there_today(config, network)
        )


def _is_there_today(config: Config, network: Network) -> Bools:
    """By link."""
    drawn, choices = build_choices(config, network, [])
    is_present = choices.are_present(choices.existing[None])[0]
    return is_present[[drawn.link_index[name] for name in network.link_ids]]


def _check_energy(problem: Problem) -> None:
    if problem.energy_case == NONE or not (energy := problem.config.energy):
        return
    if not (pumps := pump_energy(problem.network)) and not problem.leak_price:
        raise InputError("energy: the network has no pumps. Remove [energy].")
    if pumps and energy.price is None and not any(pump.price for pump in pumps):
        raise InputError("energy: the network gives no price. Add price, per kWh.")


def _complete(units: Units, flow_unit: str) -> Units:
    return Units(**default_units(flow_unit) | units.model_dump(exclude_none=True))


def _network(config: Config, notes: list[str]) -> Network:
    tables = config.network
    if not isinstance(tables, NetworkTables):
        return read_network(Path(tables))
    pipes, nodes = Path(tables.pipes), Path(tables.nodes)
    if tables.if_missing and (
        absent := [str(p) for p in (pipes, nodes) if not Path(str(p).partition("#")[0]).exists()]
    ):
        raise InputError(f"{' and '.join(absent)} not found. {tables.if_missing.strip()}")
    units = _complete(config.units, config.units.flow or "LPS")
    source = inp_from_tables(
        pipes,
        nodes,
        sources=tables.sources,
        headloss=tables.headloss,
        roughness=tables.roughness,
        units=units.model_dump(),
        notes=notes,
    )
    network = parse_network(source, f"the network made from {pipes} and {nodes}")
    _check_totals(network, tables.totals, units)
    return network


def _check_totals(network: Network, stated: Totals, units: Units) -> None:
    demand = sum(float(line.fields[2]) for line in network.inp.rows("JUNCTIONS"))
    found = {
        "nodes": len(network.node_ids),
        "pipes": len(network.link_ids),
        "length": network.length.sum() / LENGTH[str(units.length)],
        "demand": demand * FLOW[network.flow_unit] / FLOW[str(units.flow)],
    }
    wrong = [
        f"{key} = {total:g}, but the tables give {found[key]:g}"
        for key, total in stated.model_dump(exclude_none=True).items()
        if abs(found[key] - total) > (0 if isinstance(total, int) else _TOTALS_TOLERANCE * total)
    ]
    if wrong:
        raise InputError(f"totals: {'; '.join(wrong)}. Look for missing rows and wrong units.")
