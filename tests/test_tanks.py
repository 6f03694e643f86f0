"""Water is conserved, and limits on tanks mean what they say."""

import shutil
import tomllib
from importlib.resources import files

import numpy as np
import pytest
from helpers import DATA, SIZING, epanet_steps, problem_of, random_designs
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

import wdn_opt
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.hydraulics.engine import STORED
from wdn_opt.hydraulics.epanet.engine import EpanetEngine
from wdn_opt.hydraulics.native.engine import NativeEngine
from wdn_opt.metrics.scores import DEFICIT
from wdn_opt.search.auto.linearisation.tank_levels import TankLevels

FAULTS = DATA / "faults"
NET3 = files("wntr") / "library" / "networks" / "Net3.inp"
# The tank alone gives 1 L/s, and so falls by 1.1 m of its 4 m in a day.
DRAINING = """\
[JUNCTIONS]
A 0 1
[TANKS]
T 40 3 0 4 10 0
[PIPES]
P T A 100 150 120
[TIMES]
DURATION 24
[OPTIONS]
UNITS LPS
"""
FALL = 86.4 / (25 * np.pi)


def tank_town(seed):
    """Small tanks that fill and empty, joined to the town and to the sources in every way."""
    random = np.random.default_rng(seed)
    lines = ["[JUNCTIONS]", *(f"J{n} 0 {random.uniform(2, 12):.1f} day" for n in range(4))]
    lines += ["[RESERVOIRS]", "R 46", "W 10", "[PATTERNS]", "day 0.1 0.1 2 2.5 1 0.2", "[TANKS]"]
    for n in range(3):
        level = random.choice([0, 1.3, 3])
        lines.append(f"T{n} {random.uniform(38, 42):.2f} {level} 0 3 {random.uniform(4, 9):.1f} 0")
    lines += ["[PIPES]", "main R J0 2500 200 120"]
    lines += [f"P{n} J{n} J{(n + 1) % 4} {random.uniform(300, 900):.0f} 150 120" for n in range(4)]
    for n in range(2):
        ends = " ".join(random.permutation([f"T{n}", f"J{n + 1}"]))
        lines.append(f"riser{n} {ends} {random.choice(['1 900', '2 400', '80 150'])} 130")
    lines += [
        random.choice(["out T2 J3 1 600 130 0 CV", "[VALVES]\nout T2 J3 300 TCV 0"]),
        random.choice(
            [
                "[PIPES]\nin R T2 900 100 120",
                "[PIPES]\nin T0 T2 300 100 120",
                "[PUMPS]\nin W T2 HEAD C\n[CURVES]\nC 8 33",
                "[VALVES]\nin R T2 50 TCV 5",
            ]
        ),
    ]
    times = "[TIMES]\nDURATION 24\nPATTERN TIMESTEP 4:00\nHYDRAULIC TIMESTEP 0:30"
    return "\n".join([*lines, times, "[OPTIONS]", "UNITS LPS"])


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(seed=st.integers(0, 10**6))
def test_what_enters_a_tank_less_what_leaves_is_its_change_of_volume(tmp_path, seed):
    keys = SIZING | {"decisions": [{"pipes": ["main", "P0"]}], "load_cases": [{"extended": True}]}
    problem = problem_of(tmp_path, tank_town(seed), **keys)
    design, network = random_designs(problem, 1, seed) | 1, problem.network
    area = np.pi / 4 * np.array([float(x.fields[5]) for x in network.inp.rows("TANKS")]) ** 2
    first, nodes = np.array([tank.first for tank in network.tanks]), network.tank_nodes

    times, heads, flows = epanet_steps(problem, design[0])
    assume(times[-1] == 86_400)
    inflows = np.array([network.net_inflow(flow)[nodes] for flow in flows])
    rounding = 2 * np.abs(inflows).sum(axis=0) + 1e-3  # of two seconds in each step
    assert (abs(np.diff(times) @ inflows[:-1] - area * (heads[-1][nodes] - first)) < rounding).all()

    native = NativeEngine(problem).solve(design)
    assume(native.converged[0, 0, 0])
    gained = area * (native.last_head[0, 0, nodes, 0] - first)
    assert (abs(native.storage[0, 0, STORED, :, 0] - gained) < rounding).all()
    assert not any(
        confirm(problem, design, engine=e).unaccounted.any() for e in ("native", "epanet")
    )


@pytest.mark.parametrize("engine", ["native", "epanet"])
def test_an_empty_tank_gives_nothing(engine):
    found = wdn_opt.evaluate(FAULTS / "empty-tank.toml", np.array([[0, 1]]), engine=engine)
    assert found.summary.spare_pressure_m[0] + 20 == pytest.approx(-1138, abs=0.5)
    run = wdn_opt.run(FAULTS / "empty-tank.toml", engine=engine, evaluations=100)
    assert run.designs.diameter[0] == 200
    assert (
        "waived where the existing network fails it: tank T (runs empty)" in run.info["warnings"][0]
    )


def test_confirmation_notices_water_from_nowhere():
    problem, design = wdn_opt.load_problem(FAULTS / "empty-tank.toml"), np.array([[0, 1]], np.uint8)
    uncorrected = confirm(problem, design, engine=EpanetEngine(problem, is_plain=True))
    assert not uncorrected.scores[0, DEFICIT]  # every pressure holds
    assert uncorrected.unaccounted[0, 0, 0] > 1000  # most of the 1,728 m3 that are drawn
    assert not uncorrected.is_feasible[0]


