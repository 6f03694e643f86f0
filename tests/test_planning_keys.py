"""Water age, leakage, and the keys that save a script."""

import tomllib

import openpyxl
import pytest
import wntr
from helpers import cheapest_by_enumeration, problem_of, simulate
from village import CATALOGUES, VILLAGE, village

import wdn_opt
from wdn_opt.assessment.examiner import StageExaminer
from wdn_opt.problem.built import BuiltDesign

ENGINES = pytest.mark.parametrize("engine", ["native", "epanet"])
DAY = {"name": "day", "extended": True}
LEAKY = VILLAGE.replace("[CURVES]", "[EMITTERS]\nB 0.3\nD 0.4\n[CURVES]")
# Power is cheap at night, so a wide band pays, and makes the water older.
TARIFFED = VILLAGE.replace(
    "[CONTROLS]", "price 0.2 1 1 3\n[ENERGY]\nGLOBAL PATTERN price\n[CONTROLS]"
)
TAGGED = VILLAGE.replace("[END]", "[TAGS]\nLINK 1 road\nLINK 2 road\nLINK 4 field\n[END]")


def exported(folder, problem, design=None, case=0):
    built = BuiltDesign(problem, problem.choices.existing if design is None else design)
    (folder / "out.inp").write_bytes(built.inp(built.load_cases[case]).encoded())
    return folder / "out.inp"


def mean_age(path):
    model = wntr.network.WaterNetworkModel(str(path))
    model.options.quality.parameter = "AGE"
    nodes = wntr.sim.EpanetSimulator(model).run_sim(file_prefix=str(path.with_name("age"))).node
    age, demand = (nodes[x][model.junction_name_list].iloc[-24:] for x in ("quality", "demand"))
    return (age * demand).sum(axis=None).sum() / demand.sum().sum() / 3600


def ageing(folder, **limits):
    case = DAY | {"repeat": 6}
    limits = {"min_pressure": 20, "pressure_nodes": "demand"} | limits
    return village(
        folder, [{"controls": "all", "step": 0.5}], TARIFFED, load_cases=[case], limits=limits
    )


def test_a_limit_on_age_gives_the_cheapest_design_that_keeps_it(tmp_path):
    free = wdn_opt.run(ageing(tmp_path), evaluations=300)
    hours = round(0.8 * mean_age(exported(tmp_path, free.problem, free.options[0])), 1)
    problem = ageing(tmp_path, max_mean_age=hours)
    assert "mean age is" in wdn_opt.evaluate(problem, free.options).breaches[1][0]
    run = wdn_opt.run(problem, evaluations=300)
    assert run.is_feasible and mean_age(exported(tmp_path, problem, run.options[0])) <= hours + 0.02
    assert free.front.cost[0] < run.front.cost[0] <= 1.002 * cheapest_by_enumeration(problem)


def test_the_existing_network_keeps_its_own_age(tmp_path):
    problem = ageing(tmp_path, max_mean_age="existing")
    assert wdn_opt.check(problem).feasible
    assert problem.load_cases[0].max_mean_age() == pytest.approx(
        mean_age(exported(tmp_path, problem)), rel=0.01
    )


def test_init_limits_the_age(tmp_path):
    (tmp_path / "town.inp").write_text(VILLAGE)
    config = wdn_opt.init(tmp_path / "town.inp", reinforce=True)
    today = wdn_opt.load_problem(config, settings={"load_cases": [DAY | {"repeat": True}]})
    age = mean_age(exported(tmp_path, today))
    assert tomllib.loads(config.read_text())["limits"]["max_mean_age"] == pytest.approx(
        max(1.25 * age, age + 3), abs=0.3
    )


@ENGINES
def test_leakage_is_reported_and_priced(tmp_path, engine):
    text = LEAKY.replace("LINK P CLOSED IF NODE T ABOVE 5", "").replace(
        "T 40 3 0.5 6 10", "T 40 3 0.5 6 40"
    )
    plain = village(tmp_path, [], text, load_cases=[DAY])
    pressure = simulate(exported(tmp_path, plain))[1].node["pressure"].iloc[:-1]
    daily = (0.3 * pressure.B**0.5 + 0.4 * pressure.D**0.5).mean() * 86.4
    free = wdn_opt.evaluate(plain, engine=engine).summary.iloc[0]
    priced = wdn_opt.evaluate(
        plain, settings={"leakage": {"price": 0.5}}, engine=engine
    ).summary.iloc[0]
    assert free.leakage == pytest.approx(daily, rel=1e-3) and "leakage_cost" not in free
    assert priced.leakage_cost == pytest.approx(daily * 0.5 * 365 * 5, rel=1e-3)
    assert (priced.energy, priced.cost) == pytest.approx(
        (free.energy, free.cost + priced.leakage_cost)
    )


