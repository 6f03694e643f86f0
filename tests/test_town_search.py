"""The search is useful whenever it is stopped, and says so when it was stopped too soon."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import SIZING, problem_of
from hypothesis import given
from hypothesis import strategies as st
from village import DAY, DECISIONS, VILLAGE, village

import wdn_opt
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.assessment.examiner import Examiner
from wdn_opt.errors import InputError
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.evaluation.feasibility import is_feasible
from wdn_opt.problem.decisions import nearest_to_existing
from wdn_opt.problem.plan import Plan
from wdn_opt.problem.scenarios import as_sought
from wdn_opt.search.archive import closest_of
from wdn_opt.search.ladder import SHORT
from wdn_opt.search.ledger import Ledger
from wdn_opt.search.runner import Runner

pytestmark = pytest.mark.filterwarnings("ignore:Not all curves")
COST_ONLY = {"objectives": ["cost"], "report": False}
REINFORCING = SIZING | {
    "objectives": ["cost"],
    "decisions": [{"pipes": "all", "action": "duplicate"}],
}


def lasting(folder, multiplier, decisions=DECISIONS["all"]):
    day = DAY | {"repeat": True, "multiplier": multiplier}
    return village(folder, decisions, load_cases=[day], energy=None)


def test_the_first_days_learn_how_low_a_tank_goes_later(tmp_path):
    slow = VILLAGE.replace(
        "T 40 3 0.5 6 10 0", "T 40 5.5 0.5 6 50 0"
    )  # days to reach its pump's level
    keys = {"load_cases": [DAY | {"repeat": True}], "energy": None}
    problem = village(tmp_path, DECISIONS["controls"], slow, **keys)
    ledger, design = Ledger(Evaluator(problem, "native")), nearest_to_existing(problem)[None]
    tank = problem.network.tank_nodes[0]

    def lowest():
        return ledger.simulate(design, rung=SHORT)[1][0].lowest_head[0, :, tank].min()

    in_full = confirm(as_sought(problem), design).lowest_head[0, :, tank].min()
    assert (
        ledger.ladders[0].rungs[SHORT].simulate(design).lowest_head[0, 0:2, tank].min()
        > in_full + 0.5
    )
    ledger.make_sure(design)
    assert ledger.is_shortened and lowest() == pytest.approx(in_full, abs=0.01)


def test_a_town_that_holds_is_left_as_it_is_at_once(tmp_path):
    run = wdn_opt.run(lasting(tmp_path, 1.0), report=False)
    assert run.front.cost[0] == 0 and run.info["evaluations"] < 200


@pytest.mark.parametrize("seed", [1, 2])
def test_a_plan_has_no_job_that_it_can_shrink_or_put_off(seed):
    run = wdn_opt.run("new-york-stages", evaluations=1500, seed=seed, report=False)
    plan, row, changed = Plan(run.problem), run.options[0], []
    for pipe in np.flatnonzero(row[plan.final]):
        when = plan.when.start + pipe
        for column, option in ((pipe, 0), (pipe, row[pipe] - 1), (when, row[when] + 1)):
            if option < plan.sizes[column]:
                changed.append(np.where(np.arange(len(row)) == column, option, row))
    assert len(changed) > 10 and "unfinished" not in run.info
    assert not Examiner(run.problem).confirmed(np.array(changed, np.uint8)).is_feasible.any()


def test_a_search_that_is_stopped_too_soon_says_so_first(cli):
    short = cli("run", "hanoi", "--objectives", "cost", "--evaluations", 40, "--out", "r")
    first_lines = short.out.partition("cheapest")[0]
    assert "had barely begun" in first_lines and "It needs about" in first_lines
    assert "had barely begun" in (wdn_opt.load_run("r").folder / "report.html").read_text()
    assert "unfinished" not in wdn_opt.run("hanoi", evaluations=5000, **COST_ONLY).info


def test_a_time_limit_makes_a_search_of_pipes_settle_down():
    ledger = Ledger(Evaluator(wdn_opt.load_problem("hanoi"), "native"))
    assert ledger.urgency == 0
    ledger.keep_pace(1e6)
    assert ledger.urgency == 0
    ledger.keep_pace(0)
    assert ledger.urgency == 1


@pytest.mark.parametrize("benefit", ["entropy", "resilience"])
def test_a_vast_budget_does_not_spend_a_time_limit_on_the_cheap_end(benefit):
    keys = {"objectives": ["cost", benefit], "search": {"evaluations": 10**8}}
    runner = Runner(Evaluator(wdn_opt.load_problem("hanoi", settings=keys), "native", threads=1))
    runner.ledger.keep_pace(0)
    while runner.ledger.evaluations < 3000:
        runner.step()
    assert runner.search.annealing.is_placed
    assert len(runner.ledger.archive.designs) > 30


def test_the_closest_design_pays_no_fortune_for_the_last_metres():
    cost, violation = np.array([3, 7, 13, 14, 95.6]), np.array([9000, 400, 20, 6, 4])
    assert closest_of(cost * 1e6, violation) == 3


@given(st.lists(st.tuples(st.floats(0, 1e9), st.floats(0, 1e6)), min_size=1, max_size=8))
def test_no_design_is_both_cheaper_and_closer_than_the_closest(points):
    cost, violation = np.array(points).T
    chosen = closest_of(cost, violation)
    assert not ((cost < cost[chosen]) & (violation <= violation[chosen])).any()


@pytest.mark.parametrize("budget, is_enough", [(100, False), (1e6, True)])
def test_the_budget_is_blamed_only_if_the_pipes_that_must_be_built_exceed_it(
    tmp_path, budget, is_enough
):
    stages = [{"year": 0, "budget": budget}]
    keys = SIZING | {"objectives": ["cost"], "limits": {"min_pressure": 500}, "stages": stages}
    run = wdn_opt.run(problem_of(tmp_path, **keys), evaluations=300)
    assert any("must be built" in reason for reason in run.info["reasons"]) != is_enough
    assert (run.stages.capital[0] <= budget) == is_enough


def test_a_plan_holds_under_the_demand_before_its_growth(tmp_path):
    stages = [{"year": 0, "growth": 3.0}]
    keys = REINFORCING | {"stages": stages, "limits": {"min_pressure": 20, "min_velocity": 0.05}}
    problem = problem_of(tmp_path, **keys)
    sought = as_sought(problem.in_stages[0])
    assert len(sought.load_cases) == 2
    designs = np.array(list(itertools.product(*map(range, problem.choices.sizes))), np.uint8)
    found = confirm(sought, designs)
    run = wdn_opt.run(problem, evaluations=2000)
    assert run.front.cost[0] == pytest.approx(found.scores[is_feasible(found.scores), 0].min())


def test_a_run_starts_from_an_earlier_one(cli):
    first = wdn_opt.run("hanoi", evaluations=5000, out="first", **COST_ONLY)
    how = "--objectives", "cost", "--evaluations", 20, "--no-report"
    assert cli("run", "hanoi", *how, "--out", "second", "--start-from", "first").code == 0
    assert wdn_opt.load_run("second").front.cost[0] == first.front.cost[0]
    assert wdn_opt.run("hanoi", evaluations=20, **COST_ONLY).front.cost[0] > first.front.cost[0]


def test_designs_to_start_from_are_taken_as_far_as_they_fit():
    best = wdn_opt.run("two-loop", evaluations=10_000, **COST_ONLY)
    table = best.designs.assign(diameter=best.designs.diameter * 1.03)
    table = pd.concat([table, table[:1].assign(pipe="gone")])
    run = wdn_opt.run("two-loop", evaluations=5, start_from=table, **COST_ONLY)
    assert run.front.cost[0] == 419_000 and "9 of the rows" in run.info["notes"][0]
    with pytest.raises(InputError, match="nothing in the designs to start from fits"):
        wdn_opt.run("two-loop", start_from=table[-1:])


def test_a_plan_starts_from_an_earlier_one_under_a_tighter_budget(tmp_path):
    first = wdn_opt.run("new-york-stages", evaluations=2000, out=tmp_path, report=False)
    stages = first.problem.saved_config()["stages"]
    stages[-1]["budget"] = float(first.stages.capital.iloc[-1])
    how = {"settings": {"stages": stages}, "evaluations": 30, "report": False}
    assert (
        wdn_opt.run("new-york-stages", start_from=tmp_path, **how).front.cost[0]
        <= first.front.cost[0]
    )


def test_a_design_whose_export_halts_is_named_first(cli, tmp_path):
    text = VILLAGE.replace("ACCURACY 0.00001", "TRIALS 1\nUNBALANCED STOP")
    run = wdn_opt.run(village(tmp_path, DECISIONS["all"], text), evaluations=300, out="r")
    assert run.is_feasible and "runs to its end as exported" in run.cautions[0]
