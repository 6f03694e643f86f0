"""What each part of the default search contributes, by switching it off. About ten minutes."""

from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from common import load, markdown_table, publish, search, share_of_best

from wdn_opt.arrays import Floats
from wdn_opt.search.auto.base import AutoSearch, Parts

# Budgets are short, since given long enough almost any variant arrives.
TRIALS = [
    ("hanoi", "cost", 600, 10),
    ("modena", "cost", 3000, 4),
    ("balerma", "cost", 3000, 4),
    ("exnet", "cost", 2000, 4),
    ("ferrara-standin", "cost,entropy", 100_000, 6),
    ("modena", "cost,entropy", 100_000, 4),
    ("modena", "cost,resilience", 100_000, 2),
]


def without(*kicks: str) -> dict[str, Any]:
    return {"kicks": tuple(kick for kick in Parts().kicks if kick not in kicks)}


# What is switched off, and the objectives that it bears on.
VARIANTS: dict[str, tuple[dict[str, Any], str]] = {
    "nothing": ({}, "any"),
    "descents": ({"descents": False}, "any"),
    "kicks that change routes": (without("remove", "shift", "add"), "cost"),
    "other kicks": (without("nudge", "reprice", "graft"), "cost"),
    "drifts": ({"drifts": False}, "entropy"),
    "climbs and drifts": ({"climbs": False}, "front"),
    "slides": ({"slides": False}, "front"),
    "polishing": ({"polishing": False}, "front"),
}


def attempt(
    variant: str, case: str, objectives: str, evaluations: int, seed: int
) -> tuple[float, float]:
    """The result's quality, and the seconds per evaluation."""
    AutoSearch.parts = Parts(**VARIANTS[variant][0])
    runner = search(load(case, objectives, evaluations=evaluations, seed=seed))
    return quality(
        case, objectives, runner.ledger.archive.points
    ), runner.seconds / runner.ledger.evaluations


def quality(case: str, objectives: str, points: Floats) -> float:
    is_cost = objectives == "cost"
    return points.min(initial=np.inf) if is_cost else share_of_best(case, objectives, points)


def applies(variant: str, objectives: str) -> bool:
    return VARIANTS[variant][1] in ("any", objectives.split(",")[-1], "front" * ("," in objectives))


def change(
    runs: list[tuple[float, float]], base_runs: list[tuple[float, float]], is_cost: bool
) -> str:
    """In percent, with its standard error. Negative is worse."""
    (values, times), (base, base_times) = np.transpose(runs), np.transpose(base_runs)
    if np.isinf(values).any():
        return "some seeds find nothing feasible"
    slowing = np.median(times) / np.median(base_times)
    error = np.hypot(*(np.std(x, ddof=1) / len(x) ** 0.5 for x in (values, base))) / np.mean(base)
    gain = (np.mean(values) / np.mean(base) - 1) * (-1 if is_cost else 1)
    return f"{100 * gain:+.1f} ± {100 * error:.1f}" + f", {slowing:.0f} times as slow" * bool(
        slowing >= 2
    )


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        futures = {
            (variant, trial): [
                pool.submit(attempt, variant, *trial[:3], seed + 1) for seed in range(trial[3])
            ]
            for variant in VARIANTS
            for trial in TRIALS
            if applies(variant, trial[1])
        }
        found = {key: [future.result() for future in runs] for key, runs in futures.items()}
    header = [
        "Switched off",
        *(f"{c}, {o.split(',')[-1]}, {e:,}, {s} seeds" for c, o, e, s in TRIALS),
    ]
    rows = [
        [
            variant,
            *(
                change(found[variant, t], found["nothing", t], t[1] == "cost")
                if (variant, t) in found
                else ""
                for t in TRIALS
            ),
        ]
        for variant in list(VARIANTS)[1:]
    ]
    publish(
        "What each part of the default search contributes",
        "The change in mean least cost or hypervolume, in percent, with its standard error. "
        "Negative is worse.",
        markdown_table(header, rows),
    )
