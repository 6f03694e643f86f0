"""summary.md: a study's results, to be read."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from wdn_opt.runs.record import made_by
from wdn_opt.study.plan import Case, Plan

_SUMMARY = {
    "variant": ("Variant", ""),
    "runs": ("Runs", ",.0f"),
    "feasible": ("Feasible", ",.0f"),
    "best_cost": ("Best cost", ",.0f"),
    "lower_bound": ("Lower bound", ",.0f"),
    "median_cost": ("Median least cost", ",.0f"),
    "iqr_cost": ("IQR", ",.0f"),
    "median_hypervolume": ("Median hypervolume", ".4f"),
    "iqr_hypervolume": ("IQR", ".4f"),
    "median_failure_tolerance": ("Median failure tolerance", ".4f"),
    "iqr_failure_tolerance": ("IQR", ".4f"),
    "median_robustness": ("Median robustness", ".4f"),
    "iqr_robustness": ("IQR", ".4f"),
    "success_rate": ("Reached target", ".0%"),
    "median_evaluations_to_target": ("Median evaluations to it", ",.0f"),
    "median_evaluations": ("Median evaluations", ",.0f"),
    "median_search_seconds": ("Median seconds", ".1f"),
}
_TESTS = {
    "measure": ("Measure", ""),
    "first": ("First", ""),
    "second": ("Second", ""),
    "first_wins": ("First is better", ".0%"),
    "p_holm": ("p (Mann-Whitney, Holm)", ".2g"),
}


def summary_text(
    plan: Plan,
    runs: pd.DataFrame,
    summary: pd.DataFrame,
    tests: pd.DataFrame,
    pictures: Mapping[str, Sequence[str]],
    warnings: Sequence[str],
) -> str:
    parts = [f"# {_text(plan.keys.title)}", _text(plan.keys.description)]
    parts += [f"**Warning.** {_text(words)}" for words in warnings]
    for case in plan.cases:
        parts += [f"## {_text(case.name)}", _about(case, plan.keys.reliability)]
        parts += [_table(summary[summary.case == case.name], _SUMMARY)]
        parts += [_table(tests[tests.case == case.name], _TESTS)]
        parts += [f"![{_text(name)}](<{name}>)" for name in pictures[case.name]]
    if len(failed := runs[runs.status == "failed"]):
        columns = {name: (name.title(), "") for name in ("case", "variant", "seed", "error")}
        parts += ["## Failed runs", _table(failed, columns)]
    parts.append(
        f"Made by {made_by()}. `study.json` has the versions, seeds and input hashes that repeat "
        "this study."
    )
    return "\n\n".join(filter(None, parts)) + "\n"


def _about(case: Case, has_reliability: bool) -> str:
    keys, config = case.keys, case.problem.config
    sentences = [f"Objectives: {', '.join(config.objectives)}."]
    if case.seconds:
        sentences.append(f"Budget: {case.seconds:g} s of one core.")
    elif config.search.evaluations:
        sentences.append(f"Budget: {config.search.evaluations:,} evaluations.")
    if keys.corner:
        corner = ", ".join(f"{value:g}" for value in keys.corner)
        sentences.append(f"Hypervolume is against the corner ({corner}), with cost in millions.")
    elif len(config.objectives) > 1:
        whole = "the reference front's" if keys.reference_front else "that of all runs merged"
        sentences.append(f"Hypervolume is a share of {whole}.")
    if keys.target_cost:
        sentences.append(f"Target: a cost of {keys.target_cost:,.0f}.")
    elif keys.target_hypervolume:
        sentences.append(f"Target: a hypervolume of {keys.target_hypervolume:g}.")
    if has_reliability:
        sentences.append("Failure tolerance is the mean over budgets of the design picked at each.")
    if config.uncertainty:
        sentences.append("Robustness is the mean over budgets of the design picked at each.")
    if keys.published:
        sentences.append(f"Published: {_text(keys.published)}")
    return " ".join(sentences)


def _table(frame: pd.DataFrame, columns: Mapping[str, tuple[str, str]]) -> str:
    shown = {
        name: column
        for name, column in columns.items()
        if name in frame and frame[name].notna().any()
    }
    lines = [
        _line(heading for heading, _ in shown.values()),
        _line("---:" if style else "---" for _, style in shown.values()),
        *(
            _line(_cell(row[n], style) for n, (_, style) in shown.items())
            for row in frame.to_dict("records")
        ),
    ]
    return "\n".join(lines) if shown else ""


def _line(cells: Iterable[str]) -> str:
    return "| " + " | ".join(cells) + " |"


def _cell(value: Any, style: str) -> str:
    return "" if pd.isna(value) else format(value, style) if style else _text(str(value))


def _text(text: str) -> str:
    """Users' words, which must not become markup."""
    return re.sub(r"([\\`*<>\[\]|&])", r"\\\1", " ".join(text.split()))
