"""How long tasks report their progress. Work deep inside one need not be handed a callback."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class Notice(str):
    """A sentence to show once, in the place of a stage's name."""


STOPPING = Notice("Stopping: the designs found so far will be saved")


class Progress(NamedTuple):
    stage: str
    done: int = 0
    total: int | None = None  # None where it is not known


OnProgress = Callable[[Progress], None]


def quietly(progress: Progress) -> None:
    """Report nothing."""


_listener: ContextVar[OnProgress] = ContextVar("listener", default=quietly)
_stage: ContextVar[str] = ContextVar("stage", default="")


@contextmanager
def reporting_to(listener: OnProgress) -> Iterator[None]:
    """An outer listener goes on hearing, unless another is given."""
    token = _listener.set(_listener.get() if listener is quietly else listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Whatever this thread counts meanwhile is reported under this name. Also a decorator."""
    token = _stage.set(name)
    try:
        count(0, None)
        yield
    finally:
        _stage.reset(token)


def is_in_stage() -> bool:
    return bool(_stage.get())


def count(done: int, total: int | None) -> None:
    if is_in_stage():
        report(Progress(_stage.get(), done, total))


def report(progress: Progress) -> None:
    _listener.get()(progress)
