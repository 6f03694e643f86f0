import numpy as np
import pytest
from helpers import problem_of, random_designs, random_network

import wdn_opt
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.hydraulics.sensitivity.slopes import Derivatives
from wdn_opt.metrics.entropy_gradient import EntropyGradient
from wdn_opt.metrics.scores import ENTROPY
from wdn_opt.search.auto.linearisation.step import Linearisation
from wdn_opt.search.runner import Runner

CLOSE_SIZES = {"c": {"diameter": [150, 150.1, 150.2], "cost": [1, 2, 3], "roughness": 120}}
TWO_CASES = [{}, {"name": "peak", "multiplier": 1.5}]


def run_waves(runner, waves):
    for _ in range(200):
        if runner.search.ascent.waves == waves:
            return
        runner.search.step()
    pytest.fail("the ascents never came")


def with_neighbours(problem, count):
    """More designs than a block of lanes holds, and the options above and below theirs."""
    designs, last = random_designs(problem, count), problem.choices.sizes - 1
    lowest = 1 if last[0] > 2 else 0  # a twin is never taken away, which is no small step
    designs = designs.clip(lowest)
    return np.array([designs, (designs + 1).clip(0, last), designs.clip(lowest + 1) - 1], np.uint8)


def true_differences(designs, function):
    solved, above, below = designs
    is_own = np.eye(solved.shape[1], dtype=bool)
    return np.array(
        [
            function(np.where(is_own, up, design)) - function(np.where(is_own, down, design))
            for design, up, down in zip(solved, above, below)
        ]
    )


@pytest.mark.parametrize("action", ["size", "duplicate"])
@pytest.mark.parametrize("joint", ["sum", "min", "max", "first"])
def test_the_slopes_of_entropy_agree_with_small_steps(tmp_path, joint, action):
    keys = {"catalogues": CLOSE_SIZES, "load_cases": TWO_CASES, "joint_entropy": joint}
    decisions = [{"pipes": [f"P{n}" for n in range(12)], "action": action}]
    problem = problem_of(tmp_path, random_network(7), **keys, decisions=decisions)
    evaluator, designs = Evaluator(problem, objectives=["entropy"]), with_neighbours(problem, 19)
    found, gradient = evaluator.simulate(designs[0]), EntropyGradient(problem)
    by_flow, carried = gradient(designs[0], found.flow, found.scenarios, np.zeros(19), np.ones(19))
    solution = found.head, found.flow, found.scenarios[:, 0], Derivatives(0 * found.head, by_flow)
    estimated = evaluator.sensitivities().differences(tuple(designs), *solution)
    estimated += gradient.splitting(designs[1], carried) - gradient.splitting(designs[2], carried)
    true = true_differences(designs, lambda rows: evaluator(rows)[:, ENTROPY])
    assert estimated == pytest.approx(true, abs=0.05 * abs(true).max())


@pytest.mark.parametrize(
    "limit", [{"min_pressure": 20}, {"max_pressure": 60}, {"max_velocity": 0.5}], ids=str
)
def test_the_slopes_of_the_margins_agree_with_small_steps(tmp_path, limit):
    keys = {"catalogues": CLOSE_SIZES, "load_cases": TWO_CASES, "limits": limit}
    problem = problem_of(tmp_path, random_network(7), **keys, decisions=[{"pipes": "all"}])
    evaluator, designs = Evaluator(problem), with_neighbours(problem, 3)
    model, found = Linearisation(evaluator), evaluator.simulate(designs[0])
    junctions, first = problem.network.junctions, 0 if "min_pressure" in limit else 1

    def margins(rows):
        solved = evaluator.simulate(rows)
        return model.margins.of(rows, solved.head, solved.lowest_head, solved.scenarios)

    # The limit nearest to binding in each load case: only there is a margin's scale of no account.
    own = margins(designs[0])[0, :, first * junctions :]
    moments, chosen = [0, 1], first * junctions + abs(own).argmin(axis=1)
    multipliers = np.zeros((3, 2, model.margins.count))
    multipliers[:, moments, chosen] = [2, 3]
    by_head, estimated = model.margins.derivatives(designs, found, multipliers)
    solution = found.head, found.flow, found.scenarios[:, 0], Derivatives(by_head, 0 * found.flow)
    estimated += model.sensitivities.differences(tuple(designs), *solution)
    true = true_differences(designs, lambda rows: margins(rows)[:, moments, chosen] @ [2, 3])
    assert estimated == pytest.approx(true, abs=0.03 * abs(true).max())


def test_a_velocity_margin_is_negative_just_where_epanet_finds_the_pipe_too_fast(tmp_path):
    keys = {"catalogues": CLOSE_SIZES, "limits": {"max_velocity": 0.5}}
    problem = problem_of(tmp_path, random_network(7), **keys, decisions=[{"pipes": "all"}])
    evaluator, designs = Evaluator(problem, "epanet"), random_designs(problem, 1)
    found = evaluator.simulate(designs)
    margins = Linearisation(evaluator).margins
    margin = margins.of(designs, found.head, found.lowest_head, found.scenarios)
    area = np.pi / 4 * problem.choices.of(problem.choices.diameter, designs[0]) ** 2
    is_open, is_fast = found.flow[0, 0] != 0, abs(found.flow[0, 0]) > 0.5 * area
    assert 0 < is_fast.sum() < is_open.sum()
    assert ((margin[0, 0, problem.network.junctions :] < 0) == is_fast)[is_open].all()


def test_a_search_saved_between_waves_goes_on_as_if_unbroken():
    problem = wdn_opt.load_problem("hanoi", settings={"search": {"evaluations": 30_000}})
    whole, resumed = (Runner(Evaluator(problem, threads=n)) for n in (1, 2))
    run_waves(whole, 1)
    resumed.restore({key: value.copy() for key, value in whole.state().items()})
    for runner in (whole, resumed):
        run_waves(runner, 2)
    assert len(whole.ledger.archive.designs) > 1
    assert np.array_equal(whole.ledger.archive.designs, resumed.ledger.archive.designs)
    assert np.array_equal(whole.search.ascent.front.designs, resumed.search.ascent.front.designs)


def test_ascents_cope_with_hydrants_a_period_and_a_cheapest_design_that_builds_nothing():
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
        "search": {"evaluations": 30_000},
    }
    runner = Runner(Evaluator(wdn_opt.load_problem(keys)))
    run_waves(runner, 2)
    front = wdn_opt.evaluate(runner.ledger.problem, runner.ledger.archive.designs[[0, -1]]).summary
    assert front.feasible.all()
    assert front.cost.iloc[0] == 0
    assert front.entropy.iloc[1] > front.entropy.iloc[0] + 0.1
