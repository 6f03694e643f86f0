import json
import multiprocessing
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from distributed import Client
from filelock import FileLock
from helpers import ROOT, third_party

import wdn_opt
from wdn_opt import deadline
from wdn_opt.assessment.examiner import Examiner
from wdn_opt.runs import record
from wdn_opt.search.ledger import Ledger
from wdn_opt.study.plan import read_plan
from wdn_opt.study.statistics import holm, rank_tests
from wdn_opt.study.task import _in_time

STUDY = """\
algorithms = ["auto", "nsga2"]
seeds = 2
evaluations = 4000
reliability = true
cases = [
    { config = "two-loop", objectives = ["cost"], target_cost = 419_000 },
    { config = "hanoi", evaluations = 1500, corner = [11, 3] },
]
"""


def untimed(folder):
    runs = pd.read_csv(folder / "runs.csv")
    return runs.drop(columns=runs.filter(like="seconds").columns)


@pytest.fixture(scope="module")
def local(tmp_path_factory, worker_id):
    """Run once, by whichever worker comes first."""
    base = tmp_path_factory.getbasetemp()
    folder = (base if worker_id == "master" else base.parent) / "study"
    with FileLock(folder.with_suffix(".lock")):
        if not (folder / "out/summary.md").exists():
            folder.mkdir(exist_ok=True)
            (folder / "study.toml").write_text(STUDY)
            wdn_opt.run_study(folder / "study.toml", folder / "out")
    return folder


def test_the_output(local):
    runs, summary = untimed(local / "out"), pd.read_csv(local / "out/summary.csv")
    assert len(runs) == 8
    assert summary.success_rate[0] == 1
    assert 0 < summary.median_evaluations_to_target[0] <= 4000

    front = wdn_opt.run("hanoi", algorithm="nsga2", seed=2, evaluations=1500).front
    area = (np.diff(front.cost / 1e6, append=11) * (front.entropy - 3)).sum()
    row = runs.query("case == 'hanoi' and algorithm == 'nsga2' and seed == 2").iloc[0]
    assert (row.least_cost, row.hypervolume) == pytest.approx((front.cost[0], area))

    merged = pd.read_csv(local / "out/hanoi-front.csv")
    assert (merged[["cost", "entropy"]].diff().dropna() > 0).all(axis=None)
    assert merged.cost[0] == runs.query("case == 'hanoi'").least_cost.min()
    text = (local / "out/summary.md").read_text()
    assert all(f"hanoi-{name}.png" in text for name in ("fronts", "convergence", "tolerance"))
    assert set(json.loads((local / "out/study.json").read_text())["inputs"]) == {
        "two-loop",
        "hanoi",
    }


def test_a_dead_worker_fails_one_run_and_a_repeat_does_only_that_run(local, tmp_path):
    def kill_the_worker(progress):
        if progress.done == 2:
            for process in multiprocessing.active_children():
                process.kill()
                process.join()

    study = wdn_opt.run_study(local / "study.toml", tmp_path, workers=1, progress=kill_the_worker)
    assert study.runs.status.value_counts().to_dict() == {"complete": 7, "failed": 1}
    assert "Failed runs" in (tmp_path / "summary.md").read_text()
    seen = []
    wdn_opt.run_study(local / "study.toml", tmp_path, progress=seen.append)
    assert [progress.done for progress in seen if progress.total] == [7, 8]
    pd.testing.assert_frame_equal(untimed(tmp_path), untimed(local / "out"), check_exact=True)


