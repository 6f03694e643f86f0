"""Default runs on real towns, against the cheapest designs known before. About 25 minutes.

Give a number for fewer seeds.
"""

import sys
import tempfile
import time
from collections.abc import Iterator

import numpy as np
from common import (
    TOWNS,
    load,
    markdown_table,
    peak_megabytes,
    points_of,
    publish,
    seconds,
    share_of_best,
    third_party,
)

import wdn_opt
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.problem.model import Problem

SEEDS = int(sys.argv[1]) if sys.argv[1:] else 5


def timed(problem: Problem) -> tuple[wdn_opt.Run, float]:
    """A whole run, with its confirmation and its report."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        return wdn_opt.run(problem, out=folder), time.perf_counter() - start


def least_cost(case: str) -> tuple[object, ...]:
    runs, times = zip(*(timed(load(case, seed=seed + 1)) for seed in range(SEEDS)))
    costs = np.array([run.front.cost[0] if run.is_feasible else np.inf for run in runs])
    early = [r.history.least_cost[r.history.evaluations <= r.info["budget"] / 10] for r in runs]
    gap = max(
        np.nan_to_num(found.min(), nan=np.inf) / cost - 1 for found, cost in zip(early, costs)
    )
    figures = (f"{x:,.0f}" for x in (TOWNS[case], np.median(costs), costs.max()))
    change = f"{np.median(costs).round() / TOWNS[case] - 1:+.2%}"
    return case, *figures, change, f"{abs(gap):.1%}", f"{np.median(times):.0f}"


def others() -> Iterator[tuple[str, str]]:
    for budget in ({}, {"evaluations": 800_000}):
        run, elapsed = timed(load("exnet", "cost,resilience", **budget))
        share = share_of_best("exnet", "cost,resilience", points_of(run))
        yield (
            f"Exnet's cost-resilience front at {run.info['budget']:,} evaluations",
            f"{share:.2%} of the best-known hypervolume in {elapsed:.0f} s",
        )

    fires = load("ky4-fire")
    epanet, native = (
        seconds(lambda e=evaluator: e(fires.choices.existing[None]))
        for evaluator in (Evaluator(fires, name, threads=1) for name in ("epanet", "native"))
    )
    yield "ky4's hydrants on `native`, against `epanet`", f"{epanet / native:.1f} times faster"
    path = str(third_party("networks", "ky4-fire.toml"))
    elapsed = seconds(lambda: wdn_opt.check(path).record(), 1)
    peak = peak_megabytes(f"wdn_opt.check({path!r}).record()")
    yield "`check` of ky4-fire, with available flows", f"{elapsed:.1f} s and {peak:.0f} MB"
    peak = peak_megabytes(f"wdn_opt.run({str(third_party('networks', 'sitzenfrei.toml'))!r})")
    yield "Peak memory of a run on Sitzenfrei", f"{peak:.0f} MB"

    keys = load("modena", "cost").saved_config()
    keys |= {"network": str(third_party("exeter", "MOD.inp")), "limits": {"min_pressure": 20}}
    for words, sweep in (("no outage", {}), ("any one pipe out", {"outages": "all"})):
        cases = [{"multiplier": 0.5} | sweep]
        run, elapsed = timed(wdn_opt.load_problem(keys | {"load_cases": cases}))
        cost = f"{run.front.cost[0]:,.0f}" if run.is_feasible else "infeasible"
        yield f"Modena at half its demand and 20 m, with {words}", f"{cost} in {elapsed:.0f} s"


if __name__ == "__main__":
    wdn_opt.run(load("ky7-peak", evaluations=200))  # to load the compiled code
    header = (
        "Problem",
        "Known",
        "Median",
        "Most expensive",
        "Median against known",
        "Early gap",
        "Seconds",
    )
    rest = markdown_table(("Measure", "Measured"), others())
    publish(
        "Real towns",
        f"Default settings and {SEEDS} seeds. Every design is confirmed by EPANET. The known costs "
        "are our own, from an earlier and separate search by sensitivities. The cheap end of "
        "Exnet's published cost-resilience front is 16,272,180. The "
        "early gap is the most by which any seed, at a tenth of its budget, lay above its final "
        "cost. Seconds include the confirmation and the report.",
        markdown_table(header, map(least_cost, TOWNS)),
        rest,
    )
