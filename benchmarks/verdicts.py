"""`init --reinforce`, `run` and `export` on every network with tanks, judged by EPANET 2.3.

The judge reads only the config's text and the exported file. Name networks to try only those,
and set KEEP_IN to a folder to keep the runs.
"""

import ctypes
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from common import markdown_table, peak_megabytes, publish, third_party
from epanet import toolkit as en

import wdn_opt
from wdn_opt.network import toolkit

TIME_LIMIT, ALLOWED = 15, 45  # s; a whole run may also take three of EPANET's own
ROUNDING = 0.01  # m
SHIFTS, LOWEST = (0, -0.1, 0.1), 0.12  # shares of a tank's range; none is lowered into its reserve
PSI = 0.3048 / 0.4333


def networks() -> Iterator[Path]:
    seen = set()
    for path in sorted(third_party().rglob("*.[iI][nN][pP]")):
        if path.parent.name in ("faults", "large"):
            continue
        try:
            network = wdn_opt.load_problem(path).network
        except wdn_opt.InputError:
            continue
        if network.tanks and network.source not in seen:
            seen.add(network.source)
            yield path


def large_town(folder: Path, side: int = 90) -> Path:
    """A grid of streets with about 16,000 pipes, pumped to two towers."""
    random, nodes = np.random.default_rng(0), list(np.ndindex(side, side))
    lines = ["[JUNCTIONS]"]
    lines += [
        f"{x}_{y} {random.uniform(0, 12):.1f} {random.uniform(0, 0.08):.3f} day" for x, y in nodes
    ]
    lines += ["[RESERVOIRS]", "R 0", "[TANKS]", "T1 45 4 0 8 30 0", "T2 45 4 0 8 30 0", "[PIPES]"]
    for x, y in nodes:
        for u, v, is_main in ((x + 1, y, y % 17 == 0), (x, y + 1, x % 17 == 0)):
            if max(u, v) < side:
                lines.append(f"{x}_{y}-{u}_{v} {x}_{y} {u}_{v} 100 {200 if is_main else 80} 100")
    lines += ["r1 T1 51_17 30 400 120", "r2 T2 17_51 30 400 120", "[PUMPS]", "P R 0_0 HEAD C"]
    lines += ["[CURVES]", "C 300 70", "[PATTERNS]", "day 0.5 0.5 1.4 1.2 1 1.1 1.5 0.8"]
    lines += ["[CONTROLS]", "LINK P CLOSED IF NODE T1 ABOVE 7.8", "LINK P OPEN IF NODE T1 BELOW 5"]
    lines += ["[TIMES]", "DURATION 24", "PATTERN TIMESTEP 3:00", "[OPTIONS]", "UNITS LPS"]
    lines += ["[COORDINATES]", *(f"{x}_{y} {100 * x} {100 * y}" for x, y in nodes)]
    (folder / "grid.inp").write_text("\n".join(lines))
    return folder / "grid.inp"


def large_networks(folder: Path) -> Iterator[Path]:
    """WNTR's Net6, and ky17 with the columns of its volume curves put right."""
    yield Path(wdn_opt.load_problem({"network": "wntr:Net6"}).config.network)
    text = third_party("networks", "large", "ky17.inp").read_text("latin-1")
    (folder / "ky17.inp").write_text(
        re.sub(r"(?m)^( T\d +\t)(\S+)\s+(\S+)", r"\1\3 \2", text), "latin-1"
    )
    yield folder / "ky17.inp"


def seconds_of_epanet(path: Path) -> float:
    """Its own run of a file's hydraulics, with nothing read back."""
    with toolkit.Project(wdn_opt.load_problem(path).network.inp) as project:
        start = time.perf_counter()
        project.call("openH")
        project.call("initH", 0)
        while True:
            project.get("runH", kind=ctypes.c_long)
            if not project.get("nextH", kind=ctypes.c_long):
                return time.perf_counter() - start


