import os
import runpy
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

import wdn_opt
from wdn_opt.cli import main
from wdn_opt.evaluation.workers import collect_garbage_seldom

# Before WNTR loads EPANET 2.2, whose library has the same name and would be taken for 2.3's.
with suppress(ModuleNotFoundError):
    import epanet.toolkit  # noqa: F401

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.register_profile("thorough", deadline=None, max_examples=10_000, database=None)
settings.load_profile("seeded")
collect_garbage_seldom()
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each subprocess parses the package again

# The tests write many small files, and on a disk each worker waits for the other's flushes.
MEMORY, ROOM_NEEDED = "/dev/shm", 2 * 10**9
if os.access(MEMORY, os.W_OK) and shutil.disk_usage(MEMORY).free > ROOM_NEEDED:
    tempfile.tempdir = os.environ.setdefault("TMPDIR", MEMORY)


def pytest_addoption(parser):
    parser.addoption("--write-docs", action="store_true", help="write the manual's outputs anew")


def pytest_configure(config):
    """The workers share out the cores. Otherwise the threads of each would fight over all."""
    if hasattr(config, "workerinput") and hasattr(os, "sched_setaffinity"):
        cores, worker = sorted(os.sched_getaffinity(0)), config.workerinput
        own = cores[int(worker["workerid"].removeprefix("gw")) :: worker["workercount"]]
        os.sched_setaffinity(0, own or cores)


@pytest.fixture(scope="session", autouse=True)
def compiled_apart(worker_id):
    """On a fresh checkout, each worker would otherwise compile all kernels for itself."""
    if worker_id == "gw0":
        runpy.run_path(Path(wdn_opt.__file__).parent / "runs/warm_up.py", run_name="__main__")
        wdn_opt.run("two-loop", evaluations=1000)
    elif worker_id == "gw1":
        day = {"network": "wntr:Net1", "load_cases": [{"extended": True}]}
        wdn_opt.evaluate(day, engine="native")


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Run the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["wdn-opt", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return run
