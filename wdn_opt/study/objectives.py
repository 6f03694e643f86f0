"""Own objectives by their import paths, `module:name`, which only a study file may give."""

import sys
from importlib import import_module, invalidate_caches
from pathlib import Path
from typing import Any, NamedTuple

from wdn_opt.errors import InputError
from wdn_opt.problem.objectives import Objective
from wdn_opt.runs.record import digest


class Import(NamedTuple):
    path: str
    folder: str  # the study file's, which is searched first

    def objective(self) -> Objective:
        found = getattr(self._module(), self.path.partition(":")[2], None)
        if not isinstance(found, Objective):
            raise InputError(
                f"objectives: {self.path} is no wdn_opt.Objective. In that module, write: "
                'NAME = wdn_opt.Objective("NAME", function).'
            )
        return found

    def source_digest(self) -> str:
        file = getattr(self._module(), "__file__", None)
        return digest(self.path.encode() + (Path(file).read_bytes() if file else b""))

    def _module(self) -> Any:
        sys.path.insert(0, self.folder)
        invalidate_caches()  # the file may have been written a moment ago
        try:
            return import_module(self.path.partition(":")[0])
        except Exception as reason:
            raise InputError(
                f"objectives: cannot import {self.path} ({type(reason).__name__}: {reason}). "
                "Put a module that works beside the study file, or install it."
            ) from None
        finally:
            sys.path.remove(self.folder)


def with_imports(keys: dict[str, Any], folder: Path) -> tuple[dict[str, Any], list[Import]]:
    """Config keys with each import path replaced by its objective."""
    if not isinstance(given := keys.get("objectives"), list):
        return keys, []
    imports = {
        n: Import(str(w), str(folder.resolve())) for n, w in enumerate(given) if ":" in str(w)
    }
    found = [imports[n].objective() if n in imports else word for n, word in enumerate(given)]
    return keys | {"objectives": found}, list(imports.values())
