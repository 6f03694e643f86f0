"""Why limits that hold may still not be relied on. Each check is of one design."""

from collections.abc import Iterator

import numpy as np

from wdn_opt.errors import listing
from wdn_opt.network.conditions import tanks_under
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.model import NONE
from wdn_opt.problem.scenarios import standby_for
from wdn_opt.problem.tanks import EMPTY, LEVEL_NOISE
from wdn_opt.results.confirmed import Confirmed
from wdn_opt.results.verdict import Reservation
from wdn_opt.units import figure

_UNREFILLED = 0.1  # of a tank's range, lost in a period: more than a cycle's usual drift
_MISPRICED = 0.03  # of the bill
_NARROW = 0.8  # of the old bore; a plastic pipe of the same nominal size is wider than this
_NO_FLOW = 1e-5  # m3/s, in a pump: a hundredth of the smallest that a town has


def evident_reservations(built: BuiltDesign, confirmed: Confirmed, name: str) -> list[Reservation]:
    """Those that take no more solving. `confirmed` holds one design."""
    found = [*_unfought_fires(built), *_unchecked(built), *_strained_pumps(built, confirmed, name)]
    found += _backlog(confirmed, name)
    for number in np.flatnonzero(built.problem.runs_through_time).tolist():
        found += [
            *_waived_tanks(built, number),
            *_failing_tanks(built, confirmed, number, name),
        ]
    return found


def _backlog(confirmed: Confirmed, name: str) -> Iterator[Reservation]:
    counts = confirmed.details[0].breaches.backlog._asdict()
    words = [
        f"{n:,} {noun.removesuffix('s') if n == 1 else noun}" for noun, n in counts.items() if n
    ]
    if words and confirmed.is_feasible[0]:
        yield Reservation(
            "Some of today's failures remain",
            f"{name} leaves {' and '.join(words)} short of pressure, as the backlog allows",
            meaning="None is worse than today",
        )


def _waived_tanks(built: BuiltDesign, number: int) -> Iterator[Reservation]:
    network, case = built.network, built.load_cases[number]
    limits = case.tanks
    falls = (limits.tanks_recover - LEVEL_NOISE) / network.length_unit
    waived = [
        f"{tank} (runs empty)"
        if np.isinf(least)
        else f"{tank} (ends {figure(fall, 3)} {network.height_unit} lower)"
        for tank, least, fall in zip(network.tank_ids, limits.tank_empty, falls)
        if np.isfinite(fall) and (np.isinf(least) or fall > LEVEL_NOISE)
    ]
    if waived:
        yield Reservation(
            "A limit on tanks is waived",
            "tanks_recover is waived where the existing network fails "
            f"it: tank {', '.join(waived)}",
            "Use tank_reserve and tank_drawdown, which always hold",
            case.name,
        )


def _failing_tanks(
    built: BuiltDesign, confirmed: Confirmed, number: int, name: str
) -> Iterator[Reservation]:
    """Where no limit says anything of it."""
    network, case = built.network, built.load_cases[number]
    limits = case.tanks
    if not network.tanks or not confirmed.has_converged[0]:
        return
    ids, at = np.array(network.tank_ids, object), (0, number, network.tank_nodes)
    empty, full = np.array(
        [(tank.empty, tank.full) for tank in tanks_under(network, case.conditions)]
    ).T
    is_empty = (confirmed.lowest_head[at] < empty + EMPTY) & np.isinf(limits.tank_empty)
    is_empty &= network.is_tank_built
    if is_empty.any():
        yield Reservation(
            "A tank runs empty",
            f"{name} has tank {', '.join(ids[is_empty])} empty, which no limit forbids",
            "To forbid it, set tank_reserve",
            case.name,
            "An empty tank holds nothing for a fire or a burst",
        )
    fall = confirmed.first_head[0, number] - confirmed.last_head[at]
    is_low = (fall > _UNREFILLED * (full - empty)) & np.isinf(limits.greatest_fall) & ~is_empty
    is_low &= network.is_tank_built
    if (
        is_low.any()
        and case.conditions.is_ordinary
        and not case.conditions.period
        and not len(case.hydrants)
    ):
        yield Reservation(
            "A tank does not refill",
            f"{name} leaves tank {', '.join(ids[is_low])} well below where it began",
            "Add repeat = true, or tank_drawdown",
            case.name,
            "The next period may therefore fail",
        )


def _unfought_fires(built: BuiltDesign) -> Iterator[Reservation]:
    for case in built.load_cases:
        if case.sweep and len(nodes := np.unique(case.sweep.cut_off.hydrant)):
            yield Reservation(
                "Some fires are not checked",
                "an outage leaves hydrant "
                f"{listing(built.network.node_ids[node] for node in nodes)} without any water, "
                "so those fires are not checked",
                load_case=case.name,
            )


