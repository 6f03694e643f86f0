"""Plans in stages, with default settings, beside their baselines."""

import time

import numpy as np
from common import markdown_table, publish, third_party

import wdn_opt

PLANS = ("new-york-stages", 5, 44_469_840), ("ky7-stages", 2, 476_194)  # seeds and known cost


def row(name: str, seeds: int, known: float) -> list[object]:
    config, began = third_party("plans", f"{name}.toml"), time.perf_counter()
    runs = [wdn_opt.run(config, seed=seed) for seed in range(1, seeds + 1)]
    seconds = (time.perf_counter() - began) / seeds
    costs = [run.front.cost[0] if run.is_feasible else np.inf for run in runs]
    baselines = [
        f"{own['cost']:,.0f}" + " (fails)" * (own["fails_from_year"] is not None)
        for own in runs[0].info["baselines"]
    ]
    figures = (f"{x:,.0f}" for x in (known, min(costs), max(costs), seconds))
    return [name, seeds, *baselines, *figures]


if __name__ == "__main__":
    wdn_opt.run("new-york-stages", evaluations=3000)  # so that compiling is not timed
    header = "Problem", "Seeds", "All now", "Put off", "Each stage alone", "Known"
    publish(
        "Plans in stages",
        "Present worths, confirmed by EPANET. The baselines are those of the first seed. The known "
        "costs are from a minute of plain annealing. Seconds include the confirmation.",
        markdown_table(
            (*header, "Cheapest", "Most expensive", "Seconds"), (row(*plan) for plan in PLANS)
        ),
    )
