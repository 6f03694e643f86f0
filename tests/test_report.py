import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from helpers import SIZING, SMALL, TOWN, TOWN_KEYS, problem_of, random_network
from playwright.sync_api import expect, sync_playwright
from scipy.spatial.distance import pdist, squareform
from village import DECISIONS, village

import wdn_opt
from wdn_opt.network.layout import node_positions
from wdn_opt.output.figures.plots import canvas, set_logarithmic
from wdn_opt.output.report.details import _thinned

LAPTOP = {"width": 1366, "height": 768}
MAP_RANGE = "document.getElementById('map').layout.xaxis.range"
CENTRES = """(points) => points.map((point) => point.getBoundingClientRect())
  .map(({ x, y, width, height }) => [x + width / 2, y + height / 2])"""
MAP_STATE = "JSON.stringify(document.getElementById('map').data)"
MOST_LINES_IN_A_NUMBER = """Math.max(...[...document.querySelectorAll("thead + * td:not(.text)")]
  .map((cell) => cell.querySelector("button") ?? cell)
  .map((cell) => {
    const text = new Range();
    text.selectNodeContents(cell);
    return text.getClientRects().length;
}))"""


@pytest.fixture(scope="module")
def browser():
    program = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not program:
        pytest.skip("no Chromium on PATH")
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        yield playwright.chromium.launch(executable_path=program, args=quiet)


@pytest.fixture(scope="module")
def tab(browser):
    """A new tab would compile each page's plotting library again, which takes seconds."""
    page = browser.new_page()
    return page, problems_of(page)


@pytest.fixture
def page(tab):
    page, problems = tab
    page.set_viewport_size(LAPTOP)
    page.emulate_media(media="screen")
    problems.clear()
    yield page
    page.goto("about:blank")
    assert problems == []


def problems_of(page):
    """A list that collects its errors, its dialogs and its requests."""
    problems = []
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", problems.append)
    page.on("dialog", problems.append)
    page.on("request", lambda request: "report.html" in request.url or problems.append(request.url))
    return problems


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("front")
    return wdn_opt.reliability(wdn_opt.run("two-reservoir", evaluations=5000, out=folder))


def opened(page, run, view=""):
    page.goto(f"{(run.folder / 'report.html').as_uri()}#{view}")
    expect(page.locator("#map .legendtext").first).to_be_attached()
    return page


