"""Call a researcher's functions on solved designs, and check what comes back."""

import threading
from collections.abc import Collection
from typing import Any

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats, Ints
from wdn_opt.compiled.blocks import by_design
from wdn_opt.errors import ObjectiveError
from wdn_opt.hydraulics.engine import Solution
from wdn_opt.problem.model import Problem
from wdn_opt.problem.objectives import Batch

_ONE_AT_A_TIME = threading.RLock()  # so that a function need not be safe for threads


class OwnFunctions:
    """Those of its objectives that are `wanted`, and all its constraints."""

    def __init__(self, problem: Problem, wanted: Collection[str]) -> None:
        self._problem, functions = problem, problem.functions
        self.objectives = [n for n in problem.own_objectives if n in wanted and n in functions]
        self.constraints = [name for name in problem.own_constraints if name in functions]
        self.names = self.objectives + self.constraints
        self._cases = [problem.load_cases[number] for number in problem.ordinary_cases]

    def is_due(self, cases: Ints) -> bool:
        """The functions see all ordinary load cases at once."""
        return bool(self.names) and np.array_equal(cases, self._problem.ordinary_cases)

    def __call__(self, designs: Designs, solution: Solution) -> tuple[Floats, Floats]:
        """[design, objective] and [design, constraint]. Unsolved designs are left at 0."""
        values = np.zeros((len(designs), len(self.names)))
        is_due = np.asarray(by_design(solution.converged, len(designs)).all(axis=1))
        if not self.objectives:  # the existing network may be no design
            is_due &= (designs != self._problem.choices.existing).any(axis=1)
        if is_due.any():
            batch = self._batch(designs, solution, is_due)
            values[is_due] = np.column_stack([self._checked(name, batch) for name in self.names])
        return values[:, : len(self.objectives)], values[:, len(self.objectives) :]

    def _batch(self, designs: Designs, solution: Solution, is_due: Bools) -> Batch:
        network, choices, cases = self._problem.network, self._problem.choices, self._cases
        elevation, designs = network.elevation[: network.junctions], designs[is_due]

        def read(array: Floats) -> Floats:
            return by_design(array, len(is_due))[is_due]

        def level(head: Floats) -> Floats:
            tanks = choices.equipment.fittings(designs)
            floor = np.where(tanks.is_built, tanks.floor, np.nan)
            return read(head[:, :, network.tank_nodes]) - floor[..., None, :]

        pressure = read(solution.head)[..., : network.junctions] - elevation
        arrays: dict[str, Any] = {
            "pressure": pressure,
            "demand": np.broadcast_to([case.demand for case in cases], pressure.shape),
            "flow": read(solution.flow),
            "diameter": choices.of(choices.diameter, designs),
            "length": network.length.view(),
            "options": designs,
            "required_pressure": np.array([case.required_head for case in cases]) - elevation,
            "lowest_level": level(solution.lowest_head),
            "highest_level": level(solution.highest_head),
        }
        for array in arrays.values():
            array.flags.writeable = False
        return Batch(
            **arrays,
            load_cases=tuple(case.name for case in cases),
            junction_ids=tuple(network.node_ids[: network.junctions]),
            link_ids=tuple(network.link_ids),
            tank_ids=tuple(network.tank_ids),
        )

    def _checked(self, name: str, batch: Batch) -> Floats:
        kind = "constraint" if name in self.constraints else "objective"
        try:
            with _ONE_AT_A_TIME:
                values = np.asarray(self._problem.functions[name](batch), float)
        except Exception as reason:
            raise ObjectiveError(
                f"{kind} '{name}': its function failed with {type(reason).__name__}: {reason}. "
                "It must take a wdn_opt.Batch and return numbers."
            ) from reason
        if values.shape != (len(batch),):
            raise ObjectiveError(
                f"{kind} '{name}': its function returned the shape {values.shape} for "
                f"{len(batch)} designs. Return one number for each: reduce over every other axis."
            )
        if not np.isfinite(values).all():
            raise ObjectiveError(
                f"{kind} '{name}': its function returned NaN or infinity. Give every design a "
                "finite number, even one with negative pressures or with pipes that carry nothing."
            )
        return values
