"""One design is built once, solved once in each way, and given one verdict, by one deadline."""

import json
import re
import time
from collections import Counter

import numpy as np
import openpyxl
import pytest
from helpers import SIZING, assessed_run, cheapest_by_enumeration, pdf_pages, problem_of
from spreadsheets import Recalculated

import wdn_opt
from wdn_opt import deadline
from wdn_opt.assessment import water_age
from wdn_opt.cli.design import _print_run
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.hydraulics.epanet.engine import EpanetEngine
from wdn_opt.hydraulics.epanet.exported import ExportedFiles
from wdn_opt.hydraulics.native.engine import NativeEngine
from wdn_opt.metrics.scores import DEFICIT
from wdn_opt.output.report.content import report_content
from wdn_opt.problem.model import NONE
from wdn_opt.problem.scenarios import with_allowances
from wdn_opt.results.verdict import Reservation, merged
from wdn_opt.runs import execution

TOWN = """\
[JUNCTIONS]
A 0 0
B 10 12 day
C 14 8 day
[RESERVOIRS]
R 0
[TANKS]
T 40 3 0.5 6 9 0
[PIPES]
M A B 600 200 120
F B T 300 150 120
G B C 700 100 120
[PUMPS]
P R A HEAD H
[CURVES]
H 14 46
[PATTERNS]
day 0.5 0.6 1.4 1.2 1.5 0.8
[CONTROLS]
LINK P OPEN IF NODE T BELOW 3
LINK P CLOSED IF NODE T ABOVE 5
[TIMES]
DURATION 24
PATTERN TIMESTEP 4
[OPTIONS]
UNITS LPS
[COORDINATES]
R 0 0
A 10 0
B 600 0
C 1300 0
T 600 300
"""
KEYS = {
    "objectives": ["cost"],
    "catalogues": {
        "mains": {"diameter": [100, 150, 200], "cost": [40, 60, 90]},
        "tanks": {"volume": [100, 300], "cost": [20_000, 45_000]},
        "pumps": {"curve": [[[22, 46]], [[34, 47]]], "cost": [9000, 90_000]},
    },
    "decisions": [{"pipes": ["G"], "action": "duplicate"}, {"tanks": "all"}, {"pumps": "all"}],
    "limits": {"min_pressure": 15, "pressure_nodes": "demand", "tank_reserve": 0},
    "load_cases": [
        {"name": "day", "extended": True},
        {
            "name": "fire",
            "hydrants": ["B", "C"],
            "fire_flow": 15,
            "time": 8,
            "extended": True,
            "duration": 1,
        },
    ],
}


def test_every_output_gives_the_same_verdict_and_warnings(tmp_path, cli):
    text = TOWN.replace("T 40 3 ", "T 40 5.5 ")  # it begins nearly full, and ends far lower
    run = wdn_opt.run(problem_of(tmp_path, text, **KEYS), out=tmp_path / "run")
    assert len(run.equipment) and run.is_feasible
    warnings, verdict = run.info["warnings"], wdn_opt.check(run).verdict
    assert any("well below where it began" in warning for warning in warnings)
    assert "with reservations" in verdict and "with reservations" in run.outcome
    assert json.loads(cli("check", "run", "--json").out)["warnings"] == warnings
    assert f"{verdict}." in cli("check", "run").out
    shown = report_content(assessed_run(tmp_path / "run"))[-1]["verdicts"][0]
    assert (shown["text"], shown["isSound"]) == (verdict, False)
    assert [words for _, words in shown["warnings"]] == warnings

    for name in ("a.inp", "a.xlsx", "a.geojson", "a.pdf"):
        notes = cli("export", "run", "-o", name).err
        assert re.findall(r"Warning: (.*)\.", notes) == warnings
    assert Recalculated(tmp_path / "a.xlsx").agrees_with_saved_values()
    summary = openpyxl.load_workbook(tmp_path / "a.xlsx")["Summary"]
    cells = [cell for row in summary.values for cell in row]
    assert cells[cells.index("Meets every limit") + 1] == "with reservations"
    documents = {
        "workbook": " ".join(map(str, cells)),
        "layer": " ".join(json.loads((tmp_path / "a.geojson").read_text())["remarks"]),
        "pdf": " ".join(pdf_pages(tmp_path / "a.pdf")),
    }
    assert verdict in documents["pdf"] and any("repeat = true" in words for words in warnings)
    for name, text in documents.items():
        assert all(warning.partition(". ")[0] in text for warning in warnings), name
        assert not re.search("repeat = |tank_drawdown|`wdn-opt", text), name  # advice on the tool


