import numpy as np
import pandas as pd
import pytest
from helpers import SMALL, graph_table, paper, problem_of, simulate
from scipy.optimize import approx_fprime

import wdn_opt
from wdn_opt.maxent.calibration import Observation, Pipes, _Program
from wdn_opt.maxent.graph_file import read_graph

EXAMPLES = {name: x for name, x in paper("calibration").items() if name != "about"}
RUNS = [(name, run) for name, example in EXAMPLES.items() for run in example["runs"]]


def table_of(example, run):
    links = len(example["links"])
    parts = []
    for case, (external, losses) in enumerate(zip(example["external_flow"], run["head_loss_to"])):
        heads = [-losses.get(str(n), 0 if n == 1 else np.nan) for n in range(1, len(external) + 1)]
        known = {name: example[name] for name in run["known"]}
        part = graph_table(example["links"], external, head=[np.nan] * links + heads, **known)
        parts.append(part.assign(load_case=f"c{case}").iloc[links if case else 0 :])
    return pd.concat(parts).rename(columns={"flow": f"flow ({example['flow_unit']})"})


@pytest.mark.parametrize(("name", "run"), RUNS, ids=lambda x: x if isinstance(x, str) else x["run"])
def test_the_runs_of_the_thesis(name, run):
    found = wdn_opt.calibrate(table_of(EXAMPLES[name], run))
    assert found.entropy == pytest.approx(run["entropy"], abs=1e-3)
    columns = {
        "link_flow": "flow_c0",
        "characteristic": "characteristic",
        "characteristic_share": "share",
    }
    for key in columns.keys() & run.keys():
        assert found.pipes[columns[key]].tolist() == pytest.approx(run[key], rel=5e-3)


def test_the_stated_accuracy_is_what_example_2_gives():
    example = EXAMPLES["example-2"]
    found = wdn_opt.calibrate(table_of(example, example["runs"][0]))
    ratio = found.pipes.characteristic / example["true_characteristic"]
    assert f"factor of up to {np.maximum(ratio, 1 / ratio).max():.0f}" in found.notes[-1]


def test_gradients_match_finite_differences():
    example = EXAMPLES["example-2"]
    file = read_graph(table_of(example, example["runs"][3]))
    seen = [
        Observation(graph, np.arange(7), file.heads[case]) for case, graph in file.graphs.items()
    ]
    program = _Program(seen, Pipes(file.length / file.diameter**4.87, np.full(7, 1e-5), 1.852), 1)
    x = np.random.default_rng(0).normal(0, 0.01, program.size)
    numerical = approx_fprime(x, lambda x: program.objective(x)[0])
    assert program.objective(x)[1] == pytest.approx(numerical, abs=1e-5)
    assert program.imbalance_gradient(x) == pytest.approx(
        approx_fprime(x, program.imbalance), abs=1e-4
    )


@pytest.mark.parametrize(
    "text", [SMALL, SMALL.replace(" 130 0", " 0.012 4").replace("LPS", "LPS\nHEADLOSS C-M")]
)
def test_a_calibrated_copy_gives_the_measured_pressures(tmp_path, text):
    (tmp_path / "measured.csv").write_text("Survey\n\nNode;Pressure (bar)\nJ2;4,0\n")
    found = wdn_opt.calibrate(problem_of(tmp_path, text), tmp_path / "measured.csv")
    found.export(tmp_path / "calibrated.inp")
    _, results = simulate(tmp_path / "calibrated.inp")
    assert results.node["pressure"].J2[0] == pytest.approx(4.0 * 10.2, abs=0.02)
    assert found.pipes.flow_base.tolist() == pytest.approx(
        1000 * results.link["flowrate"].iloc[0], rel=1e-3
    )
    assert "; the old main" in (tmp_path / "calibrated.inp").read_text()


def test_heads_that_contradict_the_directions_are_reported(tmp_path):
    measured = pd.DataFrame({"node": ["J1", "J2"], "pressure": [40, 45]})
    found = wdn_opt.calibrate(problem_of(tmp_path), measured)
    assert found.head_misfit > 3
    assert "contradict" in found.notes[-2]


def test_without_a_measured_head_the_mean_roughness_stays(tmp_path):
    found = wdn_opt.calibrate(problem_of(tmp_path))
    assert np.exp(np.log(found.pipes.roughness).mean()) == pytest.approx(130)


def test_an_unknown_node_and_a_pumped_network_are_refused(tmp_path):
    with pytest.raises(wdn_opt.InputError, match=r"line 2: .*no junction 'J22'.*'J2'"):
        wdn_opt.calibrate(problem_of(tmp_path), pd.DataFrame({"node": ["J22"], "pressure": [40]}))
    with pytest.raises(wdn_opt.InputError, match="cannot model pumps"):
        wdn_opt.calibrate({"network": "wntr:Net1"})
