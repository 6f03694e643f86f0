"""The keys of [limits] and [[load_cases]]."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    create_model,
    model_validator,
)

from wdn_opt.errors import listing
from wdn_opt.problem.limits import NUMBERED
from wdn_opt.problem.values import (
    ByNode,
    Hours,
    Id,
    Ids,
    Keys,
    NonNegative,
    NonNegativeById,
    Number,
    Positive,
    PositiveById,
    Share,
    ShareByTank,
)

MAX_SCENARIOS = 200_000  # of one sweep
MAX_REPEATS = 1000


def _as_repeats(value: Any) -> Any:
    if not isinstance(value, int) or (value is not False and not 1 <= value <= MAX_REPEATS):
        raise ValueError(f"write true, or a whole number of periods from 1 to {MAX_REPEATS}")
    return value


if TYPE_CHECKING:
    _NumberedLimits = Keys
else:
    _fields = {limit.key: (limit.number | None, None) for limit in NUMBERED}
    _NumberedLimits = create_model("NumberedLimits", __base__=Keys, **_fields)


class Limits(_NumberedLimits):
    min_pressure: Number | None = None
    max_pressure: Number | None = None
    min_pressure_elsewhere: Number | None = None
    min_pressure_at: ByNode = {}
    max_pressure_at: ByNode = {}
    tank_reserve: Share | None = None
    tank_reserve_at: ShareByTank = {}
    tank_drawdown: Share | None = None
    tank_drawdown_at: ShareByTank = {}
    tank_freeboard: Share | None = None
    may_run_empty: Ids | None = None
    tanks_recover: bool | None = None
    max_mean_age: (
        Annotated[
            Annotated[Positive, Tag("hours")] | Annotated[Literal["existing"], Tag("word")],
            Discriminator(lambda value: "word" if isinstance(value, str) else "hours"),
        ]
        | None
    ) = None
    min_robustness: Annotated[float, Field(gt=0, le=0.995)] | None = None
    exempt: Ids | None = None
    pressure_nodes: Literal["all", "demand"] | None = None


class Selection(Keys):
    tag: Id | None = None
    min_diameter: Positive | None = None

    @model_validator(mode="after")
    def _selects(self) -> Self:
        if self.tag is None and self.min_diameter is None:
            raise ValueError("give tag or min_diameter")
        return self


Selected = Annotated[
    Annotated[Ids, Field(min_length=1), Tag("ids")] | Annotated[Selection, Tag("table")],
    Discriminator(lambda value: "table" if isinstance(value, dict | Selection) else "ids"),
]


class LoadCaseKeys(Limits):
    name: Id | None = None
    multiplier: NonNegative = 1.0
    growth: NonNegative | None = None
    growth_at: NonNegativeById = {}
    new_demand_at: NonNegativeById | None = None
    extra_demand: ByNode = {}
    closed: Ids = []
    running: Ids = []
    use_reserves: bool = False
    power_cut: bool = False
    time: Annotated[
        Annotated[Hours, Tag("hours")] | Annotated[Literal["peak", "each"], Tag("word")],
        Discriminator(lambda value: "word" if value in ("peak", "each") else "hours"),
    ] = 0.0
    duration: Annotated[Hours, Field(gt=0)] | None = None
    extended: bool = False
    repeat: Annotated[bool | int, BeforeValidator(_as_repeats)] = False
    first_levels: (
        Annotated[
            Annotated[Share, Tag("number")] | Annotated[ShareByTank, Tag("table")],
            Discriminator(lambda value: "table" if isinstance(value, dict) else "number"),
        ]
        | None
    ) = None
    hydrants: Selected | None = None
    except_hydrants: Ids = []
    fire_flow: Positive | None = None
    fire_flow_at: PositiveById = {}
    outages: Selected | None = None

    @model_validator(mode="after")
    def _sweep_fits(self) -> Self:
        if not self.hydrants and (self.fire_flow or self.fire_flow_at):
            raise ValueError('a fire flow needs hydrants. Add them, as IDs or "all"')
        if isinstance(self.outages, Selection) and self.outages.min_diameter:
            raise ValueError('outages are IDs, "all" or a tag. Remove min_diameter')
        return self

    @model_validator(mode="after")
    def _one_moment_or_all(self) -> Self:
        if self.is_emergency and not self.duration:
            raise ValueError(
                "time with extended is an emergency. Add its duration, in hours; or remove time, "
                "to run the whole period"
                if self.time
                else "with repeat, this is an emergency at the start of each period. Add its "
                "duration, in hours"
            )
        lasting = [key for key in ("power_cut", "running", "use_reserves") if getattr(self, key)]
        if self.time and not self.extended and (lasting or self.time == "each"):
            raise ValueError(
                f"{lasting[0] if lasting else 'each'} at a time is an emergency. Add extended = "
                "true, and its duration in hours"
            )
        if both := set(self.running) & set(self.closed):
            raise ValueError(f"pump {listing(both)} is both running and closed. Keep one")
        if self.use_reserves and (self.tank_reserve is not None or self.tank_reserve_at):
            raise ValueError("use_reserves lifts the limits on tanks. Remove tank_reserve")
        if (
            self.first_levels not in (None, {})
            and self.is_emergency
            and (self.repeat or self.time == "each")
        ):
            raise ValueError(
                "first_levels says how full the tanks are as the emergency begins, so it needs one "
                "time and no repeat. Remove one or the other"
            )
        keys = ("repeat", "duration", "tanks_recover", "tank_drawdown", "tank_drawdown_at")
        stated = [key for key in keys if getattr(self, key)]
        if stated and not self.extended:
            raise ValueError(f"{stated[0]} is for a case that runs a period. Add extended = true")
        return self

    @property
    def is_emergency(self) -> bool:
        """With `repeat`, a fire or a power cut is one even at time zero."""
        is_event = self.power_cut or self.hydrants or self.use_reserves
        return self.extended and bool(self.time or (self.repeat and is_event))