def test_warnings_of_one_kind_are_merged():
    empty = Reservation("Empty", "tank T is empty", "Set a reserve", meaning="That is bad")
    found = [empty._replace(load_case=name) for name in "ab"]
    found += [Reservation("Old", "it is old"), empty._replace(finding="so is U", load_case="c")]
    assert [each.words for each in merged(found)] == [
        "in load cases a, b, tank T is empty; in load case c, so is U. That is bad. Set a reserve",
        "it is old",
    ]


def test_a_fault_in_any_scenario_as_exported_reaches_the_column_and_the_verdict(
    tmp_path, monkeypatch
):
    """It is planted in the fire that is not the worst, and so has no file of its own."""
    solve = EpanetEngine.solve

    def sags(self, designs, cases=None, incidents=None, *rest):
        solution = solve(self, designs, cases, incidents, *rest)
        if self.is_plain and incidents:
            solution.lowest_head[:, :, 1] -= 30
        return solution

    monkeypatch.setattr(EpanetEngine, "solve", sags)
    run = wdn_opt.run(problem_of(tmp_path, TOWN, **KEYS))
    assert not run.front.holds_as_exported[0]
    assert any("is fragile" in each and "node B" in each for each in run.info["warnings"])


def test_a_run_with_every_output_solves_each_scenario_once_in_each_way(tmp_path, monkeypatch):
    solves, conclude, problem = Counter(), execution.conclude, problem_of(tmp_path, TOWN, **KEYS)

    def count(engine, way):
        solve = engine.solve

        def counted(self, designs, cases=None, incidents=None, *rest, **more):
            for row, case in np.ndindex(len(designs), len(cases)):
                incident = incidents.at(row) if incidents else NONE
                is_longer = getattr(self, "_problem", problem).timings[cases[case]].may_settle
                label = "following days" if is_longer else way(self)
                solves[label, designs[row].tobytes(), int(cases[case]), incident] += 1
            return solve(self, designs, cases, incidents, *rest, **more)

        monkeypatch.setattr(engine, "solve", counted)

    def after_the_search(*arguments):
        count(EpanetEngine, lambda engine: "file's options" if engine.is_plain else "careful")
        count(ExportedFiles, lambda _: "file")
        count(NativeEngine, lambda _: "native")
        return conclude(*arguments)

    age_of = water_age.water_age

    def aged(built, number):
        solves["age", built.options.tobytes(), 0, NONE] += 1
        return age_of(built, number)

    monkeypatch.setattr(execution, "conclude", after_the_search)
    monkeypatch.setattr(water_age, "water_age", aged)
    run = wdn_opt.run(problem, out=tmp_path / "run")
    for name in ("a.inp", "a.xlsx", "a.geojson", "a.pdf"):
        run.export(1, tmp_path / name)
    wdn_opt.check(run, out=tmp_path / "checked").record()

    design = run.options[0].tobytes()
    periods = {way: n for (way, own, case, _), n in solves.items() if (own, case) == (design, 0)}
    # The native engine runs it for a second opinion, and as the baseline of what projects serve.
    # Two of the native ones put the projects in order: as the last trial, and as the last row.
    assert periods == {"careful": 1, "file": 1, "age": 1, "native": 4, "following days": 1}
    # Hydrants are timed by EPANET only where they fail, as they do in the existing network.
    assert {n for (way, own, *_), n in solves.items() if way != "native" and own == design} == {1}
    existing = run.problem.choices.existing.tobytes()
    assert {n for (_, own, case, _), n in solves.items() if (own, case) == (existing, 0)} == {1}