def test_a_price_on_leakage_lowers_the_valve_and_the_workbook_adds_up(tmp_path):
    problem = village(
        tmp_path, [{"valves": "V", "settings": [20, 25, 32]}], LEAKY, leakage={"price": 1}
    )
    run = wdn_opt.run(problem, evaluations=20)
    assert run.equipment.value.tolist() == ["20"]
    run.export(1, tmp_path / "design.xlsx")
    rows = {
        x[0]: x[1]
        for x in openpyxl.load_workbook(tmp_path / "design.xlsx", data_only=True)["Summary"].values
    }
    assert rows["Leaked water"] == pytest.approx(run.front.leakage_cost[0])
    assert rows["Cost"] == pytest.approx(rows["Leaked water"] + rows["Pumping energy"])


@pytest.mark.parametrize("exponent", [0.5, 1.0])
def test_a_share_of_the_demand_becomes_leakage(tmp_path, exponent):
    problem = village(tmp_path, [], load_cases=[DAY], leakage={"share": 0.2, "exponent": exponent})
    model, results = simulate(exported(tmp_path, problem))
    assert results.node["demand"][model.junction_name_list].iloc[:-1].sum(
        axis=1
    ).mean() == pytest.approx(0.018, rel=0.01)
    assert wdn_opt.evaluate(problem).summary.leakage[0] == pytest.approx(0.2 * 18 * 86.4, rel=0.005)
    a, b = (model.get_node(name).emitter_coefficient for name in "AB")
    assert a / b == pytest.approx((600 + 900 + 300) / (900 + 200))
    again = wdn_opt.load_problem(problem, settings={"objectives": ["cost"]})
    assert again.network.emitters.resistance == pytest.approx(problem.network.emitters.resistance)


@pytest.mark.parametrize(
    "selection, pipes",
    [
        ({"tag": ["road", "field"], "max_diameter": 150}, ["2", "4"]),
        ({"min_diameter": 200}, ["1", "3"]),
        ({"zone": "east"}, ["2", "3"]),
        ({"zone": "east", "tag": "road"}, ["2"]),
    ],
)
def test_pipes_by_tag_zone_and_diameter(tmp_path, selection, pipes):
    problem = village(tmp_path, [{"pipes": selection}], TAGGED, zones={"east": ["A", "B"]})
    assert [problem.network.link_ids[x.pipes[0]] for x in problem.choices.decisions] == pipes


def test_cost_factors_reach_the_cost_and_the_workbook(tmp_path):
    decision = {"pipes": "all", "cost_factor_at": {"road": 1.5, "east": 2, "1": 3}}
    catalogues = {"mains": {"diameter": [200], "cost": [10]}}
    problem = village(
        tmp_path, [decision], TAGGED, zones={"east": ["A", "B"]}, catalogues=catalogues
    )
    run = wdn_opt.run(problem, evaluations=5)
    assert run.designs.cost.tolist() == [600 * 30, 900 * 15, 200 * 20, 300 * 10]
    run.export(1, tmp_path / "design.xlsx")
    cells = [
        x
        for row in openpyxl.load_workbook(tmp_path / "design.xlsx")["Quantities"].values
        for x in row
    ]
    assert any(str(cell).startswith("='Prices'") and str(cell).endswith("*1.5") for cell in cells)


@ENGINES
def test_new_demands_follow_the_patterns_and_the_multiplier(tmp_path, engine):
    case = DAY | {"multiplier": 0.8, "growth": 1.1, "new_demand_at": {"east": 3, "empty": 2}}
    zones = {"east": ["A", "B", "C"], "empty": ["C", "IN"]}
    text = VILLAGE.replace("C 0 0\nD 2", "C 0 0 day\nD 2")
    problem = village(tmp_path, [], text, load_cases=[case], zones=zones)
    for old, new in (
        ("A 5 6", "A 5 7.8"),
        ("B 12 9", "B 12 11.7"),
        ("C 0 0 ", "C 0 1 "),
        ("D 2 3", "D 2 3.3"),
        ("IN 0 0", "IN 0 1"),
    ):
        text = text.replace(old, new)
    by_hand = wdn_opt.evaluate(village(tmp_path, [], text, load_cases=[DAY | {"multiplier": 0.8}]))
    assert wdn_opt.evaluate(problem, engine=engine).pressure.to_numpy() == pytest.approx(
        by_hand.pressure.to_numpy(), abs=0.01
    )


