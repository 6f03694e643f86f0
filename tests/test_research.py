"""Own algorithms and constraints, uncertain demands, and figures for a paper."""

import json
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import TOWN, TOWN_KEYS
from pymoo.algorithms.moo.sms import SMSEMOA
from scipy.stats import binomtest, norm

import wdn_opt
from wdn_opt.evaluation.robustness import Robustness
from wdn_opt.evaluation.workers import Workers
from wdn_opt.problem.uncertainty import Draw, drawn_samples
from wdn_opt.study.imports import Import

ONE_PIPE = """[JUNCTIONS]
J 0 50
[RESERVOIRS]
R 40
[PIPES]
P R J 1000 200 100
[OPTIONS]
Units LPS
"""
# By Hazen and Williams, in SI units: the loss of 50 L/s in that pipe.
LOSS = 10.667 * 1000 * 0.05**1.852 / (100**1.852 * 0.2**4.871)
WITH_TANK = TOWN.replace("[PIPES]", "[TANKS]\nT 130 10 0 40 60 0\n[PIPES]\n5 #N/A T 9000 3 100")
UNSURE = {"uncertainty": {"demand": 0.1}}


def random_search(problem, seed):
    random = np.random.default_rng(seed)
    while True:
        problem.evaluate(random.integers(problem.xu + 1, size=(50, problem.n_var)))


def one_pipe(folder, **uncertainty):
    (folder / "one.inp").write_text(ONE_PIPE)
    return {
        "network": str(folder / "one.inp"),
        "objectives": ["cost"],
        "catalogues": {"all": {"diameter": [200, 210, 300], "cost": [1, 2, 3]}},
        "decisions": [{"pipes": "all"}],
        "limits": {"min_pressure": 40 - 1.2 * LOSS},
        "uncertainty": uncertainty,
    }


def test_an_algorithm_of_pymoo_keeps_to_the_budget_and_repeats(tmp_path):
    how = {"algorithm": SMSEMOA(pop_size=30), "evaluations": 600, "report": False}
    first, second = wdn_opt.run("two-loop", out=tmp_path, **how), wdn_opt.run("two-loop", **how)
    assert first.info["evaluations"] == 600
    assert first.front.feasible.all()
    pd.testing.assert_frame_equal(first.front, second.front)
    assert wdn_opt.load_run(tmp_path).info["algorithm"] == "SMSEMOA"
    with pytest.raises(wdn_opt.InputError, match="cannot hold the algorithm 'SMSEMOA'"):
        wdn_opt.run(tmp_path / "run.json")


def test_a_function_gets_the_cheapest_design_that_it_tried():
    tried = []

    def once(problem, seed):
        designs = np.random.default_rng(seed).integers(8, 14, size=(40, problem.n_var))
        tried.append(designs)
        problem.evaluate(designs)

    run = wdn_opt.run("two-loop", algorithm=once, objectives=["cost"], seed=5)
    table = wdn_opt.evaluate("two-loop", tried[0]).summary
    assert list(run.front.cost) == [table.cost[table.feasible].min()]
    assert run.info["evaluations"] == 40


def test_an_algorithm_that_fails_loses_nothing():
    def failing(problem, seed):
        problem.evaluate(np.tile(problem.xu, (1, 1)))
        raise KeyError("sigma")

    with pytest.raises(wdn_opt.ObjectiveError, match="'failing': it failed with KeyError") as error:
        wdn_opt.run("two-loop", algorithm=failing)
    assert len(error.value.run.front) == 1


def test_a_time_limit_stops_an_own_algorithm():
    run = wdn_opt.run("hanoi", algorithm=random_search, evaluations=10**9, time_limit=0.3)
    assert run.info["status"] == "time limit"


def test_the_pymoo_problem_can_be_pickled_and_refuses_what_is_no_option():
    problem = wdn_opt.pymoo_problem("hanoi")
    designs = np.random.default_rng(1).integers(6, size=(5, 34))
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(problem)).evaluate(designs)[0], problem.evaluate(designs)[0]
    )
    for wrong in (np.nan, -1, 6, 261):
        with pytest.raises(wdn_opt.InputError, match=r"X\[0, 3\].*from 0 to 5"):
            problem.evaluate(np.where(np.arange(34) == 3, wrong, 0.0)[None])


