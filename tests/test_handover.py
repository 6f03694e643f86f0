"""Workbooks, map layers and drawings, against EPANET's solution of the exported network."""

import json
import re
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
import wntr
from helpers import PRICES, SIZING, TOWN, TOWN_KEYS, problem_of

import wdn_opt

PSI, GPM, FOOT = 0.3048 / 0.4333, 6.30901964e-5, 0.3048


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    wdn_opt.run(problem_of(folder, TOWN, **TOWN_KEYS), out=folder / "run", report=False)
    return wdn_opt.load_run(folder / "run")


def epanet(run, folder, load_case):
    run.export("cheapest", folder / "design.inp", load_case=load_case)
    model = wntr.network.WaterNetworkModel(str(folder / "design.inp"))
    found = wntr.sim.EpanetSimulator(model).run_sim(str(folder / "solved"))
    return model, *(
        pd.DataFrame({k: v.iloc[0] for k, v in x.items()}) for x in (found.node, found.link)
    )


def sheets_of(run, folder, design="cheapest"):
    run.export(design, folder / "design.xlsx")
    book = openpyxl.load_workbook(folder / "design.xlsx")
    assert {cell.data_type for sheet in book for row in sheet for cell in row} <= set("snb")
    tables = {sheet.title: list(sheet.values) for sheet in book}
    return {name: pd.DataFrame(rows[1:], columns=rows[0]) for name, rows in tables.items()}


def assert_agrees_with_epanet(run, folder, pipes, nodes):
    model, heads, links = epanet(run, folder, "peak")
    pipes, nodes = pipes.set_index("pipe"), nodes.set_index("node")
    assert list(pipes.index) == ["=A1", "1e3", "3", "4"]
    assert list(nodes.index) == ["007", "=1+1", "#N/A"]
    for name, row in pipes.iterrows():
        pipe = model.get_link(name)
        assert (row["from"], row["to"]) == (pipe.start_node_name, pipe.end_node_name)
        loss = abs(heads["head"][row["from"]] - heads["head"][row["to"]])
        expected = pipe.length / FOOT, links.flowrate[name] / GPM, links.velocity[name] / FOOT
        found = row[["length (ft)", "flow (GPM)", "velocity (ft/s)", "head loss (psi)"]]
        assert list(found) == pytest.approx([*expected, loss / PSI], rel=1e-3, abs=1e-3)
        assert row.cost == pytest.approx(PRICES.get(row["size"], 0) * pipe.length / FOOT)
    (twin,) = set(model.pipe_name_list) - set(pipes.index)
    main = pipes.loc["=A1"]
    assert (main.action, main["old diameter (in)"]) == ("duplicate", 6)
    assert main["new diameter (in)"] == pytest.approx(model.get_link(twin).diameter / 0.0254)
    assert main["parallel flow (GPM)"] == pytest.approx(links.flowrate[twin] / GPM, rel=1e-3)
    fires = [epanet(run, folder, f"fire:{name}")[1].pressure for name in ("007", "=1+1")]
    for case, pressure, least in (("peak", heads.pressure, 40), ("fire", np.minimum(*fires), 20)):
        expected = pytest.approx(list(pressure[nodes.index] / PSI), abs=0.01)
        assert list(nodes[f"pressure, {case} (psi)"]) == expected
        assert list(nodes[f"minimum, {case} (psi)"]) == pytest.approx([least] * 3)


def test_the_workbook(run, tmp_path):
    sheets = sheets_of(run, tmp_path)
    assert list(sheets) == ["Summary", "Quantities", "Pipes", "Nodes", "Hydrants", "Front"]
    assert_agrees_with_epanet(run, tmp_path, sheets["Pipes"], sheets["Nodes"])
    summary = sheets["Summary"].set_index("figure")
    totals = [sheets[name].cost.sum() for name in ("Quantities", "Pipes")]
    assert [*totals, summary["design 1"]["Cost (USD)"]] == pytest.approx([run.front.cost[0]] * 3)
    assert list(summary.loc["Meets every limit"]) == ["yes", "no"]
    bill = sheets["Quantities"]
    assert list(bill["rate (per ft)"]) == pytest.approx(list(bill["size"].map(PRICES)))
    hydrants = sheets["Hydrants"]
    assert (hydrants["available before (GPM)"] < 500).all()
    assert (hydrants["available after (GPM)"] >= 500).all()
    assert not [
        name for sheet in sheets.values() for name in sheet if re.search(r"\(m\)|_m$", name)
    ]


