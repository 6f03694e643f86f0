"""Input that is legal but probably a slip. Each check yields notes that name the remedy."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from wdn_opt.errors import listing
from wdn_opt.findings import Finding
from wdn_opt.network.energy import pump_energy
from wdn_opt.network.model import Formula, Network
from wdn_opt.problem.config import Config
from wdn_opt.problem.config.decisions import PipeKeys
from wdn_opt.units import DIAMETER, FLOW, PRESSURE

_NARROWEST, _WIDEST = 0.01, 5.5  # m
_ROUGHNESS = {  # its name, and its usual range; a height in mm
    Formula.HAZEN_WILLIAMS: ("a Hazen-Williams C", 20, 170),
    Formula.DARCY_WEISBACH: ("a Darcy-Weisbach roughness", 0, 30),
    Formula.CHEZY_MANNING: ("a Manning n", 0.005, 0.05),
}
_HIGHEST_PRESSURE, _LARGEST_FIRE = 250.0, 1.5  # m, m3/s


def doubts(config: Config, network: Network) -> Iterator[str]:
    for check in _CHECKS:
        yield from check(config, network)


def _prices_rise_with_size(config: Config, network: Network) -> Iterator[str]:
    for name, catalogue in config.catalogues.items():
        count = len(catalogue.cost)
        ratings = catalogue.max_pressure if len(catalogue.max_pressure) == count else [0.0] * count
        sizes = sorted(zip(ratings, catalogue.diameter, catalogue.cost))
        for (rating, small, higher), (same, large, lower) in pairwise(sizes):
            if rating == same and small < large and lower < higher:
                yield Finding(
                    f"catalogues.{name}: the larger size {large:g} is cheaper, at {lower:g}, than "
                    f"{small:g} at {higher:g}",
                    "Check those prices",
                )


def _sizes_are_pipes(config: Config, network: Network) -> Iterator[str]:
    unit = str(config.units.diameter)
    for name, catalogue in config.catalogues.items():
        odd = [d for d in catalogue.diameter if not _NARROWEST <= d * DIAMETER[unit] <= _WIDEST]
        if odd:
            yield (
                f"catalogues.{name}: is a pipe of {listing(f'{d:g}' for d in odd)} {unit} meant? "
                "If the sizes are in another unit, set diameter under [units]"
            )


def _roughness_fits_formula(config: Config, network: Network) -> Iterator[str]:
    kind, low, high = _ROUGHNESS[network.formula]
    scale = network.length_unit if network.formula == Formula.DARCY_WEISBACH else 1
    stated = {f"catalogues.{name}": c.roughness for name, c in config.catalogues.items()}
    stated |= {
        f"decisions[{n}].clean": [d.clean.roughness]
        for n, d in config.decisions_of(PipeKeys).items()
        if d.clean
    }
    # Single pipes are often given wild values on purpose.
    stated[network.inp.name] = (
        [float(np.median(network.roughness[network.is_pipe]))] if network.is_pipe.any() else []
    )
    for place, values in stated.items():
        if odd := sorted({value for value in values if not low <= value * scale <= high}):
            yield (
                f"{place}: is {kind} of {listing(f'{value:g}' for value in odd)} meant? Give the "
                "roughness for the network's HEADLOSS formula"
            )


def _pressures_fit_unit(config: Config, network: Network) -> Iterator[str]:
    unit = str(config.units.pressure)
    stated = {limits.min_pressure or 0 for limits in (config.limits, *config.load_cases)}
    if max(stated) * PRESSURE[unit] > _HIGHEST_PRESSURE:
        yield (
            f"is a min_pressure of {max(stated):g} {unit} meant? If not, set pressure under [units]"
        )


def _fires_fit_unit(config: Config, network: Network) -> Iterator[str]:
    unit = str(config.units.flow)
    largest = max((case.fire_flow or 0 for case in config.load_cases), default=0)
    if largest * FLOW[unit] > _LARGEST_FIRE:
        yield f"is a fire_flow of {largest:g} {unit} meant? If not, set flow under [units]"


def _demand_is_delivered(config: Config, network: Network) -> Iterator[str]:
    if network.power_law:
        yield (
            "the network's demands are pressure-driven, so a min_pressure below its REQUIRED "
            "PRESSURE lets a feasible design deliver less than the demand. In a load case with "
            "a fire or an extra demand, every demand is drawn in full"
        )


def _periods_have_length(config: Config, network: Network) -> Iterator[str]:
    extended = [case for case in config.load_cases if case.extended]
    if not network.duration and any(not (case.duration or case.repeat) for case in extended):
        yield Finding(
            "the network's DURATION is 0, so an extended load case is a single moment",
            "Give it a duration",
        )
    limits, periods = config.limits, [case for case in extended if not case.is_emergency]
    if limits.tanks_recover and not periods:
        yield "tanks_recover has no effect, since no load case is extended from the start"
    has_drawdown = limits.tank_drawdown is not None or limits.tank_drawdown_at
    if has_drawdown and all(case.hydrants for case in periods):
        yield Finding(
            "tank_drawdown under [limits] has no effect, since no load case runs the ordinary "
            "period",
            "Add one with extended = true",
        )


def _inflows_do_not_grow(config: Config, network: Network) -> Iterator[str]:
    loading = network.loading
    inflows = dict.fromkeys(network.node_ids[node] for node in loading.node[loading.base < 0])
    numbers = [n for n, case in enumerate(config.load_cases, 1) if case.multiplier != 1]
    if inflows and numbers:
        yield Finding(
            f"load_cases[{numbers[0]}].multiplier also scales the inflow at {listing(inflows)}",
            "If only the water that is drawn should change, write growth instead",
        )


def _price_is_not_scaled_twice(config: Config, network: Network) -> Iterator[str]:
    if not config.energy or not (price := config.energy.price):
        return
    patterns = [network.loading.patterns[pump.pattern] for pump in pump_energy(network)]
    if scaling := [factors for factors in patterns if (factors != 1).any()]:
        low, high = (price * end(np.concatenate(scaling)) for end in (np.min, np.max))
        yield Finding(
            f"energy.price is multiplied by the network's tariff pattern, so a kWh costs {low:.3g} "
            f"to {high:.3g}, not {price:g}",
            "If that pattern holds the prices themselves, set price "
            "to what one of its units is worth, or leave price out",
        )


_CHECKS = (
    _prices_rise_with_size,
    _sizes_are_pipes,
    _roughness_fits_formula,
    _pressures_fit_unit,
    _fires_fit_unit,
    _demand_is_delivered,
    _periods_have_length,
    _inflows_do_not_grow,
    _price_is_not_scaled_twice,
)