def centre(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_the_first_screen_has_the_front_the_map_the_cost_and_the_verdict(page, analysed):
    opened(page, analysed)
    expect(page.locator("#design-title")).to_contain_text(f"Design {analysed.pick('knee')}:")
    expect(page.locator("#headlines")).to_contain_text("network as drawn")
    expect(page.locator("#front")).to_contain_text("alfa target")
    before = page.evaluate(MAP_STATE)
    page.mouse.click(*centre(page.locator("#front .trace").first.locator(".point").first))
    cost = f"{analysed.front.cost[0]:,.0f}"
    expect(page.locator("#design-title")).to_contain_text(f"Design 1: {cost}")
    expect(page.locator("#schedule tr").last).to_contain_text(cost)
    expect(page.locator("#export")).to_have_text("wdn-opt export . 1 -o design-1.inp")
    assert page.evaluate(MAP_STATE) != before
    for part in ("#front", "#map", "#design-title", "#verdict"):
        expect(page.locator(part)).to_be_in_viewport(ratio=1)
    expect(page.locator("#basis table").first).to_be_hidden()
    page.get_by_text("Convergence", exact=True).click()
    expect(page.locator("#convergence .point").first).to_be_visible()


def test_a_click_picks_the_nearest_design_where_they_are_crowded(page, crowded):
    opened(page, crowded)
    points = page.locator("#front .trace").first.locator(".point")
    places = np.array(points.evaluate_all(CENTRES))
    gaps = squareform(pdist(places)) + np.diag(np.full(len(places), np.inf))
    close = np.flatnonzero((gaps.min(axis=1) > 1.5) & (gaps.min(axis=1) < 6))
    assert len(close) >= 5
    for row in close[:5]:
        page.mouse.click(*places[row].round())
        expect(page.locator("#design-title")).to_contain_text(f"Design {row + 1}:")
        page.wait_for_timeout(350)  # or the next would make a double click


def test_the_address_holds_the_view(page, analysed):
    opened(page, analysed).get_by_role("button", name="cheapest").click()
    page.select_option("#load-case", label="fire_12")
    page.select_option("#y-axis", "failure_tolerance")
    page.select_option("#other", "3")
    assert page.url.endswith("#design=1&case=fire_12&y=failure_tolerance&compare=3")
    page.reload()
    spare = wdn_opt.evaluate(analysed.problem, analysed.options[:1]).pressure.iloc[2] - 14.09
    spare["12"] += 14.09 - 10.57
    expect(page.locator("#critical")).to_contain_text(
        f"fire_12: {spare.idxmin()}, at {spare.min():.2f} m"
    )
    expect(page.locator("#front .ytitle")).to_have_text("Failure tolerance")
    expect(page.locator("#figures th")).to_have_text(["", "Design 1", "Design 3"])
    expect(page.locator("#front")).to_contain_text("compared")
    expect(page.locator("#map")).to_contain_text("differs from design 3")
    opened(page, analysed, "design=<b>&x=constructor&case=none&year=1")
    expect(page.locator("#front .xtitle")).to_contain_text("Cost")


def test_the_most_tolerant_design_and_its_critical_pipe_are_marked(page, analysed):
    best = analysed.failures.table.sort_values("failure_tolerance").iloc[-1]
    opened(page, analysed).get_by_role("button", name="most tolerant").click()
    expect(page.locator("#design-title")).to_contain_text(f"Design {best.design}:")
    expect(page.locator("#front")).to_contain_text("most tolerant")
    expect(page.locator("#map")).to_contain_text(f"critical pipe {best.critical_pipe}")


def test_a_drag_pans_the_map_again_and_again(page, analysed):
    x, y = centre(opened(page, analysed).locator("#map .nsewdrag"))
    for _ in range(2):
        before = page.evaluate(MAP_RANGE)
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x - 60, y, steps=4)
        page.mouse.up()
        page.wait_for_function(f"{MAP_RANGE}[0] > {before[0] + 0.02}")
        assert np.ptp(page.evaluate(MAP_RANGE)) == pytest.approx(np.ptp(before))


def test_on_a_phone_a_swipe_scrolls_and_a_tap_chooses(browser, analysed):
    phone = {"viewport": {"width": 390, "height": 800}, "has_touch": True, "is_mobile": True}
    with browser.new_page(**phone) as page:
        problems = problems_of(page)
        first = opened(page, analysed).locator("#front .trace").first.locator(".point").first
        first.scroll_into_view_if_needed()
        page.touchscreen.tap(*centre(first))
        expect(page.locator("#design-title")).to_contain_text("Design 1:")
        x, y = centre(page.locator("#front .nsewdrag"))
        top, touch = page.evaluate("scrollY"), page.context.new_cdp_session(page)
        for step, kind in enumerate(["touchStart", *["touchMove"] * 8, "touchEnd"]):
            points = [{"x": x, "y": y - 15 * step}] * (kind != "touchEnd")
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        page.wait_for_function(f"scrollY > {top + 50}")
        assert page.evaluate("document.getElementById('front').layout.xaxis.autorange")
    assert problems == []


