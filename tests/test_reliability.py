import json

import numpy as np
import pandas as pd
import pytest
from helpers import CASES, DATA, ROOT, SIZING, SMALL, problem_of, random_designs, random_network
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.optimize import fsolve
from scipy.special import expit

import wdn_opt
from wdn_opt.evaluation.closures import Closures
from wdn_opt.evaluation.tolerance_effects import ToleranceEffects
from wdn_opt.evaluation.workers import Workers
from wdn_opt.metrics.correlation import rank_correlation


def delivered(problem, designs, engine, law):
    return Closures(problem, engine, law).deliveries(designs, Workers())


def some_designs(problem, random):
    """Three from a front. On Bengali Camp without pipe 14, one makes undamped EPANET oscillate."""
    front = json.loads((DATA / "feasible-designs.json").read_text())[problem.name]
    return np.vstack([np.array(front, np.uint8), random_designs(problem, random)])


@pytest.mark.parametrize("case", CASES)
def test_the_power_law_matches_epanet_under_every_closure(case):
    problem = wdn_opt.load_problem(case)
    designs = some_designs(problem, 0)
    native, epanet = (
        delivered(problem, designs, engine, "power") for engine in ("native", "epanet")
    )
    assert native.intact == pytest.approx(1, abs=1e-5)
    assert native.failed == pytest.approx(epanet.failed, abs=1e-3)
    assert native.failed.min() < 0.999


@pytest.mark.parametrize("law", ["logistic", "power"])
@pytest.mark.parametrize("case", CASES)
def test_pressure_driven_solves_converge_under_every_closure(case, law):
    problem = wdn_opt.load_problem(case)
    assert np.isfinite(delivered(problem, some_designs(problem, 125), "native", law).failed).all()


