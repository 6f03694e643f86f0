"""Fill a folder with the third-party networks, from local copies of their public repositories.

third_party.csv lists each file with a fingerprint of its words. It is found by that, wherever its
repository keeps it. Our own configs for these networks are put beside them.
"""

import argparse
import csv
import hashlib
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

from wdn_opt.files.reading import read_text
from wdn_opt.network.inp import InpFile, Line, new_line

SOURCES = Path(__file__).with_name("third_party.csv")
CONFIGS = Path(__file__).parent.parent / "configs"
# Where our configs go. The more exact pattern comes first.
PLACES = {
    "towns/anytown-modified.toml": "research",
    "towns/d-town.toml": "d-town",
    "towns/richmond.toml": "commissions",
    "towns/van-zyl.toml": "schedules",
    "plans/ridge-town*.toml": "commissions",
    "towns/*.toml": "networks",
    "plans/*.toml": "plans",
    "exeter/*.toml": "exeter",
}
# The Battle's tariff by the hour, in dollars for a kWh.
OFF_PEAK, SHOULDER, PEAK = 0.0672, 0.1094, 0.2768
WEEKDAY = [OFF_PEAK] * 7 + [SHOULDER] * 3 + [PEAK] * 7 + [SHOULDER] * 4 + [OFF_PEAK] * 3
SATURDAY = [OFF_PEAK] * 7 + [SHOULDER] * 13 + [OFF_PEAK] * 4
SUNDAY = [OFF_PEAK] * 17 + [SHOULDER] * 4 + [OFF_PEAK] * 3


def fingerprint(content: bytes) -> str:
    """Git may change a file's line ends, so white space does not count."""
    return hashlib.sha256(b" ".join(content.split())).hexdigest()[:16]


def as_front(path: Path) -> bytes:
    """A reference set has the cost in millions, and the resilience with a minus sign."""
    try:
        points = [tuple(map(float, line.split())) for line in path.read_text().splitlines()]
        rows = [f"{1e6 * cost:.0f},{-value:.6f}" for cost, value in sorted(filter(None, points))]
    except ValueError:  # that of some other problem
        return b""
    return "\n".join(["cost,resilience", *rows, ""]).encode()


def without_candidates(inp: InpFile) -> InpFile:
    """Exnet's file draws each possible parallel main. Our config offers them instead."""
    return inp.expanded("PIPES", lambda line: [] if line.fields[0].startswith("dup") else [line])


def under_the_battles_rules(inp: InpFile) -> InpFile:
    """Tanks start half full, new pipes have C = 120, and old pumps are 65% efficient."""
    inp = inp.edited("TANKS", lambda line: line.with_field(2, float(line.fields[4]) / 2))
    inp = inp.edited("PIPES", lambda x: x.with_field(5, 120) if x.fields[0].isdigit() else x)
    days = [WEEKDAY] * 5 + [SATURDAY, SUNDAY]
    inp = inp.appended("PATTERNS", (new_line("tariff", *day) for day in days))
    energy = "Global Efficiency 65", "Global Price 1", "Global Pattern tariff"
    return inp.expanded("ENERGY", lambda _: []).appended("ENERGY", map(Line, energy))


DERIVED: dict[str, tuple[str, Callable[[InpFile], InpFile]]] = {
    "networks/exnet.inp": ("exeter/EXN.inp", without_candidates),
    "d-town/prepared.inp": ("d-town/d-town.inp", under_the_battles_rules),
}


def contents(copies: Iterable[Path]) -> dict[str, bytes]:
    """Every network and front in these folders, by its fingerprint."""
    paths = (path for copy in copies for path in copy.rglob("*") if path.is_file())
    readers = {".inp": Path.read_bytes, ".reference": as_front}
    found = (readers[path.suffix.lower()](path) for path in paths if path.suffix.lower() in readers)
    return {fingerprint(content): content for content in found}


def save(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)


def prepare(folder: Path, copies: Iterable[Path]) -> list[dict[str, str]]:
    """Returns the rows of third_party.csv that were not found."""
    found, missing = contents(copies), []
    for row in csv.DictReader(SOURCES.read_text("utf-8").splitlines()):
        if row["fingerprint"] in found:
            save(folder / row["file"], found[row["fingerprint"]])
        elif not (folder / row["file"]).exists():
            missing.append(row)
    for name, (source, edit) in DERIVED.items():
        if (folder / source).exists():
            save(folder / name, edit(InpFile.parse(read_text(folder / source), source)).encoded())
    for config in CONFIGS.glob("*/*.toml"):
        if place := next((place for own, place in PLACES.items() if config.match(own)), None):
            save(folder / place / config.name, config.read_bytes())
    return missing


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder to fill, for WDN_OPT_DATA")
    parser.add_argument("copies", type=Path, nargs="+", help="folders that hold the repositories")
    arguments = parser.parse_args()
    for copy in arguments.copies:
        if not copy.is_dir():
            parser.error(f"{copy} is not a folder. Clone the repositories of docs/benchmarks.md.")
    missing = prepare(arguments.folder, arguments.copies)
    for row in missing:
        print(f"Not found: {row['file']}, from github.com/{row['repository']}")
    if missing:
        sys.exit(
            "Clone those repositories, and run this again. If one has changed a file, copy it "
            f"into {arguments.folder} under the name above: its results may then differ from ours."
        )
    print(f"Done. Set WDN_OPT_DATA to {arguments.folder.resolve()}.")


if __name__ == "__main__":
    main()
