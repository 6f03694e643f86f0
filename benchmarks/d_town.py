"""The Battle of D-Town. Its checker runs every exported design in EPANET 2.3. About an hour.

For a shorter trial, give the evaluations of each least-cost run, and of the front.
"""

import re
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import RESULTS, each, markdown_table, publish, third_party

import wdn_opt
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.evaluation.workers import Workers
from wdn_opt.problem.built import BuiltDesign

SEEDS = 1, 2, 3


def judged(run: wdn_opt.Run, number: int, folder: Path) -> tuple[float, float]:
    """The checker's cost and carbon, or infinity if the design breaks a rule."""
    path = folder / f"design-{number}.inp"
    path.write_bytes(BuiltDesign(run.problem, run.options[number - 1]).inp().encoded())
    standby = run.equipment.query(f"design == {number} and action == 'standby'").id
    judge = [third_party("d-town", name) for name in ("check.py", "d-town.inp")]
    command = [sys.executable, *judge, path, ",".join(standby) or "-", "-"]
    found = subprocess.run(command, capture_output=True, text=True, check=False)
    cost, carbon = map(float, re.findall(r"(?:total|GHG) (\d+)", found.stdout))
    return (np.inf, np.inf) if found.returncode else (cost, carbon)


def timed(config: Path, **options: object) -> tuple[wdn_opt.Run, str]:
    began, run = time.perf_counter(), wdn_opt.run(config, **options)
    return run, f"{(time.perf_counter() - began) / 60:.1f}"


def least_cost(config: Path, seed: int, evaluations: int | None) -> tuple[object, ...]:
    folder = config.parent / f"seed-{seed}"
    run, minutes = timed(config, seed=seed, evaluations=evaluations, out=folder)
    row = run.info["evaluations"], run.front.cost[0], judged(run, 1, folder)[0]
    print(seed, row, minutes, run.info["warnings"], file=sys.stderr, flush=True)
    return seed, *(f"{x:,.0f}" for x in row), minutes


def front(config: Path, evaluations: int) -> str:
    options = {
        "objectives": ["cost", "carbon"],
        "time_limit": 27 * 60,
        "out": config.parent / "front",
    }
    run, minutes = timed(config, evaluations=evaluations, **options)
    ours = np.array(Workers().map(lambda n: judged(run, n, run.folder), list(run.front.design)))
    theirs = np.loadtxt(third_party("d-town", "front.csv"), delimiter=",", skiprows=1)[:, :2]
    beaten = sum((ours <= point).all(axis=1).any() for point in theirs)
    cost, carbon = ours[ours[:, 1].argmin()]
    return (
        f"The cost-carbon front takes {minutes} minutes for {run.info['evaluations']:,} "
        f"evaluations. {np.isfinite(ours[:, 0]).sum()} of its {len(ours)} designs pass the "
        f"checker. They begin at {ours[:, 0].min():,.0f} a year, and the least carbon is "
        f"{carbon / 1000:,.0f} t, for {cost:,.0f}. The best entry has 1,588 t, and the front of "
        f"Guidolin, Fu and Reed 1,561 t. Ours dominates {beaten} of its {len(theirs)} points."
    )


def speed_ratio(*path: str) -> tuple[str, str]:
    """On sixteen designs, each with another of the pipes renewed."""
    problem = wdn_opt.load_problem(third_party(*path))
    network = problem.network
    pipes = np.array(network.link_ids)[network.is_pipe][-16:].tolist()
    sizes = {"diameter": [0.3 / problem.unit["diameter"]], "cost": [1]}
    keys = {"catalogues": {"c": sizes}, "decisions": [{"pipes": pipes, "action": "replace"}]}
    problem = wdn_opt.load_problem(problem, settings=keys | {"load_cases": [{"extended": True}]})
    designs = np.eye(16, dtype=np.uint8)
    evaluators = [Evaluator(problem, engine, threads=1) for engine in ("epanet", "native")]
    for evaluator in evaluators:
        evaluator(0 * designs[:1])
    epanet, native = (each(own, designs, 1) for own in evaluators)  # EPANET would recall a repeat
    return path[-1], f"{epanet / native:.0f}"


if __name__ == "__main__":
    budget, front_budget = map(int, sys.argv[1:]) if sys.argv[1:] else (None, 52_000)
    ruled = ("d-town", "known.inp"), ("networks", "towns", "BWSN_Network_1.inp")
    ratios = [speed_ratio(*path) for path in ruled]
    print(ratios, file=sys.stderr, flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copy(third_party("d-town", "prepared.inp"), scratch)
        config = Path(shutil.copy(RESULTS.parent / "configs/towns/d-town.toml", scratch))
        rows = [least_cost(config, seed, budget) for seed in SEEDS]
        trade_off = front(config, front_budget)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    publish(
        "The Battle of D-Town",
        "The cheapest entry that passes the checker costs 344,751 a year. Minutes are those of the "
        "whole run, with its confirmation and report.",
        markdown_table(("Seed", "Evaluations", "Cost a year", "By the checker", "Minutes"), rows),
        trade_off,
        f"The process peaks at {megabytes:,.0f} MB over all these runs.",
        markdown_table(("Through the period, with rules", "Native against `epanet`"), ratios),
    )
