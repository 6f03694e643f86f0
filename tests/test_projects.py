"""Drawn projects, against networks that are written out by hand with and without them."""

import itertools

import numpy as np
import pytest
from helpers import cheapest_by_enumeration, every_design, pdf_pages, problem_of, simulate

import wdn_opt
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.network.inp import HYDRAULIC_SECTIONS
from wdn_opt.problem.built import BuiltDesign

pytestmark = pytest.mark.filterwarnings("ignore:Not all curves")

TODAY = {
    "JUNCTIONS": "A 5 6 day\nB 12 9 day\nH 33 3 day\nL -15 4 day",
    "RESERVOIRS": "R 52",
    "PIPES": "main R A 900 200 120\nab A B 900 150 120\nup B H 500 100 120\ndown A L 400 100 120",
    "PATTERNS": "day 0.5 0.8 1.5 1.2",
    "CURVES": "lift 5 22",
    "TIMES": "DURATION 24\nPATTERN TIMESTEP 6",
    "OPTIONS": "UNITS LPS\nACCURACY 0.00001",
}
WORKS = {
    "Booster": {
        "JUNCTIONS": "in 12 0\nout 12 0",
        "PIPES": "suction B in 10 150 120\nrise out H 500 100 120",
        "PUMPS": "P in out HEAD lift",
    },
    "Hill tank": {
        "TANKS": "T 56 2 0 4 8 0",
        "PIPES": "riser H T 60 150 120",
    },
    "Valve": {"VALVES": "V A L 100 PRV 35 0"},
    "Well": {"RESERVOIRS": "W 58", "PIPES": "well W B 700 150 120 0 CV"},
}
BY_TANK = "LINK P OPEN IF NODE T BELOW 1.5\nLINK P CLOSED IF NODE T ABOVE 3"
PROJECTS = [
    {"project": "Booster", "links": ["suction", "P", "rise"], "closes": "up", "cost": 50_000},
    {"project": "Hill tank", "tanks": "T", "cost": 80_000},
    {"project": "Valve", "links": "V", "closes": "down", "cost": 9000},
    {"project": "Well", "links": "well", "cost": 70_000},
]
MAINS = {"mains": {"diameter": [100, 150, 200], "cost": [30, 45, 60], "roughness": 130}}
DAY = {"name": "day", "extended": True}


def text_with(names, closed=()):
    sections = {}
    for works in (TODAY, *(WORKS[name] for name in names)):
        for section, lines in works.items():
            sections.setdefault(section, []).append(lines)
    sections["CONTROLS"] = [BY_TANK] if {"Booster", "Hill tank"} <= set(names) else []
    sections["STATUS"] = [f"{link} Closed" for link in closed]
    return "".join(
        f"[{x}]\n" + "".join(f"{y}\n" for y in sections.get(x, ())) for x in HYDRAULIC_SECTIONS
    )


def town(folder, projects=PROJECTS, others=(), text=None, **keys):
    limits = {"min_pressure": 20, "max_pressure": 60, "pressure_nodes": "demand"}
    keys = {
        "objectives": ["cost"],
        "load_cases": [DAY],
        "limits": limits,
        "catalogues": MAINS,
    } | keys
    return problem_of(folder, text or text_with(WORKS), decisions=[*others, *projects], **keys)


def changed(number, **keys):
    return [project | keys if n == number else project for n, project in enumerate(PROJECTS)]


def by_hand(folder, names):
    closed = [link for name, link in (("Booster", "up"), ("Valve", "down")) if name in names]
    (folder / "hand.inp").write_text(text_with(names, closed))
    return simulate(folder / "hand.inp")[1].node["pressure"][list("ABHL")]


