"""The ridge town's whole commission, with each stage's exports judged by EPANET 2.3."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from common import markdown_table, publish, third_party
from epanet import toolkit as en

import wdn_opt

PERIODS = {"average day": 40, "max day": 40, "a pump out:~@Pump-1": 30, "a pump out:Pump-2": 30}
PSI_A_FOOT, ROUNDING, DAY = 0.4333, 0.05, 86_400


def opened(path: Path) -> tuple[object, list[int]]:
    """The project, and its junctions that draw water."""
    project = en.createproject()
    en.open(project, str(path), str(path.with_suffix(".rpt")), "")
    count = en.getcount(project, en.NODECOUNT) - en.getcount(project, en.TANKCOUNT)
    return project, [n for n in range(1, count + 1) if en.getbasedemand(project, n, 1) > 0]


def short_junctions(path: Path, least: float) -> set[str]:
    project, nodes = opened(path)
    lowest = np.full(len(nodes), np.inf)
    en.openH(project)
    en.initH(project, 0)
    while True:
        en.runH(project)
        lowest = np.minimum(lowest, [en.getnodevalue(project, n, en.PRESSURE) for n in nodes])
        if not en.nextH(project):
            break
    return {en.getnodeid(project, n) for n, x in zip(nodes, lowest) if x < least - ROUNDING}


def short_hydrants(path: Path, hydrants: list[str]) -> int:
    """The export holds one fire. It is moved to each hydrant in turn."""
    project, nodes = opened(path)
    constant = en.getcount(project, en.PATCOUNT) + 1
    en.addpattern(project, "one")
    fire = 1000 / en.getoption(project, en.DEMANDMULT)
    first = en.getnodeindex(project, hydrants[0])
    en.setbasedemand(project, first, en.getnumdemands(project, first), 0)
    short = 0
    en.openH(project)
    for node in (en.getnodeindex(project, name) for name in hydrants):
        en.adddemand(project, node, fire, en.getpatternid(project, constant), "")
        en.initH(project, en.INITFLOW)
        en.runH(project)
        least = min(en.getnodevalue(project, n, en.PRESSURE) for n in (*nodes, node))
        short += least < 20 - ROUNDING
        en.setbasedemand(project, node, en.getnumdemands(project, node), 0)
    return short


def stage_row(run: wdn_opt.Run, stage: object, folder: Path) -> list[object]:
    found, junctions = run.in_year(stage.year).assessment(1), set()
    for case, least in PERIODS.items():
        if (
            case.endswith("Pump-2")
            and found.built.network.is_absent[found.built.network.link_index["Pump-2"]]
        ):
            continue
        run.export(1, folder / "stage.inp", year=stage.year, load_case=case)
        junctions |= short_junctions(folder / "stage.inp", least)
    hydrants = list(found.hydrants.id)
    run.export(1, folder / "stage.inp", year=stage.year, load_case=f"fire:{hydrants[0]}")
    in_2_3 = len(junctions) + short_hydrants(folder / "stage.inp", hydrants)
    projects = run.equipment.query("kind == 'project' and year == @stage.year").id
    money = (f"{x:,.0f}" for x in (stage.capital, stage.budget))
    ages = " against ".join(f"{age.mean:.1f}" for age in found.ages)
    return [f"{stage.year:g}", *money, ", ".join(projects), stage.backlog, in_2_3, ages]


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # EPANET's, of negative pressures in the backlog
    wdn_opt.run("anytown", evaluations=300)  # so that compiling is not timed
    with tempfile.TemporaryDirectory() as scratch:
        config, began = third_party("commissions", "ridge-town-full.toml"), time.monotonic()
        run = wdn_opt.run(config, out=Path(scratch, "run"))
        seconds = time.monotonic() - began
        rows = [stage_row(run, stage, Path(scratch)) for stage in run.stages.itertuples()]
    header = ["Year", "Capital", "Budget", "Drawn projects", "Backlog", "The same by EPANET 2.3"]
    publish(
        "A master plan for the ridge town",
        f"One seed, and default settings: {run.outcome}, with a present worth of "
        f"{run.front.cost[0]:,.0f}. The search took {run.info['search_seconds']:.0f} s, and the "
        f"whole run with its report {seconds:.0f} s. Today's backlog is "
        f"{run.stages.backlog_today[0]}.",
        markdown_table([*header, "Mean age against today's (hours)"], rows),
    )
