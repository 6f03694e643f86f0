"""What several test modules build."""

import itertools
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wntr

import wdn_opt
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.hydraulics.epanet.engine import EpanetEngine
from wdn_opt.metrics.scores import COST
from wdn_opt.problem.plan import design_sizes

ROOT = Path(__file__).parent.parent
DATA = Path(__file__).parent / "data"
CASES = ["hanoi", "new-york", "ferrara-standin", "bengali-camp", "two-loop", "two-reservoir"]
COMMAND = [sys.executable, "-m", "wdn_opt"]
SMALL = """\
[TITLE]
Three pipes
[JUNCTIONS]
J1 10 10
J2 12 15
[RESERVOIRS]
R 60
[PIPES]
P1 R J1 1000 200 130 0 Open  ; the old main
P2 J1 J2 800 150 130 0 Open
P3 R J2 1500 100 130 0 Open
[OPTIONS]
UNITS LPS
[END]
"""
SIZING = {
    "catalogues": {"mains": {"diameter": [100, 150, 200, 300], "cost": [10, 20, 35, 70]}},
    "decisions": [{"pipes": "all", "catalogue": "mains"}],
    "limits": {"min_pressure": 20},
}
# In US units, with IDs that a spreadsheet would misread.
TOWN = """\
[JUNCTIONS]
007 30 200
=1+1 40 300
#N/A 35 100
[RESERVOIRS]
R 190
[PIPES]
=A1 R 007 3000 6 100
1e3 007 =1+1 2500 4 90
3 007 #N/A 1000 6 100
4 #N/A =1+1 4000 2 90
[COORDINATES]
R 500000 0
007 500900 0
=1+1 501500 300
#N/A 500900 300
[VERTICES]
=A1 500400 -100
[OPTIONS]
UNITS GPM
ACCURACY 0.00001
"""
PRICES = {"DN4": 40, "DN6": 55, "DN8": 70, "DN10": 90}
TOWN_KEYS = {
    "objectives": ["cost", "resilience"],
    "units": {"currency": "USD"},
    "catalogues": {
        "iron": {
            "diameter": [4, 6, 8, 10],
            "cost": list(PRICES.values()),
            "name": list(PRICES),
            "roughness": 130,
        }
    },
    "decisions": [
        {"pipes": ["=A1"], "action": "duplicate"},
        {"pipes": ["1e3", "4"], "action": "replace"},
    ],
    "load_cases": [
        {"name": "peak", "min_pressure": 40},
        {"name": "fire", "min_pressure": 20, "hydrants": ["007", "=1+1"], "fire_flow": 500},
    ],
}


def paper(name):
    return json.loads((DATA / "papers" / f"{name}.json").read_text())


def third_party(*parts):
    if "WDN_OPT_DATA" not in os.environ:
        pytest.skip("WDN_OPT_DATA does not name the folder of third-party networks")
    if not (path := Path(os.environ["WDN_OPT_DATA"], *parts)).exists():
        pytest.skip(f"{path} is missing: see docs/benchmarks.md")
    return path


def epanet_2_3():
    return pytest.importorskip("epanet.toolkit", reason="owa-epanet has no wheel for this Python")


def problem_of(folder, text=SMALL, **keys):
    path = folder / "town.inp"
    path.write_text(text, encoding="utf-8")
    return wdn_opt.load_problem({"network": str(path), **keys})


def every_design(problem):
    return np.array(list(itertools.product(*map(range, problem.choices.sizes))), np.uint8)


def cheapest_by_enumeration(problem):
    every = confirm(problem, every_design(problem))
    return every.scores[every.is_feasible, COST].min().round(6)


def random_designs(problem, count, seed=0):
    sizes = design_sizes(problem)
    return np.random.default_rng(seed).integers(sizes, size=(count, len(sizes))).astype(np.uint8)


def random_network(seed, formula="H-W"):
    """Loops, a parallel pipe, a dead end and an idle loop, a closed pipe and minor losses."""
    random = np.random.default_rng(seed)
    count = int(random.integers(4, 25))
    roughness = {"H-W": (80, 150), "D-W": (0.01, 2), "C-M": (0.009, 0.02)}[formula]
    ends = [(f"J{random.integers(n)}", f"J{n}") for n in range(1, count)]
    ends += [
        tuple(f"J{n}" for n in random.choice(count, 2, replace=False)) for _ in range(count // 2)
    ]
    ends += [ends[0], ("R", "J0"), (f"J{count - 1}", "T"), ("J1", "dead")]
    ends += [("J2", "idle1"), ("idle1", "idle2"), ("idle2", "J2")]
    lines = ["[JUNCTIONS]", "dead 3 0", "idle1 1 0", "idle2 2 0"]
    lines += [
        f"J{n} {random.uniform(0, 15):.2f} {random.choice([0, 0.05, 4, 9])}" for n in range(count)
    ]
    lines += [
        "[RESERVOIRS]",
        "R 70",
        "[TANKS]",
        f"T {random.uniform(55, 68):.1f} 3 0 6 10 0",
        "[PIPES]",
    ]
    lines += [
        f"P{n} {a} {b} {random.uniform(20, 900):.0f} 200 {random.uniform(*roughness):.4f} "
        f"{random.choice([0, 0, 6])} Open"
        for n, (a, b) in enumerate(ends)
    ]
    lines += [f"shut J0 J3 100 200 {roughness[1]} 0 Closed"]
    return "\n".join([*lines, "[OPTIONS]", "UNITS LPS", f"HEADLOSS {formula}", "[END]"])


def graph_table(links, external, **columns):
    """GRAPH.csv's rows for a paper's example, whose nodes count from 1."""
    rows = [(*link.split("-"), None) for link in links]
    rows += [(None, str(n), -q) if q < 0 else (str(n), None, q) for n, q in enumerate(external, 1)]
    table = pd.DataFrame(rows, columns=["from", "to", "flow"])
    return table.assign(**{name: pd.Series(values) for name, values in columns.items()})


def simulate(path):
    """WNTR's own reading and simulation of a file."""
    model = wntr.network.WaterNetworkModel(str(path))
    model.options.hydraulic.accuracy = 1e-5
    return model, wntr.sim.EpanetSimulator(model).run_sim(file_prefix=str(path.with_name("wntr")))


def command(*arguments):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, check=False
    )


def epanet_steps(problem, design, case=0):
    """The times, heads and flows of every step, by the `epanet` engine."""
    parts = []

    def keep(row, case, steps):
        parts.append([array.copy() for array in steps])

    EpanetEngine(problem).solve(design[None], np.array([case]), watcher=keep)
    return [np.concatenate(arrays) for arrays in zip(*parts)]


def pdf_pages(path):
    """The text of each page, with single spaces."""
    if not shutil.which("pdftotext"):
        pytest.skip("needs poppler")
    text = subprocess.check_output(["pdftotext", "-layout", path, "-"], text=True)
    return [" ".join(page.split()) for page in text.split("\f")]


def assessed_run(run):
    """With all that its report shows, for a test that calls on `output` itself."""
    run = run if isinstance(run, wdn_opt.Run) else wdn_opt.load_run(run)
    run.assess_for_report()
    return run
