"""The keys of [plan] and [[stages]]."""

from typing import Annotated

from pydantic import AfterValidator, Field

from wdn_opt.problem.values import Ids, Keys, NonNegative, NonNegativeById, Number, Whole

MAX_STAGES = 50


def _as_rate(value: float) -> float:
    if not 0 <= value < 1:
        raise ValueError(f"{value:g} is no rate from 0 to below 1. Write 5% as 0.05")
    return value


def _as_year(value: float) -> float:
    if not 0 <= value <= 1000:
        raise ValueError(f"{value:g} is not from 0 to 1,000. Count years from now, as year 0")
    return value


Rate = Annotated[Number, AfterValidator(_as_rate)]
Year = Annotated[Number, AfterValidator(_as_year)]


class PlanKeys(Keys):
    discount_rate: Rate = 0.0


class StageKeys(Keys):
    year: Year
    growth: NonNegative | None = None
    growth_at: NonNegativeById = {}
    new_demand_at: NonNegativeById | None = None
    budget: NonNegative | None = None
    backlog: Whole | None = None
    load_cases: Annotated[Ids, Field(min_length=1)] | None = None

    @property
    def general_growth(self) -> float:
        """Of the junctions that have none of their own."""
        return 1.0 if self.growth is None else self.growth
