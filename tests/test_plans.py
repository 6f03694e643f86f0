"""Plans in stages. Expected optima come from trying every plan, on ordinary problems."""

import copy
import itertools
import json
import re

import numpy as np
import pandas as pd
import pytest
from helpers import SIZING, SMALL, assessed_run, pdf_pages, problem_of, simulate
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import load_workbook
from spreadsheets import Recalculated
from village import DAY, DECISIONS, LIMITS, village

import wdn_opt
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.errors import InputError
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.output.report.content import report_content
from wdn_opt.problem.decisions import nearest_to_existing
from wdn_opt.problem.plan import Plan
from wdn_opt.search.ledger import Ledger
from wdn_opt.search.plans.budgets import fitted_to_budgets
from wdn_opt.search.runner import Runner

pytestmark = pytest.mark.filterwarnings("ignore:Not all curves")
RATE, YEARS, GROWTH = 0.04, (0, 10, 20), (2.8, 3.6, 5.0)
REINFORCING = SIZING | {
    "objectives": ["cost"],
    "decisions": [{"pipes": "all", "action": "duplicate"}],
}
DISTRICT = SMALL.replace("[RESERVOIRS]", "HILL 35 0\nEAST 12 12\n[RESERVOIRS]").replace(
    "[OPTIONS]",
    "F1 J1 HILL 900 150 130\nF2 J2 HILL 300 150 130\nF3 R HILL 2500 150 130\n"
    "STREET HILL EAST 200 150 130\n[OPTIONS]",
)


def staged(growth=GROWTH, budgets=(None, None, None)):
    stages = zip(YEARS, growth, budgets)
    return {
        "plan": {"discount_rate": RATE},
        "stages": [{"year": year, "growth": g, "budget": b} for year, g, b in stages],
    }


def every_plan(stages, jobs, engine="epanet"):
    """Rows of: the capital of each stage, and the energy of each; for all feasible plans.

    `stages` are ordinary problems. Each of the first `jobs` decisions is done once, and stays.
    """
    choices, undone = stages[0].choices, nearest_to_existing(stages[0])[:jobs]
    designs = np.array(list(itertools.product(*map(range, choices.sizes))), np.uint8)
    bills = []
    for problem in stages:
        solved, least = confirm(problem, designs, engine=engine), {}
        for design, cost in zip(designs[solved.is_feasible], solved.scores[solved.is_feasible, 0]):
            key = tuple(design[:jobs])
            least[key] = min(least.get(key, np.inf), cost - choices.capital(design))
        bills.append(least)
    for final in bills[-1]:
        prices = choices.cost[np.arange(jobs), final]
        for when in map(np.array, itertools.product(range(len(stages)), repeat=jobs)):
            built = [tuple(np.where(when <= n, final, undone)) for n in range(len(stages))]
            if all(key in own for key, own in zip(built, bills)):
                capital = np.bincount(when, prices, len(stages))
                yield capital, np.array([own[key] for key, own in zip(built, bills)])


def worth(amounts):
    return sum(amount / (1 + RATE) ** year for amount, year in zip(amounts, YEARS))


@pytest.fixture(scope="module")
def capitals(tmp_path_factory):
    """By stage, of every feasible plan for the three pipes."""
    folder = tmp_path_factory.mktemp("town")
    stages = [problem_of(folder, **REINFORCING, load_cases=[{"growth": g}]) for g in GROWTH]
    return np.array([capital for capital, _ in every_plan(stages, 3)])


@pytest.mark.parametrize("algorithm", ["auto", "nsga2", "cross-entropy"])
def test_it_finds_the_optimum_in_which_an_early_main_is_laid_larger(tmp_path, capitals, algorithm):
    problem = problem_of(tmp_path, **REINFORCING, **staged())
    run = wdn_opt.run(problem, algorithm=algorithm, evaluations=900)
    best = min(capitals, key=worth)
    assert run.front.cost[0] == pytest.approx(worth(best)) and "tried_every_design" not in run.info
    assert run.stages.capital.tolist() == pytest.approx(best)
    assert best[0] > capitals[:, 0].min()  # more than the first stage alone needs
    if algorithm == "auto":
        now, _, alone = run.info["baselines"]
        assert now["cost"] == pytest.approx(capitals[~capitals[:, 1:].any(axis=1), 0].min())
        assert alone["fails_from_year"] or alone["cost"] > run.front.cost[0]


