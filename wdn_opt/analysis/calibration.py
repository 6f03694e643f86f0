"""Estimate pipe roughness by maximum entropy."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from wdn_opt.analysis.maximum_entropy import simulate_input
from wdn_opt.arrays import Floats
from wdn_opt.errors import InputError, blaming, listing
from wdn_opt.files.writing import write_bytes
from wdn_opt.maxent.calibration import Estimate, Observation, Pipes, estimate
from wdn_opt.maxent.graph import graph_of_flows
from wdn_opt.maxent.graph_file import GraphFile
from wdn_opt.maxent.measurements import read_heads
from wdn_opt.network import headloss
from wdn_opt.network.edits import with_pipes
from wdn_opt.network.model import Formula
from wdn_opt.problem.model import Problem
from wdn_opt.units import FLOW

CAVEAT = (
    "this is the most likely roughness given little data, not a measurement. It is exact for "
    "networks designed to carry maximum-entropy flows, and too inaccurate for practice on others: "
    "on example 2 of Yassin-Kassab (1998), with one measured head, pipe characteristics are off "
    "by a factor of up to 13"
)
_DIAMETER_EXPONENT, _HAZEN_WILLIAMS = 4.87, 10.67
_TOLERATED_MISFIT = 0.01  # m


@dataclass(frozen=True, eq=False)
class Calibration:
    entropy: float  # the mean flow entropy plus that of the characteristics' shares
    pipes: pd.DataFrame
    head_misfit: float  # m: the furthest that a known head had to give way
    notes: tuple[str, ...]
    _inp: bytes | None = None

    def export(self, path: str | Path) -> None:
        """Write a copy of the .inp file with the estimated roughness."""
        if self._inp is None:
            raise InputError(f"{path}: a bare graph has no .inp file to copy. Leave out -o.")
        write_bytes(Path(path), self._inp)


def calibrate_graph(file: GraphFile, starts: int, seed: int) -> Calibration:
    graph, exponent = next(iter(file.graphs.values())), headloss.HAZEN_WILLIAMS_EXPONENT
    links = np.arange(len(graph.start))
    length, diameter = (
        np.ones(len(links)) if x is None else x for x in (file.length, file.diameter)
    )
    pipes = Pipes(length / diameter**_DIAMETER_EXPONENT, np.zeros(len(links)), exponent)
    observations = [
        Observation(graph, links, file.heads[case]) for case, graph in file.graphs.items()
    ]
    found = estimate(observations, pipes, starts, seed)
    names = np.array(graph.nodes, object)
    table = pd.DataFrame({"from": names[graph.start], "to": names[graph.end]})
    table["share"] = found.characteristic / found.characteristic.sum()
    if found.has_scale:
        table["characteristic"] = found.characteristic
        if file.flow_unit and file.length is not None and file.diameter is not None:
            table["roughness"] = (_HAZEN_WILLIAMS / found.characteristic) ** (1 / exponent) * FLOW[
                file.flow_unit
            ]
    for case, flow in zip(file.graphs, found.flows):
        table[f"flow_{case}"] = flow
    notes = _notes(found, "only the characteristics' shares are determined")
    return Calibration(found.entropy, table, found.head_misfit, notes)


def calibrate_network(problem: Problem, pressures: object, starts: int, seed: int) -> Calibration:
    network = problem.network
    obstacles = [*network.features]
    if problem.runs_through_time.any():
        obstacles.append("a load case that runs through time")
    if network.formula == Formula.DARCY_WEISBACH:
        obstacles.append("Darcy-Weisbach losses")
    if obstacle := ", ".join(obstacles):
        raise InputError(
            f"{problem.origin}: calibration cannot model {obstacle}. It needs Hazen-Williams or "
            "Chezy-Manning pipes between fixed heads, at one moment."
        )
    heads, flows, _ = simulate_input(problem)
    pressures = problem.config.calibration.pressures if pressures is None else pressures
    heads[:, : network.junctions] = np.nan if pressures is None else read_heads(problem, pressures)
    graphs, carrying = zip(*(graph_of_flows(network, flow) for flow in flows))
    used = np.unique(np.concatenate(carrying))
    observations = [
        Observation(graph, np.searchsorted(used, links), head)
        for graph, links, head in zip(graphs, carrying, heads)
    ]
    # The characteristic is the resistance over that of the same pipe with a roughness of 1.
    power = -headloss.HAZEN_WILLIAMS_EXPONENT if network.formula == Formula.HAZEN_WILLIAMS else 2
    length, diameter, drawn = network.length[used], network.diameter[used], network.roughness[used]
    pipes = Pipes(
        headloss.resistance(network, length, diameter, np.ones(len(used))),
        headloss.minor_resistance(network, diameter, network.minor_loss[used]),
        headloss.flow_exponent(network),
    )
    with blaming(f"{problem.origin}: "):
        found = estimate(
            observations, pipes, starts, seed, float(np.exp(power * np.log(drawn).mean()))
        )
    roughness = network.roughness.copy()
    roughness[used] = found.characteristic ** (1 / power)
    table = pd.DataFrame({"pipe": np.array(network.link_ids)[used], "drawn_roughness": drawn})
    table["roughness"] = roughness[used]
    for case, seen, flow, simulated in zip(problem.load_cases, observations, found.flows, flows):
        signed: Floats = np.bincount(seen.pipes, flow, len(used)) * np.sign(simulated[used])
        table[f"flow_{case.name}"] = signed / problem.unit["flow"]
    inp = with_pipes(
        network, problem.choices.of(problem.choices.diameter, problem.choices.existing), roughness
    )
    notes = _notes(found, "the file's mean roughness is kept")
    if len(wild := table["pipe"][np.abs(np.log(roughness[used] / drawn)) > np.log(2)]):
        notes = (
            f"roughness more than doubles or halves in pipe {listing(wild)}: distrust it",
            *notes,
        )
    return Calibration(
        found.entropy, table, found.head_misfit, (*problem.notes, *notes), inp.encoded()
    )


def _notes(found: Estimate, without_scale: str) -> tuple[str, ...]:
    notes = [] if found.has_scale else [f"without a measured head, {without_scale}"]
    if found.head_misfit > _TOLERATED_MISFIT:
        notes.append(
            f"the heads contradict each other or the flow directions, and had to give way by up "
            f"to {found.head_misfit:.2f} m"
        )
    return (*notes, CAVEAT)
