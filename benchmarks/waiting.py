"""What a user waits for."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from common import markdown_table, publish, seconds, third_party

import wdn_opt

SPREAD = wdn_opt.Objective("spread", lambda batch: batch.pressure.std(axis=(1, 2)))


def whole_runs() -> tuple[float, float]:
    """The first has nothing compiled, as after installing."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "wdn_opt", "run", "hanoi"]
        fresh = os.environ | {"NUMBA_CACHE_DIR": folder}

        def run() -> None:
            subprocess.run(command, cwd=folder, env=fresh, check=True, capture_output=True)

        return seconds(run, 1), seconds(run)


def command(folder: str, *words: object) -> str:
    line, start = [sys.executable, "-m", "wdn_opt", *map(str, words)], time.perf_counter()
    subprocess.run(line, cwd=folder, capture_output=True, check=True)
    return f"{time.perf_counter() - start:.1f} s"


def on_towns(folder: str) -> Iterator[tuple[str, str]]:
    for network in (third_party("commissions", "richmond.inp"), third_party("networks", "ky4.inp")):
        words = "init", "--reinforce", network, "-o", f"{network.stem}.toml"
        yield f"`init --reinforce` of {network.stem}", command(folder, *words)
    words = "run", third_party("networks", "ky4-fire.toml"), "--time-limit", 30, "--out", "ky4"
    yield "`run --time-limit 30` of ky4 with its hydrants", command(folder, *words)
    for kind in ("inp", "xlsx", "pdf"):
        words = "export", "ky4", "-o", f"design.{kind}"
        yield f"`export` of that design, as .{kind}", command(folder, *words)


def nsga2(objective: str | wdn_opt.Objective) -> float:
    options = {"algorithm": "nsga2", "objectives": ["cost", objective], "evaluations": 100_000}
    return min(wdn_opt.run("hanoi", **options).info["search_seconds"] for _ in range(3))


if __name__ == "__main__":
    first, later = whole_runs()
    rows = [
        ("The first `wdn-opt run hanoi`, with compiling and the report", f"{first:.0f} s"),
        ("Later runs", f"{later:.1f} s"),
        (
            "`nsga2` on Hanoi with a one-line objective, against entropy",
            f"{nsga2(SPREAD) / nsga2('entropy'):.2f} times as long",
        ),
    ]
    with tempfile.TemporaryDirectory() as scratch:
        rows += on_towns(scratch)
    publish("Waiting", markdown_table(("Measure", "Measured"), rows))
