"""Lists of actions, optional pipes and exempt junctions, against enumeration and WNTR."""

import pandas as pd
import pytest
from helpers import SIZING, SMALL, cheapest_by_enumeration, problem_of, simulate

import wdn_opt

LEAST_COST = SIZING | {"objectives": ["cost"]}


@pytest.mark.parametrize("engine", ["native", "epanet"])
@pytest.mark.parametrize(
    "keys",
    [
        {"decisions": [{"pipes": "all", "action": ["replace", "duplicate"]}]},
        {"decisions": [{"pipes": "all", "optional": True}]},
        {"decisions": [{"pipes": "all", "optional": True}], "limits": {"exempt": ["J2"]}},
        {"limits": {"min_pressure": 30, "max_velocity": 0.7}},
        {"limits": {"min_pressure": 20, "min_velocity": 0.55, "max_pressure": 47}},
    ],
    ids=["two actions", "optional", "exempt", "fast", "slow"],
)
def test_the_search_finds_what_enumeration_does_and_exports_it(tmp_path, keys, engine):
    problem = problem_of(tmp_path, **LEAST_COST | {"limits": {"min_pressure": 45}} | keys)
    run = wdn_opt.run(problem, engine=engine, evaluations=400, out=tmp_path / "run", report=False)
    assert run.front.cost.tolist() == [cheapest_by_enumeration(problem)]
    wdn_opt.load_run(tmp_path / "run").export(1, tmp_path / "best.inp")
    pressure = simulate(tmp_path / "best.inp")[1].node["pressure"].iloc[0]
    reported = wdn_opt.evaluate(problem, run.designs).pressure.iloc[0]
    assert pressure[reported.index].to_numpy() == pytest.approx(reported.to_numpy(), abs=1e-3)


def test_an_optional_pipe_that_is_not_needed_is_not_built(tmp_path):
    problem = problem_of(
        tmp_path, **LEAST_COST | {"decisions": [{"pipes": "all", "optional": True}]}
    )
    designs = wdn_opt.run(problem, evaluations=300).designs
    assert designs[designs.action == "none"][["diameter", "cost"]].to_numpy().tolist() == [[0, 0]]


def test_an_exempt_junction_is_not_checked_but_counts_in_resilience(tmp_path):
    plain, exempt = (
        wdn_opt.evaluate(problem_of(tmp_path, limits={"min_pressure": 45, **more})).summary.iloc[0]
        for more in ({}, {"exempt": ["J2"]})
    )
    assert (plain.feasible, plain.critical_node) == (False, "J2")
    assert (exempt.feasible, exempt.critical_node) == (True, "J1")
    assert exempt.resilience == plain.resilience


def test_a_pipe_with_a_check_valve_keeps_its_other_actions(tmp_path):
    keys = SIZING | {"decisions": [{"pipes": "all", "action": ["duplicate", "replace"]}]}
    problem = problem_of(tmp_path, SMALL.replace("100 130 0 Open", "100 130 0 CV"), **keys)
    assert problem.choices.sizes.tolist() == [9, 9, 5]
    with pytest.raises(wdn_opt.InputError, match="needs an action"):
        wdn_opt.evaluate(problem, pd.DataFrame({"pipe": ["P1"], "diameter": [200]}))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"decisions": [{"pipes": "all", "action": ["size", "replace"]}]}, "size alone"),
        (
            {"decisions": [{"pipes": "all", "action": "replace", "optional": True}]},
            "goes with size",
        ),
        ({"decisions": [{"pipes": "all", "action": ["replace", "renew"]}]}, "renew"),
        ({"limits": {"exempt": ["J7"]}}, "limits.exempt: the network has no junction 'J7'"),
    ],
)
def test_keys_that_do_not_fit_are_refused(tmp_path, keys, words):
    with pytest.raises(wdn_opt.InputError, match=words):
        problem_of(tmp_path, **SIZING | keys)