def test_each_design_has_its_own_equipment_warnings_and_tank_levels(page, tmp_path):
    problem = village(
        tmp_path, [*DECISIONS["all"][:1], *DECISIONS["build"]], objectives=["cost", "entropy"]
    )
    run = wdn_opt.run(problem, evaluations=600, out=tmp_path / "r")
    jobs = run.equipment.groupby("design").value.agg(tuple)
    plain = set(run.front.design) - set(run.headlines.values())
    number = max(plain & set(run.equipment.query("action == 'build'").design))
    other = next(n for n in jobs.index if jobs[n] != jobs[number])
    opened(page, run, f"design={number}&compare={other}")
    expect(page.locator("#differences summary")).to_contain_text("of equipment")
    expect(page.locator("#map")).to_contain_text("new tank")
    expect(page.locator("#equipment")).to_contain_text(re.compile(r"volume [\d,]+ m3"))
    expect(page.locator("#reservations")).to_contain_text("has not been checked for")
    assert set(re.findall(r"esign (\d+)", page.locator("#reservations").inner_text())) == {
        str(number)
    }
    level = wdn_opt.check(run, number).timelines["day"].level_T
    shown = page.evaluate("document.getElementById('levels').data[0].y")
    assert shown == pytest.approx(list(100 * (level - 0.5) / 5.5), abs=0.06)  # from 0.5 to 6 m
    assert not re.search(r"\de\+\d", page.locator("body").inner_text())


def test_users_text_stays_text(page, tmp_path):
    title, name = "</script><script>alert(1)</script>", "</script><b>x</b>"
    text = SMALL.replace("Three pipes", title).replace("J2", name).replace("P1", "<b>")
    keys = SIZING | {"load_cases": [{"name": name}], "units": {"currency": "<i>%{x}"}}
    keys["document"] = {"title": title, "client": name}
    problem = problem_of(tmp_path, text, **keys)
    opened(page, wdn_opt.run(problem, objectives=["cost", "resilience"], out=tmp_path / "r"))
    expect(page.locator("header > *")).to_have_text([title, f"for {name}", title])
    expect(page.locator("#critical")).to_contain_text(f"in {name}: {name},")
    page.get_by_text("Entropy by load case").click()
    expect(page.locator("#entropies .legendtext")).to_have_text(name)
    expect(page.locator("#front .xtitle")).to_contain_text("<i>%{x}")
    page.get_by_label("Find a pipe").fill("<b")
    expect(page.locator("#pipes td").first).to_have_text("<b>")
    expect(page.locator("#map")).to_contain_text(name)


@pytest.mark.parametrize("width", [1400, 390])
def test_the_decision_its_tables_and_a_comparison(page, tmp_path, width):
    text = TOWN.replace("[PIPES]", "[TANKS]\nT 130 10 0 40 60 0\n[PIPES]\n5 #N/A T 9000 3 100")
    day = {"name": "day", "extended": True, "duration": 6, "min_pressure": 30}
    keys = TOWN_KEYS | {"load_cases": [*TOWN_KEYS["load_cases"], day]}
    run = wdn_opt.run(problem_of(tmp_path, text, **keys), evaluations=1000, out=tmp_path / "r")
    page.set_viewport_size({"width": width, "height": 800})
    opened(page, run)
    page.get_by_role("button", name="cheapest").click()
    expect(page.locator("#verdict")).to_contain_text(
        "every limit holds. The existing network misses"
    )
    expect(page.locator("#verdict")).to_be_in_viewport()
    expect(page.locator("#levels .legendtext")).to_have_text("T")
    expect(page.locator("#levels .annotation")).to_have_text(["empty", "full"])
    expect(page.locator("main > section").last).to_contain_text("fire of 500 GPM")
    expect(page.locator("#hydrants tbody tr")).to_have_count(2)
    assert "(m)" not in page.locator("main").text_content()
    assert page.evaluate("document.documentElement.scrollWidth") == width
    assert page.evaluate(MOST_LINES_IN_A_NUMBER) == 1
    cost = page.locator("#schedule td").last.bounding_box()
    assert cost["x"] + cost["width"] < width

    page.locator("#pipes").get_by_role("button", name="length (ft)").click()
    expect(page.locator("#pipes td:first-child")).to_have_text(["3", "1e3", "=A1", "4", "5"])
    with page.expect_download() as download:
        page.locator("#junctions").get_by_text("Download CSV").click()
    table = pd.read_csv(download.value.path(), dtype={"node": str}, keep_default_na=False)
    assert list(table.node) == ["007", "'=1+1", "#N/A"]
    pressure = wdn_opt.evaluate(run.problem, run.options[:1]).pressure.iloc[0] * 0.4333 / 0.3048
    assert list(table["pressure, peak (psi)"]) == pytest.approx(list(pressure), abs=0.001)

    page.select_option("#other", index=len(run.front))
    costs = [f"{cost:,.0f}" for cost in run.front.cost.iloc[[0, -1]]]
    expect(page.locator("#figures tbody tr").first.locator("td")).to_have_text(
        ["Cost (USD)", *costs]
    )
    differing = int((run.options[0] != run.options[-1]).sum())
    page.locator("#differences summary").click()
    expect(page.locator("#differences tbody tr")).to_have_count(differing)

    expect(page.locator("#map")).not_to_contain_text("hydrant short of flow")
    page.get_by_role("button", name="existing network").click()
    expect(page.locator("#map")).to_contain_text("hydrant short of flow")
    expect(page.locator("#map")).to_contain_text("below its minimum")


