"""Own objectives, constraints and algorithms by `module:name`, which only a study file may give."""

import sys
import tempfile
from importlib import import_module, invalidate_caches
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from wdn_opt.errors import InputError, suggestion
from wdn_opt.problem.objectives import Constraint, Objective
from wdn_opt.runs.record import digest

_KINDS = {"objectives": Objective, "constraints": Constraint}


class Import(NamedTuple):
    key: str  # of the study file
    path: str
    folder: str  # the study file's, which is searched first
    source: bytes = b""  # of a module in that folder, for a worker that shares no disk with us

    @classmethod
    def of(cls, key: str, path: str, folder: Path) -> "Import":
        file = folder / f"{path.partition(':')[0]}.py"
        return cls(key, path, str(folder.resolve()), file.read_bytes() if file.is_file() else b"")

    def load(self) -> Any:
        module, name = self._module(), self.path.partition(":")[2]
        found, kind = getattr(module, name, None), _KINDS.get(self.key)
        if kind and not isinstance(found, kind):
            raise InputError(
                f"{self.key}: {self.path} is no wdn_opt.{kind.__name__}. In that module, write: "
                f'NAME = wdn_opt.{kind.__name__}("NAME", function).'
            )
        if found is None or isinstance(found, str):
            advice = suggestion(name, (word for word in dir(module) if not word.startswith("_")))
            raise InputError(f"{self.key}: {self.path} is no algorithm. {advice}")
        return found

    def source_digest(self) -> str:
        file = getattr(self._module(), "__file__", None)
        return digest(self.path.encode() + (Path(file).read_bytes() if file else b""))

    def _module(self) -> ModuleType:
        name = self.path.partition(":")[0]
        if not self.source or Path(self.folder, f"{name}.py").is_file():
            return self._imported(name, self.folder)
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, f"{name}.py").write_bytes(self.source)
            sys.modules.pop(name, None)  # a worker may outlive a version of it
            return self._imported(name, folder)

    def _imported(self, name: str, folder: str) -> ModuleType:
        sys.path.insert(0, folder)
        invalidate_caches()  # the file may have been written a moment ago
        try:
            return import_module(name)
        except Exception as reason:
            raise InputError(
                f"{self.key}: cannot import {self.path} ({type(reason).__name__}: {reason}). "
                "Put a module that works beside the study file, or install it."
            ) from None
        finally:
            sys.path.remove(folder)


def with_imports(keys: dict[str, Any], folder: Path) -> tuple[dict[str, Any], list[Import]]:
    """Config keys with each import path replaced by what it names."""
    imports = []

    def loaded(key: str, word: Any) -> Any:
        if ":" not in str(word):
            return word
        imports.append(Import.of(key, str(word), folder))
        return imports[-1].load()

    lists = {key: keys[key] for key in _KINDS if isinstance(keys.get(key), list)}
    return keys | {key: [loaded(key, x) for x in words] for key, words in lists.items()}, imports