def test_a_cluster_that_loses_a_worker_gives_the_same_runs(local, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:

        def start(name, kind, *arguments):
            (tmp_path / name).mkdir()
            command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *arguments]
            command += [
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            ]
            process = subprocess.Popen(command, cwd=tmp_path / name, stderr=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        start("scheduler", "scheduler", "--port", str(port))
        workers = [start(name, "worker", address, "--no-nanny", "--nthreads", "1") for name in "ab"]
        with Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        wdn_opt.run_study(
            local / "study.toml",
            tmp_path / "out",
            scheduler=address,
            progress=lambda progress: progress.done == 3 and workers[0].kill(),
        )
        assert [worker.poll() is None for worker in workers] == [False, True]
    pd.testing.assert_frame_equal(
        untimed(tmp_path / "out"), untimed(local / "out"), check_exact=True
    )


def test_equal_time_beside_equal_evaluations(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text(
        'cases = ["two-loop"]\nalgorithms = ["nsga2"]\nseeds = 1\nevaluations = 200\nseconds = 0.1'
    )
    runs = wdn_opt.run_study(path, tmp_path / "out", workers=1).runs.set_index("case")
    assert runs.status.to_dict() == {"two-loop": "complete", "two-loop-equal-time": "complete"}
    assert runs.evaluations["two-loop"] == 200 != runs.evaluations["two-loop-equal-time"]
    text = (tmp_path / "out/summary.md").read_text()
    assert "Budget: 0.1 s" in text and "two-loop-time.png" in text and wdn_opt.__version__ in text


@pytest.mark.parametrize("each", [0.001, 0.1])
def test_a_run_of_equal_time_gets_the_budget_that_fills_it(monkeypatch, each):
    """On a clock by which an evaluation takes `each` seconds."""
    clock, score = [0.0], Ledger.score

    def timed(ledger, designs):
        before, scores = ledger.evaluations, score(ledger, designs)
        clock[0] += each * (ledger.evaluations - before)
        return scores

    monkeypatch.setattr(Ledger, "score", timed)
    monkeypatch.setattr(deadline, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    problem = wdn_opt.load_problem("hanoi", settings={"search": {"algorithm": "nsga2"}})
    ledger = _in_time(Examiner(problem, 1, "native"), 100).runner.ledger
    assert (ledger.budget, ledger.evaluations) == pytest.approx([100 / each] * 2, rel=0.11)


def test_other_code_does_not_reuse_a_result(local, monkeypatch, tmp_path):
    def keys():
        record.versions.cache_clear()
        return {task.key for task in read_plan(local / "study.toml").tasks}

    saved = {path.stem for path in (local / "out/tasks").iterdir()}
    others = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(ROOT / "wdn_opt", tmp_path / "wdn_opt", ignore=others)
    with monkeypatch.context() as patch:
        patch.setattr(record, "_PACKAGE", copy)
        assert keys() == saved
        (copy / "search/auto/tuning.py").write_text("ROUNDS = 5")
        changed = keys()
    assert keys() == saved and not changed & saved


def test_the_rank_test():
    runs = pd.DataFrame({"variant": list("aaaabbbb"), "least_cost": [1, 2, 3, 4, 5, 6, 7, np.nan]})
    runs = runs.assign(case="c", status="complete", hypervolume=np.nan, failure_tolerance=np.nan)
    (test,) = rank_tests(runs).itertuples()
    assert (test.first_wins, test.p_value) == pytest.approx((1, 2 / 70))  # 2 of the C(8, 4) orders
    assert holm(np.array([0.04, 0.01, 0.03])) == pytest.approx([0.06, 0.03, 0.06])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('cases = ["hanoi"]\nseed = 3', "'seeds'"),
        ('cases = ["hanio"]', "'hanoi'"),
        ('cases = ["hanoi", "hanoi"]', "comes twice"),
        ('cases = [{ config = "hanoi", name = "../up" }]', "cannot name files"),
        ('cases = ["hanoi"]\nsettings.x.search.populaton = 5', "settings.x.*'population'"),
        ('cases = ["hanoi"]\nsettings.x.search.time_limit = 5', "depend on the machine"),
    ],
)
def test_a_bad_study(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(wdn_opt.InputError, match=rf"s\.toml: .*{message}"):
        wdn_opt.run_study(tmp_path / "s.toml", tmp_path / "out")


@pytest.mark.parametrize(
    "path", sorted((ROOT / "configs/studies").glob("*.toml")), ids=lambda path: path.stem
)
def test_the_shipped_studies_are_valid(path):
    if path.stem == "exeter":
        third_party()
    assert len(read_plan(path).tasks) >= 30
