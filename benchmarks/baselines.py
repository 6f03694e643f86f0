"""What a user would write without wdn-opt."""

import ctypes
import tempfile
import warnings
from pathlib import Path

import numpy as np
import wntr
from common import random_designs, seconds
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.operators.sampling.rnd import IntegerRandomSampling

from wdn_opt.arrays import Designs, Floats
from wdn_opt.network import toolkit as en
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.model import Problem


def stock_nsga2() -> NSGA2:
    """As pymoo's documentation sets it up for integers."""
    return NSGA2(
        sampling=IntegerRandomSampling(),
        crossover=SBX(prob=1.0, eta=3.0, vtype=float, repair=RoundingRepair()),
        mutation=PM(prob=1.0, eta=3.0, vtype=float, repair=RoundingRepair()),
    )


def solve_alone(problem: Problem) -> float:
    """Seconds that EPANET takes to solve a random design that it has already been given."""
    library, clock, times = en.library(), ctypes.byref(ctypes.c_long()), []
    for design in random_designs(problem, 24):
        project = en.Project(BuiltDesign(problem, design).inp(problem.load_cases[0]))
        project.call("setoption", en.ACCURACY, 0.001)
        project.call("openH")

        def solve(handle: object = project.handle) -> None:
            library.EN_initH(handle, 10)
            library.EN_runH(handle, clock)

        times.append(seconds(solve, 10))
    return float(np.mean(times))


class Baseline:
    """For problems that size every pipe under one load case."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._folder = problem, tempfile.TemporaryDirectory()
        self.path = Path(self._folder.name, "network.inp")
        self.path.write_bytes(problem.network.inp.encoded())
        self._model = wntr.network.WaterNetworkModel(str(self.path))

    def simulator(self, design: Designs) -> tuple[Floats, Floats]:
        """Heads and flows from `EpanetSimulator`."""
        network, choices = self.problem.network, self.problem.choices
        for name, diameter in zip(network.link_ids, choices.of(choices.diameter, design)):
            self._model.get_link(name).diameter = diameter
        with warnings.catch_warnings(action="ignore"):
            results = wntr.sim.EpanetSimulator(self._model).run_sim(str(self.path.with_name("run")))
        head, flow = results.node["head"].iloc[0], results.link["flowrate"].iloc[0]
        return head[list(network.node_ids)].to_numpy(float), flow[list(network.link_ids)].to_numpy(
            float
        )
