import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import wntr
from helpers import ROOT, SIZING, SMALL, problem_of

import wdn_opt

CONFIG = """\
network = "town.inp"
[catalogues.mains]
diameter = [100, 150]
cost = [10, 20]
[[decisions]]
pipes = ["P1", "P2"]
action = "size"
catalogue = "mains"
[limits]
min_pressure = 20
"""


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("min_pressure", "min_presure", ["limits.min_presure", "'min_pressure'"]),
        ("network", "netwrok", ["netwrok", "'network'"]),
        ('"P2"', '"P22"', ["decisions[1].pipes", "P22", "'P2'"]),
        ('"P2"', '"P1"', ["P1", "twice"]),
        ("min_pressure = 20", "min_pressure_at = { j2 = 5 }", ["limits.min_pressure_at", "'J2'"]),
        ("cost = [10, 20]", "cost = [10]", ["catalogues.mains", "diameter has 2", "cost has 1"]),
        ("cost = [10, 20]", "cost = [10, nan]", ["catalogues.mains.cost[2]", "finite"]),
        ("town.inp", "twon.inp", ["network", "twon.inp", "'town.inp'"]),
        ('"size"', '"sise"', ["decisions[1].action", "'size'"]),
        ('catalogue = "mains"', 'catalogue = "main"', ["decisions[1].catalogue", "'mains'"]),
        ("[limits]", "[units]\npressure = 'bars'\n[limits]", ["units.pressure", "'bar'"]),
        ("[limits]", "[limits]\nobjectives = ['cost']", ["limits.objectives", "top of the file"]),
        ("[limits]", "[[load_cases]]\nclosed = ['P9']", ["load_cases[1].closed", "P9"]),
        ("[limits]", "[search]\npopulation = 10000000\n[limits]", ["search.population", "100000"]),
        ("= 20", "= 20\nmax_pressure = 10", ["min_pressure exceeds max_pressure"]),
        ("= 20", "= 20 m", ["line 10"]),
        ('network = "town.inp"', 'extends = "hanio"', ["extends", "'hanoi'"]),
        ('network = "town.inp"', 'extends = "bad.toml"', ["extends leads back"]),
    ],
)
def test_a_bad_config_names_the_key_and_the_nearest_spelling(cli, tmp_path, old, new, words):
    (tmp_path / "town.inp").write_text(SMALL)
    (tmp_path / "bad.toml").write_text(CONFIG.replace(old, new))
    result = cli("run", "bad.toml")
    assert result.code == 2
    for word in ["bad.toml", *words]:
        assert word in result.err
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize("arguments", [["--help"], ["run", "missing.toml"]])
def test_help_and_config_errors_skip_the_slow_imports(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "wdn_opt", *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=False).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "typer" in imported
    assert not imported & {"wntr", "numba", "matplotlib", "pandas"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_notepad_configs_and_numeric_ids(tmp_path, encoding):
    (tmp_path / "town.inp").write_text(SMALL.replace("P1", "1").replace("J2", "2.5"))
    text = CONFIG.replace('"P1"', "1") + "min_pressure_at = { 2.5 = 33 }  # café\n"
    (tmp_path / "town.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    problem = wdn_opt.load_problem(tmp_path / "town.toml")
    assert problem.load_cases[0].min_head.tolist() == [30, 45]


def test_extends_overrides_key_by_key_and_keeps_paths_relative(tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "town.inp").write_text(SMALL)
    (tmp_path / "base.toml").write_text(CONFIG)
    (tmp_path / "sub" / "more.toml").write_text('extends = "../base.toml"\nlimits.max_velocity = 2')
    limits = wdn_opt.load_problem(tmp_path / "sub" / "more.toml").config.limits
    assert (limits.min_pressure, limits.max_velocity) == (20, 2)


def test_units_change_nothing_but_the_numbers(tmp_path):
    keys = {
        "units": {"diameter": "cm", "length": "km", "pressure": "ft", "flow": "m3/h"},
        "catalogues": {"c": {"diameter": [10, 15, 20], "cost": [10_000, 20_000, 35_000]}},
        "decisions": [{"pipes": "all"}],
        "load_cases": [{"extra_demand": {"J2": 36}, "min_pressure": 50 / 0.3048}],
    }
    si = SIZING | {"load_cases": [{"extra_demand": {"J2": 10}, "min_pressure": 50}]}
    first, second = (wdn_opt.evaluate(problem_of(tmp_path, **k)).summary for k in (keys, si))
    assert first.cost[0] == 35 * 1000 + 20 * 800 + 10 * 1500
    pd.testing.assert_frame_equal(first, second)


def test_tags_groups_and_each_action(tmp_path):
    text = SMALL.replace("[END]", "[TAGS]\nLINK P2 old\nLINK P3 old\nNODE J1 old")
    keys = {
        "catalogues": {
            "iron": {"diameter": [250], "cost": [50], "roughness": 120},
            "pvc": {"diameter": [100, 200], "cost": [10, 30], "roughness": [140, 150]},
        },
        "decisions": [
            {
                "pipes": ["P1"],
                "action": "duplicate",
                "catalogue": "iron",
                "clean": {"cost": 5, "roughness": 145},
            },
            {"tag": "old", "action": "replace", "catalogue": "pvc", "together": True},
        ],
    }
    problem = problem_of(tmp_path, text, **keys)
    rows = [(1, "P1", "clean", 0), (1, "P2", "replace", 200), (2, "P1", "duplicate", 250)]
    found = wdn_opt.evaluate(
        problem, pd.DataFrame(rows, columns=["design", "pipe", "action", "diameter"])
    )
    assert found.summary.cost.tolist() == [5 * 1000 + 30 * 2300, 50 * 1000]
    by_hand = [
        SMALL.replace("200 130", "200 145")
        .replace("150 130", "200 150")
        .replace("100 130", "200 150"),
        SMALL.replace("P2 J1", "X R J1 1000 250 120\nP2 J1"),
    ]
    for row, network in enumerate(by_hand):
        expected = wdn_opt.evaluate(problem_of(tmp_path, network)).pressure.iloc[0]
        assert found.pressure.iloc[row].tolist() == pytest.approx(expected.tolist(), abs=1e-4)


def test_pressure_nodes(tmp_path):
    text = SMALL.replace("J1 10 10", "J1 55 0")
    for nodes, is_feasible in [("all", False), ("demand", True)]:
        problem = problem_of(tmp_path, text, limits={"min_pressure": 20, "pressure_nodes": nodes})
        assert wdn_opt.evaluate(problem).summary.feasible[0] == is_feasible


@pytest.mark.parametrize("engine", ["native", "epanet"])
def test_demands_follow_patterns_and_multipliers_but_fires_do_not(tmp_path, engine):
    text = SMALL.replace(
        "[END]", "DEMAND MULTIPLIER 0.5\n[PATTERNS]\n1 1 2 3\n[DEMANDS]\nJ1 4\nJ1 2"
    )
    case = {"time": "2:00", "multiplier": 1.2, "extra_demand": {"J1": 7, "J2": 3}}
    flow = wdn_opt.evaluate(problem_of(tmp_path, text, load_cases=[case]), engine=engine).flow.iloc[
        0
    ]
    assert pytest.approx(6 * 3 * 0.5 * 1.2 + 7) == 1000 * (flow.P1 - flow.P2)
    assert pytest.approx(15 * 3 * 0.5 * 1.2 + 3) == 1000 * (flow.P2 + flow.P3)


@pytest.mark.parametrize("name", ["Net1", "Net3"])
def test_timed_and_extended_cases_match_wntr(tmp_path, name):
    model = wntr.library.model_library.get_model(name)
    model.options.time.duration, model.options.hydraulic.accuracy = 24 * 3600, 1e-5
    results = wntr.sim.EpanetSimulator(model).run_sim(file_prefix=str(tmp_path / "wntr"))
    pressure = results.node["pressure"][model.junction_name_list]
    peak = (
        results.node["demand"][model.junction_name_list].clip(lower=0).sum(axis=1).round(6).idxmax()
    )
    cases = [
        {"name": "evening", "time": 18, "min_pressure": -9},
        {"name": "day", "extended": True, "min_pressure": 90},
    ]
    found = wdn_opt.evaluate(model, settings={"units": {"pressure": "m"}, "load_cases": cases})
    assert found.pressure.iloc[0].to_numpy() == pytest.approx(pressure.loc[18 * 3600], abs=0.02)
    assert found.pressure.iloc[1].to_numpy() == pytest.approx(pressure.loc[peak], abs=0.02)
    # WNTR reports whole hours; the lowest pressure may come at a switch in between.
    assert -0.02 < found.summary.deficit[0] - (90 - pressure.min(axis=None)) < 1
    assert found.summary.deficit[0] > 90 - pressure.loc[peak].min()


def test_a_fire_at_a_time_does_not_drain_the_tanks_beforehand():
    cases = [
        {"time": 5.5},
        {"time": 5.5, "extra_demand": {"32": 300}},
        {"time": 3},
        {"time": 3, "extra_demand": {"32": 300}},
    ]
    problem = wdn_opt.load_problem({"network": "wntr:Net1", "load_cases": cases})
    found = wdn_opt.evaluate(problem)
    into_32 = (found.flow["31"] + found.flow["122"]).to_numpy() / problem.unit["flow"]
    assert into_32 == pytest.approx([140, 440, 120, 420], rel=1e-4)
    assert np.abs(np.diff(found.pressure["12"])[[0, 2]]).max() < 0.05  # node 12 stands at the tank


def test_a_closed_pipe_stays_closed_despite_check_valves_and_controls(tmp_path):
    rule = "[RULES]\nRULE 1\nIF SYSTEM TIME >= 1\nTHEN PIPE P2 STATUS IS OPEN\n[TIMES]\nDURATION 3"
    text = SMALL.replace("100 130 0 Open", "100 130 0 CV").replace(
        "[END]", f"[CONTROLS]\nLINK P2 OPEN AT TIME 0\n{rule}"
    )
    cases = [{"closed": ["P3"]}, {"closed": ["P2"], "time": 2}]
    flow = wdn_opt.evaluate(problem_of(tmp_path, text, load_cases=cases)).flow
    assert (flow.P3.iloc[0], flow.P2.iloc[1]) == (0, 0)


@pytest.mark.parametrize(
    "path", sorted((ROOT / "configs").glob("*.toml")), ids=lambda path: path.stem
)
def test_the_shipped_configs(path):
    if path.stem == "ferrara":
        with pytest.raises(wdn_opt.InputError, match=r"(?s)s11269-017-1888-y.*ferrara-standin"):
            wdn_opt.load_problem(path)
    else:
        assert len(wdn_opt.run(path, evaluations=200).front)


def test_a_closed_pump_stays_closed_despite_its_speed_pattern(tmp_path):
    pump = "[PUMPS]\nU R J2 HEAD C PATTERN on\n[CURVES]\nC 20 20\n[PATTERNS]\non 1"
    problem = problem_of(tmp_path, SMALL.replace("[END]", pump), load_cases=[{}, {"closed": ["U"]}])
    running, closed = wdn_opt.evaluate(problem).flow.U
    assert (running > 0.01, closed) == (True, 0)


def test_a_numeric_id_keeps_its_trailing_zero(tmp_path):
    (tmp_path / "town.inp").write_text(SMALL.replace("P1", "1.1").replace("P2", "1.10"))
    (tmp_path / "town.toml").write_text(CONFIG.replace('"P1", "P2"', "1.10"))
    assert set(wdn_opt.run(tmp_path / "town.toml").designs["pipe"]) == {"1.10"}


def test_a_price_file_replaces_inherited_lists_but_not_their_roughness(tmp_path):
    (tmp_path / "p.csv").write_text("diameter,cost\n50,7")
    settings = {"catalogues": {"tunnels": {"file": str(tmp_path / "p.csv")}}}
    found = wdn_opt.load_problem("new-york", settings=settings).config.catalogues["tunnels"]
    assert (found.diameter, found.roughness) == ([50], [100])
