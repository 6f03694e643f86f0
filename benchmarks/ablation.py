"""What each part of the default search contributes, at equal time."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from common import kept, load, markdown_table, publish, third_party
from districts import district

import wdn_opt
from wdn_opt.deadline import Deadline
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.metrics.fronts import non_dominated, relative_hypervolume
from wdn_opt.problem.model import Problem
from wdn_opt.search.auto import tuning
from wdn_opt.search.auto.equipment.walker import Walker
from wdn_opt.search.auto.least_cost import LeastCostSearch
from wdn_opt.search.runner import Runner

SEEDS = 5
WARM_UP = 5_000  # evaluations, enough to reach every part of a search
Front = list[list[float]]


class Trial(NamedTuple):
    case: str
    objective: str
    seconds: float


SMALL, TOWN = Trial("fossolo", "cost", 2), Trial("KL", "cost", 3)
ENTROPY, RESILIENCE = Trial("district", "entropy", 3), Trial("modena", "resilience", 4)
PLAN, EQUIPMENT = Trial("new-york-stages", "cost", 2), Trial("ky3-growth", "cost", 20)


def tuned(**values: object) -> Any:
    return patch.multiple(tuning, **values)


def _descend(search: LeastCostSearch) -> None:
    """In place of annealing. Caps on the steps would otherwise leave it most of the budget."""
    search.local_search.step(search.random)


NOTHING = "nothing"
SWITCHES: dict[str, tuple[Any, tuple[Trial, ...]]] = {
    NOTHING: (patch.dict({}), (SMALL, TOWN, ENTROPY, RESILIENCE, PLAN, EQUIPMENT)),
    "iterated local search": (tuned(DESCENT_TIME=0, FIRST_STEPS=0), (SMALL, TOWN)),
    "the knapsack's local passes": (tuned(LOCAL_PASSES=0), (SMALL, TOWN)),
    "annealing, for least cost": (patch.object(LeastCostSearch, "_anneal", _descend), (SMALL,)),
    "annealing, for a front": (tuned(EXPLORING=1e9), (ENTROPY, RESILIENCE)),
    "gradient ascent": (tuned(ASCENT_SHARE=0), (ENTROPY,)),
    "its random mains": (tuned(MOST_MAINS=0), (ENTROPY,)),
    "weighted-sum steps": (tuned(WEIGHTED_SUM_TIME=0), (RESILIENCE,)),
    "Pareto local search": (tuned(EXPLORING=0), (ENTROPY, RESILIENCE)),
    "linearisation over all stages": (tuned(PLAN_DESCENT_TIME=0), (PLAN,)),
    "merging a round's gains": (
        patch.object(Walker, "_merged", lambda _, rows, *more: rows[:0]),
        (EQUIPMENT,),
    ),
    "linearisation in walks": (tuned(GUIDED_EVERY=10**9, GUIDED_TIME=0, RACING=0), (EQUIPMENT,)),
    "kicks": (tuned(KICKS=("",), EASING=0), (EQUIPMENT,)),
    "ending hopeless walks early": (tuned(HOPELESS=np.inf), (EQUIPMENT,)),
}


def problem_of(trial: Trial) -> Problem:
    objectives = list(dict.fromkeys(["cost", trial.objective]))
    if trial == EQUIPMENT:
        return wdn_opt.load_problem(third_party("networks", f"{trial.case}.toml"))
    if trial != ENTROPY:
        return load(trial.case, ",".join(objectives))
    with tempfile.TemporaryDirectory() as folder:
        return wdn_opt.load_problem(district(Path(folder), 2, 40, 2) | {"objectives": objectives})


def runner_of(problem: Problem, **search: int) -> Runner:
    return Runner(Evaluator(problem.with_search(**search), "native", threads=1))


def warm_up() -> None:
    """Or the first seed of each trial would spend its time on loading compiled code."""
    for trial in SWITCHES[NOTHING][1]:
        runner_of(problem_of(trial), evaluations=WARM_UP).run()


@kept
def fronts(switch: str, trial: Trial) -> list[Front]:
    """Of each seed. The budget is so large that the time ends every search."""
    problem, found = problem_of(trial), []
    with SWITCHES[switch][0]:
        for seed in range(1, SEEDS + 1):
            runner = runner_of(problem, seed=seed, evaluations=10**8)
            runner.run(Deadline(trial.seconds))
            found.append(runner.ledger.archive.points.tolist())
    return found


def change(runs: list[Front], base: list[Front]) -> str:
    """In percent, with its standard error. Negative is worse."""
    if not all(runs + base):
        return "some seeds find nothing feasible"
    union = np.vstack(base)[non_dominated(np.vstack(base))]

    def quality(front: Front) -> float:
        points = np.array(front)
        return -points.min() if points.shape[1] == 1 else relative_hypervolume(points, union)

    ours, theirs = (np.array(list(map(quality, own))) for own in (runs, base))
    error = np.hypot(ours.std(ddof=1), theirs.std(ddof=1)) / SEEDS**0.5
    gain, error = 100 * np.array([ours.mean() - theirs.mean(), error]) / abs(theirs.mean())
    return f"{gain:+.2f} ± {error:.2f}"


if __name__ == "__main__":
    tasks = [(switch, trial) for switch, (_, trials) in SWITCHES.items() for trial in trials]
    with ProcessPoolExecutor(initializer=warm_up) as pool:
        found = dict(zip(tasks, pool.map(fronts, *zip(*tasks))))
    publish(
        "What each part of the default search contributes",
        f"The change in mean least cost or hypervolume over {SEEDS} seeds, on one core, with its "
        "standard error. Negative is worse. The times are too short for the seeds to agree, so "
        "that differences can show.",
        markdown_table(
            ("Switched off", "Case", "Objective", "Seconds", "Change (%)"),
            (
                (switch, *trial, change(runs, found[NOTHING, trial]))
                for (switch, trial), runs in found.items()
                if switch != NOTHING
            ),
        ),
    )
