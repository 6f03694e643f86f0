"""The native engine's pumps, valves, tanks and controls, against EPANET."""

import numpy as np
import pytest
from helpers import SIZING, problem_of, random_designs, random_network, third_party
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

import wdn_opt
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.evaluation.engine_choice import choose_engine
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.problem.decisions import leaving_option

# A second supply, which each device joins to the town between the nodes `in` and `out`.
BRANCH = """
[JUNCTIONS]
in 2 0
out 3 1
[RESERVOIRS]
W {head}
[PIPES]
feed W in 300 150 {roughness}
on out J1 200 150 {roughness}
"""
PUMPED = "[CURVES]\none 20 40\nthree 0 60\nthree 15 45\nthree 30 10\n"
PUMPED += "many 2 55\nmany 10 50\nmany 20 35\nmany 40 5\n[PUMPS]\nX in out "
DEVICES = {
    "one-point pump": PUMPED + "HEAD one",
    "three-point pump": PUMPED + "HEAD three SPEED {speed}",
    "many-point pump": PUMPED + "HEAD many PATTERN slow\n[PATTERNS]\nslow {speed}",
    "constant-power pump": PUMPED + "POWER 4 SPEED {speed}",
    "check valve": "[PIPES]\nX in out 50 150 {roughness} 0 CV",
    "PRV": "[VALVES]\nX in out 100 PRV {pressure} 2",
    "PSV": "[VALVES]\nX in out 100 PSV {pressure}",
    "PBV": "[VALVES]\nX in out 100 PBV 3",
    "FCV": "[VALVES]\nX in out 100 FCV 6 1",
    "TCV": "[VALVES]\nX in out 100 TCV 40",
    "GPV": "[CURVES]\nloss 0 0\nloss 5 1\nloss 20 9\n[VALVES]\nX in out 100 GPV loss",
    "valve held open": "[VALVES]\nX in out 100 PRV 5 3\n[STATUS]\nX Open",
    "emitters": "[EMITTERS]\nin 0.4\nJ2 0.2\n[OPTIONS]\nEMITTER EXPONENT {speed}",
    "full tank": "[TANKS]\nF {pressure} 6 0 6 10 0\n[PIPES]\nX F out 200 100 {roughness}",
    "empty tank": "[TANKS]\nE {pressure} 1 1 6 10 0\n[PIPES]\nX out E 200 100 {roughness}",
    "pressure-driven demand": "[OPTIONS]\nDEMAND MODEL PDA\nMINIMUM PRESSURE 10\n"
    "REQUIRED PRESSURE {pressure}\nPRESSURE EXPONENT {speed}",
    "time control": PUMPED + "HEAD one\n[CONTROLS]\nLINK X {speed} AT TIME 0\n"
    "LINK X CLOSED AT CLOCKTIME 6 AM",
    "level control": "[VALVES]\nX in out 100 PRV 5\n[CONTROLS]\n"
    "LINK X {pressure} IF NODE T BELOW 4\nLINK X CLOSED IF NODE T ABOVE 5",
    "pressure control": "[PIPES]\nX in out 50 150 {roughness} 0 Closed\n[CONTROLS]\n"
    "LINK X OPEN IF NODE J1 BELOW {pressure}",
}
SEVERAL_SOLUTIONS = ("ky11.inp", "MICROPOLIS_v1.inp")


def with_device(seed, device):
    random = np.random.default_rng(seed)
    formula, roughness = [("H-W", 120), ("D-W", 0.1)][seed % 2]
    values = {
        "head": random.uniform(15, 40) if "[PUMPS]" in DEVICES[device] else random.uniform(55, 90),
        "roughness": roughness,
        "speed": round(random.uniform(0.6, 1.1), 2),
        "pressure": round(random.uniform(45, 70), 1),
    }
    return random_network(seed, formula).replace(
        "[END]", (BRANCH + DEVICES[device]).format(**values)
    )


def gaps(problem, designs):
    """The largest difference in head, for each design that EPANET finds sound."""
    native, epanet = (confirm(problem, designs, engine=e) for e in ("native", "epanet"))
    pressure = (epanet.head - problem.network.elevation).min(axis=(1, 2))
    sound = epanet.is_solved & (pressure > -50)
    assert native.is_solved[sound].all()
    return np.abs(native.head - epanet.head).max(axis=(1, 2))[sound]


@pytest.mark.parametrize("device", DEVICES)
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=10)
@given(seed=st.integers(0, 10**6))
def test_engines_agree_on_random_networks(tmp_path, device, seed):
    keys = SIZING | {"decisions": [{"pipes": ["feed", "on", *(f"P{n}" for n in range(6))]}]}
    cases = [{}, {"multiplier": 0.2}]
    problem = problem_of(tmp_path, with_device(seed, device), **keys, load_cases=cases)
    found = gaps(problem, random_designs(problem, 16, seed))
    assume(len(found))
    assert found.max() < 0.01


@pytest.mark.parametrize("folder", ["inp-files", "networks", "networks/public"])
def test_engines_agree_on_public_networks(folder):
    compared = 0
    for path in sorted(third_party(folder).glob("*.[iI][nN][pP]")):
        if path.name in (*SEVERAL_SOLUTIONS, "small-leakage.inp", "2_Walski.inp"):
            continue
        keys = {
            "units": {"diameter": "mm"},
            "catalogues": {"c": {"diameter": [300, 400, 600], "cost": [1, 2, 3]}},
            "decisions": [{"pipes": "all", "action": "replace"}],
        }
        problem = wdn_opt.load_problem(path, settings=keys)
        changed = np.random.default_rng(1).random((8, len(problem.choices.sizes))) < 0.02
        designs = np.where(changed, random_designs(problem, 8), leaving_option(problem))
        found = gaps(problem, np.vstack([problem.choices.existing, designs]).astype(np.uint8))
        assert found.max(initial=0) < 0.01, path.name
        compared += len(found) > 0
    assert compared >= 4


@pytest.mark.parametrize("device", ["PRV", "check valve", "pressure control", "emitters"])
def test_each_lane_keeps_its_own_statuses(tmp_path, device):
    problem = problem_of(tmp_path, with_device(4, device), **SIZING)
    designs, order = random_designs(problem, 400), np.random.default_rng(1).permutation(400)
    evaluator = Evaluator(problem, "native", threads=2)
    scores = evaluator(designs)
    assert np.array_equal(evaluator(designs[order]), scores[order])
    assert np.array_equal(Evaluator(problem, "native", threads=1)(designs[[77]]), scores[[77]])


def test_auto_takes_the_native_engine_where_it_agrees(tmp_path):
    problem = problem_of(tmp_path, with_device(1, "three-point pump"), **SIZING)
    assert choose_engine(problem, "auto") == ("native", "it agrees with EPANET on trial designs")


def test_auto_leaves_a_network_with_several_solutions_to_epanet(tmp_path):
    network = third_party("networks", "public", "ky11.inp")
    config = wdn_opt.init(network, tmp_path / "town.toml", reinforce=True, time_limit=0)
    capped_outlets = {"load_cases": [{}], "limits": {"pressure_nodes": "all"}}
    engine, reason = choose_engine(wdn_opt.load_problem(config, settings=capped_outlets), "auto")
    assert engine == "epanet"
    assert "several solutions" in reason
