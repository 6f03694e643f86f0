import math

import numpy as np
import pandas as pd
import pytest
import wntr
from helpers import SMALL, problem_of, random_designs, random_network
from hypothesis import given
from hypothesis import strategies as st

import wdn_opt
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.maxent.targets import entropy_targets
from wdn_opt.metrics.fronts import knee, non_dominated, relative_hypervolume, thinned
from wdn_opt.metrics.resilience_gradient import ResilienceGradient
from wdn_opt.metrics.scores import COLUMN_OF
from wdn_opt.search.auto.linearisation.margins import Solved
from wdn_opt.search.auto.linearisation.objectives import Benefits
from wdn_opt.search.auto.linearisation.step import Linearisation

TREE = SMALL.replace("100 130 0 Open", "100 130 0 Closed")


def test_entropy_and_resilience_of_a_tree_by_hand(tmp_path):
    found = wdn_opt.evaluate(problem_of(tmp_path, TREE, limits={"min_pressure": 20}))
    p1, p2 = found.pressure.iloc[0]
    summary, available = found.summary.iloc[0], 25 * 60 - 10 * 30 - 15 * 32
    assert summary.entropy == pytest.approx(-0.4 * math.log(0.4) - 0.6 * math.log(0.6), abs=1e-5)
    assert summary.todini == pytest.approx((10 * (p1 - 20) + 15 * (p2 - 20)) / available, abs=1e-6)
    weighted = 175 / 200 * 10 * (p1 - 20) + 125 / 150 * 15 * (p2 - 20)
    assert summary.resilience == pytest.approx(weighted / available, abs=1e-6)


def test_a_pump_counts_as_input_power(tmp_path):
    text = TREE.replace("P1 R J1 1000 200 130 0 Open", "").replace(
        "[OPT", "[PUMPS]\nU R J1 HEAD C\n[CURVES]\nC 25 30\n[OPT"
    )
    found = wdn_opt.evaluate(problem_of(tmp_path, text, limits={"min_pressure": 20}))
    p1, p2 = found.pressure.iloc[0]
    assert p1 == pytest.approx(80, abs=0.01)
    assert found.summary.todini[0] == pytest.approx(
        (10 * 60 + 15 * (p2 - 20)) / (25 * 90 - 780), abs=1e-3
    )


def test_the_cheapest_design_of_the_published_two_reservoir_front():
    rows = {"4": 356, "6": 305, "8": 203, "11": 254, "13": 152, "14": 203}
    found = wdn_opt.evaluate(
        "two-reservoir", pd.DataFrame({"pipe": list(rows), "diameter": rows.values()})
    )
    assert found.summary.cost[0] == pytest.approx(1750103, abs=0.5)
    assert found.summary.resilience[0] == pytest.approx(0.149023, abs=1e-6)


@pytest.mark.parametrize("join", ["sum", "min", "max"])
def test_joint_entropy(join):
    problem = wdn_opt.load_problem("two-reservoir", settings={"joint_entropy": join})
    summary = wdn_opt.evaluate(problem, random_designs(problem, 5)).summary
    assert summary.entropy.tolist() == pytest.approx(
        summary.filter(like="entropy_").agg(join, axis=1)
    )


def test_the_deficit_is_the_largest_shortfall_in_metres():
    found = wdn_opt.evaluate("new-york")
    assert found.summary.deficit[0] == pytest.approx(255 * 0.3048 - found.pressure["19"].iloc[0])
    assert found.summary.deficit[0] == pytest.approx(156.2 * 0.3048, abs=0.05)  # as published


@pytest.mark.parametrize(
    ("limits", "breach"),
    [
        ({"max_velocity": 0.8}, "pipe P2 is 0.04883 m/s above its max_velocity"),
        ({"min_velocity": 0.8}, "pipe P1 is 0.004226 m/s short of its min_velocity"),
        ({"max_pressure_at": {"J1": 40}}, "m above its max_pressure"),
    ],
)
def test_other_limits(tmp_path, limits, breach):
    found = wdn_opt.evaluate(problem_of(tmp_path, TREE, limits=limits))
    assert found.summary.deficit[0] == 0
    assert not found.summary.feasible[0]
    assert breach in found.breaches["as drawn"][0]


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_non_dominated_matches_its_definition(seed, objectives):
    points = np.random.default_rng(seed).integers(6, size=(40, objectives)).astype(float)
    expected = {
        tuple(p) for p in points if not any((q <= p).all() and (q < p).any() for q in points)
    }
    assert [tuple(p) for p in points[non_dominated(points)]] == sorted(expected)


