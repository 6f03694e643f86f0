"""Colours, units and wording that every format shares."""

import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from wdn_opt.problem.model import Problem
from wdn_opt.results.assessment import Assessment

# Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = (
    *("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"),
)
GREY = "#8A8A8A"
SERIES = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, "#000000")
STAGE_COLOURS = (VERMILION, ORANGE, SKY, GREEN, PURPLE, BLUE, "#000000")
_LABELS = {
    "resilience": "Network resilience (dimensionless)",
    "todini": "Todini's index (dimensionless)",
    "deficit": "Pressure deficit ({})",
    "spare_pressure_m": "Least spare pressure ({})",
    "alfa_share": "Share of the alfa entropy reached",
    "travel_time_h": "Mean travel time (hours)",
    "reliability": "Reliability",
    "failure_tolerance": "Failure tolerance",
    "robustness": "Robustness (probability)",
}


def axis_label(problem: Problem, column: str) -> str:
    if column in problem.own_objectives:
        return column
    if column == "carbon":
        return f"Carbon (t CO2{problem.per})"
    if column != "entropy":
        return _LABELS[column].format(problem.config.units.pressure)
    if len(problem.load_cases) == 1 or problem.config.joint_entropy == "first":
        return "Flow entropy (nats)"
    return f"Joint flow entropy, {problem.config.joint_entropy} of load cases (nats)"


def cost_axis(currency: str, largest: float) -> tuple[float, str]:
    """What to divide costs by, and the label that says so."""
    scales = ((1e9, "billion"), (1e6, "million"), (1e4, "thousand"))
    scale, word = next((pair for pair in scales if largest >= pair[0]), (1.0, ""))
    unit = f"{word} {currency}".strip()
    return (1e3 if word == "thousand" else scale), f"Cost ({unit})" if unit else "Cost"


def money(problem: Problem, cost: float) -> str:
    return f"{cost:,.0f} {problem.money}".strip()


def document_title(problem: Problem) -> str:
    return (problem.config.document and problem.config.document.title) or problem.name


def capitalised(words: str) -> str:
    return words[:1].upper() + words[1:]


def length_in_words(problem: Problem, metres: float) -> str:
    unit = problem.config.units.length
    return f"{metres / problem.unit['length']:,.{2 if unit in ('km', 'mi') else 0}f} {unit}"


def stage_colour(number: int) -> str:
    return STAGE_COLOURS[number % len(STAGE_COLOURS)]


def cost_in_words(found: Assessment) -> str:
    """Of a plan's stage, what has been built by then. Empty if it costs nothing."""
    if found.problem.stage.is_dated:
        capital = found.problem.choices.capital(found.built.options)
        return f"{money(found.problem, float(capital))} built so far" * bool(capital)
    return money(found.problem, cost) if (cost := found.confirmed.scores[0, 0]) else ""


def shown_columns(problem: Problem, front: pd.DataFrame) -> pd.DataFrame:
    """A job that is not about redundancy says nothing of it."""
    unasked = front.filter(regex="^(entropy_|alfa_|(entropy|resilience|todini)$)").columns
    return front if problem.seeks_redundancy else front.drop(columns=unasked)


def in_config_units(problem: Problem, front: pd.DataFrame) -> pd.DataFrame:
    """front.csv is in metres of head and in kg, whatever the config says."""
    front = front.assign(**front.filter(["carbon"]) / 1000)
    heads = front.columns.intersection(["deficit", "spare_pressure_m"])
    return front.assign(**front[heads] / problem.unit["pressure"])


def width(text: str) -> int:
    """In characters of ordinary width."""
    return sum(1 + (unicodedata.east_asian_width(character) in "WF") for character in text)


def decimals(values: Iterable[object]) -> int | None:
    """How many a column of numbers needs to be read. None if it holds text."""
    cells = list(values)
    if any(isinstance(cell, str) for cell in cells):
        return None
    numbers = np.abs(np.nan_to_num(np.array(cells, float)))
    largest = numbers.max(initial=0)
    most = 0 if largest >= 1e4 else 1 if largest >= 1e3 else 2 if largest >= 1 else 4
    return next((n for n in range(most) if np.allclose(numbers, numbers.round(n), 1e-9)), most)
