import shutil

import pytest
from helpers import ROOT

import wdn_opt


@pytest.fixture
def ferrara(tmp_path):
    """configs/ferrara.toml, with the stand-in's numbers in place of the published tables."""
    shutil.copytree(ROOT / "configs", tmp_path, dirs_exist_ok=True)
    inp = wdn_opt.load_problem("ferrara-standin").network.inp
    pipes = ["Pipe;Start node;End node;Length (km)"]
    pipes += [
        f"{i};{a};{b};{float(m) / 1000:.4f}".replace(".", ",")
        for i, a, b, m, *_ in (x.fields for x in inp.rows("PIPES"))
    ]
    nodes = ["Table 2", "Node,Demand (L/s)", "1,"] + [
        f"{x.fields[0]},{x.fields[2]}" for x in inp.rows("JUNCTIONS")
    ]
    (tmp_path / "ferrara-pipes.csv").write_text("\n".join(pipes))
    (tmp_path / "ferrara-nodes.csv").write_text("\n".join(nodes))
    return tmp_path / "ferrara.toml"


def test_two_tables_give_the_network_that_its_inp_file_does(ferrara, tmp_path):
    run = wdn_opt.run(ferrara, algorithm="auto", evaluations=2000, out=tmp_path / "r", report=False)
    (tmp_path / "ferrara-pipes.csv").unlink()
    expected = wdn_opt.evaluate("ferrara-standin", wdn_opt.load_run(tmp_path / "r").designs).summary
    assert run.front.entropy.tolist() == pytest.approx(expected.entropy, abs=1e-6)
    assert run.front.cost.tolist() == pytest.approx(expected.cost)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("ferrara-pipes.csv", "\n4;2;9;0,3249", "", "pipes = 76, but the tables give 75"),
        ("ferrara-nodes.csv", "L/s", "m3/h", "demand = 367, but the tables give 101.9"),
        ("ferrara-pipes.csv", "4;2;9;", "4;2;99;", "line 5: node '99'"),
        ("ferrara.toml", "headloss", "headlos", r"'network\.headlos'.*'headloss'"),
    ],
)
def test_faults_in_the_tables(ferrara, name, old, new, message):
    path = ferrara.with_name(name)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(wdn_opt.InputError, match=message):
        wdn_opt.load_problem(ferrara)
