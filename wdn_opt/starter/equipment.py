"""The equipment that a first config offers, in placeholder catalogues like the network's own."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from wdn_opt.network.model import Network
from wdn_opt.network.pumps import Points, Pump
from wdn_opt.problem.equipment.levels import level_controls, ruled_links
from wdn_opt.problem.model import Problem
from wdn_opt.units import DAY, WATER_POWER

Table = tuple[str, dict[str, Any]]  # its header, and its keys
_TANK_SHARES = 0.25, 0.5, 1.0, 2.0  # of the median tank's volume
_FLOW_FACTORS = 1.0, 1.3, 1.7  # of a pump's own, at the lift that a system curve would then ask
_LIFT_EXPONENT = 0.25
_MOST_POWERS = 8
_BANDS = 0.1, 0.2  # of a tank's range. A pump on a narrower band starts every few minutes
_TANK_PRICE, _PUMP_PRICE = (8000, 0.65), (20_000, 0.6)  # of 1 m3 or 1 kW, and the economy of scale


def equipment_tables(problem: Problem, *, has_storage: bool) -> list[Table]:
    if not has_storage:
        return list(_pumps(problem))
    return [*_tanks(problem), *_pumps(problem), *_controls(problem.network)]


def _tanks(problem: Problem) -> Iterator[Table]:
    network = problem.network
    tanks = {n: t for n, t in zip(network.tank_ids, network.tanks) if t.area and t.full > t.empty}
    if not tanks:
        return
    daily = network.loading.average(network.duration) * DAY
    typical = np.median([tank.area * (tank.full - tank.empty) for tank in tanks.values()])
    volumes = np.multiply(_TANK_SHARES, np.clip(typical, daily / 100, daily) if daily else typical)
    prices = _TANK_PRICE[0] * volumes ** _TANK_PRICE[1]
    yield (
        "[catalogues.tanks]",
        {"volume": _rounded(volumes / problem.unit["volume"]), "cost": _rounded(prices)},
    )
    chosen = "all" if len(tanks) == len(network.tanks) else list(tanks)
    yield "[[decisions]]", {"tanks": chosen, "action": "enlarge", "catalogue": "tanks"}


def _pumps(problem: Problem) -> Iterator[Table]:
    """Pumps of one curve share a catalogue of larger ones. So do all of constant power."""
    network = problem.network
    alike: dict[Points, list[Pump]] = {}
    sizes: dict[str, Any]
    for pump in network.pumps:
        if network.speeds(pump):
            alike.setdefault(pump.curve, []).append(pump)
    for number, (curve, pumps) in enumerate(alike.items(), 1):
        name, powers = (
            f"pumps_{number}",
            np.array([pump.water_power * WATER_POWER for pump in pumps]),
        )
        if curve:
            factors = np.array(_FLOW_FACTORS)[:, None] ** [1, _LIFT_EXPONENT]
            curves = (
                np.array(curve) * factors[:, None] / [problem.unit["flow"], network.length_unit]
            )
            sizes, powers = (
                {"curve": [[_rounded(p, 5) for p in c] for c in curves]},
                powers[0] * factors.prod(axis=1),
            )
        else:
            steps = min(
                _MOST_POWERS, 1 + round(np.log(2 * powers.max() / powers.min()) / np.log(1.4))
            )
            powers = np.geomspace(powers.min(), 2 * powers.max(), steps)
            sizes = {"power": _rounded(powers / problem.unit["power"])}
        yield (
            f"[catalogues.{name}]",
            sizes | {"cost": _rounded(_PUMP_PRICE[0] * powers ** _PUMP_PRICE[1])},
        )
        ids = [network.link_ids[pump.link] for pump in pumps]
        actions = ["replace", "duplicate"] if curve else "replace"
        yield "[[decisions]]", {"pumps": ids, "action": actions, "catalogue": name}


def _controls(network: Network) -> Iterator[Table]:
    """Each pump's least band is the one that it has, within `_BANDS`."""
    alike: dict[float, list[str]] = {}
    for name in (network.link_ids[pump.link] for pump in network.pumps):
        if (pair := level_controls(network, name)) and name not in ruled_links(network):
            tank = network.built_tanks[pair[0].fields[5]]
            bands = np.multiply(_BANDS, (tank.full - tank.empty) / network.length_unit)
            own = float(pair[1].fields[7]) - float(pair[0].fields[7])
            band = np.floor(100 * np.clip(own + 1e-9, *bands)) / 100
            alike.setdefault(max(float(band), 0.01), []).append(name)
    for band, pumps in alike.items():
        yield "[[decisions]]", {"controls": pumps, "min_band": band}


def _rounded(values: np.ndarray, digits: int = 2) -> list[float]:
    rounded = (float(f"{value:.{digits}g}") for value in values)
    return [int(value) if value.is_integer() else value for value in rounded]
