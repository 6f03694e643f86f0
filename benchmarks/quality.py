"""The default search against the best results known, over several seeds.

Designs that beat a published front are saved in results/records: see records.py.
"""

from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import records
from common import EXETER, load, markdown_table, points_of, publish, share_of_best

import wdn_opt
from wdn_opt.arrays import Designs, Floats


class Trial(NamedTuple):
    case: str
    objectives: str
    evaluations: int
    seeds: int
    known: float = 0  # the least cost to compare with


class Outcome(NamedTuple):
    points: Floats
    designs: Designs
    evaluations_to_match: float


LEAST_COST = [
    Trial("hanoi", "cost", 10_000, 30, 6_080_922),
    Trial("new-york", "cost", 5000, 30, 38_637_600),
    Trial("two-loop", "cost", 10_000, 30, 419_000),
    Trial("two-reservoir", "cost", 10_000, 30, 1_750_103),
    Trial("bengali-camp", "cost", 100_000, 10, 16_584_477),
    Trial("modena", "cost", 500_000, 2, 2_539_438),
    Trial("balerma", "cost", 500_000, 2, 1_998_630),
]
FRONTS = [
    Trial("hanoi", "cost,entropy", 100_000, 10),
    Trial("hanoi", "cost,entropy", 1_000_000, 2),
    Trial("ferrara-standin", "cost,entropy", 500_000, 3),
    Trial("modena", "cost,entropy", 500_000, 2),
    Trial("KL", "cost,entropy", 310_000, 1),
]


def attempt(trial: Trial, seed: int) -> Outcome:
    problem = load(trial.case, trial.objectives, evaluations=trial.evaluations, seed=seed)
    run = wdn_opt.run(problem, threads=1)
    matched = run.history.evaluations[run.history.least_cost < trial.known + 0.5]
    return Outcome(points_of(run), run.options[run.front.feasible], matched.min())


def cost_row(trial: Trial, outcomes: list[Outcome]) -> tuple[object, ...]:
    costs = np.array([outcome.points[:, 0].min(initial=np.inf) for outcome in outcomes]).round()
    needed = [o.evaluations_to_match for o in outcomes if np.isfinite(o.evaluations_to_match)]
    return (
        trial.case,
        *(f"{x:,.0f}" for x in (trial.evaluations, costs.min(), np.median(costs), trial.known)),
        f"{(costs <= trial.known).sum()} of {trial.seeds}",
        f"{np.median(needed):,.0f}" if needed else "",
    )


def front_row(trial: Trial, outcomes: list[Outcome]) -> tuple[object, ...]:
    shares = [share_of_best(trial.case, trial.objectives, outcome.points) for outcome in outcomes]
    low, median, high = (f"{share:.2%}" for share in np.quantile(shares, [0, 0.5, 1]))
    return trial.case, f"{trial.evaluations:,}", trial.seeds, median, f"{low} to {high}"


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        futures = {
            t: [pool.submit(attempt, t, s + 1) for s in range(t.seeds)] for t in LEAST_COST + FRONTS
        }
        found = {trial: [future.result() for future in runs] for trial, runs in futures.items()}
    cost_header = "Case", "Evaluations", "Best", "Median", "Known", "Seeds that match it"
    front_header = "Case", "Evaluations", "Seeds", "Median", "Range"
    publish(
        "Quality of the default search",
        "Seeds count from 1. Every design is confirmed by EPANET. For Modena and Balerma, the "
        "known cost is the cheap end of the published cost-resilience front. The others are "
        "[proven optimal](proofs.md).",
        "## Least cost",
        markdown_table(
            (*cost_header, "Median evaluations to it"), (cost_row(t, found[t]) for t in LEAST_COST)
        ),
        "## Fronts",
        "Cost against entropy. Hypervolume is a share of that of our own far longer runs. For "
        "resilience, see [the study against the published fronts](../exeter/summary.md).",
        markdown_table(front_header, (front_row(trial, found[trial]) for trial in FRONTS)),
    )
    for trial in LEAST_COST:
        if trial.case in EXETER:
            records.add(trial.case, np.vstack([outcome.designs for outcome in found[trial]]))
