import numpy as np
import pytest
from helpers import SIZING, SMALL, problem_of

import wdn_opt
from wdn_opt.evaluator import Evaluator
from wdn_opt.search.auto import tolls
from wdn_opt.search.auto.drifts import ROUND
from wdn_opt.search.auto.guide import Guide
from wdn_opt.search.auto.margins import Solved
from wdn_opt.search.runner import Runner


def step_until(runner, steps):
    while runner.search.drifts.steps < steps:
        runner.search.step()


def test_relief_is_the_tolls_times_the_change_in_the_margins(tmp_path):
    keys = SIZING | {"catalogues": {"mains": {"diameter": [150, 150.5], "cost": [1, 2]}}}
    keys |= {"limits": {"min_pressure": 20, "max_velocity": 0.5}}
    cases = [{}, {"name": "peak", "multiplier": 2}]
    evaluator = Evaluator(problem_of(tmp_path, SMALL, **keys, load_cases=cases))
    guide, designs = Guide(evaluator), np.vstack([np.zeros(3), np.eye(3)]).astype(np.uint8)
    solved = [Solved.of(designs, evaluator.simulate(designs), row) for row in range(4)]
    heads = np.array([each.head[:, :2] for each in solved])
    paid = np.zeros((2, guide.margins.count))
    paid[:, :2] = [[1, 0], [2, 3]]
    relief = tolls.relief(paid.ravel(), guide.margins, solved[0], guide.estimates(solved[0]))
    true = ((heads[1:] - heads[0]) * paid[:, :2]).sum(axis=(1, 2))
    assert np.diff(relief)[:, 0] == pytest.approx(true, rel=0.02)


def test_a_search_saved_among_the_drifts_goes_on_as_if_unbroken():
    problem = wdn_opt.load_problem("hanoi", settings={"search": {"evaluations": 50_000}})
    whole, resumed = (Runner(Evaluator(problem, threads=n)) for n in (1, 2))
    step_until(whole, ROUND / 2)
    resumed.restore({key: value.copy() for key, value in whole.state().items()})
    for runner in (whole, resumed):
        step_until(runner, ROUND)
    assert len(whole.ledger.archive.designs) > 1
    assert np.array_equal(whole.ledger.archive.designs, resumed.ledger.archive.designs)
    assert np.array_equal(whole.search.drifts.position, resumed.search.drifts.position)


def test_drifts_cope_with_hydrants_a_period_and_a_cheapest_design_that_builds_nothing():
    keys = {
        "network": "wntr:Net1",
        "objectives": ["cost", "entropy"],
        "catalogues": {"c": {"diameter": [6, 10, 14], "cost": [1, 2, 4], "roughness": 130}},
        "decisions": [{"pipes": "all", "action": ["replace", "duplicate"]}],
        "limits": {"min_pressure": 60},
        "load_cases": [
            {"extended": True, "duration": 3},
            {"name": "fire", "hydrants": "all", "fire_flow": 500},
        ],
        "search": {"evaluations": 50_000},
    }
    runner = Runner(Evaluator(wdn_opt.load_problem(keys)))
    step_until(runner, ROUND)
    front = wdn_opt.evaluate(runner.ledger.problem, runner.ledger.archive.designs[[0, -1]]).summary
    assert front.feasible.all()
    assert front.cost.iloc[0] == 0
    assert front.entropy.iloc[1] > front.entropy.iloc[0] + 0.1
