import json
import re
import tomllib

import pandas as pd
import pytest
import wntr
from helpers import SIZING, SMALL, cheapest_by_enumeration, problem_of
from test_sweeps import KEYS, LADDER

import wdn_opt

PUMPED = SMALL.replace("R 60", "R 12").replace("P1 R J1", "P0 R S 10 300 130\nP1 D J1")
PUMPED = PUMPED.replace("P3 R J2", "P3 D J2").replace(
    "J1 10 10", "S 10 0\nD 10 0\nJ1 10 10\nH 90 1"
)
PUMPED = PUMPED.replace(
    "[END]", "[PIPES]\nP4 J1 H 100 100 130\n[PUMPS]\nU S D HEAD C\n[CURVES]\nC 30 50"
)


def available_by_bisection(path, hydrant, least):
    """With WNTR's reader and simulator, and nothing of ours."""
    low, high = 0.0, 1.0
    for _ in range(16):
        model = wntr.network.WaterNetworkModel(str(path))
        model.get_node(hydrant).add_demand((low + high) / 2, None)
        result = wntr.sim.EpanetSimulator(model).run_sim(str(path.with_name("wntr")))
        pressure = result.node["pressure"].iloc[0][list({*"ABDE", hydrant})]
        low, high = ((low + high) / 2, high) if pressure.min() >= least else (low, (low + high) / 2)
    return 1000 * low, pressure.idxmin()


def test_available_flows_agree_with_bisection_in_epanet(tmp_path):
    case = {"hydrants": ["A", "C", "E"], "fire_flow": 25}
    found = wdn_opt.check(problem_of(tmp_path, LADDER, **KEYS, load_cases=[case]))
    for row in found.hydrants.itertuples():
        flow, node = available_by_bisection(tmp_path / "town.inp", row.id, 20)
        assert (row.available_flow, row.limiting_node) == (pytest.approx(flow, rel=0.005), node)
    assert not found.feasible
    assert found.breaches.iloc[0][["kind", "id", "when"]].tolist() == [
        "min_pressure",
        "E",
        "case_1:E",
    ]


def test_the_command_prints_writes_and_exits_by_the_verdict(cli, tmp_path):
    (tmp_path / "town.inp").write_text(LADDER)
    assert cli("check", "town.inp").code == 0
    (tmp_path / "hard.toml").write_text(
        'network = "town.inp"\n[units]\npressure = "psi"\n[limits]\nmin_pressure = 66\n'
        'max_velocity = 0.6\n[[load_cases]]\nname = "peak"\nmultiplier = 2'
    )
    result = cli("check", "hard.toml", "--json", "--out", "tables")
    found = json.loads(result.out)
    assert (result.code, found["feasible"], found["hydrants"]) == (1, False, [])
    assert [found["load_cases"][0][key] for key in ("demand", "times_average")] == pytest.approx(
        [32, 2]
    )
    psi = wdn_opt.evaluate("hard.toml").pressure.iloc[0] * 1.42159
    short = [b for b in found["breaches"] if b["kind"] == "min_pressure"]
    assert {b["id"]: b["value"] for b in short} == pytest.approx(psi[psi < 66].to_dict(), abs=1e-3)
    assert [b["id"] for b in short] == psi[psi < 66].sort_values().index.tolist()
    assert short[0]["limit"] == pytest.approx(66)
    assert "max_velocity" in pd.read_csv("tables/breaches.csv").kind.tolist()
    assert (tmp_path / "tables" / "map.png").exists()


def test_the_lines_to_paste_make_a_hopeless_problem_feasible(cli, tmp_path):
    problem = problem_of(tmp_path, PUMPED, **SIZING)
    found = wdn_opt.check(problem)
    assert found.beyond_help.set_index("id").reason.to_dict() == {
        "S": "a pump's suction",
        "H": "too high for its sources",
    }
    assert found.beyond_help.is_proven.all()
    pasted = tomllib.loads(
        "\n".join(line for lines in found.lines_to_paste.values() for line in lines)
    )
    assert wdn_opt.run(problem, settings={"limits": pasted}, evaluations=300).is_feasible


def test_failing_with_the_largest_pipes_is_only_likely(cli, tmp_path):
    (tmp_path / "town.inp").write_text(SMALL)
    cli("init", "town.inp")
    text = (tmp_path / "town.toml").read_text().replace("min_pressure = 20", "min_pressure = 47.99")
    (tmp_path / "town.toml").write_text(text)
    assert "It is likely that no pipe can help J2" in cli("check", "town.toml").out