@pytest.mark.parametrize(
    ("limits", "kinds"),
    [
        ({"tank_reserve": 0.47, "tank_drawdown": 0.28}, []),
        ({"tank_reserve": 0.48}, ["tank_reserve"]),
        ({"tank_reserve": 0.48, "tank_reserve_at": {"T": 0}}, []),
        ({"tank_reserve": 0.48, "may_run_empty": ["T"]}, []),
        ({"tank_drawdown": 0.27, "tanks_recover": True}, ["tank_drawdown"]),
        ({"tank_drawdown": 1, "tank_drawdown_at": {"T": 0}}, ["tank_drawdown"]),
    ],
)
def test_reserve_and_drawdown_are_shares_of_the_range(tmp_path, limits, kinds):
    problem = problem_of(tmp_path, DRAINING, limits=limits, load_cases=[{"extended": True}])
    found = wdn_opt.check(problem)
    assert found.breaches.kind.tolist() == kinds
    assert found.breaches.value.tolist() == pytest.approx([3 - FALL] * len(kinds), abs=1e-3)
    assert (
        wdn_opt.evaluate(problem, engine="native").summary.feasible[0]
        == found.feasible
        == (not kinds)
    )


def test_a_reserve_of_nothing_forbids_an_empty_tank_and_is_never_waived():
    found = wdn_opt.check(FAULTS / "empty-tank.toml", settings={"limits": {"tank_reserve": 0}})
    assert found.breaches[["kind", "id"]].to_numpy().tolist() == [["tank_empty", "T"]]


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"tank_reserve": 10}, "Write 10% as 0.1"),
        ({"tank_reserve_at": {"A": 0.1}}, "limits.tank_reserve_at: the network has no tank 'A'"),
        ({"may_run_empty": ["t"]}, "Did you mean 'T'"),
    ],
)
def test_a_faulty_tank_limit_is_refused(tmp_path, limits, words):
    with pytest.raises(wdn_opt.InputError, match=words):
        problem_of(tmp_path, DRAINING, limits=limits)


def test_a_town_without_supply_is_proven_short_by_its_demand():
    case = {"extended": True, "duration": 48, "closed": ["10", "335", "330"], "tanks_recover": True}
    found = wdn_opt.check(str(NET3), settings={"load_cases": [case]})
    assert not found.feasible
    assert "zone of tank 1, 2, 3 lacks supply" in found.reasons[0]
    assert "No pipes can cure that" in found.reasons[0]
    assert not found.lines_to_paste


@pytest.mark.parametrize(("main", "outlook"), [(0, "No pipes can"), (1, "Pipes are unlikely to")])
def test_a_run_names_the_zone_that_lacks_supply_and_spends_nothing_on_it(
    cli, tmp_path, main, outlook
):
    """The pump gives 0.4 L/s of the 1 L/s that is drawn: 51.8 m3 a day too little."""
    more = "[RESERVOIRS]\nW 0\n[PUMPS]\nU W A HEAD C\n[CURVES]\nC 0.3999 90\nC 0.4001 0\n"
    more += "[PIPES]\nshut W A 9 100 100 0 CV\n" * main  # no proof allows for a reservoir's pipe
    keys = SIZING | {"objectives": ["cost"], "decisions": [{"pipes": ["P"], "action": "duplicate"}]}
    case = {"extended": True, "tank_drawdown": 0.05}
    run = wdn_opt.run(problem_of(tmp_path, DRAINING + more, **keys, load_cases=[case]), out="r")
    reason, exhausted = run.info["reasons"]
    assert exhausted.startswith("Every design was tried")
    assert all(words in reason for words in ("tank T", "pump U", "51.8 m3 a day short", outlook))
    assert run.front.cost.tolist() == [0]
    assert "51.8 m3 a day short" in (tmp_path / "r" / "report.html").read_text("utf-8")


def test_init_writes_strict_limits_and_the_exceptions_of_today(cli, tmp_path):
    shutil.copyfile(FAULTS / "empty-tank.inp", "dry.inp")
    (tmp_path / "low.inp").write_text(DRAINING)
    assert "tank T is empty at times" in cli("init", "dry.inp", "--reinforce").out
    assert "tank T ends lower" in cli("init", "low.inp", "--reinforce").out
    dry, low = (
        tomllib.loads((tmp_path / f"{n}.toml").read_text())["limits"] for n in ("dry", "low")
    )
    assert (dry["tank_reserve"], dry["may_run_empty"]) == (0.1, ["T"])
    assert low["tank_drawdown_at"]["T"] == pytest.approx(FALL / 4 + 0.05, abs=0.01)
    assert not wdn_opt.check("low.toml").feasible  # growth is no exception


def test_the_estimated_change_in_levels_agrees_with_a_small_step(tmp_path):
    """Two large tanks, which neither fill nor empty, lean on each other."""
    text = (FAULTS / "empty-tank.inp").read_text().replace("T 40 2 0 4 10 0", "T 36 4 0 9 25 0")
    more = "[TANKS]\nU 35 4 0 9 20 0\n[PIPES]\nQ U B 400 200 120\n[END]"
    keys = {
        "catalogues": {"c": {"diameter": [200, 204], "cost": [1, 2]}},
        "decisions": [{"pipes": ["MAIN", "P", "Q"]}],
        "load_cases": [{"extended": True, "tank_drawdown": 0.5}],
    }
    problem = problem_of(tmp_path, text.replace("[END]", more), **keys)
    designs, evaluator = np.vstack([np.zeros(3), np.eye(3)]).astype(np.uint8), Evaluator(problem)
    found = TankLevels(evaluator).effects(designs[0], evaluator.simulate(designs).courses[:1])
    last = confirm(problem, designs).last_head[:, 0, problem.network.tank_nodes]
    true = (last[1:] - last[0])[:, np.argsort(last[0] - [40, 39])]
    assert found.effect[:, 1] == pytest.approx(true, abs=0.1 * abs(true).max())
