"""The search for equipment: it prunes, repeats and resumes; and what it may choose from."""

import copy
import itertools

import numpy as np
import pytest
from helpers import every_design, simulate
from test_equipment import exported
from village import DAY, DECISIONS, LIMITS, VILLAGE, village

import wdn_opt
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.metrics.scores import COST
from wdn_opt.runs.given_designs import given_designs
from wdn_opt.search.runner import Runner

pytestmark = pytest.mark.filterwarnings("ignore:Not all curves")
GROWN = {"load_cases": [DAY | {"multiplier": 2}], "limits": LIMITS | {"tank_drawdown": 0.1}}


def one_step_cheaper(problem, design):
    """Every design that differs in one decision and needs less capital."""
    choices = problem.choices
    for decision, size in enumerate(choices.sizes):
        for option in range(size):
            other = design.copy()
            other[decision] = option
            if choices.capital(other) < choices.capital(design):
                yield other


@pytest.mark.parametrize("seed", range(4))
def test_no_purchase_can_be_left_out_or_made_smaller(tmp_path, seed):
    random = np.random.default_rng(seed)
    text = VILLAGE.replace("A 5 6", f"A 5 {random.uniform(4, 8):.1f}")
    text = text.replace("2 A B 900", f"2 A B {random.integers(600, 1800)}")
    decisions = [{"pipes": "all", "action": "duplicate"}, {"sites": ["A"], "top_levels": [45]}]
    decisions += [DECISIONS[kind][0] for kind in ("enlarge", "pump", "controls")]
    problem = village(tmp_path, decisions, text, **GROWN, energy=None)
    run = wdn_opt.run(problem, seed=seed, evaluations=300, report=False)
    cheaper = np.array(list(one_step_cheaper(problem, run.options[0])))
    assert run.is_feasible and len(cheaper) and "tried_every_design" not in run.info
    assert not confirm(problem, cheaper).is_feasible.any()


