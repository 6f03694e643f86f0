"""The assessments of a run's headline designs and of the existing network, in its folder.

The file holds only data. If it is missing, damaged, or of other designs or another version of the
code, it is ignored, and they are assessed again when they are needed.
"""

import json
import zipfile
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wdn_opt.files.writing import replacing
from wdn_opt.findings import Finding
from wdn_opt.problem.backlog import Count
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.model import Problem
from wdn_opt.results import breaches, confirmed, parts, verdict
from wdn_opt.results.assessment import Assessment
from wdn_opt.results.result import Result
from wdn_opt.runs.record import digest, versions

ASSESSMENTS = "assessments.npz"
_CLASSES: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(Assessment, breaches.Breaches, breaches.Missed, verdict.Verdict, verdict.Reservation),
        *(confirmed.Confirmed, confirmed.Details, confirmed.Trace, confirmed.Series),
        *(parts.Diagnosis, parts.Hopeless, parts.Hydrants, parts.Bursts, parts.WaterAge),
        *(parts.Headroom, Count),
    )
}
_DAMAGE = (
    OSError,
    ValueError,
    KeyError,
    TypeError,
    EOFError,
    RecursionError,
    zipfile.BadZipFile,
    zlib.error,
)
_COLLECTIONS = {"list": list, "tuple": tuple, "frozenset": frozenset}


def save_assessments(result: Result, folder: Path) -> None:
    arrays: list[np.ndarray] = []
    numbers = sorted({0, *result.headlines.values()} & set(result.assessments))
    content = {n: [_encoded(found, arrays) for found in result.assessments[n]] for n in numbers}
    text = json.dumps({"of": _subject(result), "designs": content})
    if text != _saved_text(folder):
        with replacing(folder / ASSESSMENTS) as stream:
            np.savez_compressed(stream, *arrays, text=np.frombuffer(text.encode(), np.uint8))


def load_assessments(result: Result, folder: Path) -> dict[int, list[Assessment]]:
    with suppress(*_DAMAGE), (folder / ASSESSMENTS).open("rb") as stream, np.load(stream) as arrays:
        content = json.loads(arrays["text"].tobytes())
        if content["of"] == _subject(result):
            return {
                int(number): [
                    _decoded(found, arrays, stage)
                    for found, stage in zip(stages, result.problem.in_stages, strict=True)
                ]
                for number, stages in content["designs"].items()
            }
    return {}


def _saved_text(folder: Path) -> str:
    with suppress(*_DAMAGE), (folder / ASSESSMENTS).open("rb") as stream, np.load(stream) as arrays:
        return arrays["text"].tobytes().decode()
    return ""


def _subject(result: Result) -> str:
    record = [result.info.get(key) for key in ("config", "network_sha256", "engine")]
    equipment, rows = result.problem.choices.equipment, np.subtract([*result.headlines.values()], 1)
    # As its tables have them, since several rows of options can mean the same equipment.
    designs = [
        (design[: equipment.first].tolist(), equipment.rows(design))
        for stage in result.in_stages
        for design in stage.options[rows]
    ]
    return digest(json.dumps([record, versions(), rows.tolist(), designs]).encode())


def _encoded(value: Any, arrays: list[np.ndarray]) -> Any:
    """A plain value, or a list that begins with the name of its kind."""

    def each(items: Iterable[Any]) -> list[Any]:
        return [_encoded(item, arrays) for item in items]

    if isinstance(value, np.ndarray) and value.dtype != object:
        arrays.append(value)
        return ["array", len(arrays) - 1]
    if isinstance(value, np.ndarray):
        return ["objects", *each(value)]
    if isinstance(value, pd.DataFrame):
        columns = ((name, str(x.dtype), x.astype(object).tolist()) for name, x in value.items())
        return ["table", *each(columns)]
    if isinstance(value, BuiltDesign):
        return ["built", *each([value.options])]
    if isinstance(value, Finding):
        return ["finding", value.statement, value.advice]
    if is_dataclass(value):
        return [type(value).__name__, *each(getattr(value, x.name) for x in fields(value))]
    if isinstance(value, dict):
        return ["dict", *each(value.items())]
    if isinstance(value, list | tuple | frozenset):
        return [
            type(value).__name__,
            *each(sorted(value) if isinstance(value, frozenset) else value),
        ]
    return None if value is pd.NA else value.item() if isinstance(value, np.generic) else value


def _decoded(value: Any, arrays: Any, stage: Problem) -> Any:
    if not isinstance(value, list):
        return value
    kind, items = value[0], [_decoded(item, arrays, stage) for item in value[1:]]
    makers: dict[str, Callable[[], Any]] = {
        "array": lambda: arrays[f"arr_{items[0]}"],
        "objects": lambda: np.fromiter(items, object, len(items)),
        "table": lambda: pd.DataFrame(
            {name: pd.Series(x, dtype=dtype) for name, dtype, x in items}
        ),
        "built": lambda: BuiltDesign(stage, *items),
        "finding": lambda: Finding(*items),
        "dict": lambda: dict(items),
    }
    if kind in makers:
        return makers[kind]()
    return _COLLECTIONS[kind](items) if kind in _COLLECTIONS else _CLASSES[kind](*items)
