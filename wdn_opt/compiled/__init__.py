"""How numerical code is compiled: numba decorators, and a vector type for many designs at once."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])
_INNER = {"no_cpython_wrapper": True, "_nrt": False}


def _compile(function: Function, **options: bool) -> Function:
    return cast(Function, njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function))


def kernel(function: Function) -> Function:
    """Compile once per machine, to run without the GIL.

    A kernel allocates nothing: without reference counts, threads share no writable memory.
    """
    return _compile(function, cache=True, nogil=True, _nrt=False)


def part(function: Function) -> Function:
    """A piece of a kernel, called only from compiled code."""
    return _compile(function, **_INNER)


def inlined(function: Function) -> Function:
    """A `part` that is small and hot enough to copy into its callers."""
    return _compile(function, forceinline=True, **_INNER)