def test_a_budget_that_binds(tmp_path, capitals):
    budget = min(capitals, key=worth)[0] - 1
    problem = problem_of(tmp_path, **REINFORCING, **staged(budgets=(budget, None, None)))
    run = wdn_opt.run(problem, evaluations=900)
    assert run.front.cost[0] == pytest.approx(min(map(worth, capitals[capitals[:, 0] <= budget])))
    assert run.stages.capital[0] <= budget and run.stages.feasible.all()


def test_budgets_that_no_plan_fits(cli, tmp_path, capitals):
    budgets = np.array([capitals[:, 0].min(), 0, 0])
    problem = problem_of(tmp_path, **REINFORCING, **staged(budgets=budgets.tolist()))
    run = wdn_opt.run(problem, evaluations=900, out="job", report=False)
    assert not run.is_feasible and (run.stages.capital <= budgets).all()
    assert run.stages.feasible.tolist() == [True, False, False]
    assert run.info["breaches"][0].startswith("from year 10")
    least = (capitals - budgets).clip(0).sum(axis=1).min()
    assert sum(run.info["more_needed"]) == pytest.approx(least)
    assert "more in year" in run.info["reasons"][0]
    checked = cli("check", "job")
    assert checked.code == 1 and "in year 10" in checked.out
    assert cli("check", "job", "--year", 5).code == 0
    assert "misses a limit or a budget" in cli("export", "job", 1, "--year", 0, "-o", "a.inp").err


def test_equipment_with_other_levels_in_each_stage(tmp_path):
    decisions = [DECISIONS[kind][0] for kind in ("enlarge", "pump")]
    decisions += [{"controls": "all", "step": 2}]
    keys = {"limits": LIMITS | {"tank_drawdown": 0.1}, "plan": {"discount_rate": RATE}}
    growth, spans = (0.6, 1.0, 1.6), (10, 10, 5)
    stages = [
        village(
            tmp_path,
            decisions,
            **keys,
            load_cases=[DAY | {"growth": g}],
            energy={"price": 0.1, "years": span},
        )
        for g, span in zip(growth, spans)
    ]
    least = min(worth(capital + energy) for capital, energy in every_plan(stages, 2, "native"))
    problem = village(
        tmp_path, decisions, **keys | staged(growth), energy={"price": 0.1, "years": 25}
    )
    run = wdn_opt.run(problem, evaluations=1500, out=tmp_path / "job", report=False)
    assert run.front.cost[0] == pytest.approx(least, rel=1e-4)
    assert run.stages[["present_worth", "energy"]].to_numpy().sum() == pytest.approx(
        run.front.cost[0]
    )
    assert run.equipment.query("kind == 'pump'").year.tolist() in ([10], [20])
    again = wdn_opt.evaluate(problem, run.designs, equipment=run.equipment)
    assert again.summary.cost[0] == pytest.approx(run.front.cost[0])
    opened, plan = wdn_opt.load_run(tmp_path / "job"), Plan(problem)
    assert np.array_equal(plan.by_stage(opened.options), plan.by_stage(run.options))
    for suffix in ("xlsx", "pdf"):
        opened.export(1, tmp_path / f"plan.{suffix}")
    projects = [row[2] for row in load_workbook(tmp_path / "plan.xlsx")["Projects"].values]
    assert any(work.startswith("pump") for work in projects)


