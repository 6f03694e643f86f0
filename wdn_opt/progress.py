"""How long tasks report their progress. Work deep inside one need not be handed a callback."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, Self


class Notice(str):
    """A sentence to show once, in the place of a stage's name."""


class Detailed(str):
    """A stage's name, with a `detail` to show beside it, such as the best cost so far."""

    detail: str

    def __new__(cls, name: str, detail: str = "") -> Self:
        stage = super().__new__(cls, name)
        stage.detail = detail
        return stage


COMPILING = Notice("The first run compiles, once")
STOPPING = Notice("Stopping: the designs found so far will be saved")


class Progress(NamedTuple):
    stage: str
    done: int = 0
    total: int | None = None  # None where it is not known


OnProgress = Callable[[Progress], None]


def quietly(progress: Progress) -> None:
    """Report nothing."""


class _Phase:
    """How many stages it will have is not known, so each fills a share of what is left."""

    def __init__(self, name: str) -> None:
        self.name, self.done, self.stage_began_at = name, 0.0, 0.0

    def progress(self, stage: str, share: float) -> Progress:
        reached = self.stage_began_at + _STAGE_SHARE * (1 - self.stage_began_at) * share
        self.done = max(self.done, reached)
        detail = "" if stage == self.name else stage[0].lower() + stage[1:]
        return Progress(Detailed(self.name, detail), int(_PARTS * self.done), _PARTS)


_STAGE_SHARE, _PARTS = 0.3, 100
_phase: ContextVar[_Phase | None] = ContextVar("phase", default=None)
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


def listener() -> OnProgress:
    return _listener.get()


@contextmanager
def phase(name: str) -> Iterator[None]:
    """The stages within it make one bar, which only moves forward. An outer phase prevails."""
    token = _phase.set(_phase.get() or _Phase(name))
    try:
        with stage(name):
            yield
    finally:
        _phase.reset(token)


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Whatever this thread counts meanwhile is reported under this name. Also a decorator."""
    token = _stage.set(name)
    if current := _phase.get():
        current.stage_began_at = current.done
    try:
        count(0, None)
        yield
    finally:
        _stage.reset(token)


def is_in_stage() -> bool:
    return bool(_stage.get())


def count(done: int, total: int | None) -> None:
    if is_in_stage() and (current := _phase.get()):
        report(current.progress(_stage.get(), done / total if total else 0.0))
    elif is_in_stage():
        report(Progress(_stage.get(), done, total))


def report(progress: Progress) -> None:
    _listener.get()(progress)
