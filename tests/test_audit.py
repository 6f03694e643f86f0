"""Designs that were once called sound and are not. Figures are EPANET 2.3's, or arithmetic."""

import json
import shutil

import openpyxl
import pandas as pd
import pytest
from helpers import DATA
from matplotlib.text import Text

import wdn_opt
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.network.cycles import true_cycle

ENGINES = ["epanet", "native"]
MAINS = {"mains": {"diameter": [80, 100, 150, 200], "cost": [30, 40, 60, 90]}}


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    shutil.copytree(DATA / "audit", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def first_run(name, *, reinforce=False):
    config = wdn_opt.init(f"{name}.inp", reinforce=reinforce)
    return wdn_opt.run(config, objectives=["cost"], evaluations=300)


def run_of(name, action="size", **keys):
    """With a config that asks too little: one moment, where water is drawn."""
    keys = {"limits": {"min_pressure": 20, "pressure_nodes": "demand"}} | keys
    keys |= {"catalogues": MAINS, "decisions": [{"pipes": "all", "action": action}]}
    return wdn_opt.run(f"{name}.inp", settings=keys, objectives=["cost"], evaluations=300)


def kinds(run):
    return {each.kind for each in run.assessment(1).verdict.reservations}


def hour_when_empty(checked):
    (timeline,) = checked.timelines.values()
    return timeline.hour[timeline.level_T < 0.001].min()


@pytest.mark.parametrize(
    ("name", "reinforce", "cost"),
    [("two-peaks", False, 143_300), ("two-peaks-growth", True, 21_480), ("hill", False, 27_860)],
)
def test_the_first_config_has_the_true_least_cost(name, reinforce, cost):
    run = first_run(name, reinforce=reinforce)
    assert run.front.cost[0] == pytest.approx(cost) and run.info["warnings"] == []


@pytest.mark.parametrize("name", ["night-prv", "well", "low-tank"])
def test_the_optimum_of_the_first_config_passes_the_audit(name):
    run = first_run(name)
    limits, (found,) = run.problem.config.limits, run.assessments[1]
    assert run.is_feasible and run.info["warnings"] == [] and not limits.min_pressure_at
    assert found.confirmed.highest_head.max() < 100


def test_no_minimum_is_lowered_where_a_wider_main_would_do():
    config = wdn_opt.init("low-tank.inp", reinforce=True)
    assert not wdn_opt.load_problem(config).config.limits.min_pressure_at


@pytest.mark.parametrize(
    ("name", "hours"), [("weekend", 168), ("clock-36h", 24), ("night-prv", 24)]
)
def test_the_period_is_the_true_cycle(name, hours):
    assert true_cycle(wdn_opt.load_problem(f"{name}.inp").network) == hours * 3600


@pytest.mark.parametrize(("name", "hour"), [("clock-36h", 214), ("repeat-clock-end", 62)])
def test_a_repeated_file_keeps_its_clock(name, hour):
    settings = {"load_cases": [{"extended": True, "repeat": True, "tank_reserve": 0.1}]}
    assert hour_when_empty(wdn_opt.check(f"{name}.inp", settings=settings)) <= hour + 1


def test_a_weekly_pattern_is_not_cut():
    assert 120 < hour_when_empty(wdn_opt.check("repeat-week.toml")) <= 136
    peak = wdn_opt.load_problem("weekend.inp", settings={"load_cases": [{"time": "peak"}]})
    assert peak.load_cases[0].demand == pytest.approx(0.024)


def test_a_stated_duration_keeps_its_meaning_and_gets_a_warning():
    day = {"extended": True, "repeat": True, "duration": 24}
    checked = wdn_opt.check("repeat-week.toml", settings={"load_cases": [day]})
    assert checked.feasible and "fails as the file runs on" in checked.warnings[0]
    assert "starts over after 24 hours" in checked.problem.notes[0]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("name", "hours"), [("repeat-clock-end", 23), ("repeat-rule-end", 24)])
def test_what_is_due_at_the_very_end_of_a_period_acts(name, hours, engine):
    case = {"extended": True, "repeat": 5, "duration": hours}
    found = wdn_opt.evaluate(f"{name}.toml", settings={"load_cases": [case]}, engine=engine)
    assert not found.summary.feasible.iloc[0]


