"""Small networks that were once misread, and systems that lack what is usual."""

import errno
import json
import shutil

import pytest
from helpers import DATA, command, problem_of

import wdn_opt

FAULTS = DATA / "faults"
PSI = 0.3048 / 0.4333


@pytest.mark.parametrize("engine", ["native", "epanet"])
@pytest.mark.parametrize(
    ("name", "node", "pressure"),
    [
        ("sprinklers", "B", 34.09),
        ("design-point-pump", "B", 75.61 * PSI),
        ("control-token", "A", 36.93),
        ("gpv-one-point", "B", 35.38),
    ],
)
def test_pressures_as_drawn(engine, name, node, pressure):
    found = wdn_opt.evaluate(FAULTS / f"{name}.inp", engine=engine)
    assert found.pressure[node].iloc[0] == pytest.approx(pressure, abs=0.01)


@pytest.mark.parametrize("name", ["sprinklers", "design-point-pump"])
def test_a_first_config_gives_a_design_that_serves_b(cli, name):
    shutil.copy(FAULTS / f"{name}.inp", "n.inp")
    assert (cli("init", "n.inp").code, cli("run", "n.toml", "--out", "r").code) == (0, 0)
    front = wdn_opt.load_run("r").front
    assert front.critical_node[0] == "B" and front.spare_pressure_m[0] >= 0


@pytest.mark.parametrize(
    ("old", "new"), [("25", "POWER 25"), ("200 165 400 100 600 700", "HEAD c")]
)
def test_the_other_old_forms_of_a_pump(tmp_path, old, new):
    text = (
        "[CURVES]\nc 0 200\nc 400 165\nc 600 100\n" + (FAULTS / "design-point-pump.inp").read_text()
    )
    old, new = (
        wdn_opt.evaluate(problem_of(tmp_path, text.replace("165 400", x))) for x in (old, new)
    )
    assert old.pressure.equals(new.pressure)


@pytest.mark.parametrize("engine", ["native", "epanet"])
def test_an_efficiency_curve_of_one_point_allows_for_speed(engine):
    found = wdn_opt.evaluate(FAULTS / "one-point-efficiency.toml", engine=engine)
    assert found.summary.energy[0] == pytest.approx(50_896, abs=5)


def test_a_network_that_fails_at_once_is_given_no_time(tmp_path):
    remarks = []
    wdn_opt.init(FAULTS / "stall.inp", tmp_path / "s.toml", tell=remarks.append)
    assert "The existing network fails: its" in remarks[-1]


def test_a_node_without_coordinates_has_no_geometry(tmp_path):
    notes = []
    wdn_opt.run(FAULTS / "no-xy.toml").export(1, tmp_path / "x.geojson", tell=notes.append)
    features = json.loads((tmp_path / "x.geojson").read_text())["features"]
    lost = [next(iter(f["properties"].values())) for f in features if f["geometry"] is None]
    assert lost == ["p3", "C"] and "node C has no coordinates" in notes[0]


def test_a_coordinate_system_of_another_place_is_warned_of(tmp_path):
    run, notes = wdn_opt.run(FAULTS / "no-xy.toml"), []
    run.export(1, tmp_path / "x.geojson", crs="EPSG:2154", tell=notes.append)
    assert notes[0].startswith("Warning: EPSG:2154") and "(France" in notes[0]
    run.export(1, tmp_path / "x.geojson", crs="EPSG:4258", tell=notes.append)
    assert sum(note.startswith("Warning") for note in notes) == 1


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks(cli, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, "no locks")

    monkeypatch.setattr("fcntl.flock", refuse)
    arguments = "run", FAULTS / "no-xy.toml", "--out", "r", "--no-report"
    assert (cli(*arguments).code, cli(*arguments, "--resume").code) == (0, 0)
    assert "holds an earlier run" in cli(*arguments).err


def test_numba_switched_off_gets_a_message(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    result = command("check", "two-loop")
    assert result.returncode == 2
    # On a slow machine, a line of progress comes first.
    assert result.stderr.removeprefix("Starting...\n").startswith("Error: NUMBA_DISABLE_JIT is set")


def test_a_mistyped_label_in_a_file_of_zones_is_named_once(tmp_path):
    zones = {name: {"file": str(tmp_path / "zones.csv")} for name in ("east", "west")}

    def notes(rows):
        (tmp_path / "zones.csv").write_text(f"id,zone\nJ1,east\nJ2,West\n{rows}")
        return [note for note in problem_of(tmp_path, zones=zones).notes if "zones.csv" in note]

    assert notes("") == []
    (note,) = notes("J2,east.\n")
    assert "1 of its 3 entries" in note and "'east.'" in note
