"""A verdict says what is proven, what is fragile, and what EPANET warns of."""

import json
import shutil
import signal
import subprocess

import numpy as np
import openpyxl
import pytest
from helpers import DATA, SIZING, epanet_steps, problem_of, third_party

import wdn_opt
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.assessment.examiner import Examiner
from wdn_opt.evaluation.engine_choice import choose_engine

FAULTS = DATA / "faults"
STEPPED = (FAULTS / "pda-step.inp").read_text()


@pytest.mark.parametrize("engine", ["native", "epanet"])
def test_pressure_driven_demand_converges_after_a_step(engine):
    found = wdn_opt.evaluate(FAULTS / "pda-step.toml", engine=engine)
    assert found.pressure.H.tolist() == pytest.approx([18.11], abs=0.01)
    assert found.flow.p.tolist() == pytest.approx([0.02408], abs=1e-5)


def test_both_engines_take_the_same_step_for_the_peak():
    entropy = [
        wdn_opt.evaluate(FAULTS / "emitter-peak.toml", engine=e).summary.entropy[0]
        for e in ("native", "epanet")
    ]
    assert entropy == pytest.approx([1.214, 1.214], abs=1e-3)


@pytest.mark.parametrize("status", ["", "[STATUS]\nPU Closed\n"])
def test_a_pump_that_starts_later_spoils_a_proof(tmp_path, status):
    text, keys = (
        (FAULTS / "late-pump.inp").read_text() + "\n" + status,
        {"load_cases": [{"time": 2}]},
    )
    keys["limits"] = {"min_pressure": 20, "pressure_nodes": "demand"}
    found = wdn_opt.check(problem_of(tmp_path, text, **keys))
    assert (found.feasible, found.reasons, found.lines_to_paste) == (False, [], {})
    assert wdn_opt.check(
        problem_of(tmp_path, text.replace("3000 100", "3000 300"), **keys)
    ).feasible


def test_a_pump_beyond_its_curve_is_said_in_every_output(cli, tmp_path):
    ours, epanets = "73 LPS through pump PU, whose curve ends at 30", "PU open but exceeds maximum"
    ran = cli("run", FAULTS / "pump-runout.toml", "--out", "r")
    for name in ("d.xlsx", "d.pdf"):
        cli("export", "r", "-o", name)
    cells = openpyxl.load_workbook("d.xlsx")["Summary"].values
    outputs = {
        "run": ran.out + ran.err,
        "check": cli("check", "r").out,
        "report": (tmp_path / "r" / "report.html").read_text("utf-8"),
        "workbook": " ".join(str(cell) for row in cells for cell in row),
    }
    if shutil.which("pdftotext"):
        outputs["pdf"] = " ".join(
            subprocess.check_output(["pdftotext", "-raw", "d.pdf", "-"], text=True).split()
        )
    for name, text in outputs.items():
        assert all(words in text for words in (ours, epanets, "with reservations")), name
    assert '"isSound":true' not in outputs["report"]
    assert ours in cli("export", "r", "-o", "d.inp").err


def test_a_design_that_holds_as_exported_is_preferred(tmp_path):
    """With 150 mm, H has 18.11 m, but 5.06 m as EPANET 2.2 runs the file."""

    def run(price):
        keys = {"objectives": ["cost"], "decisions": [{"pipes": "all"}]}
        keys["catalogues"] = {"c": {"diameter": [150, 200], "cost": [100, price]}}
        case = {"extended": True, "min_pressure": 14}
        return wdn_opt.run(problem_of(tmp_path, STEPPED, **keys, load_cases=[case]), evaluations=30)

    sturdy, fragile = run(105), run(200)
    assert (sturdy.designs.diameter[0], sturdy.info["warnings"]) == (200, [])
    assert (fragile.designs.diameter[0], fragile.front.holds_as_exported[0]) == (150, False)
    assert "exported file, in load case case_1, node H is 8.9" in fragile.info["warnings"][0]


