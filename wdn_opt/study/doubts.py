"""Reasons not to take a study's figures at face value."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from wdn_opt.errors import listing
from wdn_opt.study.measures import CaseResults

_FAR_FEWER = 0.6  # times the median of the other seeds. On a quiet machine they differ by a tenth
_IMPLAUSIBLE = 1.1  # times the reference's hypervolume. A new record gains a percent or two


def doubts(results: CaseResults, runs: pd.DataFrame) -> list[str]:
    """`runs` are the rows of this case."""
    return [*_starved_runs(results, runs[runs.status == "complete"]), *_beyond_reference(results)]


def _starved_runs(results: CaseResults, runs: pd.DataFrame) -> Iterator[str]:
    for variant, seeds in runs.groupby("variant", sort=False) if results.case.seconds else ():
        counts = seeds.evaluations.to_numpy(float)
        starved = [
            f"seed {seed} got {count:,.0f} against {usual:,.0f}"
            for place, (seed, count) in enumerate(zip(seeds.seed, counts))
            if len(counts) > 1
            and count < _FAR_FEWER * (usual := np.median(np.delete(counts, place)))
        ]
        if starved:
            yield (
                f"In {results.case.name}, some runs of {variant} got far fewer evaluations than "
                f"the others: {listing(starved)}. If the machine was busy, the time was not equal. "
                "Run the study again into a new folder, with nothing else running."
            )


def _beyond_reference(results: CaseResults) -> Iterator[str]:
    if (share := results.share_of_reference) > _IMPLAUSIBLE:
        words = (
            f"In {results.case.name}, the designs found have {share:.0%} of the reference front's "
            "hypervolume. Before you claim a record, check that both have the same network, limits "
            "and objectives."
        )
        if results.case.problem.network.pumps and {"resilience", "todini"} & {*results.objectives}:
            words += (
                " Here resilience counts the pumps' hydraulic power. The Exeter benchmarks count "
                "their electrical power, which gives lower values."
            )
        yield words
