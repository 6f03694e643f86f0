"""What each part of the search for equipment contributes, at equal time. About five minutes."""

from concurrent.futures import ProcessPoolExecutor
from typing import Any
from unittest.mock import patch

import numpy as np
from common import markdown_table, publish, third_party
from equipment import Case

import wdn_opt
from wdn_opt.deadline import Deadline
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.metrics.scores import COST
from wdn_opt.search.auto import tuning
from wdn_opt.search.auto.equipment.walker import Walker
from wdn_opt.search.runner import Runner

SEEDS = 4
CASES = (
    Case("networks", "ky3-growth", 3_160_587, 7),
    Case("networks", "Net3-growth", 6_081_740, 6),
    Case("schedules", "van-zyl", 323.2, 3),
)


def tuned(**values: object) -> Any:
    return patch.dict(vars(tuning), values)


VARIANTS = {
    "nothing": tuned(),
    "merging a round's gains": patch.object(Walker, "_merged", lambda _, rows, *more: rows[:0]),
    "sequential linearisation": tuned(GUIDED_EVERY=10**9, GUIDED_TIME=0, RACING=0),
    "races between kicks": tuned(RACING=0),
    "moves near the work": tuned(FOCUS=0),
    "kicks": tuned(KICKS=("",), EASING=0),
    "ample operation in a kick": tuned(EASING=0),
    "preferring new purchases": tuned(DRAWN_KICKS=1),
    "all of the elite but its best": tuned(ELITE=1),
    "ending hopeless walks early": tuned(HOPELESS=np.inf),
    "skipping expensive children": tuned(MOST_ABOVE_BEST=1e9),
}


def gaps(variant: str, case: Case) -> str:
    problem = wdn_opt.load_problem(third_party(case.folder, f"{case.name}.toml"))
    costs = []
    with VARIANTS[variant]:
        for seed in range(SEEDS + 1):  # the first only loads the compiled code
            seeded = problem.with_search(seed=seed, evaluations=10**8 if seed else 100)
            runner = Runner(Evaluator(seeded, "native", threads=1))
            runner.run(Deadline(case.seconds if seed else None))
            costs.append(runner.ledger.archive.scores[:, COST].min(initial=np.inf))
    above = 100 * (np.array(costs[1:]) / case.known - 1)
    return f"{np.median(above):.1f} ({above.min():.1f} to {above.max():.1f})"


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        cells = {name: [pool.submit(gaps, name, case) for case in CASES] for name in VARIANTS}
        rows = [[name, *(cell.result() for cell in own)] for name, own in cells.items()]
    publish(
        "What each part of the search for equipment contributes",
        f"Percent above the known cost, on one core: the median of {SEEDS} seeds, and their range. "
        "The times are far too short for the seeds to agree, so that differences can show.",
        markdown_table(("Switched off", *(f"{c.name}, {c.seconds} s" for c in CASES)), rows),
    )
