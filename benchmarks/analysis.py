"""The failure analysis, the report and a study's workers. Needs Chromium on the PATH."""

import shutil
import tempfile
import time
from pathlib import Path

from common import load, markdown_table, publish, seconds, verdict
from playwright.sync_api import sync_playwright

import wdn_opt
from wdn_opt.hydraulics.engine import DemandLaw
from wdn_opt.metrics.reliability import Closures
from wdn_opt.workers import Workers

Row = tuple[str, str, str, str]
SELECT_AND_PAINT = """async () => {
    const start = performance.now();
    for (const row of [0, 200, 400, 600, 800]) {
        await select(row);
        await new Promise(requestAnimationFrame);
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
            "5",
            verdict(ratio >= 5),
        )
        for law, ratio in ratios.items()
    ]


def report(folder: Path) -> list[Row]:
    run = wdn_opt.run(load("modena", evaluations=200_000, max_front=1000), out=folder)
    size = (folder / "report.html").stat().st_size / 1e6
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        ).new_page()
        start = time.perf_counter()
        page.goto((folder / "report.html").as_uri())
        page.wait_for_selector("#entropies .point")
        opening, response = time.perf_counter() - start, page.evaluate(SELECT_AND_PAINT)
    return [
        (
            f"Report of {len(run.front):,} Modena designs",
            f"{size:.1f} MB",
            "15 MB",
            verdict(size < 15),
        ),
        (
            f"Selecting a design in it (it opens in {opening:.1f} s)",
            f"{response:.0f} ms",
            "200 ms",
            verdict(response < 200),
        ),
    ]


def workers(folder: Path) -> list[Row]:
    study = folder / "study.toml"
    study.write_text('cases = ["hanoi"]\nseeds = 30\nevaluations = 500_000')
    one, two = (
        seconds(lambda n=n: wdn_opt.run_study(study, folder / str(n), workers=n), 1) for n in (1, 2)
    )
    return [
        (
            f"A study of 30 runs on two workers against one ({one:.0f} s)",
            f"{one / two:.2f} times faster",
            "1.7",
            verdict(one / two >= 1.7),
        )
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        rows = [*failures(), *report(Path(name, "run")), *workers(Path(name))]
    publish(
        "Failure analysis, report and studies",
        markdown_table(("Measure", "Measured", "Reach", "Met"), rows),
    )