def test_an_own_constraint_does_what_the_same_limit_would():
    def short(batch):
        return (batch.required_pressure + 5 - batch.pressure).max(axis=(1, 2))

    constraints, how = [wdn_opt.Constraint("spare", short)], {"objectives": ["cost"]}
    run = wdn_opt.run("two-loop", constraints=constraints, evaluations=20_000, **how)
    assert run.front.spare_pressure_m[0] >= 5
    stated = wdn_opt.run("two-loop", settings={"limits": {"min_pressure": 35}}, **how)
    assert run.front.cost[0] <= 1.1 * stated.front.cost[0]
    cheapest = wdn_opt.run("two-loop", evaluations=10_000, **how).options
    found = wdn_opt.evaluate("two-loop", cheapest, settings={"constraints": constraints})
    assert "constraint spare gives 4.5" in next(iter(found.breaches.values()))[0]


def test_a_batch_has_the_levels_of_the_tanks(tmp_path):
    seen = []

    def note(batch):
        seen.append(batch)
        return np.zeros(len(batch))

    (tmp_path / "town.inp").write_text(WITH_TANK)
    day = {"extended": True, "duration": 6}
    keys = TOWN_KEYS | {"network": str(tmp_path / "town.inp"), "load_cases": [day]}
    run = wdn_opt.run(
        keys, objectives=["cost"], constraints=[wdn_opt.Constraint("note", note)], evaluations=100
    )
    batch = next(x for x in reversed(seen) if (x.options[0] == run.options[0]).all())
    levels = next(iter(run.assessment(1).timelines.values()))[f"level_{batch.tank_ids[0]}"]
    assert batch.lowest_level[0, 0, 0] == pytest.approx(0.3048 * levels.min(), abs=0.01)
    assert batch.highest_level[0, 0, 0] == pytest.approx(0.3048 * levels.max(), abs=0.01)
    assert levels.max() > levels.min() + 0.1


@pytest.mark.parametrize("engine", ["auto", "epanet"])
@pytest.mark.parametrize("key", ["demand", "roughness"])
def test_robustness_is_the_normal_probability_for_one_pipe(tmp_path, key, engine):
    keys = one_pipe(tmp_path, **{key: 0.1})
    row = wdn_opt.evaluate(keys, np.array([[0]]), engine=engine).summary.iloc[0]
    factor = 1.2 ** (1 / 1.852)
    expected = norm.cdf((factor - 1 if key == "demand" else 1 - 1 / factor) / 0.1)
    assert row.robustness == pytest.approx(expected, abs=0.003)
    wilson = binomtest(round(20_000 * row.robustness), 20_000).proportion_ci(method="wilson")
    assert (row.robustness_low, row.robustness_high) == pytest.approx(wilson, abs=1e-5)


def test_min_robustness_buys_the_next_size_and_says_what_it_covers(tmp_path):
    keys = one_pipe(tmp_path, demand=0.1)
    assert wdn_opt.run(keys).front.cost[0] == 1000
    keys["limits"]["min_robustness"] = 0.9
    run = wdn_opt.run(keys, out=tmp_path / "run")
    assert run.front.cost[0] == 2000
    assert run.front.robustness_low[0] >= 0.9
    assert any("20,000 fresh samples" in x and "agrees" in x for x in run.info["notes"])
    (words,) = next(iter(wdn_opt.evaluate(keys, np.array([[0]])).breaches.values()))
    assert "short of min_robustness" in words


@pytest.mark.parametrize("formula", ["H-W", "D-W"])
def test_the_engines_agree_sample_by_sample_after_a_run_up(tmp_path, formula):
    (tmp_path / "town.inp").write_text(
        f"{WITH_TANK}[TIMES]\nDuration 12\n[OPTIONS]\nHeadloss {formula}\n"
    )
    keys = TOWN_KEYS | {"network": str(tmp_path / "town.inp"), "load_cases": [{"time": 7}]}
    design = np.zeros((1, len(wdn_opt.load_problem(keys).choices.sizes)), np.uint8)
    least = wdn_opt.evaluate(keys, design).pressure.iloc[0].min()
    keys |= {"limits": {"min_pressure": least}, "uncertainty": {"demand": 0.3, "roughness": 0.2}}
    ours, theirs = (
        Robustness(wdn_opt.load_problem(keys), engine, Draw.SEARCH).holds(
            design, np.arange(200), Workers(2)
        )
        for engine in ("native", "epanet")
    )
    assert 0.2 < ours.mean() < 0.8
    assert (ours != theirs).sum() <= 2


