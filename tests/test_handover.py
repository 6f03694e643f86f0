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
from helpers import PRICES, SIZING, SMALL, TOWN, TOWN_KEYS, assessed_run, pdf_pages, problem_of
from matplotlib.font_manager import findSystemFonts
from matplotlib.ft2font import FT2Font
from spreadsheets import Recalculated

import wdn_opt
from wdn_opt.output.documents.handover import Handover
from wdn_opt.output.documents.sheets import plan
from wdn_opt.output.figures.plots import plot_period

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
    book = openpyxl.load_workbook(folder / "design.xlsx", data_only=True)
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
    assert list(sheets) == [
        *(
            "Design basis",
            "Summary",
            "What comes first",
            "Projects",
            "Schedule",
            "Quantities",
            "Prices",
        ),
        *("Pipes", "Nodes", "Hydrants", "Front"),
    ]
    assert_agrees_with_epanet(run, tmp_path, sheets["Pipes"], sheets["Nodes"])
    summary = sheets["Summary"].set_index("figure")
    totals = [sheets[name].cost.sum() for name in ("Quantities", "Pipes", "Projects", "Schedule")]
    assert [*totals, summary["design 1"]["Cost (USD)"]] == pytest.approx([run.front.cost[0]] * 5)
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


def test_the_pdf_leads_with_the_decision(run, tmp_path):
    run.export(1, tmp_path / "a.PDF")
    first, *pages = pdf_pages(tmp_path / "a.PDF")
    cost, text = f"{run.front.cost[0]:,.0f}", " ".join(pages)
    assert f"Capital {cost} USD" in first and "duplicate 1 pipe" in first.lower()
    assert "EPANET confirms that every limit holds. The existing network misses" in first
    titles = (
        "Contents",
        "What each project is for",
        "Checked by",
        "Before and after",
        "Hydrants",
        "Open to choice",
    )
    places = [text.rindex(title) for title in titles]
    assert places == sorted(places)
    assert "Project 1:" in text and "1e3: DN" in text and "fire of 500 GPM, at each of 2" in text
    assert re.search(rf"Total [\d, ]* {cost}", text)
    assert re.search(r"1e3 007 =1\+1 replace 2,500", text)
    assert "2 are short of flow before the work, and 0 after" in text
    assert re.findall(r"existing network, load case (\w+)", text) == ["peak", "fire"]
    images = subprocess.check_output(["pdfimages", "-list", tmp_path / "a.PDF"], text=True)
    assert all(min(map(int, line.split()[3:5])) < 40 for line in images.splitlines()[2:])  # scales


def test_users_text_stays_text_in_the_documents(tmp_path):
    words = {"title": '#panic("x") *a* $b$', "client": "<r>@label</r>", "author": "= `c` // d ]"}
    keys = SIZING | {"objectives": ["cost"], "document": words}
    run = wdn_opt.run(problem_of(tmp_path, SMALL.replace("J2", "<r><t>x</t></r>"), **keys))
    run.export(1, tmp_path / "a.pdf")
    first, *pages = pdf_pages(tmp_path / "a.pdf")
    assert all(text in first for text in words.values())
    assert "Old diameter" not in " ".join(pages)  # for all its mains are new
    assert list(sheets_of(run, tmp_path)["Nodes"].node) == ["J1", "<r><t>x</t></r>"]


def test_the_workbooks_costs_follow_its_prices(run, tmp_path):
    run.export(1, tmp_path / "a.xlsx")
    sheets = Recalculated(tmp_path / "a.xlsx")
    assert sheets.agrees_with_saved_values() > 10
    for cell in sheets.book["Prices"]["D"][1:]:
        cell.value *= 2
    doubled = pytest.approx(2 * run.front.cost[0])
    assert sheets.value("Summary", "B2") == doubled
    for name in ("Projects", "Schedule", "Quantities", "Pipes", "What comes first"):
        assert sum(sheets.column(name, "cost")) == doubled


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


def test_the_schedule_describes_the_new_pipe(run, tmp_path):
    model, _, links = epanet(run, tmp_path, "peak")
    twin = next(name for name in model.pipe_name_list if name.endswith("_dup"))
    main = sheets_of(run, tmp_path)["Schedule"].set_index("pipe").loc["=A1"]
    assert main["new size"] == f"DN{model.get_link(twin).diameter / 0.0254:.0f}"
    found = main[["new pipe's flow (GPM)", "new pipe's velocity (ft/s)"]]
    assert list(found) == pytest.approx(
        [links.flowrate[twin] / GPM, links.velocity[twin] / FOOT], rel=1e-3
    )


# Two branches, of which only the far pipes are too narrow. It is drawn to scale, in degrees.
FORK = """\
[JUNCTIONS]
A 0 1
B 0 1
C 0 9
D 0 1
管 0 1
[RESERVOIRS]
R 40
[TANKS]
T 36 3 0 4 20 0
[PIPES]
ra R A 555 300 130
ab A B 555 50 130
bc B C 555 50 130
ad A D 555 300 130
de D 管 555 50 130
at A T 10 300 130
[COORDINATES]
R 10 60
A 10.01 60
B 10.02 60
C 10.03 60
D 10.01 60.005
管 10.01 60.01
T 10.01 59.99991
[OPTIONS]
UNITS LPS
"""
FIRE = {"name": "fire", "hydrants": ["D", "管", "B"], "except_hydrants": ["B"], "fire_flow": 12}


