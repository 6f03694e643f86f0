"""Why limits that hold may still not be relied on. Each check yields sentences about one design."""

import re
from collections.abc import Iterator

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.confirmation import Confirmed, confirm
from wdn_opt.diagnosis.breaches import breaches
from wdn_opt.errors import listing
from wdn_opt.hydraulics.epanet.exported import ExportedFiles
from wdn_opt.metrics.storage import tank_limits
from wdn_opt.network.fittings import with_reserves_open
from wdn_opt.problem.model import Problem
from wdn_opt.problem.tanks import EMPTY, LEVEL_NOISE
from wdn_opt.second_opinions import at_worst, bears_out

_UNREFILLED = 0.1  # of a tank's range, lost in a period: more than a cycle's usual drift
_NO_FLOW = 1e-5  # m3/s, in a pump: a hundredth of the smallest that a town has
_OTHER_SOLUTION = 1.0  # m between two solutions: far more than any accuracy explains
_MOST_WARNINGS = 6  # of EPANET's, each of which may stand for many steps


def verdict(is_feasible: bool, has_reservations: bool) -> str:
    """The one sentence that every output gives."""
    if not is_feasible:
        return "It does not meet every limit"
    if has_reservations:
        return "EPANET finds the limits met, but with reservations: read the warnings first"
    return "EPANET confirms that every limit holds"


def evident_reservations(problem: Problem, confirmed: Confirmed, name: str) -> list[str]:
    """Those that take no more solving. `confirmed` holds one design."""
    found = [*_unfought_fires(problem), *_strained_pumps(problem, confirmed, name)]
    for number in np.flatnonzero(problem.runs_through_time).tolist():
        found += [
            *_waived_tanks(problem, number),
            *_failing_tanks(problem, confirmed, number, name),
        ]
    return found


def other_solutions(
    problem: Problem, confirmed: Confirmed, name: str, threads: int | None
) -> Iterator[str]:
    """What EPANET makes of the exported file, and the native engine of the same design."""
    worst, designs = at_worst(problem, confirmed.member[0]), confirmed.designs
    files = ExportedFiles(worst)
    exported = confirm(worst, designs, threads=threads, engine=files, limits_only=True)
    if confirmed.is_feasible[0]:
        doubt = _doubt(worst, confirmed, exported)
        if doubt:
            yield f"{name} is fragile. As EPANET runs the exported file, {doubt}"
        elif problem.network.features:
            native = confirm(worst, designs, threads=threads, engine="native", limits_only=True)
            if native.has_converged[0] and (doubt := _doubt(worst, confirmed, native)):
                yield f"{name} is fragile: there may be several solutions. In another, {doubt}"
    for (_, number), lines in sorted(files.warnings.items()):
        if lines:
            case = worst.load_cases[number].name
            yield f"on {name} in load case {case}, EPANET warns: {_condensed(lines)}"


def _waived_tanks(problem: Problem, number: int) -> Iterator[str]:
    network, case, limits = (
        problem.network,
        problem.load_cases[number],
        tank_limits(problem, number),
    )
    falls = (limits.tanks_recover - LEVEL_NOISE) / network.length_unit
    waived = [
        f"{tank} (runs empty)"
        if np.isinf(least)
        else f"{tank} (ends {fall:.3g} {network.height_unit} lower)"
        for tank, least, fall in zip(network.tank_ids, limits.tank_empty, falls)
        if case.tanks_recover and (np.isinf(least) or fall > LEVEL_NOISE)
    ]
    if waived:
        yield (
            f"in load case {case.name}, tanks_recover is waived where the network as drawn fails "
            f"it: tank {', '.join(waived)}. Use tank_reserve and tank_drawdown, which always hold"
        )


