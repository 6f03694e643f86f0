"""A researcher's own objectives. A config holds only their names, so that it stays plain data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from wdn_opt.arrays import Designs, Floats
from wdn_opt.errors import InputError
from wdn_opt.problem.values import repeated


@dataclass(frozen=True, eq=False)
class Batch:
    """Solved designs, as read-only arrays in SI units. They need not be feasible.

    The load cases are those that are no sweeps. An extended one is given at its peak demand.
    """

    pressure: Floats  # [design, load case, junction], m
    demand: Floats  # [design, load case, junction], m3/s
    flow: Floats  # [design, load case, link], m3/s
    diameter: Floats  # [design, link], m; 0 for a pipe that is not built
    length: Floats  # [link], m
    options: Designs  # [design, decision]
    load_cases: tuple[str, ...]
    junction_ids: tuple[str, ...]
    link_ids: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.options)


Function = Callable[[Batch], ArrayLike]


@dataclass(frozen=True)
class Objective:
    """List it among the `objectives`. Its function gives a number for each design of a `Batch`."""

    name: str
    function: Function
    maximise: bool = False


def without_functions(keys: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Function]]:
    """Config keys with each `Objective` as its name and direction, and the functions by name."""
    given = keys.get("objectives")
    given = given if isinstance(given, list | tuple) else ()
    if not (own := [each for each in given if isinstance(each, Objective)]):
        return dict(keys), {}
    if twice := repeated([each.name for each in own]):
        raise InputError(f"objectives: '{twice[0]}' comes twice. Give each its own name.")
    named = {
        "objectives": [each.name if isinstance(each, Objective) else each for each in given],
        "own_objectives": {each.name: "maximise" if each.maximise else "minimise" for each in own},
    }
    return dict(keys) | named, {each.name: each.function for each in own}
