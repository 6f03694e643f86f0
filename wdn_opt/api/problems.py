"""Load a problem, and list the bundled ones."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from wdn_opt.problem.model import Problem
from wdn_opt.problem.sources import bundled_cases
from wdn_opt.runs.problems import Source, read_problem

if TYPE_CHECKING:
    import pandas as pd


def load_problem(source: Source, *, settings: Mapping[str, Any] | None = None) -> Problem:
    """Check a config and read the files that it names.

    `source` is a bundled case's name; the path of a config, an .inp file or a run's run.json; a
    dictionary of config keys; or a WNTR model. `settings` are config keys laid over it.

    >>> load_problem("hanoi", settings={"limits": {"min_pressure": 25}})
    <Problem hanoi: 34 decisions>
    """
    return read_problem(source, settings)


def cases() -> "pd.DataFrame":
    """The bundled cases."""
    import pandas as pd  # kept out of config errors, which should come at once

    def describe(name: str) -> dict[str, Any]:
        problem = load_problem(name)
        return {
            "case": name,
            "decisions": len(problem.choices.sizes),
            "load_cases": len(problem.load_cases),
            "description": problem.network.inp.rows("TITLE")[0].data
            + ", in stages" * bool(problem.is_plan),
        }

    return pd.DataFrame(map(describe, bundled_cases()))