def test_each_stages_export_gives_its_pressures_and_bears_its_growth(tmp_path):
    run = wdn_opt.run(problem_of(tmp_path, **REINFORCING, **staged()), evaluations=600)
    for year, growth, borne in zip(YEARS, GROWTH, run.stages.bears_growth):
        run.export("cheapest", tmp_path / "stage.inp", year=year + 1)
        model, results = simulate(tmp_path / "stage.inp")
        assert model.get_node("J2").base_demand == pytest.approx(0.015 * growth)
        laid = run.designs.query(f"year <= {year}")["pipe"]
        assert sorted(model.pipe_name_list[3:]) == [f"{name}_dup" for name in laid]
        ours = wdn_opt.evaluate(run.problem, run.designs, year=year).pressure.iloc[0]
        assert results.node["pressure"].iloc[0][ours.index].tolist() == pytest.approx(
            ours.tolist(), abs=0.005
        )
        text = (tmp_path / "stage.inp").read_text()
        for factor, holds in ((borne / growth, True), (borne / growth * 1.005, False)):
            more = text.replace("[OPTIONS]", f"[OPTIONS]\nDEMAND MULTIPLIER {factor}")
            (tmp_path / "more.inp").write_text(more)
            pressure = simulate(tmp_path / "more.inp")[1].node["pressure"].iloc[0]
            assert (pressure[["J1", "J2"]].min() >= 19.999) == holds


@pytest.mark.parametrize("extended", [False, True])
def test_a_new_district_is_absent_until_it_draws_water(cli, tmp_path, extended):
    """At first the hill could not have its pressure; but then it is not yet connected."""
    keys = REINFORCING | {
        "zones": {"new": ["HILL", "EAST"]},
        "decisions": [{"pipes": ["F1", "F2", "F3"], "optional": True}, {"pipes": ["STREET"]}],
        "limits": {"min_pressure": 20},
        "load_cases": [
            {"name": "today", "min_pressure": 30},
            {"name": "day", "extended": extended, "duration": 2 if extended else None},
            {"name": "fire", "hydrants": "new", "fire_flow": 5, "min_pressure": 10},
        ],
        "plan": {"discount_rate": RATE},
        "stages": [
            {"year": 0, "growth_at": {"new": 0}},
            {"year": 10, "load_cases": ["day", "fire"]},
        ],
    }
    run = wdn_opt.run(problem_of(tmp_path, DISTRICT, **keys), evaluations=600, out="job")
    laid = run.designs.query("action == 'size'")
    assert run.is_feasible and set(laid.year) == {10} and "STREET" in set(laid["pipe"])
    assert run.stages.capital[0] == 0 and len(laid) < 4
    before = wdn_opt.evaluate(run.problem, year=0)
    assert before.summary.feasible[0] and before.summary.cost[0] == 0
    assert before.flow[["F1", "F2", "F3", "STREET"]].isna().all(axis=None)
    assert cli("export", "job", "-o", "plan.geojson").code == 0
    features = json.loads((tmp_path / "plan.geojson").read_text())["features"]
    years = {f["properties"].get("pipe"): f["properties"].get("year") for f in features}
    assert (years["STREET"], years["P1"]) == (10, None)
    with pytest.raises(InputError, match="never builds pipe STREET"):
        wdn_opt.evaluate(run.problem, laid.query("pipe != 'STREET'"))


@pytest.mark.parametrize("objectives", [["cost"], ["cost", "entropy"]])
def test_one_stage_at_year_0_changes_nothing(objectives):
    how = {"objectives": objectives, "evaluations": 600}
    plain = wdn_opt.run("hanoi", **how)
    staged = wdn_opt.run("hanoi", settings={"stages": [{"year": 0}]}, **how)
    assert staged.designs.drop(columns="year").equals(plain.designs)


def test_a_fronts_measures_are_those_of_its_worst_stage(tmp_path):
    keys = REINFORCING | {"objectives": ["cost", "resilience"]}
    problem = problem_of(tmp_path, **keys, **staged())
    run = wdn_opt.reliability(wdn_opt.run(problem, evaluations=900))
    by_stage = [
        wdn_opt.evaluate(
            problem_of(tmp_path, **keys, load_cases=[{"growth": growth}]),
            run.designs.assign(diameter=run.designs.diameter * (run.designs.year <= year)),
        ).summary.resilience
        for year, growth in zip(YEARS, GROWTH)
    ]
    assert len(run.front) > 5 and len(run.failures.table) == len(run.front)
    assert run.front.resilience.tolist() == pytest.approx(np.min(by_stage, axis=0), abs=1e-6)
    found = wdn_opt.pymoo_problem(problem).evaluate(run.options, return_values_of=["F"])
    assert found * [1, -1] == pytest.approx(run.front[["cost", "resilience"]].to_numpy(), abs=1e-4)


