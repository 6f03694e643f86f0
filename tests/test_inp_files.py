import codecs
import json

import pandas as pd
import pytest
from helpers import DATA, SMALL, problem_of, third_party

import wdn_opt
from wdn_opt.files import reading
from wdn_opt.network import reader

# EPANET 2.3's lowest and mean pressure heads in m.
SMALL_FILES = {
    "cm": (42.007, 44.527),
    "dw": (43.442, 45.585),
    "minor": (42.695, 44.95),
    "no-units": (14.63, 14.935),
    **dict.fromkeys(
        [
            *("bom-no-title", "cms", "cp1252-title", "kpa", "psi-lps", "saved-by-23", "sg"),
            *("undefined-default-pattern", "utf16", "utf8-id"),
        ],
        (42.873, 45.145),
    ),
}
DEVICES = """\
[JUNCTIONS]
A 0 0
B 0 0
C 0 {q}
D 0 0
E 0 0
[RESERVOIRS]
R 10
[PIPES]
P C D 100 200 130
Q B C 100 200 130
S E R 100 200 130
[PUMPS]
U R A HEAD K
[VALVES]
V A B 200 PRV {p}
F D E 200 FCV {q}
[CURVES]
K {q} 70
[OPTIONS]
UNITS {flow}
PRESSURE {pressure}
"""


def pressures(source):
    return wdn_opt.evaluate(source).pressure.iloc[0]


@pytest.mark.parametrize("name", SMALL_FILES)
def test_small_files(name):
    found = pressures(DATA / "inp" / f"small-{name}.inp")
    assert (found.min(), found.mean()) == pytest.approx(SMALL_FILES[name], abs=0.002)


def test_third_party_files(cli):
    expected = pd.read_csv(third_party("inp-files", "expected.csv")).query(
        "file != 'small-leakage.inp'"
    )
    for name, junctions, lowest, mean in expected.itertuples(index=False):
        (design,) = json.loads(cli("evaluate", third_party("inp-files", name), "--json").out)
        found = pd.Series(design["load_cases"][0]["pressure_m"])
        assert (name, len(found)) == (name, junctions)
        assert (found.min(), found.mean()) == pytest.approx((lowest, mean), abs=0.02), name
    assert len(pressures(third_party("exeter", "EXN.inp"))) == 1891


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("cp1252"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.encode("utf-32"),
        lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r").encode(),
        lambda text: text.replace("[END]", "").encode() + b"\x1a" + bytes(300),
        lambda text: text.replace(
            "UNITS LPS", "Units SI\nSEGMENTS 100\nHYDRAULICS USE gone.hyd"
        ).encode(),
        lambda text: text.replace("[JUNCTIONS]", "  [junc]").encode(),
        lambda text: text.replace(
            "[END]", "[COORDINATES]\nghost 1 2\nR x\n[END]\nrubbish"
        ).encode(),
        lambda text: text.replace("[END]", "PATTERN day\n[PATTERNS]\n1 3.0").encode(),
        lambda text: text.replace(
            "[END]", "[CONTROLS]\nLINK P1 CLOSED AT TIME 0 DISABLED"
        ).encode(),
        lambda text: text.replace("the old main", "x" * 3000).encode(),
    ],
)
def test_each_kind_of_fault(tmp_path, save):
    path = tmp_path / "réseau 北.inp"
    path.write_bytes(save(SMALL.replace("J2", "Nœud")))
    assert pressures(path)["Nœud"] == pytest.approx(42.873, abs=0.002)


@pytest.mark.parametrize(
    ("flow", "q", "pressure", "p"),
    [
        ("LPS", 20, "METERS", 30),
        ("CMS", 0.02, "BAR", 2.9406),
        ("LPM", 1200, "PSI", 42.648),
        ("MLD", 1.728, "KPA", 294.06),
        ("CMD", 1728, "FEET", 98.425),
    ],
)
def test_flow_and_pressure_units_reach_pumps_and_valves(tmp_path, flow, q, pressure, p):
    found = wdn_opt.evaluate(
        problem_of(
            tmp_path,
            DEVICES.format(flow=flow, q=q * 0.5, pressure=pressure, p=p).replace(
                f"K {q * 0.5}", f"K {q}"
            ),
        )
    )
    assert found.pressure[["A", "B"]].iloc[0].tolist() == pytest.approx([80, 30], abs=0.01)
    assert found.flow[["U", "F"]].iloc[0].tolist() == pytest.approx([0.02, 0.01], rel=1e-3)


def test_what_was_assumed_is_said(cli):
    assert "assumed GPM" in cli("evaluate", DATA / "inp" / "small-no-units.inp").err
    assert (
        "default pattern"
        in cli("evaluate", DATA / "inp" / "small-undefined-default-pattern.inp").err
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[END]", "[LEAKAGE]\nP1 1 0.1", r"line 15: the \[LEAKAGE\] section"),
        ("[END]", "[VALVES]\nV J1 J2 100 PCV 50", "line 15: a PCV valve"),
        ("[END]", "BACKFLOW ALLOWED NO\n[EMITTERS]\nJ1 1", "line 14: BACKFLOW"),
        ("[END]", "[DEMNDS]\nJ1 5", r"line 14: .*\[DEMNDS\].*'DEMANDS'"),
        ("P2 J1 J2", "P2 J1 J9", "line 10: EPANET error 203: undefined node"),
        ("800 150", "800 wide", "line 10: EPANET error 202"),
        ("P3 R", "P2 R", "line 11: EPANET error 215: duplicate ID"),
        ("UNITS LPS", "UNITS BUCKETS", "line 13: EPANET error 213"),
        ("J2 12 15", "J2 12 15\nJ3 1 1", "line 6: .*J3"),
        ("800 150", "800 " + "9x" * 200, "line 10: too long"),
        ("R 60", "R nan", "line 7: .*not finite"),
        ("150 130", "150 0", "line 10: .*roughness"),
        (SMALL, "hello", r"no \[PIPES\]"),
    ],
)
def test_refusals_give_the_reason_and_the_line(tmp_path, old, new, message):
    with pytest.raises(wdn_opt.InputError, match=rf"town\.inp.*{message}"):
        problem_of(tmp_path, SMALL.replace(old, new))


@pytest.mark.parametrize(("module", "limit"), [(reading, "MAX_FILE_BYTES"), (reader, "MAX_LINKS")])
def test_too_large_is_refused(tmp_path, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(wdn_opt.InputError, match="the limit of"):
        problem_of(tmp_path)
