"""Isolation valves. WNTR, and EPANET on files closed by hand, give the expected values."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import wntr
from helpers import (
    SIZING,
    cheapest_by_enumeration,
    problem_of,
    random_network,
    simulate,
    third_party,
)
from openpyxl import load_workbook
from village import VILLAGE

import wdn_opt
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.errors import InputError
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.metrics.scores import DEFICIT
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.search.auto.linearisation.margins import Margins, Solved

RING = """\
[JUNCTIONS]
A 10 10
B 12 8
C 11 12
D 9 6
END 14 4
[RESERVOIRS]
R 50
S 49
[PIPES]
RA R A 500 200 130
AB A B 700 150 130
BC B C 700 100 130
CD C D 700 100 130
DA D A 700 150 130
SC S C 900 100 130
TAIL D END 400 100 130
[OPTIONS]
UNITS LPS
ACCURACY 0.00001
[END]
"""
VALVES = [("RA", "A"), ("AB", "B"), ("DA", "A"), ("CD", "C"), ("SC", "C"), ("TAIL", "D")]
KEYS = {
    "isolation_valves": [{"link": link, "node": node} for link, node in VALVES],
    "limits": {"min_pressure": 20},
}


def lost_by_tracing(model, links, nodes):
    graph = nx.MultiDiGraph([("root", x) for x in model.reservoir_name_list + model.tank_name_list])
    for name, link in model.links():
        is_one_way = link.link_type == "Pump" or getattr(link, "check_valve", False)
        is_shut = link.initial_status.name == "Closed" and name not in ("10", "330")  # controlled
        if name not in links and not is_shut:
            ends = link.start_node_name, link.end_node_name
            graph.add_edges_from([ends] if is_one_way else [ends, ends[::-1]])
    graph.remove_nodes_from(nodes)
    return set(model.junction_name_list) - nx.descendants(graph, "root") - set(nodes)


@pytest.mark.parametrize("seed", range(5))
def test_segments_are_wntrs_and_cut_off_what_tracing_finds(tmp_path, seed):
    path = tmp_path / "net.inp"
    path.write_text(random_network(seed).replace("0 Open", "0 CV", seed // 2))
    model = (
        wntr.library.model_library.get_model("Net3")
        if seed == 4
        else wntr.network.read_inpfile(str(path))
    )
    layer = wntr.network.generate_valve_layer(model, "random", model.num_links * 2 // 3, seed=seed)
    layer.to_csv(tmp_path / "valves.csv")
    keys = {"network": "wntr:Net3" if seed == 4 else str(path)}
    problem = wdn_opt.load_problem(keys | {"isolation_valves": str(tmp_path / "valves.csv")})
    table = wdn_opt.check(problem).segments
    nodes, links, _ = wntr.metrics.valve_segments(model.to_graph(), layer)
    theirs = links[model.pipe_name_list].groupby(links).groups
    assert sorted(map(sorted, table.pipes)) == sorted(map(sorted, theirs.values()))
    demand = dict(
        zip(problem.network.node_ids, problem.load_cases[0].demand / problem.unit["flow"])
    )
    for row in table.itertuples():
        number = links[row.pipes[0]]
        inside = set(nodes.index[nodes == number])
        lost = lost_by_tracing(model, set(links.index[links == number]), inside)
        lost -= lost_by_tracing(model, (), ())
        assert row.demand_inside == pytest.approx(sum(demand.get(name, 0) for name in inside))
        assert row.demand_cut_off == pytest.approx(sum(map(demand.get, lost)))
    assert table.demand_cut_off.any() and table.delivered.is_monotonic_increasing


def closed_by_hand(folder, links, dry=(), options=""):
    lines = [
        " ".join([*line.split()[:2], "0"]) if line.split()[0] in dry else line
        for line in RING.splitlines()
    ]
    status = "[STATUS]\n" + "".join(f"{link} Closed\n" for link in links)
    text = "\n".join(lines).replace("[END]", f"{options}\n{status}[END]")
    (folder / "hand.inp").write_text(text)
    return simulate(folder / "hand.inp")[1]


def test_the_table_and_the_next_valve(cli, tmp_path):
    problem = problem_of(tmp_path, RING, **KEYS)
    found = wdn_opt.check(problem, out="checked")
    worst = found.segments.iloc[0]
    assert (worst.pipes, worst.valves, worst.demand_inside) == (["AB"], 3, 10)
    dead_end = found.segments[found.segments.demand_cut_off > 0].iloc[0]
    assert (dead_end.pipes, dead_end.demand_cut_off) == (["CD", "DA"], 4)
    options = "DEMAND MODEL PDA\nMINIMUM PRESSURE 0\nREQUIRED PRESSURE 20"
    drawn = closed_by_hand(tmp_path, ["RA", "AB", "DA"], options=options).node["demand"].iloc[0]
    assert worst.delivered == pytest.approx(drawn[["B", "C", "D", "END"]].sum() / 0.04, abs=1e-4)
    assert set(found.segments.takes_out) == {"", "reservoir R", "reservoir S"}
    # A valve on BC at C keeps C's 12 L/s in service while that pipe of 100 mm is out.
    odds = 0.00074 / 0.21218 * (100 / 25.4) ** (0.285 - 1.462131)
    best = found.next_valves.iloc[0]
    assert (best.link, best.node) == ("BC", "C")
    assert best.saved_per_year == pytest.approx(odds * 0.012 * 365 * 86400)
    assert pd.read_csv("checked/segments.csv").pipes.str.contains("CD DA").any()
    assert json.dumps(found.record()["segments"]) and (tmp_path / "checked/segments.png").exists()


@pytest.mark.parametrize("engine", ["native", "epanet"])
def test_a_segments_outage_is_that_of_a_file_closed_by_hand(tmp_path, engine):
    problem = problem_of(tmp_path, RING, **KEYS, load_cases=[{"outages": "segments"}])
    names = [problem.case_of(n).name for n in range(len(problem.scenarios))]
    found = Evaluator(problem, engine).simulate(problem.choices.existing[None])
    hand = closed_by_hand(tmp_path, ["CD", "DA", "TAIL"], ["D", "END"]).node["head"].iloc[0]
    ours = found.lowest_head[0, names.index("case_1:segment 4"), :5]
    assert ours == pytest.approx([*hand[["A", "B", "C"]], np.inf, np.inf], abs=0.002)
    assert "segment 4 (1 junction)" in " ".join(problem.notes)


@pytest.mark.filterwarnings("ignore:Not all curves")
def test_an_emergency_agrees_on_both_engines_and_as_exported(tmp_path):
    case = {"outages": "segments", "extended": True, "time": 12, "duration": 2, "min_pressure": 45}
    valves = {"isolation_valves": {"open_at_each_junction": 1}}
    problem = problem_of(tmp_path, VILLAGE, **valves, load_cases=[case])
    design = problem.choices.existing[None]
    ours, theirs = (
        Evaluator(problem, e).simulate(design).by_scenario[0] for e in ("native", "epanet")
    )
    assert (
        ours[:, DEFICIT] == pytest.approx(theirs[:, DEFICIT], abs=0.01) and ours[:, DEFICIT].any()
    )
    for number in range(1, len(problem.scenarios)):
        path, scenario = tmp_path / "out.inp", problem.scenarios[[number]]
        path.write_bytes(BuiltDesign(problem, design[0]).inp(problem.case_of(number)).encoded())
        level = confirm(problem, design, scenarios=scenario).last_head[0, 0, -1]
        assert simulate(path)[1].node["head"]["T"].iloc[-1] == pytest.approx(level, abs=0.01)


def test_a_design_for_every_segment(cli, tmp_path):
    decisions = [{"pipes": ["BC", "CD", "SC"], "action": "duplicate"}]
    keys = SIZING | KEYS | {"decisions": decisions, "load_cases": [{"outages": "segments"}]}
    problem = problem_of(tmp_path, RING, **keys, objectives=["cost"])
    run = wdn_opt.run(problem, out="job", evaluations=100)
    assert run.front.cost[0] == cheapest_by_enumeration(problem) > 0 and not run.info["warnings"]
    for name in ("a.xlsx", "a.pdf", "a.geojson"):
        assert cli("export", "job", "-o", name).code == 0
    header, *rows = load_workbook("a.xlsx")["Worst bursts"].values
    worst = min(
        (dict(zip(header, row)) for row in rows), key=lambda x: x["delivered before (%)"] or 100
    )
    assert worst["delivered before (%)"] < worst["delivered after (%)"] == pytest.approx(75)
    assert "demand_cut_off" in (tmp_path / "a.geojson").read_text()


def test_reliability_with_valves(tmp_path):
    def tolerance(**valves):
        run = wdn_opt.run("two-loop", settings=valves, evaluations=200)
        return wdn_opt.reliability(run).failures.table.failure_tolerance.to_numpy()

    plain = tolerance()
    assert tolerance(isolation_valves={"open_at_each_junction": 0}) == pytest.approx(
        plain, abs=1e-6
    )
    assert (tolerance(isolation_valves={"open_at_each_junction": 1}) < plain - 0.01).all()


def test_valves_drawn_as_links_are_shut_and_opened_again():
    keys = {"isolation_valves": {"type": "TCV"}, "load_cases": [{"outages": "segments"}]}
    problem = wdn_opt.load_problem(third_party("networks", "valved", "ky22_v.inp"), settings=keys)
    scenarios = problem.scenarios[[*range(1, 12), 0]]
    ours, theirs = (
        Evaluator(problem, engine, threads=1).by_scenario(problem.choices.existing[None], scenarios)
        for engine in ("native", "epanet")
    )
    assert ours[..., DEFICIT] == pytest.approx(theirs[..., DEFICIT], abs=0.02, rel=1e-3)


@pytest.mark.parametrize(
    ("valves", "words"),
    [
        ({"link": ["AB"], "node": ["C"]}, "node 'C' is no end of link AB. Write A or B"),
        ({"link": ["ABB"], "node": ["A"]}, "no link 'ABB'. Did you mean 'AB'"),
        ({"type": "TCV"}, "has no TCV"),
        ({"tag": "gate"}, "no link is tagged 'gate'"),
        ({"type": "TCV", "tag": "gate"}, "give one of"),
        (None, "segments need isolation_valves"),
    ],
)
def test_bad_valves(tmp_path, valves, words):
    with pytest.raises(InputError, match=words):
        problem_of(tmp_path, RING, isolation_valves=valves, load_cases=[{"outages": "segments"}])


def test_a_pipe_that_is_not_built_joins_no_segments(tmp_path):
    """AB has no valve. Without it, A and B are in different segments, and each can burst."""
    decisions = [{"pipes": "all", "except_pipes": ["AB"]}, {"pipes": ["AB"], "optional": True}]
    valves = [{"link": link, "node": node} for link, node in VALVES if link != "AB"]
    problem = problem_of(
        tmp_path, RING, **SIZING | KEYS | {"decisions": decisions, "isolation_valves": valves}
    )
    pipes = ["RA", "BC", "CD", "DA", "SC", "TAIL"]
    design = pd.DataFrame({"pipe": [*pipes, "AB"], "diameter": [200] * 6 + [0]})
    table = wdn_opt.check(problem, designs=design).segments.explode("pipes").set_index("pipes")
    assert table.demand_inside["BC"] == pytest.approx(8 + 12)
    assert table.delivered["BC"] == pytest.approx(1 - 20 / 40, abs=1e-3)


def test_a_hydrant_is_excused_only_while_its_own_segment_is_shut(tmp_path):
    fire = {
        "name": "fire",
        "outages": "segments",
        "hydrants": ["C"],
        "fire_flow": 1,
        "multiplier": 0.1,
    }
    found = wdn_opt.check(problem_of(tmp_path, RING, **KEYS, load_cases=[fire]))
    assert found.feasible and found.hydrants.available_flow[0] > 1


@pytest.mark.parametrize("outages", ["segments", ["AB", "CD"], None])
def test_the_head_across_a_closed_pipe_is_not_taken_for_speed(tmp_path, outages):
    """The search's margins must hold where EPANET finds the limits met. LOW's check valve shuts."""
    text = RING.replace("SC S C 900 100 130", "SC S C 900 100 130\nLOW L B 50 100 130 0 CV")
    limits = {"min_pressure": 5, "max_velocity": 3, "max_pressure": 42}
    keys = SIZING | KEYS | {"limits": limits, "load_cases": [{"outages": outages}]}
    problem = problem_of(tmp_path, text.replace("S 49", "S 49\nL 20"), **keys)
    design, evaluator = np.full((1, 8), 2, np.uint8), Evaluator(problem)
    assert confirm(problem, design).is_feasible[0]
    solved = Solved.of(design, evaluator.simulate(design), 0)
    assert Margins(problem).at(solved).min() > 0
