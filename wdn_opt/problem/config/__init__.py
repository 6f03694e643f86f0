"""The keys of a config file, and the checks that need no network."""

import re
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, ValidationInfo, field_validator, model_validator

from wdn_opt.errors import InputError, suggestion
from wdn_opt.problem.config.catalogues import Catalogue
from wdn_opt.problem.config.decisions import AnyDecisionKeys, Kind
from wdn_opt.problem.config.load_cases import Limits, LoadCaseKeys
from wdn_opt.problem.config.stages import MAX_STAGES, PlanKeys, Rate, StageKeys
from wdn_opt.problem.config.valves import AnyIsolationValves
from wdn_opt.problem.values import (
    ByNode,
    Count,
    Id,
    Ids,
    Keys,
    NonNegative,
    Number,
    Positive,
    Share,
    Whole,
)
from wdn_opt.units import FACTORS, unit_named

MAX_POPULATION = 100_000
MAX_POPULATION_CELLS = 200_000_000  # designs times decisions
MAX_LOAD_CASES = 1000
MAX_OWN_OBJECTIVES = 4  # each has a column of scores; with more, hardly any design is dominated

OBJECTIVES = "cost", "entropy", "resilience", "todini", "failure_tolerance", "carbon", "deficit"
ROBUSTNESS = "robustness"  # an objective too. Without [uncertainty], an own one may take the name
_OUR_COLUMNS = re.compile(
    "design|feasible|capital|energy|kwh_per_day|mean_price|holds_as_exported|reliability|seed|"
    "variant|options|(entropy|alfa|critical|spare|travel)_.*"
)
Algorithm = Literal["auto", "nsga2", "cross-entropy", "alfa-lp"]
EngineName = Literal["auto", "native", "epanet"]


class Units(Keys):
    diameter: str | None = None
    length: str | None = None
    pressure: str | None = None
    flow: str | None = None
    velocity: str | None = None
    volume: str | None = None
    power: str | None = None
    currency: str = ""

    @field_validator(*FACTORS)
    @classmethod
    def _known(cls, word: str, info: ValidationInfo) -> str:
        quantity = str(info.field_name)
        if unit := unit_named(word or "", quantity):
            return unit
        raise ValueError(f"unknown unit '{word}'. {suggestion(word or '', FACTORS[quantity])}")


class Search(Keys):
    algorithm: Algorithm = "auto"
    own_algorithm: str | None = None  # only its name. It takes the place of `algorithm`
    evaluations: Annotated[Count, Field(le=10**12)] | None = None
    seed: Whole = 1
    time_limit: Positive | None = None
    engine: EngineName = "auto"
    max_front: Annotated[Count, Field(ge=3, le=MAX_POPULATION)] | None = None
    pressure_driven_entropy: bool = False
    population: Annotated[Count, Field(ge=4, le=MAX_POPULATION)] | None = None
    operators: Literal["ordered", "binary"] = "ordered"
    elite: Annotated[float, Field(gt=0, le=1)] | None = None
    smoothing: Annotated[float, Field(gt=0, le=1)] | None = None
    penalty: Positive | None = None
    time_step: Annotated[Number, Field(ge=1 / 60)] | None = None
    spare_pressure: NonNegative | None = None
    spare_level: NonNegative | None = None
    previous_demand: bool | None = None  # by default, a plan is designed for it

    @property
    def method(self) -> Algorithm | Literal["own"]:
        return "own" if self.own_algorithm else self.algorithm


class Totals(Keys):
    nodes: Count | None = None
    pipes: Count | None = None
    length: Positive | None = None
    demand: Positive | None = None


class NetworkTables(Keys):
    pipes: str
    nodes: str
    sources: Annotated[ByNode, Field(min_length=1)]
    headloss: Literal["H-W", "D-W", "C-M"]
    roughness: Positive | None = None
    totals: Totals = Totals()
    if_missing: str = ""


