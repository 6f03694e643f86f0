"""What the benchmark scripts share."""

import functools
import inspect
import json
import os
import platform
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import wdn_opt
from wdn_opt.arrays import Designs, Floats
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.evaluation.workers import core_count
from wdn_opt.files.writing import write_json
from wdn_opt.metrics.fronts import hypervolume, relative_hypervolume
from wdn_opt.problem.model import Problem
from wdn_opt.runs.record import digest, made_by, versions
from wdn_opt.search.runner import Runner

RESULTS = Path(__file__).parent.parent / "results"
_MADE_BY = made_by()  # before a long run, during which the checkout may change
CODE = f"code {versions()['code']}"  # as every page names it
_KEPT = RESULTS / "benchmarks" / "tasks" / Path(sys.argv[0]).stem
EXETER = {"fossolo": "FOS", "modena": "MOD", "balerma": "BIN"}
TOWNS = {  # with the least cost known beforehand
    "exnet": 15_843_210,
    "ky7-peak": 230_477,
    "ky4-peak": 192_547,
    "sitzenfrei": 3_158_011,
    "KL": 7_917_330,
    "ky7-fire": 8_599_675,
    "ky4-fire": 10_888_630,
}
# The corner of each cost-entropy front, and the best hypervolume known beforehand.
ENTROPY_REFERENCES = {
    "hanoi": ((11, 3), 2.4408),
    "ferrara-standin": ((13, 12), 33.874),
    "modena": ((10, 5), 31.874),
    "KL": ((40, 8), 855.82),
}


def data_folder() -> Path:
    if "WDN_OPT_DATA" not in os.environ:
        sys.exit("Name the folder of third-party networks in WDN_OPT_DATA: see docs/benchmarks.md.")
    return Path(os.environ["WDN_OPT_DATA"])


def third_party(*parts: str) -> Path:
    if not (path := data_folder().joinpath(*parts)).exists():
        sys.exit(f"{path} is missing. docs/benchmarks.md says where it comes from.")
    return path


def kept(work: Callable[..., Any]) -> Callable[..., Any]:
    """Save each result until the page is published, so that a stopped script goes on from there."""

    @functools.wraps(work)
    def resumable(*arguments: object) -> Any:
        path = _KEPT / f"{digest(repr((CODE, inspect.getsource(work), arguments)).encode())}.json"
        if not path.exists():
            _KEPT.mkdir(parents=True, exist_ok=True)
            write_json(path, {"result": work(*arguments)})
        return json.loads(path.read_text("utf-8"))["result"]

    return resumable


def load(case: str, objectives: str | None = None, **search: Any) -> Problem:
    source = third_party("exeter", f"{EXETER[case]}.toml") if case in EXETER else case
    source = third_party("networks", f"{case}.toml") if case in TOWNS else source
    settings = {"search": search} | ({"objectives": objectives.split(",")} if objectives else {})
    return wdn_opt.load_problem(source, settings=settings)


def search(problem: Problem) -> Runner:
    """A search alone, on one thread, without the final check."""
    runner = Runner(Evaluator(problem, threads=1))
    runner.run()
    return runner


def best_known_front(case: str) -> Floats:
    folder = "networks" if case in TOWNS else "exeter"
    front = pd.read_csv(third_party(folder, f"{EXETER.get(case, case)}.front.csv"))
    return front.to_numpy() * [1, -1]


def points_of(run: wdn_opt.Run) -> Floats:
    objectives = run.problem.config.objectives
    return run.front.loc[run.front.feasible, objectives].to_numpy() * run.problem.signs(objectives)


def share_of_best(case: str, objectives: str, points: Floats) -> float:
    """A front's hypervolume over the best known."""
    if objectives == "cost,resilience":
        return relative_hypervolume(points, best_known_front(case))
    (cost, entropy), best = ENTROPY_REFERENCES[case]
    return hypervolume(points / [1e6, 1], np.array([cost, -entropy])) / best


def random_designs(problem: Problem, count: int) -> Designs:
    sizes = problem.choices.sizes
    return np.random.default_rng(0).integers(sizes, size=(count, len(sizes))).astype(np.uint8)


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The fastest of a few repeats, which leaves out compilation and passing disturbances."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def each(work: Callable[[Designs], object], designs: Designs, repeats: int = 3) -> float:
    """Seconds per design."""
    return seconds(lambda: work(designs), repeats) / len(designs)


def peak_megabytes(code: str) -> float:
    """The peak resident memory of a fresh process that runs `code`. Linux only."""
    report = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    command = [sys.executable, "-c", f"import wdn_opt\n{code}\n{report}"]
    return int(subprocess.check_output(command, text=True).split()[-1]) / 1024


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(title: str, *parts: str) -> None:
    """Print a script's results, and save them as results/benchmarks/SCRIPT.md."""
    script = Path(sys.argv[0])
    cpu = Path("/proc/cpuinfo")
    names = [x for x in cpu.read_text().splitlines() if "model name" in x] if cpu.exists() else []
    machine = names[0].partition(": ")[2] if names else platform.processor()
    command = f"python benchmarks/{script.name}"
    origin = f"From `{command}` on {core_count()} cores of an {machine}, with {_MADE_BY}."
    text = "\n\n".join([f"# {title}", origin, *parts]) + "\n"
    print(text)
    (RESULTS / "benchmarks").mkdir(parents=True, exist_ok=True)
    (RESULTS / "benchmarks" / f"{script.stem}.md").write_text(text, encoding="utf-8")
    shutil.rmtree(_KEPT, ignore_errors=True)
