"""The failure analysis, the report and a study's workers. Needs Chromium on the PATH."""

import shutil
import tempfile
import time
from pathlib import Path

from common import load, markdown_table, publish, seconds
from playwright.sync_api import sync_playwright

import wdn_opt
from wdn_opt.evaluation.closures import Closures
from wdn_opt.evaluation.workers import Workers
from wdn_opt.hydraulics.engine import DemandLaw

Row = tuple[str, str]
SELECT_AND_PAINT = """async () => {
    const start = performance.now();
    for (const fifth of [0, 1, 2, 3, 4]) {
        await select(Math.floor(fifth * DRAWN / 5));
        await new Promise((painted) => requestAnimationFrame(() => setTimeout(painted)));
    }
    return (performance.now() - start) / 5;
}"""


def failures() -> list[Row]:
    run = wdn_opt.run(load("ferrara-standin", evaluations=100_000, max_front=96))

    def closures(engine: str, law: DemandLaw, repeats: int) -> float:
        solver = Closures(run.problem, engine, law)
        return seconds(lambda: solver.deliveries(run.options, Workers(1)), repeats)

    epanet = closures("epanet", "power", 1)
    ratios = {law: epanet / closures("native", law, 2) for law in ("power", "logistic")}
    return [
        (
            f"Closures on the Ferrara stand-in, {law} law, against the `epanet` engine",
            f"{ratio:.0f} times faster",
        )
        for law, ratio in ratios.items()
    ]


def report(folder: Path, case: str, evaluations: int) -> Row:
    problem = load(case, "cost,resilience", evaluations=evaluations, max_front=1000)
    run, path = wdn_opt.run(problem, out=folder / case), folder / case / "report.html"
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        ).new_page()
        start = time.perf_counter()
        page.goto(path.as_uri())
        page.wait_for_selector("#front .point")
        opening, response = time.perf_counter() - start, page.evaluate(SELECT_AND_PAINT)
    return (
        f"Report of {len(run.front):,} designs of {len(problem.choices.sizes):,} pipes ({case})",
        f"{path.stat().st_size / 1e6:.1f} MB; opens in {opening:.1f} s; "
        f"selects a design in {response:.0f} ms",
    )


def workers(folder: Path) -> list[Row]:
    study = folder / "study.toml"
    study.write_text('cases = ["hanoi"]\nseeds = 12\nevaluations = 500_000')
    one, two = (
        seconds(lambda n=n: wdn_opt.run_study(study, folder / str(n), workers=n), 1) for n in (1, 2)
    )
    return [
        (
            f"A study of 12 runs on two workers against one ({one:.0f} s)",
            f"{one / two:.2f} times faster",
        )
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        reports = [report(Path(name), *t) for t in (("modena", 200_000), ("sitzenfrei", 30_000))]
        rows = [*failures(), *reports, *workers(Path(name))]
    publish(
        "Failure analysis, report and studies",
        markdown_table(("Measure", "Measured"), rows),
    )
