"""A backlog, on dead ends whose pressures are independent, and found by hand."""

import numpy as np
import pytest
from helpers import pdf_pages, problem_of, simulate

import wdn_opt

LENGTHS = {"A": 400, "B": 900, "C": 600, "D": 700, "E": 100}
TEXT = (
    "[JUNCTIONS]\n"
    + "".join(f"{name} 0 1\n" for name in LENGTHS)
    + "F 0 12\n[RESERVOIRS]\nR 40\n[PIPES]\n"
    + "".join(f"{name} R {name} {length} 100 100\n" for name, length in LENGTHS.items())
    + "F R F 650 100 100\n[OPTIONS]\nUNITS LPS\n"
)
FIRE = {
    "name": "fire",
    "hydrants": list(LENGTHS),
    "fire_flow": 16,
    "min_pressure": 14,
    "exempt": "F",
}


def plan(folder, *stages):
    return problem_of(
        folder,
        TEXT,
        objectives=["cost"],
        catalogues={"mains": {"diameter": [150], "cost": [100]}},
        decisions=[{"pipes": "all", "action": "duplicate"}],
        limits={"min_pressure": 20},
        load_cases=[{"name": "peak"}, FIRE],
        plan={"discount_rate": 0.05},
        stages=list(stages),
    )


def pressure(length, flow):
    return 40 - 10.667 * length * (flow / 1000) ** 1.852 / 100**1.852 / 0.1**4.871


def test_the_cheapest_failures_are_cured_first(tmp_path):
    assert [name for name, x in LENGTHS.items() if pressure(x, 17) < 14] == list("ABCD")
    assert pressure(650, 12) < 20
    problem = plan(tmp_path, {"year": 0, "backlog": 3}, {"year": 5, "backlog": 1}, {"year": 10})
    wdn_opt.run(problem, evaluations=3000, out=tmp_path / "run")
    run = wdn_opt.load_run(tmp_path / "run")
    years = run.designs.dropna().set_index("pipe").year.to_dict()
    assert years == {"A": 0, "C": 0, "F": 5, "D": 5, "B": 10}
    assert (run.stages.backlog_today.tolist(), run.stages.backlog.tolist()) == ([5] * 3, [3, 1, 0])
    assert "leaves 1 junction and 2 hydrants short" in run.info["warnings"][0]
    hydrants = run.check(1, year=0).hydrants
    assert hydrants.id[hydrants.available_flow < 16].tolist() == ["B", "D"]
    run.export(1, tmp_path / "plan.pdf")
    assert "today 1 4 5 year 0 1 2 3 3" in " ".join(pdf_pages(tmp_path / "plan.pdf"))


def test_none_may_get_worse_under_growth(tmp_path):
    problem = plan(tmp_path, {"year": 0, "backlog": 9, "growth_at": {"B": 1.5}})
    run = wdn_opt.run(problem, evaluations=300)
    assert run.designs.dropna()["pipe"].tolist() == ["B"]
    run.export(1, tmp_path / "design.inp", load_case="fire")
    assert (
        simulate(tmp_path / "design.inp")[1].node["pressure"]["D"].min() >= pressure(700, 17) - 0.02
    )


@pytest.mark.parametrize("engine", ["native", "epanet"])
def test_too_many_is_a_breach_for_every_part(tmp_path, engine):
    problem = plan(tmp_path, {"year": 0, "backlog": 4})
    rows = np.zeros((2, 12), int)
    rows[1, 1] = 1
    found = wdn_opt.evaluate(problem, rows, engine=engine)
    assert found.summary.feasible.tolist() == [False, True]
    assert "5 of today's failures remain, and its backlog allows 4" in found.breaches[1][0]
    assert (wdn_opt.pymoo_problem(problem).evaluate(rows)[1].max(axis=1) > 0).tolist() == [
        True,
        False,
    ]
