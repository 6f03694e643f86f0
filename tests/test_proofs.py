"""Lower bounds. The true optima come from trying every design in EPANET."""

import itertools
import json

import numpy as np
import pytest
from helpers import SIZING, SMALL, every_design, problem_of, random_network
from hypothesis import given
from hypothesis import strategies as st
from village import VILLAGE

import wdn_opt
from wdn_opt import deadline
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.errors import InputError
from wdn_opt.evaluation.workers import Workers
from wdn_opt.proof import bounding, program
from wdn_opt.proof.boxes import Box, whole_box
from wdn_opt.proof.incumbent import Incumbent
from wdn_opt.proof.polygons import Pieces
from wdn_opt.proof.tree import Tree

ROUGHNESS = {"H-W": 130, "D-W": 0.1, "C-M": 0.011}


def random_problem(folder, seed, formula):
    """Its minimum pressure rules out two thirds of the designs."""
    random, text = np.random.default_rng(seed), random_network(seed, formula)
    pipes = random.choice(
        [x.split()[0] for x in text.splitlines() if x[0] == "P"], 6, False
    ).tolist()
    clean = {"cost": 4, "roughness": ROUGHNESS[formula]}
    keys = {
        "catalogues": {"c": {"diameter": [40, 90, 220], "cost": [9, 17, 41]}},
        "decisions": [
            {"pipes": pipes[:2], "together": True, "fixed_cost": 900},
            {"pipes": pipes[2], "optional": True},
            {"pipes": pipes[3], "action": "duplicate"},
            {"pipes": pipes[4], "action": "replace", "clean": clean},
            {"pipes": pipes[5]},
        ],
        "load_cases": [
            {"multiplier": 3},
            {"multiplier": 0.05},
            {"hydrants": ["J1", "J3"], "fire_flow": 40},
        ][: 1 + seed % 3],
    }
    loose = problem_of(folder, text, **keys)
    found = confirm(loose, every_design(loose)[::7])
    lowest = (found.lowest_head - loose.network.elevation)[..., : loose.network.junctions].min(
        axis=(1, 2)
    )
    limits = {"min_pressure": float(np.quantile(lowest, 0.67)) - 0.01}
    limits |= {"max_velocity": 9, "max_pressure": 69.5} if seed % 2 else {}
    return problem_of(folder, text, **keys, limits=limits)


def optimum(problem):
    every = confirm(problem, every_design(problem))
    return every.scores[every.is_feasible, 0].min(initial=np.inf)


@pytest.mark.parametrize(
    ("seed", "formula"), [*itertools.product((0, 1, 3), ROUGHNESS), (2, "C-M")]
)
def test_the_bound_is_never_above_the_optimum_and_reaches_it(tmp_path, seed, formula):
    """It starts with no design, so a box that was wrongly dropped could hide the optimum."""
    problem = random_problem(tmp_path, seed, formula)
    least, incumbent = optimum(problem), Incumbent(problem)
    tree = Tree(bounding._curves(problem, incumbent), incumbent, Workers(1), 5)
    while not tree.is_finished:
        with deadline.Deadline(0.02).enforced():
            tree.step()
        assert min(tree.bound, incumbent.cost) <= least * (1 + 1e-9)
    assert tree.bound == np.inf and incumbent.cost == pytest.approx(least)


@pytest.fixture(scope="module")
def darcy_curves(tmp_path_factory):
    problem = random_problem(tmp_path_factory.mktemp("town"), 0, "D-W")
    return bounding._curves(problem, Incumbent(problem))


@given(st.floats(-5.5, -2), st.floats(0.01, 2), st.floats(0, np.pi))
def test_polygons_hold_their_curves_through_the_transition(darcy_curves, start, decades, angle):
    whole, ends = whole_box(darcy_curves), 10 ** np.array([start, start + decades])
    box = Box(whole.allowed, *(np.full(len(whole.low), end) for end in ends))
    pieces = Pieces(darcy_curves, box)
    flow, loss, _ = pieces.polygons(box)
    along = np.linspace(flow.min(axis=1), flow.max(axis=1), 60).T
    curve = darcy_curves.loss(pieces.corridor, pieces.option, along)
    scale = loss.max(axis=1, keepdims=True) + 1e-30
    corners, points = (
        np.cos(angle) * q / ends[1] + np.sin(angle) * h / scale
        for q, h in ((flow, loss), (along, curve))
    )
    assert (points.min(axis=1) >= corners.min(axis=1) - 1e-5).all()
    assert (points.max(axis=1) <= corners.max(axis=1) + 1e-5).all()


