"""TOML files to validated keys, with errors that name the key and the nearest valid spelling."""

import re
import tomllib
import typing
import unicodedata
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from wdn_opt.errors import InputError, suggestion
from wdn_opt.files.reading import LEGACY_ENCODINGS, LEGACY_NOTE, read_text
from wdn_opt.problem.values import TypedFloat

Model = TypeVar("Model", bound=BaseModel)
_PASTED = re.compile("[\u00a0\u2000-\u200b\u202f\u3000\ufeff\u2018\u2019\u201c\u201d\u2013\u2212]")
_MOST_COMPLAINTS = 6


def read_toml(path: Path, notes: list[str] | None = None) -> dict[str, Any]:
    content, encoding, _ = read_text(path)
    if notes is not None and encoding in LEGACY_ENCODINGS:
        notes.append(f"{path}: {LEGACY_NOTE}")
    try:
        return tomllib.loads(content, parse_float=TypedFloat)
    except (tomllib.TOMLDecodeError, RecursionError) as reason:
        number = re.search(r"line (\d+)", str(reason))
        line = content.split("\n")[int(number[1]) - 1].strip() if number else ""
        remedy = "Check its quotes, commas and brackets"
        if "\\" in line:
            remedy = "Write paths with / or in 'single quotes'"
        if odd := _PASTED.search(line):
            name = unicodedata.name(odd[0], "character").lower()
            remedy = (
                f"It holds a {name} (U+{ord(odd[0]):04X}), as word processors put in. "
                "Type that again"
            )
        raise InputError(f"{path}: not valid TOML: {reason}. {remedy}: {line[:200]}") from None


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merge key by key. Lists, plain values and the isolation valves are replaced."""
    result = dict(base)
    for key, value in changes.items():
        old = None if key == "isolation_valves" else result.get(key)
        if isinstance(value, Mapping) and isinstance(old, Mapping):
            value = merged(_without_rivals(old, value), value)
        result[key] = value
    return result


def _without_rivals(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """A catalogue or a zone is either a file or not, so one kind replaces the other."""
    rivals = (
        ["diameter", "cost", "tag"]
        if "file" in new
        else ["file"]
        if {"cost", "tag"} & set(new)
        else []
    )
    return {key: value for key, value in old.items() if key not in rivals}


def validated(model: type[Model], keys: Mapping[str, Any], origin: str) -> Model:
    try:
        return model.model_validate(keys)
    except ValidationError as error:
        # An unknown key is usually a misspelling, and the cause of any missing one.
        details = sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
        details = [detail for detail in details if not _is_other_branch(detail)] or details
        complaints = [f"{origin}: {_complaint(model, detail)}" for detail in details]
        raise InputError("\n".join(complaints[:_MOST_COMPLAINTS])) from None


def _is_other_branch(detail: Mapping[str, Any]) -> bool:
    """A table given for `str | Table` also fails as a string, which is no news."""
    return detail["loc"][-1:] == ("str",) and isinstance(detail["input"], dict)


def _complaint(model: type[BaseModel], detail: Mapping[str, Any]) -> str:
    models = {inner.__name__ for inner in _models_within(model)} | {
        "str",
        "ids",
        "table",
        "hours",
        "word",
        "number",
    }
    steps = [step for step in detail["loc"] if step not in models]
    key = "".join(f"[{s + 1}]" if isinstance(s, int) else f".{s}" for s in steps).lstrip(".")
    if detail["type"] == "extra_forbidden":
        return f"unknown key '{key}'. {_where_it_belongs(model, steps)}"
    if detail["type"] == "missing":
        return f"the key '{key}' is missing. Add it."
    if detail["type"] == "literal_error":
        valid = re.findall(r"'([^']*)'", detail["ctx"]["expected"])
        return f"{key}: '{detail['input']}' is not valid. {suggestion(str(detail['input']), valid)}"
    if detail["type"] == "value_error":
        return re.sub(r"(?<![.?])$", ".", f"{key}: {detail['ctx']['error']}")
    if detail["type"] in ("too_long", "too_short"):
        count, limit = detail["ctx"]["actual_length"], detail["ctx"].get("max_length")
        if detail["ctx"]["field_type"] == "Tuple":
            return f"{key}: expected a pair of numbers, but is {detail['input']!r:.60}."
        remedy = f"List at most {limit}" if limit else "List at least one"
        return f"{key}: it has {count or 'no'} values. {remedy}."
    reason = re.sub(r" or instance of \w+", "", detail["msg"]).replace("dictionary", "table")
    return f"{key}: {reason.replace('Input should', 'should')}, but is {detail['input']!r:.60}."


def _where_it_belongs(root: type[BaseModel], steps: list[Any]) -> str:
    tables = [root]  # [[decisions]] may be any of several
    for step in steps[:-1]:
        fields = [table.model_fields[step] for table in tables if step in table.model_fields]
        tables = [inner for field in fields for inner in _models_in(field.annotation)] or tables
    known = [name for table in tables for name in table.model_fields]
    if any(steps[-1] in name for name in known):
        return suggestion(str(steps[-1]), known)
    for name, field in root.model_fields.items():
        if name != "network" and any(
            steps[-1] in inner.model_fields for inner in _models_in(field.annotation)
        ):
            return f"It belongs under [{name}]."
    if steps[-1] in root.model_fields:
        return "It belongs at the top of the file, above the first [table]."
    return suggestion(str(steps[-1]), [*known, *["extends"] * (tables == [root])])


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if typing.get_origin(annotation) is None and hasattr(annotation, "model_fields"):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _models_in(argument)


def _models_within(model: type[BaseModel]) -> Iterator[type[BaseModel]]:
    for field in model.model_fields.values():
        yield from _models_in(field.annotation)
