"""Pipes, pumps and tanks together, each within a time limit. Eleven minutes for each seed.

EPANET 2.3 runs every exported design again. Give a number for fewer seeds than five.
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import each, markdown_table, publish, third_party
from judge import ROUNDING, worst_breach

import wdn_opt
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.problem.model import Problem
from wdn_opt.problem.scenarios import with_allowances
from wdn_opt.search.auto.equipment.changes import Changes
from wdn_opt.search.auto.neighbourhood import Neighbourhood


class Case(NamedTuple):
    folder: str
    name: str
    known: float
    seconds: float


CASES = (
    Case("networks", "ky3-growth", 3_160_587, 60),
    Case("networks", "Net3-growth", 6_081_740, 60),
    Case("", "anytown", 10_146_980, 180),
    Case("schedules", "van-zyl", 323.2, 15),
    Case("plans", "ky3-lasting", 3_137_130, 180),
    Case("plans", "Net3-lasting", 5_478_439, 180),
)


def holds(run: wdn_opt.Run, path: Path) -> bool:
    if run.problem.name != "anytown":
        run.export("cheapest", path, load_case=run.problem.load_cases[0].name)
        config = run.problem.saved_config()
        config["limits"].setdefault("min_pressure", 0)
        return worst_breach(config, path)[0] <= ROUNDING
    run.export("cheapest", path)
    judge = [third_party("anytown", name) for name in ("check.py", "anytown-exeter.inp")]
    return not subprocess.run(
        [sys.executable, *judge, path], capture_output=True, check=False
    ).returncode


def speed_ratio(problem: Problem, design: np.ndarray) -> str:
    """On one batch of the search's changes to a design."""
    changes, is_locked = Changes(problem, Neighbourhood.of(problem)), np.zeros(len(design), bool)
    designs = changes.drawn(design, is_locked, 16, np.random.default_rng(0))
    epanet, native = (
        each(Evaluator(problem, engine, threads=1), designs, 1) for engine in ("epanet", "native")
    )
    return f"{epanet / native:.0f}"


def row(case: Case, seeds: int, folder: Path) -> list[object]:
    source = third_party(case.folder, f"{case.name}.toml") if case.folder else case.name
    problem, costs, paces, passed = wdn_opt.load_problem(source), [], [], 0
    wdn_opt.run(problem, evaluations=100, report=False)  # so that no time goes on compiling
    for seed in range(1, seeds + 1):
        run = wdn_opt.run(problem, seed=seed, time_limit=case.seconds, report=False)
        costs.append(run.front.cost[0] if run.is_feasible else np.inf)
        paces.append(1000 * run.info["search_seconds"] / run.info["evaluations"])
        passed += run.is_feasible and holds(run, folder / "design.inp")
        print(case.name, seed, costs[-1], passed, run.info["warnings"], file=sys.stderr, flush=True)
    form = ",.0f" if case.known > 1000 else ".1f"
    return [
        case.name,
        case.seconds,
        *(format(x, form) for x in (case.known, min(costs), max(costs))),
        f"{passed} of {seeds}",
        f"{np.mean(paces):.2f}",
        speed_ratio(with_allowances(problem), run.options[0]),
    ]


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if sys.argv[1:] else 5
    with tempfile.TemporaryDirectory() as scratch:
        rows = [row(case, seeds, Path(scratch)) for case in CASES]
    front = wdn_opt.run("anytown", objectives=["cost", "entropy"], time_limit=120).front
    front = front[front.feasible]
    header = "Problem", "Time limit (s)", "Known", "Cheapest", "Most expensive"
    header += "Hold in EPANET 2.3", "ms for an evaluation", "Native against `epanet`"
    publish(
        "Pipes, pumps and tanks together",
        f"{seeds} seeds. The known costs are the best of other searches. EPANET 2.3 runs a lasting "
        "design for 28 days, and again from tanks a tenth of their range lower and higher. A "
        "lasting problem is its growth problem with `repeat = true`, so their times for an "
        "evaluation compare. The last column is how many times faster the native engine is.",
        markdown_table(header, rows),
        f"In two minutes, Anytown's cost-entropy front has {len(front)} confirmed designs, from "
        f"{front.cost.min():,.0f} (entropy {front.entropy.min():.1f}) to {front.cost.max():,.0f} "
        f"({front.entropy.max():.1f}).",
    )
