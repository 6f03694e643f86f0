"""The keys of [[decisions]]: one model for each kind, named by the key that selects its items."""

from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from wdn_opt.errors import listing
from wdn_opt.problem.config.stages import Year
from wdn_opt.problem.values import (
    Count,
    Id,
    Ids,
    Keys,
    NonNegative,
    Number,
    Positive,
    PositiveById,
    Share,
    Values,
    repeated,
)

MAX_OPTIONS = 254  # of one decision: a design holds a byte for each
Actions = Values[Literal["size", "duplicate", "replace", "enlarge", "retire"]]
# Run folders up to format 3 give every decision these, whatever its kind.
_ONCE_IN_EVERY_KIND = {
    **{"except_pipes": [], "action": ["size"], "optional": False, "narrower": True},
    **{"together": False, "by_tariff": False, "rated_power": {}},
}


class DecisionKeys(Keys):
    subject: ClassVar[str]
    actions: ClassVar[tuple[str, ...]] = ()

    fixed_cost: NonNegative | None = None

    @property
    def names(self) -> list[str]:
        return getattr(self, self.subject)

    @model_validator(mode="after")
    def _actions_fit(self) -> Self:
        chosen = getattr(self, "action", [])
        if others := set(chosen) - set(self.actions):
            raise ValueError(
                f"{listing(others)} is no action for {self.subject}. Use {listing(self.actions)}"
            )
        if twice := repeated(chosen):
            raise ValueError(f"action lists {listing(twice)} twice. Keep one")
        return self


class PricedKeys(DecisionKeys):
    catalogue: Id | None = None


class Cleaning(Keys):
    cost: NonNegative
    roughness: Positive


class PipeSelection(Keys):
    """The pipes that meet all that are given."""

    tag: Ids | None = None
    zone: Ids | None = None
    min_diameter: Positive | None = None
    max_diameter: Positive | None = None

    @model_validator(mode="after")
    def _selects(self) -> Self:
        if not any(self.model_dump().values()):
            raise ValueError("give tag, zone, min_diameter or max_diameter")
        return self


SelectedPipes = Annotated[
    Annotated[Ids, Tag("ids")] | Annotated[PipeSelection, Tag("table")],
    Discriminator(lambda value: "table" if isinstance(value, dict | PipeSelection) else "ids"),
]


class PipeKeys(PricedKeys):
    subject, actions = "pipes", ("size", "duplicate", "replace")

    pipes: SelectedPipes | None = None
    tag: Id | None = None
    except_pipes: Ids = []
    action: Actions = ["size"]
    optional: bool = False
    narrower: bool = True
    clean: Cleaning | None = None
    together: bool = False
    cost_factor_at: PositiveById | None = None

    @property
    def is_by_name(self) -> bool:
        """Whether it lists each pipe, and so means each."""
        return isinstance(self.pipes, list) and self.pipes != ["all"]

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if bool(self.pipes) == bool(self.tag):
            raise ValueError(_SELECT_ONCE)
        if "size" in self.action and len(self.action) > 1:
            raise ValueError(
                "size is for a new pipe, and the other actions for one that exists. Use size "
                "alone, or replace in its place"
            )
        if self.optional and self.action != ["size"]:
            raise ValueError("optional goes with size; other actions may always be left. Remove it")
        return self


class ProjectKeys(DecisionKeys):
    subject = "project"
    project: Annotated[Id, Field(min_length=1)]
    cost: NonNegative
    links: Ids = []
    tanks: Ids = []
    closes: Ids = []
    requires: Ids = []
    excludes: Ids = []
    earliest: Year | None = None
    latest: Year | None = None

    @property
    def names(self) -> list[str]:
        return [self.project]

    @model_validator(mode="after")
    def _has_works(self) -> Self:
        if not (self.links or self.tanks or self.closes):
            raise ValueError(
                "a project needs links or tanks. Draw them in the network, and list them"
            )
        return self