def test_a_rule_at_the_end_gives_the_levels_of_one_day_after_another():
    (timeline,) = wdn_opt.check("repeat-rule-end.toml").timelines.values()
    lowest = timeline.level_T.groupby((timeline.hour - 1e-6).clip(0) // 24).min()
    assert lowest[:4].tolist() == pytest.approx([3, 2.59, 0.65, 0], abs=0.03)


def test_timers_come_again_within_a_longer_cycle(tmp_path):
    text = (tmp_path / "repeat-week.inp").read_text().replace("2.6 2.6", "0.5 0.5")
    text = text.replace("OPEN IF NODE T BELOW 3", "OPEN AT TIME 2").replace(
        "CLOSED IF NODE T ABOVE 5.5", "CLOSED AT TIME 17"
    )
    (tmp_path / "repeat-week.inp").write_text(text)
    problem = wdn_opt.load_problem(
        "repeat-week.toml", settings={"load_cases": [{"extended": True, "repeat": True}]}
    )
    ours, theirs = (
        confirm(problem, problem.choices.existing[None], engine=x) for x in ENGINES[::-1]
    )
    series = theirs.details[0].traces[0].series
    hours = series.time[series.pump_flow[:, 0] > 0] / 3600
    assert series.time[-1] >= 14 * 86400 and hours.max() > 13 * 24
    assert ((hours[hours > 24] % 24 >= 2) & (hours[hours > 24] % 24 < 17)).all()
    assert ours.last_head == pytest.approx(theirs.last_head, abs=0.01)


@pytest.mark.parametrize(
    ("name", "action", "case", "kind", "words"),
    [
        ("two-peaks", "size", {"time": "peak"}, "It fails at other hours", "Farm"),
        (
            "two-peaks-growth",
            "replace",
            {"time": "peak", "growth": 1.25},
            "It fails at other hours",
            "has 11.9",
        ),
        ("night-prv", "size", {}, "It fails at other hours", "has -3.15"),
        ("well", "size", {}, "The pressure is very high", "507.1 m at node House"),
        ("well", "size", {}, "A pipe runs very fast", "P0"),
        ("hill", "size", {}, "A pressure is below zero", "-21.9"),
    ],
)
def test_the_audit_finds_what_the_config_forgot(name, action, case, kind, words):
    run = run_of(name, action, load_cases=[case])
    (found,) = (x for x in run.assessment(1).verdict.reservations if x.kind == kind)
    assert run.is_feasible and words in found.finding and found.advice


def test_only_real_pipes_excuse_a_finding_and_only_as_far_as_it_goes_today(tmp_path):
    text = (tmp_path / "hill.inp").read_text().replace("Hill 90", "Hill 101")
    (tmp_path / "hill.inp").write_text(text)
    assert kinds(run_of("hill", "duplicate")) == set()
    assert kinds(run_of("hill", "size")) == {"A pressure is below zero"}


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("standby", "That node has 10.86 m"),
        ("one-segment", "shuts off all demand"),
        ("suction-trip", "That node has 3.8"),
        ("hill-leak", "emitter then draws water in"),
    ],
)
def test_a_check_that_proves_too_little_has_a_reservation(name, words):
    checked = wdn_opt.check(f"{name}.toml")
    assert checked.feasible and words in " ".join(checked.warnings)


def test_a_load_case_that_exempts_all_is_a_reservation():
    checked = wdn_opt.check("line.inp", settings={"limits": {"exempt": ["A", "B", "C"]}})
    assert "no pressure is checked" in checked.warnings[0]


def test_an_outage_that_is_dropped_is_a_reservation():
    checked = wdn_opt.check("hill.inp", settings={"load_cases": [{"outages": "all"}]})
    assert "the outage of P1, P2 cuts demand off" in checked.warnings[0]


@pytest.mark.parametrize(("name", "flow"), [("hill-leak", 8.7), ("fire-velocity", 40.2)])
def test_the_available_flow_is_one_that_is_sound(name, flow):
    assert wdn_opt.check(f"{name}.toml").hydrants.available_flow[0] == pytest.approx(flow, abs=0.1)