def test_many_designs_are_judged_as_their_files_would_be(tmp_path):
    problem = problem_of(
        tmp_path, STEPPED, **SIZING, load_cases=[{"extended": True, "min_pressure": 14}]
    )
    for copies in (1, 30):
        confirmed = confirm(problem, np.array([[1], [2]] * copies, np.uint8))
        assert (
            Examiner(problem, 1).holds_as_exported(confirmed.designs).tolist()
            == [False, True] * copies
        )


def test_a_constant_power_pump_with_no_flow_is_a_reservation():
    case = {"extended": True, "duration": 24}
    found = wdn_opt.check(
        third_party("networks", "towns", "ky8.inp"), settings={"load_cases": [case]}
    )
    assert any("runs pump ~@Pump-5 with no flow" in warning for warning in found.warnings)


def test_several_solutions_are_a_reservation():
    path = third_party("networks", "public", "ky11.inp")
    found = wdn_opt.check(path, settings={"limits": {"min_pressure": -1000}})
    assert found.feasible
    assert any("is fragile" in warning for warning in found.warnings)


def test_constant_power_pumps_in_series_start_again_together(tmp_path):
    """At first their flow only doubles in each iteration, which can pass for converged."""
    wdn_opt.init(third_party("networks", "towns", "ky5.inp"), tmp_path / "t.toml", reinforce=True)
    problem = wdn_opt.load_problem(tmp_path / "t.toml")
    assert choose_engine(problem, "auto")[0] == "native"
    pump = problem.network.link_index["~@Pump-9"]
    flows = np.array(epanet_steps(problem, problem.choices.existing)[2][:, pump])
    assert ((flows == 0) | (flows > 0.1)).all() and (np.diff(flows) > 0.1).any()


def test_a_search_that_was_only_too_short_says_so():
    run = wdn_opt.run("hanoi", algorithm="cross-entropy", evaluations=60)
    assert run.info["reasons"][0].startswith("Nothing shows that the limits cannot be met")


def test_ctrl_c_while_the_closest_design_is_sought_is_recorded():
    def interrupt(progress):
        if progress.stage == "Finding the closest design" and not sent:
            sent.append(signal.raise_signal(signal.SIGINT))

    sent, settings = [], {"limits": {"min_pressure_at": {"6": 50}}}
    run = wdn_opt.run("two-loop", settings=settings, evaluations=3000, progress=interrupt)
    assert (len(sent), run.info["status"]) == (1, "interrupted")


def test_energy_is_shown_in_kwh_and_a_scaled_price_is_noted(cli, tmp_path):
    """10 kW at an efficiency of 75% take 320 kWh a day."""
    (tmp_path / "town.inp").write_text(
        "[JUNCTIONS]\nA 0 20\n[RESERVOIRS]\nW 0\nR 30\n[PIPES]\np A R 100 200 130\n[PUMPS]\n"
        "U W A POWER 10\n[PATTERNS]\ntariff 4 8\n[ENERGY]\nGlobal Pattern tariff\n[TIMES]\n"
        "DURATION 2\n[OPTIONS]\nUNITS LPS"
    )
    (tmp_path / "town.toml").write_text(
        'network = "town.inp"\nobjectives = ["cost"]\ndecisions = [{ pipes = "all" }]\n'
        "catalogues.c = { diameter = [200], cost = [1] }\nload_cases = [{ extended = true }]\n"
        "energy = { price = 0.1, years = 1 }"
    )
    result = cli("run", "town.toml", "--no-report")
    assert "320 kWh a day, at a mean price of 0.6" in result.out
    assert "a kWh costs 0.4 to 0.8, not 0.1" in result.err


def test_check_gives_its_reservations_as_json(cli):
    found = json.loads(cli("check", FAULTS / "lateral.toml", "--json").out)
    assert (found["feasible"], len(found["warnings"])) == (True, 1)
