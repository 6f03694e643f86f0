"""Run each page's examples in order, in an empty folder."""

import importlib.metadata
import re
import shlex
from pathlib import Path

import pytest
from helpers import ROOT

import wdn_opt
from wdn_opt.problem import config

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)(?: file=(\S+))?\n(.*?)^```", re.M | re.S)


def examples(page):
    return [
        block
        for block in BLOCK.findall(page.read_text("utf-8"))
        if block[0] in ("sh", "python") or block[1]
    ]


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.stem)
def test_the_examples_run(page, cli, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())  # as for a script that is run there
    names = {}
    for language, file, text in examples(page):
        if file:
            Path(file).write_text(text, encoding="utf-8")
            importlib.invalidate_caches()
        elif language == "python":
            exec(text, names)
        else:
            for program, *arguments in map(shlex.split, text.splitlines()):
                result = cli(*arguments)
                codes = (0, 1) if arguments[0] == "check" else (0,)  # it may find breaches
                assert program == "wdn-opt" and result.code in codes, result.err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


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
