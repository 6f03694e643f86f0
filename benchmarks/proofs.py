"""Lower bounds, each after a short search."""

import tempfile
import time
from pathlib import Path

import numpy as np
from common import load, markdown_table, publish

import wdn_opt
from wdn_opt.problem.model import Problem

CASES = "two-loop", "new-york", "hanoi", "bengali-camp", "two-reservoir"
LARGER = "ferrara-standin", "modena", "balerma"
SECONDS = 45


def tree(folder: Path, pipes: int) -> Problem:
    """A rural scheme: each junction hangs from one of the last few."""
    random, numbers = np.random.default_rng(0), range(1, pipes + 1)
    lines = [
        "[JUNCTIONS]",
        *(f"{n} {random.uniform(0, 25):.1f} {random.uniform(0.05, 0.6):.2f}" for n in numbers),
    ]
    lines += ["[RESERVOIRS]", "0 90", "[PIPES]"]
    lines += [
        f"{n} {random.integers(max(n - 20, 0), n)} {n} {random.uniform(80, 600):.0f} 100 140"
        for n in numbers
    ]
    (folder / "tree.inp").write_text("\n".join([*lines, "[OPTIONS]", "UNITS LPS"]))
    sizes = [32, 40, 50, 63, 75, 90, 110, 140, 160, 200, 250, 315, 400, 500]
    catalogue = {"diameter": sizes, "cost": [round(0.012 * size**1.6, 2) for size in sizes]}
    keys = {"catalogues": {"pe": catalogue}, "decisions": [{"pipes": "all"}]}
    return wdn_opt.load_problem(
        keys | {"network": str(folder / "tree.inp"), "limits": {"min_pressure": 15}}
    )


def row(name: str, problem: Problem) -> list[str]:
    began, proof = time.perf_counter(), wdn_opt.prove(problem, time_limit=SECONDS)
    share = "proven optimal" if proof.is_optimal else f"{np.floor(1e4 * (1 - proof.gap)) / 1e4:.2%}"
    figures = (f"{x:,.0f}" for x in (proof.cost, np.floor(proof.lower_bound), proof.nodes))
    return [name, *figures, share, f"{time.perf_counter() - began:.1f}"]


if __name__ == "__main__":
    wdn_opt.prove("two-loop")  # so that no time goes on compiling
    with tempfile.TemporaryDirectory() as scratch:
        rows = [row("A generated tree of 500 pipes", tree(Path(scratch), 500))]
    rows += [row(name, load(name)) for name in CASES + LARGER]
    header = "Network", "Cost", "Lower bound", "Boxes", "Bound as a share of the cost", "Seconds"
    publish(
        "Lower bounds on cost",
        f"Each has at most {SECONDS} s, which include the search for a first design.",
        markdown_table(header, rows),
    )
