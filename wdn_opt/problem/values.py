"""The kinds of value that a config holds, as people type them."""

import datetime
import re
from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
)


class TypedFloat(float):
    """A number that remembers how it was typed, since pipe 1.10 is not pipe 1.1."""

    def __init__(self, text: str) -> None:
        self.text = text


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


def _as_id(value: Any) -> Any:
    if isinstance(value, TypedFloat):
        return value.text
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _by_node(table: Any) -> Any:
    """TOML reads the bare key 1.2 as a table 1 that holds 2: join such IDs again."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, dict):
            flat |= {f"{key}.{rest}": number for rest, number in _by_node(value).items()}
        else:
            flat[str(key)] = value
    return flat


def _as_hours(value: Any) -> Any:
    if isinstance(value, datetime.time):
        value = value.isoformat("seconds")
    if not isinstance(value, str):
        return value
    if not re.fullmatch(r"\d+(:[0-5]\d){1,2}", value.strip()):
        raise ValueError(
            'write hours as a number without quotes, such as 18.5, or as "18:30". '
            'The time of a load case may also be "peak" or "each"'
        )
    return sum(int(part) / 60**place for place, part in enumerate(value.split(":")))


def _as_share(value: float) -> float:
    if not 0 <= value <= 1:
        raise ValueError(f"{value:g} is no share from 0 to 1. Write 10% as 0.1")
    return value


Id = Annotated[str, BeforeValidator(_as_id)]
Ids = Annotated[list[Id], BeforeValidator(_as_list)]
Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Count = Annotated[int, BeforeValidator(_number), Field(ge=1)]
Hours = Annotated[float, BeforeValidator(_as_hours), Field(ge=0, le=24 * 366)]
Whole = Annotated[int, BeforeValidator(_number), Field(ge=0)]
Share = Annotated[Number, AfterValidator(_as_share)]
Value = TypeVar("Value")
Values = Annotated[list[Value], BeforeValidator(_as_list), Field(min_length=1)]
OneOrMore = Annotated[list[Value], BeforeValidator(_as_list)]
PositiveById = Annotated[dict[str, Positive], BeforeValidator(_by_node)]
NonNegativeById = Annotated[dict[str, NonNegative], BeforeValidator(_by_node)]
ByNode = Annotated[dict[str, Number], BeforeValidator(_by_node)]
ShareByTank = Annotated[dict[str, Share], BeforeValidator(_by_node)]


class Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def repeated(items: Iterable[object]) -> list[object]:
    return [item for item, times in Counter(items).items() if times > 1]