@pytest.mark.parametrize("engine", ["native", "epanet"])
def test_every_set_of_projects_is_the_network_written_by_hand(tmp_path, engine):
    problem = town(tmp_path)
    designs = every_design(problem)
    found = confirm(problem, designs, engine=engine)
    nodes = [problem.network.node_index[name] for name in "ABHL"]
    for design, last, cost in zip(designs, found.last_head[:, 0], found.scores[:, 0]):
        names = list(itertools.compress(WORKS, design))
        pressure = (last - problem.network.elevation)[nodes]
        assert pressure == pytest.approx(by_hand(tmp_path, names).iloc[-1].to_numpy(), abs=0.02)
        assert cost == sum(x["cost"] for x in PROJECTS if x["project"] in names)
    before = wdn_opt.evaluate(problem, engine=engine)
    assert before.pressure["H"].iloc[0] == pytest.approx(by_hand(tmp_path, [])["H"].min(), abs=0.01)
    assert before.flow[["P", "V", "riser", "well"]].isna().all(axis=None)


@pytest.mark.parametrize("algorithm", ["auto", "nsga2", "cross-entropy"])
def test_each_search_makes_the_choice_of_enumeration(tmp_path, algorithm):
    sized = {"pipes": ["rise", "well"], "catalogue": "mains"}
    problem = town(tmp_path, others=[sized, {"pipes": "ab", "action": "duplicate"}])
    run = wdn_opt.run(problem, algorithm=algorithm, evaluations=500)
    assert run.front.cost[0] == cheapest_by_enumeration(problem) == 50_000 + 9000 + 500 * 30
    assert run.equipment.id.tolist() == ["Booster", "Valve"]
    assert run.designs.set_index("pipe").action["well"] == "none"


def test_the_folder_the_export_and_the_documents_use_its_name(tmp_path):
    problem = town(tmp_path, others=[{"pipes": ["rise", "well"]}])
    wdn_opt.run(problem, out=tmp_path / "run", evaluations=200)
    run = wdn_opt.load_run(tmp_path / "run")
    assert run.designs.cost.sum() + run.equipment.cost.sum() == run.front.cost[0]
    assert "Booster" in run.assessment(1).priorities.work.tolist()
    for name in ("design.inp", "design.pdf", "design.xlsx", "design.geojson"):
        run.export(1, tmp_path / name)
    model, results = simulate(tmp_path / "design.inp")
    assert (model.tank_name_list, model.reservoir_name_list) == ([], ["R"])
    pressure = results.node["pressure"][list("ABHL")]
    assert pressure.min(axis=None) >= 20 and pressure.max(axis=None) <= 60
    assert "Booster, Valve" in pdf_pages(tmp_path / "design.pdf")[0]


def test_links_that_are_drawn_closed_open_once_built(tmp_path):
    closed = town(tmp_path, text=text_with(WORKS, ["V", "suction"]))
    design = np.array([[1, 0, 1, 0]], np.uint8)
    assert confirm(closed, design).lowest_head == pytest.approx(
        confirm(town(tmp_path), design).lowest_head
    )


@pytest.mark.parametrize(
    "projects, chosen",
    [
        (changed(0, requires="Hill tank"), {"Booster", "Hill tank", "Valve"}),
        (changed(2, excludes="Booster"), None),
        (changed(1, latest=0), {"Booster", "Hill tank", "Valve"}),
    ],
)
def test_rules_between_projects(tmp_path, projects, chosen):
    run = wdn_opt.run(town(tmp_path, projects), evaluations=100)
    assert run.is_feasible == bool(chosen)
    assert not chosen or set(run.equipment.id) == chosen


