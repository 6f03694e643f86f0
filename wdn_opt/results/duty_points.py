"""Where each new pump works on its curve."""

import numpy as np
import pandas as pd

from wdn_opt.arrays import Floats
from wdn_opt.network.model import Network
from wdn_opt.network.pumps import Pump
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.model import Problem
from wdn_opt.results.confirmed import Confirmed

_BEYOND, _POINTS = 1.6, 60  # a constant power has no ends, so its curve spans the duty points


def new_pumps(network: Network) -> dict[str, Pump]:
    return {network.link_ids[pump.link]: pump for pump in network.pumps if pump.model}


def duty_points(built: BuiltDesign, confirmed: Confirmed) -> pd.DataFrame:
    """At each step at which it runs. Flow is in the config's unit, and head in the file's."""
    network, pumps, unit = built.network, new_pumps(built.network), built.problem.unit["flow"]
    places = {name: network.pumps.index(pump) for name, pump in pumps.items()}
    rows = [
        (name, case.name, flow[place] / unit, lift[place] / network.length_unit)
        for number, case in enumerate(built.load_cases)
        for flow, lift in zip(*_flows_and_lifts(network, confirmed, number))
        for name, place in places.items()
        if flow[place] > 0
    ]
    return pd.DataFrame(rows, columns=["pump", "load_case", "flow", "head"])


def _flows_and_lifts(network: Network, confirmed: Confirmed, number: int) -> tuple[Floats, Floats]:
    """[step, pump]"""
    if trace := confirmed.details[0].traces.get(number):
        return trace.series.pump_flow, trace.series.pump_lift
    links, head = [pump.link for pump in network.pumps], confirmed.head[:, number]
    return confirmed.flow[:, number, links], head[:, network.end[links]] - head[
        :, network.start[links]
    ]


def curve_points(problem: Problem, pump: Pump, duties: pd.DataFrame) -> Floats:
    """[flow or head, point], at full speed and in the units of `duties`."""
    unit, span = problem.unit["flow"], [0.0, pump.curve_end]
    if pump.power:
        span = np.quantile(duties.flow if len(duties) else [1.0], [0, 1]) * [
            unit / _BEYOND,
            unit * _BEYOND,
        ]
    flow = np.linspace(span[0], span[1], _POINTS)
    return np.array([flow / unit, [pump.lift(q) / problem.network.length_unit for q in flow]])
