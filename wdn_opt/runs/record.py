"""run.json: what was run, and everything needed to run it again."""

import hashlib
import json
import platform
import shutil
import subprocess
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import wdn_opt
from wdn_opt.errors import InputError
from wdn_opt.files.changes import finish_change
from wdn_opt.files.reading import read_text
from wdn_opt.files.writing import write_json
from wdn_opt.findings import Finding
from wdn_opt.problem.model import Problem

FORMAT_VERSION = 7
Record = dict[str, Any]
RECORD, NETWORK = "run.json", "network.inp"
_PACKAGE = Path(__file__).parent.parent
_LIBRARIES = ("wntr", "pymoo", "numba", "numpy", "scipy", "moocore", "pandas")
_ESSENTIALS = {
    "format_version": int,
    "name": str,
    "status": str,
    "config": dict,
    "network_sha256": str,
}


@cache
def versions() -> dict[str, str]:
    """`code` is a hash of this package's source, which may change within a version."""
    sources = sorted(_PACKAGE.rglob("*.py"), key=Path.as_posix)
    code = digest("".join(path.read_text("utf-8") for path in sources).encode())[:12]
    own = {"python": platform.python_version(), "wdn-opt": wdn_opt.__version__, "code": code}
    return own | {name: version(name) for name in _LIBRARIES}


def made_by() -> str:
    """The release in words, with its commit if it runs from a git checkout."""
    words = f"wdn-opt {wdn_opt.__version__}, code {versions()['code']}"
    if not ((_PACKAGE.parent / ".git").exists() and shutil.which("git")):
        return words
    command = ["git", "-C", str(_PACKAGE), "rev-parse", "--short", "HEAD"]
    commit = subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()
    return f"{words}, at commit {commit}" if commit else words


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def new_record(
    problem: Problem, engine: str, reason: str, overrides: dict[str, Any]
) -> dict[str, Any]:
    search = problem.config.search
    return {
        "format_version": FORMAT_VERSION,
        "name": problem.name,
        "status": "running",
        "engine": engine,
        "engine_reason": reason,
        "algorithm": search.own_algorithm or search.algorithm,
        "seed": search.seed,
        "evaluations": 0,
        "solves": 0,
        "search_seconds": 0.0,
        "notes": list(problem.notes),
        "overrides": overrides,
        "config": problem.saved_config(),
        "network_sha256": digest(problem.network.source),
        "versions": versions(),
    }


def write_record(path: Path, record: Record) -> None:
    """`advised` has each note that ends with advice, in its two parts."""
    findings = (note for note in record["notes"] if isinstance(note, Finding) and note.advice)
    advised = {note: [note.statement, note.advice] for note in findings}
    write_json(path, record | {"advised": advised} if advised else record)


def read_record(path: Path) -> dict[str, Any]:
    finish_change(path.parent)
    if not path.is_file():
        raise InputError(
            f"{path.parent}: no {path.name} here. Name a folder that `wdn-opt run` made."
        )
    try:
        record = json.loads(read_text(path).content)
        if record["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path}: saved by a newer wdn-opt. Upgrade to open it.")
        if all(isinstance(record[key], kind) for key, kind in _ESSENTIALS.items()):
            advised = {words: Finding(*parts) for words, parts in record.get("advised", {}).items()}
            return record | {"notes": [advised.get(note, note) for note in record.get("notes", ())]}
    except (json.JSONDecodeError, KeyError, TypeError, AttributeError, RecursionError):
        pass
    raise InputError(f"{path}: damaged, or not written by wdn-opt. Restore it, or run again.")


def differences(old: Any, new: Any, key: str = "") -> list[str]:
    """The keys at which two configs differ."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return [] if old == new else [key.lstrip(".")]
    return [
        d for name in old | new for d in differences(old.get(name), new.get(name), f"{key}.{name}")
    ]
