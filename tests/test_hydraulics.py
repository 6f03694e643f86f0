import numpy as np
import pandas as pd
import pytest
from helpers import (
    CASES,
    SIZING,
    SMALL,
    paper,
    problem_of,
    random_designs,
    random_network,
    third_party,
)
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import wdn_opt
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.metrics.scores import ENTROPY

ENGINES = ["native", "epanet"]
PUBLISHED = [(case, d) for case in CASES for d in paper("designs").get(case, [])]


def assert_engines_agree(problem, designs):
    native, epanet = (confirm(problem, designs, engine=engine) for engine in ENGINES)
    assert native.is_solved.all()
    assert epanet.is_solved.all()
    error = np.abs(native.head - epanet.head).max(axis=(1, 2))
    loss = np.ptp(epanet.head, axis=2).max(axis=1)
    assert (error <= np.where(epanet.is_feasible, 1e-3, 1e-4 * loss)).all()
    assert native.scores[:, ENTROPY] == pytest.approx(epanet.scores[:, ENTROPY], abs=2e-3)
    return epanet


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("case", "design"), PUBLISHED, ids=[case for case, _ in PUBLISHED])
def test_published_designs(case, design, engine):
    table = pd.DataFrame(
        {"pipe": range(1, len(design["diameter"]) + 1), "diameter": design["diameter"]}
    )
    found = wdn_opt.evaluate(case, table, engine=engine)
    summary = found.summary.iloc[0]
    assert found.engine == engine
    assert summary.cost == pytest.approx(design["cost"], abs=0.5)
    assert summary.feasible
    for node, pressure in design.get("pressure", {}).items():
        assert found.pressure[node].iloc[0] == pytest.approx(pressure, abs=0.0051)
    for name in {"entropy", "resilience"} & design.keys():
        assert summary[name] == pytest.approx(design[name], abs=2e-5)


@pytest.mark.parametrize("case", CASES)
def test_engines_agree_on_the_cases(case):
    problem = wdn_opt.load_problem(case)
    good = wdn_opt.run(problem, algorithm="nsga2", evaluations=5000).options
    found = assert_engines_agree(problem, np.concatenate([random_designs(problem, 200), good]))
    assert found.is_feasible.any()
    assert not found.is_feasible.all()


@pytest.mark.parametrize("name", ["FOS", "MOD", "BIN"])
def test_engines_agree_on_the_exeter_networks(name):
    problem = wdn_opt.load_problem(third_party("exeter", f"{name}.toml"))
    assert_engines_agree(problem, random_designs(problem, 48))


@pytest.mark.parametrize("formula", ["H-W", "D-W", "C-M"])
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(seed=st.integers(0, 10**6))
def test_engines_agree_on_random_networks(tmp_path, formula, seed):
    decisions = [
        {"pipes": [f"P{n}" for n in range(1, 8)]},
        {"pipes": ["P0"], "action": "duplicate"},
    ]
    cases = [{"name": "day"}, {"name": "night", "multiplier": 0.02, "extra_demand": {"J1": -1}}]
    problem = problem_of(
        tmp_path,
        random_network(seed, formula),
        **SIZING | {"decisions": decisions},
        load_cases=cases,
    )
    assert_engines_agree(problem, random_designs(problem, 20, seed))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("case", ["new-york", "two-reservoir", "random"])
def test_a_result_depends_on_its_design_alone(tmp_path, case, engine):
    problem = (
        problem_of(tmp_path, random_network(3), **SIZING)
        if case == "random"
        else wdn_opt.load_problem(case)
    )
    designs, order = random_designs(problem, 700), np.random.default_rng(1).permutation(700)
    evaluator = Evaluator(problem, engine, threads=2)
    scores = evaluator(designs)
    assert np.array_equal(evaluator(designs[order]), scores[order])
    assert np.array_equal(Evaluator(problem, engine, threads=1)(designs[[333]]), scores[[333]])


@pytest.mark.parametrize("engine", ENGINES)
def test_a_cut_off_demand_is_infeasible_whatever_its_limit(tmp_path, engine):
    case = {"name": "burst", "closed": ["P2", "P3"], "min_pressure": -1e12}
    found = wdn_opt.evaluate(problem_of(tmp_path, load_cases=[case]), engine=engine)
    assert not found.summary.feasible[0]
    assert found.breaches["as drawn"] == [
        "in load case burst, node J2 is cut off from every source"
    ]


@pytest.mark.parametrize("time", [0, 2, 7.5])
def test_engines_agree_on_patterns_of_demand_and_head(tmp_path, time):
    patterns = "PATTERN day\n[PATTERNS]\nday 0.5 1 1.5\ntide 1 1.1\n[TIMES]\nPATTERN START 1:00"
    text = (
        SMALL.replace("R 60", "R 60 tide")
        .replace("J1 10 10", "J1 10 10 tide")
        .replace("[END]", patterns)
    )
    problem = problem_of(tmp_path, text, **SIZING, load_cases=[{"time": time}])
    assert_engines_agree(problem, random_designs(problem, 20))


def test_engines_agree_on_a_grid_and_on_a_tank_in_feet(tmp_path):
    ends = [(n, n + step) for n in range(144) for step in (1, 12) if n + step < 144]
    lines = [
        "[JUNCTIONS]",
        *(f"{n} 0 1" for n in range(144)),
        "[RESERVOIRS]",
        "R 60",
        "[PIPES]",
        "M R 0 9 300 99",
    ]
    lines += [f"{a}-{b} {a} {b} 100 200 120" for a, b in ends]
    grid = problem_of(tmp_path, "\n".join([*lines, "[OPTIONS]", "UNITS LPS"]), **SIZING)
    assert_engines_agree(grid, random_designs(grid, 20))
    net2 = wdn_opt.load_problem({"network": "wntr:Net2"})
    assert_engines_agree(net2, net2.choices.existing[None])


def test_engines_agree_on_perfectly_smooth_pipes(tmp_path):
    text = SMALL.replace(" 130 ", " 0 ").replace("LPS", "LPS\nHEADLOSS D-W")
    problem = problem_of(tmp_path, text, **SIZING)
    assert_engines_agree(problem, random_designs(problem, 20))


def test_a_cut_off_node_without_demand_is_harmless(tmp_path):
    text = SMALL.replace("J2 12 15", "J2 12 0")
    assert wdn_opt.evaluate(
        problem_of(tmp_path, text, load_cases=[{"closed": ["P2", "P3"]}])
    ).summary.feasible[0]


def test_an_unconverged_design_is_infeasible(tmp_path):
    """Each control undoes the other, so the pipe's status never settles."""
    controls = (
        "[CONTROLS]\nLINK P2 CLOSED IF NODE J2 ABOVE 30\nLINK P2 OPEN IF NODE J2 BELOW "
        "29\n[OPTIONS]"
    )
    found = wdn_opt.evaluate(
        problem_of(tmp_path, SMALL.replace("[OPTIONS]", controls), limits={"min_pressure": -999})
    )
    assert not found.summary.feasible[0]
    assert "do not converge" in found.breaches["as drawn"][0]