def test_from_a_poor_design_it_saves_the_optimum(cli, tmp_path):
    poor = wdn_opt.run("two-loop", objectives=["cost"], evaluations=30, out="job", report=False)
    assert poor.front.cost[0] > 419_000
    hurried = wdn_opt.prove(wdn_opt.run("two-loop", evaluations=30), time_limit=1e-6)
    assert not hurried.is_optimal and hurried.lower_bound < 419_000
    proof = json.loads(cli("prove", "job", "--json").out)
    assert [proof[key] for key in ("cost", "lower_bound", "gap", "is_optimal")] == [
        419_000,
        419_000,
        0,
        True,
    ]
    run = wdn_opt.load_run("job")
    assert run.front.cost.tolist() == [419_000] and wdn_opt.check(run).feasible
    assert "design is proven cheapest" in (tmp_path / "job/report.html").read_text()


def test_a_solver_that_fails_gives_a_weaker_bound_and_no_proof(monkeypatch):
    solve, calls = program.Program.solve, itertools.count()

    def at_times(self, **how):
        return None if not self._is_capped and next(calls) % 12 > 8 else solve(self, **how)

    run = wdn_opt.run("two-loop", objectives=["cost"], evaluations=2000)
    monkeypatch.setattr(program.Program, "solve", at_times)
    proof = wdn_opt.prove(run, threads=1)
    assert not proof.is_optimal and 0 < proof.lower_bound < 419_000
    assert "above the least possible" in proof.words and "without an answer" in proof.notes[0]


@pytest.mark.parametrize("cases", [1, 2])
def test_a_branched_network(tmp_path, cases):
    random = np.random.default_rng(cases)
    lines = ["[JUNCTIONS]", *(f"{n} {random.uniform(0, 9):.1f} 3" for n in range(1, 7))]
    ends = [(random.integers(n), n)[:: random.choice([1, -1])] for n in range(1, 7)]
    lines += ["[RESERVOIRS]", "0 36", "[PIPES]", *(f"P{a}{b} {a} {b} 700 100 130" for a, b in ends)]
    loads = [{}, {"multiplier": 0.3, "extra_demand": {"6": 9}}][:cases]
    problem = problem_of(
        tmp_path, "\n".join([*lines, "[OPTIONS]", "UNITS LPS"]), **SIZING, load_cases=loads
    )
    proof, _ = bounding.bounded(problem, np.zeros((0, 6), np.uint8), deadline.Deadline(60))
    assert proof.is_optimal and proof.cost == optimum(problem)


def test_limits_that_no_design_can_meet(cli, tmp_path):
    keys = SIZING | {"limits": {"min_pressure": 47.99, "min_velocity": 0.01}}
    proof = wdn_opt.prove(problem_of(tmp_path, **keys))
    assert proof.words == "proven to have no feasible design" and not proof.is_optimal
    assert proof.record()["lower_bound"] is None and "min_velocity" in proof.notes[0]


def test_a_maximum_pressure_below_what_every_design_has(tmp_path):
    """With only an inflow, no junction can lie below the reservoir."""
    text = SMALL.replace("J1 10 10", "J1 10 -10").replace("J2 12 15", "J2 12 0")
    problem = problem_of(tmp_path, text, **SIZING | {"limits": {"max_pressure": 45}})
    proof, _ = bounding.bounded(problem, np.zeros((0, 3), np.uint8), deadline.Deadline(60))
    assert proof.lower_bound == optimum(problem) == np.inf


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (VILLAGE, {}, "with pumps, valves, controls"),
        (SMALL.replace("LPS", "LPS\nDEMAND MODEL PDA"), {}, "pressure-driven demands"),
        (
            SMALL,
            {"load_cases": [{"extended": True, "duration": 3}]},
            "case_1, which runs through time",
        ),
        (SMALL, {"stages": [{"year": 0}]}, "with stages"),
    ],
)
def test_what_would_make_the_bound_false_is_refused(tmp_path, text, keys, words):
    with pytest.raises(InputError, match=words):
        wdn_opt.prove(problem_of(tmp_path, text, **SIZING, **keys))


def test_a_study_shows_the_bound(tmp_path):
    keys = 'cases = ["two-loop"]\nobjectives = ["cost"]\nseeds = 1\nevaluations = 50'
    (tmp_path / "study.toml").write_text(f"{keys}\nprove_seconds = 30")
    study = wdn_opt.run_study(tmp_path / "study.toml", tmp_path / "out", workers=1)
    assert study.summary.lower_bound[0] == 419_000 < study.summary.best_cost[0]
