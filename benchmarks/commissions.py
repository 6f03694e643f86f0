"""Real towns within a time limit. About half an hour for each seed, and an hour for long runs.

Every run is added to results/benchmarks/commissions.csv, and one that is there is not run again.
Give the number of seeds, and any jobs' names. With 0 seeds, only the long runs are made.
"""

import shutil
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
from common import RESULTS, markdown_table, publish, third_party

import wdn_opt
from wdn_opt.problem.model import Problem
from wdn_opt.runs import execution

RUNS = RESULTS / "benchmarks" / "commissions.csv"
COLUMNS = ["job", "seconds", "seed", "cost", "unfinished"]
LONG = 600  # s, for the best that a town's search can find


class Job(NamedTuple):
    name: str
    source: str
    seconds: int
    known: float = np.inf
    growth: float = 0.0  # for a network, whose config comes from `init --reinforce`


JOBS = (
    Job("richmond", "commissions/richmond.toml", 15, 55_925),
    Job("richmond", "commissions/richmond.toml", 60, 55_925),
    Job("ridge-town", "commissions/ridge-town.toml", 180, 12_289_376),
    Job("ridge-town-equipment", "commissions/ridge-town-equipment.toml", 180, 12_180_474),
    Job("ky3", "networks/ky3.inp", 60, 479_587, growth=1.25),
    Job("ky5", "networks/towns/ky5.inp", 60, growth=1.8),
    Job("ky7", "networks/ky7.inp", 60, growth=1.25),
    Job("ky8", "networks/towns/ky8.inp", 60, growth=1.25),
    Job("l-town", "networks/public/L-TOWN.inp", 60, growth=3.0),
    Job("d-town", "networks/public/d-town.inp", 60, 633_182, growth=1.25),
    Job("anytown", "", 180, 10_146_980),
    Job("battle", "d-town/prepared.inp", 600, 344_751),
)


def problem_of(job: Job, folder: Path) -> Problem:
    if not job.source:
        return wdn_opt.load_problem(job.name)
    source = third_party(job.source)
    if source.suffix == ".toml":
        return wdn_opt.load_problem(source)
    network = Path(shutil.copy(source, folder))
    if not job.growth:
        return wdn_opt.load_problem(
            shutil.copy(RESULTS.parent / "configs/towns/d-town.toml", folder)
        )
    problem = wdn_opt.load_problem(wdn_opt.init(network, reinforce=True, overwrite=True))
    cases = [case | {"growth": job.growth} for case in problem.saved_config()["load_cases"]]
    return wdn_opt.load_problem(problem, settings={"load_cases": cases})


def saved_runs() -> pd.DataFrame:
    return pd.read_csv(RUNS) if RUNS.exists() else pd.DataFrame(columns=COLUMNS)


def measure(job: Job, seeds: int, folder: Path) -> None:
    wanted = [(job.seconds, seed) for seed in range(1, seeds + 1)]
    wanted = wanted or ([(LONG, 0)] if job.growth else [])
    done = {*saved_runs().query("job == @job.name")[["seconds", "seed"]].itertuples(False, None)}
    if not (wanted := [run for run in wanted if run not in done]):
        return
    problem = problem_of(job, folder)
    for seconds, seed in wanted:
        with patch.object(
            execution, "with_verdicts", lambda run, **_: run
        ):  # no cost depends on them
            run = wdn_opt.run(problem, seed=seed, time_limit=seconds, report=False)
        cost = round(run.front.cost[0]) if run.is_feasible else np.inf
        row = pd.DataFrame(
            [[job.name, seconds, seed, cost, "unfinished" in run.info]], None, COLUMNS
        )
        row.to_csv(RUNS, mode="a", header=not RUNS.exists(), index=False)
        print(*row.iloc[0], file=sys.stderr, flush=True)


def summary(job: Job, runs: pd.DataFrame) -> list[object]:
    runs = runs[runs.job == job.name]
    timed = runs[(runs.seconds == job.seconds) & (runs.seed > 0)]
    best = min(runs.cost.min(), job.known) if job.growth else job.known
    name = f"{job.name}, growth {job.growth:g}" if job.growth else job.name
    if timed.empty:
        return [name, job.seconds, "", "not run", "", ""]
    source = (
        "" if not job.growth else " (ten minutes)" if (runs.seed == 0).any() else " (no long run)"
    )
    costs = "; ".join(f"{x:,.0f}" if x < np.inf else "none holds" for x in timed.cost)
    gap = f"{timed.cost.max() / best - 1:+.1%}" if timed.cost.max() < np.inf else ""
    return [name, job.seconds, f"{best:,.0f}{source}", costs, gap, int(timed.unfinished.sum())]


if __name__ == "__main__":
    seeds, names = int(sys.argv[1]) if sys.argv[1:] else 3, sys.argv[2:]
    with tempfile.TemporaryDirectory() as scratch:
        for job in JOBS:
            if job.name in names or not names:
                measure(job, seeds, Path(scratch))
    header = "Job", "Time limit (s)", "Best known", "Cost of each seed", "Worst seed", "Unfinished"
    publish(
        "Real towns within a time limit",
        "Every design is confirmed by EPANET. A town with a growth has the config of `init "
        "--reinforce`, and its best known cost is the least of all our runs, among them trials on "
        "the native engine alone. For the Battle, it is that of the best entry. The last column "
        "counts the runs that said they were unfinished.",
        markdown_table(header, [summary(job, saved_runs()) for job in JOBS]),
    )