def test_it_resumes_exactly_from_any_turn():
    problem = wdn_opt.load_problem("new-york-stages").with_search(evaluations=1500)
    whole, states = Runner(Evaluator(problem, threads=1)), []
    whole.run(after_step=lambda: states.append(copy.deepcopy(whole.state())))
    for state in (states[len(states) // 2], states[-6]):
        resumed = Runner(Evaluator(problem, threads=2))
        resumed.restore(state)
        resumed.run()
        assert (
            resumed.ledger.archive.designs.tolist() == whole.ledger.archive.designs.tolist() != []
        )
    assert whole.ledger.evaluations <= 1500


def test_a_run_is_taken_further_and_a_study_runs_it(cli, tmp_path):
    first = wdn_opt.run("new-york-stages", evaluations=300, out="job", report=False)
    more = cli("run", "new-york-stages", "--out", "job", "--resume", "--evaluations", 900)
    assert more.code == 0 and "put off parts of that design" in more.out
    assert wdn_opt.load_run("job").front.cost[0] <= first.front.cost[0]
    (tmp_path / "study.toml").write_text(
        'cases = ["new-york-stages"]\nseeds = 1\nevaluations = 300'
    )
    study = wdn_opt.run_study("study.toml", "study", workers=1)
    assert study.runs.least_cost[0] == pytest.approx(first.front.cost[0])


@given(st.integers(0, 2**32))
def test_a_job_is_done_once_and_stays(seed):
    plan = Plan(NEW_YORK)
    rows = np.random.default_rng(seed).integers(plan.sizes, size=(4, len(plan.sizes)))
    designs = plan.by_stage(rows.astype(np.uint8))
    assert ((designs[:-1] == designs[1:]) | (designs[:-1] == 0)).all()
    assert np.array_equal(plan.by_stage(plan.of_stages(designs)), designs)


NEW_YORK = wdn_opt.load_problem("new-york-stages")


# Two dead ends lack pressure. The short pipe cures three junctions, and the long one one.
DEAD_ENDS = SMALL.replace(
    "[RESERVOIRS]", "A 12 9\nB 12 0.1\nC 12 0.1\nD 12 9\n[RESERVOIRS]"
).replace(
    "[OPTIONS]",
    "SHORT J1 A 500 60 130\nAB A B 9 99 130\nAC A C 9 99 130\nLONG J2 D 900 60 130\n[OPTIONS]",
)


@pytest.mark.parametrize(("later", "years"), [(None, [0, 10]), (8999, [0, np.nan])])
def test_the_job_that_cures_least_for_its_price_waits_for_money(tmp_path, later, years):
    stages = [{"year": 0, "budget": 9500}, {"year": 10, "budget": later}]
    problem = problem_of(tmp_path, DEAD_ENDS, **REINFORCING, stages=stages)
    ledger, both = Ledger(Evaluator(problem)), [3, 6]  # SHORT costs 5,000, and LONG 9,000
    design = np.isin(range(7), both).astype(np.uint8)
    fitted = fitted_to_budgets(ledger, ledger.plan.all_now(design[None])[0])
    assert ledger.plan.years_of(fitted[None])[0, both] == pytest.approx(years, nan_ok=True)


def test_what_comes_first(tmp_path):
    wdn_opt.run(
        problem_of(tmp_path, DEAD_ENDS, **REINFORCING),
        out=tmp_path / "job",
        evaluations=500,
        report=False,
    )
    table = pd.read_csv(tmp_path / "job/priorities.csv")
    assert table.work.tolist() == ["none yet", "pipe SHORT", "pipe LONG"]
    assert table.capital_so_far.tolist() == [0, 5000, 14000]
    assert table.junctions_failing.tolist() == [4, 1, 0]
    assert table.all_limits_met.tolist() == [False, False, True]


def test_a_budget_on_capital_alone(cli, tmp_path):
    keys = {"load_cases": [DAY | {"multiplier": 2}], "limits": LIMITS | {"tank_drawdown": 0.1}}
    problem = village(tmp_path, DECISIONS["pump"], **keys)
    budget = wdn_opt.run(problem, out="job", report=False).front.capital[0]
    export = "export", "job", "--budget", budget, "-o", "design.inp"
    assert "--capital-only" in cli(*export).err
    assert cli(*export, "--capital-only").code == 0


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"stages": [{"year": 10}, {"year": 5}]}, "year 5 is listed after year 10"),
        ({"stages": [{"year": 2030}]}, r"stages\[1\].year: .* from now"),
        ({"plan": {"discount_rate": 5}}, "plan.discount_rate: .* Write 5% as 0.05"),
        ({"stages": [{"year": 0, "load_cases": ["bse"]}]}, r"stages\[1\].*Did you mean 'base'"),
        ({"stages": [{"year": 0, "growth_at": {"99": 2}}]}, "growth_at: .* no junction '99'"),
        ({"energy": {"price": 1, "years": 30}}, "leaves none for the stage of year 30"),
    ],
)
def test_bad_stages(keys, words):
    with pytest.raises(InputError, match=words):
        wdn_opt.load_problem("new-york-stages", settings=keys)


