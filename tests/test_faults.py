"""Small inputs that once went wrong. Pressures are EPANET 2.3's."""

import locale
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import DATA, SIZING, SMALL, problem_of, third_party
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from wntr.epanet.toolkit import ENepanet

import wdn_opt
from wdn_opt.compiled.cache import source_digest
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.runs.folder import locked
from wdn_opt.study.statistics import summarise

FAULTS = DATA / "faults"
AWKWARD = [
    "CV",
    "PATTERN",
    "Open",
    "INF",
    "1e999",
    "007",
    "MULTIPLY",
    "HEAD",
    '6"pvc',
    "nan",
    '"Main St"',
    "x" * 31,
]


def last_pressures(path, nodes):
    """From EPANET's own reading of the file as it stands."""
    epanet = ENepanet()
    epanet.ENopen(str(path), str(path.with_suffix(".rpt")), "")
    epanet.ENopenH()
    epanet.ENinitH(0)
    while True:
        epanet.ENrunH()
        found = [epanet.ENgetnodevalue(epanet.ENgetnodeindex(node), 11) for node in nodes]
        if not epanet.ENnextH():
            epanet.ENclose()
            return found


def catalogue_of(path, **units):
    keys = {
        "network": str(FAULTS / "village.inp"),
        "catalogues": {"a": {"file": str(path)}},
        "units": units,
    }
    problem = wdn_opt.load_problem(keys)
    return problem.config.catalogues["a"], " ".join(problem.notes)


@pytest.mark.parametrize("engine", ["epanet", "native"])
@pytest.mark.parametrize(
    ("name", "node", "pressure", "note"),
    [
        ("closed-off.inp", "A", 49.575, "dry zone"),
        ("pump-control.inp", "A", 29.778, "never start it"),
        ("emitter-kpa.inp", "A", 35.458, "is from 2.3"),
        ("gravity.inp", "X", 30.060, "read as by 2.2"),
        ("inch-mark.inp", "A", 49.151, ""),
        ("quoted-id.inp", "Main St", 49.151, ""),
        ("pattern-inf.inp", "A", 48.200, ""),
    ],
)
def test_the_pressure_and_the_note(name, node, pressure, note, engine):
    problem = wdn_opt.load_problem(FAULTS / name)
    found = wdn_opt.evaluate(problem, engine=engine)
    assert found.pressure[node].iloc[0] == pytest.approx(pressure, abs=0.002)
    assert found.summary.feasible[0]
    assert note in " ".join(problem.notes)


@pytest.mark.parametrize(
    ("name", "old", "new", "node", "pressure"),
    [
        ("gravity.inp", "[END]", "[LEAKAGE]\n[END]", "X", 30),
        ("emitter-kpa.inp", "Backflow Allowed YES", "", "A", 19.468),
    ],
)
def test_a_keyword_of_2_3_decides_the_reading(tmp_path, name, old, new, node, pressure):
    problem = problem_of(tmp_path, (FAULTS / name).read_text().replace(old, new))
    assert wdn_opt.evaluate(problem).pressure[node].iloc[0] == pytest.approx(pressure, abs=0.002)


@pytest.mark.parametrize("engine", ["epanet", "native"])
def test_a_sustaining_valve_that_would_shut_is_not_feasible(engine):
    assert not wdn_opt.evaluate(FAULTS / "psv.inp", engine=engine).summary.feasible[0]


def test_times_and_long_patterns_change_nothing_else():
    assert 54.835 < wdn_opt.evaluate(FAULTS / "report-step.toml").pressure.J1.iloc[0] < 55.009
    assert wdn_opt.evaluate(FAULTS / "odd-time.toml").pressure.J2.iloc[0] == pytest.approx(
        49.91, abs=0.03
    )
    plain, tiny = wdn_opt.evaluate(FAULTS / "long-pattern.toml").pressure.J2
    assert (plain, tiny) == pytest.approx((45.62, 45.62), abs=0.05)


