"""Who loses water when a pipe bursts, and where one more valve would help most."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from wdn_opt import deadline
from wdn_opt.arrays import Floats, Ints
from wdn_opt.assessment.examiner import StageExaminer
from wdn_opt.evaluation.closures import Closures
from wdn_opt.evaluation.workers import Workers
from wdn_opt.metrics.reliability import failure_odds
from wdn_opt.network.conditions import demands_of, peak_of, tanks_under
from wdn_opt.network.segments import CutOff, Segments
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.model import NONE, LoadCase, Problem
from wdn_opt.problem.scenarios import with_only
from wdn_opt.progress import stage
from wdn_opt.results.parts import SEGMENT_COLUMNS, VALVE_COLUMNS, Bursts
from wdn_opt.units import DAY

_BEST_PLACES = 10
_MOST_TRACING = 1e8  # places times links, about ten seconds


@stage("Shutting each segment off")
def bursts(examiner: StageExaminer, built: BuiltDesign, segments: Segments) -> Bursts:
    problem, network, case = built.problem, built.network, _at_the_peak(built.problem)
    is_built = built.is_present
    beyond, demand = CutOff(segments, is_built & ~case.is_closed), case.demand.clip(0)
    closures = Closures(with_only(problem, [case]), examiner.quick_engine, "power")
    found = closures.deliveries(built.options[None], Workers(examiner.threads))
    delivered, valves = np.empty(segments.count), segments.valves(is_built)
    delivered[segments.of_link[found.pipes]] = found.failed[0, 0]
    inside = np.bincount(segments.of_node[: len(demand)], demand, segments.count)[: segments.count]
    cut_off, flow = beyond.demand(demand), problem.unit["flow"]
    idle = set(_takes_out(built, segments, *np.zeros((2, 0), int)))  # with nothing shut
    rows = [
        (
            *(number + 1, [network.link_ids[pipe] for pipe in pipes], len(valves[number])),
            network.length[pipes].sum() / problem.unit["length"],
            *(inside[number] / flow, round(cut_off[number] / flow, 9), round(delivered[number], 6)),
            ", ".join(
                x
                for x in _takes_out(built, segments, links, segments.nodes[number])
                if x not in idle
            ),
            valves[number],
        )
        for number, links in enumerate(segments.links)
        if len(pipes := links[(network.is_pipe & is_built)[links]])
    ]
    table = pd.DataFrame(rows, columns=SEGMENT_COLUMNS).assign(
        lost=lambda x: -x.demand_inside - x.demand_cut_off
    )
    table = table.sort_values(["delivered", "lost"], na_position="first", kind="stable")
    odds = failure_odds(built.diameter * (network.is_pipe & is_built))
    places = _next_valves(segments, beyond, odds, demand, inside + cut_off)
    places["saved_per_year"] *= 365 * DAY / problem.unit["volume"]
    return Bursts(table[SEGMENT_COLUMNS].reset_index(drop=True), places)


def _at_the_peak(problem: Problem) -> LoadCase:
    """The first ordinary load case. A period is its peak, with the tanks as they begin."""
    network = problem.network
    case = problem.load_cases[problem.ordinary_cases[0]].scenario(network, NONE)
    own = case.conditions
    if not problem.runs_through_time[problem.ordinary_cases[0]]:
        return case
    levels = {
        name: (tank.first - tank.empty) / max(tank.full - tank.empty, 1e-9)
        for name, tank in zip(network.tank_ids, tanks_under(network, own))
    }
    moment = {"time": peak_of(network, own), "extended": False, "duration": None, "period": 0}
    own = replace(own, **moment, until_settled=False, starts=0, first_levels=levels)  # type: ignore[arg-type]
    return replace(case, conditions=own, demand=demands_of(network, own, own.time))


def _takes_out(built: BuiltDesign, segments: Segments, links: Ints, nodes: Ints) -> Iterator[str]:
    """Those inside it, and those whose every link it closes."""
    network = built.network
    is_open = ~segments.closed_with(links, nodes)
    is_open &= built.is_present
    has_inflow = built.load_cases[0].demand < 0
    ends = np.bincount(segments.ends[is_open].ravel(), minlength=len(network.node_ids))
    for node in network.junctions + np.flatnonzero(ends[network.junctions :] == 0):
        yield f"{'tank' if network.is_tank[node] else 'reservoir'} {network.node_ids[node]}"
    for pump in network.pumps:
        dry = (n for n in segments.ends[pump.link] if n < network.junctions and not has_inflow[n])
        if not is_open[pump.link] or any(ends[n] == 1 for n in dry):
            yield f"pump {network.link_ids[pump.link]}"


def _next_valves(
    segments: Segments, beyond: CutOff, odds: Floats, demand: Floats, lost: Floats
) -> pd.DataFrame:
    """A valve saves no more than its segment loses, so most segments need not be tried."""
    network, rows = segments.network, list[tuple[str, str, int, float]]()
    expected = np.bincount(segments.of_link, odds)[: segments.count] * lost
    tries = _MOST_TRACING / len(odds)
    for number in np.argsort(-expected, kind="stable").tolist():
        rows = sorted(rows, key=lambda row: -row[-1])[:_BEST_PLACES]
        if tries <= 0 or expected[number] <= (rows[-1][-1] if len(rows) == _BEST_PLACES else 0):
            break
        links, nodes = segments.links[number], segments.nodes[number]
        places = np.argwhere(~segments.has_valve[links] & network.is_pipe[links, None])
        for place, side in places[:: int(len(places) / tries) + 1].tolist():
            deadline.current().check()
            link, is_open = links[place], ~segments.has_valve
            is_open[link, side] = False
            label, tries = segments.joined(is_open), tries - 1
            is_near = label == label[link]
            after = sum(
                _expected_loss(
                    segments, beyond, odds, demand, links[own[links]], nodes[own[len(odds) + nodes]]
                )
                for own in (is_near, ~is_near)
            )
            if after < (1 - 1e-9) * expected[number]:
                names = network.link_ids[link], network.node_ids[segments.ends[link, side]]
                rows.append((*names, number + 1, expected[number] - after))
    return pd.DataFrame(
        sorted(rows, key=lambda row: -row[-1])[:_BEST_PLACES], columns=VALVE_COLUMNS
    )


def _expected_loss(
    segments: Segments, beyond: CutOff, odds: Floats, demand: Floats, links: Ints, nodes: Ints
) -> float:
    """Of a part of a segment, if it could be shut off alone."""
    if not (chance := odds[links].sum()):
        return 0.0
    return chance * demand[beyond.lost_without(segments.closed_with(links, nodes))].sum()
