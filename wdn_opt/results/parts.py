"""The parts of an assessment that take solving. Each is empty until it has been solved."""

from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from wdn_opt.problem.limits import LIMITS
from wdn_opt.results.confirmed import Confirmed

HYDRANT_COLUMNS = [
    "load_case",
    "id",
    "needed_flow",
    "available_flow",
    "limiting_node",
    "holds_minutes",
]
ENDURANCE_COLUMNS = ["load_case", "start_hour", "needed_hours", "lasts_hours", "limiting_node"]
PRIORITY_COLUMNS = [
    *("project", "work", "cost", "capital_so_far"),
    *("junctions_failing", "hydrants_failing", "all_limits_met"),
]
SEGMENT_COLUMNS = [
    *("segment", "pipes", "valves", "length", "demand_inside", "demand_cut_off", "delivered"),
    *("takes_out", "valves_to_shut"),
]
VALVE_COLUMNS = ["link", "node", "segment", "saved_per_year"]


class Part(StrEnum):
    """In the order in which they are solved, and in the words that say that one was left out."""

    CHECKS = "some checks"
    DIAGNOSIS = "the reasons"
    AGE = "water age"
    HEADROOM = "the growth that it can bear"
    PRIORITIES = "the order of the projects"
    HYDRANTS = "available fire flows"
    BURSTS = "bursts"
    PURPOSES = "what each project serves"
    ENDURANCE = "endurance"
    TODAY = "the existing network at today's demand"


VERDICT = frozenset({Part.CHECKS, Part.DIAGNOSIS, Part.AGE})
BEFORE_AND_AFTER = frozenset({Part.AGE, Part.HYDRANTS, Part.BURSTS})  # of the existing network too
EVERYTHING = frozenset(Part) - {Part.HEADROOM, Part.TODAY}  # which only documents have


class Hopeless(NamedTuple):
    load_case: str
    id: str
    best_pressure: float  # of the designs tried, in the config's unit
    is_proven: bool
    draws_water: bool
    reason: str


class Hydrants(NamedTuple):
    table: pd.DataFrame = pd.DataFrame(columns=HYDRANT_COLUMNS)  # in the config's unit of flow
    set_aside: Sequence[str] = ()  # the nodes that miss their limit without any fire


class Bursts(NamedTuple):
    """In the config's units."""

    segments: pd.DataFrame = pd.DataFrame(columns=SEGMENT_COLUMNS)
    next_valves: pd.DataFrame = pd.DataFrame(columns=VALVE_COLUMNS)


class WaterAge(NamedTuple):
    """In hours, over the last day of the period, where water is drawn."""

    load_case: str
    mean: float  # weighted by demand
    oldest: float
    at_node: str
    period: float
    has_settled: bool


class Diagnosis(NamedTuple):
    """Why a design misses its limits, and what could be done about it."""

    tried: Confirmed  # the design, and then any with large pipes
    reasons: list[str] = []  # what pipes cannot cure, as far as that can be told
    advice: list[str] = []  # a remedy for each kind of limit that is missed
    lines_to_paste: dict[str, list[str]] = {}
    hopeless: list[Hopeless] = []


class Headroom(NamedTuple):
    factor: float = np.nan  # on all the water that is drawn
    kind: str = ""  # of the limit that then fails, if any does
    place: str = ""  # in words, to follow the limit's name

    def first_limit(self, *, in_plain_words: bool) -> str:
        if not self.kind:
            return "" if np.isnan(self.factor) else "none, up to that"
        return (LIMITS[self.kind].name if in_plain_words else self.kind) + self.place