class TankKeys(PricedKeys):
    subject, actions = "tanks", ("enlarge",)

    tanks: Ids
    action: Actions = ["enlarge"]


class SiteKeys(PricedKeys):
    subject = "sites"

    sites: Ids
    count: Annotated[Count, Field(le=20)] | None = None
    top_levels: Values[Number] | None = None
    depths: Values[Positive] | None = None
    reserves: Values[NonNegative] | None = None
    widths: tuple[Positive, Positive] | None = None
    first_level: Share | None = None
    riser: Id | None = None
    riser_length: Positive | None = None


class PumpKeys(PricedKeys):
    subject, actions = "pumps", ("replace", "duplicate", "retire")

    pumps: Ids
    action: Actions = ["replace"]


class ControlKeys(DecisionKeys):
    subject = "controls"

    controls: Ids
    step: Positive | None = None
    min_band: Positive | None = None
    by_tariff: bool = False


class ScheduleKeys(DecisionKeys):
    subject = "schedules"

    schedules: Ids
    max_starts: Count | None = None


class ValveKeys(DecisionKeys):
    subject = "valves"

    valves: Ids
    settings: Values[NonNegative] = []

    @model_validator(mode="after")
    def _has_settings(self) -> Self:
        if not self.settings:
            raise ValueError("valves need settings to choose from. Add a list")
        return self


class StandbyKeys(PricedKeys):
    subject = "standby"

    standby: Ids
    together: bool = False
    rated_power: PositiveById = {}


# A project comes before tanks, since it may list some.
KINDS = (
    PipeKeys,
    ProjectKeys,
    TankKeys,
    SiteKeys,
    PumpKeys,
    ControlKeys,
    ScheduleKeys,
    ValveKeys,
    StandbyKeys,
)
Kind = TypeVar("Kind", bound=DecisionKeys)
_SELECT_ONCE = (
    'give either pipes ("all" or a list of IDs) or tag; or else one of '
    f"{', '.join(kind.subject for kind in KINDS[1:-1])} and {KINDS[-1].subject}"
)


def _kind_of(keys: Any) -> type[DecisionKeys]:
    """A table that selects nothing is taken to be about pipes, whose model then says so."""
    if isinstance(keys, DecisionKeys):
        return type(keys)
    selects = (
        kind
        for kind in KINDS
        if isinstance(keys, dict) and keys.get(kind.subject) not in (None, [])
    )
    return next(selects, PipeKeys)


def _of_one_kind(keys: Any) -> Any:
    if not isinstance(keys, dict):
        return keys
    keys = {
        key: x for key, x in keys.items() if x is not None and x != _ONCE_IN_EVERY_KIND.get(key)
    }
    if keys.get("action") == "size":
        del keys["action"]
    kind = _kind_of(keys)
    for key in (key for key in keys if key not in kind.model_fields):
        if key in ("tag", *(other.subject for other in KINDS)):
            raise ValueError(_SELECT_ONCE)
        if any(key in other.model_fields for other in KINDS):
            raise ValueError(f"{key} does not go with {kind.subject}. Remove it")
    return keys


AnyDecisionKeys = Annotated[
    Annotated[PipeKeys, Tag("PipeKeys")]
    | Annotated[ProjectKeys, Tag("ProjectKeys")]
    | Annotated[TankKeys, Tag("TankKeys")]
    | Annotated[SiteKeys, Tag("SiteKeys")]
    | Annotated[PumpKeys, Tag("PumpKeys")]
    | Annotated[ControlKeys, Tag("ControlKeys")]
    | Annotated[ScheduleKeys, Tag("ScheduleKeys")]
    | Annotated[ValveKeys, Tag("ValveKeys")]
    | Annotated[StandbyKeys, Tag("StandbyKeys")],
    Discriminator(lambda keys: _kind_of(keys).__name__),
    BeforeValidator(_of_one_kind),
]