def test_a_year_needs_a_plan_and_a_stage():
    with pytest.raises(InputError, match=r"no \[\[stages"):
        wdn_opt.check("hanoi", year=3)
    with pytest.raises(InputError, match="line 2: year is 7"):
        wdn_opt.evaluate(NEW_YORK, pd.DataFrame({"pipe": [7], "diameter": [144], "year": [7]}))


def test_a_plans_documents_say_what_to_build_when(tmp_path):
    run = wdn_opt.run("new-york-stages", evaluations=600)
    run.export(1, tmp_path / "a.xlsx")
    sheets = Recalculated(tmp_path / "a.xlsx")
    assert sheets.agrees_with_saved_values()
    for cell in sheets.book["Stages"]["B"][1:]:
        cell.value = 0  # the discount rate
    assert sheets.value("Summary", "B2") == pytest.approx(run.stages.capital.sum())
    run.export(1, tmp_path / "a.pdf", year=0)
    first = pdf_pages(tmp_path / "a.pdf")[0]
    for stage in run.stages.itertuples():
        assert re.search(rf"Year {stage.year:g} [^Y]* {stage.capital:,.0f}", first)
    assert f"in present worth {run.front.cost[0]:,.0f} USD" in first


def test_a_saved_plans_report_invents_no_warning(tmp_path):
    wdn_opt.run("new-york-stages", evaluations=600, out=tmp_path, report=False)
    stages = report_content(assessed_run(tmp_path))
    assert [stage["plan"]["otherStages"] for stage in stages] == [[""]] * 3
    assert len({str(stage["priorities"]) for stage in stages}) == 1


def test_works_that_fail_until_the_demand_has_grown_get_a_warning(tmp_path):
    """A wide main beside P1 lifts J1 above its limit while the demand is still low."""
    limits = {"min_pressure": 20, "max_pressure_at": {"J1": 49}}
    stages = [{"year": 0}, {"year": 10, "growth": 2.5}]
    problem = problem_of(tmp_path, **REINFORCING | {"limits": limits}, stages=stages)
    design = pd.DataFrame({"pipe": ["P1"], "diameter": [300], "year": [10]})
    found = wdn_opt.check(problem, designs=design, year=10)
    early = SMALL.replace("[OPTIONS]", "TWIN R J1 1000 300 130\n[OPTIONS]")
    (tmp_path / "early.inp").write_text(early)
    excess = simulate(tmp_path / "early.inp")[1].node["pressure"].J1.iloc[0] - 49
    (warning,) = [words for words in found.warnings if "the stage before" in words]
    assert found.feasible
    assert float(re.search(r"J1 is ([\d.]+) m above", warning)[1]) == pytest.approx(
        excess, abs=0.01
    )
