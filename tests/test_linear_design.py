import numpy as np
import pytest
import wntr
from helpers import SIZING, problem_of

import wdn_opt
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.maxent.linear_design import split_pipe_design
from wdn_opt.maxent.targets import maximum_entropy_flows


def lay_segments(problem, split, folder):
    """A WNTR model in which each pipe is a chain of its segments."""
    (folder / "base.inp").write_bytes(problem.network.source)
    model = wntr.network.WaterNetworkModel(str(folder / "base.inp"))
    for link, name in enumerate(problem.network.link_ids):
        pipe, used = model.get_link(name), np.flatnonzero(split.share[link] > 1e-9)
        joints = [f"{name}-{n}" for n in used[1:]]
        for joint in joints:
            model.add_junction(joint)
        nodes = [pipe.start_node_name, *joints, pipe.end_node_name]
        model.remove_link(name)
        for n, option in enumerate(used):
            length, diameter = (
                pipe.length * split.share[link, option],
                problem.choices.diameter[link, option],
            )
            model.add_pipe(f"{name}.{n}", nodes[n], nodes[n + 1], length, diameter, pipe.roughness)
    return model


@pytest.mark.parametrize("case", ["two-loop", "hanoi"])
def test_a_split_pipe_design_on_alfa_flows_carries_them(tmp_path, case):
    problem = wdn_opt.load_problem(case)
    drawn = Evaluator(problem).simulate(problem.choices.existing[None])
    flows = maximum_entropy_flows(problem.network, drawn.flow[0, 0])
    split = split_pipe_design(problem, flows[None], drawn.head[0], exact_case=0)
    model = lay_segments(problem, split, tmp_path)
    model.options.hydraulic.accuracy = 1e-5
    results = wntr.sim.EpanetSimulator(model).run_sim(file_prefix=str(tmp_path / "wntr"))
    carried = results.link["flowrate"].iloc[0][[f"{name}.0" for name in problem.network.link_ids]]
    assert carried.to_numpy() == pytest.approx(flows, rel=1e-3)
    pressure = results.node["pressure"].iloc[0][list(problem.network.node_ids[:-1])]
    assert pressure.min() == pytest.approx(30, abs=0.01)


def test_a_tree_by_hand(tmp_path):
    """All water goes through P3, of which as much as 28 m of head allows is the cheapest size."""
    problem = problem_of(tmp_path, **SIZING | {"decisions": [{"pipes": ["P1", "P3"]}]})
    split = split_pipe_design(problem, np.array([[0, -0.01, 0.025]]), np.full((1, 3), 60.0))

    def loss(length, flow, diameter):
        return 10.667 * length * (flow / 130) ** 1.852 / diameter**4.871

    available = min(28, 30 - loss(800, 0.01, 0.15))
    in_100 = (available - loss(1500, 0.025, 0.15)) / (
        loss(1500, 0.025, 0.1) - loss(1500, 0.025, 0.15)
    )
    assert split.share[0, 0] == pytest.approx(1)
    assert split.share[1, :4] == pytest.approx([in_100, 1 - in_100, 0, 0], abs=2e-3)
    assert split.rounded().tolist() == [0, 1]


@pytest.mark.parametrize(
    "case", ["hanoi", "two-loop", "ferrara-standin", "bengali-camp", "new-york"]
)
def test_alfa_lp_gives_one_feasible_design_near_its_target(case):
    front = wdn_opt.run(case, algorithm="alfa-lp").front
    assert front.feasible.tolist() == [True]
    assert front.alfa_share[0] > 0.97