@pytest.fixture(scope="module")
def fork(tmp_path_factory):
    day = {"name": "day", "extended": True, "duration": 6, "multiplier": 1.2, "tank_reserve": 0.2}
    keys = SIZING | {"objectives": ["cost"], "decisions": [{"pipes": "all", "action": "replace"}]}
    keys["limits"] = {"min_pressure": 20, "exempt": ["A"], "max_velocity": 3}
    keys["load_cases"] = [day, FIRE | {"min_pressure": 10, "multiplier": 0.1}]
    folder = tmp_path_factory.mktemp("fork")
    problem = problem_of(folder, FORK, **keys)
    return wdn_opt.run(problem, evaluations=200, out=folder / "run", report=False)


def test_the_basis_and_each_project_with_the_limit_that_it_serves(fork, tmp_path):
    sheets = sheets_of(fork, tmp_path)
    basis = " ".join(sheets["Design basis"].basis)
    for words in (
        *("For 6 hours", "times 1.2", "fire of 12 LPS", "At least 10 m", "at most 3 m/s"),
        *("keep 20%", "not checked at A", "No fire is checked at B", "It ended by itself"),
    ):
        assert words in basis
    projects = sheets["Projects"]
    assert projects[["pipes", "length (m)"]].to_numpy().tolist() == [[2, 1110], [1, 555]]
    assert list(projects.serves) == [
        "minimum pressure at node C, in day",
        "minimum pressure at node 管, in fire:管",
    ]
    assert list(sheets)[:2] == ["Design basis", "Tanks"]
    assert sheets["Tanks"]["volume after (m3)"][0] == pytest.approx(np.pi * 100 * 4)


def test_the_plan_has_a_true_scale_bar(fork):
    handover = Handover(assessed_run(fork), 1)
    axes = plan(handover).axes[0]
    bar, north = axes.child_axes
    stated = float(bar.texts[0].get_text().removesuffix(" m").replace(",", ""))
    drawn = sum(patch.get_window_extent().width for patch in bar.patches)
    main = axes.collections[0].get_segments()[0]  # ra, which runs east
    assert drawn / np.ptp(axes.transData.transform(main)[:, 0]) == pytest.approx(
        stated / 555, rel=0.01
    )
    assert north.texts[0].get_text() == "N"


def test_ids_in_another_script_print_or_a_note_says_why_not(fork, tmp_path):
    notes = []
    fork.export(1, tmp_path / "a.pdf", tell=notes.append)
    has_font = any(FT2Font(path).get_char_index(ord("管")) for path in findSystemFonts())
    assert has_font != any("U+7BA1" in note for note in notes)


def test_a_tank_chart_shows_empty_reserve_and_full(fork):
    found = fork.check(1).assessment
    axes = plot_period(found.built, "day", found.timelines["day"]).axes[1]
    marks = {text.get_text(): text.get_position()[1] for text in axes.texts}
    assert marks == {"empty": 0, "reserve": 20, "full": 100}
    assert axes.lines[0].get_ydata()[0] == pytest.approx(75)


def test_a_job_with_no_work_stops_says_so_and_says_nothing_of_entropy(cli, tmp_path):
    keys = SIZING | {"objectives": ["cost"], "decisions": [{"pipes": "all", "action": "replace"}]}
    assert wdn_opt.run(problem_of(tmp_path, **keys), out="r").info["evaluations"] < 20
    said = cli("run", "r/run.json").out
    assert "no work is needed" in said and "entropy" not in said


def test_a_new_district_and_its_lowest_pressure_where_water_is_drawn(tmp_path):
    text = SMALL.replace("J2 12 15", "J2 12 15\nHILL 55 0\nNEW 10 0.1\nEND 10 0.1").replace(
        "[OPTIONS]", "UP J1 HILL 50 100 130\nIN J2 NEW 50 100 130\nON NEW END 50 100 130\n[OPTIONS]"
    )
    keys = SIZING | {"objectives": ["cost"], "load_cases": [{"extended": True, "duration": 2}]}
    keys["decisions"] = [{"pipes": ["IN"], "optional": True}, {"pipes": ["ON"]}]
    keys["limits"] = {"min_pressure": 20, "min_pressure_elsewhere": 0}
    handover = Handover(
        assessed_run(wdn_opt.run(problem_of(tmp_path, text, **keys), evaluations=100)), 1
    )
    assert list(handover.projects.serves) == ["supply to its junctions, at the smallest size"]
    (timeline,) = handover.after.timelines.values()
    assert set(timeline.at_node) == {"J2"} and (timeline.lowest_pressure > timeline.minimum).all()
    legend = plan(handover).legends[0]
    assert "changed pipe" in [text.get_text() for text in legend.get_texts()]
