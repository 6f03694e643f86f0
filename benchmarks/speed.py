"""Engines and searches against what they replace. Run it with nothing else running."""

from collections.abc import Iterator

import numpy as np
from baselines import Baseline, solve_alone, stock_nsga2
from common import (
    each,
    load,
    markdown_table,
    peak_megabytes,
    publish,
    random_designs,
    search,
    seconds,
    share_of_best,
)
from pymoo.optimize import minimize

import wdn_opt
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.metrics.scores import COLUMN_OF

Ratio = tuple[str, float, float]  # what is compared, and their seconds and ours
BATCHES = {"hanoi": 64_000, "modena": 6400, "ky7-peak": 3200, "ky4-peak": 1600, "exnet": 640}


def engine_time(case: str, engine: str, designs: int, threads: int = 1) -> float:
    problem = load(case)
    evaluator = Evaluator(problem, engine, threads=threads, objectives=COLUMN_OF)
    return each(evaluator, random_designs(problem, designs), 5)


def engines() -> Iterator[Ratio]:
    for case, count in BATCHES.items():
        ours = engine_time(case, "native", count)
        yield f"`native` against EPANET's solve alone, {case}", solve_alone(load(case)), ours
    hanoi = Baseline(load("hanoi"))
    designs = random_designs(hanoi.problem, 50)
    simulator = seconds(lambda: [hanoi.simulator(design) for design in designs]) / len(designs)
    yield (
        "`epanet` against `EpanetSimulator`, hanoi",
        simulator,
        engine_time("hanoi", "epanet", 5000),
    )
    for case, count in (("hanoi", 400_000), ("modena", 20_000)):
        one, two = (engine_time(case, "native", count, threads) for threads in (1, 2))
        yield f"`native` on two threads against one, {case}", one, two


def searches() -> Iterator[Ratio]:
    problem, evaluations = wdn_opt.pymoo_problem("hanoi", threads=1), 20_000
    stock = seconds(lambda: minimize(problem, stock_nsga2(), ("n_eval", evaluations), seed=1), 2)
    ours = search(load("hanoi", algorithm="nsga2", evaluations=100_000))
    yield "`nsga2` against stock pymoo NSGA-II, hanoi", stock / evaluations, ours.seconds / 100_000
    for case, budget in (("hanoi", 1_000_000), ("modena", 300_000)):
        runner = search(load(case, evaluations=budget))
        name = f"A whole default search of {budget:,} against EPANET's solve alone, {case}"
        yield name, solve_alone(load(case)), runner.seconds / runner.ledger.evaluations


def reference_methods() -> Iterator[tuple[str, str]]:
    runs = (
        search(load("hanoi", algorithm="nsga2", evaluations=100_000, seed=s)) for s in range(1, 12)
    )
    shares = [share_of_best("hanoi", "cost,entropy", run.ledger.archive.points) for run in runs]
    name = "`nsga2`, hanoi, 100,000 evaluations: median of 11 seeds"
    yield name, f"{np.median(shares):.1%} of the best-known hypervolume"
    for case, budget in (("new-york", 36_000), ("hanoi", 31_500)):
        problems = (
            load(case, "cost", algorithm="cross-entropy", evaluations=budget, seed=s)
            for s in range(1, 11)
        )
        best = min(wdn_opt.run(problem).front.cost[0] for problem in problems)
        yield f"`cross-entropy`, {case}, {budget:,} evaluations: best of 10 seeds", f"{best:,.0f}"
    for algorithm in ("auto", "nsga2"):
        peak = peak_megabytes(
            f"wdn_opt.run('hanoi', algorithm='{algorithm}', evaluations=5_000_000)"
        )
        yield f"`{algorithm}`, hanoi, 5 million evaluations: peak memory", f"{peak:.0f} MB"


if __name__ == "__main__":
    ratios = [
        (name, f"{theirs * 1e6:,.2f}", f"{ours * 1e6:,.2f}", f"{theirs / ours:.3g}")
        for name, theirs, ours in (*engines(), *searches())
    ]
    publish(
        "Speed",
        "Microseconds per evaluation, on one thread unless stated. Our engines solve random "
        "designs and compute entropy and resilience. EPANET's solve alone is `initH` and `runH` "
        "at accuracy 0.001, with nothing else timed.",
        markdown_table(("Comparison", "Theirs", "Ours", "Ratio"), ratios),
        markdown_table(("Measure", "Measured"), reference_methods()),
    )