def test_thinning_keeps_the_ends_and_the_shape():
    x = np.sort(np.random.default_rng(0).random(3000))
    front = np.column_stack([x, 1 - np.sqrt(x)])
    kept = thinned(front, 100)
    assert (len(kept), kept[0], kept[-1]) == (100, 0, 2999)
    assert 0.99 < relative_hypervolume(front[kept], front) < 1
    assert x[knee(front)] == pytest.approx(0.25, abs=0.02)


def test_velocity_limits_follow_what_is_actually_open(tmp_path):
    opened = TREE.replace("[END]", "[CONTROLS]\nLINK P3 OPEN AT TIME 0").replace("1500", "10")
    found = wdn_opt.evaluate(problem_of(tmp_path, opened, limits={"max_velocity": 2}))
    assert "pipe P3" in found.breaches["as drawn"][0]
    shut = SMALL.replace("P3 R J2 1500 100 130 0 Open", "P3 J2 R 1500 100 130 0 CV")
    assert wdn_opt.evaluate(
        problem_of(tmp_path, shut, limits={"min_velocity": 0.5})
    ).summary.feasible[0]


def test_travel_time_is_epanets_water_age(tmp_path):
    run = wdn_opt.run("hanoi", evaluations=1000)
    run.export("best", tmp_path / "best.inp")
    model = wntr.network.WaterNetworkModel(str(tmp_path / "best.inp"))
    model.options.quality.parameter, model.options.quality.tolerance = "AGE", 1e-4
    model.options.time.duration, model.options.time.quality_timestep = 400 * 3600, 30
    nodes = wntr.sim.EpanetSimulator(model).run_sim(str(tmp_path / "wntr")).node
    age, demand = (nodes[name].iloc[-1][model.junction_name_list] for name in ("quality", "demand"))
    assert run.front.travel_time_h.iloc[-1] == pytest.approx(
        np.average(age, weights=demand) / 3600, rel=0.01
    )


@pytest.mark.parametrize("name", ["entropy", "resilience", "todini"])
def test_gradients_agree_with_small_steps(tmp_path, name):
    keys = {
        "catalogues": {"c": {"diameter": [150, 150.1], "cost": [1, 2]}},
        "decisions": [{"pipes": "all"}],
    }
    problem = problem_of(tmp_path, random_network(7), **keys, objectives=["cost", name])
    evaluator, count = Evaluator(problem), len(problem.choices.sizes)
    designs = np.vstack([np.zeros(count), np.eye(count)]).astype(np.uint8)
    solved, model = evaluator.simulate(designs), Linearisation(evaluator)
    first = Solved.of(designs, solved, 0)
    benefits = Benefits(evaluator, model.sensitivities.corridors)
    effects = benefits(first, model.basis(first).estimates, np.ones(1))
    true = solved.scores[:, COLUMN_OF[name]]
    change = true[1:] - true[0]
    assert np.diff(effects)[:, 0] == pytest.approx(change, abs=0.05 * np.abs(change).max())
    if name != "entropy":
        gradient = ResilienceGradient(problem, model.sensitivities.corridors)
        found = gradient(designs[0], first.head[0], first.flow[0], 0, is_weighted=name != "todini")
        assert found.value == pytest.approx(true[0], abs=1e-6)


def test_noise_that_circles_through_pipes_leaves_the_alfa_target(tmp_path):
    network = problem_of(tmp_path, random_network(7)).network
    flow = wdn_opt.evaluate(tmp_path / "town.inp").flow.to_numpy(copy=True)
    plain = entropy_targets(network, flow, np.zeros(1))
    is_idle = np.array(
        [
            "idle" in network.node_ids[a] + network.node_ids[b]
            for a, b in zip(network.start, network.end)
        ]
    )
    assert entropy_targets(network, flow + 1e-6 * is_idle, np.zeros(1)) == pytest.approx(
        plain, abs=1e-3
    )