def test_an_infeasible_least_cost_run_leads_with_what_fails(page, tmp_path):
    cases = [{"name": f"case{n}", "multiplier": 1 + n / 60} for n in range(60)]
    keys = SIZING | {"objectives": ["cost"], "limits": {"min_pressure": 49}, "load_cases": cases}
    opened(page, wdn_opt.run(problem_of(tmp_path, **keys), evaluations=100, out=tmp_path / "r"))
    expect(page.locator("header #failure")).to_contain_text("J2")
    expect(page.locator("#verdict")).to_contain_text("does not meet every limit")
    expect(page.locator("#front")).to_have_count(0)
    expect(page.locator("#first-screen #projects")).to_contain_text("pipes P1")
    assert not re.search("entropy|alfa", page.locator("main").text_content(), re.I)


def test_a_short_logarithmic_axis_is_labelled_with_plain_numbers():
    with canvas("") as (figure, axes):
        set_logarithmic(axes)
        axes.set_xlim(0.02, 0.7)
    figure.draw_without_rendering()
    shown = [x for x in axes.get_xticklabels(which="both") if 0.02 < x.get_position()[0] < 0.7]
    assert [x.get_text() for x in shown if x.get_text()] == ["0.03", "0.1", "0.3"]


def test_figures_in_each_format(cli, tmp_path):
    for seed in (1, 2):
        cli("run", "new-york", "--out", seed, "--seed", seed, "--evaluations", 2000, "--no-report")
    assert cli("report", 1, "--figures", "png,svg,pdf", "--overlay", 2, "--design", 1).code == 0
    for name in ("front", "fronts", "convergence", "entropy-by-load-case", "design-1"):
        for kind, start in (("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")):
            assert (tmp_path / "1" / "figures" / f"{name}.{kind}").read_bytes().startswith(start)
    axes = wdn_opt.plot_front(wdn_opt.load_run("1")).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Cost (million USD)", "Flow entropy (nats)")
    labels = [text.get_text().partition(":")[0] for text in axes.get_legend().get_texts()]
    assert {"alfa target", "cheapest", "knee", "highest entropy"} <= set(labels)
    assert cli("maxent", "two-loop", "--plot", "flows.svg").code == 0
    assert "Maximum-entropy flows" in (tmp_path / "flows.svg").read_text("utf-8")


def test_a_network_without_coordinates_gets_a_layout(tmp_path):
    network = problem_of(tmp_path, random_network(5)).network
    points = node_positions(network)
    along_links = np.hypot(*(points[network.start] - points[network.end]).T)
    assert pdist(points).min() > 0.1 * along_links.mean()
    assert along_links.mean() < 0.6 * pdist(points).mean()


def test_a_node_without_coordinates_goes_between_its_neighbours(tmp_path):
    network = problem_of(tmp_path, SMALL.replace("[END]", "[COORDINATES]\nR 0 0\nJ2 10 4")).network
    assert node_positions(network)[0] == pytest.approx([5, 2], abs=0.01)


