"""Inputs on which an edit, a size or a piece of advice was once wrong.

The right values are EPANET 2.3's, or follow by arithmetic.
"""

import errno
import json
import os
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest
import wntr
from helpers import DATA, SIZING, SMALL, epanet_2_3, problem_of
from towns import hourly_heads

import wdn_opt
from wdn_opt.problem.built import BuiltDesign

FAULTS = DATA / "faults"
FIRST_PUMP = "P1 R A HEAD C1 SPEED 0.8"
SPEEDS = {
    "own line": FIRST_PUMP,
    "status": "P1 R A HEAD C1\n[STATUS]\nP1 0.8",
    "closed": f"{FIRST_PUMP}\n[STATUS]\nP1 Closed",
    "pattern": "P1 R A HEAD C1 PATTERN s\n[PATTERNS]\ns 0.8 0",
    "control": "P1 R A HEAD C1\n[STATUS]\nP1 Closed\n[CONTROLS]\nLINK P1 0.8 AT TIME 3",
}


def config(name):
    return FAULTS / f"{name}.toml"


def rows(*rows):
    return pd.DataFrame(rows, columns=["kind", "id", "action", "value"])


def text_of(found, case=None):
    problem = found.problem
    inp = BuiltDesign(problem, found.design).inp(case and problem.load_case(case))
    return inp.encoded().decode()


def varied(folder, name, old, new):
    text = (FAULTS / f"{name}.inp").read_text()
    assert old in text
    (folder / f"{name}.inp").write_text(text.replace(old, new))
    return shutil.copy(config(name), folder)


@pytest.mark.parametrize(
    ("name", "node", "pressure"),
    [
        ("running-speed", "B", 21.3),
        ("mult-junction", "C", 17.46),
        ("closed-pump-rule-speed", "B", 66.2),
        ("fcv-zero", "B", 20 - 31.6),
        ("status-range", "B", 55.7),
        ("rule-minute", "B", 25 - 19.1),
    ],
)
def test_a_breach_is_found_by_both_engines(name, node, pressure):
    worst = wdn_opt.check(config(name)).breaches.iloc[0]
    assert (worst.id, worst.value) == (node, pytest.approx(pressure, abs=0.06))
    ours, theirs = (wdn_opt.evaluate(config(name), engine=x).summary for x in ("native", "epanet"))
    assert not ours.feasible[0]
    assert ours.deficit[0] == pytest.approx(theirs.deficit[0], abs=0.01)


@pytest.mark.parametrize("way", SPEEDS)
@pytest.mark.parametrize("time", [0, 1])
def test_a_pump_that_is_run_keeps_its_speed(tmp_path, way, time):
    path = varied(tmp_path, "running-speed", FIRST_PUMP, SPEEDS[way])
    case = {"name": "cut", "running": "P1", "extended": True, "duration": 2, "time": time}
    for engine in ("native", "epanet"):
        found = wdn_opt.evaluate(path, settings={"load_cases": [case]}, engine=engine)
        assert found.pressure.B.iloc[0] == pytest.approx(21.3, abs=0.05)


@pytest.mark.parametrize("way", SPEEDS)
def test_a_schedule_keeps_the_speed(tmp_path, way):
    path = varied(tmp_path, "schedule-speed", FIRST_PUMP, SPEEDS[way])
    found = wdn_opt.check(path, equipment=rows(("schedule", "P1", "set", "on 0:00-24:00")))
    assert found.breaches.value.tolist() == pytest.approx([21.3], abs=0.05)


def test_a_reserve_holds_only_its_stated_volume():
    assert wdn_opt.check(config("reserve-min-volume")).breaches.when[0].startswith("0:28")
    assert not wdn_opt.evaluate(config("reserve-min-volume"), engine="native").summary.feasible[0]


