"""Hydrants and outages in a load case, and the limits that design codes set."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
from helpers import SIZING, SMALL, cheapest_by_enumeration, problem_of, random_designs, simulate
from test_devices import with_device

import wdn_opt
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.evaluation.evaluator import Evaluator

LADDER = """\
[JUNCTIONS]
A 10 4
B 12 6
C 14 0
D 11 5
E 16 1
[RESERVOIRS]
R 62
[PIPES]
1 R A 400 250 120
2 A B 500 150 120
3 A C 600 150 120
4 B D 600 100 120
5 C D 400 100 120
6 D E 300 100 120
7 R C 1500 100 120
[TAGS]
NODE B street
NODE C street
LINK 2 old
[OPTIONS]
UNITS LPS
"""
KEYS = SIZING | {"objectives": ["cost"], "limits": {"min_pressure": 20, "pressure_nodes": "demand"}}


def written_out(case, hydrants, outages, flow):
    return [
        case | {"extra_demand": {node: flow} if node else {}, "closed": [pipe] if pipe else []}
        for node, pipe in itertools.product(hydrants or [None], outages or [None])
    ]


@pytest.mark.parametrize("engine", ["native", "epanet"])
@pytest.mark.parametrize("device", ["check valve", "three-point pump", "pressure-driven demand"])
@pytest.mark.parametrize(
    ("hydrants", "outages"), [(["J1", "idle1", "in"], []), ([], ["X", "P0"]), (["J2"], ["P0", "X"])]
)
def test_a_sweep_gives_the_verdict_of_its_cases_written_out(
    tmp_path, hydrants, outages, device, engine
):
    text, base = with_device(2, device), {"multiplier": 0.7, "min_pressure": 56, "max_velocity": 3}
    outages = [name for name in outages if f"\n{name} " in text]
    sweep = base | ({"hydrants": hydrants, "fire_flow": 25} if hydrants else {})
    problems = [
        problem_of(tmp_path, text, **KEYS, load_cases=cases)
        for cases in (
            [sweep | ({"outages": outages} if outages else {})],
            written_out(base, hydrants, outages, 25),
        )
    ]
    designs = random_designs(problems[0], 24) | 1
    swept, listed = (confirm(problem, designs, engine=engine) for problem in problems)
    assert swept.scores[:, :4] == pytest.approx(listed.scores[:, :4], rel=1e-4, abs=1e-3)
    assert np.array_equal(swept.is_feasible, listed.is_feasible)
    assert swept.scores[:, 1:4].any()
    assert Evaluator(problems[0], engine)(designs)[:, :4] == pytest.approx(swept.scores[:, :4])


def fires_and_outages(folder, kind):
    cases = [{"hydrants": "all", "fire_flow": 30}, {"outages": [1, 2, 3, 4, 5, 7], "multiplier": 2}]
    if kind == "written out":
        cases = written_out({}, "ABCDE", [], 30) + written_out({"multiplier": 2}, [], "123457", 0)
    keys = KEYS | {"decisions": [{"pipes": [2, 3, 5, 6, 7]}]}
    return problem_of(folder, LADDER, **keys, load_cases=cases)


@pytest.fixture(scope="module")
def least_cost(tmp_path_factory):
    return cheapest_by_enumeration(fires_and_outages(tmp_path_factory.mktemp("all"), "written out"))


@pytest.mark.parametrize("algorithm", ["auto", "nsga2"])
@pytest.mark.parametrize("kind", ["sweeps", "written out"])
def test_the_search_finds_the_optimum_of_enumeration(tmp_path, least_cost, kind, algorithm):
    run = wdn_opt.run(fires_and_outages(tmp_path, kind), algorithm=algorithm, evaluations=1000)
    assert run.front.cost.tolist() == [least_cost]
    assert run.info["evaluations"] < run.info["solves"] < 0.8 * 11 * run.info["evaluations"]


def test_an_outage_is_left_out_only_if_no_design_survives_it(tmp_path):
    def left_out(action):
        keys = KEYS | {"decisions": [{"pipes": [6], "action": action}]}
        problem = problem_of(
            tmp_path, LADDER, **keys, load_cases=[{"outages": "all", "min_pressure": 0}]
        )
        return problem.notes, wdn_opt.run(problem).designs.action[0]

    (note,), action = left_out("replace")
    assert (note.endswith("whatever is built: 6"), action) == (True, "none")
    assert left_out("duplicate") == ((), "duplicate")


@pytest.mark.parametrize(
    ("hydrants", "expected"),
    [("all", "ABCDE"), ({"tag": "street"}, "BC"), ({"min_diameter": 150}, "ABC"), (["E"], "E")],
)
def test_hydrants_are_chosen_in_each_way(tmp_path, hydrants, expected):
    case = {"hydrants": hydrants, "fire_flow": 9, "fire_flow_at": {expected[0]: 12}}
    table = wdn_opt.check(problem_of(tmp_path, LADDER, load_cases=[case])).hydrants
    assert table.id.tolist() == list(expected)
    assert table.needed_flow.tolist() == [12] + [9] * (len(expected) - 1)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ({"hydrants": "all"}, "has no fire flow"),
        ({"fire_flow": 5}, "needs hydrants"),
        ({"hydrants": {"tag": "stret"}, "fire_flow": 5}, "Did you mean 'street'"),
        ({"hydrants": {"tags": "street"}, "fire_flow": 5}, r"load_cases\[1\].hydrants.tags"),
        ({"hydrants": ["A"], "fire_flow": 5, "fire_flow_at": {"B": 3}}, "not among the hydrants"),
        ({"outages": [9]}, "no link '9'"),
    ],
)
def test_a_faulty_sweep_is_refused(tmp_path, case, words):
    with pytest.raises(wdn_opt.InputError, match=words):
        problem_of(tmp_path, LADDER, load_cases=[case])


def test_benefits_come_from_the_ordinary_cases_or_else_from_no_fire(tmp_path):
    fire = {"name": "fire", "hydrants": "all", "fire_flow": 9, "multiplier": 2}
    both, alone, first, second = (
        wdn_opt.evaluate(problem_of(tmp_path, LADDER, load_cases=cases)).summary.iloc[0]
        for cases in ([{}, fire], [fire], [{}], [{"multiplier": 2}])
    )
    assert (both.entropy, both.resilience) == (first.entropy, first.resilience)
    assert (alone.entropy, alone.resilience) == pytest.approx((second.entropy, second.resilience))


def test_a_member_is_exported_and_the_front_is_reported(cli, tmp_path):
    fire = {"name": "fire", "hydrants": "all", "fire_flow": 30}
    problem = problem_of(tmp_path, LADDER, **SIZING, load_cases=[{}, fire])
    run = wdn_opt.reliability(wdn_opt.run(problem, evaluations=1500, out="r"))
    assert wdn_opt.evaluate(problem, run.designs).summary.feasible.all()
    assert cli("export", "r", 1, "--load-case", "fire:C", "-o", "c.inp").code == 0
    assert simulate(tmp_path / "c.inp")[1].node["demand"]["C"].iloc[0] == pytest.approx(0.03)
    cli("export", "r", 1, "--load-case", "fire", "-o", "worst.inp")
    pressure = simulate(tmp_path / "worst.inp")[1].node["pressure"].iloc[0][list("ABCDE")]
    assert pressure.min() - 20 == pytest.approx(run.front.spare_pressure_m[0], abs=1e-3)
    assert "named like 'fire:A'" in cli("export", "r", "--load-case", "fire:Z", "-o", "z.inp").err


@pytest.mark.skipif(sys.platform == "win32", reason="sets a POSIX limit")
def test_more_load_cases_than_files_that_may_be_open(tmp_path):
    (tmp_path / "town.inp").write_text(SMALL)
    script = f"""
