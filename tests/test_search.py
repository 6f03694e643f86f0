import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import SIZING, SMALL, every_design, problem_of, random_designs
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.optimize import minimize

import wdn_opt
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.hydraulics.sensitivity.estimates import Sensitivities
from wdn_opt.metrics.scores import DEFICIT, ENTROPY
from wdn_opt.search.ledger import Ledger
from wdn_opt.search.operators import BinaryOperators
from wdn_opt.search.runner import Runner

SEARCHES = ["auto", "nsga2", "cross-entropy"]
OBJECTIVES = [
    ["cost"],
    ["cost", "todini"],
    ["cost", "deficit"],
    ["cost", "entropy", "resilience", "deficit"],
]


@pytest.mark.parametrize("algorithm", [*SEARCHES, "alfa-lp"])
def test_the_same_seed_gives_the_same_front_on_one_thread_and_two(algorithm):
    runs = [
        wdn_opt.run("ferrara-standin", algorithm=algorithm, evaluations=12_000, threads=n)
        for n in (1, 2)
    ]
    pd.testing.assert_frame_equal(runs[0].front, runs[1].front, check_exact=True)
    assert runs[0].front.feasible.all()


@pytest.mark.parametrize("objectives", OBJECTIVES, ids=",".join)
@pytest.mark.parametrize("algorithm", SEARCHES)
def test_a_small_problem_gives_the_front_that_enumeration_does(tmp_path, algorithm, objectives):
    problem = problem_of(tmp_path, **SIZING)
    everything = wdn_opt.evaluate(problem, every_design(problem)).summary
    signs = [1 if name in ("cost", "deficit") else -1 for name in objectives]
    allowed = everything if "deficit" in objectives else everything[everything.feasible]
    points = (allowed[objectives] * signs).round(6).to_numpy()
    expected = {
        tuple(p) for p in points if not ((points <= p).all(axis=1) & (points < p).any(axis=1)).any()
    }
    front = wdn_opt.run(problem, algorithm=algorithm, objectives=objectives).front
    assert {tuple(p) for p in (front[objectives] * signs).round(6).to_numpy()} == expected
    assert front.cost.is_monotonic_increasing


@pytest.mark.parametrize("objectives", [["cost"], ["cost", "entropy"]], ids=",".join)
@pytest.mark.parametrize("algorithm", [*SEARCHES, "alfa-lp"])
@pytest.mark.parametrize("budget", [1, 13, 3001])
def test_every_solve_is_counted_and_the_budget_holds(monkeypatch, algorithm, objectives, budget):
    search = {"algorithm": algorithm, "evaluations": budget}
    evaluator = Evaluator(
        wdn_opt.load_problem("hanoi", settings={"objectives": objectives, "search": search})
    )
    solved, solve = [], evaluator.engine.solve
    evaluator.engine.solve = lambda rows, *rest: solved.append(len(rows)) or solve(rows, *rest)
    estimated, estimate = [], Sensitivities.at
    monkeypatch.setattr(Sensitivities, "at", lambda *a: estimated.append(1) or estimate(*a))
    at_once = Sensitivities.differences
    monkeypatch.setattr(
        Sensitivities, "differences", lambda *a: estimated.append(len(a[2])) or at_once(*a)
    )
    runner = Runner(evaluator)
    runner.run()
    assert 0 < sum(solved) == runner.ledger.solves
    assert sum(solved) + sum(estimated) <= runner.ledger.evaluations <= budget
    assert runner.ledger.evaluations - sum(solved) - sum(estimated) <= 0.01 * budget


def test_the_cache_returns_what_a_solve_would_and_is_not_counted():
    problem = wdn_opt.load_problem("hanoi", settings={"search": {"evaluations": 100_000}})
    evaluator, designs = Evaluator(problem), random_designs(problem, 50)
    ledger = Ledger(evaluator)
    for batch in (np.tile(designs[:30], (3, 1)), designs):
        assert np.array_equal(ledger.score(batch), evaluator(batch))
    assert ledger.evaluations == 50


@pytest.mark.parametrize(
    ("case", "evaluations", "cost"),
    [
        ("two-loop", 5000, 419_000),
        ("two-reservoir", 1000, 1_750_103),
        ("new-york", 1000, 38_637_600),
        ("hanoi", 4000, 6_080_922),
    ],
)
def test_the_default_search_finds_the_best_known_costs(case, evaluations, cost):
    run = wdn_opt.run(case, objectives=["cost"], evaluations=evaluations)
    assert run.front.cost.tolist() == pytest.approx([cost], abs=1)


def test_cross_entropy_stops_by_its_own_rule():
    run = wdn_opt.run("new-york", algorithm="cross-entropy", objectives=["cost"], evaluations=10**6)
    assert run.info["evaluations"] < 100_000
    assert run.front.cost[0] < 1.05 * 38_637_600


@pytest.mark.parametrize("algorithm", [*SEARCHES, "alfa-lp"])
def test_searches_work_with_pumps_groups_and_rehabilitation(algorithm):
    keys = {
        "network": "wntr:Net1",
        "catalogues": {"c": {"diameter": [6, 10, 14], "cost": [1, 2, 4], "roughness": 130}},
        "decisions": [
            {"pipes": [11, 12, 111], "action": "replace", "clean": {"cost": 0.5, "roughness": 120}},
            {"pipes": [121, 122], "action": "duplicate", "together": True},
            {"pipes": [21, 31]},
        ],
        "load_cases": [
            {"extended": True, "min_pressure": 100},
            {"extra_demand": {32: 1500}, "min_pressure": 90},
        ],
    }
    run = wdn_opt.run(keys, algorithm=algorithm, evaluations=500)
    assert run.info["engine"] == "native"
    assert run.front.feasible.all()


def test_binary_codes_reach_every_option():
    sizes = np.array([6, 16, 1, 3])
    operators = BinaryOperators(sizes)
    designs = np.array(list(itertools.product(*map(range, sizes))), np.uint8)
    assert np.array_equal(operators.decode(operators.encode(designs)), designs)
    assert (operators.decode(np.ones((1, 10), np.uint8)) == sizes - 1).all()


def test_any_pymoo_algorithm_runs_on_the_problem():
    result = minimize(
        wdn_opt.pymoo_problem("two-loop"), SMSEMOA(30), ("n_gen", 8), seed=1, save_history=True
    )
    summary = wdn_opt.evaluate("two-loop", result.X).summary
    assert summary.feasible.all()
    assert (summary[["cost", "entropy"]] * [1, -1]).to_numpy() == pytest.approx(result.F, abs=1e-4)


def test_pressure_driven_entropy_changes_only_designs_that_miss_their_pressure(tmp_path):
    problems = [
        problem_of(tmp_path, SMALL, **SIZING, search={"pressure_driven_entropy": on})
        for on in (False, True)
    ]
    designs = np.array(list(itertools.product(range(4), repeat=3)), np.uint8)
    fixed, driven = (Evaluator(problem)(designs) for problem in problems)
    sound = fixed[:, DEFICIT] == 0
    assert np.array_equal(sound, driven[:, DEFICIT] == 0)
    assert driven[sound] == pytest.approx(fixed[sound], abs=1e-5)
    assert (np.abs(driven[~sound, ENTROPY] - fixed[~sound, ENTROPY]) > 1e-4).all()