def test_a_public_file_with_very_long_lines_opens():
    assert "long pattern" in " ".join(
        wdn_opt.load_problem(third_party("networks", "public", "2_Walski.inp")).notes
    )


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=40)
@given(
    ids=st.permutations(AWKWARD),
    order=st.permutations(range(10)),
    factors=st.sampled_from([3, 39, 40, 300]),
    seconds=st.sampled_from([0, 3600, 3660, 8399, 72_600]),
    times=st.sampled_from(
        ["", "REPORT TIMESTEP 0:20", "PATTERN START 0:45\nPATTERN TIMESTEP 0:30"]
    ),
)
def test_an_edit_changes_nothing_else_and_exports_what_it_solved(
    tmp_path, ids, order, factors, seconds, times
):
    a, b, c, pipe, valve, pump = ids[:6]
    # EPANET itself, which reads the export, can lose a pattern or curve whose ID has 31 bytes.
    pattern, curve, *_ = (name for name in ids[6:] if " " not in name and len(name) < 31)
    sections = [
        f"[JUNCTIONS]\n{a} 0 10 {pattern} ;{'long ' * factors}\n{b} 2 10\n{c} 1 0",
        "[RESERVOIRS]\nR 60\nW 10",
        "[TANKS]\nT 45 5 0 30 25 0",
        f"[PIPES]\n{pipe} R {a} 900 250 120\n{valve} {a} {b} 500 150 120 0 CV\n"
        f"3 {b} T 300 200 120\n4 {c} {b} 50 150 120",
        f"[PUMPS]\n{pump} W {c} HEAD {curve} PATTERN on",
        f"[CURVES]\n{curve} 10 45",
        f"[PATTERNS]\non 1\n{pattern} " + " ".join(str(0.5 + n % 7 / 5) for n in range(factors)),
        "[STATUS]",
        f"[TIMES]\nDURATION 24\n{times}",
        "[OPTIONS]\nUNITS LPS\nACCURACY 0.00001",
    ]
    a, b, c, pipe, valve, pump = (name.strip('"') if name[0] == '"' else name for name in ids[:6])
    base = {"time": seconds / 3600, "min_pressure": -999}
    fire = base | {"name": "fire", "extra_demand": {a: 15, b: 5}, "closed": [pump, valve]}
    cases = [base, base | {"extra_demand": {a: 1e-9}}, fire]
    text = "\n".join(sections[n] for n in order)
    problem = problem_of(
        tmp_path, text, **SIZING | {"decisions": [{"pipes": [pipe]}]}, load_cases=cases
    )
    plain, tiny, burning = wdn_opt.evaluate(problem, np.array([[2]])).pressure[[a, b]].to_numpy()
    assert tiny == pytest.approx(plain, abs=1e-5)
    for case, reported in ((problem.load_cases[0], plain), (problem.load_cases[2], burning)):
        (tmp_path / "out.inp").write_bytes(
            BuiltDesign(problem, np.array([2], np.uint8)).inp(case).encoded()
        )
        assert last_pressures(tmp_path / "out.inp", [a, b]) == pytest.approx(reported, abs=0.005)


def test_a_row_of_totals_is_no_size(tmp_path):
    (tmp_path / "prices.csv").write_text("Name,Bore,Rate\nA,50,10\nB,80,15\nTotal,130,25")
    with pytest.raises(wdn_opt.InputError, match="line 4: this looks like a row of totals"):
        catalogue_of(tmp_path / "prices.csv")


def test_the_bore_is_used_and_the_nominal_size_is_its_name():
    designs = wdn_opt.run(FAULTS / "nominal.toml").designs
    assert designs[["diameter", "size"]].to_numpy().tolist() == [[28.8, "32"]]


@pytest.mark.parametrize(
    ("name", "diameter", "cost"),
    [
        ("prices-inch.csv", 152.4, 100),
        ("prices-rate.csv", 28.8, 100),
        ("prices-units-row.csv", 28.8, 130.5),
    ],
)
def test_price_lists_are_read(name, diameter, cost):
    catalogue, _ = catalogue_of(FAULTS / name)
    assert (catalogue.diameter[0], catalogue.cost[0]) == (diameter, cost)


@pytest.mark.parametrize(
    ("text", "diameter", "names", "ratings", "note"),
    [
        (
            "OD (mm),Wall thickness (mm),PN,Price\n110,6.6,10,9\n110,10,16,12",
            [90, 96.8],
            ["110 PN16", "110 PN10"],
            [16, 10],
            "",
        ),
        (
            "Size;Inside diameter;Pressure class;Rate\nDN90;79,2 mm;PN10;7,50 EUR/m",
            [79.2],
            ["DN90 PN10"],
            [10],
            "",
        ),
        ("Outside diameter,SDR,Cost\n110,11,5", [90], ["110 SDR11"], [], ""),
        ('Nominal size,Cost\n1 1/2",3\n2 in,4', [38.1, 50.8], [], [], "taken as the bore"),
        ("Diameter,Class,Cost\n100,C,3\n100,D,4", [100, 100], ["100 C", "100 D"], [], "no rating"),
    ],
)
def test_price_lists_as_suppliers_write_them(tmp_path, text, diameter, names, ratings, note):
    (tmp_path / "p.csv").write_text(text)
    catalogue, notes = catalogue_of(tmp_path / "p.csv", pressure="bar")
    assert (catalogue.diameter, catalogue.name, catalogue.max_pressure) == (
        diameter,
        names,
        ratings,
    )
    assert note in notes


