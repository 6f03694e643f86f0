"""Emergencies from each hour, power cuts, standby power, levels by tariff, and carbon."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import epanet_2_3, problem_of, random_designs

import wdn_opt
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.metrics.scores import COST, DEFICIT
from wdn_opt.problem.built import BuiltDesign

# U and V share a station. W lifts from the town to a hill that has a tank of its own.
TOWN = """\
[JUNCTIONS]
A 0 0
B 5 12 day
C 8 10 day
H 30 4 day
[RESERVOIRS]
R 10
[TANKS]
T 40 3 0 6 16 0
K 62 2 0 4 6 0
[PIPES]
ab A B 400 200 120
bc B C 500 200 120
tc T C 200 200 120
kh K H 200 100 120
[PUMPS]
U R A HEAD big
V R A HEAD big
W C H HEAD small
[CURVES]
big 30 36
small 9 25
[CONTROLS]
LINK U OPEN IF NODE T BELOW 2.5
LINK U CLOSED IF NODE T ABOVE 5.5
LINK V OPEN IF NODE T BELOW 1.5
LINK V CLOSED IF NODE T ABOVE 3.5
LINK W OPEN IF NODE K BELOW 1
LINK W CLOSED IF NODE K ABOVE 3.5
[PATTERNS]
day 0.4 0.7 1.5 1.2 1.8 0.9
tariff 1 1 3 3 2 1
[ENERGY]
GLOBAL PRICE 0.1
GLOBAL PATTERN tariff
[TIMES]
DURATION 24
PATTERN TIMESTEP 4
[OPTIONS]
UNITS LPS
ACCURACY 0.000001
"""
DAY = {"name": "day", "extended": True}
CUT = {"name": "cut", "power_cut": True, "time": "each", "extended": True, "duration": 2}
LIMITS = {"min_pressure": 20, "tank_reserve": 0}
GENERATORS = {"power": [5, 20, 50], "cost": [100, 250, 900], "carbon": [1, 2, 3]}
PUMPS = {"curve": [[[40, 38]], [[12, 25]]], "cost": [70, 30], "rated_power": [21, 4.5]}
STANDBY = {
    "catalogues": {"generators": GENERATORS, "pumps": PUMPS},
    "decisions": [{"standby": "all"}],
    "load_cases": [DAY, CUT],
    "limits": LIMITS,
}


def steps(folder, text, links=()):
    """EPANET 2.3's heads by node, and flows in these links, at each time in hours."""
    (folder / "hand.inp").write_text(text)
    en = epanet_2_3()
    project, rows = en.createproject(), {}
    en.open(project, str(folder / "hand.inp"), str(folder / "hand.rpt"), "")
    en.openH(project)
    en.initH(project, 0)
    with warnings.catch_warnings(action="ignore"):
        while not rows or en.nextH(project):
            row = rows[en.runH(project) / 3600] = {}
            for name in "ABCHRTK":
                row[name] = en.getnodevalue(project, en.getnodeindex(project, name), en.HEAD)
            for name in links:
                row[name] = en.getlinkvalue(project, en.getlinkindex(project, name), en.FLOW)
    en.deleteproject(project)
    return pd.DataFrame(rows).T


def cut_by_hand(folder, hour, running, hours=2):
    """A file that begins with that hour's levels and demands, and has no controls."""
    then = steps(folder, TOWN).loc[hour]
    text = re.sub("LINK .*\n", "", TOWN).replace("T 40 3", f"T 40 {then['T'] - 40}")
    text = text.replace("K 62 2", f"K 62 {then['K'] - 62}").replace("TION 24", f"TION {hours}")
    stopped = "".join(f"{pump} CLOSED\n" for pump in "UVW" if pump not in running)
    return steps(folder, f"{text}[STATUS]\n{stopped}[TIMES]\nPATTERN START {hour}\n")


def standing_by(problem, pumps):
    rows = [(1, "pump", name, "standby", "yes") for name in pumps] or [(1, "", "", "", "")]
    table = pd.DataFrame(rows, columns=["design", "kind", "id", "action", "value"])
    return wdn_opt.check(problem, equipment=table)


@pytest.mark.parametrize("engine", ["native", "epanet"])
@pytest.mark.parametrize("running", ["", "VW"])
def test_a_cut_from_each_hour_agrees_with_that_cut_written_by_hand(tmp_path, engine, running):
    problem = problem_of(tmp_path, TOWN, **STANDBY)
    design = standing_by(problem, running).design[None]
    found = Evaluator(problem, engine).simulate(design)
    assert len(problem.scenarios) == 1 + 24
    for hour in (0, 5, 11, 23):
        lowest = found.lowest_head[0, (found.scenarios == (1, hour)).all(axis=1)].min(axis=0)
        by_hand = cut_by_hand(tmp_path, hour, running).min()
        assert lowest == pytest.approx(by_hand.to_numpy(), abs=0.005)


