"""A run folder holds the old result or the new one, whatever stops the command."""

import errno
import os
import shutil
import signal
import tempfile
from contextlib import suppress
from itertools import count
from pathlib import Path

import pandas as pd
import pytest
from helpers import DATA

import wdn_opt
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.output.report.content import report_content
from wdn_opt.runs import execution
from wdn_opt.runs.folder import locked

INPUTS = DATA / "contradictions"
POOR = {"objectives": ["cost"], "evaluations": 20, "algorithm": "nsga2", "report": False}


def full_disk(*_, **__):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def snapshots(folder, action, monkeypatch):
    """Copies of the folder, as a kill would leave it before each file is moved or removed."""
    copies, numbers, is_copying = [], count(), []

    def after_a_copy(operation):
        def copying(path, *arguments, **keys):
            if folder in path.parents and not is_copying:
                is_copying.append(True)
                copies.append(shutil.copytree(folder, f"{folder}-{next(numbers)}"))
                is_copying.clear()
            return operation(path, *arguments, **keys)

        return copying

    with monkeypatch.context() as patch:
        for name in ("replace", "rename", "unlink"):
            patch.setattr(Path, name, after_a_copy(getattr(Path, name)))
        action()
    return copies


@pytest.mark.parametrize("command", ["prove", "overwrite", "more evaluations"])
def test_a_kill_at_any_point_leaves_the_old_result_or_the_new(tmp_path, monkeypatch, command):
    folder, source = tmp_path / "r", INPUTS / "spare-proof.toml"
    old = wdn_opt.run(source, out=folder, **POOR | {"evaluations": 1}).front.cost[0]
    action = {
        "prove": lambda: wdn_opt.prove(folder),
        "overwrite": lambda: wdn_opt.run(source, out=folder, overwrite=True, report=False),
        "more evaluations": lambda: wdn_opt.run(source, out=folder, resume=True, **POOR),
    }[command]
    costs = [wdn_opt.load_run(x).front.cost[0] for x in snapshots(folder, action, monkeypatch)]
    new = wdn_opt.load_run(folder).front.cost[0]
    assert new < old and set(costs) == {old, new} and costs == sorted(costs, reverse=True)


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "full")])
def test_ctrl_c_or_a_full_disk_leaves_whole_tables(tmp_path, monkeypatch, error):
    source, replace = INPUTS / "spare-proof.toml", Path.replace
    wdn_opt.run(source, out=tmp_path / "r", **POOR | {"evaluations": 1})
    for failing in range(1, 22, 2):
        folder, calls = shutil.copytree(tmp_path / "r", tmp_path / str(failing)), count()

        def unreliable(path, target, calls=calls, failing=failing):
            if next(calls) == failing:
                raise error
            return replace(path, target)

        with monkeypatch.context() as patch, pytest.raises((KeyboardInterrupt, wdn_opt.InputError)):
            patch.setattr(Path, "replace", unreliable)
            wdn_opt.run(source, out=folder, overwrite=True, report=False)
        run = wdn_opt.load_run(folder)
        assert pd.read_csv(folder / "designs.csv").cost.sum() == run.front.cost[0]
        assert not list(folder.glob(".*"))


def test_resuming_makes_the_checks_that_were_cut_short(tmp_path, monkeypatch):
    how = {"source": INPUTS / "resume-checks.toml", "out": tmp_path, "report": False}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(
            execution, "with_verdicts", lambda *_, **__: signal.default_int_handler(2, None)
        )
        wdn_opt.run(**how)
    assert "has not been checked" in " ".join(wdn_opt.load_run(tmp_path).info["warnings"])
    wdn_opt.run(**how, resume=True)
    warnings = " ".join(wdn_opt.load_run(tmp_path).info["warnings"])
    assert "fails as the file runs on" in warnings and "has not been checked" not in warnings


def test_a_plan_resumes_in_the_midst_of_a_baseline(tmp_path):
    def stop(progress):
        if progress.stage == "Searching" and progress.done >= 0.26 * progress.total and not sent:
            sent.append(signal.raise_signal(signal.SIGINT))

    how, sent = {"source": INPUTS / "resume-plan.toml", "out": tmp_path, "report": False}, []
    with suppress(KeyboardInterrupt):
        wdn_opt.run(**how, progress=stop)
    assert sent and wdn_opt.run(**how, resume=True).info["status"] == "complete"


def test_a_full_temporary_folder_and_a_workbook_on_a_full_disk(tmp_path, monkeypatch):
    run = wdn_opt.run(INPUTS / "spare-proof.toml")
    with monkeypatch.context() as patch, pytest.raises(wdn_opt.InputError, match="disk is full"):
        patch.setattr(os, "fsync", full_disk)
        run.export(1, tmp_path / "a.xlsx")
    monkeypatch.setattr(tempfile, "mkdtemp", full_disk)
    for action in (lambda: wdn_opt.evaluate("hanoi"), lambda: run.export(1, tmp_path / "a.pdf")):
        with pytest.raises(wdn_opt.InputError, match=r"disk is full.*TMPDIR"):
            action()
    assert not list(tmp_path.iterdir())


def test_what_a_kill_has_left_goes_when_the_folder_is_next_locked(tmp_path):
    (tmp_path / ".0123456789ab.part").touch()
    (tmp_path / ".ba9876543210.part").mkdir()
    (tmp_path / "notes.part").touch()
    with locked(tmp_path):
        pass
    assert [path.name for path in tmp_path.iterdir()] == ["notes.part"]


def without_solving(monkeypatch):
    monkeypatch.setattr(Evaluator, "__init__", lambda *_, **__: pytest.fail("it solved"))


def test_exports_and_the_report_read_the_saved_assessment(tmp_path, monkeypatch):
    run = wdn_opt.run(INPUTS / "project-number.toml", out=tmp_path / "r")
    without_solving(monkeypatch)
    again = wdn_opt.load_run(tmp_path / "r")
    for name in ("a.inp", "a.xlsx", "a.geojson"):
        again.export(1, tmp_path / name, year=0)
    wdn_opt.report(tmp_path / "r")
    for made, read in zip(report_content(run), report_content(again), strict=True):
        for part in ("verdicts", "details", "periods", "projects", "priorities", "summary"):
            assert made[part] == read[part]
    assert again.check(1).record().keys() == run.check(1).record().keys()


@pytest.mark.parametrize("name", ["run-format-1", "run-format-5-plan"])
def test_an_older_folder_is_assessed_when_first_needed(tmp_path, monkeypatch, name):
    folder = shutil.copytree(DATA / name, tmp_path / "r")
    saved, run = pd.read_csv(folder / "front.csv"), wdn_opt.load_run(folder)
    assert run.front.cost.tolist() == saved.cost.tolist()
    (folder / "assessments.npz").write_bytes(b"damaged")
    wdn_opt.load_run(folder).export("cheapest", tmp_path / "a.xlsx")
    assert wdn_opt.check(folder).feasible
    without_solving(monkeypatch)
    wdn_opt.load_run(folder).export("cheapest", tmp_path / "b.xlsx")


def test_an_older_plans_checkpoint_resumes_with_its_plan(tmp_path):
    folder = shutil.copytree(DATA / "checkpoint-format-5-plan", tmp_path / "r")
    before = wdn_opt.load_run(folder)
    after = wdn_opt.run(INPUTS / "resume-plan.toml", out=folder, resume=True, report=False)
    assert after.info["evaluations"] > before.info["evaluations"]
    assert after.is_feasible and after.front.cost[0] <= before.front.cost[0]
