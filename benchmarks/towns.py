"""Default runs that choose the pipes of real towns, against the cheapest designs known before."""

import tempfile
import time

from common import TOWNS, kept, load, markdown_table, points_of, publish, share_of_best

import wdn_opt
from wdn_opt.problem.model import Problem


def timed(problem: Problem) -> tuple[wdn_opt.Run, str]:
    """A whole run, with its confirmation and its report."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        return wdn_opt.run(problem, out=folder), f"{time.perf_counter() - start:.0f}"


@kept
def least_cost(case: str) -> list[str]:
    (run, seconds), known = timed(load(case)), TOWNS[case]
    if not run.is_feasible:
        return [case, f"{known:,}", "none holds", "", "", seconds]
    cost, history = round(run.front.cost[0]), run.history
    early = history.least_cost[history.evaluations <= run.info["budget"] / 10].min()
    gaps = f"{cost / known - 1:+.2%}", f"{abs(early / cost - 1):.1%}"
    return [case, f"{known:,}", f"{cost:,}", *gaps, seconds]


def exnet_front() -> str:
    run, seconds = timed(load("exnet", "cost,resilience"))
    share = share_of_best("exnet", "cost,resilience", points_of(run))
    return (
        f"Exnet's cost-resilience front has {share:.1%} of the best-known hypervolume, after "
        f"{run.info['budget']:,} evaluations and {seconds} s. The cheap end of that published "
        "front is 16,272,180."
    )


if __name__ == "__main__":
    wdn_opt.run(load("ky7-peak", evaluations=200))  # so that compiling is not timed
    header = "Problem", "Known", "Cost", "Against known", "Early gap", "Seconds"
    publish(
        "The pipes of real towns",
        "Default settings, and one seed. Every design is confirmed by EPANET. The known costs are "
        "our own, from a separate search by sensitivities. The early gap is how far the search lay "
        "above its final cost, at a tenth of its budget. Seconds include all checks and the "
        "report.",
        markdown_table(header, map(least_cost, TOWNS)),
        exnet_front(),
    )
