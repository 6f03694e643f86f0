"""Run each page's examples in order, in an empty folder.

A `text` block right after an example is its output, and a picture in `pictures/PAGE/` is a file
that the page's examples make. `pytest tests/test_docs.py --write-docs` writes both anew.
"""

import importlib.metadata
import re
import shlex
import shutil
import subprocess
from difflib import SequenceMatcher
from pathlib import Path

import pytest
from helpers import ROOT
from playwright.sync_api import sync_playwright

import wdn_opt
from wdn_opt.problem import config

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(
    r"^```(?P<language>\w+)(?: file=(?P<file>\S+))?\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<output>.*?)^```\n)?",
    re.M | re.S,
)
MOST_LINES = 50  # of an output
ALIKE = 0.85  # of its words: another processor may find other designs


def examples(page):
    blocks = BLOCK.finditer(page.read_text("utf-8"))
    return [block for block in blocks if block["language"] in ("sh", "python") or block["file"]]


def output_of(block, cli, capsys, names):
    if block["file"]:
        Path(block["file"]).write_text(block["code"], encoding="utf-8")
        importlib.invalidate_caches()
        return ""
    if block["language"] == "python":
        exec(block["code"], names)
        return capsys.readouterr().out
    said = ""
    for program, *arguments in map(shlex.split, block["code"].splitlines()):
        result = cli(*arguments)
        codes = (0, 1) if arguments[0] == "check" else (0,)  # it may find breaches
        assert program == "wdn-opt" and result.code in codes, result.err
        said += "\n".join([result.out, *re.findall("^Warning: .*\n", result.err, re.M)]) + "\n"
    return said


def shortened(output, shown):
    """Without the paragraphs that have been `shown` already. A table goes with its title."""
    paragraphs = re.split(r"(?<!:)\n\n+", re.sub(" +\n", "\n", output).strip("\n"))
    lines = "\n\n".join(x for x in dict.fromkeys(paragraphs) if x not in shown).splitlines()
    shown.update(paragraphs)
    return "\n".join(lines[:MOST_LINES] + ["..."] * (len(lines) > MOST_LINES)) + "\n"


def words_of(output):
    return re.findall("[A-Za-z]+", output)


def copy_picture(name, target):
    """A page or a document is shown by a picture of its start, such as report.html.png."""
    source = Path(name.removesuffix(".png"))
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.suffix == ".pdf":
        command = ["pdftoppm", "-png", "-singlefile", "-r", "80", source, target.with_suffix("")]
        subprocess.run(command, check=True)
    elif source.suffix == ".html":
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 1366, "height": 768})
            page.goto(source.resolve().as_uri())
            page.wait_for_timeout(2000)
            page.screenshot(path=target)
    else:
        shutil.copy(name, target)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.stem)
def test_the_examples_run_and_give_what_is_shown(page, cli, capsys, monkeypatch, request):
    monkeypatch.syspath_prepend(Path.cwd())  # as for a script that is run there
    text, names, is_writing = page.read_text("utf-8"), {}, request.config.getoption("write_docs")
    shown = set()
    outputs = [(x, shortened(output_of(x, cli, capsys, names), shown)) for x in examples(page)]
    for block, output in reversed(outputs):
        if block["output"] is not None and is_writing:
            text = text[: block.start("output")] + output + text[block.end("output") :]
            page.write_text(text, "utf-8")
        elif block["output"] is not None:
            matcher = SequenceMatcher(None, words_of(block["output"]), words_of(output), False)
            assert matcher.ratio() >= ALIKE, output
    for target, name in re.findall(rf"\]\((pictures/{page.stem}/(.+?))\)", text):
        assert Path(name).exists() or Path(name.removesuffix(".png")).is_file()
        if is_writing:
            copy_picture(name, page.parent / target)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_no_table_cell_holds_a_paragraph(page):
    rows = re.findall(r"^\|.*", re.sub(r"\]\([^)]*\)", "", page.read_text("utf-8")), re.M)
    assert [cell for row in rows for cell in row.split("|") if len(cell) > 170] == []


def test_every_public_name_and_config_key_is_documented():
    names = "api", "config", "equipment", "plans", "bursts"
    api, *pages = ((ROOT / "docs" / f"{name}.md").read_text("utf-8") for name in names)
    reference = "".join(pages)
    for name in wdn_opt.__all__:
        assert getattr(wdn_opt, name).__name__ == name
        assert re.search(rf"[.`]{name}\b", api)
    tables = [config.Keys]
    for table in tables:
        tables += table.__subclasses__()
        if table.__module__.startswith(config.__name__):
            assert [
                key for key in table.model_fields if not re.search(rf"\b{key}\b", reference)
            ] == []


def test_the_version_is_the_same_everywhere(cli):
    version = wdn_opt.__version__
    assert cli("--version").out == f"wdn-opt {version}\n"
    assert importlib.metadata.version("wdn-opt") == version
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert re.findall(r"## (.*)", (ROOT / "CHANGELOG.md").read_text("utf-8"))[0] == version
