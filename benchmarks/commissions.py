"""Towns with pumps, tanks and repeated days, each within a time limit. EPANET 2.3 judges them."""

import math
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from common import data_folder, kept, markdown_table, publish, third_party
from judge import ROUNDING, worst_breach

import wdn_opt
from wdn_opt.problem.model import Problem

CONFIGS = Path(__file__).parent.parent / "configs"


class Job(NamedTuple):
    name: str
    source: str
    seconds: int
    known: float
    growth: float = 0.0  # for a network, whose config comes from `init --reinforce`
    checker: tuple[str, ...] = ()  # a benchmark's own judge, and the network that it needs


JOBS = (
    Job("van-zyl", "schedules/van-zyl.toml", 15, 323.2),
    Job("Net3-growth", "networks/Net3-growth.toml", 30, 6_081_740),
    Job("Net3-lasting", "plans/Net3-lasting.toml", 60, 5_463_172),
    Job("ky3-growth", "networks/ky3-growth.toml", 60, 3_160_587),
    Job("ky3-lasting", "plans/ky3-lasting.toml", 60, 3_406_768),
    Job("richmond", "commissions/richmond.toml", 60, 55_925),
    Job("ky3", "networks/ky3.inp", 60, 479_587, growth=1.25),
    Job("ky5", "networks/towns/ky5.inp", 60, 542_012, growth=1.8),
    Job("ky7", "networks/ky7.inp", 60, 420_724, growth=1.25),
    Job("ky8", "networks/towns/ky8.inp", 60, 270_000, growth=1.25),
    Job("l-town", "networks/public/L-TOWN.inp", 60, 67_705, growth=3.0),
    Job("d-town", "networks/public/d-town.inp", 60, 633_182, growth=1.25),
    Job("anytown", "", 180, 10_146_980, checker=("anytown/check.py", "anytown/anytown-exeter.inp")),
    Job(
        "the Battle of D-Town",
        "d-town/prepared.inp",
        600,
        344_751,
        checker=("d-town/check.py", "d-town/d-town.inp"),
    ),
)


def problem_of(job: Job, folder: Path) -> Problem:
    if not job.source:
        return wdn_opt.load_problem(job.name)
    source = third_party(job.source)
    if source.suffix == ".toml":
        return wdn_opt.load_problem(source)
    network = Path(shutil.copy(source, folder))
    if not job.growth:
        return wdn_opt.load_problem(shutil.copy(CONFIGS / "towns" / "d-town.toml", folder))
    problem = wdn_opt.load_problem(wdn_opt.init(network, reinforce=True))
    cases = [case | {"growth": job.growth} for case in problem.saved_config()["load_cases"]]
    return wdn_opt.load_problem(problem, settings={"load_cases": cases})


def by_limits(run: wdn_opt.Run, path: Path) -> str:
    run.export("cheapest", path, load_case=run.problem.load_cases[0].name)
    config = run.problem.saved_config()
    config["limits"].setdefault("min_pressure", 0)
    breach, place = worst_breach(config, path)
    if breach <= ROUNDING:
        return "holds"
    return f"fails: {place}" + f", by {breach:.2f} m" * math.isfinite(breach)


def by_checker(job: Job, run: wdn_opt.Run, path: Path) -> str:
    files = [data_folder() / name for name in job.checker]
    if not all(file.exists() for file in files):
        return "no checker"
    run.export("cheapest", path)
    command = [sys.executable, *files, path]
    if any(case.power_cut for case in run.problem.config.load_cases):
        command += [",".join(run.equipment.query("action == 'standby'").id) or "-", "-"]
    found = subprocess.run(command, capture_output=True, text=True, check=False)
    print(found.stdout, found.stderr, file=sys.stderr)
    total = re.search(r"total (\d+)", found.stdout)
    return "fails" if found.returncode else f"holds, at {int(total[1]):,}" if total else "holds"


def verdict_of(run: wdn_opt.Run) -> str:
    kinds = dict.fromkeys(each.kind for each in run.assessment(1).verdict.reservations)
    unfinished = ["The search was unfinished"] * ("unfinished" in run.info)
    return "; ".join([*unfinished, *kinds]) or "Clean"


@kept
def row(job: Job) -> list[object]:
    form = ",.0f" if job.known > 1000 else ".1f"
    name = f"{job.name}, growth {job.growth:g}" if job.growth else job.name
    with tempfile.TemporaryDirectory() as scratch:
        problem, began = problem_of(job, Path(scratch)), time.perf_counter()
        run = wdn_opt.run(problem, time_limit=job.seconds, report=False)
        known = [name, job.seconds, round(time.perf_counter() - began), format(job.known, form)]
        if not run.is_feasible:
            return [*known, "none holds", "", verdict_of(run), ""]
        path, cost = Path(scratch, "design.inp"), run.front.cost[0]
        opinion = by_checker(job, run, path) if job.checker else by_limits(run, path)
    return [*known, format(cost, form), f"{cost / job.known - 1:+.1%}", verdict_of(run), opinion]


if __name__ == "__main__":
    wdn_opt.run("anytown", evaluations=300, report=False)  # so that compiling is not timed
    header = "Job", "Time limit (s)", "Whole run (s)", "Known", "Cost", "Against known"
    publish(
        "Towns with equipment, within a time limit",
        "One seed. A town with a growth has the config of `init --reinforce`. A lasting problem is "
        "its growth problem with `repeat = true`. The known costs are the least of other searches, "
        "most of them our own. For the Battle, it is that of the best entry. For a town with a "
        "growth, it was found without a limit on suction, velocity or age.",
        "EPANET 2.3 runs the export of the first load case. If that repeats, it runs 28 days, and "
        "again from lower and higher tanks. Anytown and the Battle have checkers of all their "
        "rules.",
        markdown_table((*header, "Verdict", "In EPANET 2.3"), map(row, JOBS)),
    )