def test_a_plan_shows_any_of_its_stages(page, tmp_path):
    run = wdn_opt.run("new-york-stages", evaluations=600, out=tmp_path)
    opened(page, run)
    expect(page.locator("#stages tbody tr")).to_have_count(3)
    expect(page.locator("#work")).to_contain_text("By year 30")
    page.locator("#year").select_option(label="0")
    expect(page.locator("#work")).to_contain_text("By year 0")
    expect(page.locator("#schedule")).to_contain_text(f"{run.stages.capital[0]:,.0f}")
    expect(page.locator("#map")).to_contain_text("year 0")
    expect(page.locator("#map")).not_to_contain_text("year 30")


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    return wdn_opt.run("hanoi", evaluations=3000, out=tmp_path_factory.mktemp("crowded"))


@pytest.fixture(scope="module")
def fires(tmp_path_factory):
    """A plan with budgets, in which the existing network fails at its hydrants."""
    folder = tmp_path_factory.mktemp("fires")
    keys = {
        "network": "wntr:Net2",
        "objectives": ["cost"],
        "catalogues": {"mains": {"diameter": [8, 12], "cost": [47, 71]}},
        "decisions": [{"pipes": "all", "action": "duplicate"}],
        "limits": {"min_pressure": 20, "pressure_nodes": "demand"},
        "load_cases": [
            {"name": "peak", "time": "peak"},
            {"name": "fire", "time": "peak", "hydrants": {"min_diameter": 8}, "fire_flow": 1500},
        ],
        "stages": [{"year": 0, "budget": 500_000}, {"year": 10, "growth": 1.3, "budget": 500_000}],
        "document": {"contingency": 0.2, "paper": "letter"},
    }
    return wdn_opt.run(keys, evaluations=400, out=folder)


def test_a_click_picks_what_the_tooltip_names_and_a_double_click_nothing(page, crowded):
    opened(page, crowded)
    places = np.array(page.locator("#front .trace").first.locator(".point").evaluate_all(CENTRES))
    for place in places[[3, 9, 15]] + 2:
        page.mouse.move(*place.round())
        named = page.locator("#tooltip").inner_text()
        page.mouse.click(*place.round())
        expect(page.locator("#design-title")).to_have_text(named)
    page.mouse.dblclick(*places[-1])
    page.wait_for_timeout(600)
    expect(page.locator("#design-title")).to_have_text(named)


def test_placeholders_are_no_existing_network_and_have_no_price(page, crowded):
    opened(page, crowded, "design=existing")
    expect(page.locator("#design-title")).to_have_text("Network as drawn")
    expect(page.locator("#front")).not_to_contain_text("existing network")
    expect(page.locator("#figures tbody tr").first.locator("td").last).to_have_text("")


def test_a_third_objective_is_the_colour_and_no_collapse_flattens_the_front(page, tmp_path):
    objectives = ["cost", "deficit", "resilience"]
    run = wdn_opt.run("new-york", objectives=objectives, evaluations=1000, out=tmp_path)
    opened(page, run)
    expect(page.locator("#front .colorbar")).to_contain_text("Pressure deficit")
    expect(page.locator("#front")).to_contain_text("existing network")
    page.evaluate("front.resilience[EXISTING] = -1e4, drawFront()")
    assert page.evaluate("element('front').layout.yaxis.range[0]") > run.front.resilience.min() - 1


def test_a_projects_pipes_and_the_weakest_hydrant_can_be_found(page, fires):
    opened(page, fires)
    found, before = fires.check(1, year=10), page.evaluate(MAP_RANGE)
    weakest = found.hydrants.sort_values("available_flow").id.iloc[0]
    expect(page.locator("#critical")).to_contain_text(f"Weakest hydrant: {weakest},")
    page.locator("#projects button").first.click()
    pipes = fires.assessment(1).projects[0].pipes
    assert sorted(page.locator("#pipes tbody td:first-child").all_inner_texts()) == sorted(
        fires.problem.network.link_ids[pipe] for pipe in pipes
    )
    assert page.evaluate(MAP_RANGE) != before
    expect(page.locator("#priorities")).to_contain_text("junctions failing without a fire")
    expect(page.locator("#figures")).to_contain_text("minimum, with fires or without")
    expect(page.locator("#stages")).to_contain_text("500,000")


