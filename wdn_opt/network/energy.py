"""What a file's [ENERGY] section says about each pump."""

from typing import NamedTuple

import numpy as np

from wdn_opt.network.inp import Line
from wdn_opt.network.model import LinkKind, Network
from wdn_opt.units import FLOW

_USUAL_EFFICIENCY = 75.0  # percent, as in EPANET


class PumpEnergy(NamedTuple):
    link: int
    price: float  # per kWh; 0 if the file gives none
    pattern: int  # of the price
    efficiency: list[tuple[float, float]]  # percent against m3/s
    has_curve: bool  # even of one point; or else the global efficiency holds at any speed


def pump_energy(network: Network) -> list[PumpEnergy]:
    return [models[0] for models in energy_by_model(network)]


def energy_by_model(network: Network) -> list[list[PumpEnergy]]:
    """By pump: as it is, and as each model that may stand in its place, at the same tariff."""
    stated: dict[tuple[str | None, str], Line] = {}
    for line in network.inp.rows("ENERGY"):
        if line.words[0].startswith("GLOB") and len(line.fields) > 2:
            stated[None, line.words[1][:4]] = line
        elif line.words[0].startswith("PUMP") and len(line.fields) > 3:
            stated[line.fields[1], line.words[2][:4]] = line

    def read(link: int) -> list[PumpEnergy]:
        name = network.link_ids[link]
        prices = [_number(network, stated.get((pump, "PRIC"))) for pump in (name, None)]
        pattern = stated.get((name, "PATT")) or stated.get((None, "PATT"))
        overall = _number(network, stated.get((None, "EFFI"))) or _USUAL_EFFICIENCY
        own = stated.get((name, "EFFI"))
        models = network.candidates.models.get(name, ())
        curves = [_curve(network, own) if own else None]
        curves += [[(0.0, model.efficiency)] if model.efficiency else None for model in models]
        tariff = link, prices[0] or prices[1], _pattern(network, pattern)
        return [PumpEnergy(*tariff, curve or [(0.0, overall)], bool(curve)) for curve in curves]

    return [read(link) for link in np.flatnonzero(network.kind == LinkKind.PUMP).tolist()]


def _number(network: Network, line: Line | None) -> float:
    try:
        return float(line.fields[-1]) if line else 0.0
    except ValueError:
        raise network.inp.error(
            line, f"'{line and line.fields[-1]}' is no number. Correct it."
        ) from None


def _pattern(network: Network, line: Line | None) -> int:
    names = list(dict.fromkeys(row.fields[0] for row in network.inp.rows("PATTERNS")))
    if line and line.fields[-1] not in names:
        raise network.inp.error(line, f"there is no pattern {line.fields[-1]}. Correct the name.")
    return 1 + names.index(line.fields[-1]) if line else 0


def _curve(network: Network, line: Line) -> list[tuple[float, float]]:
    rows = [row.fields for row in network.inp.rows("CURVES") if row.fields[0] == line.fields[-1]]
    if not rows:
        raise network.inp.error(line, f"there is no curve {line.fields[-1]}. Correct the name.")
    return [(float(row[1]) * FLOW[network.flow_unit], float(row[2])) for row in rows]