@pytest.mark.parametrize("time", [11, "each"])
def test_a_cut_is_exported_as_it_was_solved(tmp_path, time):
    """V is off at 11:00, and U is on. Pump W has a generator already."""
    cases = [CUT | {"time": time, "running": ["W"]}]
    problem = problem_of(tmp_path, TOWN, **STANDBY | {"load_cases": cases})
    case = problem.load_case("cut" if time == 11 else "cut:11h")
    text = BuiltDesign(problem, standing_by(problem, "V").design).inp(case).encoded().decode()
    exported, by_hand = steps(tmp_path, text).loc[11:], cut_by_hand(tmp_path, 11, "VW")
    assert exported.index[-1] == 13
    assert exported.loc[[11, 12, 13]].to_numpy() == pytest.approx(by_hand.to_numpy(), abs=0.005)


@pytest.mark.parametrize("engine", ["native", "epanet"])
def test_fires_and_bursts_from_each_hour_are_those_at_each_time(tmp_path, engine):
    event = {"extended": True, "duration": 1.5, "hydrants": ["B", "C"], "fire_flow": 15}
    event |= {"outages": ["ab"], "min_pressure": 40}
    scores = [
        Evaluator(problem, engine).by_scenario(problem.choices.existing[None], problem.scenarios)
        for time in ("each", 7, 18)
        for problem in [problem_of(tmp_path, TOWN, load_cases=[DAY, event | {"time": time}])]
    ]
    each, *single = (found[0, 1:, DEFICIT] for found in scores)
    assert pytest.approx(np.array(single), rel=1e-6, abs=0.002) == each.reshape(2, 24)[:, [7, 18]].T
    assert np.ptp(single) > 1


def test_onsets_left_by_the_period_are_those_of_a_run_up(tmp_path):
    problem = problem_of(tmp_path, TOWN, **STANDBY | {"limits": {"min_pressure": 40}})
    designs, cuts = random_designs(problem, 20), problem.scenarios[1:]
    together = Evaluator(problem, "native").by_scenario(designs, problem.scenarios)[:, 1:]
    assert np.array_equal(together, Evaluator(problem, "native").by_scenario(designs, cuts))
    assert problem.served == ([1], []) and together[..., DEFICIT].any()


def test_check_says_how_long_the_town_lasts_from_each_hour(tmp_path, cli):
    found = wdn_opt.check(problem_of(tmp_path, TOWN, **STANDBY), out=tmp_path / "out")
    table = found.endurance.set_index("start_hour")
    for hour in (2, 9, 17):
        levels = cut_by_hand(tmp_path, hour, "", 12)[["T", "K"]] - [40, 62]
        empty = levels[(levels < 1e-3).any(axis=1)]
        assert table.lasts_hours[hour] == pytest.approx(empty.index[0], abs=0.01)
        assert table.limiting_node[hour] == empty.iloc[0].idxmin()
    assert found.feasible == (table.lasts_hours >= 2).all()
    assert (tmp_path / "out" / "endurance.png").exists()


def test_generators_are_priced_by_the_power_at_each_station(tmp_path):
    """At 75%, U and V draw 14.1 kW each and W 2.9. Two sets of 20 kW are cheaper than one of 50."""
    problem = problem_of(tmp_path, TOWN, **STANDBY)
    for pumps, cost in (("", 0), ("U", 250), ("UW", 350), ("UV", 450), ("UVW", 550)):
        found = standing_by(problem, pumps)
        assert found.equipment.cost.sum() == pytest.approx(cost)
        assert found.assessment.confirmed.scores[0, COST] == pytest.approx(cost)
    keys = STANDBY | {"decisions": [{"standby": "all", "together": True, "rated_power": {"U": 16}}]}
    assert standing_by(problem_of(tmp_path, TOWN, **keys), "UW").equipment.cost.sum() == 250


EVERYTHING = STANDBY | {
    "energy": {"yearly": True, "carbon": 0.5},
    "decisions": [
        {"standby": "all"},
        {"pumps": ["U"], "catalogue": "pumps", "action": "replace"},
        {"pumps": ["U", "W"], "catalogue": "pumps", "action": "duplicate"},
        {"controls": "all", "by_tariff": True, "step": 0.5},
    ],
}


