"""The default search against the published records, over many seeds. About ten minutes.

Designs that beat a published front are saved in results/records: see records.py.
"""

from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import records
from common import load, markdown_table, points_of, publish, share_of_best, verdict

import wdn_opt
from wdn_opt.arrays import Designs, Floats


class Trial(NamedTuple):
    case: str
    objectives: str
    evaluations: int
    seeds: int
    reach: float  # a cost, or a share of the best-known hypervolume
    successes: int = 0  # how many seeds must reach the cost; 0 for the median


class Outcome(NamedTuple):
    points: Floats
    designs: Designs
    evaluations_to_reach: float


LEAST_COST = [
    Trial("hanoi", "cost", 50_000, 30, 6_080_922, 28),
    Trial("new-york", "cost", 20_000, 30, 38_637_600, 28),
    Trial("two-loop", "cost", 10_000, 30, 419_000, 30),
    Trial("two-reservoir", "cost", 10_000, 30, 1_750_103, 30),
    Trial("bengali-camp", "cost", 100_000, 30, 16_584_477, 28),
    Trial("modena", "cost", 2_000_000, 5, 2_560_000),
    Trial("balerma", "cost", 2_000_000, 5, 1_940_000),
]
FRONTS = [
    Trial("hanoi", "cost,entropy", 100_000, 15, 0.97),
    Trial("hanoi", "cost,entropy", 1_000_000, 5, 0.995),
    Trial("ferrara-standin", "cost,entropy", 500_000, 7, 0.97),
    *(
        Trial(case, "cost,resilience", 500_000, 5, 0.995)
        for case in ("two-loop", "two-reservoir", "hanoi", "new-york")
    ),
    *(
        Trial(case, "cost,resilience", 2_000_000, 3, 0.99)
        for case in ("fossolo", "modena", "balerma")
    ),
]


def attempt(trial: Trial, seed: int) -> Outcome:
    problem = load(trial.case, trial.objectives, evaluations=trial.evaluations, seed=seed)
    run = wdn_opt.run(problem, threads=1)
    reached = run.history.evaluations[run.history.least_cost < trial.reach + 0.5]
    return Outcome(points_of(run), run.options[run.front.feasible], reached.min())


def cost_row(trial: Trial, outcomes: list[Outcome]) -> tuple[object, ...]:
    costs = np.array([outcome.points[:, 0].min(initial=np.inf) for outcome in outcomes]).round()
    successes = (costs <= trial.reach).sum()
    needed = [o.evaluations_to_reach for o in outcomes if np.isfinite(o.evaluations_to_reach)]
    return (
        *(trial.case, f"{trial.evaluations:,}", f"{costs.min():,.0f}", f"{np.median(costs):,.0f}"),
        f"{trial.reach:,} " + (f"in {trial.successes}" if trial.successes else "as the median"),
        f"{successes} of {trial.seeds}",
        f"{np.median(needed):,.0f}" if needed else "",
        verdict(
            successes >= trial.successes if trial.successes else np.median(costs) <= trial.reach
        ),
    )


def front_row(trial: Trial, outcomes: list[Outcome]) -> tuple[object, ...]:
    shares = [share_of_best(trial.case, trial.objectives, outcome.points) for outcome in outcomes]
    low, median, high = (f"{share:.2%}" for share in np.quantile(shares, [0, 0.5, 1]))
    about = (
        trial.case,
        trial.objectives.removeprefix("cost,"),
        f"{trial.evaluations:,}",
        trial.seeds,
    )
    return (
        *about,
        median,
        f"{low} to {high}",
        f"{trial.reach:.1%}",
        verdict(np.median(shares) >= trial.reach),
    )


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        futures = {
            t: [pool.submit(attempt, t, s + 1) for s in range(t.seeds)] for t in LEAST_COST + FRONTS
        }
        found = {trial: [future.result() for future in runs] for trial, runs in futures.items()}
    cost_header = (
        "Case",
        "Evaluations",
        "Best",
        "Median",
        "Reach",
        "Seeds that reach it",
        "Median evaluations to it",
        "Met",
    )
    front_header = (
        "Case",
        "Against cost",
        "Evaluations",
        "Seeds",
        "Median",
        "Range",
        "Reach",
        "Met",
    )
    publish(
        "Quality of the default search",
        "Seeds count from 1. Every design is confirmed by EPANET.",
        "## Least cost",
        markdown_table(cost_header, (cost_row(trial, found[trial]) for trial in LEAST_COST)),
        "## Fronts",
        "Hypervolume as a share of the best known.",
        markdown_table(front_header, (front_row(trial, found[trial]) for trial in FRONTS)),
    )
    for case in {trial.case for trial in FRONTS if "resilience" in trial.objectives}:
        outcomes = [
            o
            for t, runs in found.items()
            if t.case == case and "entropy" not in t.objectives
            for o in runs
        ]
        records.add(case, np.vstack([outcome.designs for outcome in outcomes]))
