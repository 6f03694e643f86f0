"""Write a first config."""

import os
from collections.abc import Callable
from pathlib import Path

from wdn_opt.api.problems import load_problem
from wdn_opt.errors import InputError
from wdn_opt.files.writing import write_bytes
from wdn_opt.starter import choices
from wdn_opt.starter.text import Starter


def init(
    network: str | Path,
    path: str | Path | None = None,
    *,
    overwrite: bool = False,
    reinforce: bool = False,
    tell: Callable[[str], object] = lambda remark: None,
) -> Path:
    """Write a commented, runnable config for an .inp file, by default beside it.

    It sizes every pipe, or with `reinforce` leaves, renews or duplicates each under growth,
    and offers larger tanks and pumps. `tell` receives a sentence for each thing assumed or chosen.
    """
    network = Path(network)
    problem = load_problem({"network": str(network)})
    path = network.with_suffix(".toml") if path is None else Path(path)
    if path.exists() and (not overwrite or path.samefile(network)):
        raise InputError(
            f"{path}: already exists. Choose another name with -o, or add --overwrite."
        )
    if not problem.network.is_pipe.any():
        raise InputError(f"{network}: has no pipes to design. Check that it is the right file.")
    starter = Starter(problem, reinforce=reinforce)
    grown = choices.existing(load_problem(problem, settings=starter.settings))
    unchanged = starter.settings | {"load_cases": [starter.today]}
    today = choices.existing(load_problem(problem, settings=unchanged)) if reinforce else grown
    starter.fit_limits(grown, today)
    if starter.has_storage:
        starter.fit_tanks(today)
    try:
        link = Path(os.path.relpath(network.resolve(), path.resolve().parent))
    except ValueError:  # on another drive
        link = network.resolve()
    write_bytes(path, starter.text(link.as_posix(), path.name).encode())
    for remark in (*problem.notes, *starter.remarks):
        tell(remark)
    return path
