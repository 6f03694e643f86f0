"""The engine, and a sweep of hydrants, against release 0.5.0. Run it with nothing else running.

Each release runs the same code in a process of its own. 0.5.0 comes from the repository's history.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import wdn_opt

RELEASE, CHECKOUT = "b928aef", Path(__file__).parent.parent
TOWNS = ("towns/ky5", "ky7", "public/L-TOWN", "ky4", "towns/ky8")
DESIGNS, CHANGED_PIPES = 32, 10


def four_weeks(network: Path) -> dict[str, object]:
    """Of designs that each enlarge a few pipes. The answers are the junctions' lowest heads."""
    from wdn_opt.hydraulics.native.engine import NativeEngine
    from wdn_opt.problem.decisions import nearest_to_existing

    sizes = [300, 400] if "L-TOWN" in network.name else [12, 16]
    keys = {"catalogues": {"mains": {"diameter": sizes, "cost": [1, 2]}}}
    keys["decisions"] = [{"pipes": "all", "action": "duplicate"}]
    case = {"extended": True, "repeat": 4 if "L-TOWN" in network.name else 28}
    problem = wdn_opt.load_problem(network, settings=keys | {"load_cases": [case]})
    designs, random = np.tile(nearest_to_existing(problem), (DESIGNS, 1)), np.random.default_rng(0)
    for design in designs:
        design[random.integers(len(design), size=CHANGED_PIPES)] = 1
    designs, engine = designs[: 16 if "L-TOWN" in network.name else None], NativeEngine(problem)
    engine.solve(designs[:1])
    start = time.perf_counter()
    heads = engine.solve(designs).lowest_head
    seconds = time.perf_counter() - start
    heads = heads[:, 0, : problem.network.junctions][:, problem.network.has_demand]
    return {"seconds": seconds, "answers": heads.swapaxes(1, 2).reshape(len(designs), -1).tolist()}


def sweep(config: Path) -> dict[str, object]:
    """All that `check` says. The answers are whether each hydrant falls short."""
    wdn_opt.check(config, settings={"load_cases": [{"hydrants": ["J-1"], "fire_flow": 1}]}).record()
    start = time.perf_counter()
    checked = wdn_opt.check(config)
    checked.record()
    seconds, table = time.perf_counter() - start, checked.hydrants
    return {"seconds": seconds, "answers": [(table.available_flow < table.needed_flow).tolist()]}


def compared(what: str, path: Path, old: str) -> tuple[float, float, np.ndarray]:
    """The seconds of each release, and by design the greatest gap between their answers."""
    found = [
        json.loads(
            subprocess.check_output(
                [sys.executable, __file__, what, path], env=os.environ | {"PYTHONPATH": package}
            )
        )
        for package in (old, str(CHECKOUT))
    ]
    gaps = np.abs(np.subtract(*(np.array(each["answers"], float) for each in found)))
    return found[0]["seconds"], found[1]["seconds"], gaps.max(axis=1)


def rows(old: str) -> list[list[str]]:
    from common import third_party

    table = []
    for name in (*TOWNS, "ky4-fire", "ky7-fire"):
        is_town = name in TOWNS
        path = third_party("networks", name + (".inp" if is_town else ".toml"))
        theirs, ours, gaps = compared("four_weeks" if is_town else "sweep", path, old)
        answers = (
            f"{1000 * np.median(gaps):.1f} mm" if is_town else "differ" if gaps.any() else "same"
        )
        task = f"Four weeks of {path.stem}" if is_town else f"`check` of {name}"
        table.append([task, f"{theirs:.2f}", f"{ours:.2f}", f"{theirs / ours:.1f}", answers])
    return table


if __name__ == "__main__" and sys.argv[1:]:
    print(json.dumps({"four_weeks": four_weeks, "sweep": sweep}[sys.argv[1]](Path(sys.argv[2]))))
elif __name__ == "__main__":
    from common import markdown_table, publish

    with tempfile.TemporaryDirectory() as folder:
        if not (old := os.environ.get("OLD_RELEASE")):  # a copy that is compiled already
            archive = subprocess.check_output(["git", "archive", RELEASE, "wdn_opt"], cwd=CHECKOUT)
            subprocess.run(["tar", "x", "-C", old := folder], input=archive, check=True)
        publish(
            "Against release 0.5.0",
            "Four weeks are solved by the native engine on one thread. Their last column is the "
            "greatest gap between the two releases' lowest heads, in the median design. `check` "
            "uses all cores, and its last column compares the hydrants that fall short.",
            markdown_table(("Task", "0.5.0 (s)", "Now (s)", "Ratio", "Answers"), rows(old)),
        )
