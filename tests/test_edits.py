"""An edit changes only what it names, however the file states that."""

import re

import pandas as pd
import pytest
from helpers import epanet_2_3, problem_of, random_designs
from towns import CURVE, NODES, hourly_heads, town

import wdn_opt
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.problem.built import BuiltDesign

SEEDS = range(18)
CATALOGUES = {
    "pumps": {"curve": [CURVE, [[0, 70], [30, 56], [60, 20]]], "cost": [1, 2], "efficiency": 70},
    "tanks": {"volume": [1500, 3000], "cost": [1, 2]},
    "pipes": {"diameter": [100, 200], "cost": [1, 2], "roughness": [90, 140]},
}
DAY = {"name": "day", "extended": True}
CUT = {"name": "cut", "extended": True, "time": 9, "duration": 9, "power_cut": True}
CASES = [
    DAY,
    {"name": "run", "extended": True, "running": "P", "multiplier": 2},
    CUT | {"running": "Q", "use_reserves": True, "multiplier": 1.3},
    {"name": "burst", "extended": True, "time": 5, "duration": 3, "closed": ["P", "V"]},
]


def problem_for(folder, seed, cases):
    """With every decision that its ways allow."""
    text, ways = town(seed)
    decisions = [
        {"pumps": "P", "action": ["replace", "duplicate"], "catalogue": "pumps"},
        {"valves": "V", "settings": [ways["setting"], ways["setting"] * 1.25]},
        {"tanks": "T", "catalogue": "tanks"},
        {"sites": ["B", "C"], "catalogue": "tanks", "riser": "pipes"},
        {"pipes": ["1", "2"], "action": ["replace", "duplicate"], "catalogue": "pipes"},
    ]
    for pump in "PQ":
        if ways[pump] != "rules":
            decisions.append({"controls" if "levels" in ways[pump] else "schedules": pump})
    return problem_of(folder, text, catalogues=CATALOGUES, decisions=decisions, load_cases=cases)


def exported(problem, design, path, case=None):
    path.write_bytes(BuiltDesign(problem, design).inp(case).encoded())
    return path


def assert_engines_agree_with(heads, problem, design, number):
    nodes = [problem.network.node_index[name] for name in NODES]
    for engine in ("epanet", "native"):
        found = confirm(problem, design[None], engine=engine)
        assert found.last_head[0, number, nodes] == pytest.approx(heads[-1], abs=0.02), engine


@pytest.mark.parametrize("seed", SEEDS)
def test_choosing_what_is_there_changes_no_head(tmp_path, seed):
    problem = problem_for(tmp_path, seed, [DAY])
    row = {"kind": "pump", "id": "P", "action": "replace", "value": "40 LPS at 52 m"}
    design = wdn_opt.check(problem, equipment=pd.DataFrame([row])).design
    heads = hourly_heads(tmp_path / "town.inp")
    assert hourly_heads(exported(problem, design, tmp_path / "new.inp")) == pytest.approx(
        heads, abs=0.01
    )
    assert_engines_agree_with(heads, problem, design, 0)


@pytest.mark.parametrize("seed", SEEDS)
def test_both_engines_solve_a_design_as_epanet_solves_its_export(tmp_path, seed):
    problem = problem_for(tmp_path, seed, CASES)
    (design,) = random_designs(problem, 1, seed)
    compared = 0
    for number, case in enumerate(problem.load_cases):
        heads = hourly_heads(exported(problem, design, tmp_path / "new.inp", case))
        # Heads mean nothing where a zone is cut off, or where EPANET has given up.
        if heads.min() > -1000 and "unbalanced" not in (tmp_path / "new.rpt").read_text():
            assert_engines_agree_with(heads, problem, design, number)
            compared += 1
    assert compared


@pytest.mark.parametrize("seed", SEEDS)
def test_an_export_differs_only_in_what_the_rows_name(tmp_path, seed):
    problem, toolkit = problem_for(tmp_path, seed, [DAY]), epanet_2_3()

    def statements(path):
        """Each line as EPANET 2.3 itself would write it."""
        project = toolkit.createproject()
        toolkit.open(project, str(path), str(path.with_suffix(".rpt")), "")
        toolkit.saveinpfile(project, str(path.with_suffix(".saved")))
        toolkit.deleteproject(project)
        lines = path.with_suffix(".saved").read_text().splitlines()
        # It also notes what a curve is used for.
        return {
            tuple(re.sub(r";.*|\s(EFFIC|PUMP|GENERIC)\s*$", "", line).split()) for line in lines
        }

    before = statements(tmp_path / "town.inp")
    for design in random_designs(problem, 4, seed):
        built = BuiltDesign(problem, design)
        rows = {(row.kind, row.id) for row in built.equipment}
        pipes = zip(problem.choices.decisions, design)
        named = {name for _, name in rows}
        named |= {str(d.pipes[0] + 1) for d, n in pipes if d.options[n].action != "none"}
        for line in before ^ statements(exported(problem, design, tmp_path / "new.inp")):
            subject = line[{"LINK": 1, "PUMP": 1, "AND": 2, "ELSE": 2}.get(line[0], 0)]
            assert any(re.fullmatch(f"{name}(_.*)?", subject) for name in named), (line, rows)