def test_widening_adds_only_the_new_floor_to_the_dead_volume():
    found = wdn_opt.check(config("min-volume"), equipment=rows(("tank", "T", "enlarge", "500")))
    (line,) = (line for line in text_of(found).splitlines() if line.startswith("T 60"))
    assert float(line.split()[6]) == pytest.approx(400 + 500 / 4 * 2)


def test_a_riser_has_the_roughness_of_its_size():
    tank = "tank", "new_tank", "build", "site B, riser 125; volume 500; top 40; depth 5; reserve 0"
    found = wdn_opt.check(config("riser-roughness"), equipment=rows(tank))
    assert found.breaches.value.tolist() == pytest.approx([18.5], abs=0.05)


def test_generators_cover_what_their_pumps_draw():
    run = wdn_opt.run(config("standby-two-point"))
    assert run.front.cost.tolist() == [8 * 1000]  # of 2 kW each, for 14.1 kW
    small = rows(("pump", "P1", "standby", "1.57 of its station's 1.57 kW, on 2 kW"))
    (breach,) = wdn_opt.check(config("standby-two-point"), equipment=small).breaches.itertuples()
    assert (breach.kind, breach.limit) == ("generators", 2)
    assert breach.value == pytest.approx(9.81 * 0.02 * 54 / 0.75, abs=0.05)
    assert not wdn_opt.evaluate(run.problem, equipment=small, engine="native").summary.feasible[0]


def test_a_valve_keeps_its_status_and_its_controls_take_the_setting(tmp_path):
    closed = wdn_opt.check(
        config("valve-drawn-closed"), equipment=rows(("valve", "V1", "set", "25"))
    )
    (tmp_path / "new.inp").write_text(text_of(closed))
    assert hourly_heads(tmp_path / "new.inp", ["C"])[[5, 6], 0] == pytest.approx(
        [1.04, 25], abs=0.01
    )
    opened = wdn_opt.check(config("altitude-valve"), equipment=rows(("valve", "FV", "set", "30")))
    assert opened.feasible and "LINK FV 30 IF NODE T BELOW 5" in text_of(opened)


def test_a_rule_follows_the_pump_that_replaces_its_own():
    run = wdn_opt.run(config("rule-premise-pump"))
    assert run.equipment[["id", "action"]].to_numpy().tolist() == [["P1", "replace"]]
    assert run.front.feasible[0]


def test_a_duplicate_is_read_by_the_id_that_format_3_gave_it():
    old, new = (rows(("pump", name, "duplicate", "Big pump")) for name in ("9_dup2", "9_dup"))
    designs = [wdn_opt.check(config("phantom-pumps"), equipment=x).design for x in (old, new)]
    assert np.array_equal(*designs)


@pytest.mark.parametrize("more", ["", "\nStatistic Average"])
def test_the_report_of_an_export_shows_its_load_case(tmp_path, more):
    path = varied(tmp_path, "report-start", "Report Start 2:00", "Report Start 2:00" + more)
    (tmp_path / "fire.inp").write_text(text_of(wdn_opt.check(path), "fire"))
    model = wntr.network.WaterNetworkModel(str(tmp_path / "fire.inp"))
    results = wntr.sim.EpanetSimulator(model).run_sim(file_prefix=str(tmp_path / "wntr"))
    assert results.node["pressure"].C[7.5 * 3600] == pytest.approx(23.32, abs=0.01)


@pytest.mark.parametrize("case", [None, "day"])
def test_an_export_opens_in_2_3_with_its_multiplier(tmp_path, case):
    toolkit = epanet_2_3()
    (tmp_path / "new.inp").write_text(text_of(wdn_opt.check(config("multiply-line")), case))
    project = toolkit.createproject()
    toolkit.open(project, str(tmp_path / "new.inp"), str(tmp_path / "new.rpt"), "")
    assert toolkit.getoption(project, toolkit.DEMANDMULT) == pytest.approx(
        1.5 * (1.2 if case else 1)
    )
    toolkit.deleteproject(project)


