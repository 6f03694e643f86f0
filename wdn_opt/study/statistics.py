"""From one row per run to medians, spreads and rank tests."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import mannwhitneyu

# Which way is better.
_MEASURES = {"least_cost": -1, "hypervolume": 1, "failure_tolerance": 1, "robustness": 1}
_TEST_COLUMNS = ["case", "measure", "first", "second", "first_wins", "p_value", "p_holm"]


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    """One row per case and variant. The spread is the interquartile range."""
    groups = runs.groupby(["case", "variant"], sort=False)
    return pd.DataFrame(
        [{"case": case, "variant": name} | _summary(g) for (case, name), g in groups]
    )


def rank_tests(runs: pd.DataFrame) -> pd.DataFrame:
    """Two-sided Mann-Whitney tests, with Holm's correction within each case and measure.

    `first_wins` is the chance that a run of the first variant beats one of the second.
    """
    rows = []
    for case, of_case in runs[runs.status == "complete"].groupby("case", sort=False):
        for measure, sign in _MEASURES.items():
            if measure not in of_case or of_case[measure].isna().all():
                continue
            # A run that found nothing feasible is the worst, and ties must not hang on noise.
            merit = (of_case[measure].astype(float) * sign).round(6).fillna(-np.inf)
            samples = dict(list(merit.groupby(of_case.variant, sort=False)))
            pairs = list(combinations(samples, 2))
            tests = [_compare(samples[first], samples[second]) for first, second in pairs]
            corrected = holm(np.array([p for _, p in tests]))
            rows += [
                (case, measure, *pair, *test, p) for pair, test, p in zip(pairs, tests, corrected)
            ]
    return pd.DataFrame(rows, columns=_TEST_COLUMNS)


def holm(p_values: np.ndarray) -> np.ndarray:
    order = np.argsort(p_values)
    scaled = p_values[order] * np.arange(len(order), 0, -1)
    return np.minimum(np.maximum.accumulate(scaled), 1)[np.argsort(order)]


def _compare(first: pd.Series, second: pd.Series) -> tuple[float, float]:
    if pd.concat([first, second]).nunique() == 1:
        return 0.5, 1.0
    result = mannwhitneyu(first, second)
    return result.statistic / (len(first) * len(second)), result.pvalue


def _summary(group: pd.DataFrame) -> dict[str, Any]:
    done = group[group.status == "complete"]
    row = {"runs": len(done), "failed": len(group) - len(done), "feasible": done.least_cost.count()}
    row["best_cost"] = done.least_cost.min()
    for name, column in (
        ("cost", "least_cost"),
        *((m, m) for m in list(_MEASURES)[1:] if m in group),
    ):
        low, median, high = _quartiles(
            group[column].where(group.status == "complete"), _MEASURES[column]
        )
        row |= {f"median_{name}": median, f"iqr_{name}": high - low}
    row["success_rate"] = done.success.astype(float).mean() * len(done) / len(group)
    row["median_evaluations_to_target"] = _quartiles(group.evaluations_to_target, -1)[1]
    for column in ("evaluations", "search_seconds"):
        row[f"median_{column}"] = done[column].astype(float).quantile(0.5)
    return row


def _quartiles(values: pd.Series, sign: int) -> list[float]:
    """A run without a value counts as the worst. A quartile that such runs reach is undefined."""
    ordered = np.sort(values.to_numpy(float, na_value=np.nan) * -sign)  # the best first, NaN last
    places = np.array([0.25, 0.5, 0.75]) * (len(ordered) - 1)
    low, high = ordered[np.floor(places).astype(int)], ordered[np.ceil(places).astype(int)]
    return ((low + (high - low) * (places % 1)) * -sign).tolist()[::-sign]
