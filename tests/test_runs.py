import json
import os
import shutil
import signal
import subprocess
import time
from itertools import product

import numpy as np
import pandas as pd
import pytest
import wntr
from helpers import CASES, COMMAND, DATA, SIZING, SMALL, problem_of

import wdn_opt
from wdn_opt.hydraulics.native.engine import NativeEngine
from wdn_opt.runs import searching

QUICK = ("--evaluations", 3000, "--no-report")


class Killed(BaseException):
    pass


def start(folder, *arguments):
    command = [*COMMAND, "run", *map(str, arguments), "--no-report"]
    return subprocess.Popen(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )


def wait_for(path, process):
    while not path.exists():
        assert process.poll() is None
        time.sleep(0.02)


@pytest.mark.parametrize("case", CASES)
def test_each_case_runs_and_leaves_a_folder_that_stands_alone(cli, tmp_path, case):
    result = cli("run", case, *QUICK)
    assert result.code == 0
    for word in ("cheapest", "knee", "highest entropy", "Engine: native"):
        assert word in result.out
    moved = shutil.move(tmp_path / "runs" / case, tmp_path / "moved")
    assert (moved / "front.png").read_bytes().startswith(b"\x89PNG")
    front = pd.read_csv(moved / "front.csv")
    assert list(front)[:6] == ["design", "cost", "deficit", "feasible", "entropy", "resilience"]
    assert pd.read_csv(moved / "designs.csv").groupby(
        "design"
    ).cost.sum().tolist() == pytest.approx(front.cost)
    again = json.loads(
        cli("evaluate", moved / "run.json", "--designs", moved / "designs.csv", "--json").out
    )
    assert [design["entropy"] for design in again] == pytest.approx(front.entropy, abs=1e-9)
    assert cli("export", moved, "knee", "-o", "knee.inp").code == 0


def test_cases_lists_all_six_and_calls_the_stand_in_one(cli):
    out = cli("cases").out
    assert all(case in out for case in CASES)
    assert "not the real network" in out


def test_with_nothing_feasible_the_closest_design_is_saved(cli, tmp_path):
    (tmp_path / "hard.toml").write_text(
        'extends = "two-loop"\n[[load_cases]]\nname = "day"\n'
        '[[load_cases]]\nname = "fire"\nmin_pressure_at = { 6 = 50 }'
    )
    result = cli("run", "hard.toml", "--out", "r", "--evaluations", 3000)
    assert result.code == 1
    assert "load case fire, node 6 is" in result.err
    front = wdn_opt.load_run("r").front
    assert front.feasible.tolist() == [False]
    # Node 6 lies 45 m below the reservoir, so nothing is spent on it beyond the known optimum.
    assert (front.cost[0], front.deficit[0]) == (419_000, pytest.approx(50 - 30.44, abs=0.01))


def test_a_run_never_overwrites_unasked(cli, tmp_path):
    for _ in range(2):
        cli("run", "two-loop", *QUICK)
    assert sorted(path.name for path in (tmp_path / "runs").iterdir()) == ["two-loop", "two-loop-2"]
    (tmp_path / "runs/two-loop/mine.txt").write_text("notes")
    assert cli("run", "hanoi", "--out", "runs/two-loop", *QUICK).code == 2
    assert wdn_opt.load_run("runs/two-loop").problem.name == "two-loop"
    assert cli("run", "hanoi", "--out", "runs/two-loop", "--overwrite", *QUICK).code == 0
    assert (tmp_path / "runs/two-loop/mine.txt").exists()
    (tmp_path / "network.inp").write_text("mine")
    assert cli("run", "hanoi", "--out", ".", "--overwrite", *QUICK).code == 2
    assert (tmp_path / "network.inp").read_text() == "mine"


def test_an_unwritable_folder_is_reported_before_the_search(tmp_path):
    (tmp_path / "file").touch()
    stages = []
    with pytest.raises(wdn_opt.InputError, match="cannot be written"):
        wdn_opt.run("hanoi", out=tmp_path / "file" / "run", progress=stages.append)
    assert "Searching" not in [progress.stage for progress in stages]


