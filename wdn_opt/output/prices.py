"""A catalogue as it was read, in the config's units."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from wdn_opt.output.columns import BORE, PRICE_BY_LENGTH, Column
from wdn_opt.problem.model import Problem


def price_table(problem: Problem, name: str) -> pd.DataFrame:
    own, units = problem.config.catalogues[name], problem.config.units
    per = f"per {units.length}" if own.diameter else "each"
    curves = ["; ".join(f"{flow:g} at {head:g}" for flow, head in curve) for curve in own.curve]
    columns: dict[Hashable, list[Any]] = {
        "name": own.name,
        BORE: own.diameter,
        Column("volume", "volume"): own.volume,
        Column("curve", f"{units.flow} at {problem.network.height_unit}"): curves,
        Column("power", "power"): own.power,
        PRICE_BY_LENGTH if own.diameter else Column("cost", "price by piece"): own.cost,
        "roughness": own.roughness,
        Column("rating", "pressure"): own.max_pressure,
        Column("efficiency", "%"): own.efficiency,
        Column("rated power", "power"): own.rated_power,
        Column("carbon", f"kg {per}"): own.carbon,
    }
    count = len(own.cost)
    return pd.DataFrame({key: x * (count // len(x)) for key, x in columns.items() if len(x)})