@pytest.mark.parametrize("case", [{}, {"repeat": True}], ids=["one day", "repeated"])
def test_it_resumes_exactly_on_any_number_of_threads(tmp_path, case):
    keys = GROWN | {"load_cases": [DAY | {"multiplier": 1.8} | case]}
    problem = village(tmp_path, DECISIONS["all"], **keys, search={"evaluations": 2500})
    whole, resumed = (Runner(Evaluator(problem, "native", threads=n)) for n in (1, 2))
    states = []
    whole.run(after_step=lambda: states.append(copy.deepcopy(whole.state())))
    resumed.restore(states[len(states) // 2])
    resumed.run()
    assert len(states) > 4 and whole.ledger.evaluations == resumed.ledger.evaluations <= 2500
    assert whole.ledger.archive.designs.tolist() == resumed.ledger.archive.designs.tolist() != []


def test_a_time_limit_leaves_a_budget_that_repeats_the_run(tmp_path):
    problem = village(tmp_path, DECISIONS["all"], **GROWN)
    wdn_opt.run(problem, evaluations=100, report=False)  # so that no time goes on compiling
    timed = wdn_opt.run(problem, time_limit=1.5, report=False)
    again = wdn_opt.run(problem, evaluations=timed.info["budget"], report=False)
    assert (timed.info["status"], again.info["status"]) == ("time limit", "complete")
    stop = 0.6 * timed.info["budget"]
    searched = [run.history[run.history.evaluations < stop].dropna() for run in (timed, again)]
    assert searched[0].least_cost.tolist() == searched[1].least_cost.tolist() != []
    assert again.front.cost[0] <= timed.front.cost[0]  # the clock may have cut the prune short


def test_a_repeated_case_also_holds_from_other_first_levels(tmp_path):
    """The tank starts at 45% of its range, and only just stays above its reserve at first."""
    decisions = [DECISIONS[kind][0] for kind in ("enlarge", "pump")]
    text = VILLAGE.replace("day 0.5 0.8 1.5 1.2", "day 1.5 0.5 0.5 0.5").replace(
        "BELOW 2", "BELOW 4.5"
    )

    def feasible_costs(first_levels):
        case = DAY | {"multiplier": 1.05, "repeat": True} | first_levels
        limits = LIMITS | {"tank_reserve": 0.25}
        problem = village(tmp_path, decisions, text, load_cases=[case], limits=limits, energy=None)
        solved = confirm(problem, every_design(problem))
        return problem, np.where(solved.is_feasible, solved.scores[:, COST], np.inf)

    problem, as_drawn = feasible_costs({})
    others = [feasible_costs({"first_levels": 2.5 / 5.5 + by})[1] for by in (-0.1, 0.1)]
    least = np.max([as_drawn, *others], axis=0).min()
    assert as_drawn.min() < least < np.inf
    run = wdn_opt.run(problem, report=False)
    assert run.front.cost[0] == pytest.approx(least)


def test_each_purchase_names_the_limit_that_needs_it(cli, tmp_path):
    problem = village(tmp_path, [DECISIONS[kind][0] for kind in ("enlarge", "pump")], **GROWN)
    run = wdn_opt.run(problem, out="job", report=False)
    bought = run.equipment.query("kind == 'pump'")
    without = wdn_opt.evaluate(problem, run.options[0] * [1, 0])
    assert len(bought) == 1 and "tank T" in " ".join(*without.breaches.values())
    (line,) = (x for x in cli("check", "job").out.splitlines() if bought.value.iloc[0] in x)
    assert "at tank T, in day" in line


def test_a_pump_that_does_harm_is_retired(tmp_path):
    """A second pump has no controls, so it overfills the tank and the pressure soars."""
    text = VILLAGE.replace("P R IN HEAD H", "P R IN HEAD H\nQ R IN HEAD G")
    text = text.replace("H 22 45", "H 22 45\nG 25 80")
    decisions = [{"pumps": "all", "action": ["replace", "retire"]}]
    keys = {"limits": LIMITS | {"max_pressure": 55}, "load_cases": [DAY | {"multiplier": 1}]}
    keys["energy"] = None
    problem = village(tmp_path, decisions, text, **keys)
    run = wdn_opt.run(problem, out=tmp_path / "job", report=False)
    assert run.is_feasible
    assert run.equipment[["id", "action"]].to_numpy().tolist() == [["Q", "retire"]]
    assert wdn_opt.load_run(tmp_path / "job").options.tolist() == run.options.tolist()
    alone = village(tmp_path, [], **keys)
    expected = confirm(alone, np.zeros((1, 0), np.uint8)).last_head[0, 0]
    for engine in ("native", "epanet"):
        found = confirm(problem, run.options, engine=engine).last_head[0, 0]
        assert found == pytest.approx(expected, abs=0.005)
    model, _ = simulate(exported(problem, run.options[0], tmp_path / "out.inp"))
    assert model.pump_name_list == ["P"]


def test_a_pump_that_the_file_cannot_do_without_is_not_retired(tmp_path):
    problem = village(tmp_path, [{"pumps": "all", "action": ["replace", "retire"]}])
    assert problem.choices.sizes.tolist() == [3]
    assert any("only link of a node" in note for note in problem.notes)


def test_a_tank_may_stand_at_any_of_hundreds_of_sites(tmp_path):
    """A long street hangs from junction B."""
    names = ["B", *(f"S{n}" for n in range(140))]
    junctions = "".join(f"{name} 8 0.02 day\n" for name in names[1:])
    pipes = "".join(f"p{b} {a} {b} 10 150 120\n" for a, b in itertools.pairwise(names))
    text = VILLAGE.replace("[RESERVOIRS]", junctions + "[RESERVOIRS]")
    text = text.replace("[PUMPS]", pipes + "[PUMPS]")
    problem = village(tmp_path, [{"sites": "all", "top_levels": [44]}], text)
    value = "site S139, riser 200; volume 600; top 44; depth 5; reserve 0"
    table = tmp_path / "equipment.csv"
    table.write_text(f'kind,id,action,value\ntank,new_tank,build,"{value}"\n')
    found = wdn_opt.evaluate(problem, equipment=table)
    _, (design,) = given_designs(problem, None, table, [])
    assert found.summary.capital[0] == pytest.approx(90_000 + 60 * 30)
    assert [row.value for row in problem.choices.equipment.rows(design)] == [value]
    heads = simulate(exported(problem, design, tmp_path / "out.inp", problem.load_cases[0]))[
        1
    ].node["head"]
    for engine in ("native", "epanet"):
        ours = confirm(problem, design[None], engine=engine).last_head[0, 0]
        tank = problem.network.node_index["new_tank"]
        assert ours[tank] == pytest.approx(heads["new_tank"].iloc[-1], abs=0.01)
    assert wdn_opt.run(problem, evaluations=200, report=False).is_feasible


@pytest.mark.parametrize("seed", range(3))
def test_controls_that_need_no_change_are_left_as_they_are(tmp_path, seed):
    """Only the far street lacks pressure, and a parallel pipe cures that."""
    text = VILLAGE.replace("[RESERVOIRS]", "FAR 8 3 day\n[RESERVOIRS]")
    text = text.replace("[PUMPS]", "street B FAR 900 50 120\n[PUMPS]")
    decisions = [{"pipes": "all", "action": "duplicate"}, DECISIONS["controls"][0]]
    cases = [DAY | {"multiplier": 1}]
    problem = village(tmp_path, decisions, text, load_cases=cases, limits=LIMITS, energy=None)
    run = wdn_opt.run(problem, seed=seed, evaluations=400, report=False)
    assert run.is_feasible and run.front.cost[0] > 0 and run.check(1).equipment.empty