def test_a_plan_builds_each_in_its_years(tmp_path):
    projects = changed(1, earliest=3, latest=7)
    stages = [{"year": 0}, {"year": 5}, {"year": 10}]
    problem = town(
        tmp_path, projects, [{"pipes": "riser"}], stages=stages, plan={"discount_rate": 0.05}
    )
    wdn_opt.run(problem, evaluations=1500, out=tmp_path / "run", report=False)
    run = wdn_opt.load_run(tmp_path / "run")
    assert dict(zip(run.equipment.id, run.equipment.year)) == {
        "Booster": 0,
        "Valve": 0,
        "Hill tank": 5,
    }
    assert run.stages.capital.tolist() == [59_000, 80_000 + 60 * 30, 0]
    assert run.designs.year.tolist() == [5]
    early = run.equipment.assign(year=0)
    assert (
        "before year 3"
        in wdn_opt.evaluate(problem, run.designs.assign(year=0), equipment=early).breaches[1][0]
    )


def test_a_hydrant_on_unbuilt_works_is_not_checked(tmp_path):
    fire = {"name": "fire", "hydrants": ["A", "out"], "fire_flow": 30, "min_pressure": 0}
    problem = town(tmp_path, load_cases=[fire], limits={"pressure_nodes": "demand"})
    designs = np.array([[0, 0, 0, 0], [1, 0, 0, 0]], np.uint8)
    for engine in ("native", "epanet"):
        assert confirm(problem, designs, engine=engine).is_feasible.tolist() == [True, False]
    assert wdn_opt.check(problem).hydrants.id.tolist() == ["A"]
    by_size = town(tmp_path, load_cases=[fire | {"hydrants": {"min_diameter": 150}}])
    assert [by_size.network.node_ids[n] for n in by_size.load_cases[0].hydrants] == ["A", "B"]


def test_an_outage_needs_the_other_route(tmp_path):
    case = {"name": "burst", "outages": ["ab", "well"], "min_pressure": 5, "max_pressure": 99}
    assert wdn_opt.run(
        town(tmp_path, load_cases=[case]), evaluations=100
    ).equipment.id.tolist() == ["Well"]


def test_controls_on_an_unbuilt_tank_do_not_act(tmp_path):
    text = text_with(WORKS).replace(
        "[CONTROLS]\n", "[CONTROLS]\nLINK ab CLOSED IF NODE T BELOW 3\n"
    )
    problem = town(tmp_path, text=text)
    for engine in ("native", "epanet"):
        found = wdn_opt.evaluate(problem, engine=engine)
        assert found.pressure["B"].iloc[0] == pytest.approx(
            by_hand(tmp_path, [])["B"].min(), abs=0.01
        )
    assert (
        b"LINK ab CLOSED" in BuiltDesign(problem, np.array([0, 1, 0, 0], np.uint8)).inp().encoded()
    )


def test_the_advice_for_a_high_junction_points_to_a_project(tmp_path):
    problem = problem_of(tmp_path, text_with([]), limits={"min_pressure": 20})
    assert "offer it as a project" in " ".join(wdn_opt.check(problem).reasons)


@pytest.mark.parametrize(
    "projects, message",
    [
        (changed(0, links=["sucton"]), r"decisions\[1\].links: .* no link 'sucton'.*suction"),
        (changed(3, links=["well", "P"]), r"decisions\[4\].links: P is in project 'Booster' too"),
        (changed(1, tanks=["R"]), r"decisions\[2\].tanks: .* no tank 'R'"),
        (changed(1, requires="Boster"), r"decisions\[2\].requires: .*Booster"),
        (changed(1, project="Well"), "two are named 'Well'"),
        (changed(2, closes="well"), r"decisions\[3\].closes: well is itself part of a project"),
        (changed(0, earliest=4), r"decisions\[1\].earliest: no stage"),
        (changed(0, requires="Well", excludes="Well"), "can never be built"),
        ([{"project": "X", "cost": 1}], "needs links or tanks"),
        (
            [PROJECTS[0] | {"requires": "Hill tank"}, PROJECTS[1] | {"requires": "Booster"}],
            r"requires: it goes in a circle: Booster requires Hill tank requires Booster",
        ),
    ],
)
def test_bad_projects_are_refused(tmp_path, projects, message):
    with pytest.raises(wdn_opt.InputError, match=message):
        town(tmp_path, projects)