def heights_in_2_3(path: Path, shift: float = 0) -> tuple[Any, dict[str, np.ndarray]]:
    """The open project, and each node's head over its elevation at every step.

    Each tank starts higher by that share of its range.
    """
    project, steps = en.createproject(), []
    en.open(project, str(path), str(path.with_suffix(".rpt")), "")
    nodes = range(1, en.getcount(project, en.NODECOUNT) + 1)
    for node in (n for n in nodes if shift and en.getnodetype(project, n) == en.TANK):
        codes = en.MINLEVEL, en.TANKLEVEL, en.MAXLEVEL
        low, first, high = (en.getnodevalue(project, node, code) for code in codes)
        level = np.clip(first + shift * (high - low), min(first, low + LOWEST * (high - low)), high)
        en.setnodevalue(project, node, en.TANKLEVEL, float(level))
    en.openH(project)
    en.initH(project, 0)
    with warnings.catch_warnings(action="ignore"):
        while not steps or en.nextH(project):
            en.runH(project)
            steps.append([en.getnodevalue(project, node, en.HEAD) for node in nodes])
    heights = np.array(steps) - [en.getnodevalue(project, node, en.ELEVATION) for node in nodes]
    return project, {en.getnodeid(project, node): heights[:, node - 1] for node in nodes}


def worst_breach(config: dict[str, Any], path: Path) -> tuple[float, str]:
    """In m, with its place. Negative if every limit holds. Repeated days have three starts."""
    if not any(case.get("repeat") for case in config["load_cases"]):
        return breach_from(config, path, 0, with_drawdown=True)
    return max(breach_from(config, path, shift, with_drawdown=False) for shift in SHIFTS)


def breach_from(
    config: dict[str, Any], path: Path, shift: float, *, with_drawdown: bool
) -> tuple[float, str]:
    limits, (project, heights) = config["limits"], heights_in_2_3(path, shift)
    length, pressure = (0.3048, PSI) if config["units"]["pressure"] == "psi" else (1, 1)
    found = [(-np.inf, "")]
    for node, (name, height) in enumerate(heights.items(), 1):
        kind, own = en.getnodetype(project, node), limits.get("min_pressure_at", {})
        if kind == en.TANK:
            low, high = (
                en.getnodevalue(project, node, code) for code in (en.MINLEVEL, en.MAXLEVEL)
            )
            reserve, drawdown = (
                limits.get(f"{key}_at", {}).get(name, limits.get(key, 0)) * (high - low)
                for key in ("tank_reserve", "tank_drawdown")
            )
            if name not in limits.get("may_run_empty", ()):
                found.append(((low + reserve - height.min()) * length, f"reserve of {name}"))
            if with_drawdown:
                found.append(((height[0] - height[-1] - drawdown) * length, f"drawdown of {name}"))
        elif kind == en.JUNCTION and name not in limits.get("exempt", ()):
            categories = range(1, en.getnumdemands(project, node) + 1)
            if name in own or any(en.getbasedemand(project, node, n) > 0 for n in categories):
                least, most = (
                    own.get(name, limits["min_pressure"]),
                    limits.get("max_pressure", np.inf),
                )
                found.append((least * pressure - height.min() * length, f"pressure at {name}"))
                found.append((height.max() * length - most * pressure, f"pressure at {name}"))
    en.deleteproject(project)
    return max(found)