def test_the_bill_of_quantities_holds_the_energy(tmp_path):
    text = TOWN.replace("R 190", "R 190\nW 0\n[PUMPS]\nP W 007 HEAD c\n[CURVES]\nc 400 180")
    keys = TOWN_KEYS | {"objectives": ["cost"], "energy": {"price": 0.1, "years": 20}}
    run = wdn_opt.run(problem_of(tmp_path, text, **keys))
    sheets = sheets_of(run, tmp_path)
    assert "Front" not in sheets
    bill = sheets["Quantities"].set_index("action").cost
    assert (bill["pumping energy"], bill.sum()) == pytest.approx(
        list(run.front.loc[0, ["energy", "cost"]])
    )


def test_the_map_layer(run, cli, tmp_path):
    assert "kept as they are" in cli("export", run.folder, 1, "-o", "a.geojson").err
    features = json.loads((tmp_path / "a.geojson").read_text())["features"]
    pipes, nodes = (
        pd.DataFrame(f["properties"] for f in features if f["geometry"]["type"] == kind)
        for kind in ("LineString", "Point")
    )
    assert_agrees_with_epanet(run, tmp_path, pipes, nodes)
    assert features[0]["geometry"]["coordinates"] == [[500000, 0], [500400, -100], [500900, 0]]


def test_coordinates_are_converted(run, cli, tmp_path):
    result = cli("export", run.folder, 1, "-o", "a.geojson", "--crs", "EPSG:32631")
    assert (result.code, result.err) == (0, "")
    start, _, end = json.loads((tmp_path / "a.geojson").read_text())["features"][0]["geometry"][
        "coordinates"
    ]
    # UTM zone 31 has its origin on the equator at 3 degrees east, and a scale of 0.9996 there.
    assert [*start, *end] == pytest.approx([3, 0, 3 + 900 / 0.9996 / 111_319.5, 0], abs=1e-6)


@pytest.mark.skipif(not shutil.which("ogrinfo"), reason="needs GDAL")
def test_gdal_opens_the_map_layer(run, tmp_path):
    run.export(1, tmp_path / "a.geojson", crs="EPSG:32631")
    listing = subprocess.check_output(["ogrinfo", "-al", tmp_path / "a.geojson"], text=True)
    assert "Feature Count: 7" in listing and "node (String) = 007" in listing


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("a.geojson", "--crs", "EPSG:0"), "no coordinate system"),
        (("a.geojson", "--crs", "EPSG:4326"), "lie outside"),
        (("a.xlsx", "--crs", "EPSG:32631"), "is for map layers"),
        (("a.xlsx", "--load-case", "fire:007"), "only an .inp file"),
        (("missing/a.pdf",), "cannot be written"),
    ],
)
def test_a_bad_export_writes_nothing(run, cli, tmp_path, arguments, words):
    result = cli("export", run.folder, 1, "-o", *arguments)
    assert result.code == 2 and words in result.err
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs poppler")
def test_the_drawing_and_its_schedule(run, tmp_path):
    run.export(1, tmp_path / "a.PDF")
    text = subprocess.check_output(["pdftotext", "-layout", tmp_path / "a.PDF", "-"], text=True)
    after, before, schedule, _ = text.split("\f")
    assert "changed pipe" in after and "=A1" in after and "below its minimum" not in after
    assert "hydrant short of flow (2)" in before
    assert re.search(rf"total .* {run.front.cost[0]:,.0f}", schedule)
    assert re.search(r"1e3 +007 +=1\+1 +replace +2,500", schedule)


def test_a_design_without_work_or_coordinates_can_be_exported(tmp_path):
    keys = SIZING | {"objectives": ["cost"], "decisions": [{"pipes": "all", "action": "replace"}]}
    run, notes = wdn_opt.run(problem_of(tmp_path, **keys), out=tmp_path / "run"), []
    assert sheets_of(run, tmp_path)["Quantities"].empty
    for kind in ("pdf", "geojson"):
        run.export(1, tmp_path / f"a.{kind}", tell=notes.append)
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    assert notes == ["the network has no coordinates, so the layer is a schematic"]


def test_one_long_main_does_not_shrink_the_town(tmp_path):
    problem = problem_of(tmp_path, TOWN.replace("R 500000 0", "R 400000 0"), **TOWN_KEYS)
    axes = wdn_opt.plot_design(wdn_opt.run(problem), "cheapest").axes[0]
    assert 500_000 < axes.get_xlim()[0] < 500_900 < 501_500 < axes.get_xlim()[1] < 502_500