@pytest.mark.parametrize("engine", ["native", "epanet"])
def test_a_long_period_stops_at_the_deadline(tmp_path, engine):
    keys = KEYS | {"load_cases": [{"extended": True}]}
    evaluator = Evaluator(problem_of(tmp_path, TOWN, **keys), engine)
    design = evaluator.problem.choices.existing[None]
    with pytest.raises(deadline.OutOfTime), deadline.expired():
        evaluator(design)
    assert evaluator(design)[0, DEFICIT] < 1e6  # and the engine is none the worse for it


def test_what_there_is_no_time_for_is_left_out_after_the_result_is_saved(
    tmp_path, monkeypatch, cli, capsys
):
    def endless(built, number):
        saved.append(json.loads((tmp_path / "run/run.json").read_text()))
        deadline.current().cancel()
        while True:
            deadline.current().check()
            time.sleep(0.01)

    saved = []
    with monkeypatch.context() as patch:
        patch.setattr(water_age, "water_age", endless)
        run = wdn_opt.run(problem_of(tmp_path, TOWN, **KEYS), out="run", time_limit=60)
    assert saved[0]["status"] == "complete"
    assert "design 1 has not been checked for other solutions" in saved[0]["warnings"][-1]
    assert run.is_feasible and run.info["left_out"] == [
        "available fire flows",
        "the order of the projects",
        "water age",
        "what each project serves",
    ]
    assert not any("not been checked" in warning for warning in run.info["warnings"])
    _print_run(run)
    printed = capsys.readouterr().out
    assert "Left out for lack of time: available fire flows, the order of the projects" in printed
    assert "wdn-opt check run" in printed and len(wdn_opt.check("run").water_age) == 2
    assert "Left out" not in cli("run", "run/run.json", "--out", "run", "--resume").out


def test_a_period_whose_time_stands_still_is_an_error(tmp_path):
    tanks = "T 40 3 0.5 6 9 0 V\nU 40 5 0.5 6 9 0 V\n[PIPES]\nH T U 10 200 120"
    swapped = TOWN.replace("T 40 3 0.5 6 9 0\n[PIPES]", tanks) + "[CURVES]\nV 0 0.5\nV 380000 6\n"
    problem = problem_of(tmp_path, swapped, **KEYS | {"decisions": KEYS["decisions"][:1]})
    for task in (wdn_opt.check, wdn_opt.run, lambda _: wdn_opt.init(tmp_path / "town.inp")):
        with pytest.raises(
            wdn_opt.InputError, match=r"line [89]: time does not .* tank . .* curve V"
        ):
            task(problem)


def test_allowances_apply_to_the_search_and_not_to_the_verdict(tmp_path):
    search = {"spare_pressure": 2, "spare_level": 0.3, "time_step": 30}
    text = TOWN.replace("DURATION 24", "DURATION 24\nHYDRAULIC TIMESTEP 0:05")
    problem = problem_of(tmp_path, text, **KEYS, search=search)
    searched = with_allowances(problem)
    day, fire = searched.load_cases
    assert fire.sweep.min_head[[1, 2]] == pytest.approx([27, 31])  # 15 m and 2 to spare
    assert fire.scenario(problem.network, 1).min_head[2] == pytest.approx(31)
    assert day.tanks.least_head[0] == pytest.approx(40.801)
    assert (searched.steps[0], problem.steps[0]) == (49, 289)

    found = wdn_opt.check(wdn_opt.run(problem))
    assert found.feasible and found.load_cases.spare_pressure.min() > 1.9
    assert found.timelines["day"].level_T.min() > 0.75


@pytest.mark.parametrize("algorithm", ["auto", "nsga2"])
def test_a_search_stops_once_it_has_tried_every_design(tmp_path, algorithm):
    problem = problem_of(tmp_path, **SIZING, objectives=["cost"])
    run = wdn_opt.run(problem, algorithm=algorithm, evaluations=50_000)
    assert run.info["tried_every_design"] and run.info["evaluations"] < 2000  # of 64 designs
    assert run.front.cost[0] == cheapest_by_enumeration(problem)

    hopeless = problem_of(tmp_path, **SIZING | {"limits": {"max_velocity": 0.01}})
    assert wdn_opt.run(hopeless, algorithm=algorithm).info["reasons"][-1].startswith("Every design")