def test_random_designs_are_the_same_on_both_engines_and_in_their_files(tmp_path):
    problem = problem_of(tmp_path, TOWN, **EVERYTHING)
    designs = problem.choices.equipment.settled(random_designs(problem, 6))
    ours, theirs = (confirm(problem, designs, engine=name) for name in ("native", "epanet"))
    assert ours.scores[:, :2] == pytest.approx(theirs.scores[:, :2], rel=1e-3)
    assert ours.lowest_head.clip(-100) == pytest.approx(theirs.lowest_head.clip(-100), abs=0.02)
    texts = [BuiltDesign(problem, design).inp().encoded().decode() for design in designs]
    assert sum("THEN" in text for text in texts) > 3
    for text, last in zip(texts, theirs.last_head[:, 0]):
        assert steps(tmp_path, text).iloc[-1].to_numpy() == pytest.approx(last, abs=0.02)


@pytest.mark.parametrize("tariff", ["1 1 3 3 2 1", "1 1 3 3 2 1 1 1 1 1 1 1"])
def test_a_pump_heeds_the_levels_of_the_hour(tmp_path, tariff):
    """From 8:00 to 20:00 power is dear, or about to get cheaper."""
    text = TOWN.replace("1 1 3 3 2 1", tariff).replace("[TIMES]", "[TIMES]\nSTART CLOCKTIME 3 AM")
    decisions = [{"controls": ["W"], "by_tariff": True, "step": 0.5}]
    problem = problem_of(tmp_path, text, decisions=decisions, load_cases=[DAY])
    row = {"kind": "control", "id": "W", "value": "dear start 0.5; stop 3.5; start 3; dear stop 1"}
    design = wdn_opt.check(problem, equipment=pd.DataFrame([row])).design
    found = steps(tmp_path, BuiltDesign(problem, design).inp().encoded().decode(), ["W"])
    level, is_on = found.K - 62, found.W > 0
    is_dear, is_cheap = (found.index > 8) & (found.index < 20), found.index > 20
    assert is_on[is_dear].any() and (level[is_dear & is_on] < 1.06).all()
    assert is_on[is_cheap & (level < 2.9)].all() and level[found.index < 8].max() > 3.4
    assert "THEN" not in BuiltDesign(problem, problem.choices.existing).inp().encoded().decode()


def test_cost_and_carbon_add_up_by_the_year_and_make_a_front(tmp_path):
    mains = {"diameter": [100, 200, 300], "cost": [1, 3, 6], "carbon": [0.1, 0.2, 0.3]}
    keys = EVERYTHING | {"objectives": ["cost", "carbon"]}
    keys["catalogues"] = keys["catalogues"] | {"mains": mains}
    keys["decisions"] = [*keys["decisions"], {"pipes": ["ab"]}]
    wdn_opt.run(problem_of(tmp_path, TOWN, **keys), evaluations=1500, out=tmp_path / "run")
    run = wdn_opt.load_run(tmp_path / "run")
    front, number = run.front, run.headlines["least carbon"]
    assert len(front) > 1 and number == len(front) and (np.diff(front.carbon) < 0).all()
    best, rows = front.iloc[-1], run.equipment.query(f"design == {number}")
    size = run.designs.diameter.iloc[-1]
    assert best.capital == pytest.approx(rows.cost.sum() + 400 * {100: 1, 200: 3, 300: 6}[size])
    assert best.energy == pytest.approx(365 * best.kwh_per_day * best.mean_price)
    built = best.carbon - 0.5 * 365 * best.kwh_per_day - 400 * size / 1000
    assert -0.01 < built < 12 and (built > 0.9) == (rows.action == "standby").any()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"load_cases": [DAY]}, r"decisions\[1\].standby: no load case needs it"),
        ({"load_cases": [{"power_cut": True, "time": 3}]}, "Add extended = true"),
        ({"load_cases": [{"time": "each"}]}, "Add extended = true"),
        ({"energy": {"yearly": True, "years": 20}}, "Remove years"),
        ({"energy": {"carbon": 1}}, "years is missing"),
        ({"catalogues": {"g": {"power": [0.01], "cost": [1]}}}, "far too small"),
        ({"catalogues": {"g": GENERATORS | {"carbon": [1]}}}, "Give one carbon a size"),
    ],
)
def test_bad_keys_get_a_remedy(tmp_path, keys, message):
    with pytest.raises(wdn_opt.InputError, match=message):
        problem_of(tmp_path, TOWN, **STANDBY | keys)
