"""How numerical code is compiled: numba decorators, and a vector type for many designs at once."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

from numba import config, njit
from numba.core import event

from wdn_opt import progress
from wdn_opt.compiled.cache import KernelCache
from wdn_opt.deadline import clock
from wdn_opt.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])
_INNER = {"no_cpython_wrapper": True, "_nrt": False}

if config.DISABLE_JIT:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but both engines are driven by compiled code that cannot run "
        "as plain Python. Unset it, or set it to 0."
    )


class _StopsTheClock(event.Listener):
    def on_start(self, _: event.Event) -> None:
        clock.pause()

    def on_end(self, _: event.Event) -> None:
        clock.resume()


class _SaysSo(event.Listener):
    """Loading compiled code from the cache is no such event."""

    has_said = False

    def on_start(self, _: event.Event) -> None:
        if not self.has_said and progress.listener() is not progress.quietly:
            self.has_said = True
            progress.report(progress.Progress(progress.COMPILING))

    def on_end(self, _: event.Event) -> None:
        pass


event.register("numba:compiler_lock", _StopsTheClock())
event.register("numba:compile", _SaysSo())


def _compile(function: Function, **options: bool) -> Function:
    return cast(Function, njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function))


def kernel(function: Function) -> Function:
    """Compile once per machine, to run without the GIL.

    A kernel allocates nothing: without reference counts, threads share no writable memory.
    """
    compiled: Any = _compile(function, nogil=True, _nrt=False)
    with suppress(RuntimeError):  # with nowhere to write, every process compiles for itself
        compiled._cache = KernelCache(function)
    return compiled


def part(function: Function) -> Function:
    """A piece of a kernel, called only from compiled code."""
    return _compile(function, **_INNER)


def inlined(function: Function) -> Function:
    """A `part` that is small and hot enough to copy into its callers."""
    return _compile(function, forceinline=True, **_INNER)


def reordered(function: Function) -> Function:
    """A `part` whose sums may be taken in any order, and so with vector instructions."""
    return _compile(function, fastmath=True, **_INNER)