class ZoneSource(Keys):
    tag: Id | None = None
    file: str | None = None

    @model_validator(mode="after")
    def _has_one(self) -> Self:
        if (self.tag is None) == (self.file is None):
            raise ValueError("give either tag or file")
        return self


Zone = Annotated[
    Annotated[Ids, Tag("ids")] | Annotated[ZoneSource, Tag("table")],
    Discriminator(lambda value: "table" if isinstance(value, dict | ZoneSource) else "ids"),
]


class Calibration(Keys):
    pressures: str | None = None


class Document(Keys):
    title: str | None = None
    client: str | None = None
    author: str | None = None
    paper: Literal["a4", "letter"] | None = None
    contingency: Share | None = None


class Leakage(Keys):
    price: NonNegative | None = None
    share: Annotated[Share, Field(gt=0, lt=1)] | None = None
    exponent: Annotated[Number, Field(ge=0.3, le=3)] | None = None

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.exponent and not self.share:
            raise ValueError("exponent goes with share. Add share, or set the file's own exponent")
        return self


class Uncertainty(Keys):
    demand: Share = 0.0
    roughness: Share = 0.0
    correlation: Share = 0.0
    samples: Annotated[Count, Field(ge=16, le=100_000)] = 512
    load_cases: Annotated[Ids, Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _varies(self) -> Self:
        if not (self.demand or self.roughness):
            raise ValueError("nothing is uncertain. Give demand or roughness, such as 0.1")
        return self


class Energy(Keys):
    price: NonNegative | None = None
    years: Annotated[Positive, Field(le=1000)] | None = None
    discount_rate: Rate = 0.0
    yearly: bool = False
    daily: bool = False
    hours_per_year: Annotated[Positive, Field(le=8784)] = 8760
    carbon: NonNegative | None = None
    load_case: Id | None = None

    @model_validator(mode="after")
    def _one_horizon(self) -> Self:
        if self.yearly and self.daily:
            raise ValueError("it has both yearly and daily. Keep one")
        if self.span and (self.years or self.discount_rate):
            key = "daily" if self.daily else "yearly"
            raise ValueError(
                f"{key} counts one {self.span}'s energy. Remove years and discount_rate"
            )
        if not (self.span or self.years):
            raise ValueError(
                "years is missing. Add it, or yearly = true if prices are by the year, or daily = "
                "true for one day's bill"
            )
        return self

    @property
    def span(self) -> str:
        """What every cost is for, if it is not a present worth."""
        return "day" if self.daily else "year" if self.yearly else ""

    @property
    def hours(self) -> float:
        """What an hourly cost, paid at the end of each year, is worth now."""
        rate, years = self.discount_rate, self.years or 1
        return self._hours_in_span * ((1 - (1 + rate) ** -years) / rate if rate else years)

    @property
    def carbon_per_kw(self) -> float:
        """Over as many years, and undiscounted."""
        return (self.carbon or 0) * self._hours_in_span * (self.years or 1)

    @property
    def _hours_in_span(self) -> float:
        return 24 if self.daily else self.hours_per_year


class Config(Keys):
    network: str | NetworkTables
    own_objectives: dict[str, Literal["minimise", "maximise"]] | None = None
    own_constraints: list[str] | None = None
    objectives: list[str] = ["cost", "entropy"]
    joint_entropy: Literal["sum", "min", "max", "first"] = "sum"
    units: Units = Units()
    catalogues: dict[str, Catalogue] = {}
    decisions: list[AnyDecisionKeys] = []
    zones: dict[str, Zone] = {}
    isolation_valves: AnyIsolationValves | None = None
    limits: Limits = Limits()
    load_cases: Annotated[list[LoadCaseKeys], Field(max_length=MAX_LOAD_CASES)] = []
    plan: PlanKeys | None = None
    energy: Energy | None = None
    leakage: Leakage | None = None
    uncertainty: Uncertainty | None = None
    stages: Annotated[list[StageKeys], Field(max_length=MAX_STAGES)] | None = None
    search: Search = Search()
    document: Document | None = None
    calibration: Calibration = Calibration()

    def decisions_of(self, kind: type[Kind]) -> dict[int, Kind]:
        """By their numbers in the config, which count from 1."""
        return {n: keys for n, keys in enumerate(self.decisions, 1) if isinstance(keys, kind)}

    def junctions_of(self, name: str) -> list[str]:
        """Of a zone that has been read; or else just that junction."""
        return zone if isinstance(zone := self.zones.get(name), list) else [name]

    def catalogue(self, name: str | None, sized_by: str, place: str) -> Catalogue:
        """The one of this name, or else the only one of its kind. Pumps are sized by a `curve`."""
        kinds = ("curve", "power") if sized_by == "curve" else (sized_by,)
        fitting = {key: own for key, own in self.catalogues.items() if own.sized_by in kinds}
        if name is None and len(fitting) == 1:
            return next(iter(fitting.values()))
        if name in self.catalogues and name not in fitting:
            raise InputError(
                f"{place}: [catalogues.{name}] lists no {' or '.join(kinds)}. Name one that does."
            )
        if name not in fitting:
            advice = (
                suggestion(name or "", fitting) if fitting else f"Add one with {kinds[0]} and cost."
            )
            raise InputError(f"{place}: no [catalogues.{name or 'NAME'}]. {advice}")
        return fitting[name]

    @field_validator("energy", mode="before")
    @classmethod
    def _at_the_plans_rate(cls, energy: Any, info: ValidationInfo) -> Any:
        if (
            (plan := info.data.get("plan"))
            and isinstance(energy, dict)
            and not (energy.get("yearly") or energy.get("daily"))
        ):
            return {"discount_rate": plan.discount_rate} | energy
        return energy

    @field_validator("stages")
    @classmethod
    def _in_order(
        cls, stages: list[StageKeys] | None, info: ValidationInfo
    ) -> list[StageKeys] | None:
        years, energy = [stage.year for stage in stages or ()], info.data.get("energy")
        for earlier, later in pairwise(years):
            if later <= earlier:
                raise ValueError(
                    f"year {later:g} is listed after year {earlier:g}. List each year once, in "
                    "rising order"
                )
        if energy and energy.span and any(years):
            raise ValueError(
                f"prices by the {energy.span} have no stages. Give [energy] years instead"
            )
        if energy and energy.years and years and years[-1] >= energy.years:
            raise ValueError(
                f"energy is counted for {energy.years:g} years from year 0, which leaves none for "
                f"the stage of year {years[-1]:g}. Raise years under [energy]"
            )
        return stages or None

    @field_validator("own_objectives")
    @classmethod
    def _usable_names(cls, own: dict[str, str] | None) -> dict[str, str] | None:
        if len(own or ()) > MAX_OWN_OBJECTIVES:
            raise ValueError(f"there may be at most {MAX_OWN_OBJECTIVES}. Remove some")
        for name in own or ():
            if not re.fullmatch(r"\w[\w -]{0,39}", name):
                raise ValueError(f"'{name}' cannot name a column. Use up to 40 letters and digits")
            if name in OBJECTIVES or _OUR_COLUMNS.fullmatch(name):
                raise ValueError(f"the results use the name '{name}' already. Choose another")
        return own

    @field_validator("objectives")
    @classmethod
    def _cost_first(cls, objectives: list[str], info: ValidationInfo) -> list[str]:
        if "own_objectives" not in info.data:  # they have had a complaint of their own
            return objectives
        known = [*OBJECTIVES, ROBUSTNESS, *(info.data["own_objectives"] or ())]
        for name in objectives:
            if ":" in name:
                raise ValueError(f"only a study may import '{name}'. Use one, or wdn_opt.run")
            if name not in known:
                raise ValueError(f"'{name}' is not valid. {suggestion(name, known)}")
        if "cost" not in objectives:
            raise ValueError("cost is always an objective. Add it to the list")
        return list(dict.fromkeys(["cost", *objectives]))