@pytest.mark.parametrize(("name", "pressure"), [("zone-edge", -13.03), ("no-coordinates", -22.4)])
def test_no_junction_drops_out_of_its_zone(name, pressure):
    checked = wdn_opt.check(f"{name}.toml")
    assert checked.breaches.set_index("id").value["C"] == pytest.approx(pressure, abs=0.05)
    assert ("C has no coordinates" in str(checked.problem.notes)) == (name == "no-coordinates")


def test_a_file_of_several_zones_gives_the_one_of_that_name(cli, tmp_path):
    assert wdn_opt.check("districts.toml").load_cases.demand[0] == pytest.approx(35)
    assert "east 2" in " ".join(cli("check", "districts.toml").out.split())
    other = wdn_opt.load_problem(
        "districts.toml", settings={"zones": {"north": {"file": "districts.csv"}}}
    )
    assert "nothing in it is labelled 'north'" in other.notes[1]

    squares = {
        "west": [[0, -9], [700, -9], [700, 9], [0, 9]],
        "East": [[800, -9], [2000, -9], [2000, 9], [800, 9]],
    }
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {"type": "Polygon", "coordinates": [ring]},
        }
        for name, ring in squares.items()
    ]
    (tmp_path / "zone-edge.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    assert wdn_opt.load_problem("zone-edge.toml").config.zones["east"] == ["B", "C"]


def test_the_state_of_a_valve_is_obeyed(tmp_path):
    problem = wdn_opt.load_problem("valve-shut.toml")
    for own in (problem, wdn_opt.load_problem(problem.saved_config() | {"network": "line.inp"})):
        assert wdn_opt.check(own).segments.set_index("segment").delivered[1] == pytest.approx(
            0, abs=1e-3
        )

    valves = pd.DataFrame({"link": ["P1", "P2"], "node": ["R", "A"], "operable": [True, False]})
    assert (
        wdn_opt.load_problem("line.inp", settings={"isolation_valves": valves}).segments.count == 1
    )
    (tmp_path / "valve-shut.csv").write_text("link,node,status\nP1,R,ajar\n")
    with pytest.raises(wdn_opt.InputError, match="line 2: status 'ajar'"):
        wdn_opt.load_problem("valve-shut.toml")


def test_emitters_alone_are_the_demand():
    assert wdn_opt.check("sprinklers-burst.toml").segments.delivered.min() == pytest.approx(
        0, abs=1e-3
    )


@pytest.mark.parametrize(("name", "words"), [("price-od", "no bore"), ("price-pesos", "ambiguous")])
def test_a_price_list_in_doubt_is_refused(name, words):
    with pytest.raises(wdn_opt.InputError, match=words):
        wdn_opt.load_problem(f"{name}.toml")


def test_what_a_price_is_for_is_read_from_a_column_or_a_format(tmp_path):
    def first_price(**settings):
        problem = wdn_opt.load_problem("price-unit-column.toml", settings=settings)
        return problem.config.catalogues["mains"].cost[0]

    assert first_price() == pytest.approx(12 / 0.3048)
    book = openpyxl.Workbook()
    for row in (["Diameter (mm)", "Price"], [100, 72], [150, 120.5]):
        book.active.append(row)
    for cell in ("B2", "B3"):
        book.active[cell].number_format = '0.00" per 6 m"'
    book.save(tmp_path / "prices.xlsx")
    assert first_price(catalogues={"mains": {"file": "prices.xlsx"}}) == pytest.approx(12)


def test_a_demand_that_falls_is_noted():
    assert "the demand at N falls in year 15" in str(wdn_opt.load_problem("estate.toml").notes)


def test_leakage_of_zero_changes_nothing():
    assert wdn_opt.evaluate("leakage-zero.inp").pressure.A.iloc[0] == pytest.approx(39.69, abs=0.01)


def test_an_arabic_id_does_not_split_its_size(caplog):
    run = wdn_opt.run("pdf-scripts.toml", objectives=["cost"])
    labels = [text.get_text() for text in wdn_opt.plot_design(run, 1).findobj(Text)]
    assert any("-3\u200e: " in label for label in labels)
    run.export(1, "design.pdf")
    assert "findfont" not in caplog.text
