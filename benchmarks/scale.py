"""How loading and solving grow with the size of the network."""

import math
import tempfile
import tracemalloc
from pathlib import Path
from typing import Any

import numpy as np
from common import (
    each,
    markdown_table,
    peak_megabytes,
    publish,
    random_designs,
    seconds,
    third_party,
)

import wdn_opt
from wdn_opt.evaluation.evaluator import Evaluator

SIZES = (1000, 10_000)
HUGE = 100_000  # EPANET takes minutes over this one, so only the native engine is timed


def street_grid(pipes: int, folder: Path) -> dict[str, Any]:
    side, random = round(math.sqrt(pipes / 2) + 0.5), np.random.default_rng(0)
    node = np.arange(side**2).reshape(side, side)
    ends = zip(np.append(node[:, :-1], node[:-1]), np.append(node[:, 1:], node[1:]))
    lines = [
        "[JUNCTIONS]",
        *(f"{n} {random.uniform(0, 5):.1f} {200 / side**2:.5f}" for n in node.flat),
    ]
    lines += ["[RESERVOIRS]", "R 60", "[PIPES]", "main R 0 10 400 130"]
    lines += [f"{n} {a} {b} {random.uniform(60, 140):.0f} 200 130" for n, (a, b) in enumerate(ends)]
    path = folder / f"grid-{pipes}.inp"
    path.write_text("\n".join([*lines, "[OPTIONS]", "UNITS LPS"]))
    catalogue = {"diameter": [100, 150, 200, 300, 400], "cost": [30, 45, 60, 100, 150]}
    return {"network": str(path), "catalogues": {"c": catalogue}, "decisions": [{"pipes": "all"}]}


def measure(pipes: int, folder: Path) -> dict[str, float]:
    config, repeats = street_grid(pipes, folder), 1 if pipes == HUGE else 3
    found = {
        "Loading, with the native engine (s)": seconds(
            lambda: Evaluator(wdn_opt.load_problem(config)), repeats
        )
    }
    tracemalloc.start()
    problem = wdn_opt.load_problem(config)
    auto = Evaluator(problem, "auto", threads=1)
    found["Peak memory that loading allocates (MB)"] = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    designs = random_designs(problem, 16 if pipes == HUGE else 48)
    found["Evaluation, `auto` (ms)"] = 1000 * each(auto, designs, repeats)
    if pipes != HUGE:
        found["Evaluation, `epanet` (ms)"] = 1000 * each(
            Evaluator(problem, "epanet", threads=1), designs, 2
        )
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        small, large, huge = (measure(pipes, Path(name)) for pipes in (*SIZES, HUGE))
        keys = {"catalogues": {"c": {"diameter": [8, 12], "cost": [1, 2]}}}
        keys["decisions"] = [{"pipes": "all", "action": ["replace", "duplicate"]}]
        source, folder = str(third_party("networks", "large", "ky17.inp")), str(Path(name, "ky17"))
        peak = peak_megabytes(
            f"wdn_opt.run({source!r}, settings={keys}, out={folder!r}, time_limit=15)"
        )
    growth = {key: large[key] / small[key] for key in small}
    rows = [
        (
            key,
            *(f"{x[key]:.4g}" if key in x else "" for x in (small, large, huge)),
            f"{growth[key]:.1f}",
        )
        for key in small
    ]
    publish(
        "Large networks",
        "Generated street grids, random designs, one thread.",
        markdown_table(
            ("Pipes", *(f"{size:,}" for size in (*SIZES, HUGE)), "Growth from 1,000 to 10,000"),
            rows,
        ),
        f"A run on ky17, with 6,575 pipes, peaks at {peak:.0f} MB.",
    )