def test_samples_have_the_stated_spread_and_correlation_and_fresh_ones_differ():
    problem = wdn_opt.load_problem(
        "hanoi", settings={"uncertainty": {"demand": 0.2, "correlation": 0.5}}
    )
    fresh = drawn_samples(problem, Draw.FRESH).demand
    assert fresh.std(axis=0) == pytest.approx(0.2, rel=0.03)
    assert np.corrcoef(fresh.T)[0, 1:] == pytest.approx(0.5, abs=0.03)
    assert not np.isin(drawn_samples(problem, Draw.SEARCH).demand, fresh).any()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"objectives": ["cost", "robustness"]}, r"needs \[uncertainty\]"),
        ({"uncertainty": {"samples": 100}}, "nothing is uncertain"),
        (UNSURE | {"load_cases": [{"name": "day", "extended": True}]}, "day is a period"),
        (UNSURE | {"load_cases": [{"hydrants": "all", "fire_flow": 1}]}, "or a sweep"),
        (UNSURE | {"load_cases": [{"min_robustness": 0.9}]}, r"Move it to \[limits\]"),
        ({"uncertainty": {"demand": 0.1, "load_cases": ["x"]}}, "no load case 'x'"),
    ],
)
def test_what_uncertainty_does_not_cover_is_refused(settings, words):
    with pytest.raises(wdn_opt.InputError, match=words):
        wdn_opt.load_problem("two-loop", settings=settings)


def test_an_own_objective_may_still_be_called_robustness():
    own = wdn_opt.Objective("robustness", lambda batch: batch.diameter.sum(axis=1))
    run = wdn_opt.run("two-loop", objectives=["cost", own], evaluations=300)
    assert run.front.robustness.is_monotonic_decreasing
    assert run.front.robustness.min() > 1


def test_a_study_compares_an_own_algorithm_and_doubts_its_figures(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from pymoo.algorithms.moo.sms import SMSEMOA\nsms = SMSEMOA(pop_size=20)\n"
    )
    (tmp_path / "weak.csv").write_text("cost,entropy\n2000000,1.0\n4000000,1.2\n")
    (tmp_path / "study.toml").write_text(
        'algorithms = ["mine:sms"]\nseeds = 3\nseconds = 0.2\n'
        '[[cases]]\nconfig = "two-loop"\nreference_front = "weak.csv"\n'
    )
    arguments = tmp_path / "study.toml", tmp_path / "out"
    study = wdn_opt.run_study(*arguments, workers=1)
    assert list(study.runs.algorithm) == ["mine:sms"] * 3
    assert list(study.runs.status) == ["complete"] * 3
    assert "of the reference front's hypervolume" in study.warnings[-1]
    for file, count in zip((tmp_path / "out" / "tasks").iterdir(), (100, 1000, 1100)):
        file.write_text(json.dumps(json.loads(file.read_text()) | {"evaluations": count}))
    assert "got 100 against 1,050" in wdn_opt.run_study(*arguments).warnings[0]
    assert "far fewer evaluations" in (tmp_path / "out" / "summary.md").read_text()


def test_a_module_travels_to_a_worker_without_the_studys_folder(tmp_path):
    (folder := tmp_path / "study").mkdir()
    (folder / "travelling.py").write_text("def search(problem, seed):\n    return seed\n")
    sent = pickle.dumps(Import.of("algorithms", "travelling:search", folder))
    shutil.rmtree(folder)
    assert pickle.loads(sent).load()(None, 7) == 7


@pytest.fixture(scope="module")
def three():
    return wdn_opt.run("two-loop", objectives=["cost", "deficit", "entropy"], evaluations=2000)


def test_a_figure_for_one_column_shows_all_three_objectives_unclipped(three, tmp_path):
    reference = pd.DataFrame({"cost": [5e5, 9e5], "entropy": [1.7, 1.9]})
    figure = wdn_opt.plot_front(three, width=3.5, reference={"published": reference})
    assert figure.axes[-1].get_ylabel() == "Pressure deficit (m)"
    np.testing.assert_allclose(figure.axes[0].collections[0].get_array(), three.front.deficit)
    wdn_opt.save_figure(figure, tmp_path / "front.pdf")
    assert b"/Type3" not in (tmp_path / "front.pdf").read_bytes()
    wdn_opt.save_figure(figure, tmp_path / "front.png", dpi=200)
    assert int.from_bytes((tmp_path / "front.png").read_bytes()[16:20]) == 700
    figure.axes[0].get_legend().set_in_layout(True)
    box = figure.get_tightbbox()
    assert min(box.x0, box.y0, 3.5 - box.x1, figure.get_figheight() - box.y1) >= 0
    assert "published" in [text.get_text() for text in figure.axes[0].get_legend().texts]


def test_an_overlay_has_equal_markers_and_takes_an_evaluation(three):
    evaluation = wdn_opt.evaluate("two-loop", three.options[:3])
    figure = wdn_opt.plot_fronts({"auto": three, "by hand": evaluation})
    first, second = figure.axes[0].lines
    assert len(figure.axes) == 2
    assert first.get_markersize() == second.get_markersize()
    assert first.get_marker() != second.get_marker()
    with pytest.raises(wdn_opt.InputError, match="takes its axes from a run"):
        wdn_opt.plot_fronts({"by hand": evaluation})
