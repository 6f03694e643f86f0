"""Engines and searches against what they replace."""

from collections.abc import Iterator

import numpy as np
from baselines import Baseline, solve_alone, stock_nsga2
from common import (
    each,
    load,
    markdown_table,
    publish,
    random_designs,
    search,
    seconds,
    third_party,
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


def periods() -> Iterator[Ratio]:
    """On designs that each renew another pipe."""
    for name, hours in (("networks/ky7.inp", 24), ("d-town/d-town.inp", 168)):
        path, case = third_party(name), {"extended": True, "duration": hours}
        problem = wdn_opt.load_problem(path)
        pipes = np.array(problem.network.link_ids)[problem.network.is_pipe][-16:].tolist()
        sizes = {"diameter": [0.3 / problem.unit["diameter"]], "cost": [1]}
        keys = {"catalogues": {"c": sizes}, "decisions": [{"pipes": pipes, "action": "replace"}]}
        problem = wdn_opt.load_problem(path, settings=keys | {"load_cases": [case]})
        designs, times = np.eye(len(pipes), dtype=np.uint8), []
        for engine in ("epanet", "native"):
            evaluator = Evaluator(problem, engine, threads=1)
            evaluator(0 * designs[:1])
            times.append(each(evaluator, designs, 1))  # EPANET would recall a repeat
        yield f"`native` against `epanet`, through {hours} hours of {path.stem}", *times


if __name__ == "__main__":
    ratios = [
        (name, f"{theirs * 1e6:,.2f}", f"{ours * 1e6:,.2f}", f"{theirs / ours:.3g}")
        for name, theirs, ours in (*engines(), *periods(), *searches())
    ]
    publish(
        "Speed",
        "Microseconds per evaluation, on one thread unless stated. Our engines solve random "
        "designs and compute entropy and resilience. EPANET's solve alone is `initH` and `runH` "
        "at accuracy 0.001, with nothing else timed.",
        markdown_table(("Comparison", "Theirs", "Ours", "Ratio"), ratios),
    )
