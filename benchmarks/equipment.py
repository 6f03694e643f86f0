"""Pipes, pumps and tanks together, against plain annealing on EPANET 2.3. About 40 minutes.

EPANET 2.3 runs every exported design again. Give a number for fewer seeds.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import each, markdown_table, publish, third_party
from verdicts import ROUNDING, worst_breach

import wdn_opt
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.problem.model import Problem
from wdn_opt.search.allowances import with_allowances
from wdn_opt.search.auto import moves
from wdn_opt.search.auto.neighbourhood import Neighbourhood

KNOWN = {"ky3-growth": 3_664_741, "Net3-growth": 7_527_142, "anytown": 10_230_569}


def holds(run: wdn_opt.Run, path: Path) -> bool:
    if run.problem.name != "anytown":
        run.export("cheapest", path, load_case="day")
        return worst_breach(run.problem.saved_config(), path)[0] <= ROUNDING
    run.export("cheapest", path)
    judge = [third_party("anytown", name) for name in ("check.py", "anytown-exeter.inp")]
    return not subprocess.run(
        [sys.executable, *judge, path], capture_output=True, check=False
    ).returncode


def speed_ratios(problem: Problem, design: np.ndarray) -> str:
    """On neighbours of a design: in its pipes alone, and in its equipment."""
    near, ratios = Neighbourhood.of(problem), []
    for move in ("shift", "equip"):
        designs = moves.varied(near, design[None], np.zeros(32, int), moves.numbered([move]))
        epanet, native = (
            each(Evaluator(problem, e, threads=1), designs, 2) for e in ("epanet", "native")
        )
        ratios.append(f"{epanet / native:.0f}")
    return "; ".join(ratios)


def row(case: str, seeds: int, folder: Path) -> tuple[object, ...]:
    problem = wdn_opt.load_problem(
        case if case == "anytown" else third_party("networks", f"{case}.toml")
    )
    costs, times, passed = [], [], 0
    for seed in range(1, seeds + 1):
        start, run = time.perf_counter(), wdn_opt.run(problem, seed=seed)
        times.append(time.perf_counter() - start)
        costs.append(run.front.cost[0] if run.is_feasible else np.inf)
        passed += run.is_feasible and holds(run, folder / "design.inp")
        print(case, seed, costs[-1], times[-1], passed, file=sys.stderr, flush=True)
    figures = (f"{x:,.0f}" for x in (KNOWN[case], min(costs), max(costs), max(times)))
    return (
        case,
        *figures,
        f"{passed} of {seeds}",
        speed_ratios(with_allowances(problem), run.options[0]),
    )


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if sys.argv[1:] else 5
    with tempfile.TemporaryDirectory() as scratch:
        rows = [row(case, seeds, Path(scratch)) for case in KNOWN]
    began, front = time.perf_counter(), wdn_opt.run("anytown", objectives=["cost", "entropy"]).front
    front = front[front.feasible]
    header = "Problem", "Known", "Cheapest", "Most expensive", "Most seconds", "Hold in EPANET 2.3"
    publish(
        "Pipes, pumps and tanks together",
        f"Default settings and {seeds} seeds. The known costs come from three to five minutes of "
        "plain annealing on EPANET 2.3. The last column is how many times faster the native engine "
        "is than the `epanet` one: on designs that differ in pipes, and on designs that differ in "
        "equipment, for which EPANET must open a new file.",
        markdown_table((*header, "Native against `epanet`"), rows),
        f"Anytown's cost-entropy front has {len(front)} confirmed designs, from "
        f"{front.cost.min():,.0f} (entropy {front.entropy.min():.1f}) to {front.cost.max():,.0f} "
        f"({front.entropy.max():.1f}), in {time.perf_counter() - began:.0f} s.",
    )
