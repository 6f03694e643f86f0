"""What each part of the default search contributes, at equal time. About half an hour."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from common import load, markdown_table, publish, search
from districts import district

import wdn_opt
from wdn_opt.arrays import Floats
from wdn_opt.metrics.fronts import non_dominated, relative_hypervolume
from wdn_opt.search.auto import tuning
from wdn_opt.search.auto.least_cost import LeastCostSearch

SEEDS = 10


class Trial(NamedTuple):
    case: str
    objective: str
    evaluations: int


COSTS = (
    Trial("fossolo", "cost", 100_000),
    Trial("KL", "cost", 1500),
    Trial("exnet", "cost", 3000),
    Trial("balerma", "cost", 20_000),
)
ENTROPY, RESILIENCE = Trial("district", "entropy", 580_000), Trial("fossolo", "resilience", 200_000)
LARGE = Trial("exnet", "resilience", 20_000), Trial("modena", "resilience", 100_000)
TOLERANCE = Trial("ferrara-standin", "failure_tolerance", 100_000)
FIRES = Trial("ky7-fire", "cost", 1500)
PLANS = Trial("new-york-stages", "cost", 60_000), Trial("exnet in stages", "cost", 3000)
TRIALS = *COSTS, FIRES, ENTROPY, RESILIENCE, *LARGE, TOLERANCE, *PLANS
STAGES = [{"year": 0, "growth": 0.8}, {"year": 10, "growth": 0.9}, {"year": 20}]


def without(key: str, name: str) -> dict[str, Any]:
    return {key: tuple(other for other in getattr(tuning, key) if other != name)}


NO_DESCENTS = dict.fromkeys(("DESCENT_TIME", "FIRST_STEPS"), 0)
NO_ANNEALING = {"EXPLORING": 1e9}  # and `attempts` sees to least cost
VARIANTS: dict[str, tuple[dict[str, Any], tuple[Trial, ...]]] = {
    "nothing": ({}, TRIALS),
    "iterated local search": (NO_DESCENTS, COSTS),
    "the knapsack's local passes": ({"LOCAL_PASSES": 0}, (*COSTS, FIRES)),
    "annealing": (NO_ANNEALING, (*COSTS, ENTROPY, RESILIENCE)),
    **{f"move `{name}`": (without("MOVES", name), (RESILIENCE,)) for name in tuning.MOVES},
    "gradient ascent": ({"ASCENT_SHARE": 0}, (ENTROPY,)),
    "its random mains": ({"MOST_MAINS": 0}, (ENTROPY,)),
    "weighted-sum steps": ({"WEIGHTED_SUM_TIME": 0}, (RESILIENCE, *LARGE, TOLERANCE)),
    "linearisation over all stages": ({"PLAN_DESCENT_TIME": 0}, PLANS),
    "Pareto local search": ({"EXPLORING": 0}, (ENTROPY, RESILIENCE)),
}


def _descend(search: LeastCostSearch) -> None:
    """In place of annealing. Caps on the steps would otherwise leave it most of the budget."""
    search.local_search.step(search.random)


def attempts(variant: str, trial: Trial, seconds: float | None) -> tuple[list[Floats], float]:
    """Each seed's front, and the mean time. Budgets are steered so that a run takes `seconds`."""
    objectives, budget, fronts, times = ["cost", trial.objective], trial.evaluations, [], []
    objectives = list(dict.fromkeys(objectives))
    changes = VARIANTS[variant][0]
    anneal = _descend if changes is NO_ANNEALING else LeastCostSearch._anneal
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.dict(vars(tuning), changes),
        patch.object(LeastCostSearch, "_anneal", anneal),
    ):
        for seed in range(SEEDS + 1):  # the first only sets the pace
            settings = {"evaluations": budget, "seed": seed}
            if trial.case == "district":
                keys = district(Path(folder), 2, 40, 2) | {"objectives": objectives}
                runner = search(wdn_opt.load_problem(keys | {"search": settings}))
            elif trial.case == "exnet in stages":
                keys = {"stages": STAGES, "plan": {"discount_rate": 0.04}}
                runner = search(wdn_opt.load_problem(load("exnet", **settings), settings=keys))
            else:
                runner = search(load(trial.case, ",".join(objectives), **settings))
            fronts.append(runner.ledger.archive.points)
            times.append(runner.seconds)
            budget = int(budget * (seconds / runner.seconds if seconds else 1))
    return fronts[1:], float(np.mean(times[1:]))


def change(runs: list[Floats], base: list[Floats]) -> str:
    """In percent, with its standard error. Negative is worse."""
    if not all(map(len, runs)):
        return "some seeds find nothing feasible"
    union = np.vstack(base)[non_dominated(np.vstack(base))]

    def quality(points: Floats) -> float:
        return -points.min() if points.shape[1] == 1 else relative_hypervolume(points, union)

    ours, theirs = (np.array(list(map(quality, fronts))) for fronts in (runs, base))
    error = np.hypot(ours.std(ddof=1), theirs.std(ddof=1)) / SEEDS**0.5
    gain, error = 100 * np.array([ours.mean() - theirs.mean(), error]) / abs(theirs.mean())
    return f"{gain:+.2f} ± {error:.2f}"


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        base = dict(zip(TRIALS, pool.map(attempts, repeat("nothing"), TRIALS, repeat(None))))
        futures = {
            (variant, trial): pool.submit(attempts, variant, trial, base[trial][1])
            for variant, (_, trials) in list(VARIANTS.items())[1:]
            for trial in trials
        }
        cells = {key: change(run.result()[0], base[key[1]][0]) for key, run in futures.items()}
    header = (f"{t.case}, {t.objective}, {t.evaluations:,}, {base[t][1]:.1f} s" for t in TRIALS)
    publish(
        "What each part of the default search contributes",
        f"The change in mean least cost or hypervolume over {SEEDS} seeds, in percent, with its "
        "standard error. Negative is worse. Each variant's budget is set so that it takes as long "
        "as the whole search, on one core. Only the district has its default budget.",
        markdown_table(
            ("Switched off", *header),
            ([v, *(cells.get((v, t), "") for t in TRIALS)] for v in list(VARIANTS)[1:]),
        ),
    )