def test_water_age_is_right_or_withheld():
    assert wdn_opt.check(config("age-check-valve")).water_age["mean"][0] == pytest.approx(
        13.3, abs=0.1
    )
    spilling = wdn_opt.check(config("age-overflow"))
    assert spilling.water_age.empty and "tank T spills" in spilling.water_age_in_words


def test_a_fault_of_2_3_is_noted():
    assert "1.341" in wdn_opt.load_problem(config("metric-power-pump")).notes[-1]


def test_a_schedule_says_which_time_it_means():
    found = wdn_opt.check(
        config("schedule-clock"), equipment=rows(("schedule", "PU", "set", "on 0:00-2:00"))
    )
    assert found.equipment.value[0].endswith("by the clock, 7:00-9:00)")
    assert np.array_equal(
        wdn_opt.check(found.problem, equipment=found.equipment).design, found.design
    )


def test_advice_names_only_what_exists():
    (pumped,), (fed,) = (wdn_opt.check(config(x)).reasons for x in ("phantom-pumps", "well-fed"))
    assert "fed by pump 9 (on 100% of the time)." in pumped and "needs more pumping" in pumped
    assert "fed by the inflow at W." in fed and "pump" not in fed
    found = wdn_opt.check(config("altitude-valve"))
    words = " ".join(found.advice + found.reasons)
    assert not found.feasible and "closure" not in words and "pump" not in words


def test_small_pipes_on_offer_are_not_called_beyond_help():
    keys = SIZING | {"catalogues": {"mains": {"diameter": [100, 150], "cost": [1, 2]}}}
    (reason,) = wdn_opt.check(FAULTS / "undersized-trunk.inp", settings=keys).reasons
    assert "Offer larger sizes" in reason


def first_config(folder, text, **options):
    (folder / "town.inp").write_text(text)
    remarks = []
    path = wdn_opt.init(folder / "town.inp", tell=remarks.append, **options)
    return wdn_opt.load_problem(path), " ".join(remarks)


def test_init_offers_enough_for_the_flows_and_keeps_its_exceptions_under_growth(tmp_path):
    text = (FAULTS / "undersized-trunk.inp").read_text()
    text = text.replace("L 250 32", "L 250 32\nhill 290 0.1").replace(
        "[OPTIONS]", "P3 K hill 50 100 130\n[OPTIONS]"
    )
    problem, remarks = first_config(tmp_path, text, reinforce=True)
    assert max(problem.config.catalogues["mains"].diameter) >= 300
    assert "junction hill" in remarks and "pump" not in remarks
    assert wdn_opt.run(problem).front.feasible[0]


def test_init_leaves_a_steady_model_steady(tmp_path):
    text = SMALL.replace("[RESERVOIRS]\nR 60", "[TANKS]\nR 59 1 0 2 2 0")
    problem, remarks = first_config(tmp_path, text, reinforce=True)
    assert not problem.runs_through_time.any() and "enlarged" not in remarks
    assert wdn_opt.run(problem).front.feasible[0]


def test_init_speaks_only_of_the_equipment_there_is(tmp_path):
    _, remarks = first_config(tmp_path, (FAULTS / "altitude-valve.inp").read_text(), reinforce=True)
    assert "Tanks may be enlarged" in remarks and "pump" not in remarks.lower()


def test_equipment_of_a_design_that_has_no_pipes_is_noted():
    pipes = pd.DataFrame({"design": [1], "pipe": ["10"], "diameter": [0]})
    equipment = rows(*[("tank", "2", "enlarge", "100000")] * 2).assign(design=[1, 7])
    assert (
        "design 7" in wdn_opt.evaluate(config("phantom-pumps"), pipes, equipment=equipment).notes[0]
    )