def test_a_hopeless_junction_neither_hides_a_curable_one_nor_costs_anything(tmp_path):
    catalogue = {"diameter": [100, 200, 400, 800], "cost": [10, 20, 50, 1000]}
    hopeless, exempt = (
        problem_of(
            tmp_path, LADDER, **KEYS | {"catalogues": {"mains": catalogue}, "limits": limits}
        )
        for limits in (  # E stands 46 m below the reservoir
            {"min_pressure_at": {"B": 48, "E": 500}},
            {"min_pressure_at": {"B": 48}, "exempt": ["E"]},
        )
    )
    run = wdn_opt.run(hopeless, evaluations=1500)
    assert wdn_opt.check(run).breaches.id.tolist() == ["E"]
    assert run.front.cost[0] == cheapest_by_enumeration(exempt) > 10 * 4300
    (reason,) = run.info["reasons"]
    assert reason.statement == "No pipe can help E: too high for its sources"
    assert "offer it as a project" in reason.advice
    assert run.info["evaluations"] <= 1500


def test_advice_fits_the_limit_that_is_missed(cli, tmp_path):
    (tmp_path / "slow.toml").write_text('extends = "two-loop"\n[limits]\nmin_velocity = 30')
    result = cli("run", "slow.toml", "--evaluations", 500, "--no-report", "--out", "r")
    assert (result.code, "Offer smaller pipes" in result.err) == (1, True)
    assert "design 1" in cli("check", "r").out


def test_the_lines_to_paste_take_a_hopeless_junction_out_of_the_hydrants(tmp_path):
    text = SMALL.replace("[RESERVOIRS]", "hill 55 0\n[RESERVOIRS]")
    text = text.replace("[OPTIONS]", "P4 J1 hill 10 150 130\n[OPTIONS]")
    fire = {"name": "fire", "hydrants": "all", "fire_flow": 5}
    found = wdn_opt.check(problem_of(tmp_path, text, **SIZING, load_cases=[fire]))
    pasted = {place: tomllib.loads("\n".join(x)) for place, x in found.lines_to_paste.items()}
    keys = SIZING | {"limits": SIZING["limits"] | pasted["[limits]"]}
    cured = wdn_opt.check(
        problem_of(tmp_path, text, **keys, load_cases=[fire | pasted["load case fire"]])
    )
    assert (found.feasible, cured.feasible, list(cured.hydrants.id)) == (False, True, ["J1", "J2"])


def test_a_choked_tank_main_is_warned_of_and_init_rules_it_out(tmp_path):
    """A pump of 20 kW lifts 20 L/s by 102 m, once the tank no longer takes the rest."""
    text = (
        "[JUNCTIONS]\nA 0 0.01\nB 0 20\n[RESERVOIRS]\nW 0\n[TANKS]\nT 25 5 0 10 60 0\n"
        "[PIPES]\nlong A B 5000 150 100\ninlet A T 20 300 100\n[PUMPS]\nP W A POWER 20\n"
        "[OPTIONS]\nUNITS LPS"
    )
    keys = {
        "objectives": ["cost"],
        "catalogues": {"c": {"diameter": [10, 300], "cost": [1, 50]}},
        "limits": {"min_pressure": 20},
    }
    choked, sound = (
        wdn_opt.run(problem_of(tmp_path, text, **keys, decisions=[decision]), evaluations=50)
        for decision in (
            {"pipes": "all", "action": "replace", "narrower": narrower}
            for narrower in (True, False)
        )
    )
    raised, narrowed, *_ = choked.info["warnings"]
    assert re.search(r"a pressure of (9\d|10[012])\.\d m at node A. Look at the pumps", raised)
    assert "replaces pipe inlet by a narrower one" in narrowed
    assert (sound.front.cost[0], sound.info["warnings"]) == (5000 * 50, [])

    written = tomllib.loads(wdn_opt.init(tmp_path / "town.inp", reinforce=True).read_text())
    assert (written["decisions"][0]["narrower"], written["limits"]["max_pressure"]) == (False, 100)


def test_a_town_without_supply_is_not_told_to_lower_its_limits(tmp_path):
    count = 30
    lines = ["[JUNCTIONS]", *(f"J{n} 0 5" for n in range(count)), "[RESERVOIRS]", "R 60"]
    lines += ["[PIPES]", "feed R J0 5000 150 130"]
    lines += [f"P{n} J0 J{n} 10 150 130" for n in range(1, count)]
    keys = SIZING | {"decisions": [{"pipes": "all", "except_pipes": ["feed"]}]}
    found = wdn_opt.check(
        problem_of(tmp_path, "\n".join([*lines, "[OPTIONS]", "UNITS LPS"]), **keys)
    )
    assert len(found.beyond_help) == count
    assert not found.lines_to_paste
    assert "seems to lack supply" in found.advice[0]
