import numpy as np
import pytest
from helpers import SIZING, problem_of, random_designs
from test_devices import with_device

from wdn_opt.assessment.confirmation import confirm
from wdn_opt.hydraulics.native.setup import build_system
from wdn_opt.hydraulics.sensitivity.estimates import Probes, Sensitivities

TREE = """\
[JUNCTIONS]
A 0 10
B 5 15
C 3 8
D 1 0
[RESERVOIRS]
R 80
[PIPES]
1 R A 900 200 {0} 4
2 A B 700 150 {0}
3 C A 500 100 {0}
4 B D 100 100 {0}
[OPTIONS]
UNITS LPS
HEADLOSS {1}
"""


def estimated_and_true(problem, design, changes, engine):
    """Changes in every junction's head: [change, load case and junction]."""
    cases, junctions = np.arange(len(problem.load_cases)), problem.network.junctions
    designs = np.tile(design, (len(changes) + 1, 1))
    for row, (decision, option) in enumerate(changes, 1):
        designs[row, decision] = option
    solved = confirm(problem, designs, engine=engine)
    found = Sensitivities(problem, build_system(problem)).at(
        design, solved.head[0], solved.flow[0], cases
    )
    count = len(cases) * junctions
    moment, node = np.divmod(np.arange(count), junctions)
    influence = found.influence(Probes(moment, np.arange(count), node, np.ones(count)))
    estimated = np.array([influence[d] * found.push[d, o, moment] for d, o in changes])
    forward = [found.head_change(row)[:, :junctions].ravel() for row in designs[1:]]
    assert estimated == pytest.approx(np.array(forward), rel=1e-3, abs=1e-5)
    return estimated, (solved.head[1:] - solved.head[0])[..., :junctions].reshape(-1, count)


@pytest.mark.parametrize("engine", ["native", "epanet"])
@pytest.mark.parametrize(
    "device", ["PRV", "PSV", "FCV", "three-point pump", "emitters", "pressure-driven demand"]
)
@pytest.mark.parametrize("seed", [2, 5])
def test_small_steps_agree_with_finite_differences(tmp_path, seed, device, engine):
    problem = problem_of(
        tmp_path,
        with_device(seed, device),
        catalogues={"c": {"diameter": [150, 150.05], "cost": [1, 2]}},
        decisions=[{"pipes": "all"}],
        load_cases=[{}, {"multiplier": 1.4}, {"closed": ["P0"]}],
    )
    design = np.zeros(len(problem.choices.sizes), np.uint8)
    estimated, true = estimated_and_true(
        problem, design, [(d, 1) for d in range(len(design))], engine
    )
    assert np.abs(true).max() > 2e-4
    assert estimated == pytest.approx(true, rel=0.02, abs=0.002 * np.abs(true).max())


@pytest.mark.parametrize("cases", [1, 19])
@pytest.mark.parametrize("formula", [(120, "H-W"), (0.1, "D-W"), (0.012, "C-M")])
def test_a_whole_step_is_exact_on_a_tree(tmp_path, formula, cases):
    problem = problem_of(
        tmp_path,
        TREE.format(*formula),
        **SIZING | {"decisions": [{"pipes": "all", "action": ["replace", "duplicate"]}]},
        load_cases=[{"multiplier": 1 + n / 10} for n in range(cases)],
    )
    changes = [(decision, option) for decision in range(4) for option in range(9)]
    estimated, true = estimated_and_true(problem, random_designs(problem, 1)[0], changes, "epanet")
    assert np.abs(true).max() > 10
    assert estimated == pytest.approx(true, rel=1e-4, abs=1e-3)