def test_a_stage_keeps_the_new_demand_of_the_one_before(tmp_path):
    stages = [
        {"year": 0},
        {"year": 1, "new_demand_at": {"C": 2}},
        {"year": 2, "new_demand_at": {"A": 1}},
    ]
    problem = village(tmp_path, [], stages=stages)
    demands = []
    for stage in problem.in_stages:
        (tmp_path / "out.inp").write_bytes(
            BuiltDesign(stage, stage.choices.existing).inp().encoded()
        )
        model = wntr.network.WaterNetworkModel(str(tmp_path / "out.inp"))
        demands.append([round(1000 * model.get_node(name).base_demand, 6) for name in "AC"])
    assert demands == [[6, 0], [6, 2], [7, 2]]


@ENGINES
@pytest.mark.parametrize(
    "stop, freeboard, holds", [(5, 0.18, True), (5, 0.19, False), (5.9, 0, True), (6, 0, False)]
)
def test_freeboard(tmp_path, engine, stop, freeboard, holds):
    text = VILLAGE.replace("ABOVE 5", f"ABOVE {stop}")
    problem = village(tmp_path, [], text, limits={"tank_freeboard": freeboard}, load_cases=[DAY])
    assert wdn_opt.evaluate(problem, engine=engine).summary.feasible[0] == holds


def test_one_days_bill(tmp_path, cli):
    yearly, daily = (
        village(
            tmp_path,
            [{"controls": "all", "step": 2}],
            energy={"price": 0.1, span: True},
            units={"currency": "USD"},
        )
        for span in ("yearly", "daily")
    )
    assert 365 * wdn_opt.evaluate(daily).summary.cost[0] == pytest.approx(
        wdn_opt.evaluate(yearly).summary.cost[0]
    )
    wdn_opt.run(daily, evaluations=20, out=tmp_path / "run", report=False)
    out = cli("run", tmp_path / "run" / "run.json", "--evaluations", 20, "--no-report").out
    assert "cost (USD a day)" in out and "0.1 USD a kWh" in out


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"decisions": [{"pipes": {"tag": "rod"}}]}, r"decisions\[1\].pipes.tag: .*road"),
        ({"decisions": [{"pipes": {"zone": "x"}}]}, r"pipes.zone: there is no zone 'x'"),
        ({"decisions": [{"pipes": {"min_diameter": 900}}]}, "no pipe meets all of that"),
        ({"decisions": [{"pipes": "all", "cost_factor_at": {"x": 2}}]}, "no pipe, tag or zone 'x'"),
        ({"load_cases": [{"new_demand_at": {"x": 2}}]}, r"load_cases\[1\].new_demand_at"),
        ({"limits": {"max_mean_age": 20}}, "Add a load case with extended"),
        ({"limits": {"max_mean_age": "today"}}, "max_mean_age: 'today' is not valid"),
        ({"leakage": {}}, "has no leaks. Add share"),
        ({"leakage": {"share": 0.2, "price": 1}}, r"Add \[energy\]"),
        ({"energy": {"daily": True, "years": 3}}, "daily counts one day's energy"),
    ],
)
def test_bad_keys_are_refused(tmp_path, keys, message):
    with pytest.raises(wdn_opt.InputError, match=message):
        problem_of(tmp_path, TAGGED, catalogues=CATALOGUES, **keys)


def test_the_refusal_of_a_leakage_section_points_to_the_key(tmp_path):
    with pytest.raises(wdn_opt.InputError, match=r"under \[leakage\] in the config"):
        problem_of(tmp_path, VILLAGE.replace("[END]", "[LEAKAGE]\n1 2 0.5\n[END]"))


def test_todays_figures_leave_out_a_new_demand(tmp_path):
    def today(case):
        problem = village(tmp_path, [], load_cases=[case])
        return StageExaminer(problem).today.head

    assert today({"new_demand_at": {"C": 20}}) == pytest.approx(today({}))
