"""Take up a run that stopped, or that is to have a larger budget."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from wdn_opt.errors import InputError, listing
from wdn_opt.files.frames import read_frame
from wdn_opt.problem.config import Config
from wdn_opt.problem.design_table import read_designs
from wdn_opt.problem.toml import merged, validated
from wdn_opt.runs import folder as folders
from wdn_opt.runs.record import RECORD, Record, differences, read_record
from wdn_opt.search.runner import Runner

_LEDGER = "search.ledger."


def overrides_of(earlier: Record) -> dict[str, Any]:
    """A plan of an older format goes on under the terms that its designs were found for."""
    overrides = earlier.get("overrides", {})
    if earlier["format_version"] < 6 and earlier["config"].get("stages"):
        return merged(overrides, {"search": {"previous_demand": False}})
    return overrides


def check_unchanged(folder: Path, earlier: Record, record: Record) -> None:
    # Reading both configs again fills in the keys that an older release did not have.
    old, new = (validated(Config, r["config"], str(folder / RECORD)) for r in (earlier, record))
    free = ["search.time_limit", *["search.evaluations"] * is_taken_further(earlier, record)]
    if new.search.smoothing is None and earlier.get("format_version", 1) < 3:
        free.append("search.smoothing")  # its default was written out
    if earlier.get("format_version", 1) < 6:
        free.append("search.previous_demand")
    free += [f"units.{key}" for key in ("volume", "power") if getattr(old.units, key) is None]
    before, now = (config.model_dump(exclude={"document"}) for config in (old, new))
    changed = [key for key in differences(before, now) if key not in free]
    if earlier["network_sha256"] != record["network_sha256"]:
        changed.insert(0, "the network file")
    if changed:
        raise InputError(
            f"{folder}: cannot resume, because {listing(changed)} changed since the run began. "
            "Undo the change, or start a new run."
        )


def is_taken_further(earlier: Record, record: Record) -> bool:
    old, new = (r["config"].get("search", {}).get("evaluations") for r in (earlier, record))
    return new != old and (new or 0) > (old or earlier.get("budget", 0))


def resume(runner: Runner, folder: Path, earlier: Record, record: Record) -> None:
    """A search of another release or budget passes on only its designs."""
    problem, decisions = runner.ledger.problem, runner.ledger.sizes
    is_same_search = not is_taken_further(earlier, record) and all(
        earlier.get(key) == record[key] for key in ("format_version", "engine")
    )
    with folders.reading_checkpoint(folder) as state:
        if state and is_same_search:
            runner.restore(state)
        elif state:
            kinds = ("designs", "reserves", "closest")
            designs = np.vstack([state[f"{_LEDGER}archive.{kind}"] for kind in kinds])
            designs = problem.choices.equipment.completed(designs)
            if not (designs < decisions).all():
                raise ValueError("not this problem's designs")
            evaluations = int(state[f"{_LEDGER}evaluations"])
            solves = state.get(f"{_LEDGER}solves", evaluations * int(problem.steps.sum()))
            runner.adopt(
                designs.astype(np.uint8), evaluations, int(solves), float(state["seconds"])
            )
            runner.history.restore(state, "history.")
        elif earlier["status"] == "complete":
            _, designs = read_designs(problem, folder / "designs.csv")
            solves = earlier.get("solves", earlier["evaluations"] * int(problem.steps.sum()))
            runner.adopt(designs, earlier["evaluations"], solves, earlier["search_seconds"])
    if not is_same_search:
        folders.begin(folder, problem, record, runner)


def reported_cost(folder: Path, record: Record) -> float:
    """The least of the feasible designs that are in the folder, if they are of this search."""
    with suppress(InputError):
        check_unchanged(folder, read_record(folder / RECORD), record)
        front = read_frame(
            folder / "front.csv", ("cost", "feasible"), ("critical_node", "critical_load_case")
        )
        return float(np.min(front.cost[front.feasible].to_numpy(float), initial=np.inf))
    return np.inf
