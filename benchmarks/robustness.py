"""New York under uncertain demands."""

import tempfile
import time
from pathlib import Path

import numpy as np
from common import markdown_table, publish
from epanet import toolkit as en

import wdn_opt

CONFIG = Path(__file__).parent.parent / "configs" / "new-york-robust.toml"
SEEDS, WANTED, SAMPLES = range(1, 4), 0.9, 20_000
LEAST_HEAD = {"16": 260, "17": 272.8}  # ft, and 255 elsewhere


def by_epanet_2_3(run: wdn_opt.Run, design: int) -> float:
    """Plain Monte Carlo on its export, with random numbers of its own."""
    with tempfile.TemporaryDirectory() as folder:
        run.export(design, path := Path(folder, "design.inp"))
        project, random = en.createproject(), np.random.default_rng(2026)
        en.open(project, str(path), str(path.with_suffix(".rpt")), "")
        nodes = range(1, en.getcount(project, en.NODECOUNT))
        base = np.array([en.getbasedemand(project, node, 1) for node in nodes])
        least = [LEAST_HEAD.get(en.getnodeid(project, node), 255) for node in nodes]
        en.openH(project)
        held = 0
        for demands in random.normal(base, 0.1 * base, (SAMPLES, len(base))).clip(0):
            for node, demand in zip(nodes, demands):
                en.setbasedemand(project, node, 1, demand)
            en.initH(project, 0)
            en.runH(project)
            held += all(en.getnodevalue(project, n, en.HEAD) >= x for n, x in zip(nodes, least))
        en.deleteproject(project)
    return held / SAMPLES


def cheapest_row(seed: int, *, as_limit: bool) -> list[object]:
    settings = {"objectives": ["cost"], "limits": {"min_robustness": WANTED}} if as_limit else {}
    began = time.monotonic()
    run = wdn_opt.run(CONFIG, settings=settings, seed=seed)
    seconds, found = time.monotonic() - began, run.front.query("robustness_low >= @WANTED").iloc[0]
    shares = found.robustness, by_epanet_2_3(run, found.design)
    how = "limit" if as_limit else "objective"
    return [how, seed, f"{seconds:.1f}", f"{found.cost:,.0f}", *(f"{x:.1%}" for x in shares)]


if __name__ == "__main__":
    wdn_opt.run(CONFIG, evaluations=5000)  # so that compiling is not timed
    header = ["Robustness as", "Seed", "Seconds", "Cost", "Reported", "By EPANET 2.3"]
    publish(
        "New York under uncertain demands",
        f"Each demand has a standard deviation of 10%. This is the cheapest design that holds at "
        f"least {WANTED:.0%} of the time. EPANET 2.3 solved {SAMPLES:,} other samples of its "
        f"export.",
        markdown_table(
            header, [cheapest_row(seed, as_limit=x) for x in (False, True) for seed in SEEDS]
        ),
    )
