"""Failure tolerance as the objective, against resilience as its stand-in."""

import time

import numpy as np
from common import load, markdown_table, publish

import wdn_opt
from wdn_opt.arrays import Floats


def front(case: str, objective: str) -> tuple[Floats, Floats, float]:
    """Costs, the best tolerance that each buys, and the run's seconds."""
    start = time.perf_counter()
    run = wdn_opt.run(load(case, f"cost,{objective}", max_front=300))
    seconds, failures = time.perf_counter() - start, wdn_opt.reliability(run).failures
    assert failures
    return (
        run.front.cost.to_numpy(),
        np.maximum.accumulate(failures.table.failure_tolerance),
        seconds,
    )


def row(case: str) -> tuple[object, ...]:
    (cost, tolerance, seconds), (their_cost, theirs, _) = (
        front(case, name) for name in ("failure_tolerance", "resilience")
    )
    tolerance, theirs = np.asarray(tolerance), np.asarray(theirs)
    budgets = np.linspace(max(cost[0], their_cost[0]), their_cost[-1], 100)
    ours_at, theirs_at = (
        values[np.searchsorted(costs, budgets, "right") - 1]
        for costs, values in ((cost, tolerance), (their_cost, theirs))
    )
    needed = np.append(cost, np.nan)[np.searchsorted(tolerance, theirs_at - 1e-9)]
    saved = 1 - needed / their_cost[np.searchsorted(theirs, theirs_at)]
    share = np.mean(ours_at >= theirs_at - 1e-9)
    return (
        case,
        f"{seconds:.0f}",
        f"{share:.0%}",
        f"{np.nanmedian(saved):.1%}",
        f"{np.nanmax(saved):.1%}",
    )


if __name__ == "__main__":
    header = "Case", "Seconds", "Budgets at which it is as tolerant", "Median saving", "Most saved"
    publish(
        "Failure tolerance as the objective",
        "Default budgets and seed 1, against a cost-resilience front. Budgets are 100 even steps "
        "along that front. The saving is that at equal tolerance.",
        markdown_table(header, map(row, ("two-reservoir", "modena"))),
    )
