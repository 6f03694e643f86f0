"""EPANET on the very text that `export` writes, as an engineer would run it."""

import numpy as np

from wdn_opt import deadline
from wdn_opt.arrays import Designs, Ints
from wdn_opt.hydraulics.engine import Solution, Watcher
from wdn_opt.hydraulics.epanet import driver
from wdn_opt.hydraulics.epanet.model import blank_cursor
from wdn_opt.hydraulics.epanet.opening import addresses, decided_pipes, model_of
from wdn_opt.hydraulics.pumping import build_tariff
from wdn_opt.network import toolkit as en
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.model import Incidents


class ExportedFiles:
    """An engine for one design. It opens a file for each scenario, and so suits only a few."""

    name = "epanet"

    def __init__(self, built: BuiltDesign) -> None:
        self._built = built
        self.warnings: dict[tuple[int, str], list[str]] = {}  # by load case and scenario's name

    def solve(
        self,
        designs: Designs,
        cases: Ints | None = None,
        incidents: Incidents | None = None,
        samples: int = 0,
        watcher: Watcher | None = None,
    ) -> Solution:
        built, network, count = self._built, self._built.network, len(designs)
        cases = np.arange(len(built.load_cases)) if cases is None else cases
        solution = Solution.blank(network, count, len(cases), steady=False)
        # The file holds the design and the incident already.
        pipes, nothing = decided_pipes(built.problem, np.zeros(0, int)), Incidents.none(count)
        given = pipes, build_tariff(network, None), designs, nothing, np.zeros((count, 0))
        for row, column in np.ndindex(count, len(cases)):
            case = built.load_cases[cases[column]].with_incident(network, incidents or nothing, row)
            with en.Project(built.inp(case), keeps_warnings=True) as project:
                model = model_of(project, network, case, True)
                model = model._replace(may_settle=False)  # the file runs to its end
                place = np.array([row]), column, blank_cursor(network)
                driver.solve_designs(addresses(), model, *given, *place, solution)
                self.warnings[int(cases[column]), case.name] = project.warnings()
            deadline.current().check()
        return solution