def _failing_tanks(problem: Problem, confirmed: Confirmed, number: int, name: str) -> Iterator[str]:
    """Where no limit says anything of it."""
    network, case, limits = (
        problem.network,
        problem.load_cases[number],
        tank_limits(problem, number),
    )
    if not network.tanks or not confirmed.has_converged[0]:
        return
    network = with_reserves_open(network) if case.conditions.uses_reserves else network
    ids, at = np.array(network.tank_ids, object), (0, number, network.tank_nodes)
    empty, full = np.array([(tank.empty, tank.full) for tank in network.tanks]).T
    is_empty = (confirmed.lowest_head[at] < empty + EMPTY) & np.isinf(limits.tank_empty)
    if is_empty.any():
        yield (
            f"in load case {case.name}, {name} has tank {', '.join(ids[is_empty])} empty, which "
            "no limit forbids. An empty tank holds nothing for a fire or a burst"
        )
    fall = confirmed.first_head[0, number] - confirmed.last_head[at]
    is_low = (fall > _UNREFILLED * (full - empty)) & np.isinf(limits.greatest_fall) & ~is_empty
    if is_low.any() and case.conditions.is_ordinary and not len(case.hydrants):
        yield (
            f"in load case {case.name}, {name} leaves tank {', '.join(ids[is_low])} well below "
            "where it began, so the next period may fail. Add tank_drawdown"
        )


def _unfought_fires(problem: Problem) -> Iterator[str]:
    for case in problem.load_cases:
        if case.sweep and len(nodes := np.unique(case.sweep.cut_off.hydrant)):
            yield (
                f"in load case {case.name}, an outage leaves hydrant "
                f"{listing(problem.network.node_ids[node] for node in nodes)} without any water. "
                "Those fires are not checked"
            )


def _strained_pumps(problem: Problem, confirmed: Confirmed, name: str) -> Iterator[str]:
    network, unit = problem.network, problem.unit["flow"]
    for pump in network.pumps if confirmed.has_converged[0] else ():
        label, end = network.exported_ids[pump.link], pump.curve_end * network.top_speed(pump)
        if (most := confirmed.fastest_flow[0, :, pump.link].max()) > end > 0:
            yield (
                f"{name} takes {most / unit:.5g} {problem.config.units.flow} through pump "
                f"{label}, whose curve ends at {end / unit:.5g}. EPANET extends the curve, but the "
                "pump may not follow it"
            )
        least = np.abs(confirmed.slowest_flow[0, :, pump.link])
        if pump.power and ((least > 0) & (least < _NO_FLOW)).any():
            yield (
                f"{name} runs pump {label} with no flow. At constant power its head is then "
                "arbitrary, and EPANET 2.3 may never restart it. Give it a curve, or a control"
            )


def _doubt(problem: Problem, ours: Confirmed, other: Confirmed) -> str:
    """How the other solution differs, if that matters."""
    if not bears_out(other, ours)[0]:
        return "; ".join(breaches(problem, other, 0)[:2]) or "a limit is missed"
    gap: Floats = np.zeros(ours.lowest_head[0].shape)
    for number, case in enumerate(problem.load_cases):
        if not problem.runs_through_time[number] and ours.member[0, number] < 0:
            nodes = np.flatnonzero(case.is_checked)
            gap[number, nodes] = (other.head - ours.head)[0, number, nodes]
    number, node = divmod(int(np.abs(gap).argmax()), gap.shape[1])
    change = gap[number, node] / problem.unit["pressure"]
    if abs(gap[number, node]) <= _OTHER_SOLUTION:
        return ""
    return (
        f"in load case {problem.load_cases[number].name}, node {problem.network.node_ids[node]} "
        f"differs by {change:+.3g} {problem.config.units.pressure}"
    )


def _condensed(lines: list[str]) -> str:
    """Each warning once, with the first time at which it is given."""
    times: dict[str, list[str]] = {}
    for line in lines:
        text, *time = re.split(r" at +(\d+:\d\d):\d\d hrs\.?", " ".join(line.split()))
        times.setdefault(text + "".join(time[1:]).rstrip("."), []).extend(time[:1])
    found = [
        text + (f" at {at[0]}" if at else "") + f" and {len(at) - 1} later steps" * (len(at) > 1)
        for text, at in times.items()
    ]
    return "; ".join(found[:_MOST_WARNINGS]) + "; and more" * (len(found) > _MOST_WARNINGS)
