"""No command leaves its user waiting in the dark."""

import itertools
import time

import pytest
from helpers import simulate, third_party
from village import DAY, DECISIONS, VILLAGE, village

import wdn_opt
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.assessment.screening import Screen
from wdn_opt.cli import printing
from wdn_opt.evaluation.engine_choice import choose_engine
from wdn_opt.progress import Notice, Progress

pytestmark = pytest.mark.filterwarnings("ignore:Not all curves")


def test_each_phase_has_one_bar_that_only_moves_forward(tmp_path):
    problem = village(tmp_path, DECISIONS["all"], load_cases=[DAY | {"repeat": True}])
    told = []
    run = wdn_opt.run(problem, evaluations=400, out=tmp_path / "r", progress=told.append)
    bars = itertools.groupby(
        (x for x in told if not isinstance(x.stage, Notice)), lambda x: x.stage
    )
    bars = [(name, list(reports)) for name, reports in bars]
    names = "Starting", "Searching", "Confirming with EPANET", "Checking the designs", "Drawing"
    assert tuple(name for name, _ in bars) == names
    for _, reports in bars:
        shares = [x.done / x.total for x in reports]
        assert shares == sorted(shares)
    best = float(bars[1][1][-1].stage.detail.split()[-1].replace(",", ""))
    assert best >= round(run.front.cost[0]) - 1 > 0


def test_the_bar_of_a_search_follows_its_time_limit():
    told = []
    wdn_opt.run("hanoi", evaluations=10**9, time_limit=0.5, progress=told.append)
    last = [x for x in told if x.stage == "Searching"][-1]
    assert last.done / last.total > 0.5


def test_without_a_terminal_a_line_is_printed_only_when_it_has_changed(capsys, monkeypatch):
    monkeypatch.setattr(printing, "_LOG_SECONDS", 0.01)
    with printing.shown_progress() as show:
        show(Progress("Searching", 1, 2))
        time.sleep(0.3)
    assert capsys.readouterr().err.count("Searching: 50%") == 1


def test_check_names_what_it_had_no_time_for(tmp_path):
    problem = village(tmp_path, DECISIONS["all"])
    hurried, whole = wdn_opt.check(problem, time_limit=-1), wdn_opt.check(problem)
    assert hurried.feasible == whole.feasible and hurried.breaches.equals(whole.breaches)
    assert "water age" in hurried.record()["left_out"] and not whole.left_out


def test_init_says_when_it_had_no_time_to_fit_the_limits(tmp_path):
    (network := tmp_path / "village.inp").write_text(VILLAGE)
    remarks = []
    path = wdn_opt.init(network, reinforce=True, time_limit=-1, tell=remarks.append)
    assert any("lack of time" in remark for remark in remarks)
    assert wdn_opt.load_problem(path).config.limits.tank_reserve == 0.1


def test_export_writes_every_format_and_each_stage(cli, tmp_path):
    stages = [{"year": 0}, {"year": 3, "growth": 1.5}]
    problem = village(tmp_path, DECISIONS["all"][:2], stages=stages)
    wdn_opt.run(problem, evaluations=200, out="r", report=False)
    assert cli("export", "r", 1, "--all", "all").code == 0
    endings = "-year-0.inp", "-year-3.inp", ".geojson", ".pdf", ".xlsx"
    assert sorted(x.name for x in (tmp_path / "all").iterdir()) == [f"design-1{x}" for x in endings]
    early, late = (
        simulate(tmp_path / f"all/design-1{x}")[1].node["demand"].A[0] for x in endings[:2]
    )
    assert late == pytest.approx(1.5 * early, rel=1e-4)
    assert cli("export", "r", 1, "--all", "all").code == cli("export", "r").code == 2


def streets(tmp_path, side=10):
    """A grid with a fire at each of its corners in turn. The far ones fall short."""
    nodes = [(x, y) for x in range(side) for y in range(side)]
    lines = ["[JUNCTIONS]", *(f"n{x}{y} {(x + y) / 2} 0.2" for x, y in nodes)]
    lines += ["[RESERVOIRS]", "R 45", "[PIPES]", "main R n00 100 300 120"]
    for x, y in nodes:
        lines += [f"e{x}{y} n{x}{y} n{x + 1}{y} 100 100 120"] if x + 1 < side else []
        lines += [f"s{x}{y} n{x}{y} n{x}{y + 1} 100 100 120"] if y + 1 < side else []
    (tmp_path / "streets.inp").write_text("\n".join([*lines, "[OPTIONS]", "UNITS LPS"]))
    fire = {"hydrants": "all", "fire_flow": 24, "min_pressure": 15}
    return wdn_opt.load_problem(tmp_path / "streets.inp", settings={"load_cases": [fire]})


@pytest.mark.parametrize("error", [0, 5])
def test_a_screened_sweep_finds_what_epanet_finds(tmp_path, error):
    problem = streets(tmp_path)
    design, screen = problem.choices.existing[None], Screen(problem, 1)
    if error:  # an engine that is wrong, and would pass fires that fail
        lifted = (tmp_path / "streets.inp").read_text().replace("R 45", f"R {45 + error}")
        (tmp_path / "other.inp").write_text(lifted)
        settings = {"load_cases": problem.saved_config()["load_cases"]}
        screen = Screen(wdn_opt.load_problem(tmp_path / "other.inp", settings=settings), 1)
    whole, screened = confirm(problem, design), confirm(problem, design, screen=screen)
    assert screen.clear(design[0], problem.scenarios)[0].sum() > 30 and not whole.is_feasible[0]
    assert screened.details[0].breaches.rows() == whole.details[0].breaches.rows()
    assert screened.incident == whole.incident
    for name in ("scores", "lowest_head", "highest_head", "fastest_flow"):
        assert getattr(screened, name) == pytest.approx(getattr(whole, name), abs=1e-3)


@pytest.mark.parametrize("town", ["towns/ky8", "public/ky11"])
def test_the_outlet_of_an_idle_pump_does_not_cost_the_fast_engine(town, tmp_path):
    network = third_party("networks", f"{town}.inp")
    config = wdn_opt.init(network, tmp_path / "town.toml", reinforce=True, time_limit=0)
    moment = {"load_cases": [{}], "limits": {"min_pressure_elsewhere": -1000}}  # no limit reads it
    assert choose_engine(wdn_opt.load_problem(config, settings=moment), "auto")[0] == "native"
