"""The `epanet` engine: any network, at EPANET's own speed."""

from functools import lru_cache

import numpy as np

from wdn_opt.arrays import Designs, Ints
from wdn_opt.hydraulics.engine import DemandLaw, Solution, Watcher
from wdn_opt.hydraulics.epanet.open_network import OpenNetwork
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.model import Incidents, Problem

_MOST_OPEN = 8  # sets of equipment; each holds files open


class EpanetEngine:
    """Each set of equipment is written into the file and opened anew. Pipes are set in memory.

    If `is_plain`, EPANET runs by the file's own options, and none of its faults is corrected.
    """

    name = "epanet"

    def __init__(self, problem: Problem, law: DemandLaw = "fixed", is_plain: bool = False) -> None:
        if law == "logistic":
            raise ValueError("EPANET has only the power law")

        @lru_cache(_MOST_OPEN)
        def opened(equipment: bytes) -> OpenNetwork:
            design = problem.choices.existing
            design[problem.choices.equipment.first :] = np.frombuffer(equipment, design.dtype)
            return OpenNetwork(BuiltDesign(problem, design), law, is_plain)

        self._problem, self._opened, self.is_plain = problem, opened, is_plain

    def solve(
        self,
        designs: Designs,
        cases: Ints | None = None,
        incidents: Incidents | None = None,
        samples: int = 0,
        watcher: Watcher | None = None,
    ) -> Solution:
        problem, incidents = self._problem, incidents or Incidents.none(len(designs))
        cases = np.arange(len(problem.load_cases)) if cases is None else cases
        is_steady = not any(problem.load_cases[case].conditions.extended for case in cases)
        solution = Solution.blank(
            problem.network, len(designs), len(cases), steady=is_steady, samples=samples
        )
        alike: dict[bytes, list[int]] = {}
        for row, equipment in enumerate(designs[:, problem.choices.equipment.first :]):
            alike.setdefault(equipment.tobytes(), []).append(row)
        for key, rows in alike.items():
            self._opened(key).solve(designs, np.array(rows), cases, incidents, solution, watcher)
        return solution
