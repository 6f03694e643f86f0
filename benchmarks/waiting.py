"""What a user waits for. Run it with nothing else running. It takes about ten minutes."""

import os
import re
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


def command(folder: str, *words: object) -> tuple[float, str]:
    """Its seconds, and what it says that it left out."""
    line, start = [sys.executable, "-m", "wdn_opt", *map(str, words)], time.perf_counter()
    done = subprocess.run(line, cwd=folder, capture_output=True, text=True)
    assert done.returncode in (0, 1), done.stderr
    left_out = re.search("Left out for lack of time: ([^.]*)", done.stdout)
    return time.perf_counter() - start, f", without {left_out[1]}" if left_out else ""


def on_towns(folder: str) -> Iterator[tuple[str, str]]:
    def row(name: str, *words: object) -> tuple[str, str]:
        return name, "{:.1f} s{}".format(*command(folder, *words))

    jobs = third_party("commissions")
    for network in (jobs / "richmond.inp", third_party("networks", "valved", "ky22_v.inp")):
        name = f"`init --reinforce` of {network.stem}"
        yield row(name, "init", "--reinforce", network, "-o", f"{network.stem}.toml")
    known = jobs / "known" / "richmond" / "designs.csv"
    yield row(
        "`check` of Richmond's known design", "check", jobs / "richmond.toml", "--designs", known
    )
    for network in (third_party("networks", f"{name}.inp") for name in ("ky3", "ky7")):
        command(folder, "init", "--reinforce", network, "-o", config := f"{network.stem}.toml")
        yield row(f"`run --time-limit 45` of {network.stem}", "run", config, "--time-limit", 45)
    words = "run", jobs / "ridge-town.toml", "--time-limit", 45, "--out", "ridge"
    yield row("`run --time-limit 45` of the ridge town", *words)
    for kind in ("inp", "xlsx", "pdf"):
        yield row(f"`export` of that plan, as .{kind}", "export", "ridge", "-o", f"plan.{kind}")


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
