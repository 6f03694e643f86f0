"""Flow entropy (Tanyimboh and Templeman, 1993) of a block of designs."""

from wdn_opt.arrays import Floats, Ints
from wdn_opt.compiled import inlined, part
from wdn_opt.compiled.blocks import fill
from wdn_opt.compiled.functions import log
from wdn_opt.compiled.lanes import Lanes, add_to, larger, load, magnitude, spread, where

NO_FLOW = 1e-7  # m3/s; less than this in all is a solver's noise


@part
def balance_nodes(start: Ints, end: Ints, flow: Floats, drawn: Floats, passed_on: Floats) -> None:
    """Fill `drawn` with each node's demand (a supply is negative), `passed_on` with its outflow."""
    fill(drawn, 0.0)
    fill(passed_on, 0.0)
    for link in range(len(flow)):
        forward = load(flow, link)
        backward = 0.0 - forward
        add_to(drawn, start[link], backward)
        add_to(drawn, end[link], forward)
        add_to(passed_on, start[link], larger(forward, 0.0))
        add_to(passed_on, end[link], larger(backward, 0.0))


@part
def flow_entropy(flow: Floats, drawn: Floats, passed_on: Floats) -> Lanes:
    """The sum over nodes less the sums over links, supplies and demands, of (x/T) ln(x/T)."""
    terms = total = spread(0.0)
    for node in range(len(drawn)):
        demand = larger(load(drawn, node), 0.0)
        total += demand
        terms += _x_log_x(load(passed_on, node) + demand) - _x_log_x(magnitude(load(drawn, node)))
    for link in range(len(flow)):
        terms -= _x_log_x(magnitude(load(flow, link)))
    # The x's sum to -T, so dividing each by T inside the logarithm adds ln T.
    return where(total > NO_FLOW, larger(terms / total + log(total), 0.0), 0.0)


@inlined
def _x_log_x(x: Lanes) -> Lanes:
    return x * log(x + 1e-100)
