"""Designs that last the period: the default search against plain annealing on EPANET.

About an hour. Give a number for fewer minutes of annealing.
"""

import sys
import tempfile
from importlib.resources import files
from pathlib import Path
from unittest.mock import patch

from common import markdown_table, peak_megabytes, publish, third_party

import wdn_opt
from wdn_opt.search.auto import tuning

MINUTES, BASELINE_MINUTES = 1, int(sys.argv[1]) if sys.argv[1:] else 20


def least_cost(config: Path, is_baseline: bool) -> str:
    plain = {"engine": "epanet", "threads": 1, "time_limit": 60 * BASELINE_MINUTES}
    plain["evaluations"] = 200_000  # more than it has time for
    options = plain if is_baseline else {"time_limit": 60 * MINUTES}
    with patch.dict(vars(tuning), {"DESCENT_TIME": 0, "FIRST_STEPS": 0} if is_baseline else {}):
        run = wdn_opt.run(config, objectives=["cost"], **options)
    cost = f"{run.front.cost[0]:,.0f}" if run.is_feasible else "infeasible"
    return f"{cost} after {run.info['search_seconds']:.0f} s"


def memory(config: Path, hours: int) -> str:
    settings = {"load_cases": [{"extended": True, "duration": hours}]}
    peak = peak_megabytes(f"wdn_opt.run({str(config)!r}, settings={settings}, evaluations=64)")
    return f"{peak:.0f} MB over {hours:,} hours"


if __name__ == "__main__":
    networks = [third_party("networks", "public", f"{n}.inp") for n in ("L-TOWN", "14_Tolson")]
    networks.append(Path(str(files("wntr") / "library/networks/Net3.inp")))
    with tempfile.TemporaryDirectory() as folder:
        configs = [wdn_opt.init(path, Path(folder, f"{path.stem}.toml")) for path in networks]
        ours = [least_cost(config, False) for config in configs]
        peaks = [memory(configs[-1], hours) for hours in (24, 2400)]
        theirs = [least_cost(config, True) for config in configs]
    publish(
        "Designs that last the period",
        "Least cost with the config that `init` writes, and seed 1. The default search has "
        f"{MINUTES} minute on all cores, and stops sooner if its budget is spent. Annealing alone "
        f"has {BASELINE_MINUTES} minutes on one core, with the `epanet` engine.",
        markdown_table(
            ("Network", "Default search", "Annealing alone"),
            zip((path.stem for path in networks), ours, theirs),
        ),
        f"A run on Net3 peaks at {' and '.join(peaks)}.",
    )