@pytest.mark.parametrize("objectives", [["cost"], ["cost", "entropy"]], ids=",".join)
@pytest.mark.parametrize("algorithm", ["auto", "nsga2", "cross-entropy", "alfa-lp"])
def test_a_resumed_run_ends_as_an_unbroken_one(tmp_path, monkeypatch, algorithm, objectives):
    options = {"algorithm": algorithm, "objectives": objectives, "evaluations": 3000, "seed": 5}
    steps = []
    whole = wdn_opt.run("hanoi", **options, progress=steps.append)
    countdown = [step.stage for step in steps].count("Searching") // 2

    def save_then_die(folder, runner):
        nonlocal countdown
        countdown -= 1
        if countdown <= 0:
            save(folder, runner)
            raise Killed

    save = searching.folders.save_checkpoint
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(searching, "CHECKPOINT_SECONDS", 0)
        patch.setattr(searching, "_SAVING_SHARE", float("inf"))
        patch.setattr(searching.folders, "save_checkpoint", save_then_die)
        wdn_opt.run("hanoi", **options, out=tmp_path)
    later = []
    resumed = wdn_opt.run("hanoi", out=tmp_path, resume=True, report=False, progress=later.append)
    pd.testing.assert_frame_equal(resumed.front, whole.front, check_exact=True)
    assert resumed.info["evaluations"] == whole.info["evaluations"]
    assert len(later) <= len(steps)
    assert not (tmp_path / "checkpoint.npz").exists()


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_ctrl_c_writes_the_front_and_kill_loses_nothing(tmp_path):
    arguments = ("ferrara-standin", "--evaluations", 200_000, "--threads", 1)
    whole, process = (start(tmp_path, *arguments, "--out", name) for name in ("whole", "broken"))
    wait_for(tmp_path / "broken" / "checkpoint.npz", process)
    process.kill()
    process.wait()
    with pytest.raises(wdn_opt.InputError, match="--resume"):
        wdn_opt.load_run(tmp_path / "broken")

    def interrupt(progress):
        if progress.stage == "Searching":
            signal.raise_signal(signal.SIGINT)

    partial = wdn_opt.run(
        "ferrara-standin", out=tmp_path / "broken", resume=True, report=False, progress=interrupt
    )
    assert partial.info["status"] == "interrupted"
    saved = wdn_opt.load_run(tmp_path / "broken").front  # how long it is depends on the clock
    assert saved.feasible.all() and list(saved.cost) == pytest.approx(list(partial.front.cost))
    assert 0 < partial.info["evaluations"] < 200_000
    wdn_opt.run("ferrara-standin", out=tmp_path / "broken", resume=True, report=False)
    assert whole.wait() == 0
    for name in ("front.csv", "designs.csv"):
        assert (tmp_path / "broken" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


def test_resume_refuses_changes_and_pickles(cli, tmp_path):
    (tmp_path / "town.inp").write_text(SMALL)
    cli("init", "town.inp")
    assert "time limit" in cli("run", "town.toml", "--time-limit", 1e-9, "--no-report").out
    assert "search.seed changed" in cli("run", "town.toml", "--resume", "--seed", 9).err
    (tmp_path / "town.inp").write_text(SMALL.replace("R 60", "R 61"))
    assert "the network file changed" in cli("run", "town.toml", "--resume").err
    (tmp_path / "town.inp").write_text(SMALL)

    class Trap:
        def __reduce__(self):
            return os.mkdir, ("sprung",)

    with np.load("runs/town/checkpoint.npz") as state:
        names = list(state)
    np.savez("runs/town/checkpoint.npz", **dict.fromkeys(names, np.array([Trap()])))
    assert "damaged" in cli("run", "town.toml", "--resume").err
    assert not (tmp_path / "sprung").exists()


def test_runs_side_by_side_do_not_collide(tmp_path):
    processes = [
        start(tmp_path, "two-loop", "--evaluations", 2000, "--seed", seed) for seed in (1, 2)
    ]
    assert [process.wait() for process in processes] == [0, 0]
    assert {wdn_opt.load_run(folder).info["seed"] for folder in (tmp_path / "runs").iterdir()} == {
        1,
        2,
    }
    assert [path.name for path in tmp_path.iterdir()] == ["runs"]


def test_ids_stay_text_and_read_back(tmp_path):
    text = (
        SMALL.replace("P1", "=1+1")
        .replace("P2", "'-a,b")
        .replace("P3", "007")
        .replace("J2", "@$\\x{$")
    )
    problem = problem_of(
        tmp_path, text, **SIZING, load_cases=[{"name": "=$\\x{$"}], units={"currency": "$\\x{$"}
    )
    run = wdn_opt.run(problem, out=tmp_path / "r")
    for path in (tmp_path / "r").glob("*.csv"):
        cells = pd.read_csv(path, header=None, dtype=str).stack().dropna()
        assert not cells.str.match(r"[=@+]|-\D").any()
    again = wdn_opt.load_run(tmp_path / "r")
    assert np.array_equal(again.options, run.options)
    assert again.front.critical_node.tolist() == run.front.critical_node.tolist()
    wdn_opt.save_figure(wdn_opt.plot_design(again), tmp_path / "map.png")


def test_a_wntr_model_goes_in_and_is_not_changed(tmp_path):
    (tmp_path / "town.inp").write_text(SMALL)
    model = wntr.network.WaterNetworkModel(str(tmp_path / "town.inp"))
    before, settings = model.to_dict(), json.loads(json.dumps(SIZING))
    front = wdn_opt.run(model, settings=settings).front
    pd.testing.assert_frame_equal(front, wdn_opt.run(problem_of(tmp_path, **SIZING)).front)
    assert (model.to_dict(), settings) == (before, SIZING)


def test_a_folder_of_format_1_opens(tmp_path):
    run = wdn_opt.load_run(shutil.copytree(DATA / "run-format-1", tmp_path / "run"))
    assert run.front.cost[0] == pytest.approx(1_750_103, abs=1)
    again = wdn_opt.evaluate(run.problem, run.designs).summary
    assert again.entropy.tolist() == pytest.approx(run.front.entropy, abs=1e-6)


def test_edited_designs_are_not_passed_off_as_confirmed(tmp_path):
    path = shutil.copytree(DATA / "run-format-1", tmp_path / "run") / "designs.csv"
    path.write_text(path.read_text().replace("1,6,size,305", "1,6,size,152", 1))
    with pytest.raises(wdn_opt.InputError, match="list different designs"):
        wdn_opt.load_run(path.parent)


@pytest.mark.parametrize(
    ("version", "kind"),
    [*product([1, 2, 3], ["cost", "front", "nsga2"]), *product([4, 5, 6], ["cost", "front"])],
)
def test_an_older_checkpoint_resumes_with_its_designs(tmp_path, kind, version):
    folder = shutil.copytree(DATA / f"checkpoint-format-{version}-{kind}", tmp_path / "run")
    before = wdn_opt.load_run(folder)
    first = wdn_opt.run("two-loop", out=folder, resume=True, report=False, time_limit=1e-9)
    after = wdn_opt.run("two-loop", out=folder, resume=True, report=False)
    assert (
        before.info["evaluations"] <= first.info["evaluations"] < after.info["evaluations"] <= 2000
    )
    assert after.history.evaluations.iloc[0] == before.history.evaluations.iloc[0]
    for old in before.front.itertuples():
        for front in (first.front, after.front):
            is_as_good = (front.entropy >= old.entropy - 1e-6) | (kind == "cost")
            assert (is_as_good & (front.cost <= old.cost)).any()


@pytest.mark.parametrize("version", [3, 4, 5])
def test_an_older_checkpoint_keeps_its_equipment(tmp_path, version):
    folder = shutil.copytree(DATA / f"checkpoint-format-{version}-equipment", tmp_path / "run")
    saved = pd.read_csv(folder / "front.csv")
    before = wdn_opt.load_run(folder)
    again = wdn_opt.evaluate(before.problem, before.designs, equipment=before.equipment).summary
    assert again.cost.tolist() == pytest.approx(saved.cost.tolist(), rel=1e-6)
    after = wdn_opt.run("anytown", out=folder, resume=True, report=False, time_limit=1e-9)
    assert after.info["evaluations"] >= before.info["evaluations"]
    assert after.front.feasible[0]
    assert after.front.cost[0] <= saved.cost[0] * (1 + 1e-6)


def test_a_run_that_is_still_improving_says_how_to_go_on(cli):
    short = cli("run", "ferrara-standin", "--out", "r", "--evaluations", 1500, "--no-report")
    advice = short.out.partition("To go on, add: ")[2].splitlines()[0].split()
    before = wdn_opt.load_run("r").front
    assert cli("run", "ferrara-standin", *advice, "--no-report").code == 0
    after = wdn_opt.load_run("r")
    assert after.info["evaluations"] == 4500
    assert after.front.entropy.max() > before.entropy.max()
    assert after.front.cost.min() <= before.cost.min()
    assert "still improving" not in cli("run", "two-loop", "--objectives", "cost", *QUICK).out


def test_designs_that_epanet_rejects_are_counted(tmp_path, monkeypatch):
    solve = NativeEngine.solve

    def too_hopeful(self, *arguments):
        solution = solve(self, *arguments)
        solution.head[:] += 15
        return solution

    problem = problem_of(tmp_path, **SIZING | {"limits": {"min_pressure": 40}})
    monkeypatch.setattr(NativeEngine, "solve", too_hopeful)
    run = wdn_opt.run(problem, objectives=["cost", "todini"])
    assert run.front.feasible.all()
    assert f"EPANET rejected {run.info['rejected']} of" in run.info["notes"][-1]
    assert run.info["rejected"] > 0