def pumps_of(path):
    keys = {
        "catalogues": {"pumps": {"file": str(path)}},
        "network": str(FAULTS / "running-speed.inp"),
    }
    return wdn_opt.load_problem(keys | {"decisions": [{"pumps": "all"}]}).config.catalogues["pumps"]


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("name,flow,cost|A,10,5", "line 2: a curve needs a head"),
        ("name,flow,head|A,10,5", "line 1: found no column named cost"),
        ("name,flow,head,cost|A,10,50,5|A,20,60,", "line 3: head is 60"),
        ("name,flow,head,cost|A,10,50,5|B,9,60,6|A,20,40,", "line 4: give this pump a name"),
        ("name,flow,head,cost,efficiency|A,10,50,5,70|B,9,60,6,", "line 3: efficiency is empty"),
        ("name,flow,head,cost,efficiency|A,10,50,5,0.7", "line 2: efficiency is 0.7"),
    ],
)
def test_a_fault_in_a_pump_table_names_its_line(tmp_path, lines, words):
    (tmp_path / "pumps.csv").write_text(lines.replace("|", "\n"))
    with pytest.raises(wdn_opt.InputError, match=words):
        pumps_of(tmp_path / "pumps.csv")


def test_a_pump_table_is_read_as_it_is_shown(tmp_path):
    header, name = ["name", "flow", "head", "cost", "efficiency"], "Big\u00a0one"
    text = f"{','.join(header)}\nBig one,10,50,5,78%\n{name},20,40,,\n"
    (tmp_path / "pumps.csv").write_text(text, encoding="utf-8")
    book = openpyxl.Workbook()
    for row in (header, ["Big one", 10, 50, 5, 0.78], [name, 20, 40]):
        book.active.append(row)
    book.active["E2"].number_format = "0%"
    book.save(tmp_path / "pumps.xlsx")
    for found in map(pumps_of, tmp_path.glob("pumps.*")):
        assert (found.name, found.efficiency, len(found.curve[0])) == (["Big one"], [78], 2)


def test_too_many_choices_get_their_own_remedy(tmp_path):
    sizes = {"mains": {"diameter": list(range(1, 301)), "cost": list(range(300))}}
    with pytest.raises(wdn_opt.InputError, match=r"diameter: it has 300 values\. List at most 250"):
        problem_of(tmp_path, **SIZING | {"catalogues": sizes})
    with pytest.raises(wdn_opt.InputError, match="Take a longer step"):
        wdn_opt.load_problem(config("tiny-step"))


def test_a_full_disk_says_how_to_go_on(cli, monkeypatch):
    sync, calls = os.fsync, []

    def filling(descriptor):
        calls.append(sync(descriptor))
        if len(calls) > 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", filling)
    failed = cli("run", "two-loop", "--out", "r", "--evaluations", 300)
    assert failed.code == 2 and "disk is full" in failed.err and "--out r --resume" in failed.err


def test_a_junction_that_is_cut_off_has_no_pressure_or_deficit(cli, tmp_path):
    (tmp_path / "cut.inp").write_text(SMALL.replace("[END]", "[STATUS]\nP2 Closed\nP3 Closed"))
    (design,) = json.loads(cli("evaluate", "cut.inp", "--json").out)
    assert design["deficit"] is None and not design["feasible"]
    assert design["load_cases"][0]["pressure_m"]["J2"] is None


def test_init_excuses_an_intake_although_its_zone_lacks_supply(tmp_path):
    """S lies at the level of the reservoir, which a main also joins to the draining tank's zone."""
    text = """[JUNCTIONS]\nS 9.9999 0\nD 10 0\nJ 10 12\n[RESERVOIRS]\nR 10
        [TANKS]\nT 50 2 0 4 10 0\n[PUMPS]\nP S D POWER 5
        [PIPES]\nin R S 30 150 130\nout D J 500 150 130\nup J T 100 150 130
        spare R J 100 150 130 0 CV\n[TIMES]\nDURATION 24\n[OPTIONS]\nUNITS LPS"""
    problem, _ = first_config(tmp_path, text, reinforce=True)
    assert "lacks supply" in " ".join(wdn_opt.check(problem).reasons)
    assert problem.config.limits.min_pressure_at == {"S": -1}
    assert wdn_opt.run(problem, evaluations=500).is_feasible
