"""Water age and carbon, against arithmetic and against D-Town's checker."""

import re
import subprocess
import sys

import numpy as np
import pytest
from helpers import epanet_2_3, problem_of, third_party

import wdn_opt
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.hydraulics.epanet.age import hourly_ages
from wdn_opt.hydraulics.epanet.engine import EpanetEngine
from wdn_opt.metrics.scores import CARBON

MAIN = "[JUNCTIONS]\nA 0 2\n[RESERVOIRS]\nR 40\n[PIPES]\np R A 3000 100 130\n[OPTIONS]\nUNITS LPS"
WIDER = {
    "objectives": ["cost"],
    "catalogues": {"c": {"diameter": [300], "cost": [1]}},
    "decisions": [{"pipes": "all"}],
}


def hours_in_pipe(diameter):
    return np.pi / 4 * diameter**2 * 3000 / 0.002 / 3600


def test_a_wider_main_makes_stale_water_and_is_warned_of(tmp_path):
    run = wdn_opt.run(
        problem_of(tmp_path, MAIN, **WIDER, load_cases=[{"extended": True, "duration": 96}])
    )
    ages = wdn_opt.check(run).water_age
    assert list(ages["mean"]) == pytest.approx([hours_in_pipe(0.3), hours_in_pipe(0.1)], abs=0.1)
    assert list(ages.design) == ["design 1", "as drawn"] and ages.has_settled.all()
    assert "much older: 29.5 hours on average, against 3.3 hours now" in run.info["warnings"][0]
    assert "too short" not in run.info["water_age"]["design 1"]


def test_a_period_that_is_too_short_for_age_says_so(tmp_path):
    run = wdn_opt.run(
        problem_of(tmp_path, MAIN, **WIDER, load_cases=[{"extended": True, "duration": 24}])
    )
    assert "24 hours of load case case_1 are too short" in run.info["water_age"]["design 1"]
    assert "water_age" not in wdn_opt.run(problem_of(tmp_path, MAIN, **WIDER)).info


def test_carbon_and_age_agree_with_the_checker_of_d_town(tmp_path):
    epanet_2_3()  # which the checker uses
    script, drawn, known = (
        third_party("d-town", n) for n in ("check.py", "d-town.inp", "known.inp")
    )
    standby = "PU2,PU3,PPU1,PPU2,PU6,PU7,PU8,PU9,PU10,PU11"
    said = subprocess.check_output([sys.executable, script, drawn, known, standby, "-"], text=True)
    carbon, age = map(float, re.findall(r"(?:GHG|age) ([\d.]+)", said))

    # The checker's own terms: its steps, its efficiencies, and the carbon of each new pipe.
    terms = "[TIMES]\nHYDRAULIC TIMESTEP 0:15\nREPORT TIMESTEP 0:15\nQUALITY TIMESTEP 0:05\n"
    terms += "[CURVES]\nold 1 65\nnew 1 75\n[ENERGY]\n"
    terms += "".join(f"PUMP PU{n} EFFIC old\n" for n in range(1, 12))
    terms += "PUMP PPU1 EFFIC new\nPUMP PPU2 EFFIC new\n[END]"
    text = known.read_text("latin-1").replace("[END]", terms)
    old, new = (
        wdn_opt.load_problem(path).network
        for path in (third_party("d-town", "prepared.inp"), known)
    )
    is_laid = new.is_pipe & new.is_open & (new.diameter > 0.01)
    for link, name in enumerate(new.link_ids):
        if name[0] == "P" and name in old.link_index:
            is_laid[link] &= (
                abs(new.roughness[link] - old.roughness[old.link_index[name]]) > 0.5
                or abs(new.diameter[link] - old.diameter[old.link_index[name]]) > 5e-4
            )
    sizes = {
        "diameter": [102, 152, 203, 254, 305, 356, 406, 457, 508, 610, 711, 762],
        "carbon": [5.9, 9.71, 13.94, 18.43, 23.16, 28.09, 33.09, 38.35, 43.76, 54.99, 66.57, 72.58],
    }
    problem = problem_of(
        tmp_path,
        text,
        catalogues={"c": sizes | {"cost": sizes["diameter"]}},
        decisions=[{"pipes": np.array(new.link_ids)[is_laid].tolist()}],
        energy={"yearly": True, "hours_per_year": 6720, "carbon": 1.04, "price": 1},
        load_cases=[{"extended": True}],
    )
    # It runs at the file's accuracy of 0.01, at which the pumps switch at slightly other times.
    plain = confirm(
        problem, problem.choices.existing[None], engine=EpanetEngine(problem, is_plain=True)
    )
    assert plain.scores[0, CARBON] == pytest.approx(carbon, rel=1e-4)
    assert wdn_opt.evaluate(problem).summary.carbon[0] == pytest.approx(carbon, rel=0.01)
    network = problem.network
    _, demand, hours = map(
        np.array, zip(*hourly_ages(network.inp, network.junctions, problem.timings[0], 0))
    )
    assert (demand * hours * (hours >= 48)).sum() / demand.sum() == pytest.approx(age, abs=0.005)