@pytest.mark.parametrize("formula", ["H-W", "D-W", "C-M"])
@settings(max_examples=10, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(seed=st.integers(0, 10**6))
def test_the_logistic_solver_converges_on_random_networks(tmp_path, formula, seed):
    keys = SIZING | {"load_cases": [{"min_pressure": 45}, {"multiplier": 8}]}
    problem = problem_of(tmp_path, random_network(seed, formula), **keys)
    assert np.isfinite(
        delivered(problem, random_designs(problem, 16, seed), "native", "logistic").failed
    ).all()


@pytest.mark.parametrize("law", ["logistic", "power"])
def test_a_cut_off_node_receives_nothing(law):
    problem = wdn_opt.load_problem("hanoi")
    found = delivered(problem, problem.choices.existing[None], "native", law).failed[0, 0]
    assert found[0] == pytest.approx(0, abs=1e-9)
    assert found[11] == pytest.approx(1 - 940 / 19940, abs=1e-4)  # pipe 12 alone feeds node 13


def test_three_pipes_worked_separately(tmp_path):
    length, diameter = np.array([1000, 800, 1500]), np.array([0.2, 0.15, 0.1])
    resistance = 10.667 * length / 130**1.852 / diameter**4.871

    def drawn(head, node):
        elevation, demand = [(10, 0.010), (12, 0.015)][node]
        return demand * expit(-4.595 + 11.502 * (head - elevation) / 40)

    def share(is_open):
        def imbalance(heads):
            drop = np.array([60 - heads[0], heads[0] - heads[1], 60 - heads[1]])
            q = is_open * np.sign(drop) * (abs(drop) / resistance) ** (1 / 1.852)
            return [q[0] - q[1] - drawn(heads[0], 0), q[1] + q[2] - drawn(heads[1], 1)]

        heads = fsolve(imbalance, [25, 26] if not is_open[0] else [55, 45])
        return (drawn(heads[0], 0) + drawn(heads[1], 1)) / 0.025

    inches = diameter / 0.0254
    a = 0.21218 * inches**1.462131 / (0.00074 * inches**0.285 + 0.21218 * inches**1.462131)
    p0, t0, t = a.prod(), share(np.ones(3)), np.array([share(1 - row) for row in np.eye(3)])
    p = p0 * (1 - a) / a
    expected = p0 * t0 + p @ t + (1 - p0 - p.sum()) / 2

    keys = {
        "catalogues": {
            f"c{n}": {"diameter": [d * 1000], "cost": [1]} for n, d in enumerate(diameter)
        },
        "decisions": [{"pipes": [f"P{n + 1}"], "catalogue": f"c{n}"} for n in range(3)],
    }
    run = wdn_opt.run(problem_of(tmp_path, **keys, limits={"min_pressure": 40}))
    found = wdn_opt.reliability(run).failures.table.iloc[0]
    assert found.reliability == pytest.approx(expected, abs=1e-6)
    assert found.failure_tolerance == pytest.approx((expected - p0 * t0) / (1 - p0), abs=1e-4)
    assert found.critical_pipe == f"P{t.argmin() + 1}"


def test_allowing_for_cost_uncovers_what_a_shared_trend_hides():
    cost = np.linspace(5e6, 9e6, 200)
    trend, wiggle = (cost / 1e6) ** 2, 0.01 * np.sin(np.arange(200))
    assert rank_correlation(trend + wiggle, trend - wiggle) == pytest.approx(1)
    assert rank_correlation(trend + wiggle, trend - wiggle, cost) == pytest.approx(-1)
    assert np.isnan(rank_correlation(trend, wiggle, cost))


def test_the_command_writes_the_table_and_refreshes_the_report(cli, tmp_path):
    cli("run", "two-reservoir", "--out", "r", "--evaluations", 4000, "--no-report")
    result = cli("reliability", "r")
    assert result.code == 0
    assert all(word in result.out for word in ("logistic", "entropy", "resilience", "todini"))
    table = pd.read_csv("r/reliability.csv")
    assert list(table)[:4] == ["design", "reliability", "failure_tolerance", "critical_pipe"]
    assert table.design.tolist() == pd.read_csv("r/front.csv").design.tolist()
    assert "After allowing for cost" in (tmp_path / "r/report.html").read_text("utf-8")
    assert wdn_opt.load_run("r").failures.table.failure_tolerance.between(0.5, 1).all()


def test_the_epanet_engine_uses_its_power_law_and_says_so():
    run = wdn_opt.run(ROOT / "configs" / "net1-pumped.toml", evaluations=300)
    failures = wdn_opt.reliability(run, engine="epanet").failures
    assert (failures.engine, failures.law) == ("epanet", "power")
    assert "only the power law" in failures.notes[0]
    assert failures.table.reliability.between(0.99, 1).all()
    with pytest.raises(wdn_opt.InputError, match="no logistic law"):
        wdn_opt.reliability(run, law="logistic", engine="epanet")


def test_tolerance_as_an_objective_is_what_reliability_reports_and_beats_resilience(tmp_path):
    direct, stand_in = (
        wdn_opt.reliability(
            wdn_opt.run(
                "two-reservoir", objectives=["cost", name], evaluations=6000, out=tmp_path / name
            )
        )
        for name in ("failure_tolerance", "resilience")
    )
    ours, theirs = (run.failures.table.failure_tolerance for run in (direct, stand_in))
    assert direct.front.failure_tolerance.tolist() == pytest.approx(ours.tolist(), abs=1e-9)
    affordable = np.searchsorted(direct.front.cost, stand_in.front.cost, "right") - 1
    assert (ours.to_numpy()[affordable] >= theirs - 1e-4).mean() > 0.9
    assert direct.info["evaluations"] <= 6000 < direct.info["solves"]


def test_the_estimated_change_in_tolerance_agrees_with_a_small_step(tmp_path):
    keys = {
        "catalogues": {"c": {"diameter": [120, 120.1], "cost": [1, 2]}},
        "decisions": [{"pipes": "all"}],
    }
    closures = Closures(problem_of(tmp_path, **keys, limits={"min_pressure": 35}), "native")
    designs = np.vstack([np.zeros(3), np.eye(3)]).astype(np.uint8)
    true = closures.measures(designs, closures.deliveries(designs, Workers()))[1][:, 0]
    estimated = np.diff(ToleranceEffects(closures)(designs[0]))[:, 0]
    assert estimated == pytest.approx(true[1:] - true[0], rel=0.03)


@pytest.mark.parametrize("engine", ["native", "epanet"])
def test_water_that_an_emitter_sucks_in_is_not_delivered(tmp_path, engine):
    text = SMALL.replace("P3 R J2 1500 100 130 0 Open", "[EMITTERS]\nJ1 2").replace(
        "J1 10 10", "J1 40 1"
    )
    problem = problem_of(tmp_path, text, limits={"min_pressure": 10})
    found = delivered(problem, problem.choices.existing[None], engine, "power")
    assert found.failed[0, 0, 0] == pytest.approx(0, abs=1e-3)


def test_tolerance_heeds_the_engine_and_says_whose_figure_it_is():
    options = {"objectives": ["cost", "failure_tolerance"], "evaluations": 150}
    native, epanet = (wdn_opt.run("two-loop", engine=e, **options) for e in ("auto", "epanet"))
    assert "not EPANET's figure" in native.info["notes"][-1]
    assert not epanet.info["notes"]
    table = wdn_opt.reliability(epanet, engine="epanet").failures.table
    assert epanet.front.failure_tolerance.tolist() == pytest.approx(
        table.failure_tolerance.tolist()
    )
