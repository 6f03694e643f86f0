"""Which hours of a tariff are expensive, and how a rule says so."""

import numpy as np

from wdn_opt.arrays import Bools
from wdn_opt.errors import InputError
from wdn_opt.network.conditions import clock
from wdn_opt.network.cycles import usual_period
from wdn_opt.network.energy import pump_energy
from wdn_opt.network.inp import Line, new_line
from wdn_opt.network.model import Network
from wdn_opt.problem.config import Config
from wdn_opt.units import DAY, HOUR


def expensive_hours(network: Network, link: str) -> Bools:
    """By step of a pump's price pattern; for a valve, of the first pump that has one.

    A step is expensive if its price is above the mean. So is one in the upper half of the prices,
    if the next other price is lower, since it then pays to wait.
    """
    tariffs = sorted(
        pump_energy(network), key=lambda own: (network.link_ids[own.link] != link, not own.pattern)
    )
    price = network.loading.patterns[tariffs[0].pattern if tariffs else 0]
    if not np.ptp(price):
        raise InputError(
            f"by_tariff: the price of power for {link} never changes. Give it a pattern under "
            "[ENERGY] in the network, or remove by_tariff."
        )
    following = [next(x for x in np.roll(price, -n) if x != own) for n, own in enumerate(price)]
    return (price > price.mean()) | ((price >= np.median(price)) & (following < price))


def premises(config: Config, network: Network, is_due: Bools) -> list[Line]:
    """By the clock if every day is alike, or else by the time since the start.

    EPANET joins with OR before AND, so each pair of lines rules out one gap.
    """
    step, start = network.loading.step, network.loading.start
    is_daily = not DAY % step and (is_due == np.roll(is_due, DAY // step)).all()
    word, span, start = "CLOCKTIME", DAY, start - network.clock_start
    if not is_daily:
        word, span, start = "TIME", _horizon(config, network), network.loading.start
    edges = np.append(0, np.arange(step - start % step, span, step))
    is_out = ~is_due[(edges + start) // step % len(is_due)]
    changes = np.flatnonzero(np.diff(is_out, prepend=False, append=False))
    lines = []
    for begin, end in np.append(edges, span)[changes].reshape(-1, 2).tolist():
        bounds = [("<", begin)] * (begin > 0) + [(">=", end)] * (end < span)
        for logic, (relation, time) in zip(("AND", "OR"), bounds or [("<", 0)]):
            lines.append(new_line(logic, "SYSTEM", word, relation, clock(time)))
    return lines


def _horizon(config: Config, network: Network) -> int:
    """Seconds beyond which no load case runs."""
    period = usual_period(network)
    starts = (period if isinstance(c.time, str) else c.time * HOUR for c in config.load_cases)
    ends = (x + (c.duration or 0) * HOUR for x, c in zip(starts, config.load_cases))
    return round(max([period, *ends]))