def _unchecked(built: BuiltDesign) -> Iterator[Reservation]:
    """Scenarios that were dropped, or that leave no pressure to check."""
    network, heading = built.problem.network, "A scenario checks nothing"
    for case in built.problem.load_cases:
        sweep, is_checked = case.sweep, case.is_checked.copy()
        is_checked[case.hydrants] = True
        if not is_checked.any():
            advice = 'Set pressure_nodes = "all", or exempt fewer junctions'
            yield Reservation(heading, "no pressure is checked", advice, case.name)
        elif sweep and (sweep.incidents.shutdown != NONE).any():
            shutdowns, needed = sweep.incidents.shutdowns, is_checked & (case.demand > 0)
            segments = np.unique(sweep.incidents.shutdown).tolist()
            if void := [
                n + 1 for n in segments if needed[shutdowns.dry(n)].sum() == needed.sum() > 0
            ]:
                finding = (
                    f"a burst in segment {listing(map(str, void))} shuts off all demand, so "
                    "nothing is checked"
                )
                yield Reservation(heading, finding, "Add a valve, or a second supply", case.name)
        if sweep and (dropped := sorted(set(sweep.dropped) - set(standby_for(network, case)))):
            yield Reservation(
                "Some outages are not checked",
                f"the outage of {listing(network.link_ids[link] for link in dropped)} cuts demand "
                "off whatever is built, so it is not checked",
                'To design for it, offer action = "duplicate" there',
                case.name,
            )


def _strained_pumps(built: BuiltDesign, confirmed: Confirmed, name: str) -> Iterator[Reservation]:
    network, unit = built.network, built.problem.unit["flow"]
    flow = built.problem.config.units.flow
    for pump in network.pumps if confirmed.has_converged[0] else ():
        label, end = network.link_ids[pump.link], pump.curve_end * network.top_speed(pump)
        if (most := confirmed.fastest_flow[0, :, pump.link].max()) > end > 0:
            yield Reservation(
                "A pump runs beyond its curve",
                f"{name} takes {figure(most / unit, 5)} {flow} through pump "
                f"{label}, whose curve ends at {figure(end / unit, 5)} {flow}, so it may not "
                "deliver what EPANET assumes",
            )
        least = np.abs(confirmed.slowest_flow[0, :, pump.link])
        if pump.power and ((least > 0) & (least < _NO_FLOW)).any():
            yield Reservation(
                "A pump runs with no flow",
                f"{name} runs pump {label} with no flow",
                "Give it a curve, or a control",
                meaning="At constant power its head is then arbitrary, and EPANET 2.3 may never "
                "restart it",
            )


def mispriced_energy(built: BuiltDesign, confirmed: Confirmed, name: str) -> Iterator[Reservation]:
    """What the tanks gain in a single period is pumped on top of the demand, and only once."""
    network, number = built.network, built.problem.energy_case
    if number == NONE or not (trace := confirmed.details[0].traces.get(number)):
        return
    if built.load_cases[number].conditions.period or not confirmed.is_feasible[0]:
        return
    inflow = network.net_inflow(trace.passed)
    gained, drawn = inflow[network.is_tank].sum(), inflow[: network.junctions].clip(0).sum()
    pumped = min(trace.passed[[pump.link for pump in network.pumps]].sum(), drawn + gained)
    if abs(gained) > _MISPRICED * (pumped - gained) > 0:
        verb, side = ("gain", "high") if gained > 0 else ("lose", "low")
        yield Reservation(
            "The energy bill is inexact",
            f"the energy of {name} is priced on a period in which its tanks {verb} water, so it is "
            f"about {np.abs(gained) / (pumped - gained):.0%} too {side} for the long run",
            f"Add repeat = true to load case {built.load_cases[number].name}",
        )


def throttles(built: BuiltDesign, name: str) -> Iterator[Reservation]:
    network, choices, design = built.network, built.problem.choices, built.options
    is_narrow = built.is_laid & (built.diameter < _NARROW * network.diameter)
    decided = ((pipe, choices.decision_of[pipe]) for pipe in np.flatnonzero(is_narrow).tolist())
    if names := listing(
        network.link_ids[pipe]
        for pipe, number in decided
        if design[number] < choices.sizes[number]
        and choices.decisions[number].options[design[number]].action == "replace"
    ):
        yield Reservation(
            "A main is narrowed",
            f"{name} replaces pipe {names} by a narrower one, as a throttle",
            "To rule that out, add narrower = false to the decision",
        )
