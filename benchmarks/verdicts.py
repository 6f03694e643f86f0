"""`init`, with and without `--reinforce`, then `run` and `export`, on every third-party network.

EPANET 2.3 judges each clean verdict. It reads only the config's text and the exported file, which
it runs on for four weeks.
"""

import ctypes
import re
import shutil
import tempfile
import time
import tomllib
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import RESULTS, data_folder, kept, markdown_table, publish
from epanet import toolkit as en

import wdn_opt
from wdn_opt.evaluation.workers import core_count
from wdn_opt.network.condition_edits import with_growth
from wdn_opt.runs.record import digest

ROWS = RESULTS / "benchmarks" / "verdicts.csv"
COLUMNS = ["network", "reinforce", "verdict", "why", "cost", "epanet", "init_seconds", "seconds"]
TIME_LIMIT, EVALUATIONS = 10, 3000  # s, on one core; the smaller networks end sooner
ROUNDING, BURSTING, SCOURING = 0.02, 250, 5  # m, m and m/s
FOOT, PSI, DAY = 0.3048, 0.3048 / 0.4333, 86400


def networks() -> Iterator[Path]:
    """Smallest first, and each once."""
    paths = sorted(data_folder().rglob("*.[iI][nN][pP]"), key=lambda path: path.stat().st_size)
    yield from {digest(path.read_bytes()): path for path in paths}.values()


def repeat_timers(project: Any, duration: int, length: int) -> None:
    """Those that the file lists for its own duration."""
    for number in range(1, en.getcount(project, en.CONTROLCOUNT) + 1):
        kind, link, setting, node, when = en.getcontrol(project, number)
        if kind == en.TIMER and duration and when <= duration:
            for later in range(int(when) + duration, length + 1, duration):
                en.addcontrol(project, kind, link, setting, node, later)


def extremes(path: Path) -> dict[str, Any]:
    """By ID, in the file's units, of a plain run. It lasts four weeks if there are tanks."""
    project = en.createproject()
    en.open(project, str(path), str(path.with_suffix(".rpt")), "")
    nodes, links = (range(1, en.getcount(project, x) + 1) for x in (en.NODECOUNT, en.LINKCOUNT))
    kinds = np.array([en.getnodetype(project, node) for node in nodes])
    duration = en.gettimeparam(project, en.DURATION)
    length = max(duration, (28 if (kinds == en.TANK).any() else 7) * DAY)
    repeat_timers(project, duration, length)
    en.settimeparam(project, en.DURATION, length)

    def column(read: Any, items: range, code: int) -> np.ndarray:
        values = en.doubleArray(len(items))
        read(project, code, values)
        return np.ctypeslib.as_array(
            (ctypes.c_double * len(items)).from_address(int(values.this))
        ).copy()

    ground = column(en.getnodevalues, nodes, en.ELEVATION)
    lowest, highest, fastest, clock = np.inf, -np.inf, 0, None
    en.openH(project)
    en.initH(project, 0)
    with warnings.catch_warnings(action="ignore"):
        while clock is None or en.nextH(project):
            clock, height = en.runH(project), column(en.getnodevalues, nodes, en.HEAD) - ground
            lowest, highest = np.minimum(lowest, height), np.maximum(highest, height)
            fastest = np.maximum(fastest, column(en.getlinkvalues, links, en.VELOCITY))
    table = pd.DataFrame({"kind": kinds, "lowest": lowest, "highest": highest})
    table["empty"], table["full"] = (
        column(en.getnodevalues, nodes, x) for x in (en.MINLEVEL, en.MAXLEVEL)
    )
    table["draws"] = [
        kind == en.JUNCTION
        and any(
            en.getbasedemand(project, node, n + 1) > 0
            for n in range(en.getnumdemands(project, node))
        )
        for node, kind in zip(nodes, kinds)
    ]
    table.index = [en.getnodeid(project, node) for node in nodes]
    pipes = {
        en.getlinkid(project, k): fastest[k - 1]
        for k in links
        if en.getlinktype(project, k) <= en.PIPE
    }
    en.deleteproject(project)
    return {"nodes": table, "velocity": pipes, "halts": clock < length}


