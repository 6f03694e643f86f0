"""Plans in stages, with default settings. About six minutes for the pipes, and ten more for ky3.

Give a number for fewer seeds than five. ky3-plan gets one seed.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import markdown_table, publish, third_party
from judge import ROUNDING, worst_breach

import wdn_opt

KNOWN = {"new-york-stages": 44_469_840, "ky7-stages": 476_194, "ky3-plan": np.nan}


def timed(source: object, **options: object) -> tuple[wdn_opt.Run, float]:
    began, run = time.perf_counter(), wdn_opt.run(source, **options)
    seconds = time.perf_counter() - began
    print(
        run.problem.name,
        run.front.cost[0],
        seconds,
        run.info["warnings"],
        file=sys.stderr,
        flush=True,
    )
    return run, seconds


def row(name: str, runs: list[tuple[wdn_opt.Run, float]]) -> list[object]:
    costs = [run.front.cost[0] if run.is_feasible else np.inf for run, _ in runs]
    baselines = [
        f"{own['cost']:,.0f}" + " (fails)" * (own["fails_from_year"] is not None)
        for own in runs[0][0].info["baselines"]
    ]
    figures = (f"{x:,.0f}".replace("nan", "") for x in (KNOWN[name], min(costs), max(costs)))
    return [name, len(runs), *baselines, *figures, f"{np.median([x for _, x in runs]):.0f}"]


def stages_that_hold(run: wdn_opt.Run) -> int:
    held = 0
    with tempfile.TemporaryDirectory() as folder:
        for own in run.in_stages:
            path, year = Path(folder, "stage.inp"), own.problem.stage.year
            run.export("cheapest", path, year=year, load_case=own.problem.load_cases[0].name)
            held += worst_breach(own.problem.saved_config(), path)[0] <= ROUNDING
    return held


if __name__ == "__main__":
    seeds = range(1, 1 + (int(sys.argv[1]) if sys.argv[1:] else 5))
    wdn_opt.run("new-york-stages", evaluations=3000)  # so that no time goes on compiling
    found = {
        name: [
            timed(third_party("plans", f"{name}.toml"), seed=seed)
            for seed in {"ky3-plan": seeds[:1], "new-york-stages": range(1, 6)}.get(name, seeds)
        ]
        for name in KNOWN
    }
    stages = [
        {"year": 30 * share, "growth": 0.85 + 0.35 * share} for share in np.linspace(0, 1, 10)
    ]
    three, ten = (timed("new-york-stages", settings=keys)[1] for keys in ({}, {"stages": stages}))
    header = "Problem", "Seeds", "All now", "Put off", "Each stage alone", "Known"
    publish(
        "Plans in stages",
        "Present worths, confirmed by EPANET. The baselines are those of the first seed. The known "
        "costs are from a minute of plain annealing. Seconds include the confirmation.",
        markdown_table(
            (*header, "Cheapest", "Most expensive", "Seconds"),
            (row(*each) for each in found.items()),
        ),
        f"{stages_that_hold(found['ky3-plan'][0][0])} of the 3 stages of ky3-plan hold for 28 days "
        "in EPANET 2.3, also from tanks a tenth lower and higher.",
        f"New York in ten stages takes {ten / three:.1f} times as long as in three.",
    )