def test_another_year_keeps_the_page_and_the_focus_and_names_its_downloads(page, fires):
    opened(page, fires)
    page.evaluate("window.isSamePage = true")
    page.locator("#year").focus()
    page.keyboard.press("ArrowUp")
    expect(page.locator("#verdict")).to_contain_text("Year 0:")
    expect(page.locator("#year")).to_be_focused()
    assert page.evaluate("window.isSamePage")
    with page.expect_download() as download:
        page.locator("#pipes").get_by_text("Download CSV").click()
    assert download.value.suggested_filename == "design-1-year-0-pipes.csv"
    table = pd.read_csv(download.value.path()).filter(like="velocity").dropna()
    assert len(table)
    assert (table.filter(like="highest").iloc[:, 0] >= table.max(axis=1)).all()
    assert not re.search("`|--design N", page.locator("body").inner_text())


@pytest.mark.parametrize("media", ["screen", "print"])
def test_no_row_hides_in_a_box_and_a_phone_shows_whole_costs(page, fires, media):
    page.set_viewport_size({"width": 390, "height": 800})
    opened(page, fires).emulate_media(media=media)
    hidden = "(boxes) => boxes.filter((box) => box.scrollHeight > box.clientHeight + 1).length"
    assert page.locator("main .sideways").evaluate_all(hidden) == 0
    expect(total := page.locator("#schedule td").last).not_to_be_empty()
    for cost in (total, page.locator('#projects td[data-column="cost"]').first):
        box = cost.bounding_box()
        assert box["x"] + box["width"] <= 390 - 18  # inside its section


def test_every_table_fits_a_printed_page(page, fires):
    page.set_viewport_size({"width": 718, "height": 1000})  # A4, less its margins
    opened(page, fires).emulate_media(media="print")
    right = "(tables) => Math.max(...tables.map((own) => own.getBoundingClientRect().right))"
    assert page.locator("table").evaluate_all(right) <= 718


def test_a_page_with_bursts_colours_the_map_by_lost_water(page, tmp_path):
    settings = {"isolation_valves": {"open_at_each_junction": 1}, "objectives": ["cost"]}
    opened(page, wdn_opt.run("two-loop", settings=settings, evaluations=300, out=tmp_path))
    expect(page.locator("#burst-table tbody tr").first).to_be_visible()
    page.locator("#by-burst").check()
    expect(page.locator("#map")).to_contain_text("lost")


def test_a_thinned_period_keeps_its_extremes():
    hours = np.arange(5000) / 10
    timeline = pd.DataFrame(
        {
            "hour": hours,
            "lowest_pressure": np.sin(hours) * hours,
            "level_T": np.cos(hours / 7) * hours,
        }
    )
    thin = _thinned(timeline, 400)
    assert len(thin) <= 104
    pd.testing.assert_frame_equal(thin.agg(["min", "max"]), timeline.agg(["min", "max"]))


def test_the_pdf_of_a_plan_says_what_a_client_needs_in_plain_words(fires, tmp_path):
    fires.export(1, tmp_path / "plan.pdf")
    command = ["pdftotext", "-layout", tmp_path / "plan.pdf", "-"]
    pages = [" ".join(x.split()) for x in subprocess.check_output(command, text=True).split("\f")]
    contingency = f"20% of the capital, {0.2 * fires.stages.capital.sum():,.0f}"
    for words in ("Growth", "from year 10", "1,500 GPM at any of 35", "Search It", contingency):
        assert words in pages[0]
    text = " ".join(pages)
    for words in ("The work of year 0", "Duplicate 8", "weakest 20 of the workbook's 35", "today"):
        assert words in text
    assert not re.search(r"[a-z]_[a-z]|\.inp|\.toml", text)
