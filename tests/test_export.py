import tomllib

import pytest
import wntr
from helpers import CASES, DATA, SIZING, SMALL, problem_of, simulate

import wdn_opt


@pytest.mark.parametrize("case", CASES)
def test_an_export_gives_the_reported_pressures_in_wntr(tmp_path, case):
    run = wdn_opt.run(case, evaluations=3000)
    reported = wdn_opt.evaluate(case, run.designs).pressure
    for load_case in run.problem.load_cases:
        number = run.export("knee", tmp_path / "design.inp", load_case=load_case.name)
        model, results = simulate(tmp_path / "design.inp")
        pressure = results.node["pressure"].iloc[0][model.junction_name_list]
        assert pressure.to_numpy() == pytest.approx(reported.loc[number, load_case.name], abs=0.005)
        assert (
            pressure.to_numpy() + run.problem.network.elevation[: len(pressure)]
            > load_case.min_head - 0.005
        ).all()


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_only_what_the_design_changes_is_changed(tmp_path, encoding):
    text = SMALL.replace("[END]", "[COORDINATES]\nJ1\t1.50  2 ;café\n[END]\nnotes").replace(
        "\n", "\r\n"
    )
    (tmp_path / "town.inp").write_bytes(text.encode(encoding))
    keys = {"catalogues": {"c": {"diameter": [300], "cost": [1]}}, "decisions": [{"pipes": ["P1"]}]}
    wdn_opt.run(tmp_path / "town.inp", settings=keys).export(1, tmp_path / "out.inp")
    assert (tmp_path / "out.inp").read_bytes() == text.replace("1000 200", "1000 300").encode(
        encoding
    )


def test_parallel_pipes_get_unique_legal_ids(tmp_path):
    long = "é" * 15 + "a"
    text = SMALL.replace("P1", long).replace("P2", "P").replace("P3", "P_dup")
    keys = SIZING | {
        "decisions": [{"pipes": "all", "action": "duplicate", "together": True}],
        "limits": {"min_pressure": 45},
    }
    wdn_opt.run(problem_of(tmp_path, text, **keys)).export("cheapest", tmp_path / "out.inp")
    ids = wdn_opt.load_problem(tmp_path / "out.inp").network.link_ids
    assert len(set(ids)) == 6
    assert max(len(name.encode()) for name in ids) <= 31


@pytest.mark.parametrize(
    "name", ["saved-by-23", "utf16", "bom-no-title", "undefined-default-pattern"]
)
def test_exports_of_faulty_files_open_in_epanet(tmp_path, name):
    wdn_opt.run(DATA / "inp" / f"small-{name}.inp", settings=SIZING).export(
        "best", tmp_path / "out.inp"
    )
    epanet = wntr.epanet.toolkit.ENepanet()
    epanet.ENopen(*(str(tmp_path / f"out.{suffix}") for suffix in ("inp", "rpt", "bin")))
    assert epanet.ENgetcount(2) == 3
    epanet.ENclose()


def test_picking_a_design(cli, tmp_path):
    cli("run", "two-loop", "--out", "r", "--evaluations", 5000, "--no-report")
    run = wdn_opt.load_run("r")
    front = run.front
    assert (run.pick("cheapest"), run.pick("best"), run.pick(3)) == (1, len(front), 3)
    assert 1 < run.pick("knee") < len(front)
    assert run.pick(budget=front.cost[4] + 1) == 5
    assert "design 5" in cli("export", "r", "--budget", front.cost[4], "-o", "a.inp").out
    for arguments, word in [
        (["knie"], "'knee'"),
        ([999], "designs 1 to"),
        (["--budget", 5], "too little"),
        ([1, "--load-case", "x"], "no load case"),
    ]:
        result = cli("export", "r", *arguments, "-o", "b.inp")
        assert (result.code, word in result.err) == (2, True)
    assert "already exists" in cli("export", "r", 1, "-o", "a.inp").err
    assert not (tmp_path / "b.inp").exists()


@pytest.mark.parametrize("name", ["Net1", "Net2", "Net3"])
def test_init_writes_a_config_that_runs(cli, tmp_path, name):
    (tmp_path / "my town.inp").write_bytes(
        wdn_opt.load_problem({"network": f"wntr:{name}"}).network.source
    )
    assert cli("init", "my town.inp").code == 0
    text = (tmp_path / "my town.toml").read_text()
    assert "PLACEHOLDERS" in text
    assert tomllib.loads(text)["units"]["flow"] == "GPM"
    assert cli("run", "my town.toml", "--evaluations", 200, "--no-report").code == 0
    assert cli("init", "my town.inp").code == 2
