"""What is committed under results/ can be repeated, and is of this release."""

import importlib
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, SMALL, third_party

import wdn_opt

PAGES = sorted((ROOT / "results").glob("*/*.md"))
ANOTHER_PROCESSOR = 0.02  # its rounding can send a search another way, as another seed would


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module


def test_every_page_is_of_this_release():
    releases = {
        page.relative_to(ROOT): re.findall(r"wdn-opt ([\d.]+), code", page.read_text("utf-8"))
        for page in PAGES
    }
    assert releases
    assert {page: own for page, own in releases.items() if own != [wdn_opt.__version__]} == {}


def test_one_command_makes_every_page_within_two_hours(script):
    pages = script("regenerate").PAGES
    assert sorted(page.path for page in pages) == PAGES
    assert sum(page.minutes for page in pages) <= 120


def test_it_goes_on_after_a_page_that_fails_and_keeps_what_it_has_made(script, tmp_path, capsys):
    regenerate, path = script("regenerate"), tmp_path / "page.md"
    path.write_text("wdn-opt 0.1.0, code 0123456789ab")
    writing = f"open({str(path)!r}, 'w').write({regenerate.CODE!r})"
    pages = [
        regenerate.Page("broken", tmp_path / "other.md", ("-c", "raise SystemExit(1)"), 2),
        regenerate.Page("sound", path, ("-c", writing), 3),
    ]
    assert [page.is_current for page in pages] == [False, False]
    assert regenerate.failures_of(pages) == ["broken"]
    assert [page.is_current for page in pages] == [False, True]
    assert "about 2 of the 5 minutes" in capsys.readouterr().out


def test_a_stopped_script_does_not_repeat_its_finished_rows(script, tmp_path, monkeypatch):
    common, done = script("common"), []
    monkeypatch.setattr(common, "_KEPT", tmp_path / "tasks")

    def row(number):
        done.append(number)
        return [number, "m³"]

    assert [common.kept(row)(n) for n in (1, 2, 1)] == [[1, "m³"], [2, "m³"], [1, "m³"]]
    assert done == [1, 2]


def test_the_quick_study_gives_the_committed_figures(tmp_path):
    """Its runs at equal time depend on the machine, so they are left out."""
    text = (ROOT / "configs/studies/quick.toml").read_text("utf-8")
    (tmp_path / "quick.toml").write_text(re.sub(r"(?m)^seconds = .*", "", text))
    wdn_opt.run_study(tmp_path / "quick.toml", tmp_path, workers=1)
    ours, committed = (
        pd.read_csv(folder / "runs.csv").groupby(["case", "variant"]).median(numeric_only=True)
        for folder in (tmp_path, ROOT / "results/quick")
    )
    assert len(ours) == 6
    for figure in ("evaluations", "least_cost", "hypervolume"):
        np.testing.assert_allclose(
            ours[figure], committed.loc[ours.index, figure], rtol=ANOTHER_PROCESSOR
        )


def test_files_are_found_by_their_words_and_the_rest_are_named(script, tmp_path, monkeypatch):
    prepare, copy, data = script("prepare"), tmp_path / "copy/deep", tmp_path / "data"
    front = b"cost,resilience\n419000,0.153468\n420000,0.248820\n"
    wanted = {"a/small.inp": SMALL.encode(), "a/front.csv": front, "a/lost.inp": b"[END]"}
    rows = (f"{name},some/one,{prepare.fingerprint(text)}\n" for name, text in wanted.items())
    monkeypatch.setattr(prepare, "SOURCES", tmp_path / "sources.csv")
    prepare.SOURCES.write_text("file,repository,fingerprint\n" + "".join(rows))
    copy.mkdir(parents=True)
    (copy / "Renamed.INP").write_text(SMALL, newline="\r\n")
    (copy / "lost.inp").write_text("[TITLE]\nAnother network of that name")
    (copy / "TLN.reference").write_text("0.41999999 -0.24882\n0.419 -0.153468\n\n")
    (copy / "Other.reference").write_text("1 2 3\n")
    assert [row["file"] for row in prepare.prepare(data, [copy.parent])] == ["a/lost.inp"]
    assert (data / "a/small.inp").read_text() == SMALL
    assert (data / "a/front.csv").read_bytes() == front
    assert wdn_opt.load_problem(data / "plans/new-york-stages.toml").is_plan


@pytest.mark.parametrize("name", ["networks/exnet.inp", "d-town/prepared.inp"])
def test_a_derived_network_behaves_as_the_one_that_we_measured(script, tmp_path, name):
    prepare = script("prepare")
    shutil.copy(third_party(prepare.DERIVED[name][0]), tmp_path)
    prepare.prepare(tmp_path / "data", [tmp_path])
    settings = {"load_cases": [{"extended": "d-town" in name}]}
    settings |= {"energy": {"years": 1}} if "d-town" in name else {}
    ours, theirs = (
        wdn_opt.evaluate(wdn_opt.load_problem(path, settings=settings))
        for path in (tmp_path / "data" / name, third_party(name))
    )
    pd.testing.assert_frame_equal(ours.summary, theirs.summary)
    pd.testing.assert_frame_equal(ours.pressure, theirs.pressure)
