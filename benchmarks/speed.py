"""Engines and searches against what they replace. Run it with nothing else running."""

from collections.abc import Iterator

import numpy as np
from baselines import Baseline, stock_nsga2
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
    verdict,
)
from pymoo.optimize import minimize

import wdn_opt
from wdn_opt.evaluator import Evaluator
from wdn_opt.metrics.scores import COLUMN_OF

Ratio = tuple[str, float, float, float]  # what is compared, theirs, ours, the ratio to reach


def engine_time(case: str, engine: str, designs: int, threads: int = 1) -> float:
    problem = load(case)
    evaluator = Evaluator(problem, engine, threads=threads, objectives=COLUMN_OF)
    return each(evaluator, random_designs(problem, designs), 5)


def engines() -> Iterator[Ratio]:
    hanoi = Baseline(load("hanoi"))
    designs = random_designs(hanoi.problem, 50)
    simulator = seconds(lambda: [hanoi.simulator(design) for design in designs]) / len(designs)
    yield (
        "`epanet` against `EpanetSimulator`, Hanoi",
        simulator,
        engine_time("hanoi", "epanet", 5000),
        250,
    )
    for case, count, reach in (("hanoi", 5000, 10), ("modena", 400, 5)):
        epanet, native = engine_time(case, "epanet", count), engine_time(case, "native", 20 * count)
        yield f"`native` against `epanet`, {case.title()}", epanet, native, reach
    for case, count in (("hanoi", 400_000), ("modena", 20_000)):
        one, two = (engine_time(case, "native", count, threads) for threads in (1, 2))
        yield f"`native` on two threads against one, {case.title()}", one, two, 1.7


def searches() -> Iterator[Ratio]:
    problem, evaluations = wdn_opt.pymoo_problem("hanoi", threads=1), 20_000
    stock = seconds(lambda: minimize(problem, stock_nsga2(), ("n_eval", evaluations), seed=1), 2)
    ours = search(load("hanoi", algorithm="nsga2", evaluations=100_000))
    yield (
        "`nsga2` against stock pymoo NSGA-II, Hanoi",
        stock / evaluations,
        ours.seconds / 100_000,
        3,
    )
    for case, budget, count, reach in (
        ("hanoi", 1_000_000, 3000, 25),
        ("modena", 300_000, 500, 18),
    ):
        baseline = Baseline(load(case))
        designs = random_designs(baseline.problem, count)
        loop = each(baseline.toolkit_loop, designs)
        runner = search(load(case, evaluations=budget))
        name = f"Default search of {budget:,} against a bare toolkit loop, {case.title()}"
        yield name, loop, runner.seconds / runner.ledger.evaluations, reach


def reference_methods() -> Iterator[tuple[str, str, str, str]]:
    runs = (
        search(load("hanoi", algorithm="nsga2", evaluations=100_000, seed=s)) for s in range(1, 12)
    )
    share = np.median(
        [share_of_best("hanoi", "cost,entropy", r.ledger.archive.points) for r in runs]
    )
    yield (
        "`nsga2`, Hanoi, 100,000 evaluations: median hypervolume of 11 seeds",
        f"{share:.1%}",
        "90% of 2.4408",
        verdict(share >= 0.9),
    )
    for case, budget, reach in (("new-york", 36_000, 38_637_600), ("hanoi", 31_500, 6_250_000)):
        problems = (
            load(case, "cost", algorithm="cross-entropy", evaluations=budget, seed=s)
            for s in range(1, 11)
        )
        best = round(min(wdn_opt.run(problem).front.cost[0] for problem in problems))
        yield (
            f"`cross-entropy`, {case}, {budget:,} evaluations: best of 10 seeds",
            f"{best:,}",
            f"{reach:,}",
            verdict(best <= reach),
        )
    for algorithm in ("auto", "nsga2"):
        peak = peak_megabytes(
            f"wdn_opt.run('hanoi', algorithm='{algorithm}', evaluations=5_000_000)"
        )
        yield (
            f"`{algorithm}`, Hanoi, 5 million evaluations: peak memory",
            f"{peak:.0f} MB",
            "1 GB",
            verdict(peak < 1000),
        )


if __name__ == "__main__":
    ratios = [
        (
            name,
            f"{theirs * 1e6:,.2f}",
            f"{ours * 1e6:,.2f}",
            f"{theirs / ours:.3g}",
            reach,
            verdict(theirs / ours >= reach),
        )
        for name, theirs, ours, reach in (*engines(), *searches())
    ]
    publish(
        "Speed",
        "Microseconds per evaluation, on one thread unless stated. The engines solve random "
        "designs and compute every objective.",
        markdown_table(("Comparison", "Theirs", "Ours", "Ratio", "Reach", "Met"), ratios),
        markdown_table(("Measure", "Measured", "Reach", "Met"), reference_methods()),
    )
