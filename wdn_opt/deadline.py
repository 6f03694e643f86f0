"""The time by which work must stop. Work deep inside a task need not be handed it.

The clock stands still while kernels compile, so a first run gets as much done as a later one.
"""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

_GRACE = 0.5  # s for work under way to end by itself, so that a quick step is never cut short
_GLANCE = 0.05  # s between two looks at the clock


class OutOfTime(Exception):
    """The deadline has passed, and what was being solved is lost."""


class _Clock:
    def __init__(self) -> None:
        # A signal handler may read the clock while its own thread holds the lock.
        self._lock, self._pauses, self._paused_at, self._lost = threading.RLock(), 0, 0.0, 0.0

    def __call__(self) -> float:
        with self._lock:
            return (self._paused_at if self._pauses else time.perf_counter()) - self._lost

    def pause(self) -> None:
        with self._lock:
            self._paused_at = self._paused_at if self._pauses else time.perf_counter()
            self._pauses += 1

    def resume(self) -> None:
        with self._lock:
            self._pauses -= 1
            self._lost += 0 if self._pauses else time.perf_counter() - self._paused_at


clock = _Clock()


class Deadline:
    """So many seconds from now, or never."""

    def __init__(self, seconds: float | None = None) -> None:
        self.end = math.inf if seconds is None else clock() + seconds
        self.flag = bytearray(1)  # set once it is overdue, for compiled loops to read

    @property
    def left(self) -> float:
        return max(self.end - clock(), 0.0)

    @property
    def is_overdue(self) -> bool:
        return bool(self.flag[0])

    def share(self, share: float) -> "Deadline":
        """For a stage that may take this share of the time that is left."""
        return Deadline(share * self.left)

    def cancel(self) -> None:
        self.end = min(self.end, clock())

    def check(self) -> None:
        if self.is_overdue:
            raise OutOfTime

    @contextmanager
    def enforced(self) -> Iterator[None]:
        """Whatever is solved meanwhile raises `OutOfTime` once this is overdue."""
        has_ended = threading.Event()

        def watch() -> None:
            while not self.is_overdue and not has_ended.wait(_GLANCE):
                self.flag[0] = clock() >= self.end + _GRACE

        self.flag[0] = clock() >= self.end + _GRACE
        threading.Thread(target=watch, daemon=True).start()
        try:
            with obeying(self):
                yield
        finally:
            has_ended.set()


_NEVER, _LONG_PAST = Deadline(), Deadline(-math.inf)
_LONG_PAST.flag[0] = True
_current: ContextVar[Deadline] = ContextVar("deadline", default=_NEVER)


def current() -> Deadline:
    return _current.get()


@contextmanager
def obeying(deadline: Deadline) -> Iterator[None]:
    """For a thread that helps another, which enforces it."""
    token = _current.set(deadline)
    try:
        yield
    finally:
        _current.reset(token)


def lifted() -> AbstractContextManager[None]:
    """For work that is never skipped."""
    return obeying(_NEVER)


def expired() -> AbstractContextManager[None]:
    """For work that may use only what has been solved already."""
    return obeying(_LONG_PAST)
