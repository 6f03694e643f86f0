"""Write a first config."""

import os
from pathlib import Path

from wdn_opt.api.problems import load_problem
from wdn_opt.confirmation import confirm
from wdn_opt.errors import InputError
from wdn_opt.files.writing import write_bytes
from wdn_opt.output.starter import starter_config


def init(network: str | Path, path: str | Path | None = None, *, overwrite: bool = False) -> Path:
    """Write a commented, runnable config for an .inp file, by default beside it."""
    network = Path(network)
    problem = load_problem({"network": str(network)})
    path = network.with_suffix(".toml") if path is None else Path(path)
    if path.exists() and (not overwrite or path.samefile(network)):
        raise InputError(
            f"{path}: already exists. Choose another name with -o, or add --overwrite."
        )
    if not problem.network.is_pipe.any():
        raise InputError(f"{network}: has no pipes to design. Check that it is the right file.")
    head = confirm(problem, problem.choices.as_drawn[None]).head[0, 0]
    pressure = (head - problem.network.elevation)[: problem.network.junctions]
    try:
        link = Path(os.path.relpath(network.resolve(), path.resolve().parent))
    except ValueError:  # on another drive
        link = network.resolve()
    write_bytes(path, starter_config(problem, link.as_posix(), path.name, pressure).encode())
    return path
