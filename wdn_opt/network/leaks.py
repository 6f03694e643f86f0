"""Turn a share of a network's demand into emitters, so that leakage follows the pressure."""

import ctypes
from dataclasses import replace

import numpy as np

from wdn_opt.arrays import Bools
from wdn_opt.errors import InputError
from wdn_opt.network import toolkit as en
from wdn_opt.network.condition_edits import with_conditions, with_growth
from wdn_opt.network.conditions import Conditions, timing_of
from wdn_opt.network.cycles import usual_period
from wdn_opt.network.inp import InpFile, new_line
from wdn_opt.network.model import Network
from wdn_opt.network.reader import reread
from wdn_opt.network.topology import unsupplied

_FITS = 3  # the leaks shift the pressures a little, so they are fitted again
_FIRST_COEFFICIENT = 1e-6  # for the mean junction: too little to change any pressure
_DIGITS = 4  # so that another processor's rounding gives the same file


def with_leaks(network: Network, share: float, exponent: float, is_there: Bools) -> Network:
    """The links that `is_there` are today's network. Over its period it draws as much as before.

    Each junction's coefficient goes by the length of today's pipes that meet there.
    """
    is_served = np.ones(network.junctions, bool)
    is_served[unsupplied(network, is_there)] = False
    ends = np.append(network.start, network.end)
    length = np.bincount(ends, np.tile(network.length * network.is_pipe * is_there, 2))
    length = np.where(is_served, length[: network.junctions], 0.0).astype(float)
    closed = tuple(np.array(network.link_ids, object)[~is_there])
    today = Conditions(extended=True, duration=usual_period(network), closed=closed)
    today = replace(today, growth=tuple(1.0 * is_served))
    loading = replace(network.loading, base=network.loading.base * is_served[network.loading.node])
    wanted = share * float(loading.totals(np.arange(0, usual_period(network), loading.step)).mean())

    inp = with_growth(network.inp, network, (1 - share * is_served).tolist())
    inp = inp.with_setting("OPTIONS", "EMITTER EXPONENT", exponent)
    per_metre = _FIRST_COEFFICIENT / max(length.mean(), 1e-9)
    for _ in range(_FITS):
        if not (wanted and (leak := _mean_leak(_leaking(network, inp, per_metre * length), today))):
            raise InputError("today's network has no demand, or no pressure. Remove share.")
        per_metre = float(f"{per_metre * wanted / leak:.{_DIGITS}g}")
    return replace(
        _leaking(network, inp, per_metre * length), as_in_file=network.as_in_file or network
    )


def _leaking(network: Network, inp: InpFile, coefficients: np.ndarray) -> Network:
    pairs = zip(network.node_ids, coefficients.tolist())
    lines = [new_line(name, x, comment="leakage") for name, x in pairs if x]
    return reread(network, inp.appended("EMITTERS", lines))


def _mean_leak(network: Network, conditions: Conditions) -> float:
    """In m3/s."""
    nodes, volume, seconds = network.emitters.node, 0.0, 0
    with en.Project(with_conditions(network.inp, network, conditions)) as project:
        project.call("setoption", en.EXTRA_TRIALS, 10.0)
        project.call("openH")
        project.call("initH", 0)
        for _ in range(timing_of(network, conditions).most_steps):
            project.get("runH", kind=ctypes.c_long)
            head = project.column("getnodevalue", network.junctions, en.HEAD) * network.length_unit
            if not (step := project.get("nextH", kind=ctypes.c_long)):
                break
            volume += step * network.emitters.outflows(head[nodes] - network.elevation[nodes]).sum()
            seconds += step
    return volume / max(seconds, 1)
