"""Find a config by path or bundled name, and follow its `extends` and file paths."""

import os
from collections.abc import Mapping
from copy import deepcopy
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from wdn_opt.errors import InputError, blaming, suggestion
from wdn_opt.problem.toml import merged, read_toml

CASES = Path(__file__).parent.parent / "cases"
_WNTR_PREFIX = "wntr:"


def bundled_cases() -> list[str]:
    return sorted(path.parent.name for path in CASES.glob("*/problem.toml"))


def locate(name: str | Path, folder: Path = Path()) -> Path:
    """The file that `name` means: a path from `folder`, or else a bundled case."""
    path = folder / name
    if os.path.isfile(path):  # noqa: PTH113, since pathlib raises if the name is too long
        return path
    if str(name) in bundled_cases():
        return CASES / name / "problem.toml"
    if not path.suffix:
        advice = suggestion(str(name), bundled_cases())
        raise InputError(f"{name}: no such file or bundled case. {advice}")
    return path


def read_keys(
    path: Path, extended_by: tuple[Path, ...] = (), notes: list[str] | None = None
) -> dict[str, Any]:
    if path.resolve() in extended_by:
        raise InputError(f"{path}: extends leads back to this file. Remove one extends.")
    return resolved(read_toml(path, notes), path.parent, str(path), (*extended_by, path.resolve()))


def resolved(
    keys: Mapping[str, Any], folder: Path, origin: str, extended_by: tuple[Path, ...] = ()
) -> dict[str, Any]:
    """The keys with their paths taken from `folder`, laid over the config that they extend."""
    keys = deepcopy(dict(keys))
    _anchor(keys, ("network", "isolation_valves"), folder)
    _anchor(keys.get("isolation_valves"), ("file",), folder)
    _anchor(keys.get("network"), ("pipes", "nodes"), folder)
    _anchor(keys.get("calibration"), ("pressures",), folder)
    for named in (keys.get("catalogues"), keys.get("zones")):
        for table in named.values() if isinstance(named, dict) else ():
            _anchor(table, ("file",), folder)
    if "extends" not in keys:
        return keys
    with blaming(f"{origin}: extends: "):
        base = read_keys(locate(_portable(keys.pop("extends")), folder), extended_by)
    return merged(base, keys)


def _anchor(table: Any, names: tuple[str, ...], folder: Path) -> None:
    for name in names:
        if isinstance(table, dict) and isinstance(table.get(name), str | Path):
            table[name] = str(_path(_portable(table[name]), folder))


def _portable(path: object) -> str:
    return str(path).replace("\\", "/").replace("\0", "")


def _path(written: str, folder: Path) -> Path:
    if written.startswith(_WNTR_PREFIX) and (spec := find_spec("wntr")) and spec.origin:
        name = written.removeprefix(_WNTR_PREFIX).removesuffix(".inp")
        return Path(spec.origin).parent / "library" / "networks" / f"{name}.inp"
    return folder / written