def faults(config: dict[str, Any], found: dict[str, Any]) -> dict[str, float]:
    """By what and where, in m or m/s."""
    limits, beyond = config["limits"], {"the run halts": np.inf if found["halts"] else 0}
    length, pressure = (FOOT, PSI) if config["units"]["pressure"] == "psi" else (1, 1)
    for name, node in found["nodes"].iterrows():
        if node.kind == en.TANK:
            share = limits.get("tank_reserve_at", {}).get(name, limits.get("tank_reserve", 0))
            least = node["empty"] + share * (node.full - node["empty"])
            beyond[f"reserve of {name}"] = (least - node.lowest) * length
            beyond[f"{name} is empty"] = np.inf if node.lowest < node["empty"] + 1e-3 else 0
        elif node.kind == en.JUNCTION:
            beyond[f"suction at {name}"] = -node.lowest * length
            beyond[f"bursting at {name}"] = node.highest * length - BURSTING
        if node.draws:
            least = limits.get("min_pressure_at", {}).get(name, limits["min_pressure"])
            beyond[f"min_pressure at {name}"] = least * pressure - node.lowest * length
            most = limits.get("max_pressure", np.inf)
            beyond[f"max_pressure at {name}"] = node.highest * length - most * pressure
    beyond |= {
        f"velocity in {name}": x * length - SCOURING for name, x in found["velocity"].items()
    }
    return {what: size for what, size in beyond.items() if size > ROUNDING}


def judged(folder: Path, reinforce: bool) -> str:
    """An existing network of real pipes excuses a hazard that the design does not make worse."""
    config = tomllib.loads((folder / "town.toml").read_text())
    found = faults(config, extremes(folder / "design.inp"))
    if found and reinforce:
        before = faults(config, extremes(folder / "town.inp"))
        is_hazard = ("suction", "bursting", "velocity")
        excused = {
            x for x in found if x.startswith(is_hazard) and found[x] <= before.get(x, 0) + ROUNDING
        }
        found = {what: size for what, size in found.items() if what not in excused}
    return f"{(worst := max(found, key=found.get))}, by {found[worst]:.2f}" if found else "holds"


@kept
def outcome(task: tuple[Path, bool]) -> list[object]:
    (network, reinforce), start = task, time.perf_counter()
    name = network.relative_to(data_folder()).as_posix()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        try:
            config = wdn_opt.init(
                shutil.copyfile(network, folder / "town.inp"), reinforce=reinforce
            )
            init_seconds = time.perf_counter() - start
            how = {"time_limit": TIME_LIMIT, "evaluations": EVALUATIONS, "threads": 1}
            run = wdn_opt.run(config, objectives=["cost"], **how)
        except wdn_opt.InputError:
            return [name, reinforce, "refused", "", None, "", None, None]
        found, opinion = run.assessment(1), ""
        why = "; ".join(dict.fromkeys(each.kind for each in found.verdict.reservations))
        verdict = (
            "clean"
            if found.verdict.is_sound
            else "reservations"
            if run.is_feasible
            else "none feasible"
        )
        if verdict == "clean":
            inp = found.built.inp()  # with the growth, but with its patterns and timers uncut
            inp = with_growth(inp, run.problem.network, run.problem.load_cases[0].conditions.growth)
            if re.search(r"SYSTEM\s+TIME", inp.encoded().decode("latin-1"), re.I):
                inp = found.built.inp(found.built.load_cases[0])  # the toolkit cannot repeat a rule
            (folder / "design.inp").write_bytes(inp.encoded())
            try:
                opinion = judged(folder, reinforce)
            except Exception as error:  # the toolkit raises nothing narrower
                opinion = str(error)
    seconds = round(time.perf_counter() - start)
    return [
        name,
        reinforce,
        verdict,
        why,
        round(run.front.cost[0]),
        opinion,
        round(init_seconds, 1),
        seconds,
    ]


if __name__ == "__main__":
    tasks = [(path, flag) for path in networks() for flag in (False, True)]
    with ProcessPoolExecutor(core_count()) as pool:
        rows = pd.DataFrame(pool.map(outcome, tasks), columns=COLUMNS).convert_dtypes()
    rows.to_csv(ROWS, index=False)
    clean, counts = rows[rows.verdict == "clean"], pd.crosstab(rows.verdict, rows.reinforce)
    contradicted = clean[clean.epanet != "holds"]
    reasons = rows[rows.verdict == "reservations"].why.str.split("; ").explode().value_counts()
    publish(
        "Verdicts on first configs",
        f"Each of {rows.network.nunique()} networks gets the config of `init`, and a search of "
        "at most "
        f"{TIME_LIMIT} s on one core. That is too short for a town, so it understates how many can "
        "be clean. [Every row](verdicts.csv) is listed.",
        markdown_table(("Verdict", "`init`", "`init --reinforce`"), counts.itertuples()),
        f"EPANET 2.3 contradicts {len(contradicted)} of the {len(clean)} clean verdicts by more "
        "than "
        f"{100 * ROUNDING:.0f} cm. The longest `init` took {rows.init_seconds.max():.0f} s.",
        *(f"- {x.network}: {x.epanet}" for x in contradicted.itertuples()),
        markdown_table(("Reservation", "Runs"), reasons.items()),
    )
