"""Load cases that run through time: tanks, energy, first configs and prompt stops."""

import re
import shutil
import signal
import threading
import time
from importlib.resources import files

import numpy as np
import pytest
import wntr
from helpers import SIZING, SMALL, problem_of, random_designs, simulate

import wdn_opt
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.hydraulics.epanet.engine import EpanetEngine

LIBRARY = files("wntr") / "library" / "networks"
DAILY = SMALL.replace("[END]", "[PATTERNS]\n1 0.5 1 2.5 1\n[TIMES]\nDURATION 3")
# The pump's curve is so steep that it gives 50 L/s at any head.
MAIN = """\
[JUNCTIONS]
A 0 0
[RESERVOIRS]
R 0
T 40
[PIPES]
main A T 5000 200 130
[PUMPS]
U R A HEAD lift
[CURVES]
lift 49.99 400
lift 50.01 0
[OPTIONS]
UNITS LPS
"""


def sized(name, **keys):
    catalogues = {"c": {"diameter": [10, 12, 16], "cost": [1, 2, 3]}}
    decisions = [{"pipes": ["111", "112", "121", "122"]}]
    network = str(LIBRARY / f"{name}.inp")
    return wdn_opt.load_problem(
        {"network": network, "catalogues": catalogues, "decisions": decisions} | keys
    )


@pytest.mark.parametrize("name", ["Net1", "Net3"])
def test_the_engines_agree_through_a_period(name):
    cases = [
        {"extended": True, "duration": 30, "multiplier": 1.1},
        {"time": "7:23", "hydrants": ["10"], "fire_flow": 400},
        {"extended": True, "duration": 5, "closed": ["112"], "extra_demand": {"10": 100}},
    ]
    problem = sized(name, load_cases=cases, energy={"price": 0.1, "years": 1})
    designs = random_designs(problem, 18)
    native, epanet = (confirm(problem, designs, engine=e) for e in ("native", "epanet"))
    for field in ("head", "lowest_head", "highest_head", "last_head"):
        assert getattr(native, field) == pytest.approx(getattr(epanet, field), abs=0.01)
    assert native.scores[:, 0] == pytest.approx(epanet.scores[:, 0], rel=1e-3)
    evaluator = Evaluator(problem, "native")
    assert np.array_equal(evaluator(designs[[17]]), evaluator(designs)[[17]])


@pytest.mark.filterwarnings("ignore:Not all curves")
@pytest.mark.parametrize("name", ["Net1", "Net2", "Net3"])
def test_a_first_config_gives_a_design_that_lasts_the_period(cli, tmp_path, name):
    shutil.copyfile(LIBRARY / f"{name}.inp", "town.inp")
    assert "a design must hold" in cli("init", "town.inp").out
    run = wdn_opt.run("town.toml", evaluations=600)
    assert run.problem.config.load_cases[0].repeat == (name != "Net2")  # its inflow is too large
    run.export("cheapest", "best.inp", load_case="period")
    model, best = simulate(tmp_path / "best.inp")
    limits, unit = run.problem.config.limits, run.problem.unit["pressure"]
    pressure = best.node["pressure"]
    for node, junction in model.junctions():
        if any(demand.base_value > 0 for demand in junction.demand_timeseries_list):
            assert (
                pressure[node].min()
                >= limits.min_pressure_at.get(node, limits.min_pressure) * unit - 0.01
            )
    for node, tank in model.tanks():
        span = tank.max_level - tank.min_level
        reserve = limits.tank_reserve_at.get(node, limits.tank_reserve) * span
        drawdown = limits.tank_drawdown_at.get(node, limits.tank_drawdown or 1) * span
        reserve *= node not in (limits.may_run_empty or ())
        assert pressure[node].min() >= tank.min_level + reserve - 0.02
        assert pressure[node].iloc[-1] >= tank.init_level - drawdown - 0.02
    assert (
        name != "Net3" or run.front.cost[0] < 0.95 * wdn_opt.evaluate("town.toml").summary.cost[0]
    )


def test_init_leaves_dummy_links_alone_and_offers_small_sizes(cli):
    shutil.copyfile(LIBRARY / "Net3.inp", "town.inp")
    assert "20, 40, 50" in cli("init", "town.inp", "--reinforce").out
    problem = wdn_opt.load_problem("town.toml")
    sizes = problem.config.catalogues["mains"].diameter
    assert (min(sizes), 99 in sizes) == (4, False)
    assert problem.choices.decision_of[problem.network.link_index["20"]] == -1
    assert {o.action for o in problem.choices.decisions[0].options} == {
        "none",
        "replace",
        "duplicate",
    }


def test_the_commented_keys_of_a_first_config_work(cli, tmp_path):
    shutil.copyfile(LIBRARY / "Net1.inp", "town.inp")
    cli("init", "town.inp", "--reinforce")
    head, mark, tail = (tmp_path / "town.toml").read_text().partition("# [energy]")
    (tmp_path / "town.toml").write_text(head + re.sub("(?m)^# ", "", mark + tail))
    assert "capital" in cli("run", "town.toml", "--evaluations", 200).out


def test_init_says_when_the_network_fails_as_drawn(cli, tmp_path):
    """J2 draws 15 L/s from the tank alone, which holds 4 m of 78.5 m2: enough for 5.82 hours."""
    text = "[JUNCTIONS]\nJ2 0 15\n[RESERVOIRS]\nR 20\n[TANKS]\nT 40 4 0 5 10 0\n[PIPES]\n"
    text += (
        "a T J2 100 200 130\nb R J2 5000 50 130 0 CV\n[TIMES]\nDURATION 24\n[OPTIONS]\nUNITS LPS\n"
    )
    (tmp_path / "town.inp").write_text(text)
    assert "fails after 5.82 hours" in cli("init", "town.inp").out