def outcome(network: Path, folder: Path) -> list[object]:
    def command(*words: object) -> tuple[float, float]:
        """The seconds that it takes, and its peak memory in MB."""
        start, log = time.perf_counter(), folder / f"{words[0]}.log"
        line = [sys.executable, "-m", "wdn_opt", *map(str, words)]
        with log.open("w") as stream:
            process = subprocess.Popen(line, cwd=folder, stdout=stream, stderr=stream)
            _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        assert process.returncode in (0, 1) and "Traceback" not in log.read_text(), log.read_text()
        return time.perf_counter() - start, usage.ru_maxrss / 1024

    folder.mkdir()
    shutil.copyfile(network, folder / "town.inp")
    command("init", "town.inp", "--reinforce")
    seconds, megabytes = command("run", "town.toml", "--time-limit", TIME_LIMIT, "--out", "run")
    command("export", "run", 1, "--load-case", "period", "-o", "design.inp")
    info, cost = (
        json.loads((folder / "run/run.json").read_text()),
        wdn_opt.load_run(folder / "run").front.cost[0],
    )
    try:
        breach, place = worst_breach(
            tomllib.loads((folder / "town.toml").read_text()), folder / "design.inp"
        )
        judged = "holds" if breach <= ROUNDING else f"{breach:,.2f} m: {place}"
    except Exception as error:  # the toolkit raises nothing narrower
        judged = str(error)
    verdict = (
        "none feasible"
        if "reasons" in info
        else "reservations"
        if info["warnings"]
        else "**green**"
    )
    said = " ".join(info.get("reasons") or info["warnings"])
    why = ", ".join(word for word, sign in SIGNS.items() if sign in said)
    row = [
        f"{network.parent.name}/{network.name}",
        verdict,
        why,
        f"{cost:,.0f}",
        judged,
        f"{seconds:.0f}",
        f"{ALLOWED + 3 * seconds_of_epanet(folder / 'design.inp'):.0f}",
        f"{megabytes:.0f}",
    ]
    print(*row, sep=" | ", file=sys.stderr, flush=True)
    return row


SIGNS = {
    "a zone lacks supply": "lacks supply",
    "a tank beyond help": "misses its limit even",
    "a junction beyond help": "pipe can help",
    "no cause found": "Nothing shows",
    "an empty tank": "empty, which",
    "fragile": "is fragile",
    "a pump beyond its curve": "whose curve ends",
    "a pump with no flow": "with no flow",
    "EPANET warns": "EPANET warns",
    "raised pressure": "has a pressure of",
}


def long_fires() -> str:
    keys = tomllib.loads(third_party("networks", "ky4-fire.toml").read_text())["load_cases"]
    keys[1] |= {"time": 18, "extended": True, "duration": 2}
    source, start = str(third_party("networks", "ky4-fire.toml")), time.perf_counter()
    memory = peak_megabytes(
        f"wdn_opt.check({source!r}, settings={{'load_cases': {keys}}}).record()"
    )
    return (
        f"`check` of ky4-fire, with {len(keys[1]['hydrants'])} fires of two hours from 18:00, "
        f"takes {time.perf_counter() - start:.0f} s and {memory:.0f} MB."
    )


def main(folder: Path, wanted: list[str]) -> None:
    chosen = [
        p
        for p in (*networks(), *large_networks(folder), large_town(folder))
        if not wanted or p.stem in wanted
    ]
    rows = [outcome(path, folder / f"{path.parent.name}-{path.stem}") for path in chosen]
    if not wanted:
        rows[-1][0] = "a grid of 16,022 pipes"
        green = [row for row in rows if "green" in str(row[1])]
        header = "Network", "Verdict", "Why", "Cost", "Worst breach in EPANET 2.3", "Whole run (s)"
        header += "Allowed (s)", "Memory (MB)"
        publish(
            "Verdicts",
            "Each network gets the config of `init --reinforce`, and `run --time-limit "
            f"{TIME_LIMIT}`. EPANET 2.3 then runs the export for 28 days, and again from tanks "
            "a tenth of their range lower and higher. "
            "Prices are placeholders; where nothing is feasible, the cost is the closest design's.",
            f"EPANET 2.3 contradicts {sum(row[4] != 'holds' for row in green)} of the "
            f"{len(green)} green verdicts by more than {100 * ROUNDING:g} cm.",
            markdown_table(header, rows),
            long_fires(),
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(os.environ.get("KEEP_IN", scratch)), sys.argv[1:])
