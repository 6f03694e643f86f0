"""EPANET 2.3 as a second opinion on an exported file, by the limits in a config's text."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from epanet import toolkit as en

ROUNDING = 0.01  # m
SHIFTS, LOWEST = (0, -0.1, 0.1), 0.12  # shares of a tank's range; none is lowered into its reserve
PSI = 0.3048 / 0.4333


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
    if en.gettimeparam(project, en.HTIME) < en.gettimeparam(project, en.DURATION):
        return np.inf, "the run halts"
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
