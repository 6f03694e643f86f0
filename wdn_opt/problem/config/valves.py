"""The key `isolation_valves`."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from wdn_opt.problem.values import Id, Ids, Keys, Whole


class IsolationValves(Keys):
    file: str | None = None
    link: Ids | None = None
    node: Ids | None = None
    status: list[str] | None = None  # these two by valve, as in its table
    operable: list[str | bool] | None = None
    type: Literal["TCV", "GPV", "PRV", "PSV", "PBV", "FCV"] | None = None
    tag: Id | None = None
    open_at_each_junction: Whole | None = None

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        forms = self.file, self.link, self.type, self.tag, self.open_at_each_junction
        if sum(form is not None for form in forms) != 1:
            raise ValueError("give one of: a file; link and node; type; tag; open_at_each_junction")
        if len(self.link or ()) != len(self.node or ()):
            raise ValueError(
                "link and node must be lists of equal length. Give a node for each link"
            )
        if any(
            own is not None and len(own) != len(self.link or ())
            for own in (self.status, self.operable)
        ):
            raise ValueError("status and operable need an entry for each link")
        return self


def _as_keys(value: Any) -> Any:
    """A file's name, a list of rows, and WNTR's own pandas table are taken too."""
    if isinstance(value, str | Path):
        return {"file": str(value)}
    if isinstance(value, list) and all(isinstance(row, dict) for row in value):
        states = {key: [row.get(key, "") for row in value] for key in ("status", "operable")}
        places = {key: [row[key] for row in value if key in row] for key in ("link", "node")}
        return places | {key: own for key, own in states.items() if any(x != "" for x in own)}
    return value.to_dict("list") if hasattr(value, "to_dict") else value


AnyIsolationValves = Annotated[IsolationValves, BeforeValidator(_as_keys)]
