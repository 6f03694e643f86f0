"""A researcher's own objectives and limits. A config holds only their names: it is plain data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wdn_opt.arrays import Designs, Floats
from wdn_opt.errors import InputError
from wdn_opt.problem.values import repeated


def _nothing() -> Floats:
    return np.zeros(0)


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
    required_pressure: Floats = field(default_factory=_nothing)  # [load case, junction], m
    # [design, load case, tank], in m above its floor, through the period. NaN if it is not built.
    lowest_level: Floats = field(default_factory=_nothing)
    highest_level: Floats = field(default_factory=_nothing)
    tank_ids: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.options)


Function = Callable[[Batch], ArrayLike]


@dataclass(frozen=True)
class Objective:
    """List it among the `objectives`. Its function gives a number for each design of a `Batch`."""

    name: str
    function: Function
    maximise: bool = False


@dataclass(frozen=True)
class Constraint:
    """List it among the `constraints`. It holds where its function gives at most 0.

    The function gives a number for each design of a `Batch`. A search weighs 1 as it does a metre
    of missing pressure.
    """

    name: str
    function: Function


def without_functions(keys: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Function]]:
    """Config keys with only the names of own objectives and constraints, and their functions."""
    keys = dict(keys)
    given, constraints = keys.get("objectives"), keys.pop("constraints", None) or ()
    if not isinstance(constraints, list | tuple) or not all(
        isinstance(each, Constraint) for each in constraints
    ):
        raise InputError("constraints: give a list of wdn_opt.Constraint(name, function).")
    given = given if isinstance(given, list | tuple) else ()
    objectives = [each for each in given if isinstance(each, Objective)]
    own: list[Objective | Constraint] = [*objectives, *constraints]
    if twice := repeated([each.name for each in own]):
        raise InputError(f"objectives: '{twice[0]}' comes twice. Give each its own name.")
    if objectives:
        keys["objectives"] = [x.name if isinstance(x, Objective) else x for x in given]
        keys["own_objectives"] = {
            x.name: "maximise" if x.maximise else "minimise" for x in objectives
        }
    if constraints:
        keys["own_constraints"] = [each.name for each in constraints]
    return keys, {each.name: each.function for each in own}
