"""Front quality on Hanoi against wall time, beside stock pymoo driving `EpanetSimulator`."""

import time

import numpy as np
from baselines import SimulatorProblem, stock_nsga2
from common import RESULTS, load, markdown_table, publish, search, share_of_best

from wdn_opt.output.figures.plots import canvas, save_figure, set_logarithmic
from wdn_opt.output.style import SERIES

STOCK_SECONDS = 90
Point = tuple[float, int, float]  # seconds, evaluations, share of the best hypervolume


def ours(algorithm: str) -> list[Point]:
    """A separate search for each budget, since the default search paces itself by its budget."""
    points = []
    for budget in (5000, 20_000, 100_000, 500_000):
        runs = [
            search(load("hanoi", algorithm=algorithm, evaluations=budget, seed=s))
            for s in (1, 2, 3)
        ]
        shares = [share_of_best("hanoi", "cost,entropy", run.ledger.archive.points) for run in runs]
        points.append(
            (float(np.median([run.seconds for run in runs])), budget, float(np.median(shares)))
        )
    return points


def stock() -> list[Point]:
    problem, algorithm, points = SimulatorProblem(load("hanoi")), stock_nsga2(), []
    algorithm.setup(problem, seed=1)
    start = time.perf_counter()
    for mark in (STOCK_SECONDS / 30, STOCK_SECONDS / 10, STOCK_SECONDS / 3, STOCK_SECONDS):
        while (elapsed := time.perf_counter() - start) < mark:
            algorithm.next()
        share = share_of_best("hanoi", "cost,entropy", np.reshape(problem.feasible, (-1, 2)))
        points.append((elapsed, algorithm.evaluator.n_eval, share))
    return points


if __name__ == "__main__":
    curves = {name: ours(name) for name in ("auto", "nsga2", "cross-entropy")}
    curves["stock pymoo with EpanetSimulator"] = stock()
    rows = [
        (name, f"{n:,}", f"{t:.2f}", f"{share:.1%}")
        for name, curve in curves.items()
        for t, n, share in curve
    ]
    publish(
        "Quality against wall time",
        "Hanoi, cost against entropy, on one thread. Ours are medians of three seeds; stock "
        "pymoo is one seed, and is credited with every feasible design that it saw.",
        markdown_table(("Search", "Evaluations", "Seconds", "Share of 2.4408"), rows),
        "![Hypervolume against seconds](wall_time.png)",
    )
    with canvas("Hanoi: front quality against time") as (figure, axes):
        for (name, curve), colour, marker in zip(curves.items(), SERIES, "osD^"):
            times, _, shares = np.transpose(curve)
            axes.plot(times, 100 * shares, marker=marker, color=colour, label=name)
        set_logarithmic(axes)
        axes.set(xlabel="Search time (s)", ylabel="Hypervolume (% of 2.4408)")
        axes.legend()
    save_figure(figure, RESULTS / "benchmarks" / "wall_time.png")