def test_without_storage_the_peak_is_enough(cli, tmp_path):
    (tmp_path / "town.inp").write_text(DAILY)
    cli("init", "town.inp")
    assert wdn_opt.evaluate("town.toml").flow[["P1", "P3"]].sum(axis=1).iloc[0] == pytest.approx(
        0.0625
    )
    assert not wdn_opt.run("town.toml", evaluations=300).info["warnings"]


def test_a_design_for_one_moment_is_warned_of(tmp_path):
    problem = problem_of(tmp_path, DAILY.replace("150 130", "300 130"), **SIZING)
    (warning,) = wdn_opt.run(problem, objectives=["cost"], evaluations=300).info["warnings"]
    assert "design 1 fails through the period" in warning


def test_a_cut_off_is_reported_with_its_time(cli, tmp_path):
    controls = "[CONTROLS]\nLINK P2 CLOSED AT TIME 1\nLINK P2 OPEN AT TIME 2\n[OPTIONS]"
    case = {"extended": True, "closed": ["P3"]}
    problem = problem_of(tmp_path, DAILY.replace("[OPTIONS]", controls), load_cases=[case])
    assert (
        "J2 is cut off from every source at 1:00"
        in wdn_opt.evaluate(problem).breaches["as drawn"][0]
    )
    found = wdn_opt.check(problem, out="tables")
    assert found.breaches.iloc[0][["kind", "id", "when"]].tolist() == ["cut_off", "J2", "1:00"]
    assert (tmp_path / "tables" / "period.png").exists()


def test_a_tank_that_does_not_recover_is_a_breach(tmp_path):
    shutil.copyfile(LIBRARY / "Net1.inp", tmp_path / "town.inp")
    keys = {
        "decisions": [{"pipes": [10]}],
        "load_cases": [{"extended": True, "tanks_recover": True, "duration": 6}],
    }
    found = wdn_opt.check(sized("Net1", **keys), designs=np.array([[0]]))
    (breach,) = found.breaches.itertuples()
    assert (breach.kind, breach.id, breach.when) == ("tanks_recover", "2", "6:00")
    assert breach.value < breach.limit == pytest.approx(120, abs=0.01)  # its first level, in feet


@pytest.mark.parametrize("engine", ["native", "epanet"])
def test_energy_agrees_with_epanets_report(tmp_path, engine):
    energy = (
        "[ENERGY]\nGlobal Price 0.2\nGlobal Pattern 2\nPump 10 Efficiency E\nPump 335 Price 0.3\n"
    )
    energy += "[CURVES]\nE 1000 55\nE 4000 80\n[REPORT]\nEnergy Yes\n[TIMES]\nDuration 24\n[END]"
    text = (LIBRARY / "Net3.inp").read_text().replace("[END]", energy)
    problem = problem_of(tmp_path, text, load_cases=[{"extended": True}], energy={"years": 1})
    wntr.epanet.toolkit.runepanet(
        str(tmp_path / "town.inp"), str(tmp_path / "town.rpt"), str(tmp_path / "town.bin")
    )
    daily = float(re.search(r"Total Cost:\s+([\d.]+)", (tmp_path / "town.rpt").read_text())[1])
    assert wdn_opt.evaluate(problem, engine=engine).summary.energy[0] == pytest.approx(
        365 * daily, rel=0.01
    )


@pytest.mark.parametrize("price", [0.001, 0.3])
def test_dear_energy_buys_the_wider_main_that_a_hand_calculation_does(tmp_path, price):
    sizes, prices = np.array([150, 200, 250, 300, 400]), np.array([40, 55, 75, 100, 160])
    catalogue = {"diameter": sizes.tolist(), "cost": prices.tolist()}
    keys = {"objectives": ["cost"], "catalogues": {"c": catalogue}, "decisions": [{"pipes": "all"}]}
    problem = problem_of(
        tmp_path, MAIN, **keys, energy={"price": price, "years": 20, "discount_rate": 0.05}
    )
    lift = 40 + 10.667 * 5000 * (0.05 / 130) ** 1.852 / (sizes / 1000) ** 4.871
    total = 5000 * prices + price * 9.81 * 0.05 * lift / 0.75 * 8760 * 12.462
    run = wdn_opt.run(problem, evaluations=100, out=tmp_path / "r", report=False)
    assert (
        wdn_opt.load_run(tmp_path / "r").designs.diameter[0]
        == sizes[total.argmin()]
        == (150 if price < 0.1 else 300)
    )
    assert run.front.cost[0] == pytest.approx(total.min(), rel=0.005)


@pytest.mark.parametrize("how", ["time limit", "interrupted"])
def test_a_slow_search_stops_within_its_batch(monkeypatch, how):
    solve, calls, stages = EpanetEngine.solve, [], []

    def slow(self, designs, *rest):
        calls.append(len(designs))
        if how == "interrupted" and len(calls) == 3:
            threading.Thread(target=signal.raise_signal, args=[signal.SIGINT]).start()
        time.sleep(0.2)
        return solve(self, designs, *rest)

    monkeypatch.setattr(EpanetEngine, "solve", slow)
    problem = sized(
        "Net3",
        load_cases=[{"extended": True, "duration": 600, "min_pressure": -99}],
        objectives=["cost"],
    )
    limit = 0.5 if how == "time limit" else None
    run = wdn_opt.run(
        problem,
        engine="epanet",
        algorithm="nsga2",
        time_limit=limit,
        threads=1,
        progress=stages.append,
    )
    assert (run.info["status"], run.is_feasible) == (how, True)
    assert sum(calls) < 12  # of a first generation of 40
    assert (how == "interrupted") == any(p.stage.startswith("Stopping") for p in stages)
