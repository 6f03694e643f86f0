"""Make every page of results/ again. Run it with nothing else running.

Pages that this very code has made are kept, and so are the finished parts of the next one. So after
Ctrl-C, the same command goes on. Name pages to make only those.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from common import CODE, RESULTS


class Page(NamedTuple):
    name: str
    path: Path
    command: tuple[str, ...]
    minutes: int  # on two cores

    @property
    def is_current(self) -> bool:
        return self.path.exists() and CODE in self.path.read_text("utf-8")


def benchmark(name: str, minutes: int) -> Page:
    return Page(name, RESULTS / "benchmarks" / f"{name}.md", (f"benchmarks/{name}.py",), minutes)


def study(name: str, minutes: int) -> Page:
    command = "-m", "wdn_opt", "study", f"configs/studies/{name}.toml", "--out", f"results/{name}"
    return Page(f"{name}-study", RESULTS / name / "summary.md", command, minutes)


PAGES = (
    study("quick", 1),
    study("cross-entropy-paper", 1),
    study("robustness", 1),
    study("searches", 3),
    study("exeter", 4),
    study("joint-entropy-paper", 5),
    study("joint-entropy-claim", 3),
    benchmark("quality", 6),
    benchmark("records", 1),  # after `quality`, which adds to them
    benchmark("towns", 6),
    benchmark("commissions", 30),
    benchmark("plans", 2),
    benchmark("proofs", 3),
    benchmark("tolerance", 2),
    benchmark("ablation", 7),
    benchmark("speed", 1),
    benchmark("scale", 2),
    benchmark("waiting", 2),
    benchmark("alfa", 1),
    benchmark("robustness", 1),
    benchmark("schedules", 5),
    benchmark("master_plan", 11),
    benchmark("verdicts", 16),
)


def failures_of(pages: list[Page]) -> list[str]:
    """Make the pages. One that fails does not stop the rest."""
    failed = []
    for number, page in enumerate(pages):
        left, began = sum(later.minutes for later in pages[number:]), time.monotonic()
        print(f"{page.name}: about {page.minutes} of the {left} minutes that are left", flush=True)
        command = [sys.executable, *page.command]
        if subprocess.run(command, cwd=RESULTS.parent, stdout=subprocess.DEVNULL).returncode:
            failed.append(page.name)
        print(f"{page.name}: took {(time.monotonic() - began) / 60:.1f} minutes", flush=True)
    return failed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(page.name for page in PAGES))
    parser.add_argument("--dry-run", action="store_true", help="only say what is to do")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - {page.name for page in PAGES}:
        parser.error(f"there is no page {', '.join(sorted(unknown))}. See --help for the names.")
    chosen = [page for page in PAGES if page.name in arguments.names or not arguments.names]
    if not (pages := [page for page in chosen if not page.is_current]):
        print("This code has made those pages already. Delete one to make it again.")
        return
    print(f"To make: {', '.join(page.name for page in pages)}.")
    print(f"That takes about {sum(page.minutes for page in pages)} minutes on two cores.")
    if not arguments.dry_run and (failed := failures_of(pages)):
        sys.exit(f"Not made: {', '.join(failed)}. The reasons are above.")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("Stopped. Run the same command to go on.")
