"""The keys of [catalogues.NAME]."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    Field,
    model_validator,
)

from wdn_opt.errors import listing
from wdn_opt.problem.values import Id, Keys, NonNegative, Number, OneOrMore, Positive, repeated

MAX_SIZES = 250


def _falling(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    if not points or (len(points) == 1 and not all(points[0])):
        raise ValueError("a curve needs a point whose flow and head are above 0")
    for (flow, head), (next_flow, next_head) in pairwise(points):
        if next_flow <= flow or next_head >= head:
            raise ValueError(
                f"[{next_flow:g}, {next_head:g}] follows [{flow:g}, {head:g}]. List [flow, head] "
                "by rising flow and falling head: EPANET cannot solve a curve that rises"
            )
    return points


def _percent(value: float) -> float:
    if not 1 < value <= 100:
        raise ValueError(f"{value:g} is no efficiency in percent. Write 75% as 75")
    return value


class Catalogue(Keys):
    diameter: Annotated[list[Positive], Field(max_length=MAX_SIZES)] = []
    cost: list[NonNegative] = []
    roughness: OneOrMore[Positive] = []
    name: list[Id] = []
    max_pressure: OneOrMore[Positive] = []
    volume: Annotated[list[Positive], Field(max_length=MAX_SIZES)] = []
    curve: list[Annotated[list[tuple[NonNegative, NonNegative]], AfterValidator(_falling)]] = []
    power: list[Positive] = []
    efficiency: OneOrMore[Annotated[Number, AfterValidator(_percent)]] = []
    rated_power: list[Positive] = []
    carbon: list[NonNegative] = []
    file: str | None = None

    @property
    def sized_by(self) -> str:
        """The key that lists what it offers."""
        return next((key for key in ("volume", "curve", "power") if getattr(self, key)), "diameter")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        lists = [key for key in ("diameter", "volume", "curve", "power") if getattr(self, key)]
        if bool(self.file) == bool(lists or self.cost):
            raise ValueError("give either the lists diameter and cost, or file")
        if len(lists) > 1:
            raise ValueError(f"it has both {lists[0]} and {lists[1]}. Give each its own catalogue")
        size, sizes = self.sized_by, len(getattr(self, self.sized_by))
        if len(self.cost) != sizes:
            raise ValueError(
                f"{size} has {sizes} values but cost has {len(self.cost)}. Give one cost a size"
            )
        for key in ("roughness", "max_pressure", "efficiency"):
            if len(values := getattr(self, key)) not in (0, 1, sizes):
                raise ValueError(
                    f"{size} has {sizes} values but {key} has {len(values)}. "
                    f"Give one {key}, or one a size"
                )
        for key in ("name", "rated_power", "carbon"):
            if len(values := getattr(self, key)) not in (0, sizes):
                raise ValueError(
                    f"{size} has {sizes} values but {key} has {len(values)}. Give one {key} a size"
                )
        if twice := repeated(self.name):
            raise ValueError(f"name lists {listing(twice)} twice. Give each size its own")
        if not self.name and (twice := repeated(self.diameter or self.volume or self.power)):
            raise ValueError(
                f"{size} lists {listing(twice)} twice. Keep one of each, or give each size a name"
            )
        return self