def test_a_workbook_is_a_table(tmp_path):
    assert catalogue_of(FAULTS / "prices.xlsx")[0].diameter
    book = openpyxl.Workbook()
    for name, price in (("PVC", 1.125), ("Iron", 2)):
        sheet = book.create_sheet(name)
        for row in (["Prices"], ["Bore", "Cost"], [101.625, price]):
            sheet.append(row)
    book.save(tmp_path / "p.xlsx")
    with pytest.raises(wdn_opt.InputError, match=r"p\.xlsx#PVC"):
        catalogue_of(tmp_path / "p.xlsx")
    catalogue, _ = catalogue_of(tmp_path / "p.xlsx#PVC")
    assert (catalogue.diameter, catalogue.cost) == ([101.625], [1.125])


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("price-typo", "larger size 68 is cheaper"),
        ("inches-as-mm", "pipe of 1, 2, 3, 4 mm"),
        ("wrong-roughness", "Hazen-Williams C of 0.0015"),
        ("too-slow", "Offer smaller pipes"),
        ("no-break-space", "no-break space"),
    ],
)
def test_a_likely_slip_is_named(cli, name, words):
    assert words in cli("run", FAULTS / f"{name}.toml", "--evaluations", 200, "--no-report").err


@pytest.mark.parametrize("name", ["no-demand-at-zero", "placeholder-diameter"])
def test_init_gives_a_config_that_designs_for_the_demand(cli, name):
    shutil.copy(FAULTS / f"{name}.inp", "town.inp")
    cli("init", "town.inp")
    run = wdn_opt.run("town.toml", evaluations=200)
    assert (run.is_feasible, run.info["warnings"]) == (True, [])


def test_a_load_case_without_demand_is_an_error():
    with pytest.raises(wdn_opt.InputError, match="no demand"):
        wdn_opt.run(FAULTS / "no-demand-at-zero.inp", settings=SIZING)


def test_a_folder_takes_one_run_at_a_time(cli, tmp_path):
    cli("run", "two-loop", "--out", "r", "--evaluations", 100, "--no-report")
    with locked(tmp_path / "r"):
        for flag in ("--overwrite", "--resume"):
            assert "another run is using it" in cli("run", "two-loop", "--out", "r", flag).err
    assert cli("run", "two-loop", "--out", "r", "--resume", "--no-report").code == 0


def test_a_kernel_is_stale_once_what_it_imports_changes(tmp_path, monkeypatch):
    monkeypatch.setattr("wdn_opt.compiled.cache._PACKAGE", tmp_path)
    (tmp_path / "kernel.py").write_text("from wdn_opt.part import step")
    digests = set()
    for text in ("step = 1", "step = 2"):
        (tmp_path / "part.py").write_text(text)
        source_digest.cache_clear()
        digests.add(source_digest(tmp_path / "kernel.py"))
    assert len(digests) == 2


def test_a_decimal_comma_locale_reads_networks(tmp_path, monkeypatch):
    made = shutil.which("localedef") and not subprocess.call(
        ["localedef", "-i", "de_DE", "-f", "UTF-8", tmp_path / "de"]
    )
    if not made:
        pytest.skip("no German locale can be made here")
    monkeypatch.setenv("LOCPATH", str(tmp_path))
    before = locale.setlocale(locale.LC_NUMERIC)
    locale.setlocale(locale.LC_NUMERIC, "de")
    try:
        assert problem_of(tmp_path, SMALL.replace("J1 10", "J1 10.5")).network.elevation[0] == 10.5
        assert locale.localeconv()["decimal_point"] == ","
    finally:
        locale.setlocale(locale.LC_NUMERIC, before)


def test_a_studys_medians_count_failures_as_worst():
    costs = {"lucky": [1, None, None, None, None], "steady": [5, 6, 7, None, 8]}
    rows = [
        {"case": "c", "variant": v, "status": "complete", "least_cost": x}
        for v, xs in costs.items()
        for x in xs
    ]
    others = (
        "hypervolume",
        "failure_tolerance",
        "success",
        "evaluations_to_target",
        "evaluations",
        "search_seconds",
    )
    medians = summarise(pd.DataFrame(rows).assign(**dict.fromkeys(others, np.nan))).median_cost
    assert medians.tolist() == pytest.approx([np.nan, 7], nan_ok=True)
