"""Tanks, pumps, control levels, schedules and valves as decisions."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import every_design, random_designs, simulate
from openpyxl import load_workbook
from spreadsheets import Recalculated
from village import DAY, DECISIONS, LIMITS, SITES, VILLAGE, village

import wdn_opt
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.errors import InputError
from wdn_opt.metrics.scores import COST, RESILIENCE
from wdn_opt.output.columns import headed
from wdn_opt.output.equipment_tables import tank_table
from wdn_opt.problem.built import BuiltDesign

pytestmark = pytest.mark.filterwarnings("ignore:Not all curves")  # a replaced pump's stays


def exported(problem, design, path, case=None):
    path.write_bytes(BuiltDesign(problem, design).inp(case).encoded())
    return path


@pytest.mark.parametrize("kind", DECISIONS)
def test_both_engines_and_the_exported_file_agree(tmp_path, kind):
    fire = {"name": "fire", "extended": True, "time": 13, "duration": 2, "extra_demand": {"B": 12}}
    problem = village(tmp_path, DECISIONS[kind], load_cases=[DAY, fire, {"name": "now"}])
    designs = np.vstack([random_designs(problem, 19), problem.choices.existing])
    native, epanet = (confirm(problem, designs, engine=name) for name in ("native", "epanet"))
    is_fed = (epanet.lowest_head[..., :5] > 0).all(axis=(1, 2))
    assert is_fed.sum() >= 3 and np.array_equal(native.is_feasible, epanet.is_feasible)
    assert len(np.unique(epanet.lowest_head[is_fed].round(3), axis=0)) > 2
    assert native.lowest_head[is_fed] == pytest.approx(epanet.lowest_head[is_fed], abs=0.01)
    assert native.scores[is_fed, 0] == pytest.approx(epanet.scores[is_fed, 0], rel=1e-3)
    is_never_empty = epanet.lowest_head[:, 0, problem.network.node_index["T"]] > 40.6
    for row in np.flatnonzero(is_fed & is_never_empty)[:4]:
        path = exported(problem, designs[row], tmp_path / "out.inp", problem.load_cases[0])
        model, results = simulate(path)
        nodes = [problem.network.node_index[name] for name in model.node_name_list]
        last = results.node["head"].iloc[-1][model.node_name_list]
        assert last.to_numpy() == pytest.approx(epanet.last_head[row, 0, nodes], abs=0.02)


def test_the_exported_file_holds_the_design_as_written_and_nothing_unbuilt(tmp_path):
    problem = village(tmp_path, DECISIONS["all"])
    table = pd.DataFrame(
        [
            ("tank", "T", "enlarge", "600"),
            (
                "tank",
                "new_tank2",
                "build",
                "site B, riser 200; volume 200; top 47; depth 3; reserve 1",
            ),
            ("pump", "P", "replace", "30 LPS at 50 m"),
            ("control", "P", "set", "start 3; stop 4"),
            ("valve", "V", "set", "32"),
        ],
        columns=["kind", "id", "action", "value"],
    )
    found = wdn_opt.check(problem, equipment=table)
    assert found.equipment.iloc[:, :4].equals(table)
    assert found.equipment.cost.tolist() == [90_700, 40_700 + 60 * 30, 20_700, 700, 700]
    assert problem.choices.capital(found.design) == found.equipment.cost.sum()
    model, _ = simulate(exported(problem, found.design, tmp_path / "out.inp"))
    assert (model.tank_name_list, model.pump_name_list) == (["T", "new_tank2"], ["P"])
    old, new = (model.get_node(name) for name in model.tank_name_list)
    assert np.pi / 4 * (old.diameter**2 - 10**2) * 5.5 == pytest.approx(600)
    assert (new.elevation, new.min_level, new.init_level, new.max_level) == (43, 1, 2.5, 4)
    assert np.pi / 4 * new.diameter**2 * 4 == pytest.approx(200)
    assert model.pipe_name_list == ["1", "2", "3", "4", "new_tank2_B_riser"]
    assert model.get_link("P").get_pump_curve().points == [pytest.approx((0.03, 50))]
    assert model.get_link("V").initial_setting == pytest.approx(32)
    assert sorted(control.condition._threshold for _, control in model.controls()) == [3, 4]


def test_unbuilt_candidates_have_no_effect(tmp_path):
    plain = village(tmp_path, [])
    problem = village(tmp_path, DECISIONS["all"])
    assert BuiltDesign(problem, problem.choices.existing).inp().rows(
        "PUMPS", "TANKS", "CONTROLS", "CURVES"
    ) == (plain.network.inp.rows("PUMPS", "TANKS", "CONTROLS", "CURVES"))
    for engine in ("native", "epanet"):
        ours, theirs = (wdn_opt.evaluate(p, engine=engine).summary for p in (problem, plain))
        columns = ["cost", "entropy", "resilience", "spare_pressure_m"]
        assert ours[columns].to_numpy() == pytest.approx(theirs[columns].to_numpy(), rel=1e-4)


def test_a_bypass_follows_its_pump_and_a_pump_starts_below_where_it_stops(tmp_path):
    bypass = "[PIPES]\nX R IN 9 50 99 0 Closed\n[CONTROLS]\nLINK X CLOSED IF NODE T BELOW 2\n[END]"
    problem = village(tmp_path, DECISIONS["controls"], VILLAGE.replace("[END]", bypass))
    for design in every_design(problem).tolist():
        lines = BuiltDesign(problem, np.array(design, np.uint8)).inp().rows("CONTROLS")
        start, stop, bypassed = (float(line.fields[7]) for line in lines)
        assert 0.5 <= start == bypassed < stop <= 6


def test_forced_pumps_and_opened_reserves_agree_with_the_file_edited_by_hand(tmp_path):
    case = {"extended": True, "duration": 5, "multiplier": 6, "running": "P", "use_reserves": True}
    ours = village(tmp_path, DECISIONS["schedule"], load_cases=[case])
    text = VILLAGE.replace("T 40 3 0.5", "T 40 3 0").replace("LINK P", ";")
    by_hand = village(
        tmp_path, [], text, load_cases=[case | {"running": [], "use_reserves": False}]
    )
    true = confirm(by_hand, by_hand.choices.existing[None]).last_head[0, 0]
    assert 40 < true[-1] < 40.5
    for engine in ("native", "epanet"):
        found = confirm(ours, np.zeros((1, 4), np.uint8), engine=engine)
        assert found.last_head[0, 0] == pytest.approx(true, abs=0.005)


@pytest.fixture(
    scope="module",
    params=[
        (("enlarge", "pump", "valve"), ["cost", "resilience"]),
        (("pump", "schedule"), ["cost"]),
    ],
    ids=["front", "cost"],
)
def enumerated(request, tmp_path_factory):
    """A problem, and its feasible designs from the cheapest."""
    (kinds, objectives), folder = request.param, tmp_path_factory.mktemp("enumerated")
    decisions = [DECISIONS[kind][0] for kind in kinds] + [{"pipes": [2], "action": "duplicate"}]
    limits = LIMITS | {"tank_drawdown": 0.1}
    problem = village(folder, decisions, objectives=objectives, limits=limits)
    solved = confirm(problem, every_design(problem), engine="native")
    every = pd.DataFrame(
        {"cost": solved.scores[:, COST], "resilience": solved.scores[:, RESILIENCE]}
    )
    best = every[solved.is_feasible].sort_values("cost")
    assert 0 < len(best) < len(every) and best.cost.nunique() > 5
    return problem, best


@pytest.mark.parametrize("algorithm", ["auto", "nsga2", "cross-entropy"])
def test_the_searches_find_what_enumeration_does(enumerated, algorithm):
    problem, best = enumerated
    front = wdn_opt.run(problem, algorithm=algorithm, evaluations=500).front
    assert front.cost[0] == pytest.approx(best.cost.iloc[0], rel=1e-4)
    if "resilience" in problem.config.objectives:
        assert front.resilience.max() == pytest.approx(best.resilience.max(), abs=1e-3)


def test_rules_between_decisions_hold_in_the_verdict(tmp_path):
    decisions = [SITES | {"count": 2, "widths": [9, 12]}, {"schedules": "all", "max_starts": 1}]
    problem, tank = village(tmp_path, decisions), [1, 0, 0, 1, 0]
    (words,) = wdn_opt.evaluate(problem, np.array([*tank, *tank, 1, 0, 1, 0])).breaches.values()
    assert words[:4] == [
        "tank new_tank is not 9 to 12 wide",
        "tank new_tank2 shares its site with another",
        "tank new_tank2 is not 9 to 12 wide",
        "pump P starts more than 1 times a day",
    ]


def test_every_output_shows_the_equipment_and_the_folder_opens_again(cli, tmp_path):
    grown = {"load_cases": [DAY | {"multiplier": 2}], "limits": LIMITS | {"tank_drawdown": 0.1}}
    problem = village(tmp_path, DECISIONS["all"], **grown)
    run = wdn_opt.run(problem, out="job", evaluations=1500, objectives=["cost", "entropy"])
    again, own = wdn_opt.load_run("job"), run.equipment[run.equipment.design == 1]
    pd.testing.assert_frame_equal(again.equipment, run.equipment)
    assert run.front.feasible.all() and "pump" in set(own.kind)
    assert own.cost.sum() + run.designs.query("design == 1").cost.sum() == run.front.capital[0]
    solved = wdn_opt.evaluate(problem, "job/designs.csv").summary
    assert solved.cost.to_numpy() == pytest.approx(run.front.cost.to_numpy())
    assert own.value.iloc[0] in cli("check", "job", "--out", "checked").out
    assert (tmp_path / "checked" / "pumps.png").exists()
    for suffix in ("xlsx", "geojson", "pdf"):
        again.export(1, f"design.{suffix}")
    assert Recalculated("design.xlsx").agrees_with_saved_values()
    book = load_workbook("design.xlsx", data_only=True)
    assert [row[1] for row in book["Equipment"].values][1:] == own.id.tolist()
    assert sum(row[-1] for row in list(book["Quantities"].values)[1:]) == pytest.approx(
        run.front.cost[0]
    )
    features = json.loads((tmp_path / "design.geojson").read_text())["features"]
    assert [f["properties"]["id"] for f in features if "kind" in f["properties"]] == own.id.tolist()
    assert own.value.iloc[0] in (tmp_path / "job" / "report.html").read_text("utf-8")


def test_duty_points_lie_on_the_pumps_curve(tmp_path):
    table = pd.DataFrame(
        {"kind": ["pump"], "id": "P", "action": "replace", "value": "30 LPS at 50 m"}
    )
    points = wdn_opt.check(village(tmp_path, DECISIONS["pump"]), equipment=table).duty_points
    assert len(points) > 5
    assert points["head"].to_numpy() == pytest.approx(
        50 * (4 - (points.flow / 30) ** 2) / 3, abs=0.01
    )


def test_catalogues_may_be_tables(tmp_path):
    (tmp_path / "t.csv").write_text("Volume (ML);Price\n0,2;40000\n0,6;90000\n")
    rows = [
        "Model,Flow (m3/h),Head (m),Cost",
        "A,108,50,20000",
        "B,0,70,26000",
        ",90,58,",
        "B,162,40,",
    ]
    (tmp_path / "p.csv").write_text("\n".join(rows))
    files = {name: {"file": str(tmp_path / f"{name}.csv")} for name in "tp"}
    decisions = [{"tanks": "T", "catalogue": "t"}, {"pumps": "P", "catalogue": "p"}]
    read = village(tmp_path, decisions, catalogues=files).config.catalogues
    assert (read["t"].volume, read["t"].cost) == ([200, 600], [40_000, 90_000])
    assert read["p"].curve == [[(30, 50)], [(0, 70), (25, 58), (45, 40)]]
    assert (read["p"].name, read["p"].cost) == (["A", "B"], [20_000, 26_000])


RULE = "[RULES]\nRULE 1\nIF TANK T LEVEL ABOVE 5.5\nTHEN PUMP P STATUS IS CLOSED\n[END]"
CURVED = VILLAGE.replace("6 10 0", "6 10 0 S").replace("H 22 45", "H 22 45\nS 0 0\nS 7 500")


@pytest.mark.parametrize(
    ("decisions", "keys", "words"),
    [
        (
            [{"pumps": "P"}],
            {"catalogues": {"p": {"curve": [[[0, 9], [5, 12]]], "cost": [1]}}},
            "rises",
        ),
        (
            [{"tanks": "T"}],
            {"catalogues": {"t": {"volume": [1e5], "cost": [1]}}},
            r"under \[units\]",
        ),
        ([{"tanks": "T"}], {"text": CURVED}, r"decisions\[1\].tanks: tank T has a volume curve"),
        ([{"schedules": "P"}], {"text": VILLAGE.replace("[END]", RULE)}, "P is operated by rules"),
        ([{"pumps": "Q"}], {}, "has no pump 'Q'"),
        ([{"pumps": "P", "catalogue": "tanks"}], {}, "lists no curve or power"),
        ([{"tanks": "T", "action": "replace"}], {}, "replace is no action for tanks"),
        ([{"pipes": "all", "step": 1}], {}, "step does not go with pipes"),
        ([{"controls": "P"}, {"schedules": "P"}], {}, "both controls and schedules"),
        ([{"controls": "P", "step": 0.001}], {}, "Take a longer step"),
    ],
)
def test_bad_input(tmp_path, decisions, keys, words):
    with pytest.raises(InputError, match=words):
        village(tmp_path, decisions, **keys)


def test_init_offers_the_pump_without_which_growth_cannot_be_met(cli, tmp_path):
    (tmp_path / "town.inp").write_text(VILLAGE.replace("H 22 45", "H 19.5 42"))
    assert "pumps may be replaced" in cli("init", "town.inp", "--reinforce").out
    run = wdn_opt.run("town.toml", evaluations=1500)
    assert run.front.feasible.all() and len(run.equipment.query("kind != ''"))


def test_a_tanks_volume_is_the_one_that_was_bought(tmp_path):
    built = "site A, riser 100; volume 600; top 44; depth 3; reserve 1"
    jobs = {
        "kind": "tank",
        "id": ["T", "new_tank"],
        "action": ["enlarge", "build"],
        "value": ["200", built],
    }
    problem = village(tmp_path, [*DECISIONS["enlarge"], SITES])
    after, before = (
        wdn_opt.check(problem, equipment=x).assessment for x in (pd.DataFrame(jobs), None)
    )
    table = headed(problem, tank_table(after, before)).set_index("tank")
    existing = np.pi * 5**2 * 5.5
    assert table["volume after (m3)"].to_dict() == pytest.approx(
        {"T": existing + 200, "new_tank": 600}
    )
    assert table["volume before (m3)"]["T"] == pytest.approx(existing)