import resource, wdn_opt
resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))
cases = [{{"multiplier": 1 + n / 300}} for n in range(300)]
keys = {KEYS} | {{"network": "town.inp", "load_cases": cases}}
for config in (keys, keys | {{"load_cases": cases[-1:]}}):
    print(wdn_opt.run(config, evaluations=200).front.cost[0])
"""
    many, one = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).split()
    assert many == one


def test_head_loss_is_limited_in_the_pipes_that_are_laid(tmp_path):
    keys = KEYS | {"decisions": [{"pipes": [1, 2, 3]}], "limits": {"max_headloss": 0.6}}
    problem = problem_of(tmp_path, LADDER, **keys)
    run = wdn_opt.run(problem, evaluations=300)
    run.export(1, tmp_path / "best.inp")
    slope = 1000 * simulate(tmp_path / "best.inp")[1].link["headloss"].iloc[0]
    assert 0.2 < slope[["1", "2", "3"]].max() <= 0.6 < slope.max()
    assert run.front.cost[0] == cheapest_by_enumeration(problem)


def test_sizes_that_share_a_bore_are_told_apart_by_rating_and_name(tmp_path):
    catalogue = {
        "diameter": [200, 200],
        "cost": [10, 13],
        "name": ["PN4", "PN6"],
        "max_pressure": [49, 60],
    }
    problem = problem_of(tmp_path, LADDER, **KEYS | {"catalogues": {"mains": catalogue}})
    wdn_opt.run(problem, evaluations=500, out=tmp_path / "r", report=False)
    designs = wdn_opt.load_run(tmp_path / "r").designs
    # A and D stand 52 and 51 m below the reservoir, B 50, and the others less than 49.
    assert designs["size"].tolist() == ["PN6"] * 6 + ["PN4"]
    with pytest.raises(wdn_opt.InputError, match="several sizes have that bore"):
        wdn_opt.evaluate(problem, designs.drop(columns="size"))
