"""Compiled kernels on disk, valid for as long as all the source that went into them is the same.

numba by itself watches only a kernel's own file, and would keep a stale copy of what it calls.
"""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from wdn_opt\.([\w.]+) import (\([^)]*\)|.*)", re.M)


class KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = source_digest(Path(function.__code__.co_filename))


def awaits_compiling(kernel: Any) -> bool:
    """Whether it could be on disk, and is not."""
    return isinstance(kernel._cache, KernelCache) and not kernel._cache._cache_file._load_index()


@cache
def source_digest(path: Path) -> str:
    """A hash of a module, and of the modules of this package that it imports, at any depth."""
    source = path.read_text("utf-8")
    digest = hashlib.sha256(source.encode())
    for module, names in _IMPORT.findall(source):
        stem = _PACKAGE.joinpath(*module.split("."))
        members = (stem / f"{name}.py" for name in re.findall(r"\w+", names))
        for imported in (stem.with_suffix(".py"), stem / "__init__.py", *members):
            if imported.is_file():
                digest.update(source_digest(imported).encode())
    return digest.hexdigest()
