"""EPANET's word on the robustness of a run's headline designs."""

import numpy as np

from wdn_opt.errors import listing
from wdn_opt.evaluation.robustness import Robustness
from wdn_opt.evaluation.workers import Workers
from wdn_opt.findings import Finding
from wdn_opt.problem.uncertainty import Draw, covered_cases, sample_count
from wdn_opt.runs.run import Run

_CHECKED = 1000  # samples of each design
_MOST_DOUBTFUL = 0.005  # of those. A few lie on a limit, within the accuracy of either engine


def note_on_robustness(run: Run) -> Finding:
    """What the probabilities cover, and how far EPANET agrees."""
    problem, count = run.problem, sample_count(run.problem, Draw.FRESH)
    names = listing(problem.load_cases[number].name for number in covered_cases(problem))
    words = (
        f"robustness is the share of {count:,} fresh samples in which every pressure holds, in "
        f"load case {names}"
    )
    if run.info["engine"] == "epanet":
        return Finding(f"{words}. EPANET solved them all")
    rows, workers = np.unique([*run.headlines.values()]) - 1, Workers(run.examiner.threads)
    agreed = []
    for stage in run.in_stages:
        ours, theirs = (
            Robustness(stage.problem, engine, Draw.FRESH).holds(
                stage.options[rows], np.arange(_CHECKED), workers
            )
            for engine in ("native", "epanet")
        )
        agreed += list((ours == theirs).sum(axis=1))
    words += (
        f". EPANET solved {_CHECKED:,} of them for each headline design, and agrees on at least "
        f"{min(agreed):,}"
    )
    is_doubtful = min(agreed) < (1 - _MOST_DOUBTFUL) * _CHECKED
    return Finding(words, "That is too few. Run it with --engine epanet" if is_doubtful else "")
