"""The default runs' search time: on one core and two, and beside the first release.

It needs the project's git history. About five minutes.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
from common import ENTROPY_REFERENCES, markdown_table, publish, third_party

from wdn_opt.metrics.fronts import hypervolume

ROOT, FIRST_RELEASE, SEEDS = Path(__file__).parent.parent, "85137c3", (1, 2, 3)
CORNERS = {case: ENTROPY_REFERENCES[case][0] for case in ("hanoi", "ferrara-standin")}
CORNERS["new-york"] = 300, 0
SEARCH = """
import json, sys, wdn_opt
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.search.runner import Runner
for settings, threads in json.loads(sys.argv[2]):
    problem = wdn_opt.load_problem(sys.argv[1], settings={"search": settings})
    runner = Runner(Evaluator(problem, threads=threads))
    runner.run()
    print(json.dumps([runner.seconds, runner.ledger.archive.points.tolist()]))
"""


def searched(code: Path, case: str, runs: list[tuple[dict[str, int], int]]) -> list[list]:
    """Seconds and front, after a first run that loads the compiled code."""
    first = {"evaluations": 20_000 if case in CORNERS else 200}, 2
    command = [sys.executable, "-c", SEARCH, case, json.dumps([first, *runs])]
    output = subprocess.check_output(command, cwd=code, env=os.environ | {"PYTHONPATH": str(code)})
    return list(map(json.loads, output.splitlines()))[1:]


def front_row(case: str, old_code: Path) -> tuple[str, ...]:
    old = searched(old_code, case, [({"seed": seed}, 2) for seed in SEEDS])
    new = searched(ROOT, case, [({"seed": seed}, n) for seed in SEEDS for n in (1, 2)])
    before, one, two = (np.median([s for s, _ in runs]) for runs in (old, new[::2], new[1::2]))
    corner = np.multiply(CORNERS[case], [1, -1])
    volumes = (
        [hypervolume(np.divide(p, [1e6, 1]), corner) for _, p in runs] for runs in (old, new)
    )
    theirs, ours = map(np.mean, volumes)
    return case, f"{two:.1f}", f"{one / two:.2f}", f"{two / before:.2f}", f"{ours / theirs:.2%}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "wdn_opt"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        rows = [front_row(case, Path(folder)) for case in CORNERS]
    fires = str(third_party("networks", "ky7-fire.toml"))
    (one, _), (two, _) = searched(ROOT, fires, [({}, 1), ({}, 2)])
    header = "Case", "Seconds", "Two cores against one", f"Time against {FIRST_RELEASE}"
    publish(
        "Search time",
        f"Default budgets. Times are medians of {len(SEEDS)} seeds on two cores, and hypervolumes "
        "are means. ky7-fire has one seed.",
        markdown_table(
            (*header, "Hypervolume against it"),
            [*rows, ("ky7-fire", f"{two:.1f}", f"{one / two:.2f}", "", "")],
        ),
    )
